//! Reads all that is known about bottles but their samples, in one statement.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::corrections::Kind;
use super::records::{self, Span, StayRecord, VisitRecord, period, whole_movements};
use super::{Connection, Result, sightings};
use crate::domain::evidence::{Amendment, AmendmentKind, Assignment, Facts, Lot, Zone};
use crate::domain::exposure::{Change, Note, Offset, Sensor, Void, Vouch};
use crate::domain::tag::Epc;
use crate::domain::units::{
    AmendmentId, BottleId, CorrectionId, ImportId, LotId, Period, Seconds, SensorId, Temperature,
    Timestamp, ZoneId,
};

/// An array of [`AssignmentRecord`]s, from a query for the columns of `f`. `owner` is the id of the
/// lot, zone or amendment that `role` names. What a logger tag remembers from before it was listed
/// is not its zone's.
macro_rules! assignments {
    ($periods:literal) => {
        concat!(
            "ARRAY(SELECT (
                 (s.id, coalesce(s.same_as, s.id), coalesce(s.name, upper(encode(s.epc, 'hex'))), s.is_logger, s.max_interval),
                 (f.role, f.owner),
                 (CASE WHEN s.is_logger THEN greatest(f.from_at, f.listed_at) ELSE f.from_at END, f.to_at),
                 CASE WHEN s.epc IS NULL AND s.home_zone_id IS NULL THEN (SELECT last_at FROM series WHERE sensor_id = s.id) END,
                 CASE WHEN s.is_withdrawn THEN (
                     SELECT (i.id, i.undo_reason) FROM import_sensors JOIN imports i ON i.id = import_id
                     WHERE sensor_id = s.id ORDER BY i.id DESC LIMIT 1
                 ) END,
                 ARRAY(SELECT (id, kind, (from_at, to_at), add, reason, ended_by IS NOT NULL) FROM corrections
                     WHERE sensor_id = coalesce(s.same_as, s.id) AND withdrawn_at IS NULL)
             ) FROM (", $periods, ") AS f (sensor_id, role, owner, from_at, to_at, listed_at)
             JOIN sensors s ON s.id = f.sensor_id)"
        )
    };
}

/// Its series, the id that all exports of its logger share, its name, whether it is a logger, and
/// its own `max_interval`.
type SensorRecord = (SensorId, SensorId, String, bool, Option<Seconds>);
/// The last is whether a retirement gave it its end.
type CorrectionRecord = (CorrectionId, Kind, Span, Option<Temperature>, String, bool);
/// A sensor, whose it is, when, a file's last sample, the undoing of its import, and its corrections.
type AssignmentRecord = (
    SensorRecord,
    (String, i64),
    Span,
    Option<Timestamp>,
    Option<(ImportId, Option<String>)>,
    Vec<CorrectionRecord>,
);
/// Its name, span, first sample and reason.
type LotRecord = (LotId, String, Span, Option<Timestamp>, Option<String>);
type VouchRecord = (CorrectionId, Span, String);
type AmendmentRecord =
    (AmendmentId, AmendmentKind, Span, Option<String>, Timestamp, Option<Timestamp>, Option<LotId>);

#[derive(sqlx::FromRow)]
struct Row {
    id: BottleId,
    epc: Epc,
    policy: Option<String>,
    style: Option<String>,
    checkpoint: Option<Vec<u8>>,
    first_seen: Option<Timestamp>,
    left_at: Option<Timestamp>,
    absences: Vec<Span>,
    stays: Vec<StayRecord>,
    visits: Vec<VisitRecord>,
    sightings: Vec<Vec<u8>>,
    lots: Vec<LotRecord>,
    zones: Vec<(ZoneId, String, Vec<VouchRecord>)>,
    vouches: Vec<VouchRecord>,
    amendments: Vec<AmendmentRecord>,
    assignments: Vec<AssignmentRecord>,
}

/// A [`Row`] for each bottle `b` that meets the condition. An amendment from the first release did
/// not keep what it replaced, so it is disclosed even once it is withdrawn.
macro_rules! facts {
    ($condition:literal) => {
        concat!(
            "SELECT b.id, b.epc, w.policy, w.style, b.first_seen, b.left_at,
                 (SELECT data FROM checkpoints WHERE bottle_id = b.id ORDER BY horizon DESC LIMIT 1) AS checkpoint, ",
            whole_movements!(),
            ", ARRAY(
                     SELECT data FROM sightings s WHERE its.lots <> '{}' AND bottle_id = b.id AND EXISTS (
                         SELECT FROM lots WHERE id = ANY(its.lots) AND to_at < '9998-01-01Z'
                             AND from_at <= s.last_at AND s.first_at < to_at
                     )
                 ) AS sightings,
                 ARRAY(
                     SELECT (id, name, (from_at, to_at), CASE WHEN from_at = 'epoch' THEN (
                         SELECT min(first_sample_at(sensor_id)) FROM lot_sensors JOIN sensors s ON s.id = sensor_id
                         WHERE lot_id = l.id AND NOT is_withdrawn
                     ) END, reason) FROM lots l WHERE id = ANY(its.lots) ORDER BY id
                 ) AS lots,
                 ARRAY(
                     SELECT (id, name, ARRAY(
                         SELECT (id, (from_at, to_at), reason) FROM corrections
                         WHERE zone_id = z.id AND withdrawn_at IS NULL ORDER BY id
                     )) FROM zones z WHERE id = ANY(its.zones) ORDER BY id
                 ) AS zones,
                 ARRAY(
                     SELECT (c.id, (v.from_at, v.to_at), c.reason)
                     FROM vouched_bottles v JOIN corrections c ON c.id = v.correction_id
                     WHERE v.bottle_id = b.id AND c.withdrawn_at IS NULL ORDER BY c.id
                 ) AS vouches,
                 ARRAY(
                     SELECT (id, kind, (from_at, to_at), reason, made_at, CASE WHEN NOT is_final THEN withdrawn_at END, lot_id)
                     FROM amendments WHERE id = ANY(its.amendments) ORDER BY id
                 ) AS amendments, ",
            assignments!(
                "SELECT id, 'own', 0::bigint, fitted_at, retired_at, NULL::timestamptz FROM sensors WHERE bottle_id = b.id
                 UNION ALL
                 SELECT sensor_id, 'lot', lot_id, NULL, NULL, NULL FROM lot_sensors WHERE lot_id = ANY(its.lots)
                 UNION ALL
                 SELECT sensor_id, 'zone', zone_id, from_at, to_at, listed_at FROM zone_sensors WHERE zone_id = ANY(its.zones)
                 UNION ALL
                 SELECT sensor_id, CASE WHEN sensor_id = added THEN 'added' ELSE 'removed' END, id, NULL, NULL, NULL
                 FROM amendments, unnest(removed || added) AS sensor_id WHERE id = ANY(its.amendments)
                 UNION ALL
                 SELECT sensor_id, 'added', id, NULL, NULL, NULL FROM amendments JOIN lot_sensors USING (lot_id)
                 WHERE id = ANY(its.amendments) AND sensor_id <> ALL(removed)"
            ),
            " AS assignments
             FROM bottles b LEFT JOIN wines w ON w.id = b.wine_id, LATERAL (
                 SELECT ARRAY(SELECT lot_id FROM lot_bottles WHERE bottle_id = b.id) AS lots,
                     ARRAY(SELECT amendment_id FROM amended_bottles WHERE bottle_id = b.id) AS amendments,
                     ARRAY(
                         SELECT zone_id FROM stays WHERE bottle_id = b.id
                         UNION ALL SELECT zone_id FROM visits WHERE bottle_id = b.id
                     ) AS zones
                 OFFSET 0
             ) its
             WHERE b.epc IS NOT NULL AND ", $condition
        )
    };
}

/// A bottle with its facts, and what chooses its policy.
pub(super) struct Known {
    pub id: BottleId,
    pub epc: Epc,
    pub policy: Option<String>,
    pub style: Option<String>,
    /// Its newest checkpoint.
    pub checkpoint: Option<Vec<u8>>,
    pub facts: Facts,
}

/// In no particular order.
pub(super) async fn of_bottles(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Known>> {
    let rows: Vec<Row> = sqlx::query_as(facts!("b.id = ANY($1)")).bind(ids).fetch_all(conn).await?;
    rows.into_iter().map(known).collect()
}

/// The same for the bottles that these stoppers close now.
pub(super) async fn of_stoppers(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<Known>> {
    let rows: Vec<Row> =
        sqlx::query_as(facts!("b.epc = ANY($1)")).bind(epcs).fetch_all(conn).await?;
    rows.into_iter().map(known).collect()
}

pub(super) async fn sensors_of_zone(
    conn: &mut Connection,
    zone: ZoneId,
) -> Result<Vec<Assignment>> {
    let query = sqlx::query_scalar(concat!(
        "SELECT ",
        assignments!(
            "SELECT sensor_id, 'zone'::text, zone_id, from_at, to_at, listed_at FROM zone_sensors WHERE zone_id = $1"
        )
    ));
    Ok(Assignments::new(query.bind(zone).fetch_one(conn).await?).take("zone", zone.0))
}

/// Each for the lot's span.
pub(super) async fn sensors_of_lot(conn: &mut Connection, lot: LotId) -> Result<Vec<Assignment>> {
    let query = sqlx::query_scalar(concat!(
        "SELECT ",
        assignments!(
            "SELECT sensor_id, 'lot'::text, id, from_at, to_at, NULL::timestamptz
             FROM lots JOIN lot_sensors ON lot_id = id WHERE id = $1"
        )
    ));
    Ok(Assignments::new(query.bind(lot).fetch_one(conn).await?).take("lot", lot.0))
}

fn known(row: Row) -> Result<Known> {
    let mut sensors = Assignments::new(row.assignments);
    let vouches = |records: Vec<VouchRecord>| {
        let vouch = |(id, span, reason)| Vouch { id, period: period(span), reason };
        records.into_iter().map(vouch).collect()
    };
    let mut facts = Facts {
        first_seen: row.first_seen,
        left_at: row.left_at,
        absences: row.absences.into_iter().map(period).collect(),
        stays: row.stays.into_iter().map(records::stay).collect(),
        visits: records::visits(row.visits),
        sightings: sightings::unpack_all(&row.sightings)?,
        own: sensors.take("own", 0),
        vouches: vouches(row.vouches),
        ..Facts::default()
    };
    for (id, name, span, first_sample, reason) in row.lots {
        let sensors = sensors.take("lot", id.0);
        facts.lots.push(Lot {
            id,
            name: name.into(),
            span: period(span),
            first_sample,
            sensors,
            reason,
        });
    }
    for (id, name, vouched) in row.zones {
        let sensors = sensors.take("zone", id.0);
        facts.zones.push(Zone { id, name: name.into(), sensors, vouches: vouches(vouched) });
    }
    for (id, kind, span, reason, made_at, withdrawn_at, lot) in row.amendments {
        facts.amendments.push(Amendment {
            id,
            kind,
            period: period(span),
            reason,
            made_at,
            withdrawn_at,
            lot,
            removed: sensors.take("removed", id.0),
            added: sensors.take("added", id.0),
        });
    }
    facts.notes = sensors.notes.into_values().collect();
    let Row { id, epc, policy, style, checkpoint, .. } = row;
    Ok(Known { id, epc, policy, style, checkpoint, facts })
}

/// Sensors by whose they are. The exports of one logger are one sensor, but for an undone one.
struct Assignments {
    by_owner: BTreeMap<(String, i64), Vec<Assignment>>,
    notes: BTreeMap<Change, Note>,
}

impl Assignments {
    fn new(mut records: Vec<AssignmentRecord>) -> Self {
        let identity = |((_, shared_id, ..), _, _, _, undoing, _): &AssignmentRecord| {
            (*shared_id, undoing.as_ref().map(|(import, _)| *import))
        };
        records.sort_by_key(|record| (identity(record), record.0.0, record.2));
        let mut all = Self { by_owner: BTreeMap::new(), notes: BTreeMap::new() };
        for exports in records.chunk_by(|a, b| identity(a) == identity(b)) {
            let sensor = Arc::new(all.sensor(exports));
            let (_, undone_by) = identity(&exports[0]);
            for (_, owner, span, ..) in exports {
                let assigned = all.by_owner.entry(owner.clone()).or_default();
                let period = period(*span);
                let is_same =
                    |it: &Assignment| Arc::ptr_eq(&it.sensor, &sensor) && it.period == period;
                if !assigned.iter().any(is_same) {
                    assigned.push(Assignment { sensor: sensor.clone(), period, undone_by });
                }
            }
        }
        all
    }

    fn take(&mut self, role: &str, owner: i64) -> Vec<Assignment> {
        self.by_owner.remove(&(role.to_owned(), owner)).unwrap_or_default()
    }

    fn sensor(&mut self, exports: &[AssignmentRecord]) -> Sensor {
        let ((_, id, name, ..), _, _, _, undoing, corrections) = &exports[0];
        let mut sensor = Sensor { series: Vec::new(), ..Sensor::new(*id, name.clone()) };
        for &((series, _, _, is_logger, max_interval), _, _, file_end, ..) in exports {
            if !sensor.series.contains(&series) {
                sensor.series.push(series);
                sensor.stops.extend(file_end);
            }
            sensor.is_logger |= is_logger;
            sensor.max_interval = sensor.max_interval.max(max_interval);
        }
        if let Some((import, reason)) = undoing {
            self.note(Change::UndoneImport(*import), Period::ALWAYS, reason.clone());
        }
        let mut newest_first = Vec::from_iter(corrections);
        newest_first.sort_by_key(|(id, ..)| std::cmp::Reverse(*id));
        for &(id, kind, span, add, ref reason, was_ended) in newest_first {
            let period = period(span);
            match (kind, add) {
                (Kind::Offset, Some(add)) => {
                    sensor.offsets.push(Offset { id, period, add });
                    self.note(Change::Offset(id), period, Some(reason.clone()));
                }
                (Kind::Void, _) => {
                    let retires = was_ended || period.to == Timestamp::MAX;
                    sensor.voids.push(Void { id, period, retires });
                    self.note(Change::Void(id), period, Some(reason.clone()));
                }
                (Kind::Retire, _) => sensor.stops.push(period.from),
                (Kind::Offset | Kind::Vouch, _) => {}
            }
        }
        sensor
    }

    fn note(&mut self, change: Change, period: Period, reason: Option<String>) {
        self.notes.insert(change, Note { change, period, reason });
    }
}
