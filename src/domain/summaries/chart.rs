//! Draws a chart from the bins of zones' days and hours, and from samples only where there are none.

use super::excerpt::Excerpt;
use super::phase::{Phases, near_evidence};
use super::subject::Inputs;
use super::{Context, DAY, Error, PAGE, Result, SampleSource, Subject, ZoneHistory, if_loaded};
use crate::domain::exposure::{Bin, Chart, ChartBuilder};
use crate::domain::units::{Period, Periods};

impl Subject<'_> {
    /// The part `view` of the timeline, in at most `buckets` buckets.
    pub fn chart(&self, context: &mut Context<'_>, view: Period, buckets: u32) -> Result<Chart> {
        let Inputs { evidence, policy, digest, .. } = self.inputs;
        let totals = self.add_up(context, false)?.totals;
        let days = self.days(context);
        let near = near_evidence(evidence);
        let mut drawer = Drawer {
            subject: *self,
            near: Inputs::new(&near, policy, digest),
            phases: Phases::new(*self, context.zones),
            source: context.samples,
            chart: ChartBuilder::new(evidence, policy, &totals, context.now, view, buckets),
            view,
            is_loaded: true,
        };
        for page in days.split(PAGE).filter(|page| page.overlap(view).is_some()) {
            drawer.add_page(page)?;
        }
        drawer.add_samples(self.inputs, Period::between(Some(days.to), None))?;
        if drawer.is_loaded { Ok(drawer.chart.finish()) } else { Err(Error::NotLoaded) }
    }
}

struct Drawer<'a> {
    subject: Subject<'a>,
    /// The same, but only the near sensors.
    near: Inputs<'a>,
    phases: Phases<'a>,
    source: &'a mut dyn SampleSource,
    chart: ChartBuilder,
    view: Period,
    /// False once samples have been left out because they are not loaded.
    is_loaded: bool,
}

impl Drawer<'_> {
    fn add_page(&mut self, page: Period) -> Result<()> {
        let saved = self.subject.saved_in(page, self.source.heads()).map(|saved| &saved.section);
        let saved = saved.filter(|it| it.summary.bin.is_none_or(|bin| self.chart.takes(&bin)));
        saved.and_then(|section| section.summary.bin).inspect(|bin| self.chart.add(*bin));

        let has_near_sensor = self.near.feeds_in(page, self.source.heads()).next().is_some();
        let mut without_zones = Vec::new();
        let mut without_any = Vec::new();
        let mut add = |period: Period| {
            let is_added = self.add_zones(period, has_near_sensor);
            without_zones.extend((is_added && has_near_sensor).then_some(period));
            is_added
        };
        if saved.is_some() || !add(page) {
            let is_left = |day: &Period| saved.is_none_or(|it| !it.period.encloses(*day));
            without_any.extend(page.split(DAY).filter(is_left).filter(|day| !add(*day)));
        }
        for (inputs, days) in [(self.near, without_zones), (self.subject.inputs, without_any)] {
            for period in Periods::from_iter(days).iter() {
                self.add_samples(inputs, period)?;
            }
        }
        Ok(())
    }

    /// Adds the zones' samples of a day or a page from their histories, if that can be done for all
    /// of them.
    fn add_zones(&mut self, period: Period, has_near_sensor: bool) -> bool {
        let subject = self.subject;
        let Some(phase) = self.phases.enclosing(period) else { return false };
        let mut near = self.near.feeds_in(period, self.source.heads());
        if !phase.suspects.is_empty() && has_near_sensor && near.any(|feed| feed.travels_along) {
            return false;
        }
        let chart = &mut self.chart;
        let has_hours = chart.has_whole_hours() && self.view.encloses(period);
        // A spike's value is not in its bin's sum, where it would be if all were suspects.
        let is_usable = |zone: &ZoneHistory, is_suspect: bool| {
            zone.section(period, subject.inputs).is_some_and(|section| {
                Period::through(subject.as_of).encloses(section.reach.samples)
                    && (!is_suspect || section.is_harmless())
                    && (has_hours || zone.day_bins(period).iter().all(|bin| chart.takes(bin)))
            })
        };
        let witness = phase.witness.map(|zone| (zone, false));
        let zones = witness.into_iter().chain(phase.suspects.iter().map(|zone| (*zone, true)));
        if !zones.clone().all(|(zone, is_suspect)| is_usable(zone, is_suspect)) {
            return false;
        }
        for (zone, is_suspect) in zones {
            let as_counted = |bin: Bin| if is_suspect { bin.as_suspects() } else { bin };
            for day in zone.day_bins(period) {
                match chart.takes(day) {
                    true => chart.add(as_counted(*day)),
                    false => zone.hour_bins(day.first).for_each(|bin| chart.add(as_counted(bin))),
                }
            }
        }
        true
    }

    fn add_samples(&mut self, inputs: Inputs<'_>, period: Period) -> Result<()> {
        let Some(period) = period.overlap(self.view) else { return Ok(()) };
        match if_loaded(Excerpt::new(inputs, period, self.subject.as_of, self.source))? {
            Some(excerpt) => excerpt.timeline.bins(period).for_each(|bin| self.chart.add(bin)),
            None => self.is_loaded = false,
        }
        Ok(())
    }
}
