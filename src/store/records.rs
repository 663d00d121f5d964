//! Stays and visits as they travel within a bottle's row. Records cost Postgres half of what JSON does.

use crate::domain::presence::{Stay, Visit, VisitKind};
use crate::domain::units::{AmendmentId, Period, Seconds, Timestamp, ZoneId};

/// Either end may be open.
pub(super) type Span = (Option<Timestamp>, Option<Timestamp>);
pub(super) type StayRecord = (ZoneId, Span, Timestamp, Option<Seconds>, bool, bool, Vec<Timestamp>);
pub(super) type VisitRecord = (ZoneId, Span, String, Option<AmendmentId>);

/// The columns of `stays` as a [`StayRecord`].
macro_rules! stay_record {
    () => {
        "(zone_id, (from_at, to_at), last_seen, grace, is_open, is_interrupted, silences)"
    };
}

/// The columns `absences`, `stays` and `visits` of the bottle `b`.
macro_rules! whole_movements {
    () => {
        concat!(
            "ARRAY(SELECT (from_at, to_at) FROM absences WHERE bottle_id = b.id ORDER BY from_at) AS absences,
             ARRAY(SELECT ", $crate::store::records::stay_record!(), " FROM stays WHERE bottle_id = b.id ORDER BY from_at) AS stays,
             ARRAY(SELECT (zone_id, (from_at, to_at), kind, amendment_id) FROM visits WHERE bottle_id = b.id) AS visits"
        )
    };
}

pub(super) use {stay_record, whole_movements};

pub(super) fn period((from, to): Span) -> Period {
    Period::between(from, to)
}

/// From the start and end of each period, in turn.
pub(super) fn periods(ends: &[Timestamp]) -> Vec<Period> {
    ends.as_chunks().0.iter().map(|&[from, to]| Period { from, to }).collect()
}

pub(super) fn stay(record: StayRecord) -> Stay {
    let (zone, span, last_seen, grace, is_open, is_interrupted, silences) = record;
    let silences = periods(&silences);
    Stay { zone, period: period(span), last_seen, grace, is_open, is_interrupted, silences }
}

/// In the order in which [`Movements`](crate::domain::presence::Movements) has them.
pub(super) fn visits(records: Vec<VisitRecord>) -> Vec<Visit> {
    let visit = |(zone, span, kind, amendment): VisitRecord| {
        let kind = match amendment {
            Some(id) => VisitKind::Overruled(id),
            None if kind == "counted" => VisitKind::Counted,
            None if kind == "unwatched" => VisitKind::Unwatched,
            None => VisitKind::Heard,
        };
        Visit { period: period(span), zone, kind }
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
