//! Stays and visits as SQL records, so that a bottle's can all be read in its one row. Records cost
//! Postgres half of what JSON does.

use super::types::records;
use crate::domain::presence::{Stay, Visit, VisitKind};
use crate::domain::units::{AmendmentId, Period, Seconds, Timestamp, ZoneId};

/// A period of which either end may be open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, sqlx::Decode)]
pub(super) struct Span {
    from: Option<Timestamp>,
    to: Option<Timestamp>,
}

#[derive(Debug, sqlx::Decode)]
pub(super) struct StayRecord {
    zone: ZoneId,
    span: Span,
    last_seen: Timestamp,
    grace: Option<Seconds>,
    is_open: bool,
    is_interrupted: bool,
    /// The start and end of each silence, in turn.
    silences: Vec<Timestamp>,
}

#[derive(Debug, sqlx::Decode)]
pub(super) struct VisitRecord {
    zone: ZoneId,
    span: Span,
    kind: String,
    /// The amendment that overruled it.
    amendment: Option<AmendmentId>,
}

records!(Span, StayRecord, VisitRecord);

impl Span {
    pub fn period(self) -> Period {
        Period::between(self.from, self.to)
    }
}

impl StayRecord {
    pub fn into_stay(self) -> Stay {
        let Self { zone, span, last_seen, grace, is_open, is_interrupted, silences } = self;
        let silences = periods(&silences);
        Stay { zone, period: span.period(), last_seen, grace, is_open, is_interrupted, silences }
    }
}

/// From the start and end of each period, in turn.
pub(super) fn periods(ends: &[Timestamp]) -> Vec<Period> {
    ends.as_chunks().0.iter().map(|&[from, to]| Period { from, to }).collect()
}

/// Many stays' silences, to be bound. Postgres has no arrays of arrays of unequal lengths, so they
/// travel as one array, of which each stay takes a slice.
#[derive(Debug, Default)]
pub(super) struct Silences {
    /// The start and end of each silence, in turn.
    pub ends: Vec<Timestamp>,
    /// The bounds of each stay's slice, counted from 1.
    pub firsts: Vec<i32>,
    pub lasts: Vec<i32>,
}

impl Silences {
    pub fn of<'a>(stays: impl Iterator<Item = &'a [Period]>) -> Self {
        let mut all = Self::default();
        for silences in stays {
            all.firsts.push(all.ends.len() as i32 + 1);
            all.ends.extend(silences.iter().flat_map(|silence| [silence.from, silence.to]));
            all.lasts.push(all.ends.len() as i32);
        }
        all
    }
}

/// In the order in which [`Movements`](crate::domain::presence::Movements) has them.
pub(super) fn visits(records: Vec<VisitRecord>) -> Vec<Visit> {
    let visit = |VisitRecord { zone, span, kind, amendment }| {
        let kind = match amendment {
            Some(id) => VisitKind::Overruled(id),
            None if kind == "counted" => VisitKind::Counted,
            None if kind == "unwatched" => VisitKind::Unwatched,
            None => VisitKind::Heard,
        };
        Visit { period: span.period(), zone, kind }
    };
    let mut visits: Vec<_> = records.into_iter().map(visit).collect();
    visits.sort();
    visits
}

/// The columns `kind` and `amendment_id` of `visits`.
pub(super) fn visit_columns(kind: VisitKind) -> (&'static str, Option<AmendmentId>) {
    match kind {
        VisitKind::Heard => ("heard", None),
        VisitKind::Counted => ("counted", None),
        VisitKind::Unwatched => ("unwatched", None),
        VisitKind::Overruled(id) => ("overruled", Some(id)),
    }
}
