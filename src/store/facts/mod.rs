//! Loads all that is known about bottles except their samples. It takes one statement, so that a
//! verdict costs one round trip and sees the database at one moment.

mod assignments;

use assignments::{AssignmentRecord, Assignments, query_with_assignments};

use super::stay_records::{self, Span, StayRecord, VisitRecord};
use super::types::records;
use super::{Connection, Result, sightings};
use crate::domain::evidence::{
    AmendmentFacts, AmendmentKind, Facts, LotFacts, SensorAssignment, ZoneFacts,
};
use crate::domain::exposure::Vouch;
use crate::domain::tag::Epc;
use crate::domain::units::{AmendmentId, BottleId, CorrectionId, LotId, Timestamp, ZoneId};
use crate::domain::verdicts::assessment::BottleFacts;

#[derive(Debug, sqlx::Decode)]
struct LotRecord {
    id: LotId,
    name: String,
    span: Span,
    /// Set only for a lot with no start.
    first_sample: Option<Timestamp>,
    reason: Option<String>,
}

#[derive(Debug, sqlx::Decode)]
struct ZoneRecord {
    id: ZoneId,
    name: String,
    vouches: Vec<VouchRecord>,
}

#[derive(Debug, sqlx::Decode)]
struct VouchRecord {
    id: CorrectionId,
    span: Span,
    reason: String,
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

records!(LotRecord, ZoneRecord, VouchRecord, AmendmentRecord);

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
    zones: Vec<ZoneRecord>,
    vouches: Vec<VouchRecord>,
    amendments: Vec<AmendmentRecord>,
    assignments: Vec<AssignmentRecord>,
}

/// A query for the [`Row`] of each bottle `b` that meets the condition.
macro_rules! query_facts {
    ($condition:literal, $($argument:tt)*) => {
        query_with_assignments!(
            Row,
            periods: "SELECT id, 'own', 0::bigint, fitted_at, retired_at, NULL::timestamptz FROM sensors WHERE bottle_id = b.id
                 UNION ALL
                 SELECT sensor_id, 'lot', lot_id, NULL, NULL, NULL FROM lot_sensors WHERE lot_id = ANY(its.lots)
                 UNION ALL
                 SELECT sensor_id, 'zone', zone_id, from_at, to_at, listed_at FROM zone_sensors WHERE zone_id = ANY(its.zones)
                 UNION ALL
                 SELECT sensor_id, CASE WHEN sensor_id = added THEN 'added' ELSE 'removed' END, id, NULL, NULL, NULL
                 FROM amendments, unnest(removed || added) AS sensor_id WHERE id = ANY(its.amendments)
                 UNION ALL
                 SELECT sensor_id, 'added', id, NULL, NULL, NULL FROM amendments JOIN lot_sensors USING (lot_id)
                 WHERE id = ANY(its.amendments) AND sensor_id <> ALL(removed)",
            rest: r#", b.id AS "id!", b.epc AS "epc!", w.policy, w.style, b.first_seen, b.left_at,
                 (SELECT data FROM checkpoints WHERE bottle_id = b.id ORDER BY horizon DESC LIMIT 1) AS checkpoint,
                 ARRAY(SELECT (from_at, to_at) FROM absences WHERE bottle_id = b.id ORDER BY from_at) AS "absences!: Vec<Span>",
                 ARRAY(
                     SELECT (zone_id, (from_at, to_at), last_seen, grace, is_open, is_interrupted, silences)
                     FROM stays WHERE bottle_id = b.id ORDER BY from_at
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
                     SELECT (id, name, (from_at, to_at), CASE WHEN from_at = 'epoch' THEN (
                         SELECT min(first_sample_at(sensor_id)) FROM lot_sensors JOIN sensors s ON s.id = sensor_id
                         WHERE lot_id = l.id AND NOT is_withdrawn
                     ) END, reason) FROM lots l WHERE id = ANY(its.lots) ORDER BY id
                 ) AS "lots!: Vec<LotRecord>",
                 ARRAY(
                     SELECT (id, name, ARRAY(
                         SELECT (id, (from_at, to_at), reason) FROM corrections
                         WHERE zone_id = z.id AND withdrawn_at IS NULL ORDER BY id
                     )) FROM zones z WHERE id = ANY(its.zones) ORDER BY id
                 ) AS "zones!: Vec<ZoneRecord>",
                 ARRAY(
                     SELECT (c.id, (v.from_at, v.to_at), c.reason)
                     FROM vouched_bottles v JOIN corrections c ON c.id = v.correction_id
                     WHERE v.bottle_id = b.id AND c.withdrawn_at IS NULL ORDER BY c.id
                 ) AS "vouches!: Vec<VouchRecord>",
                 ARRAY(
                     SELECT (id, kind, (from_at, to_at), reason, made_at, CASE WHEN NOT is_final THEN withdrawn_at END, lot_id)
                     FROM amendments WHERE id = ANY(its.amendments) ORDER BY id
                 ) AS "amendments!: Vec<AmendmentRecord>"
             FROM bottles b LEFT JOIN wines w ON w.id = b.wine_id, LATERAL (
                 SELECT ARRAY(SELECT lot_id FROM lot_bottles WHERE bottle_id = b.id) AS lots,
                     ARRAY(SELECT amendment_id FROM amended_bottles WHERE bottle_id = b.id) AS amendments,
                     ARRAY(
                         SELECT zone_id FROM stays WHERE bottle_id = b.id
                         UNION ALL SELECT zone_id FROM visits WHERE bottle_id = b.id
                     ) AS zones
                 OFFSET 0
             ) its
             WHERE b.epc IS NOT NULL AND "# + $condition,
            $($argument)*
        )
    };
}

/// In no particular order. Bottles that are set aside are left out.
pub async fn of_bottles(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<BottleFacts>> {
    let rows = query_facts!("b.id = ANY($1)", ids as _).fetch_all(conn).await?;
    rows.into_iter().map(Row::into_facts).collect()
}

/// The same for the bottles that have these stoppers now.
pub async fn of_stoppers(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<BottleFacts>> {
    let rows = query_facts!("b.epc = ANY($1)", epcs as _).fetch_all(conn).await?;
    rows.into_iter().map(Row::into_facts).collect()
}

struct PlaceRow {
    assignments: Vec<AssignmentRecord>,
}

pub async fn sensors_of_zone(conn: &mut Connection, zone: ZoneId) -> Result<Vec<SensorAssignment>> {
    let query = query_with_assignments!(
        PlaceRow,
        periods: "SELECT sensor_id, 'zone'::text, zone_id, from_at, to_at, listed_at FROM zone_sensors WHERE zone_id = $1",
        rest: "",
        zone.0,
    );
    Ok(Assignments::new(query.fetch_one(conn).await?.assignments).take("zone", zone.0))
}

/// Each is assigned for the lot's span.
pub async fn sensors_of_lot(conn: &mut Connection, lot: LotId) -> Result<Vec<SensorAssignment>> {
    let query = query_with_assignments!(
        PlaceRow,
        periods: "SELECT sensor_id, 'lot'::text, id, from_at, to_at, NULL::timestamptz
             FROM lots JOIN lot_sensors ON lot_id = id WHERE id = $1",
        rest: "",
        lot.0,
    );
    Ok(Assignments::new(query.fetch_one(conn).await?.assignments).take("lot", lot.0))
}

impl Row {
    fn into_facts(self) -> Result<BottleFacts> {
        let mut sensors = Assignments::new(self.assignments);
        let lots = self.lots.into_iter().map(|lot| LotFacts {
            id: lot.id,
            name: lot.name.into(),
            span: lot.span.period(),
            first_sample: lot.first_sample,
            sensors: sensors.take("lot", lot.id.0),
            reason: lot.reason,
        });
        let lots = lots.collect();
        let zones = self.zones.into_iter().map(|zone| ZoneFacts {
            id: zone.id,
            name: zone.name.into(),
            sensors: sensors.take("zone", zone.id.0),
            vouches: vouches(zone.vouches),
        });
        let zones = zones.collect();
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
        let facts = Facts {
            first_seen: self.first_seen,
            left_at: self.left_at,
            absences: self.absences.into_iter().map(Span::period).collect(),
            stays: self.stays.into_iter().map(StayRecord::into_stay).collect(),
            visits: stay_records::visits(self.visits),
            sightings: sightings::unpack_all(&self.sightings)?,
            own: sensors.take("own", 0),
            vouches: vouches(self.vouches),
            lots,
            zones,
            amendments,
            notes: sensors.notes.into_values().collect(),
        };
        let Self { id, epc, policy, style, checkpoint, .. } = self;
        Ok(BottleFacts { id, epc, policy, style, checkpoint, facts })
    }
}

fn vouches(records: Vec<VouchRecord>) -> Vec<Vouch> {
    let vouch = |VouchRecord { id, span, reason }| Vouch { id, period: span.period(), reason };
    records.into_iter().map(vouch).collect()
}
