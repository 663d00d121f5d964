//! Zones' sensors and vouches. They are loaded once for all the bottles that were there.

use std::collections::{BTreeMap, BTreeSet};

use super::assignments::{AssignmentRecord, Assignments, query_with_assignments};
use crate::domain::evidence::ZoneFacts;
use crate::domain::exposure::{ChangeNote, StaffChange, Vouch};
use crate::domain::units::{CorrectionId, ZoneId};
use crate::domain::verdicts::series_head::SeriesHeads;
use crate::store::stay_records::Span;
use crate::store::types::records;
use crate::store::{Connection, Result, series};

#[derive(Debug, sqlx::Decode)]
pub(super) struct ZoneRecord {
    id: ZoneId,
    name: String,
    vouches: Vec<VouchRecord>,
}

#[derive(Debug, sqlx::Decode)]
pub(super) struct VouchRecord {
    id: CorrectionId,
    span: Span,
    reason: String,
}

records!(ZoneRecord, VouchRecord);

type Notes = BTreeMap<StaffChange, ChangeNote>;

/// Each zone with the reasons for its sensors' corrections.
pub(super) struct LoadedZones(BTreeMap<ZoneId, (ZoneFacts, Notes)>);

impl LoadedZones {
    pub fn new(
        zones: Vec<ZoneRecord>,
        sensors: Vec<AssignmentRecord>,
        heads: &SeriesHeads,
    ) -> Self {
        let mut by_zone: BTreeMap<_, Vec<_>> = BTreeMap::new();
        sensors.into_iter().for_each(|it| by_zone.entry(it.zone()).or_default().push(it));
        let zones = zones.into_iter().map(|ZoneRecord { id, name, vouches: records }| {
            let mut own = Assignments::new(by_zone.remove(&Some(id)).unwrap_or_default(), heads);
            let sensors = own.take("zone", id.0).into();
            let facts = ZoneFacts { id, name: name.into(), sensors, vouches: vouches(records) };
            (id, (facts, own.notes))
        });
        Self(zones.collect())
    }

    /// These zones, each once and in order of id. Their notes are added to `notes`.
    pub fn take(&self, ids: impl Iterator<Item = ZoneId>, notes: &mut Notes) -> Vec<ZoneFacts> {
        let zones = BTreeSet::from_iter(ids).into_iter().filter_map(|id| self.0.get(&id));
        let with_notes = |(facts, own): &(ZoneFacts, Notes)| {
            notes.extend(own.clone());
            facts.clone()
        };
        zones.map(with_notes).collect()
    }
}

struct Row {
    assignments: Vec<AssignmentRecord>,
    zones: Vec<ZoneRecord>,
}

/// In order of id.
pub async fn of_zones(conn: &mut Connection, ids: &[ZoneId]) -> Result<Vec<ZoneFacts>> {
    let query = query_with_assignments!(
        Row,
        periods: "SELECT sensor_id, 'zone'::text, zone_id, from_at, to_at, listed_at FROM zone_sensors WHERE zone_id = ANY($1)",
        rest: r#", ARRAY(
                 SELECT (id, name, ARRAY(
                     SELECT (id, (from_at, to_at), reason) FROM corrections
                     WHERE zone_id = z.id AND withdrawn_at IS NULL
                 )) FROM zones z WHERE id = ANY($1)
             ) AS "zones!: Vec<ZoneRecord>""#,
        ids as _,
    );
    let Row { assignments, zones } = query.fetch_one(&mut *conn).await?;
    let files = Vec::from_iter(assignments.iter().filter_map(AssignmentRecord::file));
    let loaded = LoadedZones::new(zones, assignments, &series::heads(conn, &files).await?);
    Ok(loaded.0.into_values().map(|(facts, _)| facts).collect())
}

/// Oldest first.
pub(super) fn vouches(mut records: Vec<VouchRecord>) -> Vec<Vouch> {
    records.sort_by_key(|vouch| (vouch.id, vouch.span));
    let vouch = |VouchRecord { id, span, reason }| Vouch { id, period: span.period(), reason };
    records.into_iter().map(vouch).collect()
}
