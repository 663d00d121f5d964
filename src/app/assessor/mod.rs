//! Works out verdicts and charts. It loads what `domain::summaries` asks for, until that has enough.

mod low_priority;
mod zone_cache;
mod zones;

use std::collections::HashMap;
use std::sync::Arc;

use self::zone_cache::ZoneCache;
use super::clock::Clock;
use super::evidence;
use crate::domain::exposure::{Chart, Policies};
use crate::domain::summaries::{self, Context, Subject, ZoneSubject};
use crate::domain::units::{BottleId, Period, Seconds, SensorId, Timestamp};
use crate::domain::verdicts::assessment::{Assessment, BottleEvidence, Purpose};
use crate::store::series::{self, LoadedSeries};
use crate::store::{Connection, Error, Result};

/// One statement loads at most about this much of all series together: 2 MB of 5-minute samples.
const MAX_LOADED: Seconds = Seconds::days(5_000);
/// Even a short period takes a whole block or two, which hold about this much.
const BLOCK_LENGTH: Seconds = Seconds::days(4);

/// Periods of series that an attempt lacked.
type Wanted = Vec<(SensorId, Period)>;

fn size((_, period): &(SensorId, Period)) -> Seconds {
    let past = Period { to: period.to.min(Timestamp::now()), ..*period };
    past.length().max(Seconds::ZERO) + BLOCK_LENGTH
}

/// Its clones share one cache of zones' histories. Every answer reflects everything committed.
#[derive(Debug, Clone, Default)]
pub struct Assessor {
    pub policies: Arc<Policies>,
    /// While it is behind, nothing is judged.
    pub clock: Clock,
    cache: Arc<ZoneCache>,
    has_low_priority: bool,
}

impl Assessor {
    pub fn new(policies: Arc<Policies>, clock: Clock) -> Self {
        Self { policies, clock, ..Self::default() }
    }

    /// A clone for judging many bottles in the background.
    pub fn with_low_priority(&self) -> Self {
        Self { has_low_priority: true, ..self.clone() }
    }

    /// With no `as_of`, the bottle is judged as it stands.
    pub async fn of_bottle(
        &self,
        conn: &mut Connection,
        id: BottleId,
        as_of: Option<Timestamp>,
    ) -> Result<Assessment> {
        let purpose = as_of.map_or(Purpose::Now, Purpose::AsOf);
        self.of_bottles(conn, &[id], purpose).await?.pop().ok_or_else(Error::bottle_gone)
    }

    /// In no particular order.
    pub async fn of_bottles(
        &self,
        conn: &mut Connection,
        ids: &[BottleId],
        purpose: Purpose,
    ) -> Result<Vec<Assessment>> {
        let bottles = evidence::of_bottles(conn, ids, &self.policies).await?;
        self.assess(conn, bottles, purpose).await
    }

    pub async fn assess(
        &self,
        conn: &mut Connection,
        bottles: Vec<BottleEvidence>,
        purpose: Purpose,
    ) -> Result<Vec<Assessment>> {
        let as_of = if let Purpose::AsOf(as_of) = purpose { as_of } else { Timestamp::MAX };
        let subjects = bottles.iter().map(|bottle| bottle.subject(&self.policies).as_of(as_of));
        let subjects: Vec<_> = subjects.collect();
        let add_up = |_, it: &Subject, at: &mut Context| it.add_up(at, purpose == Purpose::Cache);
        let sums = self.run(conn, &subjects, add_up).await?;
        let now = Timestamp::now();
        let assessment = |(bottle, sums)| Assessment::new(bottle, sums, purpose, now);
        Ok(bottles.into_iter().zip(sums).map(assessment).collect())
    }

    /// The part `view` of a timeline, in at most `buckets` buckets.
    pub async fn chart(
        &self,
        conn: &mut Connection,
        subject: Subject<'_>,
        view: Period,
        buckets: u32,
    ) -> Result<Chart> {
        self.run_one(conn, subject, |it, context| it.chart(context, view, buckets)).await
    }

    pub(in crate::app) async fn run_one<T: Send>(
        &self,
        conn: &mut Connection,
        subject: Subject<'_>,
        attempt: impl Fn(&Subject, &mut Context) -> summaries::Result<T> + Sync,
    ) -> Result<T> {
        Ok(self.run(conn, &[subject], |_, it, context| attempt(it, context)).await?.remove(0))
    }

    /// Makes an `attempt` for each subject and its index, and again with more samples until it succeeds. The
    /// results are in the order of the subjects.
    ///
    /// Each attempt gets all its samples from one statement, so that they fit together.
    pub(in crate::app) async fn run<T: Send>(
        &self,
        conn: &mut Connection,
        subjects: &[Subject<'_>],
        attempt: impl Fn(usize, &Subject, &mut Context) -> summaries::Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut results = Vec::from_iter(subjects.iter().map(|_| None));
        let mut pending = Vec::from_iter((0..subjects.len()).map(|index| (index, Wanted::new())));
        while !pending.is_empty() {
            let group = pending.split_off(pending.len() - how_many_fit(&pending));
            let now = self.clock.now()?;
            let zones = zones_of(group.iter().map(|(index, _)| &subjects[*index]), now);
            let mut wanted = Vec::new();
            wanted.extend(zones.iter().flat_map(ZoneSubject::series).map(|series| (series, None)));
            for (index, more) in &group {
                wanted.extend(subjects[*index].likely_needs(now));
                wanted.extend(more.iter().map(|(series, period)| (*series, Some(*period))));
            }
            let mut loaded = series::load(conn, wanted).await?;
            let mut histories: HashMap<_, Vec<_>> = HashMap::new();
            for zone in &zones {
                let history = self.history_at(conn, zone, &mut loaded).await?;
                histories.entry(zone.zone).or_default().push(history);
            }
            let bottles = group.len();
            let attempt_all = |loaded: &mut LoadedSeries| {
                let mut context = Context::new(loaded, &histories, now);
                for (index, mut wanted) in group {
                    match attempt(index, &subjects[index], &mut context) {
                        Err(summaries::Error::NotLoaded) => {
                            wanted.append(&mut context.samples.take_missing());
                            pending.push((index, wanted));
                        }
                        outcome => results[index] = Some(outcome?),
                    }
                }
                Ok::<_, Error>(())
            };
            match self.has_low_priority {
                true => low_priority::run(|| attempt_all(&mut loaded))?,
                false => loaded.process(bottles, attempt_all)?,
            }
        }
        Ok(results.into_iter().flatten().collect())
    }
}

/// How many of the last `pending` attempts can be loaded together. It is at least one.
fn how_many_fit(pending: &[(usize, Wanted)]) -> usize {
    let mut total = Seconds::ZERO;
    let fits = |(_, wanted): &&(usize, Wanted)| {
        wanted.iter().for_each(|item| total += size(item));
        total <= MAX_LOADED
    };
    pending.iter().rev().take_while(fits).count().max(1)
}

/// Each zone once for each policy under which it is needed.
fn zones_of<'a>(
    subjects: impl Iterator<Item = &'a Subject<'a>>,
    now: Timestamp,
) -> Vec<ZoneSubject<'a>> {
    let mut zones: Vec<ZoneSubject> = Vec::new();
    for subject in subjects {
        let policy @ (_, digest) = subject.policy();
        for (zone, sensors) in subject.zones() {
            if !zones.iter().any(|it| it.zone == zone && it.digest() == digest) {
                zones.push(ZoneSubject::new(zone, sensors, policy, now));
            }
        }
    }
    zones
}
