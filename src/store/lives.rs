//! The lives of bottles, zones and lots, and their timelines.

use std::collections::hash_map::{Entry, HashMap};

use super::facts::{self, Known};
use super::series::{self, LoadedSeries};
use super::{Connection, Result};
use crate::domain::evidence::Assignment;
use crate::domain::exposure::{Chart, Feed, Life, Place, Policies, Policy, Role, Timeline};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, LotId, Period, Sample, Seconds, SensorId, Timestamp, ZoneId};

/// A bottle with all that its verdict depends on, but for the samples.
#[derive(Debug)]
pub struct BottleLife {
    pub id: BottleId,
    pub epc: Epc,
    policy: Option<String>,
    style: Option<String>,
    pub life: Life,
    /// Its newest checkpoint.
    pub(super) checkpoint: Option<Vec<u8>>,
}

impl BottleLife {
    fn new(
        Known { id, epc, policy, style, checkpoint, facts }: Known,
        policies: &Policies,
    ) -> Self {
        let life = facts.life(policies.choose(policy.as_deref(), style.as_deref()).1);
        Self { id, epc, policy, style, life, checkpoint }
    }

    pub fn policy<'a>(&self, policies: &'a Policies) -> (&'a str, &'a Policy) {
        policies.choose(self.policy.as_deref(), self.style.as_deref())
    }
}

/// In no particular order.
pub async fn of_bottles(
    conn: &mut Connection,
    ids: &[BottleId],
    policies: &Policies,
) -> Result<Vec<BottleLife>> {
    let known = facts::of_bottles(conn, ids).await?;
    Ok(known.into_iter().map(|known| BottleLife::new(known, policies)).collect())
}

/// The same for the bottles that these stoppers close now.
pub async fn of_stoppers(
    conn: &mut Connection,
    epcs: &[&Epc],
    policies: &Policies,
) -> Result<Vec<BottleLife>> {
    let known = facts::of_stoppers(conn, epcs).await?;
    Ok(known.into_iter().map(|known| BottleLife::new(known, policies)).collect())
}

pub async fn of_bottle(
    conn: &mut Connection,
    id: BottleId,
    policies: &Policies,
) -> Result<BottleLife> {
    let subject = of_bottles(conn, &[id], policies).await?.pop();
    subject.ok_or_else(super::bottles::gone)
}

/// A zone's own history, as the life of a bottle that never left it.
pub async fn of_zone(conn: &mut Connection, zone: ZoneId) -> Result<Life> {
    Ok(of_place(Place::Zone(zone), facts::sensors_of_zone(conn, zone).await?))
}

/// A lot's own history, as the life of a bottle that knew nothing else.
pub async fn of_lot(conn: &mut Connection, lot: LotId) -> Result<Life> {
    let life = of_place(Place::Lot(lot), facts::sensors_of_lot(conn, lot).await?);
    let left_at = life.feeds.first().map(|feed| feed.period.to - Seconds(1));
    Ok(Life { left_at, ..life })
}

fn of_place(place: Place, mut sensors: Vec<Assignment>) -> Life {
    sensors.retain(|it| it.undone_by.is_none() && it.period.from < it.period.to);
    let feed = |Assignment { sensor, period, .. }| Feed {
        sensor,
        place,
        place_name: None,
        period,
        since: period.from,
        role: Role::Witness,
        travels_along: false,
    };
    Life { feeds: sensors.into_iter().map(feed).collect(), ..Life::default() }
}

/// The parts of its series that a life needs for the part `within` of its timeline.
pub(super) fn wanted<'a>(
    life: &'a Life,
    policy: &Policy,
    within: Period,
) -> impl Iterator<Item = (SensorId, Option<Period>)> + use<'a> {
    let context = life.context(policy);
    let within = within.overlap(Period::through(life.end(Timestamp::MAX)));
    life.series().map(move |(series, feed)| {
        let near = within.and_then(|within| feed.period.overlap(within.widened(context)));
        (series, near.map(|period| period.widened(context)))
    })
}

/// Adds to `samples` those of a life's series that it lacks.
pub(super) fn unpack(
    life: &Life,
    loaded: &LoadedSeries,
    samples: &mut HashMap<SensorId, Vec<Sample>>,
) -> Result<()> {
    for (series, _) in life.series() {
        if let Entry::Vacant(entry) = samples.entry(series) {
            entry.insert(loaded.samples(series)?);
        }
    }
    Ok(())
}

/// The part of a timeline that lies in `within`. It ends when the bottle left the stock.
pub async fn timeline(
    conn: &mut Connection,
    life: &Life,
    policy: &Policy,
    within: Period,
) -> Result<Timeline> {
    let loaded = series::load(conn, Vec::from_iter(wanted(life, policy, within))).await?;
    loaded.crunch(1, || {
        let mut samples = HashMap::new();
        unpack(life, &loaded, &mut samples)?;
        Ok(Timeline::new(life, policy, within, Timestamp::MAX, |id| &samples[&id]))
    })
}

/// The part `view` of a timeline, in at most `buckets` buckets.
pub async fn chart(
    conn: &mut Connection,
    life: &Life,
    policy: &Policy,
    view: Period,
    buckets: u32,
) -> Result<Chart> {
    // Whether the view begins or ends in a gap depends on samples outside it.
    let timeline = timeline(conn, life, policy, Period::ALWAYS).await?;
    let now = timeline.span().map_or(Timestamp::MIN, |(_, last)| last).max(Timestamp::now());
    Ok(tokio::task::block_in_place(|| {
        Chart::new(life, policy, &timeline, life.end(now), view, buckets)
    }))
}
