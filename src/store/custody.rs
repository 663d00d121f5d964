//! What people do with bottles: move them, take them out of stock and back, and change their stoppers.
//!
//! Call each in a transaction. All of the bottles are changed, or none.

use super::bottles::Status;
use super::changes::{self, Change};
use super::db::Lock;
use super::types::column;
use super::whereabouts::{self, Whereabouts};
use super::zones::Rules;
use super::{Connection, Error, Result, verdicts};
use crate::exposure::{Policies, Verdict};
use crate::presence::Evidence;
use crate::tag::{Epc, Tid};
use crate::units::{BottleId, Period, Seconds, Timestamp, ZoneId};

/// A tag that was first heard longer ago is taken to be on a real bottle, and no loose stopper.
const LOOSE_FOR: Seconds = Seconds::days(7);

pub async fn move_to(
    conn: &mut Connection,
    bottles: &[BottleId],
    zone: Rules,
    now: Timestamp,
) -> Result<()> {
    let place = zone.place()?;
    let mut locked = whereabouts::lock_all(conn, bottles, now).await?;
    for bottle in &mut locked.bottles {
        require_in_stock(bottle)?;
        bottle.glimpse(now);
        match zone.sighting(now, Evidence::Passing) {
            Some(sighting) if bottle.zone_id == Some(zone.id) => bottle.stays.see(sighting),
            _ => bottle.stays.correct(Period::between(Some(now), None), Some(place), now),
        }
    }
    locked.save(conn).await
}

/// States where a bottle was during `period`, or that nobody knows.
pub async fn correct_stay(
    conn: &mut Connection,
    bottle: BottleId,
    zone: Option<Rules>,
    period: Period,
    now: Timestamp,
) -> Result<()> {
    let place = zone.map(Rules::place).transpose()?;
    let mut locked = whereabouts::lock_all(conn, &[bottle], Timestamp::MIN).await?;
    for bottle in &mut locked.bottles {
        let was_placed = bottle.stays.current().is_some();
        overrule(conn, bottle, period.overlap(Period::through(now)), place.map(|(zone, _)| zone))
            .await?;
        bottle.stays.correct(period, place, now);
        if place.is_some() {
            bottle.glimpse(period.from);
        }
        if let Some(left_at) = bottle.left_at {
            bottle.stays.close(left_at);
        } else if was_placed {
            bottle.zone_id = None;
        }
    }
    locked.save(conn).await
}

/// Remembers the zones other than `stated` in which the bottle was taken to be during `period`.
async fn overrule(
    conn: &mut Connection,
    bottle: &Whereabouts,
    period: Option<Period>,
    stated: Option<ZoneId>,
) -> Result<()> {
    let Some(Period { from, to }) = period else { return Ok(()) };
    let during = bottle.stays.periods().filter(|(_, lasted)| lasted.from < to && from <= lasted.to);
    let zones: Vec<_> =
        during.map(|(stay, _)| stay.zone).filter(|zone| Some(*zone) != stated).collect();
    let query = sqlx::query(
        "INSERT INTO overruled_stays SELECT $1, unnest($2::bigint[]), $3, $4 ON CONFLICT DO NOTHING",
    );
    query.bind(bottle.id).bind(zones).bind(from).bind(to).execute(conn).await?;
    Ok(())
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
    bottles: &[BottleId],
    why: Departure<'_>,
    at: Timestamp,
) -> Result<()> {
    let mut locked = whereabouts::lock_all(conn, bottles, Timestamp::MAX).await?;
    for bottle in &mut locked.bottles {
        require_in_stock(bottle)?;
        (bottle.status, bottle.removal) = match why {
            Departure::Sold => (Status::Sold, None),
            Departure::Removed(reason) => (Status::Removed, Some(reason.to_owned())),
        };
        (bottle.left_at, bottle.zone_id) = (Some(at), None);
        bottle.stays.close(at);
    }
    locked.save(conn).await
}

/// Takes back bottles whose status is `from`. Their time away, however short, is an absence.
pub async fn come_back(
    conn: &mut Connection,
    bottles: &[BottleId],
    from: Status,
    now: Timestamp,
) -> Result<()> {
    let mut locked = whereabouts::lock_all(conn, bottles, Timestamp::MAX).await?;
    let mut absences = Vec::new();
    for bottle in &mut locked.bottles {
        let Some(left_at) = bottle.left_at.take().filter(|_| bottle.status == from) else {
            let Whereabouts { epc, status, .. } = bottle;
            return Err(Error::Conflict(format!("bottle {epc} is {status}, not {from}")));
        };
        absences.push((bottle.id, left_at, now.max(left_at + Seconds(1))));
        (bottle.status, bottle.removal) = (Status::Present, None);
    }
    sqlx::query(
        "INSERT INTO absences AS a (bottle_id, from_at, to_at)
         SELECT * FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[])
         ON CONFLICT (bottle_id, from_at) DO UPDATE SET to_at = greatest(a.to_at, excluded.to_at)",
    )
    .bind(column(&absences, |absence| absence.0))
    .bind(column(&absences, |absence| absence.1))
    .bind(column(&absences, |absence| absence.2))
    .execute(&mut *conn)
    .await?;
    locked.save(conn).await
}

/// Gives a bottle a new stopper, which carries its history on from `now`. Returns the old EPC.
pub async fn replace_stopper(
    conn: &mut Connection,
    bottle: BottleId,
    epc: &Epc,
    policies: &Policies,
    now: Timestamp,
) -> Result<Epc> {
    Lock::NewTags.hold(conn).await?;
    let locked = whereabouts::lock_all(conn, &[bottle], Timestamp::MAX).await?;
    let old = locked.bottles.first().ok_or_else(super::bottles::gone)?;
    require_in_stock(old)?;
    // A reader may have heard the loose stopper, and made a bottle of it. That bottle has no wine,
    // or ours by its GTIN. Unless staff have taken it out of stock, it must also be new and unharmed,
    // lest a slip of the scanner give a real bottle this one's history.
    sqlx::query(
        "DELETE FROM bottles b WHERE epc = $2 AND id <> $1
             AND (wine_id IS NULL OR wine_id = (SELECT wine_id FROM bottles WHERE id = $1))
             AND (status = 'removed' OR status <> 'sold' AND $3
                 AND coalesce(first_seen, now()) > $4)
             AND NOT EXISTS (SELECT FROM lot_bottles WHERE bottle_id = b.id)
             AND NOT EXISTS (SELECT FROM absences WHERE bottle_id = b.id)
             AND NOT EXISTS (SELECT FROM sensors WHERE bottle_id = b.id AND epc IS DISTINCT FROM b.epc)",
    )
    .bind(bottle)
    .bind(epc)
    .bind(is_unblemished(conn, epc, policies, now).await?)
    .bind(now - LOOSE_FOR)
    .execute(&mut *conn)
    .await?;
    let fitted = sqlx::query(
        "INSERT INTO sensors AS s (epc, bottle_id, fitted_at) VALUES ($2, $1, $3)
         ON CONFLICT (epc) DO UPDATE SET bottle_id = $1, fitted_at = $3
         WHERE s.bottle_id IS NULL AND NOT EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id AND to_at > $3)",
    );
    if fitted.bind(bottle).bind(epc).bind(now).execute(&mut *conn).await?.rows_affected() == 0 {
        return Err(Error::Conflict(format!(
            "the tag {epc} already belongs to a bottle or a zone; if that bottle is only a loose \
             stopper, take it out of stock first"
        )));
    }
    sqlx::query(
        "WITH retired AS (UPDATE sensors SET retired_at = $3 WHERE epc = $2)
         UPDATE bottles SET epc = $4, uri = $5, gtin = $6, serial = $7 WHERE id = $1",
    )
    .bind(bottle)
    .bind(&old.epc)
    .bind(now)
    .bind(epc)
    .bind(epc.uri().map(|uri| uri.to_string()))
    .bind(epc.gtin().map(|gtin| gtin.to_string()))
    .bind(epc.serial().map(|serial| serial.to_string()))
    .execute(&mut *conn)
    .await?;
    changes::note(conn, Change::Bottles(&[bottle])).await?;
    Ok(old.epc.clone())
}

/// Whether the bottle with this tag, if there is one, has neither harm nor an old sample to its name.
async fn is_unblemished(
    conn: &mut Connection,
    epc: &Epc,
    policies: &Policies,
    now: Timestamp,
) -> Result<bool> {
    let found = sqlx::query_scalar("SELECT id FROM bottles WHERE epc = $1").bind(epc);
    let Some(id) = found.fetch_optional(&mut *conn).await? else { return Ok(true) };
    let assessment = verdicts::of_bottle(conn, id, policies, None).await?;
    Ok(assessment.verdict(policies) < Verdict::Watch
        && assessment.first_sample().is_none_or(|at| now - at < LOOSE_FOR))
}

/// Clears a bottle's clone mark, until the other chip is seen again. Returns the other chip.
pub async fn clear_clone(conn: &mut Connection, bottle: BottleId) -> Result<Option<Tid>> {
    let query = sqlx::query_scalar(
        "WITH marked AS (
             SELECT s.id, s.clone_tid FROM sensors s JOIN bottles b USING (epc)
             WHERE b.id = $1 AND clone_tid IS NOT NULL FOR NO KEY UPDATE OF s
         )
         UPDATE sensors s SET clone_tid = NULL, clone_seen_at = now()
         FROM marked WHERE s.id = marked.id RETURNING marked.clone_tid",
    );
    Ok(query.bind(bottle).fetch_optional(conn).await?)
}

/// Rules that the chip which answered second under a bottle's EPC is the real one. What was recorded
/// until `now` is the other's: its samples are kept apart, and the bottle's stays become a gap.
pub async fn adopt_second_chip(
    conn: &mut Connection,
    bottle: BottleId,
    tid: &Tid,
    now: Timestamp,
) -> Result<()> {
    Lock::NewTags.hold(conn).await?;
    let fitted_at: Option<Timestamp> = sqlx::query_scalar(
        "UPDATE sensors s SET epc = NULL, bottle_id = NULL, name = 'a copy of ' || upper(encode(b.epc, 'hex'))
         FROM bottles b WHERE b.id = $1 AND s.epc = b.epc RETURNING fitted_at",
    )
    .bind(bottle)
    .fetch_one(&mut *conn)
    .await?;
    sqlx::query(
        "WITH rewound AS (DELETE FROM log_positions WHERE tid = $2)
         INSERT INTO sensors (epc, bottle_id, tid, fitted_at, clone_seen_at)
         SELECT epc, id, $2, $3, now() FROM bottles WHERE id = $1",
    )
    .bind(bottle)
    .bind(tid)
    .bind(fitted_at)
    .execute(&mut *conn)
    .await?;
    correct_stay(conn, bottle, None, Period::ALWAYS, now).await?;
    changes::note(conn, Change::Bottles(&[bottle])).await
}

fn require_in_stock(Whereabouts { epc, status, left_at, .. }: &Whereabouts) -> Result<()> {
    match left_at {
        Some(at) => Err(Error::Conflict(format!("bottle {epc} was {status} at {at}"))),
        None => Ok(()),
    }
}
