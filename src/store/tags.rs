//! From a tag's EPC to its sensor and bottle, and whether the chip that answered is the right one.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::batch::TagRef;
use super::db::Lock;
use super::events::{self, Event, Kind};
use super::register::Known;
use super::types::column;
use super::{Connection, Result};
use crate::domain::tag::{Condition, Epc, Identity, LogPosition, Tid};
use crate::domain::units::{BottleId, Period, Seconds, SensorId, Timestamp};

/// What a chip said about itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChipReport {
    pub identity: Identity,
    pub at: Timestamp,
    /// `None` if its condition was not looked at.
    pub conditions: Option<Vec<Condition>>,
}

/// A chip that was present under an EPC.
#[derive(Debug, Clone, Copy)]
pub(super) struct ChipSeen<'a> {
    pub epc: &'a Epc,
    pub tid: &'a Tid,
    pub at: Timestamp,
}

#[derive(Debug, sqlx::FromRow)]
struct Tag {
    epc: Epc,
    id: SensorId,
    /// `None` for a zone's or lot's tag.
    bottle_id: Option<BottleId>,
    set_aside_bottle_id: Option<BottleId>,
    fitted_at: Option<Timestamp>,
    retired_at: Option<Timestamp>,
    tid: Option<Tid>,
}

#[derive(Debug, Default)]
pub(super) struct Tags(foldhash::HashMap<Epc, Tag>);

/// Finds these tags, which must be distinct. One that was never seen becomes a bottle.
pub(super) async fn resolve(conn: &mut Connection, mut epcs: Vec<&Epc>) -> Result<Tags> {
    let mut tags = Tags::default();
    tags.fetch(conn, &mut epcs).await?;
    if !epcs.is_empty() {
        Lock::NewTags.hold(conn).await?;
        tags.fetch(conn, &mut epcs).await?;
        create_bottles(conn, &epcs).await?;
        tags.fetch(conn, &mut epcs).await?;
    }
    Ok(tags)
}

/// The bottle that each of these tags closes, made if the tag was never seen. A tag that measures a
/// zone or lot, or that was replaced, is left out.
pub async fn bottles(conn: &mut Connection, epcs: &[Epc]) -> Result<HashMap<Epc, BottleId>> {
    let distinct = std::collections::BTreeSet::from_iter(epcs);
    let tags = resolve(conn, distinct.into_iter().collect()).await?;
    Ok(tags
        .0
        .into_iter()
        .filter_map(|(epc, tag)| Some((epc, tag.bottle_id.filter(|_| tag.retired_at.is_none())?)))
        .collect())
}

async fn create_bottles(conn: &mut Connection, epcs: &[&Epc]) -> Result<()> {
    sqlx::query(
        "WITH new AS (
             INSERT INTO bottles (epc, uri, gtin, serial, wine_id)
             SELECT n.epc, n.uri, n.gtin, n.serial, wines.id
             FROM unnest($1::bytea[], $2::text[], $3::text[], $4::text[]) AS n (epc, uri, gtin, serial)
             LEFT JOIN wines USING (gtin) ORDER BY n.epc
             RETURNING id, epc
         ), unjudged AS (INSERT INTO verdicts (bottle_id) SELECT id FROM new)
         INSERT INTO sensors (epc, bottle_id) SELECT epc, id FROM new",
    )
    .bind(epcs)
    .bind(column(epcs, |epc| epc.uri().map(|uri| uri.to_string())))
    .bind(column(epcs, |epc| epc.gtin().map(|gtin| gtin.to_string())))
    .bind(column(epcs, |epc| epc.serial().map(|serial| serial.to_string())))
    .execute(conn)
    .await?;
    Ok(())
}

impl Tags {
    /// `None` for a clone, whose temperatures are not the bottle's.
    pub fn sensor(&self, tag: &TagRef) -> Option<SensorId> {
        self.genuine(tag).map(|tag| tag.id)
    }

    /// The bottle that it closed at that moment. `None` for a clone, whose whereabouts are not the bottle's.
    pub fn bottle(&self, tag: &TagRef, at: Timestamp) -> Option<BottleId> {
        let tag = self.genuine(tag)?;
        let is_fitted = Period::between(tag.fitted_at, tag.retired_at).contains(at);
        // A bottle that is set aside is still followed, so that it can come back whole.
        tag.bottle_id.filter(|_| is_fitted).or(tag.set_aside_bottle_id)
    }

    /// Call it only after the transaction has committed.
    pub fn teach(&self, known: &mut Known, epc: &Epc) {
        if let Some(tag) = self.0.get(epc) {
            known.learn(epc, tag.id, tag.tid.as_ref());
        }
    }

    fn genuine(&self, TagRef { epc, tid }: &TagRef) -> Option<&Tag> {
        self.0.get(epc).filter(|tag| tag.tid.is_none() || tid.is_none() || tag.tid == *tid)
    }

    /// Moves the tags that exist out of `wanted`.
    async fn fetch(&mut self, conn: &mut Connection, wanted: &mut Vec<&Epc>) -> Result<()> {
        if !wanted.is_empty() {
            let found: Vec<Tag> = sqlx::query_as(
                "SELECT epc, id, bottle_id, set_aside_bottle_id, fitted_at, retired_at, tid FROM sensors WHERE epc = ANY($1)",
            )
            .bind(&*wanted)
            .fetch_all(conn)
            .await?;
            self.0.extend(found.into_iter().map(|tag| (tag.epc.clone(), tag)));
            wanted.retain(|epc| !self.0.contains_key(*epc));
        }
        Ok(())
    }

    /// Binds each EPC to the first chip seen under it, and marks it if another answers too.
    pub async fn identify(&mut self, conn: &mut Connection, chips: &[ChipReport]) -> Result<()> {
        if chips.is_empty() {
            return Ok(());
        }
        // Locked, so that two instances cannot each bind a different chip.
        let bound: Vec<(Epc, Option<Tid>)> = sqlx::query_as(
            "SELECT epc, tid FROM sensors WHERE epc = ANY($1) ORDER BY epc FOR NO KEY UPDATE",
        )
        .bind(column(chips, |chip| &chip.identity.epc))
        .fetch_all(&mut *conn)
        .await?;
        let mut bound: HashMap<_, _> = bound.into_iter().collect();
        let (mut genuine, mut clones) = (HashMap::<_, ChipReport>::new(), Vec::new());
        for chip in chips {
            let Identity { epc, tid, .. } = &chip.identity;
            let first = bound.entry(epc.clone()).or_default().get_or_insert_with(|| tid.clone());
            if first != tid {
                clones.push(ChipSeen { epc, tid, at: chip.at });
                continue;
            }
            let conditions = chip.conditions.clone().or_else(|| genuine.remove(epc)?.conditions);
            genuine.insert(epc, ChipReport { conditions, ..chip.clone() });
        }
        for (epc, tid) in bound {
            self.0.entry(epc).and_modify(|tag| tag.tid = tid);
        }
        describe(conn, &genuine.into_values().collect::<Vec<_>>()).await?;
        mark_clones(conn, &clones).await
    }

    /// Marks the EPCs under which one of these chips is not the one that they are bound to.
    pub async fn mark_other_chips(
        &self,
        conn: &mut Connection,
        mut chips: Vec<ChipSeen<'_>>,
    ) -> Result<()> {
        chips.retain(|chip| {
            let bound = self.0.get(chip.epc).and_then(|tag| tag.tid.as_ref());
            bound.is_some_and(|bound| bound != chip.tid)
        });
        mark_clones(conn, &chips).await
    }
}

async fn describe(conn: &mut Connection, chips: &[ChipReport]) -> Result<()> {
    sqlx::query(
        "UPDATE sensors s SET tid = n.tid, chip = n.chip, is_logger = n.is_logger, conditions = coalesce(n.conditions, s.conditions)
         FROM (
             SELECT epc, tid, chip, is_logger,
                 CASE WHEN conditions IS NOT NULL THEN ARRAY(SELECT jsonb_array_elements_text(conditions)) END AS conditions
             FROM unnest($1::bytea[], $2::bytea[], $3::text[], $4::boolean[], $5::jsonb[]) AS n (epc, tid, chip, is_logger, conditions)
         ) n
         WHERE s.epc = n.epc AND (s.tid, s.chip, s.is_logger, s.conditions)
             IS DISTINCT FROM (n.tid, n.chip, n.is_logger, coalesce(n.conditions, s.conditions))",
    )
    .bind(column(chips, |chip| &chip.identity.epc))
    .bind(column(chips, |chip| &chip.identity.tid))
    .bind(column(chips, |chip| chip.identity.chip.as_deref()))
    .bind(column(chips, |chip| chip.identity.is_logger))
    .bind(column(chips, |chip| chip.conditions.as_ref().map(Json)))
    .execute(conn)
    .await?;
    Ok(())
}

/// A chip that was seen before staff last cleared the mark does not set it again.
async fn mark_clones(conn: &mut Connection, clones: &[ChipSeen<'_>]) -> Result<()> {
    if clones.is_empty() {
        return Ok(());
    }
    let marked: Vec<Epc> = sqlx::query_scalar(
        "UPDATE sensors s SET clone_tid = n.tid, clone_seen_at = n.at
         FROM unnest($1::bytea[], $2::bytea[], $3::timestamptz[]) AS n (epc, tid, at)
         WHERE s.epc = n.epc AND s.clone_tid IS NULL AND (s.clone_seen_at IS NULL OR s.clone_seen_at < n.at)
         RETURNING s.epc",
    )
    .bind(column(clones, |chip| chip.epc))
    .bind(column(clones, |chip| chip.tid))
    .bind(column(clones, |chip| chip.at))
    .fetch_all(&mut *conn)
    .await?;
    if marked.is_empty() {
        Ok(())
    } else {
        events::publish(conn, Event::about(Kind::Clone, marked)).await
    }
}

pub async fn log_positions(
    conn: &mut Connection,
    tids: &[&Tid],
) -> Result<HashMap<Tid, LogPosition>> {
    let rows: Vec<(Tid, Timestamp, Seconds, i64)> = sqlx::query_as(
        "SELECT tid, armed_at, clock_offset, next FROM log_positions WHERE tid = ANY($1)",
    )
    .bind(tids)
    .fetch_all(conn)
    .await?;
    let keyed = |(tid, armed_at, clock_offset, next)| {
        (tid, LogPosition { armed_at, clock_offset, next: next as u32 })
    };
    Ok(rows.into_iter().map(keyed).collect())
}

pub(super) async fn save_log_positions(
    conn: &mut Connection,
    positions: &[(Tid, LogPosition)],
) -> Result<()> {
    for (tid, position) in positions {
        sqlx::query(
            "INSERT INTO log_positions (tid, armed_at, clock_offset, next) VALUES ($1, $2, $3, $4)
             ON CONFLICT (tid) DO UPDATE SET armed_at = $2, clock_offset = $3, next = $4",
        )
        .bind(tid)
        .bind(position.armed_at)
        .bind(position.clock_offset)
        .bind(i64::from(position.next))
        .execute(&mut *conn)
        .await?;
    }
    Ok(())
}
