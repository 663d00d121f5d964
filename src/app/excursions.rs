//! Finds a zone's latest excursions. Its history tells which days have any, so only those are read.

use super::assessor::Assessor;
use crate::domain::exposure::{Evidence, TemperatureLimit};
use crate::domain::summaries::{self, Context, Subject};
use crate::domain::units::{Period, Periods, Seconds, Timestamp};
use crate::formats::plot::{ExcursionRules, PlotExcursion};
use crate::store::{Connection, Result};

/// A long run of warm days is read in parts of at most this length.
const MAX_PART_LENGTH: Seconds = Seconds::days(8);

/// What to look for.
#[derive(Debug, Clone, Copy)]
pub struct ExcursionSearch<'a> {
    pub limits: &'a [TemperatureLimit],
    /// Two excursions are joined if the dip between them lasts at most this long.
    pub max_dip: Seconds,
    pub within: Period,
    pub most: usize,
}

/// The latest excursions, newest first. `zone` is a zone's own evidence.
pub async fn latest(
    conn: &mut Connection,
    assessor: &Assessor,
    zone: &Evidence,
    search: ExcursionSearch<'_>,
) -> Result<Vec<PlotExcursion>> {
    let subject = Subject::new(zone, assessor.policies.default_policy());
    assessor.run_one(conn, subject, |subject, context| search.attempt(subject, context)).await
}

impl ExcursionSearch<'_> {
    fn attempt(
        self,
        subject: &Subject,
        context: &mut Context,
    ) -> summaries::Result<Vec<PlotExcursion>> {
        let Self { limits, max_dip, within, most } = self;
        let max_interval = subject.policy().0.max_interval.seconds();
        let rules = ExcursionRules { limits, max_interval, max_dip };
        let histories = context.zones.values().flatten();
        let days = Vec::from_iter(histories.flat_map(|history| history.all_day_bins()));
        let beyond = days.iter().filter(|it| rules.is_beyond(it.min) || rules.is_beyond(it.max));
        let recent = Period::between(Some(summaries::horizon(context.now)), None);
        let to_read = Periods::from_iter(
            beyond.map(|it| Period { from: it.first, to: it.last + Seconds(1) }).chain([recent]),
        );
        let end = within.to.min(context.now);
        let past = Period { to: within.to.min(context.now + Timestamp::CLOCK_TOLERANCE), ..within };
        let parts = Vec::from_iter(to_read.within(past).flat_map(|it| it.split(MAX_PART_LENGTH)));

        let mut found = Vec::new();
        let mut not_loaded = 0;
        for part in parts.into_iter().rev() {
            // One more than is wanted, since the oldest so far may have begun in an earlier part.
            if found.len() + not_loaded > most {
                break;
            }
            // The part's last excursion lasts until some later sample.
            let later = days.iter().find(|bin| bin.first >= part.to + max_interval);
            let to = later.map_or(past.to, |bin| past.to.min(bin.first + Seconds(1)));
            let read = Period { to, ..part };
            match subject.timeline(context, read) {
                Err(summaries::Error::NotLoaded) => not_loaded += 1,
                timeline => {
                    let timeline = timeline?;
                    let points =
                        timeline.listed(false).into_iter().filter(|(it, _)| read.contains(it.at));
                    let samples = Vec::from_iter(points.map(|(it, _)| (it.sensor, it.sample())));
                    found = rules.find(&samples, part.to, end, found);
                }
            }
        }
        if not_loaded > 0 {
            return Err(summaries::Error::NotLoaded);
        }
        Ok(found.into_iter().rev().take(most).collect())
    }
}

/// The whole of the latest excursion that had begun by `at`.
pub async fn begun_by(
    conn: &mut Connection,
    assessor: &Assessor,
    zone: &Evidence,
    search: ExcursionSearch<'_>,
    at: Timestamp,
) -> Result<Option<PlotExcursion>> {
    let Some(past) = search.within.overlap(Period::through(at)) else { return Ok(None) };
    let last = ExcursionSearch { within: past, most: 1, ..search };
    let Some(start) = latest(conn, assessor, zone, last).await?.pop() else { return Ok(None) };
    // That search stopped at `at`. Look ever further ahead, until the excursion has surely ended.
    let margin = search.max_dip + assessor.policies.default_policy().max_interval.seconds();
    let mut to = past.to;
    loop {
        to = search.within.to.min(to + (to - start.period.from) + margin);
        let within = Period { from: start.period.from, to };
        let all = ExcursionSearch { within, most: usize::MAX, ..search };
        let first = latest(conn, assessor, zone, all).await?.pop();
        if to == search.within.to || first.is_none_or(|it| it.period.to + margin < to) {
            return Ok(first);
        }
    }
}
