//! Collects the tag reports of the ROSpec that is running.
//!
//! Every ROSpec has an ID of its own. That ID, rather than a timestamp, tells a late or held record
//! from a fresh one, so the reader's clock is never used.

use std::collections::BTreeMap;
use std::mem::take;

use crate::domain::tag::Epc;
use crate::rfid::protocol::llrp::{OpResult, RoSpecChange, RoSpecEvent, TagReportData};
use crate::rfid::reader::output::{Antenna, Rssi};
use crate::rfid::reader::{Inventory, InventoryEntry};

/// The most pairs of tag and antenna kept from one inventory. A real reader gives about 1,000
/// records a second.
const MAX_INVENTORY_ENTRIES: usize = 100_000;

#[derive(Default)]
pub struct ReportCollector {
    /// The ROSpec whose records are wanted.
    current_ro_spec: Option<u32>,
    /// Whether the reader has ever sent an event for the start or end of an ROSpec. Some readers
    /// never do.
    pub sends_ro_spec_events: bool,
    has_ended: bool,
    /// The strongest signal of each tag at each antenna. Most records are repeats.
    strongest_rssi: foldhash::HashMap<(Epc, Antenna), Option<Rssi>>,
    reads: u64,
    pub is_incomplete: bool,
    /// Whether a record or an ROSpec's event has come since the inventory began.
    pub has_sign_of_work: bool,
    pub has_record_without_antenna: bool,
    /// The report of each expected access, by the ID of its first operation. `None` until it
    /// arrives.
    pub access_reports: BTreeMap<u16, Option<AccessReport>>,
    /// The last value of each field, which a reader may leave out for as long as it stays the same.
    last_ro_spec: Option<u32>,
    pub last_antenna: Option<u16>,
    last_rssi: Option<i8>,
}

/// What an AccessSpec did, and to which tag.
pub struct AccessReport {
    pub epc: Epc,
    pub results: Vec<OpResult>,
}

impl ReportCollector {
    /// Starts on an ROSpec that adds to the inventory, or that carries out accesses if any
    /// `first_operations` are given.
    pub fn begin(&mut self, ro_spec_id: u32, first_operations: impl IntoIterator<Item = u16>) {
        self.current_ro_spec = Some(ro_spec_id);
        self.has_ended = false;
        self.access_reports = first_operations.into_iter().map(|id| (id, None)).collect();
    }

    /// How many tags `antenna` has heard in this inventory.
    pub fn tags_on(&self, antenna: Antenna) -> usize {
        self.strongest_rssi.keys().filter(|(_, heard_by)| *heard_by == antenna).count()
    }

    /// Also begins the next inventory.
    pub fn take_inventory(&mut self) -> Inventory {
        self.has_sign_of_work = false;
        let is_unplaced = take(&mut self.has_record_without_antenna);
        let to_entry = |((epc, antenna), rssi)| InventoryEntry { epc, antenna, rssi };
        Inventory {
            tags: take(&mut self.strongest_rssi).into_iter().map(to_entry).collect(),
            reads: take(&mut self.reads),
            incomplete: take(&mut self.is_incomplete) || is_unplaced,
        }
    }

    pub fn finish(&mut self) {
        self.current_ro_spec = None;
    }

    /// Whether the ROSpec has ended, or every expected access has been reported.
    pub fn is_done(&self) -> bool {
        self.has_ended
            || !self.access_reports.is_empty() && self.access_reports.values().all(Option::is_some)
    }

    pub fn handle_ro_spec_event(&mut self, event: &RoSpecEvent) {
        if self.current_ro_spec == Some(event.id) {
            self.sends_ro_spec_events = true;
            self.has_sign_of_work = true;
            self.has_ended = event.change != RoSpecChange::STARTED;
            self.is_incomplete |= event.change == RoSpecChange::PREEMPTED;
        }
    }

    pub fn add_record(&mut self, record: TagReportData) {
        self.last_ro_spec = record.ro_spec.or(self.last_ro_spec);
        self.last_antenna = record.antenna.or(self.last_antenna);
        self.last_rssi = record.peak_rssi.or(self.last_rssi);
        // No ROSpec has the ID 0, so a record with that ID is treated like one with none.
        let is_ours = |ro_spec_id| self.last_ro_spec.is_none_or(|id| id == ro_spec_id || id == 0);
        if !self.current_ro_spec.is_some_and(is_ours) {
            return;
        }
        self.has_sign_of_work = true;
        // A tag with an empty EPC cannot be identified.
        let Some(epc) = Epc::new(record.epc.bytes()) else { return };
        if self.access_reports.is_empty() {
            self.add_to_inventory(epc);
        } else if let Some(first) = record.results.first()
            && let Some(reply @ None) = self.access_reports.get_mut(&first.id())
        {
            *reply = Some(AccessReport { epc, results: record.results });
        }
    }

    fn add_to_inventory(&mut self, epc: Epc) {
        match self.last_antenna {
            Some(port @ 1..) if self.strongest_rssi.len() < MAX_INVENTORY_ENTRIES => {
                let rssi = self.last_rssi.map(|dbm| Rssi(dbm.into()));
                let strongest = self.strongest_rssi.entry((epc, Antenna(port))).or_default();
                if rssi > *strongest {
                    *strongest = rssi;
                }
                self.reads += 1;
            }
            Some(1..) => self.is_incomplete = true,
            _ => self.has_record_without_antenna = true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rfid::protocol::llrp::Bits;

    fn record(ro_spec: Option<u32>, antenna: Option<u16>) -> TagReportData {
        TagReportData { epc: Bits::from_bytes(&[1, 2]), ro_spec, antenna, ..Default::default() }
    }

    fn collector_for_run(ro_spec_id: u32) -> ReportCollector {
        let mut collector = ReportCollector::default();
        collector.begin(ro_spec_id, []);
        collector
    }

    #[test]
    fn a_record_of_another_run_is_dropped_but_its_fields_carry_over() {
        let mut collector = collector_for_run(8);
        for record in [record(Some(7), Some(3)), record(None, None), record(Some(8), None)] {
            collector.add_record(record);
        }
        let Inventory { tags, reads, incomplete } = collector.take_inventory();
        assert_eq!((tags[0].antenna, reads, incomplete), (Antenna(3), 1, false));
    }

    #[test]
    fn repeats_are_counted_and_the_strongest_is_kept() {
        let mut collector = collector_for_run(8);
        for peak_rssi in [None, Some(-60), Some(-50), Some(-70)] {
            collector.add_record(TagReportData { peak_rssi, ..record(None, Some(1)) });
        }
        let Inventory { tags, reads, .. } = collector.take_inventory();
        assert_eq!((tags.len(), tags[0].rssi, reads), (1, Some(Rssi(-50.0)), 4));
    }

    #[test]
    fn a_tag_on_no_known_antenna_is_not_given_one() {
        let mut collector = collector_for_run(8);
        collector.add_record(record(None, None));
        assert_eq!(
            collector.take_inventory(),
            Inventory { incomplete: true, ..Inventory::default() }
        );
    }

    #[test]
    fn too_many_records_make_the_inventory_incomplete() {
        let mut collector = collector_for_run(8);
        for tag in 0..=MAX_INVENTORY_ENTRIES {
            assert!(!collector.is_incomplete);
            let bytes = tag.to_be_bytes();
            collector.add_record(TagReportData {
                epc: Bits::from_bytes(&bytes),
                ..record(None, Some(1))
            });
        }
        assert!(collector.is_incomplete && collector.strongest_rssi.len() == MAX_INVENTORY_ENTRIES);
    }

    #[test]
    fn only_our_own_ro_spec_ends_the_run_and_preemption_makes_it_incomplete() {
        let mut collector = collector_for_run(8);
        collector.handle_ro_spec_event(&RoSpecEvent {
            change: RoSpecChange::ENDED,
            id: 7,
            preempted_by: 0,
        });
        assert!(!collector.is_done());
        collector.handle_ro_spec_event(&RoSpecEvent {
            change: RoSpecChange::PREEMPTED,
            id: 8,
            preempted_by: 9,
        });
        assert!(collector.is_done() && collector.is_incomplete);
    }
}
