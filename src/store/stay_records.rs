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
