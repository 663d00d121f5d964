//! Loads the evidence for bottles, zones and lots, and their timelines and charts.
//!
//! *Evidence* says which sensors count, when, and how surely. With their samples, it gives a timeline.

use std::collections::hash_map::{Entry, HashMap};

use crate::domain::evidence::SensorAssignment;
use crate::domain::exposure::{
    Chart, Evidence, Feed, FeedPlace, FeedRole, Policies, Policy, Timeline,
};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, LotId, Period, Sample, Seconds, SensorId, Timestamp, ZoneId};
use crate::domain::verdicts::assessment::{BottleEvidence, needed_samples};
use crate::store::series::{self, LoadedSeries};
use crate::store::{Connection, Error, Result, facts};

/// In no particular order.
pub async fn of_bottles(
    conn: &mut Connection,
    ids: &[BottleId],
    policies: &Policies,
) -> Result<Vec<BottleEvidence>> {
    let bottles = facts::of_bottles(conn, ids).await?;
    Ok(bottles.into_iter().map(|bottle| BottleEvidence::new(bottle, policies)).collect())
}

/// The same for the bottles that have these stoppers now.
pub async fn of_stoppers(
    conn: &mut Connection,
    epcs: &[&Epc],
    policies: &Policies,
) -> Result<Vec<BottleEvidence>> {
    let bottles = facts::of_stoppers(conn, epcs).await?;
    Ok(bottles.into_iter().map(|bottle| BottleEvidence::new(bottle, policies)).collect())
}

pub async fn of_bottle(
    conn: &mut Connection,
    id: BottleId,
    policies: &Policies,
) -> Result<BottleEvidence> {
    let bottle = of_bottles(conn, &[id], policies).await?.pop();
    bottle.ok_or_else(Error::bottle_gone)
}

/// A zone's own history, as the evidence for a bottle that never left it.
pub async fn of_zone(conn: &mut Connection, zone: ZoneId) -> Result<Evidence> {
    Ok(of_place(FeedPlace::Zone(zone), facts::sensors_of_zone(conn, zone).await?))
}

/// A lot's own history, as the evidence for a bottle that has no other sensor.
pub async fn of_lot(conn: &mut Connection, lot: LotId) -> Result<Evidence> {
    let evidence = of_place(FeedPlace::Lot(lot), facts::sensors_of_lot(conn, lot).await?);
    let left_at = evidence.feeds.first().map(|feed| feed.period.to - Seconds(1));
    Ok(Evidence { left_at, ..evidence })
}

fn of_place(place: FeedPlace, mut sensors: Vec<SensorAssignment>) -> Evidence {
    sensors.retain(|it| it.undone_by.is_none() && it.period.from < it.period.to);
    let feed = |SensorAssignment { sensor, period, .. }| Feed {
        sensor,
        place,
        place_name: None,
        period,
        since: period.from,
        role: FeedRole::Witness,
        travels_along: false,
    };
    Evidence { feeds: sensors.into_iter().map(feed).collect(), ..Evidence::default() }
}

/// Adds to `samples` those of the evidence's series that it lacks.
pub(super) fn unpack(
    evidence: &Evidence,
    loaded: &LoadedSeries,
    samples: &mut HashMap<SensorId, Vec<Sample>>,
) -> Result<()> {
    for (series, _) in evidence.series() {
        if let Entry::Vacant(entry) = samples.entry(series) {
            entry.insert(loaded.samples(series)?);
        }
    }
    Ok(())
}

/// The part of a timeline that lies in `within`. It ends when the bottle left the stock.
pub async fn timeline(
    conn: &mut Connection,
    evidence: &Evidence,
    policy: &Policy,
    within: Period,
) -> Result<Timeline> {
    let loaded =
        series::load(conn, Vec::from_iter(needed_samples(evidence, policy, within))).await?;
    loaded.process(1, || {
        let mut samples = HashMap::new();
        unpack(evidence, &loaded, &mut samples)?;
        Ok(Timeline::new(evidence, policy, within, Timestamp::MAX, |id| &samples[&id]))
    })
}

/// The part `view` of a timeline, in at most `buckets` buckets.
pub async fn chart(
    conn: &mut Connection,
    evidence: &Evidence,
    policy: &Policy,
    view: Period,
    buckets: u32,
) -> Result<Chart> {
    // Whether the view begins or ends in a gap depends on samples outside it.
    let timeline = timeline(conn, evidence, policy, Period::ALWAYS).await?;
    let now = timeline.span().map_or(Timestamp::MIN, |(_, last)| last).max(Timestamp::now());
    Ok(tokio::task::block_in_place(|| {
        Chart::new(evidence, policy, &timeline, evidence.end(now), view, buckets)
    }))
}
