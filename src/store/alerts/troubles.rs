//! What is wrong with single bottles, and which alert has said so.

use super::Kind;
use crate::domain::tag::Condition;
use crate::domain::units::{AlertId, BottleId, Seconds};
use crate::store::{Connection, Result};

/// The conditions in which a logger is losing samples, or soon will.
pub const LOGGER_CONDITIONS: [Condition; 4] =
    [Condition::LogNearlyFull, Condition::LogFull, Condition::NotLogging, Condition::LowBattery];

/// Bottles in one zone, with one kind of trouble that no alert has reported.
#[derive(Debug, sqlx::FromRow)]
pub struct Unreported {
    pub kind: Kind,
    pub zone: Option<String>,
    bottles: Vec<BottleId>,
    details: Vec<String>,
}

/// Each branch reads an index of troubled bottles alone, so a sound cellar costs next to nothing.
/// A verdict that is due in 9998 is that of a bottle judged as having left, with nothing pending.
const COMPARE: &str = "
    WITH found (bottle_id, kind, detail) AS (
        SELECT bottle_id, verdict, '' FROM verdicts JOIN bottles b ON b.id = bottle_id
        WHERE verdict IN ('watch', 'exposed') AND left_at IS NULL
        UNION ALL
        SELECT bottle_id, verdict, '' FROM verdicts JOIN bottles b ON b.id = bottle_id
        WHERE alert_unknown_at <= now() AND verdict = 'unknown' AND status = 'present'
        UNION ALL
        SELECT id, 'missing', '' FROM bottles WHERE status = 'missing'
        UNION ALL
        SELECT b.id, t.* FROM sensors s JOIN bottles b USING (epc), LATERAL (
            SELECT 'clone', '' WHERE clone_tid IS NOT NULL
            UNION ALL SELECT 'logger', word FROM unnest(conditions) AS word WHERE word = ANY($1)
        ) t
        WHERE (clone_tid IS NOT NULL OR conditions <> '{}') AND left_at IS NULL
        UNION ALL
        SELECT bottle_id, 'sale_changed', v.verdict FROM verdicts v JOIN sold_bottles s USING (bottle_id)
        WHERE due_at > '9000-01-01Z' AND returned_at IS NULL AND v.verdict <> 'ok' AND v.verdict <> s.verdict
        UNION ALL
        SELECT bottle_id, 'sale_changed', v.verdict FROM sold_bottles s JOIN verdicts v USING (bottle_id)
        WHERE due_at > '9000-01-01Z' AND returned_at IS NULL AND s.verdict <> 'ok' AND v.verdict = 'ok'
    ), differences AS (
        SELECT bottle_id, kind, detail, t.alert_id FROM found f FULL JOIN bottle_troubles t USING (bottle_id, kind, detail)
        WHERE t.alert_id IS NULL OR (f.bottle_id IS NULL) = (t.gone_at IS NULL)
    ), turned AS (
        UPDATE bottle_troubles t SET gone_at = CASE WHEN gone_at IS NULL THEN now() END FROM differences d
        WHERE (t.bottle_id, t.kind, t.detail) = (d.bottle_id, d.kind, d.detail)
    )
    SELECT kind, z.name AS zone, array_agg(bottle_id) AS bottles, array_agg(detail) AS details
    FROM differences JOIN bottles b ON b.id = bottle_id LEFT JOIN zones z ON z.id = b.zone_id
    WHERE alert_id IS NULL GROUP BY kind, z.name";

/// Notes which reported troubles have ended, and forgets those that ended `memory` ago.
pub async fn find_unreported(conn: &mut Connection, memory: Seconds) -> Result<Vec<Unreported>> {
    // The number of troubles can jump a thousandfold, so the plan is not kept.
    let compare = sqlx::query_as(COMPARE).persistent(false).bind(LOGGER_CONDITIONS);
    let unreported = compare.fetch_all(&mut *conn).await?;
    let forget = "DELETE FROM bottle_troubles WHERE gone_at <= now() - $1 * interval '1 second'";
    sqlx::query(forget).bind(memory).execute(conn).await?;
    Ok(unreported)
}

/// The open alert for such bottles, made if there is none.
pub async fn alert_for(conn: &mut Connection, group: &Unreported) -> Result<AlertId> {
    let query = sqlx::query_scalar(
        "WITH old AS (
             SELECT id FROM alerts WHERE cleared_at IS NULL AND state = 'open' AND follows_bottles
                 AND kind = $1 AND subject IS NOT DISTINCT FROM $2
             LIMIT 1 FOR NO KEY UPDATE
         ), new AS (
             INSERT INTO alerts (kind, subject, follows_bottles) SELECT $1, $2, true WHERE NOT EXISTS (TABLE old) RETURNING id
         )
         TABLE old UNION ALL TABLE new",
    );
    Ok(query.bind(group.kind).bind(&group.zone).fetch_one(conn).await?)
}

pub async fn report(conn: &mut Connection, group: &Unreported, alert: AlertId) -> Result<()> {
    sqlx::query(
        "WITH reported AS (
             INSERT INTO bottle_troubles (bottle_id, detail, kind, alert_id)
             SELECT *, $3, $4 FROM unnest($1::bigint[], $2::text[])
         ), added AS (
             INSERT INTO alert_bottles (bottle_id, alert_id) SELECT unnest($1), $4 ON CONFLICT DO NOTHING RETURNING 1
         )
         UPDATE alerts SET bottles = bottles + (SELECT count(*) FROM added) WHERE id = $4",
    )
    .bind(&group.bottles)
    .bind(&group.details)
    .bind(group.kind)
    .bind(alert)
    .execute(conn)
    .await?;
    Ok(())
}

/// How many of an alert's bottles have one trouble now.
#[derive(Debug, sqlx::FromRow)]
pub struct Tally {
    pub kind: Kind,
    pub detail: String,
    pub bottles: i64,
}

pub async fn tally(conn: &mut Connection, alert: AlertId) -> Result<Vec<Tally>> {
    let query = sqlx::query_as(
        "SELECT kind, detail, count(*) AS bottles FROM bottle_troubles
         WHERE alert_id = $1 AND gone_at IS NULL GROUP BY kind, detail ORDER BY kind, detail",
    );
    Ok(query.bind(alert).fetch_all(conn).await?)
}
