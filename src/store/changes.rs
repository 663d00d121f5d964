//! The queue that tells the verdict updater which cached verdicts may be out of date.
//!
//! A writer adds one row, however many bottles it touches, and takes no lock on any of them.
//! `domain::verdicts::cache` explains routine changes, which the table calls *calm*.

use std::collections::BTreeMap;

use super::types::column;
use super::{Result, Transaction};
use crate::domain::units::{BottleId, LotId, SensorId, Timestamp, WineId, ZoneId};
use crate::domain::verdicts::cache::Impact;

/// Judging one bottle costs about as much as tracing this many ids to their bottles.
const LOOKUPS_PER_VERDICT: usize = 50;
const ROWS_PER_STATEMENT: usize = 100;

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

pub async fn note(tx: &mut Transaction<'_>, change: Change<'_>) -> Result<()> {
    note_since(tx, change, Timestamp::MIN, Impact::Full).await
}

/// Queues a change that affects nothing before `since`.
pub(super) async fn note_since(
    tx: &mut Transaction<'_>,
    change: Change<'_>,
    since: Timestamp,
    impact: Impact,
) -> Result<()> {
    let (scope, ids) = match change {
        Change::Bottles(ids) => ("bottles", column(ids, |id| id.0)),
        Change::Sensors(ids) => ("sensors", column(ids, |id| id.0)),
        Change::Zones(ids) => ("zones", column(ids, |id| id.0)),
        Change::Lots(ids) => ("lots", column(ids, |id| id.0)),
        Change::Wines(ids) => ("wines", column(ids, |id| id.0)),
        Change::All => ("all", vec![0]),
    };
    if !ids.is_empty() && impact != Impact::None {
        let query = sqlx::query!(
            "INSERT INTO changes (scope, ids, since, is_calm) VALUES ($1, $2, $3, $4)",
            scope,
            &ids,
            since,
            impact == Impact::Routine,
        );
        query.execute(&mut **tx).await?;
    }
    Ok(())
}

/// Empties the queue, and makes due the verdicts that its changes touch. Returns the samples among
/// them that were taken for routine.
pub async fn drain(tx: &mut Transaction<'_>) -> Result<Option<RoutineSamples>> {
    let mut merged: BTreeMap<(String, bool), (foldhash::HashSet<i64>, Timestamp)> = BTreeMap::new();
    loop {
        let rows = sqlx::query!(
            "DELETE FROM changes WHERE id = ANY(ARRAY(SELECT id FROM changes ORDER BY id LIMIT $1))
             RETURNING scope, is_calm, ids, since",
            ROWS_PER_STATEMENT as i64,
        )
        .fetch_all(&mut **tx)
        .await?;
        let is_last = rows.len() < ROWS_PER_STATEMENT;
        for row in rows {
            let (ids, earliest) =
                merged.entry((row.scope, row.is_calm)).or_insert((Default::default(), row.since));
            ids.extend(row.ids);
            *earliest = row.since.min(*earliest);
        }
        if is_last {
            break;
        }
    }
    let mut samples = None;
    for ((scope, is_routine), (ids, since)) in merged {
        if !is_routine || !make_unsettled_due(tx, ids.len() / LOOKUPS_PER_VERDICT).await? {
            let mut ids = Vec::from_iter(ids.iter().copied());
            ids.sort_unstable();
            make_due(tx, &scope, &ids, since, is_routine).await?;
        }
        if is_routine && scope == "sensors" {
            samples = Some(RoutineSamples { sensors: ids, since });
        }
    }
    Ok(samples)
}

/// New samples that are harmless as they were sent.
#[derive(Debug)]
pub struct RoutineSamples {
    sensors: foldhash::HashSet<i64>,
    /// They affect nothing before this moment.
    pub since: Timestamp,
}

impl RoutineSamples {
    pub fn are_from(&self, sensor: SensorId) -> bool {
        self.sensors.contains(&sensor.0)
    }

    /// Makes due even the settled verdicts that these of the sensors bear on.
    pub async fn make_due(&self, tx: &mut Transaction<'_>, sensors: &[SensorId]) -> Result<()> {
        make_due(tx, "sensors", &column(sensors, |id| id.0), self.since, false).await
    }
}

/// Makes due every verdict that is not settled, unless there are more than `most`, and says whether
/// it did. Where nearly all verdicts are settled, this is quicker than tracing routine changes to
/// their bottles.
async fn make_unsettled_due(tx: &mut Transaction<'_>, most: usize) -> Result<bool> {
    let query = sqlx::query_scalar!(
        r#"WITH found AS (
             SELECT ARRAY(SELECT bottle_id FROM verdicts WHERE NOT is_settled ORDER BY bottle_id LIMIT $1::bigint + 1) AS ids
         ), made_due AS (
             UPDATE verdicts SET due_at = now()
             WHERE bottle_id = ANY((SELECT ids FROM found WHERE cardinality(ids) <= $1)::bigint[]) AND due_at > now()
         )
         SELECT cardinality(ids) <= $1 AS "is_done!" FROM found"#,
        most as i64,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

/// Makes due the verdicts of the bottles that the `ids` of `scope` bear on from `since`.
async fn make_due(
    tx: &mut Transaction<'_>,
    scope: &str,
    ids: &[i64],
    since: Timestamp,
    is_routine: bool,
) -> Result<()> {
    macro_rules! of_bottles {
        ($bottles:literal) => {
            sqlx::query!(
                "WITH change AS (SELECT $1::bigint[], $2::timestamptz)
                 UPDATE verdicts SET due_at = now()
                 WHERE due_at > now() AND NOT ($3 AND is_settled) AND bottle_id IN ("
                    + $bottles
                    + ")",
                ids,
                since,
                is_routine,
            )
        };
    }
    // The `WITH` only tells Postgres the types of the parameters that a branch does not use.
    let query = match scope {
        "bottles" => of_bottles!("SELECT unnest($1)"),
        "sensors" => of_bottles!(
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
        ),
        "zones" => of_bottles!(
            "SELECT bottle_id FROM stays WHERE zone_id = ANY($1) AND next_at > $2
             UNION ALL SELECT bottle_id FROM visits WHERE zone_id = ANY($1) AND to_at > $2"
        ),
        "lots" => of_bottles!("SELECT bottle_id FROM lot_bottles WHERE lot_id = ANY($1)"),
        "wines" => of_bottles!("SELECT id FROM bottles WHERE wine_id = ANY($1)"),
        _ => of_bottles!("SELECT id FROM bottles"),
    };
    // A plan kept from when the cellar was small would not suit a large one.
    query.persistent(false).execute(&mut **tx).await?;
    Ok(())
}
