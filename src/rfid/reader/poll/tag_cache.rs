//! Remembers the tags that a reader has heard lately, the chips confirmed behind each EPC, and when
//! each is next due to be read.

use std::collections::BTreeMap;
use std::time::Duration;

use smallvec::SmallVec;
use tokio::time::Instant;

use super::download::LoggerState;
use super::measure::SensorState;
use super::schedule::{PollTiming, ReadSchedule};
use crate::domain::tag::{Epc, Tid};
use crate::rfid::TagSettings;
use crate::rfid::chip::{Chip, ChipRole};
use crate::rfid::gen2::{AccessFailure, Script, TargetTag};
use crate::rfid::reader::identify::TagToIdentify;
use crate::rfid::reader::output::{Antenna, HeardTag, Identity, Rssi, TidCheck};
use crate::rfid::reader::{Access, InventoryEntry};

/// Far more tags than one reader can power. It bounds the memory that a faulty reader can make us
/// use.
pub const MAX_TAGS: usize = 20_000;
const MAX_CHIPS_PER_EPC: usize = 4;
const MAX_ANTENNAS_PER_EPC: usize = 32;
const CACHE_EXPIRY: Duration = Duration::from_hours(1);
/// TIDs are read again this often, because a clone beside the real tag shows only when it happens
/// to be the one that answers.
const TID_CHECK_INTERVAL: Duration = Duration::from_mins(10);
/// A tag that missed this many polls may have been away. Missing one is routine.
const MISSED_POLLS_FOR_ABSENCE: u64 = 2;

#[derive(Default)]
pub struct TagCache {
    entries: BTreeMap<Epc, CachedTag>,
    poll_number: u64,
    overflowed: bool,
}

pub struct CachedTag {
    poll_number: u64,
    heard_at: Instant,
    /// The antennas that heard the tag in its last poll, strongest first. Never empty.
    antennas: SmallVec<[(Antenna, Option<Rssi>); 1]>,
    /// The till antenna that heard the tag in that poll, if any did.
    till: Option<Antenna>,
    pub identification: ReadSchedule,
    /// The chips seen with this EPC, the most recently confirmed last. There are several only if
    /// the tag was cloned.
    pub chips: Vec<ConfirmedChip>,
}

/// A chip whose TID is confirmed.
pub struct ConfirmedChip {
    pub identity: Identity,
    /// `None` for a chip that has only an identity to give.
    pub scheduled_read: Option<Box<ScheduledRead>>,
}

/// When a sensor or logger is next read, and what is remembered between its reads.
pub struct ScheduledRead {
    pub schedule: ReadSchedule,
    pub state: ChipState,
}

pub enum ChipState {
    Sensor(SensorState),
    Logger(LoggerState),
}

/// A chip that is due to be read.
pub struct DueChip<'a, S> {
    pub identity: &'a Identity,
    pub schedule: &'a mut ReadSchedule,
    pub state: &'a mut S,
    antenna: Antenna,
}

impl<S> DueChip<'_, S> {
    /// An access that addresses the chip by TID as well as EPC, so that a clone's memory is never
    /// taken for this chip's.
    pub fn access(&self, script: Script) -> Access {
        let Identity { epc, tid, .. } = self.identity;
        let target = TargetTag { epc: epc.clone(), tid: tid.has_serial().then(|| tid.clone()) };
        Access { target, antenna: self.antenna, script }
    }
}

impl TagCache {
    /// Starts a new poll, in which the tags in `reads` are present.
    pub fn update(&mut self, reads: Vec<InventoryEntry>, poll: PollTiming) {
        self.poll_number += 1;
        self.overflowed = false;
        let mut new = Vec::new();
        for read in reads {
            match self.entries.get_mut(&read.epc) {
                Some(entry) => entry.record_read(&read, self.poll_number, poll),
                None => new.push(read),
            }
        }
        let is_full = self.entries.len() + new.len() > MAX_TAGS;
        self.entries.retain(|_, entry| {
            entry.poll_number == self.poll_number
                || !is_full && poll.start < entry.heard_at + CACHE_EXPIRY
        });
        new.into_iter().for_each(|read| self.insert(read, poll));
    }

    fn insert(&mut self, InventoryEntry { epc, antenna, rssi }: InventoryEntry, poll: PollTiming) {
        if self.entries.len() >= MAX_TAGS && !self.entries.contains_key(&epc) {
            self.overflowed = true;
            return;
        }
        let entry = self.entries.entry(epc).or_insert_with(|| CachedTag {
            poll_number: self.poll_number,
            heard_at: poll.start,
            antennas: SmallVec::new(),
            till: None,
            identification: ReadSchedule::due_now(poll),
            chips: Vec::new(),
        });
        entry.add_antenna(antenna, rssi);
    }

    /// Makes the TID check due in this poll wherever an earlier result is not enough. That is at a
    /// till, and for an EPC that several chips have carried, since any of them may be the one that
    /// is still here.
    pub fn bring_tid_checks_forward(
        &mut self,
        is_till: impl Fn(Antenna) -> bool,
        poll: PollTiming,
    ) {
        for entry in self.present_mut() {
            let till = entry.antennas.iter().map(|(port, _)| *port).find(|port| is_till(*port));
            if till.is_some() && entry.till.is_none() {
                entry.schedules().for_each(|schedule| schedule.restart(poll));
            }
            entry.till = till;
            let is_due = match entry.tid_check() {
                TidCheck::Confirmed => till.is_some() || entry.chips.len() > 1,
                // Staff at the till are waiting for the result, and may just have moved the bottle
                // closer.
                TidCheck::Failed => till.is_some(),
                TidCheck::Pending | TidCheck::Unsupported => false,
            };
            if is_due {
                entry.identification.bring_forward(poll.start);
            }
        }
    }

    /// Treats every tag as having been away.
    pub fn mark_all_absent(&mut self) {
        self.poll_number += MISSED_POLLS_FOR_ABSENCE;
    }

    /// Whether the last inventory had more tags than there is room for.
    pub fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub fn present(&self) -> impl Iterator<Item = (&Epc, &CachedTag)> {
        self.entries.iter().filter(|(_, entry)| entry.poll_number == self.poll_number)
    }

    fn present_mut(&mut self) -> impl Iterator<Item = &mut CachedTag> {
        self.entries.values_mut().filter(|entry| entry.poll_number == self.poll_number)
    }

    pub fn heard(&self) -> Vec<HeardTag> {
        let mut heard = Vec::new();
        for (epc, entry) in self.present() {
            heard.extend(entry.antennas.iter().map(|&(antenna, rssi)| HeardTag {
                epc: epc.clone(),
                tid: entry.tid().cloned(),
                tid_check: entry.tid_check(),
                is_read_pending: entry.is_read_pending(),
                antenna,
                rssi,
            }));
        }
        heard
    }

    pub fn has_due_reads(&mut self, poll: PollTiming) -> bool {
        self.present_mut().flat_map(CachedTag::schedules).any(|schedule| schedule.is_due(poll))
    }

    pub fn retry_failures(&mut self, now: Instant) -> bool {
        let failed = self.present_mut().flat_map(CachedTag::schedules).filter(|s| s.has_failed());
        failed.map(|schedule| schedule.bring_forward(now)).count() > 0
    }

    /// Postpones every logger's download until the next poll.
    pub fn postpone_downloads(&mut self, poll: PollTiming) {
        let chips = self.present_mut().flat_map(|entry| &mut entry.chips);
        for ScheduledRead { schedule, state } in
            chips.filter_map(|chip| chip.scheduled_read.as_deref_mut())
        {
            if matches!(state, ChipState::Logger(_)) {
                schedule.due = schedule.due.max(poll.start + poll.interval);
            }
        }
    }

    /// The tags whose TID check is due. Tags that have just come to a till go first, and then those
    /// whose TID has never been read or tried.
    pub fn to_identify(&self, poll: PollTiming, max_tags: usize) -> Vec<TagToIdentify> {
        let mut due: Vec<_> =
            self.present().filter(|(_, entry)| entry.identification.is_due(poll)).collect();
        due.sort_by_key(|(_, CachedTag { identification, chips, till, .. })| {
            let is_new_at_till = till.is_some() && identification.is_pending();
            let is_unknown = chips.is_empty() && !identification.has_failed();
            (!is_new_at_till, !is_unknown, identification.due)
        });
        let to_identify = |(epc, entry): (&Epc, &CachedTag)| TagToIdentify {
            epc: epc.clone(),
            // Prefer the till's antenna, so that the real tag on a shelf cannot answer for a copy
            // at the till.
            antenna: entry.till.unwrap_or(entry.antennas[0].0),
            expected: entry.tid().cloned(),
        };
        due.into_iter().take(max_tags).map(to_identify).collect()
    }

    /// Takes the result of identifying a tag, and gives the chip if one was confirmed.
    pub fn record_identification(
        &mut self,
        epc: &Epc,
        tid: Result<Tid, AccessFailure>,
        settings: &TagSettings,
        poll: PollTiming,
    ) -> Option<&Identity> {
        let CachedTag { identification, chips, .. } = self.entries.get_mut(epc)?;
        let tid = tid.map_err(|failure| identification.failed(poll, failure)).ok()?;
        identification.succeeded(poll, TID_CHECK_INTERVAL);
        let chip = match chips.iter().position(|chip| chip.identity.tid == tid) {
            Some(index) => chips.remove(index),
            None => ConfirmedChip::new(epc, tid, settings, poll),
        };
        if chips.len() == MAX_CHIPS_PER_EPC {
            chips.remove(0);
        }
        // A plain `push` would allocate room for four chips, and nearly every EPC has one.
        chips.reserve_exact(1);
        chips.push(chip);
        chips.last().map(|chip| &chip.identity)
    }

    /// The chips that are due and whose state `pick` accepts, with the longest wait first and at
    /// most one for each EPC.
    pub fn due_chips<S>(
        &mut self,
        poll: PollTiming,
        pick: fn(&mut ChipState) -> Option<&mut S>,
    ) -> Vec<DueChip<'_, S>> {
        let mut due_chips = Vec::new();
        for CachedTag { antennas, chips, .. } in self.present_mut() {
            let due = chips.iter_mut().filter_map(|ConfirmedChip { identity, scheduled_read }| {
                let ScheduledRead { schedule, state } =
                    scheduled_read.as_deref_mut().filter(|read| read.schedule.is_due(poll))?;
                Some(DueChip { identity, schedule, state: pick(state)?, antenna: antennas[0].0 })
            });
            due_chips.extend(due.min_by_key(|chip| chip.schedule.due));
        }
        due_chips.sort_by_key(|chip| chip.schedule.due);
        due_chips
    }
}

impl CachedTag {
    fn record_read(&mut self, read: &InventoryEntry, poll_number: u64, poll: PollTiming) {
        if poll_number > self.poll_number + MISSED_POLLS_FOR_ABSENCE {
            self.schedules().for_each(|schedule| schedule.restart(poll));
        }
        if poll_number > self.poll_number + 1 {
            // At a till, one missed poll is time enough to put another bottle down.
            self.till = None;
        }
        if poll_number > self.poll_number {
            self.poll_number = poll_number;
            self.heard_at = poll.start;
            self.antennas.clear();
            self.recheck_unreadable_chips(poll);
        }
        self.add_antenna(read.antenna, read.rssi);
    }

    fn tid(&self) -> Option<&Tid> {
        self.chips.last().map(|chip| &chip.identity.tid)
    }

    fn tid_check(&self) -> TidCheck {
        match self.identification.last_failure() {
            _ if self.identification.is_pending() => TidCheck::Pending,
            None => TidCheck::Confirmed,
            Some(AccessFailure::Unsupported) => TidCheck::Unsupported,
            Some(_) => TidCheck::Failed,
        }
    }

    fn is_read_pending(&self) -> bool {
        let scheduled_read = self.chips.last().and_then(|chip| chip.scheduled_read.as_deref());
        scheduled_read.is_some_and(|read| read.schedule.is_pending())
    }

    pub fn scheduled_reads(&self) -> impl Iterator<Item = &ScheduledRead> {
        self.chips.iter().filter_map(|chip| chip.scheduled_read.as_deref())
    }

    fn schedules(&mut self) -> impl Iterator<Item = &mut ReadSchedule> {
        let scheduled_reads =
            self.chips.iter_mut().filter_map(|chip| chip.scheduled_read.as_deref_mut());
        scheduled_reads.map(|read| &mut read.schedule).chain([&mut self.identification])
    }

    fn add_antenna(&mut self, antenna: Antenna, rssi: Option<Rssi>) {
        match self.antennas.iter_mut().find(|(port, _)| *port == antenna) {
            Some((_, strongest)) if rssi > *strongest => *strongest = rssi,
            Some(_) => {}
            None => self.antennas.push((antenna, rssi)),
        }
        let strength = |rssi: Option<Rssi>| rssi.map_or(f32::NEG_INFINITY, |rssi| rssi.0);
        self.antennas.sort_by(|a, b| strength(b.1).total_cmp(&strength(a.1)));
        self.antennas.truncate(MAX_ANTENNAS_PER_EPC);
    }

    /// Drops earlier chips that can no longer be read, and checks the TID again if the latest
    /// cannot. If the EPC is heard while its chip cannot be read, another chip may have taken its
    /// place.
    fn recheck_unreadable_chips(&mut self, poll: PollTiming) {
        let Some(last) = self.chips.pop() else { return };
        self.chips.retain(|chip| chip.failing_schedule().is_none());
        if last.failing_schedule().is_some_and(|schedule| schedule.is_due(poll)) {
            self.identification.bring_forward(poll.start);
        }
        self.chips.push(last);
    }
}

impl ConfirmedChip {
    fn new(epc: &Epc, tid: Tid, settings: &TagSettings, poll: PollTiming) -> Self {
        let (chip, state) = match Chip::recognise(epc, &tid, settings) {
            None => (None, None),
            Some(Chip { name, role: ChipRole::Identity }) => (Some(name), None),
            Some(Chip { name, role: ChipRole::Sensor(sensor) }) => {
                (Some(name), Some(ChipState::Sensor(SensorState::new(sensor))))
            }
            Some(Chip { name, role: ChipRole::Logger(logger) }) => {
                (Some(name), Some(ChipState::Logger(LoggerState::new(logger))))
            }
        };
        let is_logger = matches!(state, Some(ChipState::Logger(_)));
        Self {
            identity: Identity { epc: epc.clone(), tid, chip, is_logger },
            scheduled_read: state.map(|state| {
                Box::new(ScheduledRead { schedule: ReadSchedule::due_now(poll), state })
            }),
        }
    }

    fn failing_schedule(&self) -> Option<&ReadSchedule> {
        self.scheduled_read
            .as_ref()
            .map(|read| &read.schedule)
            .filter(|s| s.persistent_failure().is_some())
    }
}
