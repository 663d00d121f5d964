//! Amendments: what people have changed in bottles' pasts, namely stated stays, new stoppers,
//! rulings on clones and changed lots. One that is withdrawn is kept.

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Error, Result, Transaction};
use crate::domain::evidence::AmendmentKind;
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{
    AmendmentId, BottleId, LotId, Period, SensorId, Timestamp, WineId, ZoneId,
};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Amendment {
    pub id: AmendmentId,
    pub kind: AmendmentKind,
    /// The bottle's present EPC. Null for a change to a lot, which concerns many.
    pub epc: Option<Epc>,
    /// Where the bottle was stated to be.
    pub zone: Option<String>,
    /// The lot that was changed.
    pub lot: Option<String>,
    /// The stated time, the lot's former span, or else the moment of the change.
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub reason: Option<String>,
    pub made_by: String,
    pub made_at: Timestamp,
    /// Whether `POST /amendments/{id}/withdraw` can take it back.
    pub can_be_withdrawn: bool,
    pub withdrawn_by: Option<String>,
    pub withdrawn_at: Option<Timestamp>,
    pub withdrawal_reason: Option<String>,
}

/// Who makes a change, why and when.
#[derive(Debug, Clone, Copy)]
pub struct Attribution<'a> {
    pub actor: &'a str,
    pub reason: Option<&'a str>,
    pub at: Timestamp,
}

/// What an amendment must remember to be disclosed and taken back. The migration that makes the
/// table `amendments` describes each field.
#[derive(Debug, Default)]
pub struct AmendmentDetails {
    pub zone_id: Option<ZoneId>,
    pub overruled: Option<Vec<ZoneId>>,
    pub lot_id: Option<LotId>,
    pub removed: Vec<SensorId>,
    pub added: Option<SensorId>,
    pub tid: Option<Tid>,
    pub wine_id: Option<WineId>,
}

impl<'a> Attribution<'a> {
    pub fn now(actor: &'a str, reason: Option<&'a str>) -> Self {
        Self { actor, reason, at: Timestamp::now() }
    }

    /// The empty period at the time of the change, for an amendment that is about no other time.
    pub fn moment(&self) -> Period {
        Period { from: self.at, to: self.at }
    }
}

pub async fn record(
    tx: &mut Transaction<'_>,
    bottles: &[BottleId],
    kind: AmendmentKind,
    period: Period,
    details: &AmendmentDetails,
    Attribution { actor, reason, at }: Attribution<'_>,
) -> Result<AmendmentId> {
    let AmendmentDetails { zone_id, overruled, lot_id, removed, added, tid, wine_id } = details;
    let id = sqlx::query_scalar!(
        "WITH new AS (
             INSERT INTO amendments (kind, from_at, to_at, zone_id, overruled, lot_id, removed, added, tid, wine_id,
                 reason, made_by, made_at)
             VALUES ($2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14) RETURNING id
         ), of_bottles AS (
             INSERT INTO amended_bottles (bottle_id, amendment_id) SELECT unnest($1::bigint[]), id FROM new
         )
         TABLE new",
        bottles as _,
        kind as _,
        period.from,
        period.to,
        zone_id as _,
        overruled as _,
        lot_id as _,
        removed as _,
        added as _,
        tid as _,
        wine_id as _,
        reason,
        actor,
        at,
    )
    .fetch_one(&mut **tx)
    .await?;
    changes::note(tx, Change::Bottles(bottles)).await?;
    Ok(id)
}

/// Newest first.
pub async fn list(conn: &mut Connection, bottle: BottleId) -> Result<Vec<Amendment>> {
    fetch(conn, Some(bottle), None).await
}

pub async fn get(conn: &mut Connection, id: AmendmentId) -> Result<Amendment> {
    let found = fetch(conn, None, Some(id)).await?.pop();
    found.ok_or_else(|| Error::NotFound(format!("there is no amendment {id}")))
}

async fn fetch(
    conn: &mut Connection,
    bottle: Option<BottleId>,
    id: Option<AmendmentId>,
) -> Result<Vec<Amendment>> {
    let query = sqlx::query_as!(
        Amendment,
        r#"SELECT a.id AS "id!", a.kind AS "kind!", z.name AS "zone?: String", l.name AS "lot?: String",
             nullif(a.from_at, $3) AS from, nullif(a.to_at, $4) AS to, a.reason, made_by AS "made_by!", made_at AS "made_at!",
             withdrawn_by, withdrawn_at, withdrawal_reason,
             (SELECT epc FROM amended_bottles JOIN bottles b ON b.id = bottle_id WHERE amendment_id = a.id AND a.kind <> 'lot') AS "epc: Epc",
             withdrawn_at IS NULL AND kind <> 'lot' AND (NOT is_final OR overruled IS NOT NULL) AS "can_be_withdrawn!"
         FROM amendments a LEFT JOIN zones z ON z.id = zone_id LEFT JOIN lots l ON l.id = lot_id
         WHERE a.id = ANY(ARRAY(SELECT amendment_id FROM amended_bottles WHERE bottle_id = $1) || $2::bigint)
         ORDER BY a.id DESC"#,
        bottle as _,
        id as _,
        Timestamp::MIN,
        Timestamp::MAX,
    );
    Ok(query.fetch_all(conn).await?)
}

/// The bottle of an amendment of any kind but a lot's.
pub async fn bottle_of(conn: &mut Connection, id: AmendmentId) -> Result<BottleId> {
    let query =
        sqlx::query_scalar!("SELECT bottle_id FROM amended_bottles WHERE amendment_id = $1", id.0);
    query.fetch_optional(conn).await?.ok_or_else(Error::bottle_gone)
}

/// Only marks it as withdrawn. The caller must undo what it did, for which it gets the details.
pub async fn mark_withdrawn(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    id: AmendmentId,
    Attribution { actor, reason, at }: Attribution<'_>,
) -> Result<AmendmentDetails> {
    let query = sqlx::query_as!(
        AmendmentDetails,
        "UPDATE amendments SET withdrawn_at = $2, withdrawn_by = $3, withdrawal_reason = $4
         WHERE id = $1 AND withdrawn_at IS NULL RETURNING zone_id, overruled, lot_id, removed, added, tid, wine_id",
        id.0,
        at,
        actor,
        reason,
    );
    let details = query.fetch_optional(&mut **tx).await?;
    changes::note(tx, Change::Bottles(&[bottle])).await?;
    details.ok_or_else(|| already_withdrawn(id))
}

pub fn already_withdrawn(id: AmendmentId) -> Error {
    Error::Conflict(format!("amendment {id} was withdrawn already"))
}
