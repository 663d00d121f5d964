//! A bottle's stays and visits, as derived from its log and staff's statements.

use std::collections::BTreeSet;

use super::replay::replay;
use super::{Observer, SightingEntry, SightingEvent, Statement, Stay};
use crate::domain::units::{AmendmentId, Period, Periods, Timestamp, ZoneId};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Movements {
    /// Oldest first. Stays do not overlap, and no two start in the same second.
    pub stays: Vec<Stay>,
    pub visits: Vec<Visit>,
    pub first_seen: Option<Timestamp>,
    pub last_seen: Option<Timestamp>,
}

/// A time in which a zone's temperature may matter to a bottle, though the bottle has no stay
/// there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Visit {
    pub period: Period,
    pub zone: ZoneId,
    pub kind: VisitKind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum VisitKind {
    /// The bottle was heard at a till, or by this zone's antenna while another's heard it too.
    Heard,
    /// This time was part of a stay until the zone's rules changed.
    Counted,
    /// The zone's antenna was down, and heard the bottle as soon as it worked again.
    Unwatched,
    /// The zone's temperature counted for the bottle, until this statement said otherwise.
    Overruled(AmendmentId),
}

impl Movements {
    /// `statements` are those not withdrawn, oldest first. `absences` are the times out of stock.
    pub fn new(log: &[SightingEntry], statements: &[Statement], absences: &[Period]) -> Self {
        let is_in_force = |entry: &&SightingEntry| match entry.event {
            SightingEvent::Seen(_, Observer::Statement(id)) => {
                statements.iter().any(|s| s.id == id)
            }
            _ => true,
        };
        let mut movements = replay(log.iter().filter(is_in_force), absences);
        let absences = Periods::from_iter(absences.iter().copied());
        for statement in statements {
            statement.apply(&mut movements, &absences);
        }
        movements.visits.sort();
        movements.visits.dedup();
        movements
    }

    /// The stay that the bottle is in, unless it is missing or gone.
    pub fn current(&self) -> Option<&Stay> {
        self.stays.last().filter(|stay| stay.is_open)
    }

    /// The latest stay, if it ended with the bottle being found missing from a watched zone.
    pub fn lost(&self) -> Option<&Stay> {
        self.stays.last().filter(|stay| stay.is_watched() && stay.is_interrupted && !stay.is_open)
    }

    /// The zones in which the bottle had a stay, or was heard, at some time in `period`.
    pub fn zones_during(&self, period: Period) -> Vec<ZoneId> {
        let stays = self.stays.iter().map(|stay| (stay.zone, stay.period));
        let heard = self.visits.iter().filter(|visit| visit.kind == VisitKind::Heard);
        let all = stays.chain(heard.map(|visit| (visit.zone, visit.period)));
        let during = all.filter(|(_, own)| own.from < period.to && period.from <= own.to);
        BTreeSet::from_iter(during.map(|(zone, _)| zone)).into_iter().collect()
    }

    /// Applies the sightings `new` if all they do is lengthen the current stay, and returns whether
    /// it did. If not, nothing changes and the caller must replay the whole log.
    ///
    /// This is by far the usual case, and it is cheap: it needs no earlier stay, and only the end
    /// of the `log`.
    pub fn lengthen(&mut self, log: &[SightingEntry], new: &[SightingEntry]) -> bool {
        let last = self.last_sighting(log).zip(self.current());
        let Some(stay) = last.and_then(|(index, stay)| stay.lengthened(&log[index], new)) else {
            return false;
        };
        self.last_seen = Some(stay.last_seen);
        self.stays.pop();
        self.stays.push(stay);
        true
    }

    /// The index in `log` of the sighting from which the current stay can be lengthened. It is the
    /// last sighting both of the stay and of the bottle, which is not known to have been out since.
    /// Later entries may only lie within it, as a handheld's do within an antenna's long hearing.
    pub fn last_sighting(&self, log: &[SightingEntry]) -> Option<usize> {
        let stay = self.current().filter(|stay| !stay.is_interrupted)?;
        let index = log.iter().rposition(|entry| entry.to >= stay.last_seen)?;
        let is_last = log[index].to == stay.last_seen && self.last_seen == Some(stay.last_seen);
        (is_last && stay.own_zone(&log[index]).is_some()).then_some(index)
    }

    /// Widens `first_seen` and `last_seen` to include a sighting, in whichever zone.
    pub(super) fn record_seen(&mut self, from: Timestamp, to: Timestamp) {
        self.first_seen = Some(self.first_seen.map_or(from, |first| first.min(from)));
        self.last_seen = self.last_seen.max(Some(to));
    }
}
