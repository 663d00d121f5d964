//! Adds a timeline up, one wait between samples at a time.
//!
//! A [`Fold`] can be saved and resumed. Its state at some moment depends on the samples up to
//! `max_interval` later, because those decide which samples are still witnesses.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Life, Place, Point, Policy};
use crate::units::{CorrectionId, Period, Seconds, Temperature, Timestamp};

/// The customary activation energy for mean kinetic temperature, over the gas constant, in kelvin.
pub(super) const MKT_ENERGY: f64 = 10_000.0;
/// The same for browning, 62 kJ/mol, which follows from Purdue Extension FS-58-W.
const AGEING_ENERGY: f64 = 62_000.0 / 8.3144;
pub(super) const ZERO_CELSIUS: f64 = 273.15;
/// How many gaps, and how many places for each rule, are remembered for the reasons.
const REMEMBERED: usize = 5;

/// A sample that still speaks for the bottle.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Witness {
    point: Point,
    /// Whether its own sensor speaks again within `max_interval`.
    lasts: bool,
}

/// Time spent beyond one rule's limit.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tally {
    pub seconds: Seconds,
    /// From the first such moment to the last.
    pub period: Option<Period>,
    pub places: Vec<Place>,
}

/// A wait in which nobody watched.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Gap {
    pub period: Period,
    /// The part of it that nobody has vouched for.
    pub unvouched: Seconds,
    /// Whether the bottle was with a customer.
    pub away: bool,
}

/// The time between two instants of a timeline, or between one and an end of it.
#[derive(Debug, Clone, Copy)]
enum Wait {
    Covered(Period),
    /// Before the first sample or after the last, and too short to be a gap.
    Edge(Period),
    Gap {
        period: Period,
        away: bool,
    },
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Gaps {
    pub count: u64,
    pub longest: Seconds,
    pub unvouched: Seconds,
    /// Those with the most unvouched time, most first.
    pub worst: Vec<Gap>,
    /// How much gap each of staff's vouches covers.
    pub vouched: BTreeMap<CorrectionId, Seconds>,
}

/// The sums over a timeline so far.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fold {
    witnesses: Vec<Witness>,
    /// The times of the first and the latest sample.
    pub(super) span: Option<(Timestamp, Timestamp)>,
    pub(super) samples: u64,
    pub(super) extremes: Option<(Temperature, Temperature)>,
    pub(super) covered: Seconds,
    /// Integrals over covered seconds: of °C, of the MKT term, and of the rate of ageing.
    pub(super) celsius: f64,
    pub(super) kinetic: f64,
    pub(super) ageing: f64,
    /// For each rule: certainly beyond, and possibly beyond.
    pub(super) tallies: Vec<[Tally; 2]>,
    pub(super) gaps: Gaps,
}

impl Fold {
    pub fn new(policy: &Policy) -> Self {
        Self { tallies: vec![Default::default(); policy.rules.len()], ..Self::default() }
    }

    /// Takes in the points up to and including `until`, and returns the rest. `points` must go on
    /// from where the fold stands to `max_interval` past `until`, or to the timeline's end.
    pub fn advance<'a>(
        &mut self,
        life: &Life,
        policy: &Policy,
        points: &'a [Point],
        until: Timestamp,
    ) -> &'a [Point] {
        self.walk(life, policy, points, until, |fold, wait, next| {
            fold.count(life, policy, wait, next);
        })
    }

    /// Every gap in a whole timeline. It spares the sums over covered time, which cost the most.
    pub(super) fn find_gaps(
        life: &Life,
        policy: &Policy,
        points: &[Point],
        end: Timestamp,
        mut note: impl FnMut(Gap),
    ) {
        let mut look = |fold: &mut Self, wait| {
            if let Wait::Gap { period, away } = wait {
                note(fold.gaps.add(life, period, away));
            }
        };
        let mut fold = Self::default();
        fold.walk(life, policy, points, end, |fold, wait, _| look(fold, wait));
        if let Some(wait) = fold.wait(life, policy, end, &[]) {
            look(&mut fold, wait);
        }
    }

    /// Moves the witnesses along, and shows `visit` each wait with the samples that end it.
    fn walk<'a>(
        &mut self,
        life: &Life,
        policy: &Policy,
        mut points: &'a [Point],
        until: Timestamp,
        mut visit: impl FnMut(&mut Self, Wait, &[Point]),
    ) -> &'a [Point] {
        while let Some(at) = points.first().map(|point| point.at).filter(|at| *at <= until) {
            let (instant, later) =
                points.split_at(points.iter().take_while(|p| p.at == at).count());
            if let Some(wait) = self.wait(life, policy, at, instant) {
                visit(self, wait, instant);
            }
            self.observe(instant, later, at + policy.max_interval.seconds());
            points = later;
        }
        points
    }

    /// Adds the wait from the last sample to `end`. The result cannot be advanced any further.
    pub(super) fn close(&mut self, life: &Life, policy: &Policy, end: Timestamp) {
        if let Some(wait) = self.wait(life, policy, end, &[]) {
            self.count(life, policy, wait, &[]);
        }
    }

    /// Whether no sample that still speaks for the bottle counts toward a rule.
    pub fn is_calm(&self, policy: &Policy) -> bool {
        self.witnesses.iter().all(|witness| policy.is_harmless(witness.point.temperature))
    }

    pub fn first_sample(&self) -> Option<Timestamp> {
        self.span.map(|(first, _)| first)
    }

    pub fn is_empty(&self) -> bool {
        self.samples == 0
    }

    /// The wait that ends at `to` with the samples `next`, unless it has no length.
    fn wait(&self, life: &Life, policy: &Policy, to: Timestamp, next: &[Point]) -> Option<Wait> {
        let from = self.span.map(|(_, latest)| latest).or(life.first_seen)?;
        let period = Period { from, to };
        if to <= from {
            return None;
        }
        let logs = |w: &Witness| w.lasts && w.point.is_logger && w.point.place == Place::Stopper;
        let away = life.absences.iter().any(|absence| absence.overlap(period).is_some())
            && (next.is_empty() || !self.witnesses.iter().any(logs));
        Some(if away || period.length() > policy.max_interval.seconds() {
            Wait::Gap { period, away }
        } else if self.is_empty() || next.is_empty() {
            Wait::Edge(period)
        } else {
            Wait::Covered(period)
        })
    }

    fn count(&mut self, life: &Life, policy: &Policy, wait: Wait, next: &[Point]) {
        match wait {
            Wait::Covered(period) => self.cover(policy, period),
            Wait::Edge(period) => self.suspect(policy, period, next),
            Wait::Gap { period, away } => {
                self.suspect(policy, period, next);
                self.gaps.add(life, period, away);
            }
        }
    }

    /// Time that is not covered may have been as bad as the samples at either end of it.
    fn suspect(&mut self, policy: &Policy, period: Period, next: &[Point]) {
        let before = self.witnesses.iter().map(|w| &w.point).filter(|p| p.at == period.from);
        for (rule, [_, possible]) in policy.rules.iter().zip(&mut self.tallies) {
            let beyond = |p: &&Point| rule.limit.is_passed_by(&(p.temperature..=p.temperature));
            possible.add(period, before.clone().chain(next).filter(beyond));
        }
    }

    fn cover(&mut self, policy: &Policy, period: Period) {
        let all = self.witnesses.iter().map(|witness| &witness.point);
        let nearest = all.clone().map(|point| point.place.source()).min();
        let closest = all.clone().filter(|point| Some(point.place.source()) == nearest);
        let (Some(all_range), Some(closest_range)) = (range(all.clone()), range(closest.clone()))
        else {
            return;
        };
        for (rule, [certain, possible]) in policy.rules.iter().zip(&mut self.tallies) {
            if rule.limit.is_passed_by(&all_range) {
                let beyond = |p: &&Point| rule.limit.is_passed_by(&(p.temperature..=p.temperature));
                certain.add(period, closest.clone().filter(beyond));
                possible.add(period, all.clone().filter(beyond));
            }
        }
        let (seconds, celsius) = (period.length().0 as f64, closest_range.end().celsius());
        let kelvin = celsius + ZERO_CELSIUS;
        let cellar = Temperature::CELLAR.celsius() + ZERO_CELSIUS;
        self.covered += period.length();
        self.celsius += seconds * celsius;
        self.kinetic += seconds * (-MKT_ENERGY / kelvin).exp();
        self.ageing += seconds * (AGEING_ENERGY * (1.0 / cellar - 1.0 / kelvin)).exp();
    }

    /// Makes the samples of one instant witnesses, in place of those that end there.
    fn observe(&mut self, instant: &[Point], later: &[Point], reach: Timestamp) {
        let speaks_now = |sensor| instant.iter().any(|point| point.sensor == sensor);
        self.witnesses.retain(|witness| witness.lasts && !speaks_now(witness.point.sensor));
        for &point in instant {
            let mut within_reach = later.iter().take_while(|next| next.at <= reach);
            let lasts = within_reach.any(|next| next.sensor == point.sensor);
            self.witnesses.push(Witness { point, lasts });
            let (min, max) = self.extremes.unwrap_or((point.temperature, point.temperature));
            self.extremes = Some((min.min(point.temperature), max.max(point.temperature)));
            self.span = Some((self.span.map_or(point.at, |(first, _)| first), point.at));
            self.samples += 1;
        }
    }
}

fn range<'a>(
    points: impl Iterator<Item = &'a Point> + Clone,
) -> Option<RangeInclusive<Temperature>> {
    let temperatures = points.map(|point| point.temperature);
    Some(temperatures.clone().min()?..=temperatures.max()?)
}

impl Tally {
    /// Counts `period` once if any sample is `beyond`.
    fn add<'a>(&mut self, period: Period, beyond: impl Iterator<Item = &'a Point>) {
        let Some(place) = beyond.map(|point| point.place).min() else { return };
        self.seconds += period.length();
        self.period = Some(self.period.map_or(period, |so_far| so_far.hull(period)));
        if self.places.len() < REMEMBERED && !self.places.contains(&place) {
            self.places.push(place);
        }
    }
}

impl Gaps {
    fn add(&mut self, life: &Life, period: Period, away: bool) -> Gap {
        let mut vouched: Vec<_> = (life.vouches.iter())
            .filter_map(|vouch| Some((vouch.period.overlap(period)?, vouch.id)))
            .collect();
        vouched.sort();
        let (mut unvouched, mut reached) = (period.length(), period.from);
        for (part, id) in vouched {
            *self.vouched.entry(id).or_default() += part.length();
            // Two vouches for the same hours excuse them once.
            unvouched = unvouched - (part.to.max(reached) - part.from.max(reached));
            reached = reached.max(part.to);
        }
        let gap = Gap { period, unvouched, away };
        self.count += 1;
        self.longest = self.longest.max(period.length());
        self.unvouched += unvouched;
        self.worst.insert(self.worst.partition_point(|other| other.unvouched >= unvouched), gap);
        self.worst.truncate(REMEMBERED);
        gap
    }
}
