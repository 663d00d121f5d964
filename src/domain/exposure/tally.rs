//! The parts of the running totals: time beyond a limit, extreme temperatures, and samples set
//! aside.

use serde::{Deserialize, Serialize};

use super::{Doubt, FeedPlace, StaffChange};
use crate::domain::units::{Period, Sample, Seconds, Temperature};

/// The most places, and the most doubts, that one reason names.
const MAX_NAMED: usize = 5;

/// A period in which a suspect, or a sample that is held, was beyond one rule's limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Exceedance {
    pub period: Period,
    pub place: FeedPlace,
    /// `None` if the harm is certain, because the sample was a witness until its zone's rules
    /// changed.
    pub doubt: Option<Doubt>,
}

impl Exceedance {
    /// The parts of `exceedances`, which are in order and do not overlap, that lie in `period`.
    pub fn within(exceedances: &[Self], period: Period) -> impl Iterator<Item = Self> {
        let first = exceedances.partition_point(|exceedance| exceedance.period.to <= period.from);
        let clip = move |exceedance: &Self| {
            Some(Self { period: exceedance.period.overlap(period)?, ..*exceedance })
        };
        exceedances[first..].iter().map_while(clip)
    }
}

/// The time spent beyond one rule's limit, with when and where that was.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct RuleTally {
    pub seconds: Seconds,
    /// From the first such moment to the last.
    pub period: Option<Period>,
    pub places: Vec<FeedPlace>,
    /// Why each kind of suspect that added to this time was counted.
    pub doubts: Vec<Doubt>,
}

impl RuleTally {
    pub const NONE: &Self =
        &Self { seconds: Seconds::ZERO, period: None, places: Vec::new(), doubts: Vec::new() };

    pub fn of(period: Period, place: FeedPlace, doubt: Option<Doubt>) -> Self {
        let mut tally = Self::default();
        tally.add(period, place, doubt);
        tally
    }

    pub fn add(&mut self, period: Period, place: FeedPlace, doubt: Option<Doubt>) {
        self.seconds += period.length();
        self.period = Some(self.period.map_or(period, |so_far| so_far.hull(period)));
        push_distinct(&mut self.places, [place]);
        push_distinct(&mut self.doubts, doubt);
    }

    fn join(&mut self, later: &Self) {
        self.seconds += later.seconds;
        self.period = self.period.into_iter().chain(later.period).reduce(Period::hull);
        push_distinct(&mut self.places, later.places.iter().copied());
        push_distinct(&mut self.doubts, later.doubts.iter().copied());
    }
}

/// For each of a policy's rules, the time certainly beyond its limit and the time possibly beyond
/// it. The list ends with the last rule that has any.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tallies(Vec<[RuleTally; 2]>);

impl Tallies {
    /// Adds up the parts in `period` of each rule's `exceedances`.
    pub fn of(exceedances: &[Vec<Exceedance>], period: Period) -> Self {
        let mut tallies = Self::default();
        for (index, of_rule) in exceedances.iter().enumerate() {
            for Exceedance { period, place, doubt } in Exceedance::within(of_rule, period) {
                let [certain, possible] = tallies.of_rule_mut(index);
                possible.add(period, place, doubt);
                if doubt.is_none() {
                    certain.add(period, place, None);
                }
            }
        }
        tallies
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[RuleTally; 2]> {
        self.0.iter()
    }

    pub fn of_rule(&self, index: usize) -> [&RuleTally; 2] {
        self.0.get(index).map_or([RuleTally::NONE; 2], |pair| pair.each_ref())
    }

    pub fn of_rule_mut(&mut self, index: usize) -> &mut [RuleTally; 2] {
        if index >= self.0.len() {
            self.0.resize_with(index + 1, Default::default);
        }
        &mut self.0[index]
    }

    /// Adds later time to one rule's certain and possible time.
    pub fn add(&mut self, index: usize, later: [&RuleTally; 2]) {
        for (which, later) in later.into_iter().enumerate() {
            if later.period.is_some() {
                self.of_rule_mut(index)[which].join(later);
            }
        }
    }

    pub fn join(&mut self, later: &Self) {
        later.iter().enumerate().for_each(|(index, pair)| self.add(index, pair.each_ref()));
    }
}

/// Appends the `new` items that are not yet in the list, until it has [`MAX_NAMED`].
fn push_distinct<T: PartialEq>(named: &mut Vec<T>, new: impl IntoIterator<Item = T>) {
    for item in new {
        if named.len() < MAX_NAMED && !named.contains(&item) {
            named.push(item);
        }
    }
}

/// The lowest and the highest of some temperatures.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Extremes(Option<(Temperature, Temperature)>);

impl Extremes {
    pub fn include(&mut self, temperature: Temperature) {
        let (min, max) = self.0.unwrap_or((temperature, temperature));
        self.0 = Some((min.min(temperature), max.max(temperature)));
    }

    pub fn join(&mut self, other: Self) {
        if let Some((min, max)) = other.0 {
            self.include(min);
            self.include(max);
        }
    }

    pub fn get(self) -> Option<(Temperature, Temperature)> {
        self.0
    }
}

/// A summary of the samples that one change took out of a bottle's record.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct SetAsideSamples {
    pub extremes: Extremes,
    /// From the first of them to just after the last.
    pub period: Option<Period>,
}

impl SetAsideSamples {
    pub fn include(&mut self, Sample { at, temperature }: Sample) {
        self.extremes.include(temperature);
        let second = Period { from: at, to: at + Seconds(1) };
        self.period = Some(self.period.map_or(second, |so_far| so_far.hull(second)));
    }
}

/// The samples that each change took out. A bottle has few changes, so a list is enough.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct SetAside(Vec<(StaffChange, SetAsideSamples)>);

impl SetAside {
    pub fn get(&self, change: StaffChange) -> SetAsideSamples {
        self.0.iter().find(|(own, _)| *own == change).map(|(_, it)| *it).unwrap_or_default()
    }

    pub fn of_change(&mut self, change: StaffChange) -> &mut SetAsideSamples {
        let index = self.0.partition_point(|(own, _)| *own < change);
        if self.0.get(index).is_none_or(|(own, _)| *own != change) {
            self.0.reserve_exact(1);
            self.0.insert(index, (change, SetAsideSamples::default()));
        }
        &mut self.0[index].1
    }

    pub fn join(&mut self, other: &Self) {
        for (change, samples) in &other.0 {
            let own = self.of_change(*change);
            own.extremes.join(samples.extremes);
            own.period = own.period.into_iter().chain(samples.period).reduce(Period::hull);
        }
    }
}
