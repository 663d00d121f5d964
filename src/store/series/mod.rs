//! Each sensor's samples: a short tail that is appended to, and packed blocks before it.

mod codec;
mod head;
mod read;
mod repack;
mod tails;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use head::Mark;
pub use read::{LoadedSeries, load};

use super::changes::{self, Change};
use super::types::column;
use super::{Connection, Result};
use crate::domain::exposure::Policies;
use crate::domain::units::{Sample, SensorId, Timestamp};

/// What is to be added to one series: at least one sample, in order, and one for each second.
/// Lists of these are in order of sensor, which makes deadlocks between writers rare.
type Addition<'a> = (SensorId, Cow<'a, [Sample]>);

/// Stores samples, which must have passed [`Sample::check`]. Storing them again, or in another
/// order, changes nothing. Call it in a transaction.
pub async fn append(
    conn: &mut Connection,
    incoming: Vec<(SensorId, &[Sample])>,
    policies: &Policies,
) -> Result<()> {
    let additions = gather(incoming);
    let (mut rest, mut changed) = (Vec::from_iter(&additions), Vec::new());
    tails::extend(conn, &mut rest, &mut changed).await?;
    if tails::create(conn, &rest).await? {
        tails::extend(conn, &mut rest, &mut changed).await?;
    }
    repack::merge(conn, &rest, &mut changed).await?;

    let recent = Timestamp::now() - changes::RECENT;
    let (calm, other): (Vec<_>, Vec<_>) = changed.into_iter().partition(|effect| {
        let is_harmless = |sample: &Sample| policies.is_harmless(sample.temperature);
        effect.is_in_order && effect.since >= recent && effect.of.1.iter().all(is_harmless)
    });
    for (group, is_calm) in [(calm, true), (other, false)] {
        if let Some(since) = group.iter().map(|effect| effect.since).min() {
            // A sample can make a spike of the one before it, end a brief run or bear one out.
            let since = since - policies.context();
            let sensors = Change::Sensors(&column(&group, |effect| effect.of.0));
            changes::note_since(conn, sensors, since, is_calm).await?;
        }
    }
    Ok(())
}

/// What a write did to one series.
struct Effect<'a> {
    of: &'a Addition<'a>,
    /// The earliest sample that is new or different.
    since: Timestamp,
    /// Whether it only added samples at the end.
    is_in_order: bool,
}

fn gather(mut incoming: Vec<(SensorId, &[Sample])>) -> Vec<Addition<'_>> {
    incoming.retain(|(_, samples)| !samples.is_empty());
    incoming.sort_by_key(|(id, _)| *id);
    let by_sensor = incoming.chunk_by(|a, b| a.0 == b.0).map(|parts| match *parts {
        [(id, samples)] if samples.is_sorted_by(|a, b| a.at < b.at) => (id, samples.into()),
        _ => {
            let mut samples = parts.iter().flat_map(|(_, samples)| *samples).copied().collect();
            Sample::normalise(&mut samples);
            (parts[0].0, samples.into())
        }
    });
    by_sensor.collect()
}
