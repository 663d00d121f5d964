//! The one way in which a bottle's stays, zone and status change: [`load`] it, which locks it, add
//! to its facts in memory, and [`save`] it with all that follows from them. [`open_stays`] is a
//! shorter way for sightings that only lengthen a stay.

pub mod open_stays;
mod save;

use std::ops::{Deref, DerefMut};

pub use save::{save, save_absences};

use super::sightings::{self, LoadedBlocks};
use super::stay_records::{self, Span, StayRecord, VisitRecord};
use super::types::records;
use super::{Error, Result, Transaction};
use crate::domain::bottles::BottleStatus;
use crate::domain::presence::{Movements, Statement, log};
use crate::domain::tag::Epc;
use crate::domain::units::{AmendmentId, AntennaId, BottleId, Timestamp, ZoneId};
use crate::domain::whereabouts::{BottleState, Whereabouts};

/// The whereabouts of a bottle that nobody else can change until the transaction ends.
#[derive(Debug)]
pub struct LockedBottle {
    whereabouts: Whereabouts,
    blocks: LoadedBlocks,
    /// The tail of its log as it was loaded.
    tail: Option<Vec<u8>>,
}

impl Deref for LockedBottle {
    type Target = Whereabouts;

    fn deref(&self) -> &Whereabouts {
        &self.whereabouts
    }
}

impl DerefMut for LockedBottle {
    fn deref_mut(&mut self) -> &mut Whereabouts {
        &mut self.whereabouts
    }
}

#[derive(sqlx::Decode)]
struct BlockRecord {
    number: i32,
    data: Vec<u8>,
}

#[derive(sqlx::Decode)]
struct OverruledRecord {
    zone: ZoneId,
    span: Span,
}

#[derive(sqlx::Decode)]
struct StatementRecord {
    id: AmendmentId,
    zone: Option<ZoneId>,
    span: Span,
    made_at: Timestamp,
    overruled: Vec<ZoneId>,
}

records!(BlockRecord, OverruledRecord, StatementRecord);

struct Row {
    id: BottleId,
    epc: Option<Epc>,
    status: BottleStatus,
    zone_id: Option<ZoneId>,
    first_seen: Option<Timestamp>,
    last_seen: Option<Timestamp>,
    left_at: Option<Timestamp>,
    removal: Option<String>,
    antenna_id: Option<AntennaId>,
    log_tail: Option<Vec<u8>>,
    overruled: Vec<OverruledRecord>,
    absences: Vec<Span>,
    stays: Vec<StayRecord>,
    blocks: Vec<BlockRecord>,
    // The rest are `None` unless the whole past is loaded.
    visits: Option<Vec<VisitRecord>>,
    erased: Option<Vec<VisitRecord>>,
    statements: Option<Vec<StatementRecord>>,
}

/// Keeps others from changing these bottles until the transaction ends.
pub async fn lock(tx: &mut Transaction<'_>, ids: &[BottleId]) -> Result<()> {
    let query = sqlx::query!(
        "SELECT FROM bottles WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE",
        ids as _
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Locks the bottles, and loads all of their past. They come in order of id.
pub async fn load(tx: &mut Transaction<'_>, ids: &[BottleId]) -> Result<Vec<LockedBottle>> {
    fetch(tx, ids, true).await
}

pub async fn load_one(tx: &mut Transaction<'_>, id: BottleId) -> Result<LockedBottle> {
    load(tx, &[id]).await?.pop().ok_or_else(Error::bottle_gone)
}

/// Locks the bottles, and loads only each one's last stay, and the last block and the tail of its
/// log. That is enough for [`Whereabouts::try_lengthen_stay`].
pub async fn load_latest(tx: &mut Transaction<'_>, ids: &[BottleId]) -> Result<Vec<LockedBottle>> {
    fetch(tx, ids, false).await
}

/// Works out these bottles' stays again, after their facts have changed in the database.
pub async fn refresh(tx: &mut Transaction<'_>, ids: &[BottleId]) -> Result<()> {
    let bottles = load(tx, ids).await?;
    save(tx, bottles).await
}

async fn fetch(
    tx: &mut Transaction<'_>,
    ids: &[BottleId],
    is_whole: bool,
) -> Result<Vec<LockedBottle>> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    // The lock is a statement of its own, so that the next one sees what its last holder wrote.
    lock(tx, ids).await?;
    // Stays and blocks come newest first, so that a limit keeps the newest. A null limit keeps all.
    let query = sqlx::query_as!(
        Row,
        r#"SELECT id, epc, status, zone_id, first_seen, last_seen, left_at, removal,
             (SELECT antenna_id FROM stays WHERE bottle_id = b.id ORDER BY from_at DESC LIMIT 1) AS "antenna_id: AntennaId",
             (SELECT log_tail FROM stays WHERE bottle_id = b.id ORDER BY from_at DESC LIMIT 1),
             ARRAY(
                 SELECT (zone_id, (from_at, to_at)) FROM overruled_stays WHERE bottle_id = b.id
             ) AS "overruled!: Vec<OverruledRecord>",
             ARRAY(SELECT (from_at, to_at) FROM absences WHERE bottle_id = b.id ORDER BY from_at) AS "absences!: Vec<Span>",
             ARRAY(
                 SELECT (zone_id, (from_at, to_at), last_seen, grace, is_open, is_interrupted, silences)
                 FROM stays WHERE bottle_id = b.id ORDER BY from_at DESC LIMIT $3
             ) AS "stays!: Vec<StayRecord>",
             ARRAY(
                 SELECT (number, data) FROM sighting_blocks WHERE bottle_id = b.id ORDER BY number DESC LIMIT $3
             ) AS "blocks!: Vec<BlockRecord>",
             CASE WHEN $2 THEN ARRAY(
                 SELECT (zone_id, (from_at, to_at), kind, amendment_id) FROM visits WHERE bottle_id = b.id
             ) END AS "visits: Vec<VisitRecord>",
             CASE WHEN $2 THEN ARRAY(
                 SELECT (zone_id, (from_at, to_at), 'overruled'::text, amendment_id) FROM erased_stays WHERE bottle_id = b.id
             ) END AS "erased: Vec<VisitRecord>",
             CASE WHEN $2 THEN ARRAY(
                 SELECT (a.id, a.zone_id, (a.from_at, a.to_at), a.made_at, a.overruled)
                 FROM amended_bottles JOIN amendments a ON a.id = amendment_id
                 WHERE bottle_id = b.id AND a.overruled IS NOT NULL AND a.withdrawn_at IS NULL ORDER BY a.id
             ) END AS "statements: Vec<StatementRecord>"
         FROM bottles b WHERE id = ANY($1) ORDER BY id"#,
        ids as _,
        is_whole,
        (!is_whole).then_some(1_i64),
    );
    let rows = query.fetch_all(&mut **tx).await?;
    rows.into_iter().map(|row| row.into_bottle(is_whole)).collect()
}

impl Row {
    fn into_bottle(self, is_whole: bool) -> Result<LockedBottle> {
        let mut movements = Movements {
            stays: self.stays.into_iter().rev().map(StayRecord::into_stay).collect(),
            visits: stay_records::visits(self.visits.unwrap_or_default()),
            first_seen: self.first_seen,
            last_seen: self.last_seen,
        };
        if self.log_tail.is_some() {
            movements.last_seen = movements.current().map(|stay| stay.last_seen);
        }
        let state = BottleState {
            status: self.status,
            zone: self.zone_id,
            left_at: self.left_at,
            removal: self.removal,
            antenna: movements.current().map(|stay| stay.zone).zip(self.antenna_id),
            movements,
        };
        let statement = |StatementRecord { id, zone, span, made_at, overruled }| Statement {
            id,
            zone,
            period: span.period(),
            made_at,
            overruled,
        };
        let blocks = LoadedBlocks {
            first_number: self.blocks.last().map_or(0, |oldest| oldest.number),
            data: self.blocks.into_iter().rev().map(|block| block.data).collect(),
        };
        let mut log = sightings::unpack_all(&blocks.data)?;
        log.extend(sightings::unpack_all(self.log_tail.as_slice())?);
        log::sort(&mut log);
        let whereabouts = Whereabouts {
            id: self.id,
            epc: self.epc,
            stored: state.clone(),
            state,
            absences: self.absences.into_iter().map(Span::period).collect(),
            statements: self.statements.into_iter().flatten().map(statement).collect(),
            overruled: self.overruled.into_iter().map(|it| (it.zone, it.span.period())).collect(),
            erased: stay_records::visits(self.erased.unwrap_or_default()),
            log,
            is_whole,
            oldest_added: None,
        };
        Ok(LockedBottle { whereabouts, blocks, tail: self.log_tail })
    }
}
