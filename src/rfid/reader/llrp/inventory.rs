//! Lists the tags on every antenna, however long the radio needs for them.
//!
//! A reader serves its antennas in turn, and stops wherever it is when an ROSpec's time is up. It
//! does not say whether it had finished. So after one short *run* on all antennas, each gets runs of
//! its own, each longer than the last, until one finds no more tags.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::LlrpDriver;
use super::profile::NoteTopic;
use super::session::rejected;
use super::specs::RoSpecPlan;
use crate::rfid::gen2::Session;
use crate::rfid::protocol::llrp::ALL_ANTENNAS;
use crate::rfid::reader::output::Antenna;
use crate::rfid::reader::{DriverError, Inventory, ReaderSettings};

/// How much longer each run is than the one before.
const GROWTH: f32 = 1.5;
/// An antenna's first run shrinks by this much in each poll in which it was long enough.
const DECAY: f32 = 0.95;
/// A run that adds at most one tag in this many was not short of time. In a full rack, some tags
/// answer only now and then.
const TAGS_PER_STRAGGLER: usize = 100;

/// How inventories are run, and what earlier ones have shown.
pub struct InventoryState {
    /// The length of the run on all antennas.
    shared_run: Duration,
    pub max_run: Duration,
    /// The shortest time that an access waits for its tag.
    min_access_run: Duration,
    /// Session 0, and then the configured one. In that one alone, a tag that is still quiet from
    /// the last poll or from another antenna would seem gone.
    sessions: BTreeSet<Session>,
    /// How long a run must be to find all of an antenna's tags.
    needed: BTreeMap<(Antenna, Session), Duration>,
    /// The ports that did not take part in the last inventory.
    pub unused: BTreeSet<Antenna>,
}

impl InventoryState {
    /// Unless antennas are crowded, an inventory takes a quarter of the poll interval. The rest is
    /// left for reading memory.
    pub fn new(settings: &ReaderSettings, antennas: u16) -> Self {
        let interval = settings.poll_interval.duration();
        let quarter = interval / 4;
        let min_run = (interval / 8).min(Duration::from_millis(100));
        let shared_run = quarter.div_f32(1.0 + GROWTH * f32::from(antennas));
        let max_run = Duration::from_secs(10);
        Self {
            shared_run: shared_run.clamp(min_run, Duration::from_secs(1)),
            max_run,
            min_access_run: quarter.clamp(Duration::from_millis(100), max_run),
            sessions: [Session(0), settings.session.unwrap_or_default()].into(),
            needed: BTreeMap::new(),
            unused: BTreeSet::new(),
        }
    }

    pub fn time_to_find_tag(&self, antenna: Antenna) -> Duration {
        self.first_run(antenna, Session(0)).mul_f32(GROWTH).max(self.min_access_run)
    }

    /// It is longer than the shared run, and leaves room for a longer one after it.
    fn first_run(&self, antenna: Antenna, session: Session) -> Duration {
        let needed = self.needed.get(&(antenna, session)).copied().unwrap_or_default();
        needed.min(self.max_run.div_f32(GROWTH)).max(self.shared_run.mul_f32(GROWTH))
    }
}

/// How an antenna's own runs ended.
#[derive(PartialEq)]
enum AntennaOutcome {
    Complete,
    StillFindingTags,
    Refused,
}

impl LlrpDriver {
    pub(super) async fn list_tags(&mut self) -> Result<Inventory, DriverError> {
        let id = self.add_shared_run().await?;
        self.session.collector.take_inventory();
        let disconnected_before = self.session.disconnected.clone();
        self.run(id, self.inventories.shared_run, Vec::new()).await?;

        let mut unused = BTreeSet::new();
        let mut cut_short = None;
        for antenna in (1..=self.profile.antennas).map(Antenna) {
            // Behind a hub, a working antenna can be reported as disconnected.
            let hears_tags = self.session.collector.tags_on(antenna) > 0;
            if !hears_tags && disconnected_before.contains(&antenna) {
                unused.insert(antenna);
                continue;
            }
            match self.list_tags_on(antenna).await? {
                AntennaOutcome::Complete => {}
                AntennaOutcome::Refused if !hears_tags => _ = unused.insert(antenna),
                _ => cut_short = Some(antenna),
            }
        }
        self.session.check_antennas().await?;
        unused.extend(&self.session.disconnected - &disconnected_before);
        self.inventories.unused = unused;

        let fault = self.inventory_fault(cut_short);
        let mut inventory = self.session.collector.take_inventory();
        inventory.incomplete |= fault.is_some();
        self.profile.notes.remove(&NoteTopic::Inventory);
        self.profile.notes.extend(fault.map(|note| (NoteTopic::Inventory, note)));
        Ok(inventory)
    }

    pub(super) async fn add_shared_run(&mut self) -> Result<u32, DriverError> {
        let plan = plan(ALL_ANTENNAS, Session(0), self.inventories.shared_run);
        let what = match self.profile.transmitter {
            Some(_) => "an inventory at the power set by `power_dbm`",
            None => "an inventory",
        };
        self.add_ro_spec(&plan).await?.map_err(|status| rejected(what, &status))
    }

    async fn list_tags_on(&mut self, antenna: Antenna) -> Result<AntennaOutcome, DriverError> {
        for session in self.inventories.sessions.clone() {
            let outcome = self.run_until_no_new_tags(antenna, session).await?;
            if outcome != AntennaOutcome::Complete {
                return Ok(outcome);
            }
        }
        Ok(AntennaOutcome::Complete)
    }

    async fn run_until_no_new_tags(
        &mut self,
        antenna: Antenna,
        session: Session,
    ) -> Result<AntennaOutcome, DriverError> {
        let mut duration = self.inventories.first_run(antenna, session);
        self.inventories.needed.insert((antenna, session), duration.mul_f32(DECAY));
        let mut is_first = true;
        loop {
            let known = self.session.collector.tags_on(antenna);
            let Ok(id) = self.add_ro_spec(&plan(antenna.0, session, duration)).await? else {
                return Ok(AntennaOutcome::Refused);
            };
            self.run(id, duration, Vec::new()).await?;
            if self.session.collector.tags_on(antenna) - known <= known / TAGS_PER_STRAGGLER {
                return Ok(AntennaOutcome::Complete);
            }
            if !std::mem::take(&mut is_first) {
                self.inventories.needed.insert((antenna, session), duration);
                if duration >= self.inventories.max_run {
                    return Ok(AntennaOutcome::StillFindingTags);
                }
            }
            duration = duration.mul_f32(GROWTH);
        }
    }

    /// Why tags may be missing from the inventory that has just run, as a note for an installer.
    fn inventory_fault(&mut self, cut_short: Option<Antenna>) -> Option<String> {
        let collector = &self.session.collector;
        let cause = if let Some(words) = self.session.exception.take() {
            format!("The reader reported a fault: {words}.")
        } else if !collector.has_sign_of_work {
            "The reader started an inventory, and then sent neither events nor tags. If it should \
             hear tags, restart it."
                .into()
        } else if collector.has_record_without_antenna {
            "The reader reports tags with no antenna, so they cannot be placed and are ignored. \
             Update its firmware."
                .into()
        } else if let Some(Antenna(port)) = cut_short {
            format!(
                "Antenna {port} could not be given the time that its tags need. Add an antenna, or \
                 lower `power_dbm`."
            )
        } else if collector.is_incomplete {
            "The reader lost reports, or was interrupted.".into()
        } else {
            return None;
        };
        Some(format!(
            "{cause} The last poll was incomplete, so tags that it missed do not count as gone."
        ))
    }
}

fn plan(antenna: u16, session: Session, duration: Duration) -> RoSpecPlan {
    RoSpecPlan { antenna, session, selects: Vec::new(), duration }
}
