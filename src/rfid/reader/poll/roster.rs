//! The tags that a reader has heard lately, and the chips confirmed behind each EPC.

use std::collections::BTreeMap;
use std::time::Duration;

use smallvec::SmallVec;
use tokio::time::Instant;

use super::download::Download;
use super::measure::Gauge;
use super::schedule::{Cycle, Schedule};
use crate::domain::tag::{Epc, Tid};
use crate::rfid::TagSettings;
use crate::rfid::chip::{Chip, Role};
use crate::rfid::gen2::{Failure, Script, Target};
use crate::rfid::reader::identify::Candidate;
use crate::rfid::reader::sink::{Antenna, Heard, Identity, Rssi, TidCheck};
use crate::rfid::reader::{Access, Sighting};

/// Far more than one reader can power. It bounds the memory that a faulty one can take.
pub const MOST_TAGS: usize = 20_000;
const MOST_CHIPS_FOR_AN_EPC: usize = 4;
const MOST_ANTENNAS_FOR_AN_EPC: usize = 32;
const FORGET_AFTER: Duration = Duration::from_hours(1);
/// A clone beside the real tag shows only when it happens to be the one that answers.
const CHECK_TID_EVERY: Duration = Duration::from_mins(10);
/// A tag that missed this many polls may have been away. Missing one is routine.
const ABSENCE: u64 = 2;

#[derive(Default)]
pub struct Roster {
    entries: BTreeMap<Epc, Entry>,
    round: u64,
    overflowed: bool,
}

pub struct Entry {
    round: u64,
    heard_at: Instant,
    /// In the round when it was last heard, strongest first. Never empty.
    antennas: SmallVec<[(Antenna, Option<Rssi>); 1]>,
    /// The till antenna that heard it in that round, if any did.
    till: Option<Antenna>,
    pub identification: Schedule,
    /// More than one only with clones. The one confirmed last comes last.
    pub chips: Vec<Known>,
}

/// A chip whose TID is confirmed.
pub struct Known {
    pub identity: Identity,
    /// `None` for a chip that has only an identity to give.
    pub duty: Option<Box<Duty>>,
}

pub struct Duty {
    pub schedule: Schedule,
    pub work: Work,
}

pub enum Work {
    Measure(Gauge),
    Download(Download),
}

/// A chip whose turn has come.
pub struct Turn<'a, W> {
    pub identity: &'a Identity,
    pub schedule: &'a mut Schedule,
    pub work: &'a mut W,
    antenna: Antenna,
}

impl<W> Turn<'_, W> {
    /// Addressed by TID too, so that a clone's words are never taken for this chip's.
    pub fn access(&self, script: Script) -> Access {
        let Identity { epc, tid, .. } = self.identity;
        let target = Target { epc: epc.clone(), tid: tid.has_serial().then(|| tid.clone()) };
        Access { target, antenna: self.antenna, script }
    }
}

impl Roster {
    /// Starts a round with these tags present.
    pub fn update(&mut self, sightings: Vec<Sighting>, cycle: Cycle) {
        self.round += 1;
        self.overflowed = false;
        let mut new = Vec::new();
        for sighting in sightings {
            match self.entries.get_mut(&sighting.epc) {
                Some(entry) => entry.hear(&sighting, self.round, cycle),
                None => new.push(sighting),
            }
        }
        let is_crowded = self.entries.len() + new.len() > MOST_TAGS;
        self.entries.retain(|_, entry| {
            entry.round == self.round || !is_crowded && cycle.start < entry.heard_at + FORGET_AFTER
        });
        new.into_iter().for_each(|sighting| self.enrol(sighting, cycle));
    }

    fn enrol(&mut self, Sighting { epc, antenna, rssi }: Sighting, cycle: Cycle) {
        if self.entries.len() >= MOST_TAGS && !self.entries.contains_key(&epc) {
            self.overflowed = true;
            return;
        }
        let entry = self.entries.entry(epc).or_insert_with(|| Entry {
            round: self.round,
            heard_at: cycle.start,
            antennas: SmallVec::new(),
            till: None,
            identification: Schedule::at_once(cycle),
            chips: Vec::new(),
        });
        entry.add_antenna(antenna, rssi);
    }

    /// Makes the TID check due in this poll wherever an old answer will not do: at a till, and
    /// for an EPC that several chips have carried, since any of them may be the one that is left.
    pub fn hasten_tid_checks(&mut self, is_till: impl Fn(Antenna) -> bool, cycle: Cycle) {
        for entry in self.present_mut() {
            let till = entry.antennas.iter().map(|(port, _)| *port).find(|port| is_till(*port));
            if till.is_some() && entry.till.is_none() {
                entry.schedules().for_each(|schedule| schedule.restart(cycle));
            }
            entry.till = till;
            let is_due = match entry.tid_check() {
                TidCheck::Confirmed => till.is_some() || entry.chips.len() > 1,
                // Staff are waiting for it, and may just have moved the bottle closer.
                TidCheck::Failed => till.is_some(),
                TidCheck::Pending | TidCheck::Unsupported => false,
            };
            if is_due {
                entry.identification.hasten(cycle.start);
            }
        }
    }

    /// Treats every tag as having been away.
    pub fn skip_rounds(&mut self) {
        self.round += ABSENCE;
    }

    /// Whether the last inventory had more tags than there is room for.
    pub fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub fn present(&self) -> impl Iterator<Item = (&Epc, &Entry)> {
        self.entries.iter().filter(|(_, entry)| entry.round == self.round)
    }

    fn present_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.entries.values_mut().filter(|entry| entry.round == self.round)
    }

    pub fn heard(&self) -> Vec<Heard> {
        let mut heard = Vec::new();
        for (epc, entry) in self.present() {
            heard.extend(entry.antennas.iter().map(|&(antenna, rssi)| Heard {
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

    pub fn has_work(&mut self, cycle: Cycle) -> bool {
        self.present_mut().flat_map(Entry::schedules).any(|schedule| schedule.is_due(cycle))
    }

    pub fn retry_failures(&mut self, now: Instant) -> bool {
        let failed = self.present_mut().flat_map(Entry::schedules).filter(|s| s.has_failed());
        failed.map(|schedule| schedule.hasten(now)).count() > 0
    }

    /// Leaves every logger until the next poll.
    pub fn postpone_downloads(&mut self, cycle: Cycle) {
        let chips = self.present_mut().flat_map(|entry| &mut entry.chips);
        for Duty { schedule, work } in chips.filter_map(|known| known.duty.as_deref_mut()) {
            if matches!(work, Work::Download(_)) {
                schedule.due = schedule.due.max(cycle.start + cycle.interval);
            }
        }
    }

    /// Tags that have just come to a till go first, and then those that we know nothing of.
    pub fn to_identify(&self, cycle: Cycle, most: usize) -> Vec<Candidate> {
        let mut due: Vec<_> =
            self.present().filter(|(_, entry)| entry.identification.is_due(cycle)).collect();
        due.sort_by_key(|(_, Entry { identification, chips, till, .. })| {
            let is_awaited = till.is_some() && identification.is_pending();
            let is_unknown = chips.is_empty() && !identification.has_failed();
            (!is_awaited, !is_unknown, identification.due)
        });
        let candidate = |(epc, entry): (&Epc, &Entry)| Candidate {
            epc: epc.clone(),
            // The real tag on a shelf must not answer for a copy on the till.
            antenna: entry.till.unwrap_or(entry.antennas[0].0),
            expected: entry.tid().cloned(),
        };
        due.into_iter().take(most).map(candidate).collect()
    }

    /// Takes the result of identifying a tag, and gives the chip if one was confirmed.
    pub fn identified(
        &mut self,
        epc: &Epc,
        tid: Result<Tid, Failure>,
        settings: &TagSettings,
        cycle: Cycle,
    ) -> Option<&Identity> {
        let Entry { identification, chips, .. } = self.entries.get_mut(epc)?;
        let tid = tid.map_err(|failure| identification.failed(cycle, failure)).ok()?;
        identification.succeeded(cycle, CHECK_TID_EVERY);
        let chip = match chips.iter().position(|known| known.identity.tid == tid) {
            Some(index) => chips.remove(index),
            None => Known::new(epc, tid, settings, cycle),
        };
        if chips.len() == MOST_CHIPS_FOR_AN_EPC {
            chips.remove(0);
        }
        // Growing by doubling would make room for four, and nearly every EPC has one.
        chips.reserve_exact(1);
        chips.push(chip);
        chips.last().map(|known| &known.identity)
    }

    /// The chips that are due for the work that `pick` accepts: the longest wait first, and one
    /// for each EPC.
    pub fn turns<W>(
        &mut self,
        cycle: Cycle,
        pick: fn(&mut Work) -> Option<&mut W>,
    ) -> Vec<Turn<'_, W>> {
        let mut turns = Vec::new();
        for Entry { antennas, chips, .. } in self.present_mut() {
            let due = chips.iter_mut().filter_map(|Known { identity, duty }| {
                let Duty { schedule, work } =
                    duty.as_deref_mut().filter(|d| d.schedule.is_due(cycle))?;
                Some(Turn { identity, schedule, work: pick(work)?, antenna: antennas[0].0 })
            });
            turns.extend(due.min_by_key(|turn| turn.schedule.due));
        }
        turns.sort_by_key(|turn| turn.schedule.due);
        turns
    }
}

impl Entry {
    fn hear(&mut self, sighting: &Sighting, round: u64, cycle: Cycle) {
        if round > self.round + ABSENCE {
            self.schedules().for_each(|schedule| schedule.restart(cycle));
        }
        if round > self.round + 1 {
            // At a till, one missed poll is time enough to put another bottle down.
            self.till = None;
        }
        if round > self.round {
            (self.round, self.heard_at) = (round, cycle.start);
            self.antennas.clear();
            self.doubt_lost_chips(cycle);
        }
        self.add_antenna(sighting.antenna, sighting.rssi);
    }

    fn tid(&self) -> Option<&Tid> {
        self.chips.last().map(|known| &known.identity.tid)
    }

    fn tid_check(&self) -> TidCheck {
        match self.identification.last_failure() {
            _ if self.identification.is_pending() => TidCheck::Pending,
            None => TidCheck::Confirmed,
            Some(Failure::Unsupported) => TidCheck::Unsupported,
            Some(_) => TidCheck::Failed,
        }
    }

    fn is_read_pending(&self) -> bool {
        let duty = self.chips.last().and_then(|known| known.duty.as_deref());
        duty.is_some_and(|duty| duty.schedule.is_pending())
    }

    pub fn duties(&self) -> impl Iterator<Item = &Duty> {
        self.chips.iter().filter_map(|known| known.duty.as_deref())
    }

    fn schedules(&mut self) -> impl Iterator<Item = &mut Schedule> {
        let duties = self.chips.iter_mut().filter_map(|known| known.duty.as_deref_mut());
        duties.map(|duty| &mut duty.schedule).chain([&mut self.identification])
    }

    fn add_antenna(&mut self, antenna: Antenna, rssi: Option<Rssi>) {
        match self.antennas.iter_mut().find(|(port, _)| *port == antenna) {
            Some((_, strongest)) if rssi > *strongest => *strongest = rssi,
            Some(_) => {}
            None => self.antennas.push((antenna, rssi)),
        }
        let strength = |rssi: Option<Rssi>| rssi.map_or(f32::NEG_INFINITY, |rssi| rssi.0);
        self.antennas.sort_by(|a, b| strength(b.1).total_cmp(&strength(a.1)));
        self.antennas.truncate(MOST_ANTENNAS_FOR_AN_EPC);
    }

    /// If the EPC is heard while its chip cannot be read, another chip may have taken its place.
    fn doubt_lost_chips(&mut self, cycle: Cycle) {
        let Some(last) = self.chips.pop() else { return };
        self.chips.retain(|known| known.failing().is_none());
        if last.failing().is_some_and(|schedule| schedule.is_due(cycle)) {
            self.identification.hasten(cycle.start);
        }
        self.chips.push(last);
    }
}

impl Known {
    fn new(epc: &Epc, tid: Tid, settings: &TagSettings, cycle: Cycle) -> Self {
        let (chip, work) = match Chip::recognise(epc, &tid, settings) {
            None => (None, None),
            Some(Chip { name, role: Role::Identity }) => (Some(name), None),
            Some(Chip { name, role: Role::Sensor(sensor) }) => {
                (Some(name), Some(Work::Measure(Gauge::new(sensor))))
            }
            Some(Chip { name, role: Role::Logger(logger) }) => {
                (Some(name), Some(Work::Download(Download::new(logger))))
            }
        };
        let is_logger = matches!(work, Some(Work::Download(_)));
        Self {
            identity: Identity { epc: epc.clone(), tid, chip, is_logger },
            duty: work.map(|work| Box::new(Duty { schedule: Schedule::at_once(cycle), work })),
        }
    }

    fn failing(&self) -> Option<&Schedule> {
        self.duty.as_ref().map(|duty| &duty.schedule).filter(|s| s.trouble().is_some())
    }
}
