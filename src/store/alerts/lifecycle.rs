//! Opens, updates and clears alerts. The transaction must hold [`Lock::Alerts`](crate::postgres::Lock).

use std::collections::HashMap;

use super::publish_change;
use crate::domain::alerts::AlertKind;
use crate::domain::alerts::lifecycle::{ActiveAlert, Description, Revision};
use crate::domain::units::{AlertId, BottleId, Seconds, Temperature, Timestamp, ZoneId};
use crate::store::types::column;
use crate::store::{Connection, Result, Transaction};

/// Something that is wrong with a zone, a reader or a sensor, rather than with bottles.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Fault {
    pub kind: AlertKind,
    /// The name of the zone, reader or sensor.
    pub subject: String,
}

impl Fault {
    pub fn new(kind: AlertKind, subject: &str) -> Self {
        Self { kind, subject: subject.to_owned() }
    }
}

/// An alert about a fault that has not cleared.
#[derive(Debug, Clone, Copy)]
pub struct FaultAlert {
    pub id: AlertId,
    pub peak: Option<Temperature>,
    /// The bottle whose stopper raised a zone's alert, where no thermometer did.
    pub raised_by: Option<BottleId>,
}

pub type FaultAlerts = HashMap<Fault, FaultAlert>;

pub async fn fault_alerts(conn: &mut Connection) -> Result<FaultAlerts> {
    let query = sqlx::query!(
        r#"SELECT kind, subject AS "subject!", id, peak, raised_by FROM alerts WHERE cleared_at IS NULL AND NOT follows_bottles"#
    );
    let entries = query.fetch_all(conn).await?.into_iter().map(|row| {
        let alert = FaultAlert { id: row.id, peak: row.peak, raised_by: row.raised_by };
        (Fault { kind: row.kind, subject: row.subject }, alert)
    });
    Ok(entries.collect())
}

/// When each zone's last temperature alert cleared, if that was after `since`.
pub async fn zones_cleared(
    conn: &mut Connection,
    since: Timestamp,
) -> Result<HashMap<String, Timestamp>> {
    let query = sqlx::query!(
        r#"SELECT subject AS "zone!", max(cleared_at) AS "cleared_at!" FROM alerts
         WHERE kind = 'temperature' AND cleared_at > $1 GROUP BY subject"#,
        since,
    );
    Ok(query.fetch_all(conn).await?.into_iter().map(|row| (row.zone, row.cleared_at)).collect())
}

/// Records that these are all the faults there are now, and returns how long each has lasted.
pub async fn save_faults(
    tx: &mut Transaction<'_>,
    faults: &[&Fault],
) -> Result<HashMap<Fault, Seconds>> {
    let rows = sqlx::query!(
        r#"WITH found (kind, subject) AS (SELECT * FROM unnest($1::text[], $2::text[])),
             ended AS (DELETE FROM faults WHERE (kind, subject) NOT IN (TABLE found)),
             begun AS (INSERT INTO faults (kind, subject) TABLE found ON CONFLICT DO NOTHING)
         SELECT kind AS "kind!: AlertKind", subject AS "subject!",
             coalesce(floor(extract(epoch FROM now() - since)), 0)::bigint AS "age!: Seconds"
         FROM found LEFT JOIN faults USING (kind, subject)"#,
        column(faults, |fault| fault.kind) as _,
        column(faults, |fault| fault.subject.as_str()) as _,
    )
    .fetch_all(&mut **tx)
    .await?;
    let ages =
        rows.into_iter().map(|row| (Fault { kind: row.kind, subject: row.subject }, row.age));
    Ok(ages.collect())
}

/// The new alert has no message until it is [`revise`]d.
pub async fn open(tx: &mut Transaction<'_>, fault: &Fault) -> Result<AlertId> {
    let query = sqlx::query_scalar!(
        "INSERT INTO alerts (kind, subject, follows_bottles) VALUES ($1, $2, false) RETURNING id",
        fault.kind as _,
        fault.subject,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

pub async fn description(conn: &mut Connection, id: AlertId) -> Result<Description> {
    let query = sqlx::query_as!(
        Description,
        "SELECT message, gravity AS severity, peak FROM alerts WHERE id = $1",
        id.0,
    );
    Ok(query.fetch_one(conn).await?)
}

/// Gives the alert a new description, which makes the `revision` to it.
pub async fn revise(
    tx: &mut Transaction<'_>,
    id: AlertId,
    Description { message, severity, peak }: &Description,
    revision: Revision,
) -> Result<()> {
    let query = match revision {
        Revision::Unchanged => return Ok(()),
        Revision::Reworded => sqlx::query!(
            "UPDATE alerts SET message = $2, peak = $3 WHERE id = $1",
            id.0,
            message,
            peak as _,
        ),
        Revision::Worsened { not_before } => sqlx::query!(
            "UPDATE alerts SET message = $2, peak = $3, gravity = $4, acknowledged_at = NULL, acknowledged_by = NULL,
                 tell_at = CASE WHEN $5::bigint IS NULL THEN now() ELSE coalesce(tell_at, told_at + $5 * interval '1 second') END
             WHERE id = $1",
            id.0,
            message,
            peak as _,
            severity,
            not_before as _,
        ),
    };
    query.execute(&mut **tx).await?;
    publish_change(tx).await
}

/// Saves what a zone's alert is to say once its cause is gone, and whose stopper raised it.
pub async fn save_excursion(
    tx: &mut Transaction<'_>,
    id: AlertId,
    final_message: &str,
    raised_by: Option<BottleId>,
) -> Result<()> {
    // The bottle is looked up, because it may have been deleted since its stopper was read.
    let query = sqlx::query!(
        "UPDATE alerts SET calm_message = $2, raised_by = (SELECT id FROM bottles WHERE id = $3)
         WHERE id = $1 AND calm_message IS DISTINCT FROM $2",
        id.0,
        final_message,
        raised_by as _,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Adds the bottles that are in the zone now to those that the alert concerns.
pub async fn add_bottles_in_zone(
    tx: &mut Transaction<'_>,
    id: AlertId,
    zone: ZoneId,
) -> Result<()> {
    let query = sqlx::query!(
        "WITH added AS (
             INSERT INTO alert_bottles (bottle_id, alert_id)
             SELECT id, $1 FROM bottles b WHERE zone_id = $2 AND status = 'present'
                 AND NOT EXISTS (SELECT FROM alert_bottles WHERE bottle_id = b.id AND alert_id = $1)
             RETURNING 1
         )
         UPDATE alerts SET bottles = bottles + (SELECT count(*) FROM added) WHERE id = $1 AND EXISTS (TABLE added)",
        id.0,
        zone.0,
    );
    if query.execute(&mut **tx).await?.rows_affected() > 0 {
        publish_change(tx).await?;
    }
    Ok(())
}

/// Every alert that has not cleared. Of those about faults, only `with_faults` still have a cause.
pub async fn active(
    conn: &mut Connection,
    with_faults: &[AlertId],
) -> Result<Vec<(AlertId, ActiveAlert)>> {
    let query = sqlx::query!(
        r#"SELECT id, kind, state,
             id = ANY($1) OR follows_bottles AND EXISTS (
                 SELECT FROM bottle_troubles WHERE alert_id = a.id AND gone_at IS NULL
             ) AS "has_cause!",
             floor(extract(epoch FROM now() - calm_since))::bigint AS "cause_gone_for: Seconds"
         FROM alerts a WHERE cleared_at IS NULL"#,
        with_faults as _,
    );
    let alerts = query.fetch_all(conn).await?.into_iter().map(|row| {
        let alert = ActiveAlert {
            kind: row.kind,
            state: row.state,
            has_cause: row.has_cause,
            cause_gone_for: row.cause_gone_for,
        };
        (row.id, alert)
    });
    Ok(alerts.collect())
}

/// Records that these are the active alerts whose cause is gone. Each keeps the time at which that
/// was first found, and a zone's alert loses its forecast.
pub async fn save_without_cause(tx: &mut Transaction<'_>, ids: &[AlertId]) -> Result<()> {
    sqlx::query!(
        "UPDATE alerts SET calm_since = CASE WHEN id = ANY($1) THEN now() END
         WHERE cleared_at IS NULL AND (calm_since IS NULL) = (id = ANY($1))",
        ids as _,
    )
    .execute(&mut **tx)
    .await?;
    let drop_forecasts = sqlx::query!(
        "UPDATE alerts SET message = calm_message WHERE id = ANY($1) AND message <> calm_message",
        ids as _,
    );
    if drop_forecasts.execute(&mut **tx).await?.rows_affected() > 0 {
        publish_change(tx).await?;
    }
    Ok(())
}

/// A message becomes due for each of them whose cause is gone. The troubles that were listed under
/// one that nobody acknowledged count as unreported again, and so get an alert of their own.
pub async fn clear(tx: &mut Transaction<'_>, ids: &[AlertId]) -> Result<()> {
    if ids.is_empty() {
        return Ok(());
    }
    sqlx::query!(
        "WITH cleared AS (
             UPDATE alerts SET cleared_at = now(), tell_at = CASE WHEN calm_since IS NOT NULL THEN now() END
             WHERE id = ANY($1) RETURNING id, acknowledged_at
         )
         DELETE FROM bottle_troubles WHERE alert_id IN (SELECT id FROM cleared WHERE acknowledged_at IS NULL)",
        ids as _,
    )
    .execute(&mut **tx)
    .await?;
    publish_change(tx).await
}

/// An alert about which a message is due.
#[derive(Debug)]
pub struct DueMessage {
    pub alert: AlertId,
    /// Whether no message has been sent about it yet.
    pub is_first: bool,
}

/// Marks the due messages as sent, and returns them. The caller must put them in the outbox.
pub async fn take_due_messages(tx: &mut Transaction<'_>) -> Result<Vec<DueMessage>> {
    let query = sqlx::query_as!(
        DueMessage,
        r#"UPDATE alerts a SET tell_at = NULL, told_at = now() FROM alerts earlier
         WHERE earlier.id = a.id AND a.tell_at <= now() RETURNING a.id AS alert, earlier.told_at IS NULL AS "is_first!""#
    );
    Ok(query.fetch_all(&mut **tx).await?)
}
