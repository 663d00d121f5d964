//! Adds up a bottle's gaps, the times in which no sensor watched it, less what staff vouched for.

use std::collections::BTreeMap;

use super::Evidence;
use crate::domain::units::{CorrectionId, Period, Seconds};

/// How many gaps the reasons list one by one.
const MAX_LISTED_GAPS: usize = 5;

/// A wait between samples that does not count as watched.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Gap {
    pub period: Period,
    /// How much of the gap nobody has vouched for.
    pub unvouched: Seconds,
    /// Whether the bottle was out of stock, as with a customer, for some of the gap.
    pub away: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Gaps {
    pub count: u64,
    pub longest: Seconds,
    pub unvouched: Seconds,
    /// The gaps with the most unvouched time, most first.
    pub worst: Vec<Gap>,
    /// How much gap each of staff's vouches covers.
    pub vouched: BTreeMap<CorrectionId, Seconds>,
}

impl Gaps {
    pub fn add(&mut self, evidence: &Evidence, period: Period, away: bool) -> Gap {
        let mut vouched: Vec<_> = (evidence.vouches.iter())
            .filter_map(|vouch| Some((vouch.period.overlap(period)?, vouch.id)))
            .collect();
        vouched.sort();
        let mut unvouched = period.length();
        let mut reached = period.from;
        for (part, id) in vouched {
            *self.vouched.entry(id).or_default() += part.length();
            // Where two vouches overlap, subtract the shared time only once.
            unvouched = unvouched - (part.to.max(reached) - part.from.max(reached));
            reached = reached.max(part.to);
        }
        let gap = Gap { period, unvouched, away };
        self.count += 1;
        self.longest = self.longest.max(period.length());
        self.unvouched += unvouched;
        self.worst.insert(self.worst.partition_point(|other| other.unvouched >= unvouched), gap);
        self.worst.truncate(MAX_LISTED_GAPS);
        gap
    }
}
