//! Thins what chips say about themselves to what is news.

use std::hash::{BuildHasher, RandomState};

use foldhash::HashMap;

use crate::domain::reports::ChipReport;
use crate::domain::units::{Seconds, Timestamp};

/// A chip that has not changed is reported again after this long, in case the database no longer
/// knows it, as after a restore.
const REMINDER: Seconds = Seconds::minutes(15);

/// Keyed digests take a seventh of the room of the reports. Should two ever be equal by chance, a
/// report is late by one [`REMINDER`].
#[derive(Debug, Default)]
pub(super) struct Chips {
    digests: RandomState,
    /// By the digest of each identity: that of its conditions, and when they were reported.
    reported: HashMap<u64, (u64, Timestamp)>,
}

impl Chips {
    /// Takes it that news is then reported.
    pub fn is_news(&mut self, ChipReport { identity, at, conditions }: &ChipReport) -> bool {
        let (chip, state) = (self.digests.hash_one(identity), self.digests.hash_one(conditions));
        let known = self.reported.get(&chip);
        let is_news = known.is_none_or(|(known, _)| conditions.is_some() && *known != state);
        if is_news {
            self.reported.insert(chip, (state, *at));
        }
        is_news
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        self.reported.retain(|_, (_, at)| now - *at < REMINDER);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::tag::{Condition, Identity};

    #[test]
    fn news_is_another_chip_other_conditions_or_a_reminder() {
        let report = |tid: &str, conditions| {
            let (epc, tid) = ("AA".parse().unwrap(), tid.parse().unwrap());
            let identity = Identity { epc, tid, chip: None, is_logger: true };
            ChipReport { identity, at: Timestamp::MIN, conditions }
        };
        let mut chips = Chips::default();
        for (tid, conditions, is_news) in [
            ("E201", None, true),
            ("E201", Some(vec![]), true),
            ("E201", Some(vec![]), false),
            ("E201", None, false),
            ("E201", Some(vec![Condition::LogFull]), true),
            ("E202", None, true),
        ] {
            assert_eq!(chips.is_news(&report(tid, conditions.clone())), is_news, "{conditions:?}");
        }
        chips.forget_old(Timestamp::MIN + REMINDER - Seconds(1));
        assert!(!chips.is_news(&report("E202", None)));
        chips.forget_old(Timestamp::MIN + REMINDER);
        assert!(chips.is_news(&report("E202", None)));
    }
}
