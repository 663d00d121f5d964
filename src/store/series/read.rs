//! Reads series, leaving their blocks packed until they are needed.

use std::collections::HashMap;

use super::codec;
use crate::domain::units::{Period, Sample, SensorId};
use crate::domain::verdicts::series_head::{SeriesHead, SeriesHeads};
use crate::store::types::column;
use crate::store::{Connection, Result};

/// Parts of several series, all as they were at one moment.
#[derive(Debug, Default)]
pub struct LoadedSeries {
    pub heads: SeriesHeads,
    packed: HashMap<SensorId, Packed>,
}

#[derive(Debug)]
struct Packed {
    blocks: Vec<Vec<u8>>,
    tail: Vec<u8>,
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
    let rows = sqlx::query!(
        r#"SELECT s.sensor_id, s.last_at, s.edits, s.tail, ARRAY(
             SELECT data FROM blocks
             WHERE sensor_id = n.id AND first_at < n.to_at AND last_at >= n.from_at AND first_at >= coalesce(
                 (SELECT max(first_at) FROM blocks WHERE sensor_id = n.id AND first_at <= n.from_at), n.from_at)
             ORDER BY first_at
         ) AS "blocks!"
         FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[]) AS n (id, from_at, to_at)
         JOIN series s ON s.sensor_id = n.id"#,
        column(&hulls, |(id, _)| *id) as _,
        column(&hulls, |(_, period)| period.map(|period| period.from)) as _,
        column(&hulls, |(_, period)| period.map(|period| period.to)) as _,
    )
    .fetch_all(conn)
    .await?;
    let mut loaded = LoadedSeries::default();
    for row in rows {
        let head = SeriesHead { last_at: row.last_at, edits: row.edits.unwrap_or_default() };
        loaded.heads.0.insert(row.sensor_id, head);
        loaded.packed.insert(row.sensor_id, Packed { blocks: row.blocks, tail: row.tail });
    }
    Ok(loaded)
}

impl LoadedSeries {
    /// The loaded samples in order of time, which may reach past the periods asked for.
    pub fn samples(&self, id: SensorId) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        if let Some(packed) = self.packed.get(&id) {
            for block in &packed.blocks {
                samples.append(&mut codec::unpack(block)?);
            }
            samples.extend(codec::read_tail(&packed.tail));
        }
        Ok(samples)
    }

    /// Runs `work`, which uses these samples for so many bottles. If that may be slow, other tasks
    /// are first moved off this thread.
    pub fn process<T>(&self, bottles: usize, work: impl FnOnce() -> T) -> T {
        let size = bottles + self.packed.values().map(|packed| packed.blocks.len()).sum::<usize>();
        if size > 40 { tokio::task::block_in_place(work) } else { work() }
    }
}
