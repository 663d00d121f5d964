//! Brings bottles' folds up to date, each from the newest checkpoint that still holds.

use std::collections::hash_map::{Entry, HashMap};

use super::checkpoint::Checkpoint;
use crate::exposure::{
    Feed, Fold, Judgement, Place, Point, Policies, Policy, Verdict, Wording, merge,
};
use crate::store::changes::RECENT;
use crate::store::lives::Subject;
use crate::store::series::{self, Loaded};
use crate::store::{Connection, Result};
use crate::units::{BottleId, Period, Sample, Seconds, SensorId, Timestamp};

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

/// A bottle whose timeline has been added up.
#[derive(Debug)]
pub struct Assessment {
    pub subject: Subject,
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
    subject: Subject,
    policy: &'a Policy,
    /// No later sample counts.
    end: Timestamp,
    start: Option<Checkpoint>,
}

pub(super) async fn assess(
    conn: &mut Connection,
    subjects: Vec<Subject>,
    policies: &Policies,
    purpose: Purpose,
) -> Result<Vec<Assessment>> {
    let last = if let Purpose::AsOf(as_of) = purpose { as_of } else { Timestamp::MAX };
    let mut done = Vec::with_capacity(subjects.len());
    let jobs = subjects.into_iter().map(|subject| {
        let (policy, end) = (subject.policy(policies).1, subject.life.end(last));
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
    let feeds = with_checkpoints().flat_map(|job| &job.subject.life.feeds);
    let heads: Vec<_> = feeds.map(|feed| (feed.series, None)).collect();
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
            checkpoint.is_current(&subject.life, &heads)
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
            if job.start.take_if(|start| !start.is_current(&job.subject.life, &loaded)).is_some() {
                stale.push(job);
                continue;
            }
            for feed in &job.subject.life.feeds {
                if let Entry::Vacant(entry) = samples.entry(feed.series) {
                    entry.insert(loaded.samples(feed.series)?);
                }
            }
            let assessment = job.finish(&loaded, &samples, purpose);
            // A zone's or lot's samples stay unpacked for the next bottle.
            for feed in assessment.subject.life.feeds.iter().filter(|f| f.place == Place::Stopper) {
                samples.remove(&feed.series);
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
        self.subject.life.feeds.iter().map(|feed| {
            let to = if feed.may_grow { Timestamp::MAX } else { feed.period.to };
            (feed.series, Period { to, ..feed.period }.overlap(self.remaining()))
        })
    }

    fn finish(
        self,
        loaded: &Loaded,
        samples: &HashMap<SensorId, Vec<Sample>>,
        purpose: Purpose,
    ) -> Assessment {
        let (life, policy, now) = (&self.subject.life, self.policy, Timestamp::now());
        let points = merge(life, self.remaining(), |id| &samples[&id]);
        let as_of = match purpose {
            Purpose::AsOf(as_of) => as_of,
            // A sample may be a little ahead of our clock, and must count all the same.
            _ => points.last().map_or(now, |newest| newest.at.max(now)),
        };
        let is_for_cache = purpose == Purpose::Cache;
        let horizons = if is_for_cache { self.horizons(&points, loaded, now) } else { Vec::new() };
        let is_calm = is_for_cache && self.is_calm(&points, samples, now);

        let resumed_at = self.start.as_ref().map(|start| start.horizon);
        let mut fold = self.start.map_or_else(|| Fold::new(policy), |start| start.fold);
        let (mut rest, mut checkpoints) = (&points[..], Vec::new());
        for horizon in horizons {
            rest = fold.advance(life, policy, rest, horizon - Checkpoint::lookahead(policy));
            checkpoints.push(Checkpoint::new(fold.clone(), horizon, life, policy, loaded));
        }
        fold.advance(life, policy, rest, Timestamp::MAX);
        let is_calm = is_calm && fold.is_calm(policy);
        Assessment { subject: self.subject, as_of, fold, is_calm, resumed_at, checkpoints }
    }

    /// Where new checkpoints are worth making: once a month, and as lately as will last.
    fn horizons(&self, points: &[Point], loaded: &Loaded, now: Timestamp) -> Vec<Timestamp> {
        let (life, lookahead) = (&self.subject.life, Checkpoint::lookahead(self.policy));
        // A slow sensor's next sample would seem to reach back past a horizon later than its last.
        let current = life.feeds.iter().filter(|feed| feed.may_grow || feed.period.to > now);
        let lasts = current.filter_map(|feed| loaded.head(feed.series).last_at);
        let newest =
            lasts.filter(|at| *at > now - lookahead).fold(life.end(now - SETTLING), Timestamp::min);

        let Some(first) = points.first() else { return Vec::new() };
        let months = std::iter::successors(Some(first.at.floor(MONTH)), |at| Some(*at + MONTH));
        let mut candidates: Vec<_> = months.take_while(|at| *at < newest).chain([newest]).collect();
        let mut folded = 0;
        candidates.retain(|horizon| {
            let reached = points.partition_point(|point| point.at + lookahead <= *horizon);
            let is_monthly = *horizon < newest;
            let is_worthwhile = reached >= folded + if is_monthly { 1 } else { WORTHWHILE };
            if is_worthwhile {
                folded = reached;
            }
            is_worthwhile
        });
        candidates
    }

    /// Whether nothing harmful is near enough to the present for new samples to change its weight.
    fn is_calm(
        &self,
        points: &[Point],
        samples: &HashMap<SensorId, Vec<Sample>>,
        now: Timestamp,
    ) -> bool {
        let lately = now - RECENT - Checkpoint::lookahead(self.policy);
        let recent = points.iter().rev().take_while(|point| point.at >= lately);
        // The next sighting will bring in what the zone has measured since the last.
        let awaiting = |feed: &Feed| {
            let (samples, from) = (&samples[&feed.series], feed.period.to);
            samples.iter().rev().take_while(move |sample| sample.at >= from)
        };
        let feeds = &self.subject.life.feeds;
        let awaiting = feeds.iter().filter(|feed| feed.may_grow).flat_map(awaiting);
        let mut temperatures = recent.map(|p| p.temperature).chain(awaiting.map(|s| s.temperature));
        temperatures.all(|temperature| self.policy.is_harmless(temperature))
            && feeds.iter().all(|feed| feed.offsets.is_empty())
    }
}
