//! Each sensor's samples: a short tail that is appended to, and packed blocks before it.

mod codec;
mod head;
mod read;
mod repack;

use std::collections::BTreeMap;

pub use head::Mark;
pub use read::{Loaded, load};

use super::changes::{self, Change};
use super::types::column;
use super::{Connection, Result};
use crate::exposure::Policies;
use crate::units::{Sample, SensorId, Timestamp};

/// Samples for several sensors, in any order.
pub type Incoming = BTreeMap<SensorId, Vec<Sample>>;

/// A tail is packed once it passes a length between half of this and all of it. The length differs
/// between sensors, so that those sampled together are not all packed together.
const LONGEST_TAIL: usize = 64;

/// Stores samples, which must have passed [`Sample::check`]. Storing them again, or in another
/// order, changes nothing. Call it in a transaction.
pub async fn append(
    conn: &mut Connection,
    mut incoming: Incoming,
    policies: &Policies,
) -> Result<()> {
    incoming.retain(|_, samples| !samples.is_empty());
    incoming.values_mut().for_each(normalise);
    let mut changed = extend_tails(conn, &incoming).await?;
    let rest = incoming.keys().filter(|id| !changed.contains_key(id));
    let rest: Incoming = rest.map(|id| (*id, incoming[id].clone())).collect();
    if !rest.is_empty() {
        let created = sqlx::query(
            "INSERT INTO series (sensor_id) SELECT unnest($1::bigint[]) ON CONFLICT DO NOTHING",
        );
        if created.bind(column(rest.keys(), |id| *id)).execute(&mut *conn).await?.rows_affected()
            > 0
        {
            changed.extend(extend_tails(conn, &rest).await?);
        }
        let rest: Vec<_> = rest.into_iter().filter(|(id, _)| !changed.contains_key(id)).collect();
        changed.extend(repack::merge(conn, rest).await?);
    }

    let recent = Timestamp::now() - changes::RECENT;
    let (calm, other): (Vec<_>, Vec<_>) = changed.into_iter().partition(|(id, effect)| {
        let is_harmless = |sample: &Sample| policies.is_harmless(sample.temperature);
        effect.is_in_order && effect.since >= recent && incoming[id].iter().all(is_harmless)
    });
    for (group, is_calm) in [(calm, true), (other, false)] {
        if let Some(since) = group.iter().map(|(_, effect)| effect.since).min() {
            let sensors = Change::Sensors(&column(&group, |(id, _)| *id));
            changes::note_since(conn, sensors, since, is_calm).await?;
        }
    }
    Ok(())
}

/// What a write did to one series.
struct Effect {
    /// The earliest sample that is new or different.
    since: Timestamp,
    /// Whether it only added samples at the end.
    is_in_order: bool,
}

/// Sorts samples, and keeps one for each second.
fn normalise(samples: &mut Vec<Sample>) {
    samples.sort_by_key(|sample| sample.at);
    samples.dedup_by(|twin, kept| {
        if twin.at == kept.at {
            kept.temperature = kept.temperature.worse(twin.temperature);
        }
        twin.at == kept.at
    });
}

/// The usual case: samples that are newer than all before them, and fit in their tails.
async fn extend_tails(
    conn: &mut Connection,
    incoming: &Incoming,
) -> Result<BTreeMap<SensorId, Effect>> {
    let short: Vec<_> =
        incoming.iter().filter(|(_, samples)| samples.len() < LONGEST_TAIL).collect();
    if short.is_empty() {
        return Ok(BTreeMap::new());
    }
    let extended: Vec<SensorId> = sqlx::query_scalar(
        "WITH extended AS (
             UPDATE series s
             SET tail = s.tail || n.tail, last_at = n.last_at, last_value = n.last_value
             FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[], $4::smallint[], $5::bytea[])
                 AS n (id, first_at, last_at, last_value, tail)
             WHERE s.sensor_id = n.id AND (s.last_at IS NULL OR s.last_at < n.first_at)
                 AND length(s.tail) + length(n.tail) <= 8 * ($6 + n.id % $6)
             RETURNING n.id
         )
         SELECT ARRAY(SELECT id FROM extended)",
    )
    .bind(column(&short, |(id, _)| **id))
    .bind(column(&short, |(_, samples)| samples.first().map(|sample| sample.at)))
    .bind(column(&short, |(_, samples)| samples.last().map(|sample| sample.at)))
    .bind(column(&short, |(_, samples)| samples.last().map(|sample| sample.temperature)))
    .bind(column(&short, |(_, samples)| codec::write_tail(samples)))
    .bind(LONGEST_TAIL as i64 / 2)
    .fetch_one(conn)
    .await?;
    let effect = |id| (id, Effect { since: incoming[&id][0].at, is_in_order: true });
    Ok(extended.into_iter().map(effect).collect())
}
