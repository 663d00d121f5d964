//! Filters chips' reports about themselves, so that only new and changed ones are stored.

use std::hash::{BuildHasher, RandomState};

use foldhash::HashMap;

use crate::domain::reports::ChipReport;
use crate::domain::units::{Seconds, Timestamp};

/// A chip that has not changed is reported again after this long, in case the database no longer
/// knows it, as after a restore.
const REPEAT_INTERVAL: Seconds = Seconds::minutes(15);

/// Remembers reports as keyed hashes, which take a seventh of the memory. If two hashes ever
/// collide, a report is late by one [`REPEAT_INTERVAL`].
#[derive(Debug, Default)]
pub(super) struct ChipFilter {
    hasher: RandomState,
    /// For the hash of each chip's identity: the hash of its conditions, and when they were
    /// reported.
    reported: HashMap<u64, (u64, Timestamp)>,
}

impl ChipFilter {
    /// If this returns true, the caller must store the report: it is remembered as reported.
    pub fn should_report(&mut self, ChipReport { identity, at, conditions }: &ChipReport) -> bool {
        let chip = self.hasher.hash_one(identity);
        let state = self.hasher.hash_one(conditions);
        let known = self.reported.get(&chip);
        let should_report = known.is_none_or(|(known, _)| conditions.is_some() && *known != state);
        if should_report {
            self.reported.insert(chip, (state, *at));
        }
        should_report
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        self.reported.retain(|_, (_, at)| now - *at < REPEAT_INTERVAL);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::tag::{Condition, Identity};

    #[test]
    fn reports_a_new_chip_changed_conditions_and_a_periodic_repeat() {
        let report = |tid: &str, conditions| {
            let epc = "AA".parse().unwrap();
            let tid = tid.parse().unwrap();
            let identity = Identity { epc, tid, chip: None, is_logger: true };
            ChipReport { identity, at: Timestamp::MIN, conditions }
        };
        let mut chips = ChipFilter::default();
        for (tid, conditions, should_report) in [
            ("E201", None, true),
            ("E201", Some(vec![]), true),
            ("E201", Some(vec![]), false),
            ("E201", None, false),
            ("E201", Some(vec![Condition::LogFull]), true),
            ("E202", None, true),
        ] {
            assert_eq!(
                chips.should_report(&report(tid, conditions.clone())),
                should_report,
                "{conditions:?}"
            );
        }
        chips.forget_old(Timestamp::MIN + REPEAT_INTERVAL - Seconds(1));
        assert!(!chips.should_report(&report("E202", None)));
        chips.forget_old(Timestamp::MIN + REPEAT_INTERVAL);
        assert!(chips.should_report(&report("E202", None)));
    }
}
