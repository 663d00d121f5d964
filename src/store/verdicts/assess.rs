//! Brings bottles' folds up to date, each from the newest checkpoint that still holds.

use std::collections::HashMap;

use super::checkpoint::Checkpoint;
use crate::domain::exposure::{
    Fold, Judgement, Place, Policies, Policy, Timeline, Verdict, Wording,
};
use crate::domain::units::{BottleId, Period, Sample, Seconds, SensorId, Timestamp};
use crate::store::changes::RECENT;
use crate::store::lives::{self, BottleLife};
use crate::store::series::{self, LoadedSeries};
use crate::store::{Connection, Result};

/// One checkpoint is kept at each multiple of this, besides the newest.
pub(super) const MONTH: Seconds = Seconds::days(30);
/// Samples and sightings are seldom later than this, so a checkpoint this old will probably last.
const SETTLING: Seconds = Seconds::hours(1);
/// A new checkpoint must spare verdicts this many samples to be worth its writing.
const WORTHWHILE: usize = 32;
/// How many bottles are read at a time when each may need its whole history.
const REPLAYED_AT_ONCE: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    AsOf(Timestamp),
    Now,
    /// Now, and with what the cache needs.
    Cache,
}

impl Purpose {
    /// The moment after which no sample is looked at.
    fn last(self) -> Timestamp {
        if let Self::AsOf(as_of) = self { as_of } else { Timestamp::MAX }
    }
}

/// A bottle whose timeline has been added up.
#[derive(Debug)]
pub struct Assessment {
    pub subject: BottleLife,
    pub(super) as_of: Timestamp,
    pub(super) fold: Fold,
    /// Whether harmless new samples cannot worsen the verdict.
    pub(super) is_calm: bool,
    /// The horizon of the checkpoint that it began from. Any later one is stale.
    pub(super) resumed_at: Option<Timestamp>,
    pub(super) checkpoints: Vec<Checkpoint>,
}

impl Assessment {
    pub fn verdict(&self, policies: &Policies) -> Verdict {
        self.fold.verdict(&self.subject.life, self.subject.policy(policies).1, self.as_of)
    }

    pub fn first_sample(&self) -> Option<Timestamp> {
        self.fold.first_sample()
    }

    pub fn judge(&self, policies: &Policies, wording: &Wording) -> Judgement {
        self.fold.judge(&self.subject.life, self.subject.policy(policies), self.as_of, wording)
    }
}

/// A bottle and where its fold is to start.
struct Job<'a> {
    subject: BottleLife,
    policy: &'a Policy,
    /// No later sample counts.
    end: Timestamp,
    start: Option<Checkpoint>,
}

pub(super) async fn assess(
    conn: &mut Connection,
    subjects: Vec<BottleLife>,
    policies: &Policies,
    purpose: Purpose,
) -> Result<Vec<Assessment>> {
    let mut done = Vec::with_capacity(subjects.len());
    let jobs = subjects.into_iter().map(|subject| {
        let (policy, end) = (subject.policy(policies).1, subject.life.end(purpose.last()));
        let newest = subject.checkpoint.as_deref().and_then(Checkpoint::decode);
        let start = newest.filter(|checkpoint| checkpoint.suits(&subject.life, policy, end));
        Job { subject, policy, end, start }
    });
    let (resumable, mut rest): (Vec<_>, Vec<_>) = jobs.partition(|job| job.start.is_some());
    rest.extend(run(conn, resumable, purpose, &mut done).await?);
    while !rest.is_empty() {
        let mut jobs = rest.split_off(rest.len().saturating_sub(REPLAYED_AT_ONCE));
        find_older_starts(conn, &mut jobs).await?;
        // Only a late sample in the last instant sends a bottle round again, this time from nothing.
        let overtaken = run(conn, jobs, purpose, &mut done).await?;
        run(conn, overtaken, purpose, &mut done).await?;
    }
    Ok(done)
}

async fn find_older_starts(conn: &mut Connection, jobs: &mut [Job<'_>]) -> Result<()> {
    let with_checkpoints = || jobs.iter().filter(|job| job.subject.checkpoint.is_some());
    let ids: Vec<_> = with_checkpoints().map(|job| job.subject.id).collect();
    if ids.is_empty() {
        return Ok(());
    }
    let series = with_checkpoints().flat_map(|job| job.subject.life.series());
    let heads: Vec<_> = series.map(|(series, _)| (series, None)).collect();
    let heads = series::load(conn, heads).await?;
    let saved: Vec<(BottleId, Vec<u8>)> = sqlx::query_as(
        "SELECT bottle_id, data FROM checkpoints WHERE bottle_id = ANY($1) ORDER BY horizon DESC",
    )
    .bind(ids)
    .fetch_all(conn)
    .await?;
    for Job { subject, policy, end, start } in jobs {
        let own = saved.iter().filter(|(id, _)| *id == subject.id);
        *start = own.filter_map(|(_, data)| Checkpoint::decode(data)).find(|checkpoint| {
            checkpoint.is_current(&subject.life, policy, &heads)
                && checkpoint.suits(&subject.life, policy, *end)
        });
    }
    Ok(())
}

/// Finishes the jobs whose checkpoints hold, and gives back the others without theirs.
async fn run<'a>(
    conn: &mut Connection,
    jobs: Vec<Job<'a>>,
    purpose: Purpose,
    done: &mut Vec<Assessment>,
) -> Result<Vec<Job<'a>>> {
    if jobs.is_empty() {
        return Ok(jobs);
    }
    let wanted: Vec<_> = jobs.iter().flat_map(Job::wanted).collect();
    let loaded = series::load(conn, wanted).await?;
    loaded.crunch(jobs.len(), || {
        let (mut stale, mut samples) = (Vec::new(), HashMap::new());
        for mut job in jobs {
            if job
                .start
                .take_if(|start| !start.is_current(&job.subject.life, job.policy, &loaded))
                .is_some()
            {
                stale.push(job);
                continue;
            }
            lives::unpack(&job.subject.life, &loaded, &mut samples)?;
            let assessment = job.finish(&loaded, &samples, purpose);
            // A zone's or lot's samples stay unpacked for the next bottle.
            for (series, feed) in assessment.subject.life.series() {
                if feed.place == Place::Stopper {
                    samples.remove(&series);
                }
            }
            done.push(assessment);
        }
        Ok(stale)
    })
}

impl Job<'_> {
    /// The part of the timeline that is still to be folded.
    fn remaining(&self) -> Period {
        let from = self.start.as_ref().map_or(Timestamp::MIN, |start| start.reached + Seconds(1));
        Period { from, ..Period::through(self.end) }
    }

    fn wanted(&self) -> impl Iterator<Item = (SensorId, Option<Period>)> {
        lives::wanted(&self.subject.life, self.policy, self.remaining())
    }

    fn finish(
        self,
        loaded: &LoadedSeries,
        samples: &HashMap<SensorId, Vec<Sample>>,
        purpose: Purpose,
    ) -> Assessment {
        let life = &self.subject.life;
        let policy = self.policy;
        let now = Timestamp::now();
        let timeline =
            Timeline::new(life, policy, self.remaining(), purpose.last(), |id| &samples[&id]);
        let as_of = match purpose {
            Purpose::AsOf(as_of) => as_of,
            // A sample may be a little ahead of our clock, and must count all the same.
            _ => timeline.span().map_or(now, |(_, newest)| newest.max(now)),
        };
        let is_for_cache = purpose == Purpose::Cache;
        let stops = if is_for_cache { self.stops(&timeline, loaded, now) } else { Vec::new() };
        let is_calm = is_for_cache && self.is_calm(&timeline, now);

        let resumed_at = self.start.as_ref().map(|start| start.horizon);
        let mut fold = self.start.map_or_else(|| Fold::new(policy), |start| start.fold);
        let mut checkpoints = Vec::new();
        for stop @ (reached, _) in stops {
            fold.advance(life, policy, &timeline, reached);
            checkpoints.push(Checkpoint::new(fold.clone(), stop, life, policy, loaded));
        }
        fold.finish(life, policy, &timeline);
        let is_calm = is_calm && fold.is_calm(policy);
        Assessment { subject: self.subject, as_of, fold, is_calm, resumed_at, checkpoints }
    }

    /// Where new checkpoints are worth making: once a month, and as lately as will last. Each is the
    /// moment that its fold reaches, and its horizon.
    fn stops(
        &self,
        timeline: &Timeline,
        loaded: &LoadedSeries,
        now: Timestamp,
    ) -> Vec<(Timestamp, Timestamp)> {
        let life = &self.subject.life;
        let context = life.context(self.policy);
        // A slow sensor's next sample would seem to reach back past a horizon later than its last.
        let current = life.series().filter(|(_, feed)| feed.period.to + context > now - SETTLING);
        let lasts = current.filter_map(|(series, _)| loaded.head(series).last_at);
        let silent_before = now - life.max_interval(self.policy);
        let newest =
            lasts.filter(|at| *at >= silent_before).fold(life.end(now - SETTLING), Timestamp::min);

        let Some((first, _)) = timeline.span() else { return Vec::new() };
        let months = std::iter::successors(Some(first.floor(MONTH)), |at| Some(*at + MONTH));
        let resumed_at = self.start.as_ref().map(|start| start.horizon);
        let mut stops = Vec::new();
        let mut folded = 0;
        for horizon in months.take_while(|at| *at < newest).chain([newest]) {
            let reached = Checkpoint::reach(horizon, life, self.policy, timeline);
            let count = timeline.count_through(reached);
            let is_monthly = horizon < newest;
            if Some(horizon) > resumed_at
                && count >= folded + if is_monthly { 1 } else { WORTHWHILE }
            {
                folded = count;
                stops.push((reached, horizon));
            }
        }
        stops
    }

    /// Whether nothing near the present is such that harmless samples or sightings change its weight.
    fn is_calm(&self, timeline: &Timeline, now: Timestamp) -> bool {
        let life = &self.subject.life;
        let lately = now - RECENT - life.context(self.policy);
        timeline.is_calm(Period::between(Some(lately), None))
            && life.awaits_sightings_until.is_none_or(|until| until < now - RECENT)
            && life.feeds.iter().all(|feed| feed.sensor.offsets.is_empty())
    }
}
