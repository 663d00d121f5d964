//! Which sensors belong to a bottle, a lot, a zone or an amendment, and when, with their corrections.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::domain::corrections::CorrectionKind;
use crate::domain::exposure::{
    ChangeNote, CorrectedSensor, Offset, SensorAssignment, StaffChange, Void,
};
use crate::domain::units::{
    CorrectionId, ImportId, LotId, Period, Seconds, SensorId, Temperature, Timestamp, ZoneId,
};
use crate::domain::verdicts::series_head::SeriesHeads;
use crate::store::stay_records::Span;
use crate::store::types::records;

/// A checked query whose first column is `assignments`, an array of [`AssignmentRecord`]s.
///
/// `$periods` is a query for the columns of `f` below, and `$rest` is the rest of the statement. A
/// logger tag counts for a zone only from `listed_at`, since it may remember samples from before it
/// was put there.
macro_rules! query_with_assignments {
    ($row:ident, periods: $periods:literal, rest: $rest:literal $(+ $more:literal)*, $($argument:tt)*) => {
        sqlx::query_as!(
            $row,
            r#"SELECT ARRAY(
                 SELECT (
                     s.id, coalesce(s.same_as, s.id), coalesce(s.name, upper(encode(s.epc, 'hex'))), s.is_logger, s.max_interval,
                     f.role, f.owner,
                     (CASE WHEN s.is_logger THEN greatest(f.from_at, f.listed_at) ELSE f.from_at END, f.to_at),
                     s.epc IS NULL AND s.home_zone_id IS NULL,
                     CASE WHEN s.is_withdrawn THEN (
                         SELECT (i.id, i.undo_reason) FROM import_sensors JOIN imports i ON i.id = import_id
                         WHERE sensor_id = s.id ORDER BY i.id DESC LIMIT 1
                     ) END,
                     ARRAY(SELECT (id, kind, (from_at, to_at), add, reason, ended_by IS NOT NULL) FROM corrections
                         WHERE sensor_id = coalesce(s.same_as, s.id) AND withdrawn_at IS NULL)
                 ) FROM ("# + $periods + r#") AS f (sensor_id, role, owner, from_at, to_at, listed_at)
                 JOIN sensors s ON s.id = f.sensor_id
             ) AS "assignments!: Vec<AssignmentRecord>""# + $rest $(+ $more)*,
            $($argument)*
        )
    };
}

pub(super) use query_with_assignments;

/// One series, and one period in which it belongs to something.
#[derive(Debug, sqlx::Decode)]
pub(super) struct AssignmentRecord {
    series: SensorId,
    /// The id that all exports of its logger share.
    shared_id: SensorId,
    name: String,
    is_logger: bool,
    max_interval: Option<Seconds>,
    /// `own` for the bottle's, `lot`, `zone`, or `added` or `removed` by an amendment.
    role: String,
    /// The id of that lot, zone or amendment.
    owner: i64,
    span: Span,
    /// Whether the series is an imported file.
    is_file: bool,
    /// Set if that import was undone.
    undoing: Option<UndoingRecord>,
    corrections: Vec<CorrectionRecord>,
}

#[derive(Debug, sqlx::Decode)]
struct UndoingRecord {
    import: ImportId,
    reason: Option<String>,
}

#[derive(Debug, sqlx::Decode)]
struct CorrectionRecord {
    id: CorrectionId,
    kind: CorrectionKind,
    span: Span,
    add: Option<Temperature>,
    reason: String,
    was_ended_by_retirement: bool,
}

records!(AssignmentRecord, UndoingRecord, CorrectionRecord);

impl AssignmentRecord {
    /// Its series, if that is an imported file, whose last sample holds no longer than the file lasts.
    pub fn file(&self) -> Option<SensorId> {
        self.is_file.then_some(self.series)
    }

    /// Its series, if it belongs to this lot and counts.
    pub fn series_of_lot(&self, lot: LotId) -> Option<SensorId> {
        (self.role == "lot" && self.owner == lot.0 && self.undoing.is_none()).then_some(self.series)
    }

    pub fn zone(&self) -> Option<ZoneId> {
        (self.role == "zone").then_some(ZoneId(self.owner))
    }

    fn undone_by(&self) -> Option<ImportId> {
        self.undoing.as_ref().map(|undoing| undoing.import)
    }

    /// Equal for the series of one sensor. The exports of one logger are one sensor, except that an
    /// export which was undone is a sensor of its own.
    fn sensor_key(&self) -> (SensorId, Option<ImportId>) {
        (self.shared_id, self.undone_by())
    }
}

/// Sensors, grouped by what they belong to.
pub(super) struct Assignments {
    by_owner: BTreeMap<(String, i64), Vec<SensorAssignment>>,
    /// The reason for each correction and undone import among them.
    pub notes: BTreeMap<StaffChange, ChangeNote>,
}

impl Assignments {
    /// `heads` must have those of the files.
    pub fn new(mut records: Vec<AssignmentRecord>, heads: &SeriesHeads) -> Self {
        records.sort_by_key(|record| (record.sensor_key(), record.series, record.span));
        let mut all = Self { by_owner: BTreeMap::new(), notes: BTreeMap::new() };
        for exports in records.chunk_by(|a, b| a.sensor_key() == b.sensor_key()) {
            let sensor = Arc::new(all.sensor(exports, heads));
            for record in exports {
                let assigned = all.by_owner.entry((record.role.clone(), record.owner)).or_default();
                let period = record.span.period();
                let is_same =
                    |it: &SensorAssignment| Arc::ptr_eq(&it.sensor, &sensor) && it.period == period;
                if !assigned.iter().any(is_same) {
                    let undone_by = record.undone_by();
                    assigned.push(SensorAssignment { sensor: sensor.clone(), period, undone_by });
                }
            }
        }
        all
    }

    pub fn take(&mut self, role: &str, owner: i64) -> Vec<SensorAssignment> {
        self.by_owner.remove(&(role.to_owned(), owner)).unwrap_or_default()
    }

    /// `exports` all have one [`sensor_key`](AssignmentRecord::sensor_key).
    fn sensor(&mut self, exports: &[AssignmentRecord], heads: &SeriesHeads) -> CorrectedSensor {
        let first = &exports[0];
        let mut sensor = CorrectedSensor {
            series: Vec::new(),
            ..CorrectedSensor::new(first.shared_id, first.name.clone())
        };
        for export in exports {
            if !sensor.series.contains(&export.series) {
                sensor.series.push(export.series);
                sensor.stops.extend(export.file().and_then(|id| Some(heads.of(id).span?.1)));
            }
            sensor.is_logger |= export.is_logger;
            sensor.max_interval = sensor.max_interval.max(export.max_interval);
        }
        if let Some(UndoingRecord { import, reason }) = &first.undoing {
            self.note(StaffChange::UndoneImport(*import), Period::ALWAYS, reason.clone());
        }
        let mut newest_first = Vec::from_iter(&first.corrections);
        newest_first.sort_by_key(|correction| std::cmp::Reverse(correction.id));
        for correction in newest_first {
            let CorrectionRecord { id, kind, span, add, .. } = *correction;
            let period = span.period();
            match (kind, add) {
                (CorrectionKind::Offset, Some(add)) => {
                    sensor.offsets.push(Offset { id, period, add });
                    self.note(StaffChange::Offset(id), period, Some(correction.reason.clone()));
                }
                (CorrectionKind::Void, _) => {
                    let retires = correction.was_ended_by_retirement || period.to == Timestamp::MAX;
                    sensor.voids.push(Void { id, period, retires });
                    self.note(StaffChange::Void(id), period, Some(correction.reason.clone()));
                }
                (CorrectionKind::Retire, _) => sensor.stops.push(period.from),
                (CorrectionKind::Offset | CorrectionKind::Vouch, _) => {}
            }
        }
        sensor
    }

    fn note(&mut self, change: StaffChange, period: Period, reason: Option<String>) {
        self.notes.insert(change, ChangeNote { change, period, reason });
    }
}
