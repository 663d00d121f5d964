//! Draws a chart from the bins of zones' days and hours, and from samples only where there are none.

use super::sources::{Sources, near_evidence};
use super::subject::Inputs;
use super::{Context, DAY, PAGE, Result, Subject, ZoneHistory};
use crate::domain::exposure::{Bin, Chart, ChartBuilder, ExposureTotals};
use crate::domain::units::{Period, Periods};

impl Subject<'_> {
    /// The part `view` of the timeline, in at most `buckets` buckets.
    pub fn chart(&self, context: &mut Context<'_>, view: Period, buckets: u32) -> Result<Chart> {
        let totals = self.add_up(context, false)?.totals;
        self.chart_with(&totals, context, view, buckets)
    }

    /// The same, for a timeline whose `totals` are known.
    pub fn chart_with(
        &self,
        totals: &ExposureTotals,
        context: &mut Context<'_>,
        view: Period,
        buckets: u32,
    ) -> Result<Chart> {
        let Inputs { evidence, policy, .. } = self.inputs;
        let days = self.days(context);
        let near = near_evidence(evidence);
        let chart = ChartBuilder::new(evidence, policy, totals, context.now, view, buckets);
        let mut drawer = Drawer { sources: Sources::new(*self, &near, context), chart, view };
        for page in days.split(PAGE).filter(|page| page.overlap(view).is_some()) {
            drawer.add_page(page)?;
        }
        drawer.add_samples(self.inputs, Period::between(Some(days.to), None))?;
        drawer.sources.check_loaded()?;
        Ok(drawer.chart.finish())
    }
}

struct Drawer<'a, 's> {
    sources: Sources<'a, 's>,
    chart: ChartBuilder,
    view: Period,
}

impl<'a> Drawer<'a, '_> {
    fn add_page(&mut self, page: Period) -> Result<()> {
        let Sources { subject, near, .. } = self.sources;
        let heads = self.sources.samples.heads();
        let saved = subject.saved_in(page, heads).map(|saved| &saved.section);
        let saved = saved.filter(|it| it.summary.bin.is_none_or(|bin| self.chart.takes(&bin)));
        saved.and_then(|section| section.summary.bin).inspect(|bin| self.chart.add(*bin));

        let has_near_sensor = near.feeds_in(page, heads).next().is_some();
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
        for (inputs, days) in [(near, without_zones), (subject.inputs, without_any)] {
            for period in Periods::from_iter(days).iter() {
                self.add_samples(inputs, period)?;
            }
        }
        Ok(())
    }

    /// Adds the zones' samples of a day or a page from their histories, if that can be done for all
    /// of them.
    fn add_zones(&mut self, period: Period, has_near_sensor: bool) -> bool {
        let Sources { subject, near, .. } = self.sources;
        let Some(phase) = self.sources.phases.enclosing(period) else { return false };
        let mut near = near.feeds_in(period, self.sources.samples.heads());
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

    fn add_samples(&mut self, inputs: Inputs<'a>, period: Period) -> Result<()> {
        if let Some(period) = period.overlap(self.view)
            && let Some(excerpt) = self.sources.excerpt(inputs, period)?
        {
            excerpt.timeline.bins(period).for_each(|bin| self.chart.add(bin));
        }
        Ok(())
    }
}
