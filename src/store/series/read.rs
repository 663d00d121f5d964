//! Reads series, leaving their blocks packed until they are needed.

use std::collections::BTreeMap;
use std::collections::hash_map::{Entry, HashMap};

use super::{codec, shards};
use crate::domain::summaries::{self, SampleSource};
use crate::domain::units::{Period, Periods, Sample, SensorId, Timestamp};
use crate::domain::verdicts::series_head::{SeriesHead, SeriesHeads};
use crate::store::types::{column, timestamp_from_bytes};
use crate::store::{Connection, Error, Result};

/// Unpacked blocks are kept for the next bottle until there are this many, which take 4 MB.
const MAX_UNPACKED_BLOCKS: usize = 256;

/// Parts of several series. Each series is as it was at one moment.
#[derive(Debug, Default)]
pub struct LoadedSeries {
    pub heads: SeriesHeads,
    packed: HashMap<SensorId, Packed>,
    /// By series and the block's place in its list.
    unpacked: foldhash::HashMap<(SensorId, usize), Vec<Sample>>,
    /// What was asked for, and is not loaded.
    missing: Vec<(SensorId, Period)>,
}

#[derive(Debug)]
struct Packed {
    /// The periods of which every sample is loaded.
    periods: Periods,
    /// Oldest first.
    blocks: Vec<Block>,
    tail: Vec<u8>,
}

#[derive(Debug)]
struct Block {
    first_at: Timestamp,
    last_at: Timestamp,
    /// Those two times, and then the block itself.
    bytes: Vec<u8>,
}

/// Loads each sensor's head, and at least its samples in the periods given for it.
pub async fn load(
    conn: &mut Connection,
    wanted: impl IntoIterator<Item = (SensorId, Option<Period>)>,
) -> Result<LoadedSeries> {
    let mut by_sensor: BTreeMap<SensorId, Vec<Period>> = BTreeMap::new();
    wanted.into_iter().for_each(|(id, period)| by_sensor.entry(id).or_default().extend(period));
    let mut wanted: BTreeMap<_, Periods> =
        by_sensor.into_iter().map(|(id, periods)| (id, periods.into_iter().collect())).collect();
    let mut periods = Vec::new();
    // Where each sensor's periods begin in `periods`, counted from 1, and where the last one's end.
    let mut starts = vec![1];
    for own in wanted.values() {
        periods.extend(own.iter());
        starts.push(periods.len() as i32 + 1);
    }
    let ids = Vec::from_iter(wanted.keys().copied());
    shards::wait_for_commits(conn, &ids).await?;
    // Only `series` and `blocks` are named, and only joined by sensor, so Citus can run this on each
    // shard. `width_bucket` finds a sensor's place in the sorted ids. `ORDER BY` keeps one index scan
    // for each period. Citus 13.2 refuses `OFFSET 0` for that, and garbles `FROM generate_series` here.
    let rows = sqlx::query!(
        r#"SELECT s.sensor_id, s.first_at, s.last_at, s.edits,
             CASE WHEN ($2::int[])[width_bucket(s.sensor_id, $1)] < ($2::int[])[width_bucket(s.sensor_id, $1) + 1]
                 THEN s.tail END AS tail,
             ARRAY(
                 SELECT timestamptz_send(b.first_at) || timestamptz_send(b.last_at) || b.data
                 FROM (SELECT generate_series(
                     ($2::int[])[width_bucket(s.sensor_id, $1)], ($2::int[])[width_bucket(s.sensor_id, $1) + 1] - 1
                 ) AS n) period, LATERAL (
                     SELECT first_at, last_at, data FROM blocks
                     WHERE sensor_id = s.sensor_id AND first_at < ($4::timestamptz[])[n] AND last_at >= ($3::timestamptz[])[n]
                         AND first_at >= coalesce(
                             (SELECT max(first_at) FROM blocks WHERE sensor_id = s.sensor_id AND first_at <= ($3::timestamptz[])[n]),
                             ($3::timestamptz[])[n])
                     ORDER BY first_at
                 ) b
             ) AS "blocks!"
         FROM series s WHERE s.sensor_id = ANY($1)"#,
        ids as _,
        &starts,
        column(&periods, |period| period.from),
        column(&periods, |period| period.to),
    )
    .fetch_all(conn)
    .await?;
    let mut loaded = LoadedSeries::default();
    for row in rows {
        let span = row.first_at.zip(row.last_at);
        let head = SeriesHead { span, edits: row.edits.unwrap_or_default() };
        loaded.heads.0.insert(row.sensor_id, head);
        let mut blocks = Vec::from_iter(row.blocks.into_iter().filter_map(Block::new));
        blocks.sort_by_key(|block| block.first_at);
        blocks.dedup_by_key(|block| block.first_at);
        let periods = wanted.remove(&row.sensor_id).unwrap_or_default();
        let tail = row.tail.unwrap_or_default();
        loaded.packed.insert(row.sensor_id, Packed { periods, blocks, tail });
    }
    Ok(loaded)
}

/// Loads these sensors' heads, and none of their samples.
pub async fn heads(conn: &mut Connection, ids: &[SensorId]) -> Result<SeriesHeads> {
    if ids.is_empty() {
        return Ok(SeriesHeads::default());
    }
    Ok(load(conn, column(ids, |id| (*id, None))).await?.heads)
}

impl Block {
    fn new(bytes: Vec<u8>) -> Option<Self> {
        let [first_at, last_at] = bytes.as_chunks().0.first_chunk()?.map(timestamp_from_bytes);
        Some(Self { first_at, last_at, bytes })
    }

    fn unpack(&self) -> Result<Vec<Sample>> {
        codec::unpack(&self.bytes[16..])
    }
}

impl LoadedSeries {
    /// The loaded samples in order of time, which may reach past the periods asked for.
    pub fn samples(&self, id: SensorId) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        if let Some(packed) = self.packed.get(&id) {
            for block in &packed.blocks {
                samples.append(&mut block.unpack()?);
            }
            samples.extend(codec::read_tail(&packed.tail));
        }
        Ok(samples)
    }

    /// Runs `work`, which uses these samples for so many bottles. If that may be slow, other tasks
    /// are first moved off this thread.
    pub fn process<T>(&mut self, bottles: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let size = bottles + self.packed.values().map(|packed| packed.blocks.len()).sum::<usize>();
        if size > 40 { tokio::task::block_in_place(|| work(self)) } else { work(self) }
    }
}

impl SampleSource for LoadedSeries {
    fn heads(&self) -> &SeriesHeads {
        &self.heads
    }

    fn take_missing(&mut self) -> Vec<(SensorId, Period)> {
        std::mem::take(&mut self.missing)
    }

    fn samples_in(&mut self, id: SensorId, asked: Period) -> summaries::Result<Vec<Sample>> {
        let period = self.heads.span_of(&[id]).and_then(|span| span.overlap(asked));
        let Some((period, packed)) = period.zip(self.packed.get(&id)) else {
            return Ok(Vec::new());
        };
        if packed.periods.within(period).next() != Some(period) {
            // More samples may have come by the next attempt, which will want those too.
            self.missing.push((id, Period { to: asked.to, ..period }));
            return Err(summaries::Error::NotLoaded);
        }
        if self.unpacked.len() > MAX_UNPACKED_BLOCKS {
            self.unpacked.clear();
        }
        let mut samples = Vec::new();
        let first = packed.blocks.partition_point(|block| block.last_at < period.from);
        let blocks = packed.blocks.iter().enumerate().skip(first);
        for (index, block) in blocks.take_while(|(_, block)| block.first_at < period.to) {
            let all = match self.unpacked.entry((id, index)) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(block.unpack().map_err(unreadable)?),
            };
            samples.extend_from_slice(&all[period.range_in(all, |sample| sample.at)]);
        }
        samples.extend(codec::read_tail(&packed.tail).filter(|it| period.contains(it.at)));
        Ok(samples)
    }
}

fn unreadable(error: Error) -> summaries::Error {
    summaries::Error::Unreadable(match error {
        Error::Corrupt(cause) => cause,
        other => other.to_string(),
    })
}
