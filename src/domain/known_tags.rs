//! What an EPC stands for: which sensor, which bottle, and whether the chip that answered under it
//! is the right one or a clone.

use std::collections::HashMap;

use super::reports::{ChipReport, ChipSeen, TagRef};
use super::tag::{Epc, Identity, Tid};
use super::units::{BottleId, Period, SensorId, Timestamp};

/// A tag that has a row in the database.
#[derive(Debug, Clone)]
pub struct KnownTag {
    pub epc: Epc,
    pub sensor: SensorId,
    /// `None` for a tag that measures a zone or a lot.
    pub bottle: Option<BottleId>,
    /// The bottle that it was taken for, before it turned out to be something else.
    pub set_aside_bottle: Option<BottleId>,
    pub fitted_at: Option<Timestamp>,
    pub retired_at: Option<Timestamp>,
    /// The chip that the EPC is bound to: the first that was seen under it.
    pub tid: Option<Tid>,
}

#[derive(Debug, Default)]
pub struct KnownTags(foldhash::HashMap<Epc, KnownTag>);

/// Chips' reports, sorted by whether each chip is the one that its EPC is bound to.
#[derive(Debug, Default)]
pub struct SortedChips<'a> {
    /// The newest report for each EPC, with the newest conditions that were looked at.
    pub genuine: Vec<ChipReport>,
    pub clones: Vec<ChipSeen<'a>>,
}

impl KnownTags {
    /// Adds these tags, or replaces what was known of them.
    pub fn extend(&mut self, tags: Vec<KnownTag>) {
        self.0.extend(tags.into_iter().map(|tag| (tag.epc.clone(), tag)));
    }

    pub fn get(&self, epc: &Epc) -> Option<&KnownTag> {
        self.0.get(epc)
    }

    /// `None` for a clone, whose temperatures are not the bottle's.
    pub fn sensor(&self, tag: &TagRef) -> Option<SensorId> {
        self.genuine(tag).map(|tag| tag.sensor)
    }

    /// The bottle that had this stopper at that moment. `None` for a clone, which is somewhere else
    /// than the bottle.
    pub fn bottle(&self, tag: &TagRef, at: Timestamp) -> Option<BottleId> {
        let tag = self.genuine(tag)?;
        let is_fitted = Period::between(tag.fitted_at, tag.retired_at).contains(at);
        // Sightings of a bottle that is set aside are still kept, in case it is a bottle after all.
        tag.bottle.filter(|_| is_fitted).or(tag.set_aside_bottle)
    }

    /// Binds each EPC that has no chip yet to the first one that `chips` report under it.
    pub fn bind<'a>(&mut self, chips: &'a [ChipReport]) -> SortedChips<'a> {
        let mut genuine = HashMap::<_, ChipReport>::new();
        let mut clones = Vec::new();
        for chip in chips {
            let Identity { epc, tid, .. } = &chip.identity;
            let Some(known) = self.0.get_mut(epc) else { continue };
            if known.tid.get_or_insert_with(|| tid.clone()) != tid {
                clones.push(ChipSeen { epc, tid, at: chip.at });
                continue;
            }
            let conditions = chip.conditions.clone().or_else(|| genuine.remove(epc)?.conditions);
            genuine.insert(epc, ChipReport { conditions, ..chip.clone() });
        }
        SortedChips { genuine: genuine.into_values().collect(), clones }
    }

    /// Whether the chip's EPC is bound to another chip.
    pub fn is_clone(&self, chip: &ChipSeen<'_>) -> bool {
        let bound = self.0.get(chip.epc).and_then(|tag| tag.tid.as_ref());
        bound.is_some_and(|bound| bound != chip.tid)
    }

    fn genuine(&self, TagRef { epc, tid }: &TagRef) -> Option<&KnownTag> {
        self.0.get(epc).filter(|tag| tag.tid.is_none() || tid.is_none() || tag.tid == *tid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_chip_under_an_epc_is_genuine_and_another_counts_for_nothing() {
        let epc: Epc = "AA".parse().unwrap();
        let at = Timestamp::from_unix(100);
        let mut tags = KnownTags::default();
        tags.extend(vec![KnownTag {
            epc: epc.clone(),
            sensor: SensorId(1),
            bottle: Some(BottleId(2)),
            set_aside_bottle: None,
            fitted_at: Some(at),
            retired_at: None,
            tid: None,
        }]);
        let chips = ["E201", "E202"].map(|tid| {
            let tid = tid.parse().unwrap();
            let identity = Identity { epc: epc.clone(), tid, chip: None, is_logger: false };
            ChipReport { identity, at, conditions: None }
        });
        let sorted = tags.bind(&chips);
        assert_eq!(sorted.genuine, chips[..1]);
        assert!(matches!(&sorted.clones[..], [clone] if tags.is_clone(clone)));

        let tag = |tid: &str| TagRef { epc: epc.clone(), tid: tid.parse().ok() };
        let sensors = ["E201", "", "E202"].map(|tid| tags.sensor(&tag(tid)));
        assert_eq!(sensors, [Some(SensorId(1)), Some(SensorId(1)), None]);
        assert_eq!(tags.bottle(&tag("E201"), at), Some(BottleId(2)));
        assert_eq!(tags.bottle(&tag("E202"), at), None);
        assert_eq!(tags.bottle(&tag("E201"), Timestamp::from_unix(99)), None);
    }
}
