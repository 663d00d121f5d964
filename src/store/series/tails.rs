//! The usual write: samples that are newer than all before them, and fit in their tails.

use super::{Addition, Effect, codec};
use crate::domain::units::SensorId;
use crate::store::types::column;
use crate::store::{Connection, Result};

/// A tail is packed once it passes a length between half of this and all of it. The length differs
/// between sensors, so that those sampled together are not all packed together.
const LONGEST_TAIL: usize = 64;

/// Tags that were found together have consecutive ids, and are mostly sampled together. So the index
/// is searched once for each run of ids, and each row takes its values from its place in the arrays.
const EXTEND: &str = "
    WITH extended AS (
        UPDATE series
        SET tail = substr($9, $7[sensor_id - shift], $8[sensor_id - shift]) || tail,
            last_at = $5[sensor_id - shift], last_value = $6[sensor_id - shift]
        FROM unnest($1, $2, $3) AS run (first_id, last_id, shift)
        WHERE sensor_id BETWEEN first_id AND last_id
            AND (last_at IS NULL OR last_at < $4[sensor_id - shift])
            AND length(tail) + $8[sensor_id - shift] <= 8 * ($10 + sensor_id % $10)
        RETURNING sensor_id
    )
    SELECT ARRAY(TABLE extended)";

/// Stores the additions that it can, and moves them from `pending` to `changed`.
pub(super) async fn extend<'a>(
    conn: &mut Connection,
    pending: &mut Vec<&'a Addition<'a>>,
    changed: &mut Vec<Effect<'a>>,
) -> Result<()> {
    let short = pending.iter().copied().filter(|(_, samples)| samples.len() < LONGEST_TAIL);
    let short: Vec<_> = short.collect();
    if short.is_empty() {
        return Ok(());
    }
    // Postgres counts from 1.
    let (mut runs, mut place) = (Vec::new(), 1);
    for run in short.chunk_by(|(a, _), (b, _)| a.0 + 1 == b.0) {
        let (first, length) = (run[0].0.0, run.len() as i64);
        runs.push((first, first + length - 1, first - place));
        place += length;
    }
    let mut bytes = Vec::new();
    let starts = column(&short, |(_, samples)| {
        let start = bytes.len() as i32 + 1;
        codec::write_tail(samples, &mut bytes);
        start
    });
    // A plan kept from when the table was small would compare every row with every run.
    let mut extended: Vec<SensorId> = sqlx::query_scalar(EXTEND)
        .persistent(false)
        .bind(column(&runs, |run| run.0))
        .bind(column(&runs, |run| run.1))
        .bind(column(&runs, |run| run.2))
        .bind(column(&short, |(_, samples)| samples[0].at))
        .bind(column(&short, |(_, samples)| samples[samples.len() - 1].at))
        .bind(column(&short, |(_, samples)| samples[samples.len() - 1].temperature))
        .bind(starts)
        .bind(column(&short, |(_, samples)| (samples.len() * codec::PLAIN_BYTES) as i32))
        .bind(bytes)
        .bind(LONGEST_TAIL as i64 / 2)
        .fetch_one(conn)
        .await?;
    extended.sort_unstable();
    let mut extended = extended.into_iter().peekable();
    let done = pending.extract_if(.., |(id, _)| extended.next_if_eq(id).is_some());
    changed.extend(done.map(|of| Effect { of, since: of.1[0].at, is_in_order: true }));
    Ok(())
}

/// Gives an empty series to each of these sensors that has none. Returns whether there was any.
pub(super) async fn create(conn: &mut Connection, additions: &[&Addition<'_>]) -> Result<bool> {
    if additions.is_empty() {
        return Ok(false);
    }
    let query = sqlx::query(
        "INSERT INTO series (sensor_id)
         SELECT id FROM sensors WHERE id = ANY(ARRAY(
             SELECT id FROM unnest($1) AS id WHERE NOT EXISTS (SELECT FROM series WHERE sensor_id = id)
         )) ORDER BY id FOR KEY SHARE
         ON CONFLICT DO NOTHING",
    );
    Ok(query.bind(column(additions, |(id, _)| *id)).execute(conn).await?.rows_affected() > 0)
}
