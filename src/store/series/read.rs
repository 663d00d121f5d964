//! Reads series, leaving their blocks packed until they are needed.

use std::collections::HashMap;

use sqlx::types::Json;

use super::codec;
use super::head::{Edits, Head};
use crate::domain::units::{Period, Sample, SensorId, Timestamp};
use crate::store::types::column;
use crate::store::{Connection, Result};

/// Parts of several series, all as they were at one moment.
#[derive(Debug, Default)]
pub struct LoadedSeries(HashMap<SensorId, Packed>);

#[derive(Debug)]
struct Packed {
    head: Head,
    blocks: Vec<Vec<u8>>,
    tail: Vec<u8>,
}

#[derive(sqlx::FromRow)]
struct Row {
    sensor_id: SensorId,
    last_at: Option<Timestamp>,
    edits: Option<Json<Edits>>,
    tail: Vec<u8>,
    blocks: Vec<Vec<u8>>,
}

/// Loads each sensor's head, and at least its samples in the periods given for it.
pub async fn load(
    conn: &mut Connection,
    wanted: impl IntoIterator<Item = (SensorId, Option<Period>)>,
) -> Result<LoadedSeries> {
    let mut hulls: HashMap<SensorId, Option<Period>> = HashMap::new();
    for (id, period) in wanted {
        let hull = hulls.entry(id).or_default();
        *hull = hull.iter().copied().chain(period).reduce(Period::hull);
    }
    let hulls: Vec<_> = hulls.into_iter().collect();
    let rows: Vec<Row> = sqlx::query_as(
        "SELECT s.sensor_id, s.last_at, s.edits, s.tail, ARRAY(
             SELECT data FROM blocks
             WHERE sensor_id = n.id AND first_at < n.to_at AND last_at >= n.from_at AND first_at >= coalesce(
                 (SELECT max(first_at) FROM blocks WHERE sensor_id = n.id AND first_at <= n.from_at), n.from_at)
             ORDER BY first_at
         ) AS blocks
         FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[]) AS n (id, from_at, to_at)
         JOIN series s ON s.sensor_id = n.id",
    )
    .bind(column(&hulls, |(id, _)| *id))
    .bind(column(&hulls, |(_, period)| period.map(|period| period.from)))
    .bind(column(&hulls, |(_, period)| period.map(|period| period.to)))
    .fetch_all(conn)
    .await?;
    let packed = rows.into_iter().map(|Row { sensor_id, last_at, edits, tail, blocks }| {
        let head = Head { last_at, edits: edits.unwrap_or_default().0 };
        (sensor_id, Packed { head, blocks, tail })
    });
    Ok(LoadedSeries(packed.collect()))
}

impl LoadedSeries {
    /// The head of a series, which is blank if it has no samples.
    pub(in crate::store) fn head(&self, id: SensorId) -> Head {
        self.0.get(&id).map(|packed| packed.head.clone()).unwrap_or_default()
    }

    /// The loaded samples in order of time, which may reach past the periods asked for.
    pub fn samples(&self, id: SensorId) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        if let Some(packed) = self.0.get(&id) {
            for block in &packed.blocks {
                samples.append(&mut codec::unpack(block)?);
            }
            samples.extend(codec::read_tail(&packed.tail));
        }
        Ok(samples)
    }

    /// Runs `work` on these samples for so many bottles, off the async threads if that may be slow.
    pub fn crunch<T>(&self, bottles: usize, work: impl FnOnce() -> T) -> T {
        let size = bottles + self.0.values().map(|packed| packed.blocks.len()).sum::<usize>();
        if size > 40 { tokio::task::block_in_place(work) } else { work() }
    }
}
