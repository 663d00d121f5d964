//! One pass of the simulated reader over its tags: which of them answer, how long that takes, and
//! when their records are reported.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::super::options::Quirk;
use super::super::radio;
use super::Device;
use crate::domain::tag::Antenna;
use crate::rfid::gen2::Session;
use crate::rfid::protocol::llrp::*;
use crate::simulator::field::PoweredTag;

/// How long a counted tag stays quiet in each Gen2 session.
const QUIET_SECONDS: [u64; 4] = [0, 2, 60, 60];

/// The tags that a pass has yet to read, each with its antenna and the time at which it is read.
pub type Pass = VecDeque<(Instant, u16, PoweredTag)>;

impl Device {
    pub(super) fn begin_pass(&mut self, spec: &RoSpec, now: Instant) {
        if self.options.has(Quirk::RadioFault) {
            let event = ReaderExceptionEvent { message: "the transmitter is too hot".into() };
            return self
                .send_event_if_enabled(EventType::READER_EXCEPTION, Event::Exception(event));
        }
        let hop = HoppingEvent { hop_table: self.options.hop_table.into(), next_channel: 1 };
        let rate = self.options.reads_per_second;
        let read_time = rate.map_or(Duration::ZERO, |rate| Duration::from_secs(1) / rate.get());
        self.quiet_until.retain(|_, until| *until > now);
        for port in self.options.ports() {
            let mut named = spec.inventories.iter().flat_map(|inventory| &inventory.antennas);
            if !named.any(|it| [ALL_ANTENNAS, port].contains(it))
                || self.unplugged.contains(&Antenna(port))
            {
                continue;
            }
            self.send_event_if_enabled(EventType::HOP, Event::Hop(hop.clone()));
            let session = radio::session(spec, port);
            for tag in radio::selected_tags(&self.field, spec, port) {
                if session == Session(0)
                    || !self.quiet_until.contains_key(&(tag.epc.clone(), session))
                {
                    let read_at = self.pass.back().map_or(now, |(at, ..)| *at) + read_time;
                    self.pass.push_back((read_at, port, tag));
                }
            }
        }
    }

    /// Reads the tags whose turn comes by `until`.
    pub(super) fn continue_pass(&mut self, spec: &RoSpec, until: Instant) {
        let report = spec.report.as_ref().unwrap_or(&self.default_report).clone();
        let time = self.send_buffer.utc();
        let mut access_reports = self.access_specs.iter().flat_map(|spec| &spec.report);
        let at_once = access_reports.any(|it| it.trigger == AccessReportTrigger::AT_ONCE);
        let mut lost = false;
        let due = self.pass.partition_point(|(at, ..)| *at <= until);
        for (at, port, tag) in self.pass.drain(..due) {
            if let session @ Session(number @ 1..) = radio::session(spec, port) {
                let quiet = Duration::from_secs(QUIET_SECONDS[usize::from(number)]);
                self.quiet_until.insert((tag.epc.clone(), session), at + quiet);
            }
            let record = radio::read_tag(tag, &self.options, spec, port, &mut self.access_specs);
            let record = keep_requested_fields(record, &report.contents, time);
            if at_once && !record.results.is_empty() {
                self.send_buffer.report(vec![record]);
            } else if self.unreported.len() < self.options.report_buffer {
                self.unreported.push(record);
            } else {
                lost = true;
            }
            let enough = (1..=self.unreported.len()).contains(&report.records.into());
            if enough && report.trigger != ReportTrigger::ON_REQUEST {
                self.send_buffer.report(std::mem::take(&mut self.unreported));
            }
        }
        if lost {
            self.send_buffer.event(Event::BufferOverflow(BufferOverflowEvent {}));
        }
    }
}

/// Leaves in a record only the fields that were asked for.
fn keep_requested_fields(
    record: TagReportData,
    contents: &TagReportContentSelector,
    time: Option<u64>,
) -> TagReportData {
    use TagReportContentSelector as Selector;
    let wants = |field: u16| contents.fields & field != 0;
    let wants_pc = contents.gen2.iter().any(|gen2| gen2.fields & C1g2EpcMemorySelector::PC != 0);
    TagReportData {
        ro_spec: record.ro_spec.filter(|_| wants(Selector::RO_SPEC_ID)),
        antenna: record.antenna.filter(|_| wants(Selector::ANTENNA)),
        peak_rssi: record.peak_rssi.filter(|_| wants(Selector::PEAK_RSSI)),
        first_seen: time.filter(|_| wants(Selector::FIRST_SEEN)),
        last_seen: time.filter(|_| wants(Selector::LAST_SEEN)),
        seen_count: record.seen_count.filter(|_| wants(Selector::SEEN_COUNT)),
        pc: record.pc.filter(|_| wants_pc),
        access_spec: record.access_spec.filter(|_| wants(Selector::ACCESS_SPEC_ID)),
        ..record
    }
}
