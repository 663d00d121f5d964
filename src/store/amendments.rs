//! What people have changed in bottles' pasts: stated stays, stoppers, clone marks and lots.

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Error, Result, statements, stoppers};
use crate::domain::evidence::AmendmentKind;
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{
    AmendmentId, BottleId, LotId, Period, SensorId, Timestamp, WineId, ZoneId,
};

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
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

/// What an amendment must remember to be disclosed and taken back. The table describes each field.
#[derive(Debug, Default, sqlx::FromRow)]
pub(super) struct Details {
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

    /// The period of a change that speaks of no other time than its own.
    pub(super) fn moment(&self) -> Period {
        Period { from: self.at, to: self.at }
    }
}

pub(super) async fn record(
    conn: &mut Connection,
    bottles: &[BottleId],
    (kind, period): (AmendmentKind, Period),
    details: &Details,
    act: Attribution<'_>,
) -> Result<AmendmentId> {
    let id = sqlx::query_scalar(
        "WITH new AS (
             INSERT INTO amendments (kind, from_at, to_at, zone_id, overruled, lot_id, removed, added, tid, wine_id,
                 reason, made_by, made_at)
             VALUES ($2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14) RETURNING id
         ), of_bottles AS (
             INSERT INTO amended_bottles (bottle_id, amendment_id) SELECT unnest($1::bigint[]), id FROM new
         )
         TABLE new",
    )
    .bind(bottles)
    .bind(kind)
    .bind(period.from)
    .bind(period.to)
    .bind(details.zone_id)
    .bind(&details.overruled)
    .bind(details.lot_id)
    .bind(&details.removed)
    .bind(details.added)
    .bind(&details.tid)
    .bind(details.wine_id)
    .bind(act.reason)
    .bind(act.actor)
    .bind(act.at)
    .fetch_one(&mut *conn)
    .await?;
    changes::note(conn, Change::Bottles(bottles)).await?;
    Ok(id)
}

const AMENDMENTS: &str = "
    SELECT a.*, z.name AS zone, l.name AS lot, nullif(a.from_at, $3) AS from, nullif(a.to_at, $4) AS to,
        (SELECT epc FROM amended_bottles JOIN bottles b ON b.id = bottle_id WHERE amendment_id = a.id AND a.kind <> 'lot') AS epc,
        withdrawn_at IS NULL AND kind <> 'lot' AND (NOT is_final OR overruled IS NOT NULL) AS can_be_withdrawn
    FROM amendments a LEFT JOIN zones z ON z.id = zone_id LEFT JOIN lots l ON l.id = lot_id
    WHERE a.id = ANY(ARRAY(SELECT amendment_id FROM amended_bottles WHERE bottle_id = $1) || $2::bigint)
    ORDER BY a.id DESC";

async fn fetch(
    conn: &mut Connection,
    bottle: Option<BottleId>,
    id: Option<AmendmentId>,
) -> Result<Vec<Amendment>> {
    let query = sqlx::query_as(AMENDMENTS).bind(bottle).bind(id);
    Ok(query.bind(Timestamp::MIN).bind(Timestamp::MAX).fetch_all(conn).await?)
}

/// Newest first.
pub async fn list(conn: &mut Connection, bottle: BottleId) -> Result<Vec<Amendment>> {
    fetch(conn, Some(bottle), None).await
}

async fn get(conn: &mut Connection, id: AmendmentId) -> Result<Amendment> {
    let found = fetch(conn, None, Some(id)).await?.pop();
    found.ok_or_else(|| Error::NotFound(format!("there is no amendment {id}")))
}

/// Puts the bottle's past back as it was. Call it in a transaction.
pub async fn withdraw(
    conn: &mut Connection,
    id: AmendmentId,
    act: Attribution<'_>,
) -> Result<Amendment> {
    let amendment = get(conn, id).await?;
    if !amendment.can_be_withdrawn {
        return Err(Error::Conflict(match amendment.kind {
            _ if amendment.withdrawn_at.is_some() => already_withdrawn(id),
            AmendmentKind::Lot => {
                "a change to a lot is taken back by saving the lot as it was".into()
            }
            _ => format!("amendment {id} was made by a release that did not keep what it replaced"),
        }));
    }
    let query = sqlx::query_scalar("SELECT bottle_id FROM amended_bottles WHERE amendment_id = $1");
    let bottle =
        query.bind(id).fetch_optional(&mut *conn).await?.ok_or_else(super::bottles::gone)?;
    match amendment.kind {
        AmendmentKind::Stay | AmendmentKind::Lot => {
            statements::withdraw(conn, bottle, id, act).await?
        }
        AmendmentKind::Stopper => stoppers::take_back(conn, bottle, id, act).await?,
        AmendmentKind::Clone => stoppers::restore_clone_mark(conn, bottle, id, act).await?,
    }
    get(conn, id).await
}

/// Only marks it. The caller undoes what it did.
pub(super) async fn mark_withdrawn(
    conn: &mut Connection,
    bottle: BottleId,
    id: AmendmentId,
    act: Attribution<'_>,
) -> Result<Details> {
    let query = sqlx::query_as(
        "UPDATE amendments SET withdrawn_at = $2, withdrawn_by = $3, withdrawal_reason = $4
         WHERE id = $1 AND withdrawn_at IS NULL RETURNING *",
    );
    let query = query.bind(id).bind(act.at).bind(act.actor).bind(act.reason);
    let details = query.fetch_optional(&mut *conn).await?;
    changes::note(conn, Change::Bottles(&[bottle])).await?;
    details.ok_or_else(|| Error::Conflict(already_withdrawn(id)))
}

fn already_withdrawn(id: AmendmentId) -> String {
    format!("amendment {id} was withdrawn already")
}
