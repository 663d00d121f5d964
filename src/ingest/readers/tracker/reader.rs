//! The part of the tracker's state that belongs to one reader: its pace, antennas and tills.

use std::collections::BTreeMap;
use std::time::Duration;

use super::antennas::{AntennaRuns, PollTime};
use super::numbering::ReaderNumber;
use super::till::TillTracker;
use crate::domain::reports::{AntennaReport, TillReport};
use crate::domain::units::Name;
use crate::ingest::readers::placement::ReaderPlacement;
use crate::rfid::reader::output::PollResult;

/// A poll that is later than this follows an outage, and is not merely slow.
const MAX_POLL_LATENESS: Duration = Duration::from_mins(2);

#[derive(Debug)]
pub(super) struct TrackedReader {
    pub number: ReaderNumber,
    pub placement: ReaderPlacement,
    pub antennas: AntennaRuns,
    pub tills: BTreeMap<Name, TillTracker>,
    /// By the monotonic clock.
    last_poll: Option<Duration>,
}

impl TrackedReader {
    pub fn new(number: ReaderNumber, placement: ReaderPlacement) -> Self {
        let till = |zone: &Name| TillTracker::new(zone.clone(), placement.reader.clone());
        let tills = placement.tills().map(|zone| (zone.clone(), till(zone))).collect();
        Self { number, placement, antennas: AntennaRuns::default(), tills, last_poll: None }
    }

    /// Notes the time of a poll, and returns how long this reader takes from one poll to the next.
    /// On a slow connection that is longer than its `poll_interval`.
    pub fn measure_cadence(&mut self, clock: Duration) -> Duration {
        let asked = self.placement.poll_interval;
        let measured =
            self.last_poll.replace(clock).map_or(asked, |last| clock.saturating_sub(last));
        measured.clamp(asked, asked + MAX_POLL_LATENESS)
    }

    pub fn note_antennas(&mut self, poll: &PollResult, now: PollTime) {
        for &antenna in &poll.working {
            let max_delay = Duration::from_secs(self.placement.max_delay(antenna).0.unsigned_abs());
            let max_pause = max_delay.max(self.placement.poll_interval * 3);
            let heard_any = poll.heard.iter().any(|heard| heard.antenna == antenna);
            self.antennas.note_poll(antenna, heard_any, now, max_pause);
        }
    }

    /// A report for each antenna that has worked since the last call.
    pub fn antenna_reports(&mut self) -> impl Iterator<Item = AntennaReport> {
        let placement = &self.placement;
        let zone_of = move |antenna| placement.zone_of(antenna).map(|zone| zone.name.clone());
        self.antennas.reports(&placement.reader, zone_of)
    }

    /// Reports on each till, unless an equal report was already made in this second.
    pub fn note_tills(&mut self, poll: &PollResult, cadence: Duration) -> Vec<TillReport> {
        let mut reports = Vec::new();
        for (name, till) in &mut self.tills {
            let is_here =
                |antenna| self.placement.zone_of(antenna).is_some_and(|zone| zone.name == *name);
            let mut heard = poll.heard.iter().filter(|heard| is_here(heard.antenna)).peekable();
            // A poll that lost reads cannot show that the till is empty, but the tags that it did
            // hear are there.
            let has_result =
                heard.peek().is_some() || poll.working.iter().any(|antenna| is_here(*antenna));
            till.note_poll(heard);
            if has_result {
                reports.extend(till.report(poll.at, cadence));
            }
        }
        reports
    }
}
