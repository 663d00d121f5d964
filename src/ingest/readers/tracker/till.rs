//! Tracks what one reader hears at one till: which tags lie there, and which readings to store.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

use crate::domain::reports::{TagRef, TillFinding, TillReport};
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Sample, Seconds, Timestamp};
use crate::rfid::reader::output::{HeardTag, TidCheck};

/// A reading that differs from the last stored one by this many hundredths of a degree is stored
/// too.
const MIN_NOTABLE_CHANGE: u16 = 100;

#[derive(Debug)]
pub(super) struct TillTracker {
    zone: Name,
    reader: String,
    /// The tags heard in the last two polls. Missing one poll is routine.
    listed: BTreeMap<Epc, TillFinding>,
    /// The last stored sample of each listed tag.
    stored: HashMap<TagRef, Sample>,
    reported: Option<TillReport>,
}

impl TillTracker {
    pub fn new(zone: Name, reader: String) -> Self {
        Self { zone, reader, listed: BTreeMap::new(), stored: HashMap::default(), reported: None }
    }

    /// Takes what the till's antennas heard in one poll.
    pub fn note_poll<'a>(&mut self, heard: impl Iterator<Item = &'a HeardTag>) {
        self.listed.retain(|_, finding| std::mem::take(&mut finding.is_in_last_poll));
        self.listed.extend(heard.map(|heard| (heard.epc.clone(), finding(heard))));
        self.stored.retain(|tag, _| self.listed.contains_key(&tag.epc));
    }

    pub fn is_in_last_poll(&self, epc: &Epc) -> bool {
        self.listed.get(epc).is_some_and(|finding| finding.is_in_last_poll)
    }

    /// Whether to store a reading: the first of a visit, then one in each `interval`, and any that
    /// is notably different. If this returns true, the reading is remembered as stored.
    pub fn should_store(&mut self, tag: &TagRef, read: Sample, interval: Seconds) -> bool {
        let is_wanted = self.stored.get(tag).is_none_or(|last| {
            let change = read.temperature.hundredths().abs_diff(last.temperature.hundredths());
            // The clock may have been put back.
            let is_recent = (last.at..last.at + interval).contains(&read.at);
            change >= MIN_NOTABLE_CHANGE || !is_recent
        });
        if is_wanted {
            self.stored.insert(tag.clone(), read);
        }
        is_wanted
    }

    /// The report on the last poll, or `None` if an equal report was already made in this second.
    pub fn report(&mut self, at: Timestamp, cadence: Duration) -> Option<TillReport> {
        let findings: Vec<_> = self.listed.values().cloned().collect();
        if self.reported.as_ref().is_some_and(|last| last.at == at && last.findings == findings) {
            return None;
        }
        let report = TillReport {
            zone: self.zone.clone(),
            reader: self.reader.clone(),
            epcs: self.listed.keys().cloned().collect(),
            findings,
            at,
            valid_until: at + Seconds(5 + 3 * cadence.as_secs() as i64),
        };
        Some(self.reported.insert(report).clone())
    }

    /// An empty report that has already expired, to replace the last one when the reader is
    /// removed. Otherwise the till would go on listing its bottles for three more polls.
    pub fn final_report(self) -> Option<TillReport> {
        let last = self.reported?;
        Some(TillReport { epcs: Vec::new(), findings: Vec::new(), valid_until: last.at, ..last })
    }
}

fn finding(heard: &HeardTag) -> TillFinding {
    TillFinding {
        epc: heard.epc.clone(),
        tid: heard.tid.clone().filter(|_| heard.tid_check == TidCheck::Confirmed),
        is_tid_unreadable: heard.tid_check == TidCheck::Failed,
        is_pending: heard.tid_check == TidCheck::Pending || heard.is_read_pending,
        is_in_last_poll: true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::tag::Antenna;
    use crate::domain::units::Temperature;

    fn till() -> TillTracker {
        TillTracker::new("till".parse().unwrap(), "counter".into())
    }

    fn heard(tid_check: TidCheck, is_read_pending: bool) -> HeardTag {
        let epc = "AA".parse().unwrap();
        let tid = "E201".parse().ok();
        HeardTag { epc, tid, tid_check, is_read_pending, antenna: Antenna(1), rssi: None }
    }

    fn should_store(till: &mut TillTracker, at: i64, hundredths: i16) -> bool {
        let heard = heard(TidCheck::Confirmed, false);
        till.note_poll([&heard].into_iter());
        let temperature = Temperature::from_hundredths(hundredths);
        let read = Sample { at: Timestamp::from_unix(at), temperature };
        till.should_store(&TagRef { epc: heard.epc, tid: heard.tid }, read, Seconds(300))
    }

    #[test]
    fn stores_the_first_reading_then_one_in_each_interval_and_any_change_of_a_degree() {
        let mut till = till();
        for (at, hundredths, is_stored) in [
            (10, 1300, true),
            (20, 1399, false),
            (30, 1400, true),
            (40, 1301, false),
            (50, 1300, true),
            (349, 1300, false),
            (350, 1300, true),
        ] {
            assert_eq!(should_store(&mut till, at, hundredths), is_stored, "at {at}");
        }
    }

    #[test]
    fn a_visit_ends_after_two_missed_polls() {
        for (missed, is_new_visit) in [(1, false), (2, true)] {
            let mut till = till();
            should_store(&mut till, 10, 1300);
            (0..missed).for_each(|_| till.note_poll([].into_iter()));
            assert_eq!(should_store(&mut till, 20, 1300), is_new_visit);
        }
    }

    #[test]
    fn reports_each_change_of_a_finding_and_no_tid_that_is_only_remembered() {
        let mut till = till();
        let mut poll = |tid_check, is_read_pending| {
            till.note_poll([&heard(tid_check, is_read_pending)].into_iter());
            let finding = till.report(Timestamp::MIN, Duration::ZERO)?.findings.remove(0);
            Some((finding.tid.is_some(), finding.is_tid_unreadable, finding.is_pending))
        };
        assert_eq!(poll(TidCheck::Pending, false), Some((false, false, true)));
        assert_eq!(poll(TidCheck::Confirmed, true), Some((true, false, true)));
        assert_eq!(poll(TidCheck::Confirmed, false), Some((true, false, false)));
        assert_eq!(poll(TidCheck::Confirmed, false), None);
        assert_eq!(poll(TidCheck::Failed, false), Some((false, true, false)));
        assert_eq!(poll(TidCheck::Unsupported, false), Some((false, false, false)));
    }
}
