//! What one run of an ROSpec has brought in so far.
//!
//! Every run has an ID of its own. That, and not a timestamp, tells a late or held record from a
//! fresh one, so the reader's clock is never used.

use std::collections::BTreeMap;
use std::mem::take;

use crate::domain::tag::Epc;
use crate::rfid::protocol::llrp::{OpResult, RoSpecChange, RoSpecEvent, TagReportData};
use crate::rfid::reader::sink::{Antenna, Rssi};
use crate::rfid::reader::{Inventory, Sighting};

/// The pairs of tag and antenna kept from one inventory. A real reader gives about 1,000 records a second.
const MOST_SIGHTINGS: usize = 100_000;

#[derive(Default)]
pub struct Harvest {
    /// The ROSpec whose records are wanted.
    run: Option<u32>,
    /// Whether the reader has ever told of a run's start or end. Some never do.
    pub is_announced: bool,
    has_ended: bool,
    /// The strongest signal of each tag at each antenna. Most records are repeats.
    heard: foldhash::HashMap<(Epc, Antenna), Option<Rssi>>,
    reads: u64,
    pub is_incomplete: bool,
    /// The accesses that are expected, by the ID of their first operation.
    pub replies: BTreeMap<u16, Option<Reply>>,
    /// The last value of each field, which a reader may leave out for as long as it stays the same.
    ro_spec: Option<u32>,
    pub antenna: Option<u16>,
    rssi: Option<i8>,
}

/// What an AccessSpec did, and to which tag.
pub struct Reply {
    pub epc: Epc,
    pub results: Vec<OpResult>,
}

impl Harvest {
    /// Starts on an inventory, or on accesses if any `first_operations` are given.
    pub fn begin(&mut self, run: u32, first_operations: impl IntoIterator<Item = u16>) {
        self.run = Some(run);
        self.has_ended = false;
        self.take_inventory();
        self.replies = first_operations.into_iter().map(|id| (id, None)).collect();
    }

    pub fn take_inventory(&mut self) -> Inventory {
        let sighting = |((epc, antenna), rssi)| Sighting { epc, antenna, rssi };
        Inventory {
            tags: take(&mut self.heard).into_iter().map(sighting).collect(),
            reads: take(&mut self.reads),
            incomplete: take(&mut self.is_incomplete),
        }
    }

    pub fn finish(&mut self) {
        self.run = None;
    }

    /// Whether nothing more is to be had from the run.
    pub fn is_done(&self) -> bool {
        self.has_ended || !self.replies.is_empty() && self.replies.values().all(Option::is_some)
    }

    pub fn follow(&mut self, event: &RoSpecEvent) {
        if self.run == Some(event.id) {
            self.is_announced = true;
            self.has_ended = event.change != RoSpecChange::STARTED;
            self.is_incomplete |= event.change == RoSpecChange::PREEMPTED;
        }
    }

    pub fn take(&mut self, record: TagReportData) {
        self.ro_spec = record.ro_spec.or(self.ro_spec);
        self.antenna = record.antenna.or(self.antenna);
        self.rssi = record.peak_rssi.or(self.rssi);
        // No ROSpec has the ID 0, so a reader that gives it does not say.
        let is_ours = |run| self.ro_spec.is_none_or(|id| id == run || id == 0);
        if !self.run.is_some_and(is_ours) {
            return;
        }
        // A tag with an empty EPC has no name to be filed under.
        let Some(epc) = Epc::new(record.epc.bytes()) else { return };
        if self.replies.is_empty() {
            self.sight(epc);
        } else if let Some(first) = record.results.first()
            && let Some(reply @ None) = self.replies.get_mut(&first.id())
        {
            *reply = Some(Reply { epc, results: record.results });
        }
    }

    fn sight(&mut self, epc: Epc) {
        match self.antenna {
            Some(port @ 1..) if self.heard.len() < MOST_SIGHTINGS => {
                let rssi = self.rssi.map(|dbm| Rssi(dbm.into()));
                let strongest = self.heard.entry((epc, Antenna(port))).or_default();
                if rssi > *strongest {
                    *strongest = rssi;
                }
                self.reads += 1;
            }
            _ => self.is_incomplete = true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rfid::protocol::llrp::Bits;

    fn record(ro_spec: Option<u32>, antenna: Option<u16>) -> TagReportData {
        TagReportData { epc: Bits::whole(&[1, 2]), ro_spec, antenna, ..Default::default() }
    }

    fn begun(run: u32) -> Harvest {
        let mut harvest = Harvest::default();
        harvest.begin(run, []);
        harvest
    }

    #[test]
    fn a_record_of_another_run_is_dropped_but_its_fields_carry_over() {
        let mut harvest = begun(8);
        for record in [record(Some(7), Some(3)), record(None, None), record(Some(8), None)] {
            harvest.take(record);
        }
        let Inventory { tags, reads, incomplete } = harvest.take_inventory();
        assert_eq!((tags[0].antenna, reads, incomplete), (Antenna(3), 1, false));
    }

    #[test]
    fn repeats_are_counted_and_the_strongest_is_kept() {
        let mut harvest = begun(8);
        for peak_rssi in [None, Some(-60), Some(-50), Some(-70)] {
            harvest.take(TagReportData { peak_rssi, ..record(None, Some(1)) });
        }
        let Inventory { tags, reads, .. } = harvest.take_inventory();
        assert_eq!((tags.len(), tags[0].rssi, reads), (1, Some(Rssi(-50.0)), 4));
    }

    #[test]
    fn a_tag_on_no_known_antenna_is_not_given_one() {
        let mut harvest = begun(8);
        harvest.take(record(None, None));
        assert_eq!(
            harvest.take_inventory(),
            Inventory { incomplete: true, ..Inventory::default() }
        );
    }

    #[test]
    fn a_flood_of_records_is_cut_short_and_marked() {
        let mut harvest = begun(8);
        for tag in 0..=MOST_SIGHTINGS {
            assert!(!harvest.is_incomplete);
            let bytes = tag.to_be_bytes();
            harvest.take(TagReportData { epc: Bits::whole(&bytes), ..record(None, Some(1)) });
        }
        assert!(harvest.is_incomplete && harvest.heard.len() == MOST_SIGHTINGS);
    }

    #[test]
    fn only_our_own_run_ends_the_wait_and_being_preempted_spoils_it() {
        let mut harvest = begun(8);
        harvest.follow(&RoSpecEvent { change: RoSpecChange::ENDED, id: 7, preempted_by: 0 });
        assert!(!harvest.is_done());
        harvest.follow(&RoSpecEvent { change: RoSpecChange::PREEMPTED, id: 8, preempted_by: 9 });
        assert!(harvest.is_done() && harvest.is_incomplete);
    }
}
