//! Each sensor's samples: a short tail that is appended to, and packed blocks before it.

mod codec;
pub mod future;
mod read;
mod repack;
pub mod shards;
mod tails;

use std::borrow::Cow;

pub use read::{LoadedSeries, heads, load};

use super::changes::{self, Change};
use super::types::column;
use super::{Result, Transaction};
use crate::domain::exposure::Policies;
use crate::domain::units::{Sample, SensorId, Timestamp};
use crate::domain::verdicts::cache::Impact;
use crate::postgres::citus;

/// Extending some series and then repacking others locks them out of order, so two writers with the
/// same sensors could deadlock. Up to this many are locked in order first. For more, that would slow
/// the usual write, and a writer that loses a deadlock tries again.
const MAX_SERIES_LOCKED_FIRST: usize = 200;

/// What is to be added to one series: at least one sample, in order, and one for each second.
/// Lists of these are in order of sensor.
type Addition<'a> = (SensorId, Cow<'a, [Sample]>);

/// Stores samples, which must have passed [`Sample::check`]. Storing them again, or in another
/// order, changes nothing.
pub async fn append(
    tx: &mut Transaction<'_>,
    incoming: Vec<(SensorId, &[Sample])>,
    policies: &Policies,
) -> Result<()> {
    let additions = group_by_sensor(incoming);
    if additions.is_empty() {
        return Ok(());
    }
    shards::lock_for_writing(tx).await?;
    if (2..=MAX_SERIES_LOCKED_FIRST).contains(&additions.len()) && !citus::is_installed() {
        repack::lock(tx, &column(&additions, |(id, _)| *id)).await?;
    }
    let mut rest = Vec::from_iter(&additions);
    let mut changed = Vec::new();
    tails::extend(tx, &mut rest, &mut changed).await?;
    if tails::create(tx, &rest).await? {
        tails::extend(tx, &mut rest, &mut changed).await?;
    }
    repack::merge(tx, &rest, &mut changed).await?;

    let now = Timestamp::now();
    let (routine, other): (Vec<_>, Vec<_>) = changed.into_iter().partition(|effect| {
        let Effect { of: (_, samples), since, is_in_order } = *effect;
        Impact::of_samples(samples, since, is_in_order, policies, now) == Impact::Routine
    });
    for (group, impact) in [(routine, Impact::Routine), (other, Impact::Full)] {
        if let Some(since) = group.iter().map(|effect| effect.since).min() {
            // A sample can change how earlier ones count, as by showing that one was a spike.
            let since = since - policies.context();
            let sensors = Change::Sensors(&column(&group, |effect| effect.of.0));
            changes::note_since(tx, sensors, since, impact).await?;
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

/// One addition for each sensor, in order of sensor.
fn group_by_sensor(mut incoming: Vec<(SensorId, &[Sample])>) -> Vec<Addition<'_>> {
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
