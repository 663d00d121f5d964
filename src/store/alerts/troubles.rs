//! Bottles' troubles, such as being exposed or missing, and which alert has reported each.

use crate::domain::alerts::{AlertKind, LOGGER_FAULTS};
use crate::domain::units::{AlertId, BottleId, Seconds};
use crate::store::types::records;
use crate::store::{Connection, Result, Transaction};

/// Bottles in one zone, with one kind of trouble that no alert has reported.
#[derive(Debug, sqlx::Decode)]
pub struct Unreported {
    pub kind: AlertKind,
    pub zone: Option<String>,
    bottles: Vec<BottleId>,
    /// For each bottle, what tells this trouble from others of its kind. Often empty.
    details: Vec<String>,
}

records!(Unreported);

/// Compares the troubles that bottles have now with those that were reported. Reported troubles
/// that have ended are marked, and are forgotten after `memory`.
pub async fn find_unreported(tx: &mut Transaction<'_>, memory: Seconds) -> Result<Vec<Unreported>> {
    // Each branch of `found` reads an index that holds only troubled bottles, so a cellar with no
    // trouble costs next to nothing. A verdict that is due after the year 9000 is never due: its
    // bottle has been judged since it left the stock.
    let compare = sqlx::query_scalar!(
        r#"WITH found (bottle_id, kind, detail) AS (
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
         SELECT (kind, z.name, array_agg(bottle_id), array_agg(detail)) AS "group!: Unreported"
         FROM differences JOIN bottles b ON b.id = bottle_id LEFT JOIN zones z ON z.id = b.zone_id
         WHERE alert_id IS NULL GROUP BY kind, z.name"#,
        LOGGER_FAULTS as _,
    );
    // The number of troubles can jump a thousandfold, so the plan is not kept.
    let unreported = compare.persistent(false).fetch_all(&mut **tx).await?;
    let forget = sqlx::query!(
        "DELETE FROM bottle_troubles WHERE gone_at <= now() - $1::bigint * interval '1 second'",
        memory.0,
    );
    forget.execute(&mut **tx).await?;
    Ok(unreported)
}

/// The open alert for this kind of trouble in this zone. It is made if there is none.
pub async fn alert_for(tx: &mut Transaction<'_>, group: &Unreported) -> Result<AlertId> {
    let query = sqlx::query_scalar!(
        r#"WITH old AS (
             SELECT id FROM alerts WHERE cleared_at IS NULL AND state = 'open' AND follows_bottles
                 AND kind = $1 AND subject IS NOT DISTINCT FROM $2
             LIMIT 1 FOR NO KEY UPDATE
         ), new AS (
             INSERT INTO alerts (kind, subject, follows_bottles) SELECT $1, $2, true WHERE NOT EXISTS (TABLE old) RETURNING id
         )
         SELECT id AS "id!: AlertId" FROM old UNION ALL TABLE new"#,
        group.kind as _,
        group.zone,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

/// Lists these troubles, and their bottles, under `alert`.
pub async fn report(tx: &mut Transaction<'_>, group: &Unreported, alert: AlertId) -> Result<()> {
    sqlx::query!(
        "WITH reported AS (
             INSERT INTO bottle_troubles (bottle_id, detail, kind, alert_id)
             SELECT *, $3, $4 FROM unnest($1::bigint[], $2::text[])
         ), added AS (
             INSERT INTO alert_bottles (bottle_id, alert_id) SELECT unnest($1), $4 ON CONFLICT DO NOTHING RETURNING 1
         )
         UPDATE alerts SET bottles = bottles + (SELECT count(*) FROM added) WHERE id = $4",
        &group.bottles as _,
        &group.details,
        group.kind as _,
        alert.0,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// How many of an alert's bottles have one trouble now.
#[derive(Debug)]
pub struct TroubleCount {
    pub kind: AlertKind,
    pub detail: String,
    pub bottles: i64,
}

pub async fn count(conn: &mut Connection, alert: AlertId) -> Result<Vec<TroubleCount>> {
    let query = sqlx::query_as!(
        TroubleCount,
        r#"SELECT kind, detail, count(*) AS "bottles!" FROM bottle_troubles
         WHERE alert_id = $1 AND gone_at IS NULL GROUP BY kind, detail ORDER BY kind, detail"#,
        alert.0,
    );
    Ok(query.fetch_all(conn).await?)
}
