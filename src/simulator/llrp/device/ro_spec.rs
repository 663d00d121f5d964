//! Runs the simulated reader's ROSpec: its states and triggers.

use std::time::Duration;

use tokio::time::Instant;

use super::super::options::Quirk;
use super::super::spec_checks::require;
use super::Device;
use crate::rfid::protocol::llrp::*;

/// Keeps a scenario from asking for a busy loop.
const MIN_PASS_INTERVAL: Duration = Duration::from_millis(1);

/// The times of an ROSpec that is active, or that will start by itself at `next_pass`.
pub struct RoSpecTiming {
    next_pass: Instant,
    ends: Option<Instant>,
}

impl RoSpecTiming {
    fn starting(next_pass: Instant) -> Self {
        Self { next_pass, ends: None }
    }

    /// `next_read` is given while a pass is under way.
    pub fn due(&self, next_read: Option<Instant>) -> Instant {
        let next = next_read.unwrap_or(self.next_pass);
        self.ends.map_or(next, |ends| ends.min(next))
    }
}

/// The factory's setting: report each record at once, with every field.
pub fn default_report_spec() -> RoReportSpec {
    let contents = TagReportContentSelector { fields: 0xFFC0, gen2: None };
    RoReportSpec { trigger: ReportTrigger::END_OF_RO_SPEC, records: 1, contents }
}

impl Device {
    /// Sets up what [`Quirk::LeftRunning`] describes. The AccessSpec matches every tag, so while it
    /// exists no later AccessSpec can run.
    pub(super) fn leave_running(&mut self) {
        let mut ro_spec = RoSpec { id: 1, state: RoSpecState::INACTIVE, ..RoSpec::default() };
        ro_spec.boundary.start.trigger = StartTrigger::IMMEDIATE;
        ro_spec.inventories.push(AiSpec { antennas: vec![ALL_ANTENNAS], ..AiSpec::default() });
        let mut access_spec = AccessSpec { id: 1, enabled: true, ..AccessSpec::default() };
        access_spec
            .command
            .operations
            .push(OpSpec::Read(C1g2Read { id: 1, ..C1g2Read::default() }));
        self.ro_spec = Some(ro_spec);
        self.running = Some(RoSpecTiming::starting(Instant::now()));
        self.access_specs.push(access_spec);
        self.events.push(EventType::HOP);
    }

    pub(super) fn control_ro_spec(
        &mut self,
        verb: MessageType,
        id: u32,
        now: Instant,
    ) -> Result<(), Status> {
        let Some(spec) = self.ro_spec.as_mut().filter(|spec| [0, spec.id].contains(&id)) else {
            return require(self.succeeds_without_spec(id), "no such ROSpec");
        };
        match verb {
            MessageType::ENABLE_ROSPEC if spec.state == RoSpecState::DISABLED => {
                spec.state = RoSpecState::INACTIVE;
                let immediate = spec.boundary.start.trigger == StartTrigger::IMMEDIATE;
                self.running = immediate.then(|| RoSpecTiming::starting(now));
            }
            MessageType::START_ROSPEC => {
                require(
                    id != 0 && spec.state == RoSpecState::INACTIVE,
                    "the ROSpec is not inactive",
                )?;
                let starts = !self.options.has(Quirk::NeverStarts);
                self.running = starts.then(|| RoSpecTiming::starting(now));
            }
            MessageType::STOP_ROSPEC => {
                require(id != 0 && spec.state == RoSpecState::ACTIVE, "the ROSpec is not active")?;
                self.end(RoSpecState::INACTIVE);
            }
            MessageType::DISABLE_ROSPEC => self.end(RoSpecState::DISABLED),
            MessageType::DELETE_ROSPEC => {
                self.end(RoSpecState::DISABLED);
                self.ro_spec = None;
            }
            _ => {}
        }
        Ok(())
    }

    /// Starts the ROSpec, makes a pass over the tags, and ends the ROSpec, each if it is due.
    pub(super) fn advance_ro_spec(&mut self, now: Instant) {
        let Some(spec) = &mut self.ro_spec else { return };
        let Some(running) = &mut self.running else { return };
        let starts = running.next_pass <= now && spec.state == RoSpecState::INACTIVE;
        if starts {
            spec.state = RoSpecState::ACTIVE;
            let timed = !self.options.has(Quirk::IgnoresDurations);
            running.ends = length(spec).filter(|_| timed).map(|length| now + length);
        }
        let is_over = running.ends.is_some_and(|ends| ends <= now);
        let passes = starts || running.next_pass <= now && !is_over && self.pass.is_empty();
        let until = running.ends.map_or(now, |ends| ends.min(now));
        if passes {
            running.next_pass = now + self.options.pass_interval.duration().max(MIN_PASS_INTERVAL);
        }
        let spec = spec.clone();
        let next_pass = running.next_pass;
        if starts {
            self.send_ro_spec_event(RoSpecChange::STARTED, spec.id);
        }
        if passes {
            self.begin_pass(&spec, now);
        }
        self.continue_pass(&spec, until);
        if is_over {
            self.end(RoSpecState::INACTIVE);
            let again = spec.boundary.start.trigger == StartTrigger::IMMEDIATE;
            self.running = again.then(|| RoSpecTiming::starting(next_pass));
        }
    }

    fn end(&mut self, state: RoSpecState) {
        self.running = None;
        self.pass.clear();
        let Some(spec) = &mut self.ro_spec else { return };
        if std::mem::replace(&mut spec.state, state) != RoSpecState::ACTIVE {
            return;
        }
        let id = spec.id;
        let report = spec.report.as_ref().unwrap_or(&self.default_report);
        if report.trigger != ReportTrigger::ON_REQUEST && !self.unreported.is_empty() {
            self.send_buffer.report(std::mem::take(&mut self.unreported));
        }
        self.send_ro_spec_event(RoSpecChange::ENDED, id);
    }

    fn send_ro_spec_event(&mut self, change: RoSpecChange, id: u32) {
        self.send_event_if_enabled(
            EventType::RO_SPEC,
            Event::RoSpec(RoSpecEvent { change, id, preempted_by: 0 }),
        );
    }
}

/// How long an ROSpec runs, if it ends by itself. One pass satisfies any tag observation trigger.
fn length(spec: &RoSpec) -> Option<Duration> {
    let inner = spec.inventories.iter().map(|it| (it.stop.trigger, it.stop.millis));
    let triggers = inner.chain([(spec.boundary.stop.trigger, spec.boundary.stop.millis)]);
    let lengths = triggers.filter_map(|(trigger, millis)| match trigger {
        StopTrigger::DURATION => Some(Duration::from_millis(millis.into())),
        StopTrigger::TAG_OBSERVATION => Some(Duration::ZERO),
        _ => None,
    });
    lengths.min()
}
