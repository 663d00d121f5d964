//! The slower write, which packs samples into blocks: for a full tail, a logger's long history, or a
//! sample that is older than the newest stored one.

use std::collections::HashMap;

use super::{Addition, Effect, codec};
use crate::domain::units::{Sample, Seconds, SensorId, Timestamp};
use crate::domain::verdicts::series_head::Edits;
use crate::postgres::citus;
use crate::store::types::column;
use crate::store::{Connection, Error, Result, Transaction};

/// About a kilobyte when packed. Larger blocks compress little better, and every verdict and every
/// packing of a tail reads the newest one whole.
const BLOCK_SAMPLES: usize = 1024;
const MAX_SERIES_IN_MEMORY: usize = 1000;
/// An older sample is from a late file or a log, and says nothing of the present.
const MAX_PRESENT_AGE: Seconds = Seconds::hours(1);

pub(super) struct Row {
    sensor_id: SensorId,
    last_at: Option<Timestamp>,
    pub edits: Option<Edits>,
    pub tail: Vec<u8>,
}

struct Block {
    sensor_id: SensorId,
    first_at: Timestamp,
    last_at: Timestamp,
    data: Vec<u8>,
}

struct NewHead {
    sensor_id: SensorId,
    edits: Option<Edits>,
    /// The time of the oldest sample that was added.
    since: Timestamp,
    newest: Sample,
    /// The newest that was added, if `newest` lies in the future and would hide it.
    present: Option<Sample>,
}

/// What is to be written back.
#[derive(Default)]
struct Rewrite {
    heads: Vec<NewHead>,
    /// Each takes the place of the stored block with the same start.
    replaced: Vec<Block>,
    added: Vec<Block>,
}

/// Every addition's series must exist.
pub(super) async fn merge<'a>(
    tx: &mut Transaction<'_>,
    additions: &[&'a Addition<'a>],
    changed: &mut Vec<Effect<'a>>,
) -> Result<()> {
    for additions in additions.chunks(MAX_SERIES_IN_MEMORY) {
        let rows = lock(tx, &column(additions, |(id, _)| *id)).await?;
        if rows.len() < additions.len() {
            return Err(Error::SensorDeleted);
        }
        let mut blocks = touched_blocks(tx, additions).await?;
        let mut rewrite = Rewrite::default();
        tokio::task::block_in_place(|| -> Result<()> {
            for (row, addition) in rows.into_iter().zip(additions) {
                let blocks = blocks.remove(&row.sensor_id).unwrap_or_default();
                changed.extend(rewrite.add(row, &blocks, addition)?);
            }
            Ok(())
        })?;
        rewrite.write(tx).await?;
    }
    Ok(())
}

/// In order of sensor.
pub(super) async fn lock(tx: &mut Transaction<'_>, sensors: &[SensorId]) -> Result<Vec<Row>> {
    if citus::is_installed() {
        // Citus allows `FOR UPDATE` on only one shard. An update that changes nothing locks too,
        // but writes each row again.
        let query = sqlx::query_as!(
            Row,
            "UPDATE series SET last_at = last_at WHERE sensor_id = ANY($1) RETURNING sensor_id, last_at, edits, tail",
            sensors as _,
        );
        let mut rows = query.fetch_all(&mut **tx).await?;
        rows.sort_unstable_by_key(|row| row.sensor_id);
        return Ok(rows);
    }
    let query = sqlx::query_as!(
        Row,
        "SELECT sensor_id, last_at, edits, tail FROM series
         WHERE sensor_id = ANY($1) ORDER BY sensor_id FOR NO KEY UPDATE",
        sensors as _,
    );
    Ok(query.fetch_all(&mut **tx).await?)
}

/// The blocks in which the samples may fall, and each series' newest, which takes the tail. The join
/// with `series` lets Citus run this on each shard.
async fn touched_blocks(
    conn: &mut Connection,
    incoming: &[&Addition<'_>],
) -> Result<HashMap<SensorId, Vec<Block>>> {
    let blocks = sqlx::query_as!(
        Block,
        r#"SELECT b.sensor_id AS "sensor_id!: SensorId", b.first_at AS "first_at!", b.last_at AS "last_at!", b.data AS "data!"
         FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[]) AS n (id, first_at, last_at)
         JOIN series s ON s.sensor_id = n.id,
         LATERAL (
             (SELECT * FROM blocks WHERE sensor_id = s.sensor_id AND first_at <= n.first_at ORDER BY first_at DESC LIMIT 1)
             UNION ALL
             SELECT * FROM blocks WHERE sensor_id = s.sensor_id AND first_at > n.first_at AND first_at <= n.last_at
             UNION ALL
             (SELECT * FROM blocks WHERE sensor_id = s.sensor_id AND first_at > n.last_at ORDER BY first_at DESC LIMIT 1)
         ) b
         ORDER BY b.sensor_id, b.first_at"#,
        column(incoming, |(id, _)| *id) as _,
        column(incoming, |(_, samples)| samples.first().map(|sample| sample.at)) as _,
        column(incoming, |(_, samples)| samples.last().map(|sample| sample.at)) as _,
    )
    .fetch_all(conn)
    .await?;
    let mut by_sensor: HashMap<_, Vec<_>> = HashMap::new();
    blocks.into_iter().for_each(|block| by_sensor.entry(block.sensor_id).or_default().push(block));
    Ok(by_sensor)
}

impl Rewrite {
    /// `None` if the series holds all of the addition already.
    fn add<'a>(
        &mut self,
        row: Row,
        blocks: &[Block],
        of: &'a Addition<'a>,
    ) -> Result<Option<Effect<'a>>> {
        let Row { sensor_id, last_at, mut edits, tail } = row;
        // Samples older than every block get blocks of their own, and the rest join the block before them.
        let mut parts = vec![(None, Vec::new())];
        for block in blocks {
            parts.push((Some(block.first_at), codec::unpack(&block.data)?));
        }
        let newest = parts.len() - 1;
        parts[newest].1.extend(codec::read_tail(&tail));

        let mut rest = &*of.1;
        let mut since = None;
        let mut latest = None;
        let mut rewritten = Vec::new();
        for (index, (first_at, mut samples)) in parts.into_iter().enumerate() {
            let end = blocks.get(index).map_or(Timestamp::MAX, |next| next.first_at);
            let own = rest.split_off(..rest.partition_point(|s| s.at < end)).unwrap_or_default();
            let first_change = own.iter().find(|sample| changes(&samples, **sample));
            since = since.or(first_change.map(|sample| sample.at));
            samples.extend(own);
            Sample::normalise(&mut samples);
            latest = samples.last().copied().or(latest);
            if first_change.is_some() || index == newest && !tail.is_empty() {
                rewritten.push((first_at, samples, index == newest));
            }
        }
        let (Some(since), Some(latest)) = (since, latest) else { return Ok(None) };
        for (first_at, samples, is_newest) in rewritten {
            // Only the newest block will grow, so others are split evenly, to leave no tiny block.
            let even = samples.len().div_ceil(samples.len().div_ceil(BLOCK_SAMPLES));
            let chunks = samples.chunks(if is_newest { BLOCK_SAMPLES } else { even });
            let mut packed = chunks.map(|chunk| Block {
                sensor_id,
                first_at: chunk[0].at,
                last_at: chunk[chunk.len() - 1].at,
                data: codec::pack(chunk),
            });
            self.replaced.extend(first_at.and_then(|_| packed.next()));
            self.added.extend(packed);
        }
        let is_in_order = Some(since) > last_at;
        if !is_in_order {
            edits.get_or_insert_default().record(since);
        }
        let now = Timestamp::now();
        let is_hidden =
            |added: &Sample| latest.at > now.max(added.at) && now - added.at <= MAX_PRESENT_AGE;
        let present = of.1.last().copied().filter(is_hidden);
        self.heads.push(NewHead { sensor_id, edits, since, newest: latest, present });
        Ok(Some(Effect { of, since, is_in_order }))
    }

    async fn write(&self, tx: &mut Transaction<'_>) -> Result<()> {
        let Self { heads, replaced, added } = self;
        if !replaced.is_empty() {
            sqlx::query!(
                "UPDATE blocks b SET last_at = n.last_at, data = n.data
                 FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[], $4::bytea[]) AS n (id, first_at, last_at, data)
                 WHERE (b.sensor_id, b.first_at) = (n.id, n.first_at)",
                column(replaced, |block| block.sensor_id) as _,
                column(replaced, |block| block.first_at),
                column(replaced, |block| block.last_at),
                column(replaced, |block| block.data.as_slice()) as _,
            )
            .execute(&mut **tx)
            .await?;
        }
        if !added.is_empty() {
            sqlx::query!(
                "INSERT INTO blocks (sensor_id, first_at, last_at, data)
                 SELECT * FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[], $4::bytea[])",
                column(added, |block| block.sensor_id) as _,
                column(added, |block| block.first_at),
                column(added, |block| block.last_at),
                column(added, |block| block.data.as_slice()) as _,
            )
            .execute(&mut **tx)
            .await?;
        }
        sqlx::query!(
            "UPDATE series s SET tail = '', edits = n.edits, first_at = least(s.first_at, n.since),
                 last_at = n.last_at, last_value = n.last_value,
                 present_at = CASE WHEN n.last_at = s.last_at THEN greatest(s.present_at, n.present_at) END,
                 present_value = CASE WHEN n.present_at IS NULL OR n.present_at < s.present_at
                     THEN s.present_value ELSE n.present_value END
             FROM unnest($1::bigint[], $2::jsonb[], $3::timestamptz[], $4::timestamptz[], $5::smallint[],
                     $6::timestamptz[], $7::smallint[])
                 AS n (id, edits, since, last_at, last_value, present_at, present_value)
             WHERE s.sensor_id = n.id",
            column(heads, |head| head.sensor_id) as _,
            column(heads, |head| head.edits.as_ref()) as _,
            column(heads, |head| head.since),
            column(heads, |head| head.newest.at),
            column(heads, |head| head.newest.temperature) as _,
            column(heads, |head| head.present.map(|sample| sample.at)) as _,
            column(heads, |head| head.present.map(|sample| sample.temperature)) as _,
        )
        .execute(&mut **tx)
        .await?;
        Ok(())
    }
}

/// Whether storing `sample` would change `stored`.
fn changes(stored: &[Sample], sample: Sample) -> bool {
    let same_time = stored.binary_search_by_key(&sample.at, |stored| stored.at).ok();
    same_time
        .map(|index| stored[index].temperature)
        .is_none_or(|kept| kept.worse(sample.temperature) != kept)
}
