//! What people do with bottles: move them, and take them out of stock and back.
//!
//! Call each in a transaction. All of the bottles are changed, or none.

use super::bottles::BottleStatus;
use super::types::column;
use super::{Connection, Error, Result, whereabouts, zones};
use crate::domain::presence::{Entry, Event, Observer, ZoneRules};
use crate::domain::units::{BottleId, Period, Seconds, Timestamp};

pub async fn move_to(
    conn: &mut Connection,
    ids: &[BottleId],
    zone: ZoneRules,
    now: Timestamp,
) -> Result<()> {
    zones::require_place(zone)?;
    let mut bottles = whereabouts::open(conn, ids).await?;
    for bottle in &mut bottles {
        bottle.require_in_stock()?;
        // A sighting from a fast clock must not undo the move.
        let last_seen = bottle.state.movements.current().map_or(now, |stay| stay.last_seen);
        let at = bottle.after_any_return(now).max(last_seen);
        bottle.add(&[Entry::at(at, Event::Seen(Some(zone), Observer::Staff))]);
    }
    whereabouts::save(conn, bottles).await
}

/// Why bottles leave the stock.
#[derive(Debug, Clone, Copy)]
pub enum Departure<'a> {
    Sold,
    /// Such as `broken`.
    Removed(&'a str),
}

/// Ends these bottles' timelines at `at`. A conflict if one has left already.
pub async fn leave(
    conn: &mut Connection,
    ids: &[BottleId],
    why: Departure<'_>,
    at: Timestamp,
) -> Result<()> {
    let mut bottles = whereabouts::open(conn, ids).await?;
    for bottle in &mut bottles {
        bottle.require_in_stock()?;
        let state = &mut bottle.state;
        (state.status, state.removal) = match why {
            Departure::Sold => (BottleStatus::Sold, None),
            Departure::Removed(reason) => (BottleStatus::Removed, Some(reason.to_owned())),
        };
        state.left_at = Some(at);
        state.zone = None;
    }
    whereabouts::save(conn, bottles).await
}

/// Takes back bottles whose status is `from`. Their time away, however short, is an absence.
pub async fn come_back(
    conn: &mut Connection,
    ids: &[BottleId],
    from: BottleStatus,
    now: Timestamp,
) -> Result<()> {
    let mut bottles = whereabouts::open(conn, ids).await?;
    let mut absences = Vec::new();
    for bottle in &mut bottles {
        let epc = bottle.epc.as_ref().ok_or_else(super::bottles::gone)?;
        let state = &mut bottle.state;
        let Some(left_at) = state.left_at.take().filter(|_| state.status == from) else {
            return Err(Error::Conflict(format!("bottle {epc} is {}, not {from}", state.status)));
        };
        state.status = BottleStatus::Present;
        state.removal = None;
        let absence = Period { from: left_at, to: now.max(left_at + Seconds(1)) };
        bottle.absences.push(absence);
        absences.push((bottle.id, absence));
    }
    sqlx::query(
        "INSERT INTO absences AS a (bottle_id, from_at, to_at)
         SELECT * FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[])
         ON CONFLICT (bottle_id, from_at) DO UPDATE SET to_at = greatest(a.to_at, excluded.to_at)",
    )
    .bind(column(&absences, |(bottle, _)| *bottle))
    .bind(column(&absences, |(_, absence)| absence.from))
    .bind(column(&absences, |(_, absence)| absence.to))
    .execute(&mut *conn)
    .await?;
    whereabouts::save(conn, bottles).await
}
