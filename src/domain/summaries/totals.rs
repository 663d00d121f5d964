//! Adds up a timeline page by page, and chooses which sections the checkpoint keeps.

use std::borrow::Cow;
use std::sync::Arc;

use super::excerpt::{Ending, Excerpt};
use super::phase::Phase;
use super::section::{SavedSection, Section};
use super::sources::{Sources, near_evidence};
use super::subject::Inputs;
use super::{Checkpoint, Context, DAY, MIN_AGE, PAGE, Result, Subject, ZoneHistory};
use crate::domain::exposure::{ExposureTotals, Summary, Timeline};
use crate::domain::units::{Period, Timestamp, ZoneId};

#[derive(Debug)]
pub struct AddedUp {
    pub totals: ExposureTotals,
    /// The latest sample that bears on the timeline and is beyond a limit, or may be a spike.
    pub last_anomaly: Option<Timestamp>,
    /// A new checkpoint, if one was asked for and it differs from the subject's.
    pub checkpoint: Option<Checkpoint>,
}

/// A section of a timeline, and where it came from.
enum Part<'a> {
    /// From zones' histories alone.
    Shared(Cow<'a, Section>),
    Saved(&'a SavedSection),
    /// It took samples to work out.
    Replayed(Section),
}

impl Part<'_> {
    fn section(&self) -> &Section {
        match self {
            Self::Shared(section) => section,
            Self::Saved(saved) => &saved.section,
            Self::Replayed(section) => section,
        }
    }
}

impl Subject<'_> {
    pub fn add_up(&self, context: &mut Context<'_>, renews_checkpoint: bool) -> Result<AddedUp> {
        let Inputs { evidence, policy, .. } = self.inputs;
        let now = context.now;
        let days = self.days(context);
        let near = near_evidence(evidence);
        let mut sources = Sources::new(*self, &near, context);
        let mut total = Summary::blank();
        let mut last_anomaly = None;
        let mut kept = Vec::new();
        let mut parts = Vec::new();
        for page in days.split(PAGE) {
            parts.clear();
            sources.find_page(page, &mut parts)?;
            if !sources.is_loaded {
                continue;
            }
            for section in parts.iter().map(Part::section) {
                total.append(&section.summary, evidence, policy)?;
                last_anomaly = last_anomaly.max(section.last_anomaly);
            }
            if renews_checkpoint {
                kept.extend(sources.section_to_keep(&parts, now)?);
            }
        }
        let rest = Period::between(Some(days.to), None);
        let sole_witness = sources.sole_witness(rest);
        let all_loaded = sources.check_loaded();
        let ending = self.ending(rest, sole_witness, context)?;
        all_loaded?;
        total.append(&ending.summary, evidence, policy)?;

        let is_same = self.has_checkpoint(&Vec::from_iter(kept.iter().map(Cow::as_ref)));
        let sections = kept.into_iter().map(Cow::into_owned);
        Ok(AddedUp {
            totals: ExposureTotals::new(total, ending.last_exceedances.clone(), evidence, policy),
            last_anomaly: last_anomaly.max(ending.last_anomaly),
            checkpoint: (renews_checkpoint && !is_same).then(|| Checkpoint(sections.collect())),
        })
    }

    /// The sums of the `rest` of the timeline. They are the same for every bottle that has one zone as
    /// its `sole_witness`, and are then worked out only once.
    fn ending(
        &self,
        rest: Period,
        sole_witness: Option<ZoneId>,
        context: &mut Context<'_>,
    ) -> Result<Arc<Ending>> {
        let key = sole_witness.map(|zone| (zone, self.inputs.digest));
        if let Some((_, shared)) = context.shared_endings.iter().find(|it| Some(it.0) == key) {
            return Ok(shared.clone());
        }
        let ending =
            Arc::new(Excerpt::new(self.inputs, rest, self.as_of, context.samples)?.ending());
        context.shared_endings.extend(key.map(|key| (key, ending.clone())));
        Ok(ending)
    }
}

impl<'a> Sources<'a, '_> {
    fn find_page(&mut self, page: Period, parts: &mut Vec<Part<'a>>) -> Result<()> {
        if let Some(saved) = self.subject.saved_in(page, self.samples.heads()) {
            let Period { from, to } = saved.section.period;
            self.find_days(Period { to: from, ..page }, parts)?;
            parts.push(Part::Saved(saved));
            return self.find_days(Period { from: to, ..page }, parts);
        }
        let shared = if self.has_near_sensor(page) { None } else { self.shared(page) };
        match shared {
            Some(section) => parts.push(Part::Shared(section)),
            None => self.find_days(page, parts)?,
        }
        Ok(())
    }

    fn find_days(&mut self, period: Period, parts: &mut Vec<Part<'a>>) -> Result<()> {
        let mut near = None;
        if period.from < period.to && self.has_near_sensor(period) {
            near = self.excerpt(self.near, period)?;
            if near.is_none() {
                return Ok(());
            }
        }
        let near_days = near.as_ref().map(|near| near.days(self.samples.heads()));
        let mut near_days = near_days.into_iter().flatten();
        // The days since the last that could be combined.
        let mut unfound = Period { to: period.from, ..period };
        for day in period.split(DAY) {
            let own = near.as_ref().zip(near_days.next()).filter(|_| self.has_near_sensor(day));
            let part = match own {
                Some((near, own)) => self.combined(own, &near.timeline).map(Part::Replayed),
                None => self.shared(day).map(Part::Shared),
            };
            unfound.to = day.to;
            if let Some(part) = part {
                self.replay(Period { to: day.from, ..unfound }, parts)?;
                parts.push(part);
                unfound.from = day.to;
            }
        }
        self.replay(unfound, parts)
    }

    fn replay(&mut self, period: Period, parts: &mut Vec<Part<'a>>) -> Result<()> {
        if period.from < period.to
            && let Some(excerpt) = self.excerpt(self.subject.inputs, period)?
        {
            parts.extend(excerpt.days(self.samples.heads()).into_iter().map(Part::Replayed));
        }
        Ok(())
    }

    /// The zone that is all that counts in and around `period`, if there is one.
    fn sole_witness(&mut self, period: Period) -> Option<ZoneId> {
        let around = period.widened(self.subject.inputs.max_interval);
        let is_alone = self.phases.enclosing(around)?.suspects.is_empty();
        let mut zones = self.subject.inputs.evidence.zones.iter();
        let zone = zones.find(|it| it.period.encloses(around))?.zone;
        (is_alone && !self.has_near_sensor(period)).then_some(zone)
    }

    fn has_near_sensor(&self, period: Period) -> bool {
        let around = period.widened(self.subject.inputs.max_interval);
        self.near.feeds_in(around, self.samples.heads()).next().is_some()
    }

    /// The section of a day or a page from the zones' histories, if no near sensor counts in it.
    fn shared(&mut self, period: Period) -> Option<Cow<'a, Section>> {
        let subject = self.subject;
        let phase = self.phases.enclosing(period)?;
        let section = match phase.witness {
            Some(zone) => zone_section(zone, period, subject, phase)?,
            None => Cow::Owned(Section::blank(period, subject.inputs)),
        };
        with_suspects(section, subject, phase)
    }

    /// The near sensors' section of a day combined with the zones', if neither can change how the
    /// other counts.
    fn combined(&mut self, near: Section, timeline: &Timeline) -> Option<Section> {
        let subject = self.subject;
        let heads = self.samples.heads();
        let phase = self.phases.enclosing(near.period)?;
        let mut feeds = self.near.feeds_in(near.reach.whole(), heads);
        if !phase.suspects.is_empty() && feeds.any(|feed| feed.travels_along) {
            return None;
        }
        let Some(zone) = phase.witness else {
            return with_suspects(Cow::Owned(near), subject, phase).map(Cow::into_owned);
        };
        let zone = zone_section(zone, near.period, subject, phase)?;
        let is_zone_further = near.summary.is_unbroken
            && (zone.is_harmless() || near.is_harmless() && zone.summary.is_unbroken);
        let is_near_silent = near.is_harmless()
            && near.summary.has_no_witness()
            && !timeline.has_witness_in(zone.reach.feeds);
        let (mut section, other) = if is_zone_further {
            (near, zone)
        } else if is_near_silent {
            (zone.into_owned(), Cow::Owned(near))
        } else {
            return None;
        };
        section.summary.add_further_sensors(&other.summary);
        let mut section = with_suspects(Cow::Owned(section), subject, phase)?.into_owned();
        section.depend_on(&other);
        Some(section)
    }

    /// One section from the first to the last of a page's `parts` that took samples to work out, and
    /// is likely to last.
    fn section_to_keep(
        &self,
        parts: &[Part<'a>],
        now: Timestamp,
    ) -> Result<Option<Cow<'a, SavedSection>>> {
        let will_last = |part: &Part| match part {
            Part::Shared(_) => false,
            Part::Saved(_) => true,
            Part::Replayed(Section { period, reach, .. }) => {
                period.length() == DAY && reach.whole().to <= now - MIN_AGE
            }
        };
        let first = parts.iter().position(will_last);
        let Some((first, last)) = first.zip(parts.iter().rposition(will_last)) else {
            return Ok(None);
        };
        if let [Part::Saved(saved)] = parts[first..=last] {
            return Ok(Some(Cow::Borrowed(saved)));
        }
        let inputs = self.subject.inputs;
        let joined = Section::join(parts[first..=last].iter().map(Part::section), inputs)?;
        Ok(joined.map(|it| Cow::Owned(SavedSection::new(it, inputs, self.samples.heads()))))
    }
}

/// The zone's section for `period`, if the bottle was there for all that it depends on.
fn zone_section<'a>(
    zone: &'a ZoneHistory,
    period: Period,
    subject: Subject<'_>,
    phase: &Phase<'_>,
) -> Option<Cow<'a, Section>> {
    let section = zone.section(period, subject.inputs)?;
    let is_usable = phase.period.encloses(section.reach.feeds)
        && period.widened(subject.inputs.max_interval).encloses(section.reach.feeds)
        && Period::through(subject.as_of).encloses(section.reach.samples);
    is_usable.then_some(section)
}

/// Adds the phase's suspect zones to the section of its witnesses. `None` if any shows harm, or if
/// the section depends on a time outside the phase.
fn with_suspects<'a>(
    mut section: Cow<'a, Section>,
    subject: Subject<'_>,
    phase: &Phase<'a>,
) -> Option<Cow<'a, Section>> {
    if !phase.period.encloses(section.reach.feeds) {
        return None;
    }
    for zone in &phase.suspects {
        let suspects = zone_section(zone, section.period, subject, phase);
        let suspects = suspects.filter(|it| it.is_harmless())?;
        section.to_mut().summary.add_as_suspects(&suspects.summary);
        section.to_mut().depend_on(&suspects);
    }
    Some(section)
}
