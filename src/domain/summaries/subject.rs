//! What is to be added up or charted, and what it is added up from.

use std::collections::HashMap;
use std::sync::Arc;

use super::excerpt::{Ending, Excerpt, USUAL_MARGIN};
use super::section::{PolicyDigest, SavedSection};
use super::{Checkpoint, DAY, Result, SampleSource, ZoneHistory};
use crate::domain::exposure::{Evidence, Feed, FeedPlace, Policy, SensorAssignment, Timeline};
use crate::domain::units::{Period, Seconds, SensorId, Timestamp, ZoneId};
use crate::domain::verdicts::series_head::SeriesHeads;

/// A checkpoint that is renewed daily ends at most this long ago.
const MAX_CHECKPOINT_AGE: Seconds = Seconds::days(3);

/// Evidence and the policy to add it up by, with what follows from the two.
#[derive(Debug, Clone, Copy)]
pub struct Inputs<'a> {
    pub evidence: &'a Evidence,
    pub policy: &'a Policy,
    pub digest: PolicyDigest,
    /// The longest of any of the sensors.
    pub max_interval: Seconds,
}

impl<'a> Inputs<'a> {
    pub fn new(evidence: &'a Evidence, policy: &'a Policy, digest: PolicyDigest) -> Self {
        Self { evidence, policy, digest, max_interval: evidence.max_interval(policy) }
    }

    /// The part of a feed in which its sensor can matter: from its first sample until its last no
    /// longer holds.
    pub fn active_part(&self, feed: &Feed, heads: &SeriesHeads) -> Option<Period> {
        let samples = heads.span_of(&feed.sensor.series)?;
        let context = self.policy.context(feed.sensor.max_interval(self.policy));
        feed.period.overlap(Period { to: samples.to + context, ..samples })
    }

    pub fn is_active_in(&self, feed: &Feed, period: Period, heads: &SeriesHeads) -> bool {
        feed.period.overlap(period).is_some()
            && self.active_part(feed, heads).is_some_and(|part| part.overlap(period).is_some())
    }

    /// The feeds that can matter in `period`.
    pub fn feeds_in(self, period: Period, heads: &SeriesHeads) -> impl Iterator<Item = &'a Feed> {
        self.evidence.feeds.iter().filter(move |feed| self.is_active_in(feed, period, heads))
    }

    /// Nothing before this moment can matter. `None` if no sensor has a sample.
    pub fn start(&self, heads: &SeriesHeads) -> Option<Timestamp> {
        let parts = self.evidence.feeds.iter().filter_map(|feed| self.active_part(feed, heads));
        parts.map(|part| part.from).min()
    }
}

/// The timeline of a bottle, a zone or a lot.
#[derive(Debug, Clone, Copy)]
pub struct Subject<'a> {
    pub(super) inputs: Inputs<'a>,
    checkpoint: &'a [SavedSection],
    /// No later sample is looked at.
    pub(super) as_of: Timestamp,
}

/// What every timeline of one load of samples is added up from.
pub struct Context<'a> {
    pub samples: &'a mut dyn SampleSource,
    /// Each must be current at the heads of `samples`. Days that they lack are replayed.
    pub zones: &'a HashMap<ZoneId, Vec<Arc<ZoneHistory>>>,
    pub now: Timestamp,
    /// The time since the horizon in a zone and under a policy, for a bottle that has no other sensor.
    pub(super) shared_endings: Vec<((ZoneId, PolicyDigest), Arc<Ending>)>,
}

impl<'a> Context<'a> {
    pub fn new(
        samples: &'a mut dyn SampleSource,
        zones: &'a HashMap<ZoneId, Vec<Arc<ZoneHistory>>>,
        now: Timestamp,
    ) -> Self {
        Self { samples, zones, now, shared_endings: Vec::new() }
    }
}

impl<'a> Subject<'a> {
    pub fn new(evidence: &'a Evidence, policy: &'a Policy) -> Self {
        let inputs = Inputs::new(evidence, policy, PolicyDigest::of(policy));
        Self { inputs, checkpoint: &[], as_of: Timestamp::MAX }
    }

    pub fn with_checkpoint(self, checkpoint: &'a Checkpoint) -> Self {
        Self { checkpoint: &checkpoint.0, ..self }
    }

    /// The timeline as it stood at `as_of`.
    pub fn as_of(self, as_of: Timestamp) -> Self {
        Self { as_of, ..self }
    }

    pub fn policy(&self) -> (&'a Policy, PolicyDigest) {
        (self.inputs.policy, self.inputs.digest)
    }

    /// The zones whose histories it can use, with their sensors. A zone may come more than once.
    pub fn zones(&self) -> impl Iterator<Item = (ZoneId, &'a Arc<[SensorAssignment]>)> + use<'a> {
        self.inputs.evidence.zones.iter().map(|it| (it.zone, &it.sensors))
    }

    /// Every series of its feeds, with the samples that the first attempt is likely to need: those
    /// since the zones' summaries or the checkpoint end.
    pub fn likely_needs(&self, now: Timestamp) -> impl Iterator<Item = (SensorId, Option<Period>)> {
        let saved_until = self.checkpoint.last().map(|saved| saved.section.period.to);
        let oldest = (now - MAX_CHECKPOINT_AGE).floor(DAY);
        let near_from = saved_until.filter(|at| *at > oldest).unwrap_or(oldest);
        self.inputs.evidence.series().map(move |(series, feed)| {
            let is_zone = matches!(feed.place, FeedPlace::Zone(_));
            let from = if is_zone { super::horizon(now) } else { near_from };
            let recent = Period::between(Some(from - USUAL_MARGIN), None);
            let is_needed = feed.period.to > recent.from && self.end() >= recent.from;
            (series, is_needed.then_some(recent))
        })
    }

    /// A timeline that is complete within `period`, and has a few samples around it.
    pub fn timeline(&self, context: &mut Context<'_>, period: Period) -> Result<Timeline> {
        Ok(Excerpt::new(self.inputs, period, self.as_of, context.samples)?.timeline)
    }

    /// The timeline's last second.
    pub(super) fn end(&self) -> Timestamp {
        self.inputs.evidence.end(self.as_of)
    }

    /// The days that are added up one by one. The last may end early, at the horizon. What comes after
    /// them is replayed.
    pub(super) fn days(&self, context: &Context<'_>) -> Period {
        let horizon = super::horizon(context.now);
        let to = if self.end() < horizon { self.end().floor(DAY) } else { horizon };
        let start = self.inputs.start(context.samples.heads());
        Period { from: start.map_or(to, |at| at.floor(DAY).min(to)), to }
    }

    /// The checkpoint's section in `page`, if it is still right.
    pub(super) fn saved_in(&self, page: Period, heads: &SeriesHeads) -> Option<&'a SavedSection> {
        let all = self.checkpoint;
        let saved = all[page.range_in(all, |saved| saved.section.period.from)].first()?;
        let is_usable = page.encloses(saved.section.period)
            && Period::through(self.as_of).encloses(saved.section.reach.whole());
        (is_usable && saved.is_current(self.inputs, heads)).then_some(saved)
    }

    pub(super) fn has_checkpoint(&self, sections: &[&SavedSection]) -> bool {
        let is_same = |(a, b): (&SavedSection, &&SavedSection)| std::ptr::eq(a, *b);
        self.checkpoint.len() == sections.len() && self.checkpoint.iter().zip(sections).all(is_same)
    }
}
