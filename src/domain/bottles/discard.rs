//! When a bottle may be taken out of the records, because it was never a real bottle.
//!
//! A reader makes a bottle of every new tag, and an imported list of every EPC in it. Some turn out
//! to be a zone's sensor, a loose stopper, or a line in the wrong file. Discarding a real bottle
//! would lose its history, so each case asks for proof that nothing real is known of it.

use super::BottleStatus;
use crate::domain::exposure::Verdict;
use crate::domain::units::{BottleId, Seconds, Timestamp, WineId};

/// A tag that was first heard or sampled longer ago than this is taken to be on a real bottle.
const MAX_LOOSE_STOPPER_AGE: Seconds = Seconds::days(7);

/// Everything in the records that points at one bottle, or at its tag.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    pub id: BottleId,
    pub status: BottleStatus,
    pub wine: Option<WineId>,
    pub first_seen: Option<Timestamp>,
    pub is_in_lot: bool,
    /// It left the stock and came back.
    pub has_absences: bool,
    /// It has had another stopper, or a logger's file was imported for it.
    pub has_other_sensors: bool,
    /// Staff have amended its past, or vouched for it.
    pub has_staff_changes: bool,
    /// Its tag has a TID, samples or corrections, or is named as a sensor of a zone or a lot.
    pub is_tag_used: bool,
}

/// What the samples say of a bottle.
#[derive(Debug, Clone, Copy)]
pub struct SampleHistory {
    pub verdict: Verdict,
    pub first_sample: Option<Timestamp>,
}

impl Footprint {
    /// Whether it may be set aside now that its tag is named as a sensor of a zone or a lot. If not,
    /// the tag measures that place and stays the bottle's stopper too.
    pub fn may_become_sensor(&self) -> bool {
        !self.was_handled_as_bottle() && self.wine.is_none() && self.is_in_stock()
    }

    /// Whether it may be set aside as a loose stopper that is being fitted to a bottle of `wine`.
    ///
    /// A loose stopper has no wine, or that wine by its GTIN. Unless staff have taken it out of stock,
    /// it must also be new and unharmed. Otherwise, scanning the wrong bottle would replace that
    /// bottle's history with another's.
    pub fn is_loose_stopper(
        &self,
        wine: Option<WineId>,
        samples: SampleHistory,
        now: Timestamp,
    ) -> bool {
        let is_recent = |at: Option<_>| at.is_none_or(|at| now - at < MAX_LOOSE_STOPPER_AGE);
        let is_new_and_unharmed = is_recent(self.first_seen)
            && is_recent(samples.first_sample)
            && samples.verdict < Verdict::Watch;
        let may_be_loose = match self.status {
            BottleStatus::Removed => true,
            BottleStatus::Sold => false,
            BottleStatus::Present | BottleStatus::Missing => is_new_and_unharmed,
        };
        !self.was_handled_as_bottle() && (self.wine.is_none() || self.wine == wine) && may_be_loose
    }

    /// Whether it may be deleted now that the import which made it, with `imported_wine`, is undone.
    /// This is the only case that cannot be reversed, so nothing else at all may be known of it.
    pub fn may_be_deleted_with_import(&self, imported_wine: Option<WineId>) -> bool {
        !self.was_handled_as_bottle()
            && self.wine == imported_wine
            && self.is_in_stock()
            && self.first_seen.is_none()
            && !self.has_staff_changes
            && !self.is_tag_used
    }

    /// Whether people have done something with it that they only do with real bottles.
    fn was_handled_as_bottle(&self) -> bool {
        self.is_in_lot || self.has_absences || self.has_other_sensors
    }

    fn is_in_stock(&self) -> bool {
        matches!(self.status, BottleStatus::Present | BottleStatus::Missing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
    const WINE: Option<WineId> = Some(WineId(1));
    const NO_SAMPLES: SampleHistory =
        SampleHistory { verdict: Verdict::Unknown, first_sample: None };
    const BLANK: Footprint = Footprint {
        id: BottleId(1),
        status: BottleStatus::Present,
        wine: None,
        first_seen: None,
        is_in_lot: false,
        has_absences: false,
        has_other_sensors: false,
        has_staff_changes: false,
        is_tag_used: false,
    };

    #[test]
    fn each_sign_of_a_real_bottle_rules_out_the_discards_that_would_lose_it() {
        let seen = |days| Some(NOW - Seconds::days(days));
        // Whether it may become a sensor, is a loose stopper for `WINE`, and may be deleted.
        for (footprint, expected) in [
            (BLANK, [true, true, true]),
            (Footprint { is_in_lot: true, ..BLANK }, [false, false, false]),
            (Footprint { has_absences: true, ..BLANK }, [false, false, false]),
            (Footprint { has_other_sensors: true, ..BLANK }, [false, false, false]),
            (Footprint { status: BottleStatus::Sold, ..BLANK }, [false, false, false]),
            (Footprint { status: BottleStatus::Removed, ..BLANK }, [false, true, false]),
            (Footprint { wine: WINE, ..BLANK }, [false, true, false]),
            (Footprint { wine: Some(WineId(2)), ..BLANK }, [false, false, false]),
            (Footprint { first_seen: seen(6), ..BLANK }, [true, true, false]),
            (Footprint { first_seen: seen(7), ..BLANK }, [true, false, false]),
            (Footprint { has_staff_changes: true, ..BLANK }, [true, true, false]),
            (Footprint { is_tag_used: true, ..BLANK }, [true, true, false]),
        ] {
            let found = [
                footprint.may_become_sensor(),
                footprint.is_loose_stopper(WINE, NO_SAMPLES, NOW),
                footprint.may_be_deleted_with_import(None),
            ];
            assert_eq!(found, expected, "{footprint:?}");
        }
    }

    #[test]
    fn harm_or_an_old_sample_rules_out_a_loose_stopper_until_staff_remove_it() {
        let harmed = SampleHistory { verdict: Verdict::Watch, ..NO_SAMPLES };
        let old = SampleHistory { first_sample: Some(NOW - Seconds::days(7)), ..NO_SAMPLES };
        let removed = Footprint { status: BottleStatus::Removed, ..BLANK };
        for samples in [harmed, old] {
            assert!(!BLANK.is_loose_stopper(WINE, samples, NOW));
            assert!(removed.is_loose_stopper(WINE, samples, NOW));
        }
    }

    #[test]
    fn the_wine_that_an_import_gave_does_not_keep_its_bottle() {
        assert!(Footprint { wine: WINE, ..BLANK }.may_be_deleted_with_import(WINE));
        assert!(!BLANK.may_be_deleted_with_import(WINE));
    }
}
