//! Folds tails, long logs and late samples into blocks.

use std::collections::HashMap;

use sqlx::types::Json;

use super::head::Edits;
use super::{Addition, Effect, codec};
use crate::domain::units::{Sample, SensorId, Timestamp};
use crate::store::types::column;
use crate::store::{Connection, Error, Result};

/// About a kilobyte when packed. Larger blocks compress little better, and every verdict and every
/// packing of a tail reads the newest one whole.
const BLOCK_SAMPLES: usize = 1024;
/// How many series are held in memory at a time.
const AT_ONCE: usize = 1000;

#[derive(sqlx::FromRow)]
struct Row {
    sensor_id: SensorId,
    last_at: Option<Timestamp>,
    edits: Option<Json<Edits>>,
    tail: Vec<u8>,
}

#[derive(sqlx::FromRow)]
struct Block {
    sensor_id: SensorId,
    first_at: Timestamp,
    last_at: Timestamp,
    data: Vec<u8>,
}

/// What is to be written back.
#[derive(Default)]
struct Rewrite {
    /// Each series with its edits, and its newest sample.
    rows: Vec<(SensorId, Option<Json<Edits>>, Sample)>,
    /// Each takes the place of the stored block with the same start.
    replaced: Vec<Block>,
    added: Vec<Block>,
}

/// Every addition's series must exist.
pub(super) async fn merge<'a>(
    conn: &mut Connection,
    additions: &[&'a Addition<'a>],
    changed: &mut Vec<Effect<'a>>,
) -> Result<()> {
    for additions in additions.chunks(AT_ONCE) {
        let rows: Vec<Row> = sqlx::query_as(
            "SELECT sensor_id, last_at, edits, tail FROM series
             WHERE sensor_id = ANY($1) ORDER BY sensor_id FOR NO KEY UPDATE",
        )
        .bind(column(additions, |(id, _)| *id))
        .fetch_all(&mut *conn)
        .await?;
        if rows.len() < additions.len() {
            return Err(Error::Overtaken);
        }
        let mut blocks = touched_blocks(conn, additions).await?;
        let mut rewrite = Rewrite::default();
        tokio::task::block_in_place(|| -> Result<()> {
            for (row, addition) in rows.into_iter().zip(additions) {
                let blocks = blocks.remove(&row.sensor_id).unwrap_or_default();
                changed.extend(rewrite.add(row, &blocks, addition)?);
            }
            Ok(())
        })?;
        rewrite.write(conn).await?;
    }
    Ok(())
}

/// The blocks in which the samples may fall, and each series' newest, which takes the tail.
async fn touched_blocks(
    conn: &mut Connection,
    incoming: &[&Addition<'_>],
) -> Result<HashMap<SensorId, Vec<Block>>> {
    let blocks: Vec<Block> = sqlx::query_as(
        "SELECT b.* FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[]) AS n (id, first_at, last_at),
         LATERAL (
             (SELECT * FROM blocks WHERE sensor_id = n.id AND first_at <= n.first_at ORDER BY first_at DESC LIMIT 1)
             UNION ALL
             SELECT * FROM blocks WHERE sensor_id = n.id AND first_at > n.first_at AND first_at <= n.last_at
             UNION ALL
             (SELECT * FROM blocks WHERE sensor_id = n.id AND first_at > n.last_at ORDER BY first_at DESC LIMIT 1)
         ) b
         ORDER BY b.sensor_id, b.first_at",
    )
    .bind(column(incoming, |(id, _)| *id))
    .bind(column(incoming, |(_, samples)| samples.first().map(|sample| sample.at)))
    .bind(column(incoming, |(_, samples)| samples.last().map(|sample| sample.at)))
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

        let (mut since, mut rest, mut latest) = (None, &*of.1, None);
        let mut rewritten = Vec::new();
        for (index, (first_at, mut samples)) in parts.into_iter().enumerate() {
            let end = blocks.get(index).map_or(Timestamp::MAX, |next| next.first_at);
            let own = rest.split_off(..rest.partition_point(|s| s.at < end)).unwrap_or_default();
            let news = own.iter().find(|sample| is_news(&samples, **sample));
            since = since.or(news.map(|sample| sample.at));
            samples.extend(own);
            Sample::normalise(&mut samples);
            latest = samples.last().copied().or(latest);
            if news.is_some() || index == newest && !tail.is_empty() {
                rewritten.push((first_at, samples, index == newest));
            }
        }
        let (Some(since), Some(latest)) = (since, latest) else { return Ok(None) };
        for (first_at, samples, is_newest) in rewritten {
            // Only the newest block will grow, so others are split evenly rather than leave a crumb.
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
        self.rows.push((sensor_id, edits, latest));
        Ok(Some(Effect { of, since, is_in_order }))
    }

    async fn write(&self, conn: &mut Connection) -> Result<()> {
        let replace = "UPDATE blocks b SET last_at = n.last_at, data = n.data
             FROM unnest($1, $2, $3, $4) AS n (id, first_at, last_at, data)
             WHERE (b.sensor_id, b.first_at) = (n.id, n.first_at)";
        let add = "INSERT INTO blocks (sensor_id, first_at, last_at, data) SELECT * FROM unnest($1, $2, $3, $4)";
        for (statement, blocks) in [(replace, &self.replaced), (add, &self.added)] {
            if !blocks.is_empty() {
                sqlx::query(statement)
                    .bind(column(blocks, |block| block.sensor_id))
                    .bind(column(blocks, |block| block.first_at))
                    .bind(column(blocks, |block| block.last_at))
                    .bind(column(blocks, |block| block.data.as_slice()))
                    .execute(&mut *conn)
                    .await?;
            }
        }
        sqlx::query(
            "UPDATE series s SET tail = '', edits = n.edits, last_at = n.last_at, last_value = n.last_value
             FROM unnest($1::bigint[], $2::jsonb[], $3::timestamptz[], $4::smallint[])
                 AS n (id, edits, last_at, last_value)
             WHERE s.sensor_id = n.id",
        )
        .bind(column(&self.rows, |(id, ..)| *id))
        .bind(column(&self.rows, |(_, edits, _)| edits.clone()))
        .bind(column(&self.rows, |(.., latest)| latest.at))
        .bind(column(&self.rows, |(.., latest)| latest.temperature))
        .execute(conn)
        .await?;
        Ok(())
    }
}

/// Whether storing `sample` would change `stored`.
fn is_news(stored: &[Sample], sample: Sample) -> bool {
    let twin = stored.binary_search_by_key(&sample.at, |stored| stored.at).ok();
    twin.map(|index| stored[index].temperature)
        .is_none_or(|kept| kept.worse(sample.temperature) != kept)
}
