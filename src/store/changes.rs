//! The queue that tells the judge which cached verdicts may be out of date.
//!
//! A writer adds one row, however many bottles it touches, and takes no lock on any of them.

use std::collections::BTreeMap;

use super::types::column;
use super::{Connection, Result};
use crate::domain::units::{BottleId, LotId, Seconds, SensorId, Timestamp, WineId, ZoneId};

/// A change is *calm* if it only adds harmless samples this recent, or lengthens a stay by no more
/// than this. It cannot alter a settled verdict, which spares most bottles most of the time.
pub(super) const RECENT: Seconds = Seconds::minutes(15);

/// Judging one bottle costs about as much as tracing this many ids to their bottles.
const LOOKUPS_FOR_A_VERDICT: usize = 50;

/// Whose bottles must be judged again.
#[derive(Debug, Clone, Copy)]
pub enum Change<'a> {
    Bottles(&'a [BottleId]),
    Sensors(&'a [SensorId]),
    Zones(&'a [ZoneId]),
    Lots(&'a [LotId]),
    Wines(&'a [WineId]),
    All,
}

/// Call it in the transaction that makes the change.
pub async fn note(conn: &mut Connection, change: Change<'_>) -> Result<()> {
    note_since(conn, change, Timestamp::MIN, false).await
}

/// The same, for a change that affects nothing before `since`.
pub(super) async fn note_since(
    conn: &mut Connection,
    change: Change<'_>,
    since: Timestamp,
    is_calm: bool,
) -> Result<()> {
    let (scope, ids) = match change {
        Change::Bottles(ids) => ("bottles", column(ids, |id| id.0)),
        Change::Sensors(ids) => ("sensors", column(ids, |id| id.0)),
        Change::Zones(ids) => ("zones", column(ids, |id| id.0)),
        Change::Lots(ids) => ("lots", column(ids, |id| id.0)),
        Change::Wines(ids) => ("wines", column(ids, |id| id.0)),
        Change::All => ("all", vec![0]),
    };
    if !ids.is_empty() {
        let query =
            sqlx::query("INSERT INTO changes (scope, ids, since, is_calm) VALUES ($1, $2, $3, $4)");
        query.bind(scope).bind(ids).bind(since).bind(is_calm).execute(conn).await?;
    }
    Ok(())
}

/// Empties the queue, making due the verdicts that it touches. Call it in a transaction.
pub(super) async fn drain(conn: &mut Connection) -> Result<()> {
    let mut merged: BTreeMap<(String, bool), (foldhash::HashSet<i64>, Timestamp)> = BTreeMap::new();
    loop {
        let rows: Vec<(String, bool, Vec<i64>, Timestamp)> = sqlx::query_as(
            "DELETE FROM changes WHERE id = ANY(ARRAY(SELECT id FROM changes ORDER BY id LIMIT 100))
             RETURNING scope, is_calm, ids, since",
        )
        .fetch_all(&mut *conn)
        .await?;
        let is_last = rows.len() < 100;
        for (scope, is_calm, ids, since) in rows {
            let (all, earliest) =
                merged.entry((scope, is_calm)).or_insert((Default::default(), since));
            all.extend(ids);
            *earliest = since.min(*earliest);
        }
        if is_last {
            break;
        }
    }
    for ((scope, is_calm), (ids, since)) in merged {
        if is_calm && wake_the_unsettled(conn, ids.len() / LOOKUPS_FOR_A_VERDICT).await? {
            continue;
        }
        let mut ids = Vec::from_iter(ids);
        ids.sort_unstable();
        // A plan kept from when the cellar was small would not suit a large one.
        let query = format!(
            "UPDATE verdicts SET due_at = now()
             WHERE due_at > now() AND NOT ($3 AND is_settled) AND bottle_id IN ({})",
            bottles_in(&scope)
        );
        let query = sqlx::query(sqlx::AssertSqlSafe(query)).persistent(false);
        query.bind(ids).bind(since).bind(is_calm).execute(&mut *conn).await?;
    }
    Ok(())
}

/// Makes due every verdict that is not settled, unless there are more than `most`, and says whether
/// it did. In a sound cellar this spares tracing each calm change to its bottles.
async fn wake_the_unsettled(conn: &mut Connection, most: usize) -> Result<bool> {
    let query = sqlx::query_scalar(
        "WITH found AS (
             SELECT ARRAY(SELECT bottle_id FROM verdicts WHERE NOT is_settled ORDER BY bottle_id LIMIT $1 + 1) AS ids
         ), woken AS (
             UPDATE verdicts SET due_at = now()
             WHERE bottle_id = ANY((SELECT ids FROM found WHERE cardinality(ids) <= $1)::bigint[]) AND due_at > now()
         )
         SELECT cardinality(ids) <= $1 FROM found",
    );
    Ok(query.bind(most as i64).fetch_one(conn).await?)
}

/// A query for the bottles that the ids `$1` of `scope` bear on, from the time `$2`.
fn bottles_in(scope: &str) -> &'static str {
    match scope {
        "bottles" => "SELECT unnest($1)",
        "sensors" => {
            "SELECT bottle_id FROM sensors WHERE id = ANY($1)
             UNION ALL
             SELECT bottle_id FROM lot_sensors JOIN lots ON lots.id = lot_id JOIN lot_bottles USING (lot_id)
             WHERE sensor_id = ANY($1) AND lots.to_at > $2
             UNION ALL
             SELECT bottle_id FROM amendments JOIN amended_bottles ON amendment_id = id
             WHERE withdrawn_at IS NOT NULL AND added IN (SELECT unnest($1))
             UNION ALL
             SELECT bottle_id FROM (
                 SELECT bottle_id, zone_id, next_at FROM stays UNION ALL SELECT bottle_id, zone_id, to_at FROM visits
             ) near
             WHERE zone_id = ANY(ARRAY(SELECT zone_id FROM zone_sensors WHERE sensor_id = ANY($1))) AND next_at > $2"
        }
        "zones" => {
            "SELECT bottle_id FROM stays WHERE zone_id = ANY($1) AND next_at > $2
             UNION ALL SELECT bottle_id FROM visits WHERE zone_id = ANY($1) AND to_at > $2"
        }
        "lots" => "SELECT bottle_id FROM lot_bottles WHERE lot_id = ANY($1)",
        "wines" => "SELECT id FROM bottles WHERE wine_id = ANY($1)",
        _ => "SELECT id FROM bottles",
    }
}
