//! An excerpt: one period of a timeline, built from as few samples around it as give the same result
//! as all of them would.

use super::section::{Basis, Reach, Section};
use super::subject::Inputs;
use super::{DAY, Error, Result, SampleSource, if_loaded};
use crate::domain::exposure::{
    CorrectedSensor, Doubt, Extremes, Feed, FeedRole, LastExceedances, SensorSeries, Summary,
    Surroundings, Timeline, Walk,
};
use crate::domain::units::{Period, Seconds, SensorId, Timestamp};
use crate::domain::verdicts::series_head::SeriesHeads;

/// So much around a period is read first. It is enough for a sensor that reports at least hourly.
pub const USUAL_MARGIN: Seconds = Seconds::hours(5);

pub struct Excerpt<'a> {
    inputs: Inputs<'a>,
    period: Period,
    /// Each sensor's feeds and samples.
    sensors: Vec<(Vec<&'a Feed>, SensorSeries)>,
    /// It is complete only within `period`.
    pub timeline: Timeline,
}

/// The sums of a period that runs to the end of a timeline.
pub struct Ending {
    pub summary: Summary,
    pub last_exceedances: LastExceedances,
    pub last_anomaly: Option<Timestamp>,
}

/// What one period needs of one sensor.
struct Needed {
    period: Period,
    /// Whether readings mark the start and the end. If not, that side is as long as the policy's
    /// context.
    is_short: [bool; 2],
}

impl<'a> Excerpt<'a> {
    /// Looks at no sample after `as_of`.
    pub fn new(
        inputs: Inputs<'a>,
        period: Period,
        as_of: Timestamp,
        source: &mut dyn SampleSource,
    ) -> Result<Self> {
        let in_stock = Period::through(inputs.evidence.end(as_of));
        let period = Period { to: period.to.min(in_stock.to).max(period.from), ..period };
        let around = period.widened(inputs.max_interval);
        let heads = source.heads();
        let all = inputs.evidence.feeds_by_sensor(|feed| inputs.is_active_in(feed, around, heads));
        let mut excerpt =
            Self { inputs, period, sensors: Vec::new(), timeline: Timeline::default() };
        let mut is_loaded = true;
        for feeds in all {
            match if_loaded(excerpt.read(&feeds, as_of, source))? {
                Some(series) => excerpt.sensors.push((feeds, series)),
                None => is_loaded = false,
            }
        }
        if !is_loaded {
            return Err(Error::NotLoaded);
        }
        let within = Period { to: around.to.min(in_stock.to), ..around };
        excerpt.timeline = Timeline::of_sensors(&excerpt.sensors, inputs.policy, within);
        Ok(excerpt)
    }

    /// A section for each day of its period.
    pub fn days(&self, heads: &SeriesHeads) -> Vec<Section> {
        let mut walk = Walk::new(self.inputs.evidence, self.inputs.policy, &self.timeline);
        self.period.split(DAY).map(|day| self.section(day, walk.summarise(day), heads)).collect()
    }

    /// Its period must run to the end of the timeline.
    pub fn ending(&self) -> Ending {
        let walk = Walk::new(self.inputs.evidence, self.inputs.policy, &self.timeline);
        let (summary, last_exceedances) = walk.finish(self.period.from);
        let anomalies = self.sensors.iter().map(|(_, it)| it.last_anomaly_in(Period::ALWAYS));
        Ending { summary, last_exceedances, last_anomaly: anomalies.max().flatten() }
    }

    /// Reads what the period needs of the sensor that has these `feeds`.
    fn read(
        &self,
        feeds: &[&Feed],
        as_of: Timestamp,
        source: &mut dyn SampleSource,
    ) -> Result<SensorSeries> {
        let sensor = &feeds[0].sensor;
        let core = core(feeds.iter().copied(), self.period).unwrap_or(self.period);
        let stored = source.heads().span_of(&sensor.series);
        let existing = |window: Period| window.overlap(stored?)?.overlap(Period::through(as_of));
        let window = core.widened(USUAL_MARGIN);
        let mut series = self.read_window(sensor, window, as_of, source)?;
        let needed = self.needed(feeds, &series, core);
        let mut loaded = window;
        if existing(needed.period).is_some_and(|it| !window.encloses(it)) {
            loaded = needed.period;
            series = self.read_window(sensor, loaded, as_of, source)?;
        }
        // An excursion may have begun before a silence of any length, and is then not brief.
        let first_stored = stored.map_or(Timestamp::MAX, |span| span.from);
        let mut has_start = needed.is_short[0] || !series.starts_with_anomaly();
        let first = series.first_reading();
        while !has_start && first_stored < loaded.from {
            loaded.from = loaded.from - (core.from - loaded.from);
            series = self.read_window(sensor, loaded, as_of, source)?;
            has_start = series.first_reading() < first;
        }
        series.keep(needed.period);
        Ok(series)
    }

    fn read_window(
        &self,
        sensor: &CorrectedSensor,
        window: Period,
        as_of: Timestamp,
        source: &mut dyn SampleSource,
    ) -> Result<SensorSeries> {
        let window = window.overlap(Period::through(as_of));
        // Every export is asked for, even if one before it is not loaded.
        let read = |id: &SensorId| window.map_or(Ok(Vec::new()), |it| source.samples_in(*id, it));
        let exports = Vec::from_iter(sensor.series.iter().map(read));
        let exports = exports.into_iter().collect::<Result<_>>()?;
        Ok(SensorSeries::new(sensor, self.inputs.policy, exports))
    }

    fn needed(&self, feeds: &[&Feed], series: &SensorSeries, core: Period) -> Needed {
        let policy = self.inputs.policy;
        let mut longest = core.widened(policy.context(feeds[0].sensor.max_interval(policy)));
        // How long a logger overrides zones after a sample depends on whether that is its last.
        if let Some(to) = feeds.iter().filter(|it| it.travels_along).map(|it| it.period.to).max()
            && self.has_overridable_feed(core)
        {
            let evidence = self.inputs.evidence;
            let last_read = evidence.end(Timestamp::MAX) + evidence.context(policy);
            longest.to = longest.to.max(to.min(last_read + Seconds(1)));
        }
        let [first, last] = series.needed_for(core, policy);
        let period = Period {
            from: first.unwrap_or(longest.from),
            to: last.map_or(longest.to, |at| at + Seconds(1)),
        };
        Needed { period, is_short: [first.is_some(), last.is_some()] }
    }

    fn has_overridable_feed(&self, period: Period) -> bool {
        self.inputs.evidence.feeds.iter().any(|feed| {
            matches!(feed.role, FeedRole::Suspect(doubt) if Doubt::is_overridden_by_logger(doubt))
                && feed.period.overlap(period).is_some()
        })
    }

    /// Works out what the summary of `period` depends on.
    fn section(
        &self,
        period: Period,
        (summary, surroundings): (Summary, Surroundings),
        heads: &SeriesHeads,
    ) -> Section {
        let inputs = self.inputs;
        let around = period.widened(inputs.max_interval);
        let Surroundings { since, until, mut longest_wait } = surroundings;
        // Before a timeline's first sample, no policy finds a wait to be covered.
        let is_first = || {
            let earlier = inputs.feeds_in(Period::between(None, Some(period.from)), heads);
            !summary.has_no_witness() && !{ earlier }.any(|feed| feed.role == FeedRole::Witness)
        };
        let since = since.or_else(|| is_first().then_some(Timestamp::MIN));
        let feeds = Period { from: since.unwrap_or(around.from), to: until.unwrap_or(around.to) };

        let mut is_uneventful = since.is_some() && until.is_some() && !summary.has_gap();
        let mut samples = period;
        let mut last_anomaly = None;
        let mut temperatures = Extremes::default();
        for (own, series) in &self.sensors {
            let active = own.iter().copied().filter(|it| inputs.is_active_in(it, around, heads));
            let Some(core) = core(active, period) else { continue };
            let Needed { period: needed, is_short } = self.needed(own, series, core);
            let begins_here =
                || heads.span_of(&own[0].sensor.series).is_some_and(|it| it.from >= core.from);
            let anomaly = series.last_anomaly_in(needed);
            last_anomaly = last_anomaly.max(anomaly);
            samples = samples.hull(needed);
            if anomaly.is_some() && !is_short[0] {
                samples.from = Timestamp::MIN;
            }
            is_uneventful &= (is_short[0] || begins_here()) && is_short[1];
            if is_uneventful {
                let (range, wait) = series.range_and_longest_wait(needed);
                temperatures.join(range);
                longest_wait = longest_wait.max(wait);
            }
        }
        let uneventful = Basis::Uneventful { temperatures, longest_wait };
        let is_uneventful = is_uneventful && last_anomaly.is_none() && uneventful.suits(inputs);
        let basis = if is_uneventful { uneventful } else { Basis::Policy(inputs.digest) };
        Section { period, summary, reach: Reach { feeds, samples }, basis, last_anomaly }
    }
}

/// The time in which one sensor's `feeds` bear on `period`. For a feed that lies outside it, that is
/// only the feed's nearer end, since its sample there may begin or end a wait in `period`.
fn core<'a>(feeds: impl Iterator<Item = &'a Feed>, period: Period) -> Option<Period> {
    let clamp = |feed: &Feed| {
        let [from, to] =
            [period.from, period.to].map(|at| at.max(feed.period.from).min(feed.period.to));
        Period { from, to }
    };
    feeds.map(clamp).reduce(Period::hull)
}
