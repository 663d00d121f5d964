//! The parts of the running totals: time beyond a limit, extreme temperatures, and samples set
//! aside.

use serde::{Deserialize, Serialize};

use super::{Doubt, FeedPlace};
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
    /// The parts of `spells`, which are in order and do not overlap, that lie in `period`.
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
    pub fn add(&mut self, period: Period, place: FeedPlace, doubt: Option<Doubt>) {
        self.seconds += period.length();
        self.period = Some(self.period.map_or(period, |so_far| so_far.hull(period)));
        push_distinct(&mut self.places, [place]);
        push_distinct(&mut self.doubts, doubt);
    }

    pub fn join(&mut self, later: Self) {
        self.seconds += later.seconds;
        self.period = self.period.into_iter().chain(later.period).reduce(Period::hull);
        push_distinct(&mut self.places, later.places);
        push_distinct(&mut self.doubts, later.doubts);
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
pub(super) struct Extremes(Option<(Temperature, Temperature)>);

impl Extremes {
    pub fn include(&mut self, temperature: Temperature) {
        let (min, max) = self.0.unwrap_or((temperature, temperature));
        self.0 = Some((min.min(temperature), max.max(temperature)));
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
