//! Where one bottle is and what its status is, and how sightings and staff's actions change that.
//!
//! `presence` turns a log of sightings into stays. This module adds the rest of a bottle's state:
//! whether it is in stock or missing, and which antenna watches it.

pub mod antenna;
mod first_release;
pub mod missing;
mod open_stay;
mod sightings;
#[cfg(test)]
mod tests;

pub use first_release::OldStay;
pub use open_stay::OpenStay;
pub use sightings::NewSightings;

use super::bottles::BottleStatus;
use super::presence::{
    Movements, Observer, SightingEntry, SightingEvent, Statement, Visit, ZoneRules, log,
};
use super::tag::Epc;
use super::units::{AntennaId, BottleId, Period, Seconds, Timestamp, ZoneId};
use super::verdicts::cache::Impact;

/// What follows from a bottle's facts. It is stored so that lists can show and search it.
#[derive(Debug, Clone, PartialEq)]
pub struct BottleState {
    pub status: BottleStatus,
    pub zone: Option<ZoneId>,
    /// When it was sold or removed.
    pub left_at: Option<Timestamp>,
    /// Why it was removed.
    pub removal: Option<String>,
    pub movements: Movements,
    /// The antenna that last heard the bottle, and its zone. Only it can find the bottle missing.
    pub antenna: Option<(ZoneId, AntennaId)>,
}

/// One bottle's facts and state. Add to the facts, and then call [`derive_state`](Self::derive_state).
#[derive(Debug)]
pub struct Whereabouts {
    pub id: BottleId,
    /// `None` while it is set aside.
    pub epc: Option<Epc>,
    pub state: BottleState,
    /// The state as it was loaded.
    pub stored: BottleState,
    /// The times between leaving the stock and coming back, oldest first.
    pub absences: Vec<Period>,
    /// Staff's statements that have not been withdrawn, oldest first.
    pub statements: Vec<Statement>,
    /// Where and when staff said that it was not, under the first release, which kept no log.
    /// A late sighting there counts as one in no zone.
    pub overruled: Vec<(ZoneId, Period)>,
    /// The stays that the first release erased when staff overruled them.
    pub erased: Vec<Visit>,
    pub log: Vec<SightingEntry>,
    /// Whether all of its past was loaded. If not, it has only its last stay and the end of its log.
    pub is_whole: bool,
    /// The time of the oldest sighting in a zone that has been added since it was loaded.
    pub oldest_added: Option<Timestamp>,
}

/// Why bottles leave the stock.
#[derive(Debug, Clone, Copy)]
pub enum Departure<'a> {
    Sold,
    /// With the reason, such as `broken`.
    Removed(&'a str),
}

/// A change to a bottle that pages should show at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transition {
    /// It was seen for the first time, or again after being missing or away.
    Arrived,
    Moved,
    WentMissing,
    LeftStock,
}

/// Why staff cannot do something with a bottle.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StockError {
    /// Its tag turned out a moment ago to be a zone's sensor or a loose stopper.
    #[error("this bottle no longer exists")]
    SetAside,
    #[error("bottle {epc} was {status} at {at}")]
    HasLeft { epc: Epc, status: BottleStatus, at: Timestamp },
    #[error("bottle {epc} is {status}, not {expected}")]
    OtherStatus { epc: Epc, status: BottleStatus, expected: BottleStatus },
}

impl Whereabouts {
    pub fn add(&mut self, entries: &[SightingEntry]) {
        let times = entries.iter().filter(|entry| entry.zone().is_some()).map(|entry| entry.to);
        self.oldest_added = times.chain(self.oldest_added).min();
        log::add(&mut self.log, entries.iter().copied());
    }

    /// Adds the sightings if all that they do is lengthen its present stay, and says whether it did.
    /// This is the only change that works without the whole past.
    pub fn try_lengthen_stay(&mut self, entries: &[SightingEntry]) -> bool {
        let is_done = self.state.movements.lengthen(&self.log, entries);
        if is_done {
            self.add(entries);
        }
        is_done
    }

    /// Its EPC, unless it has left the stock or been set aside.
    pub fn require_in_stock(&self) -> Result<&Epc, StockError> {
        let epc = self.epc.as_ref().ok_or(StockError::SetAside)?;
        match self.state.left_at {
            Some(at) => {
                Err(StockError::HasLeft { epc: epc.clone(), status: self.state.status, at })
            }
            None => Ok(epc),
        }
    }

    /// Staff have put it in `zone`.
    pub fn move_to(&mut self, zone: ZoneRules, now: Timestamp) -> Result<(), StockError> {
        self.require_in_stock()?;
        // A sighting from a fast clock must not undo the move.
        let last_seen = self.state.movements.current().map_or(now, |stay| stay.last_seen);
        let at = self.after_any_return(now).max(last_seen);
        self.add(&[SightingEntry::at(at, SightingEvent::Seen(Some(zone), Observer::Staff))]);
        Ok(())
    }

    /// Takes it out of stock, which ends its timeline at `at`.
    pub fn leave(&mut self, why: Departure<'_>, at: Timestamp) -> Result<(), StockError> {
        self.require_in_stock()?;
        (self.state.status, self.state.removal) = match why {
            Departure::Sold => (BottleStatus::Sold, None),
            Departure::Removed(reason) => (BottleStatus::Removed, Some(reason.to_owned())),
        };
        self.state.left_at = Some(at);
        self.state.zone = None;
        Ok(())
    }

    /// Puts it back in stock, if its status is `expected`. Returns its absence, which lasts at least
    /// a second so that even the shortest time away counts as a gap.
    pub fn come_back(
        &mut self,
        expected: BottleStatus,
        now: Timestamp,
    ) -> Result<Period, StockError> {
        let epc = self.epc.as_ref().ok_or(StockError::SetAside)?;
        let state = &mut self.state;
        let Some(left_at) = state.left_at.filter(|_| state.status == expected) else {
            return Err(StockError::OtherStatus {
                epc: epc.clone(),
                status: state.status,
                expected,
            });
        };
        state.left_at = None;
        state.status = BottleStatus::Present;
        state.removal = None;
        let absence = Period { from: left_at, to: now.max(left_at + Seconds(1)) };
        self.absences.push(absence);
        Ok(absence)
    }

    /// Records staff's word on where it was. `zone` has the rules of the statement's zone.
    pub fn add_statement(&mut self, statement: Statement, zone: Option<ZoneRules>) {
        if statement.period.to == Timestamp::MAX {
            let from_now_on = SightingEvent::Seen(zone, Observer::Statement(statement.id));
            self.add(&[SightingEntry::at(statement.stated().to, from_now_on)]);
        }
        self.statements.push(statement);
    }

    /// If it is in `zone`, puts its present stay under the zone's new rules.
    pub fn follow_rules(&mut self, zone: ZoneRules, now: Timestamp) {
        if let Some(stay) = self.state.movements.current().filter(|stay| stay.zone == zone.id) {
            log::change_rules(&mut self.log, stay, zone, now);
        }
    }

    /// Gives each time in its log the one that `redate` returns.
    pub fn redate_log(&mut self, redate: impl Fn(Timestamp) -> Timestamp) {
        for entry in &mut self.log {
            entry.from = redate(entry.from);
            entry.to = redate(entry.to).max(entry.from);
        }
        log::add(&mut self.log, []);
    }

    /// Works out its movements, zone and status from its facts as they now are.
    pub fn derive_state(&mut self) {
        let state = &mut self.state;
        if self.is_whole {
            let gone = state.left_at.map(|at| Period::between(Some(at), None));
            let away: Vec<_> = self.absences.iter().copied().chain(gone).collect();
            state.movements = Movements::new(&self.log, &self.statements, &away);
            state.movements.visits.extend(&self.erased);
            state.movements.visits.sort();
        }
        if state.left_at.is_some() {
            return;
        }
        let is_back = |since| self.absences.iter().any(|absence| absence.from >= since);
        let lost = state.movements.lost().filter(|stay| !is_back(stay.period.from));
        (state.status, state.zone) = match (state.movements.current(), lost) {
            _ if self.epc.is_none() => (BottleStatus::Present, None),
            (Some(stay), _) => (BottleStatus::Present, Some(stay.zone)),
            (None, Some(stay)) => (BottleStatus::Missing, Some(stay.zone)),
            // A statement about its past does not mean that it has been found.
            (None, None) if state.status == BottleStatus::Missing => {
                (BottleStatus::Missing, state.zone)
            }
            (None, None) => (BottleStatus::Present, None),
        };
    }

    /// How much the change since it was loaded can matter to its verdict. It is routine if it only
    /// adds to the present stay what has happened since `recently`.
    pub fn impact(&self, recently: Timestamp) -> Impact {
        let outline = |BottleState { movements, left_at, .. }: &BottleState| {
            let mut stays =
                Vec::from_iter(movements.stays.iter().map(|it| (it.zone, it.period, it.is_open)));
            let end = stays
                .last_mut()
                .map(|(_, period, _)| std::mem::replace(&mut period.to, period.from));
            ((stays, movements.visits.clone(), movements.first_seen, *left_at), end)
        };
        let (before, old_end) = outline(&self.stored);
        let (after, new_end) = outline(&self.state);
        if before != after {
            return Impact::Full;
        }
        impact_of_sightings(self.oldest_added, [old_end, new_end], recently)
    }

    /// What has happened to it since it was loaded, if anything that pages show.
    pub fn transition(&self) -> Option<Transition> {
        let Self { stored: old, state: new, .. } = self;
        match (old.status, new.status) {
            (BottleStatus::Present, BottleStatus::Missing) => Some(Transition::WentMissing),
            _ if old.left_at.is_none() && new.left_at.is_some() => Some(Transition::LeftStock),
            (BottleStatus::Present, _) if old.zone == new.zone => None,
            (BottleStatus::Present, _) if old.zone.is_some() => Some(Transition::Moved),
            (_, BottleStatus::Present) => Some(Transition::Arrived),
            _ => None,
        }
    }

    /// A bottle that left and came back within one second has an absence that is still running at
    /// `at`. Whatever happens in that second is moved to the end of the absence.
    fn after_any_return(&self, at: Timestamp) -> Timestamp {
        let undone = self.absences.iter().find(|it| it.from == at && it.length().0 == 1);
        undone.filter(|_| self.state.left_at.is_none()).map_or(at, |absence| absence.to)
    }
}

/// The impact of sightings that have changed no stay or visit but for the end of the last stay.
fn impact_of_sightings(
    oldest: Option<Timestamp>,
    [old_end, new_end]: [Option<Timestamp>; 2],
    recently: Timestamp,
) -> Impact {
    let has_grown_lately = Some(recently) <= old_end && old_end < new_end;
    match oldest {
        None if old_end == new_end => Impact::None,
        Some(at) if at >= recently && (old_end == new_end || has_grown_lately) => Impact::Routine,
        _ => Impact::Full,
    }
}
