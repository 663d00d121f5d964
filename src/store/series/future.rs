//! Takes out of their series the samples that a wrong clock dated in the future, so that they can be
//! stored again at a better time.

use super::{codec, repack, shards};
use crate::domain::units::{Sample, SensorId, Timestamp};
use crate::store::{Connection, Result, Transaction};

/// The sensors that have a sample after `cutoff`, in order.
pub async fn sensors(conn: &mut Connection, cutoff: Timestamp) -> Result<Vec<SensorId>> {
    let query =
        sqlx::query_scalar!("SELECT sensor_id FROM series WHERE last_at > $1 ORDER BY 1", cutoff);
    Ok(query.fetch_all(conn).await?)
}

/// Removes the sensor's tail and every block that reaches past `cutoff`, and returns their samples.
/// The caller must [`append`](super::append) them all again in the same transaction.
pub async fn take(
    tx: &mut Transaction<'_>,
    sensor: SensorId,
    cutoff: Timestamp,
) -> Result<Vec<Sample>> {
    shards::lock_for_writing(tx).await?;
    let Some(row) = repack::lock(tx, &[sensor]).await?.pop() else { return Ok(Vec::new()) };
    let removed = sqlx::query_scalar!(
        "DELETE FROM blocks WHERE sensor_id = $1 AND last_at > $2 RETURNING data",
        sensor.0,
        cutoff,
    );
    let mut samples = Vec::from_iter(codec::read_tail(&row.tail));
    for block in removed.fetch_all(&mut **tx).await? {
        samples.extend(codec::unpack(&block)?);
    }
    Sample::normalise(&mut samples);
    let Some(first) = samples.first() else { return Ok(samples) };

    let newest_block = sqlx::query_scalar!(
        "SELECT data FROM blocks WHERE sensor_id = $1 ORDER BY first_at DESC LIMIT 1",
        sensor.0,
    );
    let newest_block = newest_block.fetch_optional(&mut **tx).await?;
    let kept = newest_block.map(|block| codec::unpack(&block)).transpose()?;
    let last = kept.and_then(|mut samples| samples.pop());
    let mut edits = row.edits.unwrap_or_default();
    edits.record(first.at);
    let query = sqlx::query!(
        "UPDATE series SET tail = '', edits = $2, last_at = $3, last_value = $4, present_at = NULL,
             first_at = CASE WHEN $3::timestamptz IS NOT NULL THEN first_at END
         WHERE sensor_id = $1",
        sensor.0,
        edits as _,
        last.map(|sample| sample.at) as _,
        last.map(|sample| sample.temperature) as _,
    );
    query.execute(&mut **tx).await?;
    Ok(samples)
}
