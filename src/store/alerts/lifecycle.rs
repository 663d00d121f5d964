//! Opens, updates and clears alerts. Call all of it in the transaction that won [`take_turn`].

use std::collections::HashMap;

use super::{Alert, Kind, publish_change};
use crate::domain::units::{AlertId, BottleId, Seconds, Temperature, Timestamp, ZoneId};
use crate::store::db::Lock;
use crate::store::types::column;
use crate::store::{Connection, Result};

/// More bottles in a known trouble are reported at most this often.
const QUIET: Seconds = Seconds::minutes(15);

/// What is wrong, and with which zone, reader or sensor.
pub type Fault = (Kind, String);

/// An alert about a fault, not yet cleared.
#[derive(Debug, Clone, Copy)]
pub struct Standing {
    pub id: AlertId,
    pub peak: Option<Temperature>,
    /// The bottle whose stopper raised a zone's alert, where no thermometer did.
    pub raised_by: Option<BottleId>,
}

/// False while another instance is at work on the alerts.
pub async fn take_turn(conn: &mut Connection) -> Result<bool> {
    Lock::Alerts.try_hold(conn).await
}

pub async fn standing(conn: &mut Connection) -> Result<HashMap<Fault, Standing>> {
    let query = sqlx::query_as(
        "SELECT kind, subject, id, peak, raised_by FROM alerts WHERE cleared_at IS NULL AND NOT follows_bottles",
    );
    let rows = query.fetch_all(conn).await?.into_iter();
    let entry =
        |(kind, subject, id, peak, raised_by)| ((kind, subject), Standing { id, peak, raised_by });
    Ok(rows.map(entry).collect())
}

/// When each zone's last temperature alert cleared, if that was after `since`.
pub async fn zones_cleared(
    conn: &mut Connection,
    since: Timestamp,
) -> Result<HashMap<String, Timestamp>> {
    let query = sqlx::query_as(
        "SELECT subject, max(cleared_at) FROM alerts WHERE kind = 'temperature' AND cleared_at > $1 GROUP BY subject",
    );
    Ok(query.bind(since).fetch_all(conn).await?.into_iter().collect())
}

/// Notes that these are all the faults there are, and gives how long each has lasted.
pub async fn time_faults(
    conn: &mut Connection,
    faults: &[&Fault],
) -> Result<HashMap<Fault, Seconds>> {
    let rows: Vec<(Kind, String, Seconds)> = sqlx::query_as(
        "WITH found (kind, subject) AS (SELECT * FROM unnest($1::text[], $2::text[])),
             ended AS (DELETE FROM faults WHERE (kind, subject) NOT IN (TABLE found)),
             begun AS (INSERT INTO faults (kind, subject) TABLE found ON CONFLICT DO NOTHING)
         SELECT kind, subject, coalesce(floor(extract(epoch FROM now() - since)), 0)::bigint
         FROM found LEFT JOIN faults USING (kind, subject)",
    )
    .bind(column(faults, |fault| fault.0))
    .bind(column(faults, |fault| fault.1.as_str()))
    .fetch_all(conn)
    .await?;
    Ok(rows.into_iter().map(|(kind, subject, age)| ((kind, subject), age)).collect())
}

/// [`describe`] must follow.
pub async fn open(conn: &mut Connection, (kind, subject): &Fault) -> Result<AlertId> {
    let query = sqlx::query_scalar(
        "INSERT INTO alerts (kind, subject, follows_bottles) VALUES ($1, $2, false) RETURNING id",
    );
    Ok(query.bind(kind).bind(subject).fetch_one(conn).await?)
}

/// Says how things stand. If `gravity` is the highest yet, the alert is open again, and is news.
pub async fn describe(
    conn: &mut Connection,
    id: AlertId,
    message: &str,
    gravity: i64,
    peak: Option<Temperature>,
) -> Result<()> {
    let described = sqlx::query(
        "UPDATE alerts SET message = $2, gravity = greatest(gravity, $3), peak = $4,
             acknowledged_at = CASE WHEN $3 <= gravity THEN acknowledged_at END,
             acknowledged_by = CASE WHEN $3 <= gravity THEN acknowledged_by END,
             tell_at = CASE WHEN $3 <= gravity THEN tell_at
                 WHEN kind = 'temperature' THEN now() ELSE coalesce(tell_at, told_at + $5 * interval '1 second') END
         WHERE id = $1 AND (message <> $2 OR gravity < $3 OR peak IS DISTINCT FROM $4)",
    );
    let described = described.bind(id).bind(message).bind(gravity).bind(peak).bind(QUIET);
    if described.execute(&mut *conn).await?.rows_affected() > 0 {
        publish_change(conn).await?;
    }
    Ok(())
}

/// Notes what a zone's alert is to say once its cause is gone, and whose stopper raised it.
pub async fn note_excursion(
    conn: &mut Connection,
    id: AlertId,
    calm_message: &str,
    raised_by: Option<BottleId>,
) -> Result<()> {
    // The bottle is looked up, since it may have been merged into another since its stopper was read.
    let query = sqlx::query(
        "UPDATE alerts SET calm_message = $2, raised_by = (SELECT id FROM bottles WHERE id = $3)
         WHERE id = $1 AND calm_message IS DISTINCT FROM $2",
    );
    query.bind(id).bind(calm_message).bind(raised_by).execute(conn).await?;
    Ok(())
}

/// Adds to the alert's bottles those that are in the zone now.
pub async fn list_residents(conn: &mut Connection, id: AlertId, zone: ZoneId) -> Result<()> {
    let query = sqlx::query(
        "WITH added AS (
             INSERT INTO alert_bottles (bottle_id, alert_id)
             SELECT id, $1 FROM bottles b WHERE zone_id = $2 AND status = 'present'
                 AND NOT EXISTS (SELECT FROM alert_bottles WHERE bottle_id = b.id AND alert_id = $1)
             RETURNING 1
         )
         UPDATE alerts SET bottles = bottles + (SELECT count(*) FROM added) WHERE id = $1 AND EXISTS (TABLE added)",
    );
    if query.bind(id).bind(zone).execute(&mut *conn).await?.rows_affected() > 0 {
        publish_change(conn).await?;
    }
    Ok(())
}

/// Clears the alerts whose causes have been gone for `patience`. Of those about faults, only
/// `holding` still have theirs.
pub async fn settle(conn: &mut Connection, holding: &[AlertId], patience: Seconds) -> Result<()> {
    sqlx::query(
        "UPDATE alerts a SET calm_since = CASE WHEN calm_since IS NULL THEN now() END
         WHERE cleared_at IS NULL AND (calm_since IS NULL) <> (id = ANY($1) OR follows_bottles
             AND EXISTS (SELECT FROM bottle_troubles WHERE alert_id = a.id AND gone_at IS NULL))",
    )
    .bind(holding)
    .execute(&mut *conn)
    .await?;
    let drop_forecasts = sqlx::query(
        "UPDATE alerts SET message = calm_message WHERE cleared_at IS NULL AND calm_since IS NOT NULL AND message <> calm_message",
    );
    let is_any_reworded = drop_forecasts.execute(&mut *conn).await?.rows_affected() > 0;
    // Harm and gaps never end, so all that can be done with news of them is to read it.
    // Harm that was listed under a zone's alert, and that nobody read, gets an alert of its own.
    let is_any_cleared = sqlx::query_scalar(
        "WITH cleared AS (
             UPDATE alerts SET cleared_at = now(), tell_at = CASE WHEN calm_since IS NULL THEN NULL ELSE now() END
             WHERE cleared_at IS NULL AND (calm_since <= now() - $1 * interval '1 second'
                 OR state = 'acknowledged' AND kind IN ('unknown', 'watch', 'exposed', 'sale_changed'))
             RETURNING id, acknowledged_at
         ), unread AS (
             DELETE FROM bottle_troubles WHERE alert_id IN (SELECT id FROM cleared WHERE acknowledged_at IS NULL)
         )
         SELECT EXISTS (TABLE cleared)",
    );
    if is_any_cleared.bind(patience).fetch_one(&mut *conn).await? || is_any_reworded {
        publish_change(conn).await?;
    }
    Ok(())
}

/// An alert about which a message is due.
#[derive(Debug, sqlx::FromRow)]
pub struct News {
    #[sqlx(flatten)]
    pub alert: Alert,
    pub is_first: bool,
}

/// Each is given once.
pub async fn take_news(conn: &mut Connection) -> Result<Vec<News>> {
    let query = sqlx::query_as(
        "UPDATE alerts a SET tell_at = NULL, told_at = now() FROM alerts earlier
         WHERE earlier.id = a.id AND a.tell_at <= now() RETURNING a.*, earlier.told_at IS NULL AS is_first",
    );
    Ok(query.fetch_all(conn).await?)
}
