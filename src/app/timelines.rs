//! Loads timelines, to list their samples. A long one is read in parts.

use std::collections::hash_map::{Entry, HashMap};

use crate::domain::exposure::{Evidence, Policy, Timeline};
use crate::domain::units::{Period, Seconds, SensorId, Timestamp};
use crate::store::{Connection, Result, series};

/// A page of 10,000 samples of six thermometers takes about this long.
const FIRST_PART: Seconds = Seconds::days(7);
const LONGEST_PART: Seconds = Seconds::days(48);
/// A part that had fewer samples than this is followed by a longer one.
const FEW_SAMPLES: usize = 10_000;

/// The part of a timeline that lies in `within`. It ends when the bottle left the stock.
pub async fn load(
    conn: &mut Connection,
    evidence: &Evidence,
    policy: &Policy,
    within: Period,
) -> Result<Timeline> {
    let context = evidence.context(policy);
    let wanted = evidence.series().map(|(series, feed)| {
        let near = feed.period.overlap(within.widened(context));
        (series, near.map(|period| period.widened(context)))
    });
    series::load(conn, Vec::from_iter(wanted)).await?.process(1, |loaded| {
        let mut samples = HashMap::new();
        for (series, _) in evidence.series() {
            if let Entry::Vacant(entry) = samples.entry(series) {
                entry.insert(loaded.samples(series)?);
            }
        }
        Ok(Timeline::new(evidence, policy, within, Timestamp::MAX, |id| &samples[&id]))
    })
}

/// The parts of a timeline that are still to be read.
#[derive(Debug)]
pub struct TimelineParts {
    evidence: Evidence,
    policy: Policy,
    /// `None` once all are read.
    rest: Option<Period>,
    next_length: Seconds,
}

impl TimelineParts {
    pub async fn new(
        conn: &mut Connection,
        evidence: Evidence,
        policy: Policy,
        within: Period,
    ) -> Result<Self> {
        let heads = series::heads(conn, &Vec::from_iter(evidence.series().map(|it| it.0))).await?;
        let spans = evidence.feeds.iter().filter_map(|feed| {
            heads.span_of(&feed.sensor.series)?.overlap(feed.period)?.overlap(within)
        });
        let in_stock = Period::through(evidence.end(Timestamp::MAX));
        let rest = spans.reduce(Period::hull).and_then(|all| all.overlap(in_stock));
        Ok(Self { evidence, policy, rest, next_length: FIRST_PART })
    }

    pub fn sensor_names(&self) -> HashMap<SensorId, &str> {
        self.evidence.feeds.iter().map(|feed| (feed.sensor.id, &*feed.sensor.name)).collect()
    }

    /// The next part, oldest first. It may be empty, and all but the last end at midnight UTC.
    pub async fn next(&mut self, conn: &mut Connection) -> Result<Option<Timeline>> {
        let Some(rest) = self.rest else { return Ok(None) };
        let part = Period {
            to: rest.to.min((rest.from + self.next_length).floor(Seconds::days(1))),
            ..rest
        };
        let timeline = load(conn, &self.evidence, &self.policy, part).await?;
        self.rest = rest.overlap(Period::between(Some(part.to), None));
        if timeline.points.len() + timeline.suspects.len() < FEW_SAMPLES {
            self.next_length = (self.next_length + self.next_length).min(LONGEST_PART);
        }
        Ok(Some(timeline))
    }
}
