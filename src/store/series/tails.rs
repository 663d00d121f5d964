//! The usual write: samples that are newer than all before them, and fit in their series' tails.

use super::{Addition, Effect, codec};
use crate::domain::units::SensorId;
use crate::store::types::column;
use crate::store::{Result, Transaction};

/// A tail is packed once it passes a length between half of this and all of it. The length differs
/// between sensors, so that those sampled together are not all packed together.
const MAX_TAIL_SAMPLES: usize = 64;

/// Sensors with consecutive ids.
struct IdRange {
    first: i64,
    last: i64,
    /// A sensor's id, less this, is the index of its values in the statement's arrays.
    shift: i64,
}

/// Stores the additions that it can, and moves them from `pending` to `changed`.
///
/// Tags that were found together have consecutive ids, and are mostly sampled together. So the index
/// is searched once for each range of ids, and each row takes its values from its place in arrays.
pub(super) async fn extend<'a>(
    tx: &mut Transaction<'_>,
    pending: &mut Vec<&'a Addition<'a>>,
    changed: &mut Vec<Effect<'a>>,
) -> Result<()> {
    let short = pending.iter().copied().filter(|(_, samples)| samples.len() < MAX_TAIL_SAMPLES);
    let short: Vec<_> = short.collect();
    if short.is_empty() {
        return Ok(());
    }
    let mut ranges = Vec::new();
    // Postgres counts array elements, and bytes, from 1.
    let mut index = 1;
    for range in short.chunk_by(|(a, _), (b, _)| a.0 + 1 == b.0) {
        let SensorId(first) = range[0].0;
        let length = range.len() as i64;
        ranges.push(IdRange { first, last: first + length - 1, shift: first - index });
        index += length;
    }
    let mut bytes = Vec::new();
    let starts = column(&short, |(_, samples)| {
        let start = bytes.len() as i32 + 1;
        codec::write_tail(samples, &mut bytes);
        start
    });
    // No element is null, but Citus 13.2 crashes on `SET column = array[index]` without `coalesce`.
    let query = sqlx::query_scalar!(
        r#"WITH extended AS (
             UPDATE series
             SET tail = substr($9::bytea, ($7::int[])[sensor_id - shift], ($8::int[])[sensor_id - shift]) || tail,
                 first_at = coalesce(first_at, ($4::timestamptz[])[sensor_id - shift]),
                 last_at = coalesce(($5::timestamptz[])[sensor_id - shift], last_at),
                 last_value = coalesce(($6::smallint[])[sensor_id - shift], last_value),
                 present_at = NULL
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) AS range (first_id, last_id, shift)
             WHERE sensor_id BETWEEN first_id AND last_id
                 AND (last_at IS NULL OR last_at < ($4::timestamptz[])[sensor_id - shift])
                 AND length(tail) + ($8::int[])[sensor_id - shift] <= 8 * ($10::bigint + sensor_id % $10::bigint)
             RETURNING sensor_id
         )
         SELECT ARRAY(TABLE extended) AS "ids!: Vec<SensorId>""#,
        &column(&ranges, |range| range.first),
        &column(&ranges, |range| range.last),
        &column(&ranges, |range| range.shift),
        column(&short, |(_, samples)| samples[0].at),
        column(&short, |(_, samples)| samples[samples.len() - 1].at),
        column(&short, |(_, samples)| samples[samples.len() - 1].temperature) as _,
        &starts,
        &column(&short, |(_, samples)| (samples.len() * codec::PLAIN_BYTES) as i32),
        bytes,
        MAX_TAIL_SAMPLES as i64 / 2,
    );
    // A plan kept from when the table was small would compare every row with every range.
    let mut extended = query.persistent(false).fetch_one(&mut **tx).await?;
    extended.sort_unstable();
    let mut extended = extended.into_iter().peekable();
    let done = pending.extract_if(.., |(id, _)| extended.next_if_eq(id).is_some());
    changed.extend(done.map(|of| Effect { of, since: of.1[0].at, is_in_order: true }));
    Ok(())
}

/// Gives an empty series to each of these sensors that has none. Returns whether there was any.
pub(super) async fn create(tx: &mut Transaction<'_>, additions: &[&Addition<'_>]) -> Result<bool> {
    if additions.is_empty() {
        return Ok(false);
    }
    let query = sqlx::query!(
        "INSERT INTO series (sensor_id)
         SELECT id FROM sensors WHERE id = ANY(ARRAY(
             SELECT unnest($1::bigint[]) EXCEPT SELECT sensor_id FROM series_heads($1)
         )) ORDER BY id FOR KEY SHARE
         ON CONFLICT DO NOTHING",
        column(additions, |(id, _)| *id) as _,
    );
    Ok(query.execute(&mut **tx).await?.rows_affected() > 0)
}
