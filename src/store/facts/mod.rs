//! Loads all that is known about bottles except their samples. It takes one statement, so that a
//! verdict costs one round trip and sees the database at one moment. Only where a file or a lot with
//! no start is involved does a second one load when its samples begin and end.

mod assignments;
mod zones;

use assignments::{AssignmentRecord, Assignments, query_with_assignments};
pub use zones::of_zones;
use zones::{LoadedZones, VouchRecord, ZoneRecord, vouches};

use super::stay_records::{self, Span, StayRecord, VisitRecord};
use super::types::records;
use super::{Connection, Result, series, sightings};
use crate::domain::evidence::{AmendmentFacts, AmendmentKind, Facts, LotFacts};
use crate::domain::exposure::SensorAssignment;
use crate::domain::summaries::Checkpoint;
use crate::domain::tag::Epc;
use crate::domain::units::{AmendmentId, BottleId, LotId, SensorId, Timestamp};
use crate::domain::verdicts::assessment::BottleFacts;
use crate::domain::verdicts::series_head::SeriesHeads;

#[derive(Debug, sqlx::Decode)]
struct LotRecord {
    id: LotId,
    name: String,
    span: Span,
    reason: Option<String>,
}

#[derive(Debug, sqlx::Decode)]
struct AmendmentRecord {
    id: AmendmentId,
    kind: AmendmentKind,
    span: Span,
    reason: Option<String>,
    made_at: Timestamp,
    /// Never set for one that the first release made. That release did not keep what an amendment
    /// replaced, so buyers are told of it even once it is withdrawn.
    withdrawn_at: Option<Timestamp>,
    lot: Option<LotId>,
}

records!(LotRecord, AmendmentRecord);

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
    /// The blocks of its log that overlap one of its lots that has an end.
    sightings: Vec<Vec<u8>>,
    lots: Vec<LotRecord>,
    /// The first row has the zones of all rows, and their sensors are among its `assignments`.
    zones: Vec<ZoneRecord>,
    vouches: Vec<VouchRecord>,
    amendments: Vec<AmendmentRecord>,
    assignments: Vec<AssignmentRecord>,
}

/// A query for the [`Row`] of each bottle `b` that meets the condition. Its lists are in no order:
/// setting up a sort costs Postgres more than the few rows do.
macro_rules! query_facts {
    ($condition:literal, $($argument:tt)*) => {
        query_with_assignments!(
            Row,
            periods: "SELECT id, 'own', 0::bigint, fitted_at, retired_at, NULL::timestamptz FROM sensors WHERE bottle_id = b.id
                 UNION ALL
                 SELECT sensor_id, 'lot', lot_id, NULL, NULL, NULL FROM lot_sensors WHERE lot_id = ANY(its.lots)
                 UNION ALL
                 SELECT sensor_id, 'zone', zone_id, from_at, to_at, listed_at FROM zone_sensors
                 WHERE its.zones IS NOT NULL AND zone_id = ANY(its.zones)
                 UNION ALL
                 SELECT sensor_id, CASE WHEN sensor_id = added THEN 'added' ELSE 'removed' END, id, NULL, NULL, NULL
                 FROM amendments, unnest(removed || added) AS sensor_id WHERE id = ANY(its.amendments)
                 UNION ALL
                 SELECT sensor_id, 'added', id, NULL, NULL, NULL FROM amendments JOIN lot_sensors USING (lot_id)
                 WHERE id = ANY(its.amendments) AND sensor_id <> ALL(removed)",
            rest: r#", b.id AS "id!: BottleId", b.epc AS "epc!: Epc", w.policy, w.style, b.first_seen, b.left_at,
                 (SELECT data FROM checkpoints WHERE bottle_id = b.id) AS checkpoint,
                 ARRAY(SELECT (from_at, to_at) FROM absences WHERE bottle_id = b.id) AS "absences!: Vec<Span>",
                 ARRAY(
                     SELECT (zone_id, (from_at, to_at), last_seen, grace, is_open, is_interrupted, silences)
                     FROM stays WHERE bottle_id = b.id
                 ) AS "stays!: Vec<StayRecord>",
                 ARRAY(
                     SELECT (zone_id, (from_at, to_at), kind, amendment_id) FROM visits WHERE bottle_id = b.id
                 ) AS "visits!: Vec<VisitRecord>",
                 ARRAY(
                     SELECT data FROM sightings s WHERE its.lots <> '{}' AND bottle_id = b.id AND EXISTS (
                         SELECT FROM lots WHERE id = ANY(its.lots) AND to_at < '9998-01-01Z'
                             AND from_at <= s.last_at AND s.first_at < to_at
                     )
                 ) AS "sightings!",
                 ARRAY(
                     SELECT (id, name, (from_at, to_at), reason) FROM lots WHERE id = ANY(its.lots)
                 ) AS "lots!: Vec<LotRecord>",
                 ARRAY(
                     SELECT (id, name, ARRAY(
                         SELECT (id, (from_at, to_at), reason) FROM corrections
                         WHERE zone_id = z.id AND withdrawn_at IS NULL
                     )) FROM zones z WHERE its.zones IS NOT NULL AND id = ANY(its.zones)
                 ) AS "zones!: Vec<ZoneRecord>",
                 ARRAY(
                     SELECT (c.id, (v.from_at, v.to_at), c.reason)
                     FROM vouched_bottles v JOIN corrections c ON c.id = v.correction_id
                     WHERE v.bottle_id = b.id AND c.withdrawn_at IS NULL
                 ) AS "vouches!: Vec<VouchRecord>",
                 ARRAY(
                     SELECT (id, kind, (from_at, to_at), reason, made_at, CASE WHEN NOT is_final THEN withdrawn_at END, lot_id)
                     FROM amendments WHERE id = ANY(its.amendments)
                 ) AS "amendments!: Vec<AmendmentRecord>"
             FROM (
                 SELECT id, epc, wine_id, first_seen, left_at,
                     CASE WHEN row_number() OVER () = 1 THEN array_agg(id) OVER () END AS all_ids
                 FROM bottles WHERE epc IS NOT NULL AND "# + $condition + "
             ) b LEFT JOIN wines w ON w.id = b.wine_id, LATERAL (
                 SELECT ARRAY(SELECT lot_id FROM lot_bottles WHERE bottle_id = b.id) AS lots,
                     ARRAY(SELECT amendment_id FROM amended_bottles WHERE bottle_id = b.id) AS amendments,
                     CASE WHEN all_ids IS NOT NULL THEN ARRAY(
                         SELECT zone_id FROM stays WHERE bottle_id = ANY(all_ids)
                         UNION SELECT zone_id FROM visits WHERE bottle_id = ANY(all_ids)
                     ) END AS zones
                 OFFSET 0
             ) its",
            $($argument)*
        )
    };
}

/// In no particular order. Bottles that are set aside are left out.
pub async fn of_bottles(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<BottleFacts>> {
    let rows = query_facts!("id = ANY($1)", ids as _).fetch_all(&mut *conn).await?;
    into_facts(conn, rows).await
}

/// The same for the bottles that have these stoppers now.
pub async fn of_stoppers(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<BottleFacts>> {
    let rows = query_facts!("epc = ANY($1)", epcs as _).fetch_all(&mut *conn).await?;
    into_facts(conn, rows).await
}

async fn into_facts(conn: &mut Connection, mut rows: Vec<Row>) -> Result<Vec<BottleFacts>> {
    let series = Vec::from_iter(rows.iter().flat_map(Row::series_with_needed_heads));
    let heads = series::heads(conn, &series).await?;
    let mut zones = Vec::new();
    let mut sensors = Vec::new();
    for row in &mut rows {
        zones.append(&mut row.zones);
        sensors.extend(row.assignments.extract_if(.., |it| it.zone().is_some()));
    }
    let zones = LoadedZones::new(zones, sensors, &heads);
    rows.into_iter().map(|row| row.into_facts(&zones, &heads)).collect()
}

struct LotRow {
    assignments: Vec<AssignmentRecord>,
}

/// Each is assigned for the lot's span.
pub async fn sensors_of_lot(conn: &mut Connection, lot: LotId) -> Result<Vec<SensorAssignment>> {
    let query = query_with_assignments!(
        LotRow,
        periods: "SELECT sensor_id, 'lot'::text, id, from_at, to_at, NULL::timestamptz
             FROM lots JOIN lot_sensors ON lot_id = id WHERE id = $1",
        rest: "",
        lot.0,
    );
    let records = query.fetch_one(&mut *conn).await?.assignments;
    let files = Vec::from_iter(records.iter().filter_map(AssignmentRecord::file));
    Ok(Assignments::new(records, &series::heads(conn, &files).await?).take("lot", lot.0))
}

impl Row {
    /// The series whose first sample begins a lot that has no start.
    fn series_that_start(&self, lot: &LotRecord) -> impl Iterator<Item = SensorId> {
        let has_no_start = lot.span.period().from == Timestamp::MIN;
        self.assignments
            .iter()
            .filter(move |_| has_no_start)
            .filter_map(|it| it.series_of_lot(lot.id))
    }

    fn series_with_needed_heads(&self) -> impl Iterator<Item = SensorId> {
        let files = self.assignments.iter().filter_map(AssignmentRecord::file);
        files.chain(self.lots.iter().flat_map(|lot| self.series_that_start(lot)))
    }

    fn into_facts(mut self, zones: &LoadedZones, heads: &SeriesHeads) -> Result<BottleFacts> {
        self.absences.sort();
        self.lots.sort_by_key(|lot| lot.id);
        self.amendments.sort_by_key(|amendment| amendment.id);
        let first_sample = |lot| heads.span_of(&Vec::from_iter(self.series_that_start(lot)));
        let first_samples = Vec::from_iter(self.lots.iter().map(first_sample));
        let mut sensors = Assignments::new(self.assignments, heads);
        let lots = self.lots.into_iter().zip(first_samples).map(|(lot, samples)| LotFacts {
            id: lot.id,
            name: lot.name.into(),
            span: lot.span.period(),
            first_sample: samples.map(|span| span.from),
            sensors: sensors.take("lot", lot.id.0),
            reason: lot.reason,
        });
        let lots = lots.collect();
        let amendments = self.amendments.into_iter().map(|amendment| AmendmentFacts {
            id: amendment.id,
            kind: amendment.kind,
            period: amendment.span.period(),
            reason: amendment.reason,
            made_at: amendment.made_at,
            withdrawn_at: amendment.withdrawn_at,
            lot: amendment.lot,
            removed: sensors.take("removed", amendment.id.0),
            added: sensors.take("added", amendment.id.0),
        });
        let amendments = amendments.collect();
        let mut stays = Vec::from_iter(self.stays.into_iter().map(StayRecord::into_stay));
        stays.sort_by_key(|stay| stay.period.from);
        let visits = stay_records::visits(self.visits);
        let ids = stays.iter().map(|stay| stay.zone).chain(visits.iter().map(|visit| visit.zone));
        let zones = zones.take(ids, &mut sensors.notes);
        let facts = Facts {
            first_seen: self.first_seen,
            left_at: self.left_at,
            absences: self.absences.into_iter().map(Span::period).collect(),
            stays,
            visits,
            sightings: sightings::unpack_all(&self.sightings)?,
            own: sensors.take("own", 0),
            vouches: vouches(self.vouches),
            lots,
            zones,
            amendments,
            notes: sensors.notes.into_values().collect(),
        };
        let checkpoint = self.checkpoint.map(|data| Checkpoint::decode(&data)).unwrap_or_default();
        let Self { id, epc, policy, style, .. } = self;
        Ok(BottleFacts { id, epc, policy, style, checkpoint, facts })
    }
}
