//! Staff's statements of where a bottle was, and how they override the observed stays and visits.

use super::{Movements, Stay, Visit, VisitKind};
use crate::domain::units::{AmendmentId, Period, Periods, Seconds, Timestamp, ZoneId};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Statement {
    pub id: AmendmentId,
    /// `None` if nobody knows where the bottle was.
    pub zone: Option<ZoneId>,
    /// If this has no end, the statement covers the time until `made_at`, and an entry in the log
    /// continues it from there.
    pub period: Period,
    pub made_at: Timestamp,
    /// The zones in which the bottle was taken to have been when the statement was made. Staff did
    /// not know of a sighting in any other zone, so such a sighting counts however late it arrives.
    pub overruled: Vec<ZoneId>,
}

impl Statement {
    /// The time that the statement covers.
    pub fn stated(&self) -> Period {
        // A statement with a zone is continued by its log entry from the second in which it was
        // made. One without a zone has to cover that second itself.
        let made_at = self.made_at + Seconds(self.zone.is_none().into());
        match self.period.to {
            Timestamp::MAX => Period { to: made_at.max(self.period.from), ..self.period },
            _ => self.period,
        }
    }

    /// Whether this statement puts the bottle in a zone for exactly `period`. That may be the
    /// period that staff gave, or the period of the resulting stay in `movements`.
    pub fn is_stay_over(&self, period: Period, movements: &Movements) -> bool {
        let is_listed = |stay: &Stay| Some(stay.zone) == self.zone && stay.period == period;
        self.zone.is_some()
            && self.period.from == period.from
            && (self.period == period || movements.stays.iter().any(is_listed))
    }

    /// Overrides `movements` for the stated time, except while the bottle was out of stock or in a
    /// zone that staff did not know of.
    pub(super) fn apply(&self, movements: &mut Movements, absences: &Periods) {
        let stated = self.stated();
        let was_unknown_to_staff = |stay: &&Stay| {
            stated.contains(stay.period.from)
                && Some(stay.zone) != self.zone
                && !self.overruled.contains(&stay.zone)
        };
        let unknown_to_staff = movements.stays.iter().filter(was_unknown_to_staff);
        let unknown_to_staff =
            unknown_to_staff.map(|stay| Period { to: after_last_moment(stay), ..stay.period });
        let excepted: Periods = unknown_to_staff.chain(absences.iter()).collect();
        for part in excepted.missing_from(stated) {
            self.overrule_visits(movements, part);
            self.replace_stays(&mut movements.stays, part);
        }
        if self.zone.is_some() {
            movements.record_seen(stated.from, stated.from);
        }
    }

    /// Records which zones counted for the bottle during `part`, as [`VisitKind::Overruled`]
    /// visits, so that the buyer can be told what the statement set aside.
    fn overrule_visits(&self, movements: &mut Movements, part: Period) {
        let kind = VisitKind::Overruled(self.id);
        let mut visits = Vec::new();
        for visit in std::mem::take(&mut movements.visits) {
            let is_overruled = match visit.kind {
                VisitKind::Heard => self.overruled.contains(&visit.zone),
                VisitKind::Counted | VisitKind::Unwatched => true,
                VisitKind::Overruled(_) => false,
            };
            match visit.period.overlap(part).filter(|_| is_overruled) {
                Some(period) => {
                    let rest = Periods::from_iter([part]).missing_from(visit.period);
                    visits.extend(rest.into_iter().map(|period| Visit { period, ..visit }));
                    visits.push(Visit { period, kind, ..visit });
                }
                None => visits.push(visit),
            }
        }
        // A stay's zone also counts, as a suspect, from the end of the previous stay to the start
        // of the next.
        let stays = &movements.stays;
        for (index, stay) in stays.iter().enumerate() {
            let from = stays[..index].last().map_or(stay.period.from, |last| last.period.to);
            let period = Period::between(Some(from), stays.get(index + 1).map(|s| s.period.from));
            if period.overlap(part).is_some() {
                visits.push(Visit { period, zone: stay.zone, kind });
            }
        }
        movements.visits = visits;
    }

    /// Cuts `part` out of `stays`, and puts in a stay in the stated zone if there is one.
    fn replace_stays(&self, stays: &mut Vec<Stay>, part: Period) {
        let mut before: Vec<_> =
            stays.iter().filter_map(|stay| part_before(stay, part.from)).collect();
        let mut after: Vec<_> = stays.iter().filter_map(|stay| part_from(stay, part.to)).collect();
        if let Some(zone) = self.zone {
            let is_ongoing = self.period.to == Timestamp::MAX && part.to == self.stated().to;
            match after.first_mut() {
                Some(next) if is_ongoing && (next.zone, next.period.from) == (zone, part.to) => {
                    next.period.from = part.from;
                    next.record_silence(part);
                }
                _ => after.insert(0, stated_stay(zone, part)),
            }
        }
        if let Some(last) = before.last_mut().filter(|last| last.is_open) {
            last.is_open = after.is_empty();
            last.is_interrupted |= last.is_open;
        }
        before.append(&mut after);
        *stays = before;
    }
}

fn stated_stay(zone: ZoneId, period: Period) -> Stay {
    Stay {
        zone,
        period,
        last_seen: period.to - Seconds(1),
        grace: None,
        is_open: false,
        is_interrupted: false,
        silences: vec![period],
    }
}

/// The first moment after the stay. A watched stay's period ends at its last sighting, and so
/// leaves out that second, though the bottle was still there.
fn after_last_moment(stay: &Stay) -> Timestamp {
    stay.period.to.max(stay.last_seen + Seconds(1))
}

/// The part of a stay before `cut`.
fn part_before(stay: &Stay, cut: Timestamp) -> Option<Stay> {
    let mut part = (stay.period.from < cut).then(|| stay.clone())?;
    if after_last_moment(stay) > cut {
        part.close(cut);
        part.last_seen = part.last_seen.min(cut);
        clip_silences(&mut part);
    }
    Some(part)
}

/// The part of a stay from `cut` on.
fn part_from(stay: &Stay, cut: Timestamp) -> Option<Stay> {
    let lasts = stay.period.to > cut || stay.period.from >= cut;
    let mut part = (lasts || stay.is_open && stay.last_seen >= cut).then(|| stay.clone())?;
    if part.period.from < cut {
        part.period.from = cut;
        part.last_seen = part.last_seen.max(cut);
        clip_silences(&mut part);
    }
    Some(part)
}

fn clip_silences(stay: &mut Stay) {
    let own = stay.period;
    let clipped = std::mem::take(&mut stay.silences).into_iter().filter_map(|s| s.overlap(own));
    clipped.for_each(|silence| stay.record_silence(silence));
}
