//! Bottles' stays in zones: made by sightings, and ended by silence.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;
use utoipa::ToSchema;

use super::bottles::Status;
use super::{Connection, Result, whereabouts};
use crate::presence::{Evidence, Sighting};
use crate::units::{BottleId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Stay {
    pub zone: String,
    pub from: Timestamp,
    /// Null if it lasts until the bottle is seen elsewhere.
    pub to: Option<Timestamp>,
    pub last_seen: Timestamp,
    /// Whether the bottle is taken to be there still.
    pub is_current: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Seen {
    pub bottle: BottleId,
    pub at: Timestamp,
    /// `None` at a till, and for a reader in no zone.
    pub stay: Option<Sighting>,
}

/// Oldest first.
pub async fn list(conn: &mut Connection, bottle: BottleId) -> Result<Vec<Stay>> {
    let query = sqlx::query_as(
        "SELECT z.name AS zone, from_at AS from, nullif(to_at, $2) AS to, last_seen,
             is_open AND (grace = 0 OR to_at > now()) AS is_current
         FROM stays JOIN zones z ON z.id = zone_id WHERE bottle_id = $1 ORDER BY from_at",
    );
    Ok(query.bind(bottle).bind(Timestamp::MAX).fetch_all(conn).await?)
}

pub(super) async fn see(conn: &mut Connection, mut sightings: Vec<Seen>) -> Result<()> {
    if sightings.is_empty() {
        return Ok(());
    }
    sightings.sort_by_key(|seen| (seen.bottle, seen.at));
    let by_bottle: HashMap<_, _> =
        sightings.chunk_by(|a, b| a.bottle == b.bottle).map(|own| (own[0].bottle, own)).collect();
    let earliest: BTreeMap<_, _> = by_bottle.iter().map(|(id, own)| (*id, own[0].at)).collect();
    let mut locked = whereabouts::lock(conn, earliest).await?;
    for bottle in &mut locked.bottles {
        let left_at = bottle.left_at.unwrap_or(Timestamp::MAX);
        for seen in by_bottle[&bottle.id].iter().filter(|seen| seen.at < left_at) {
            bottle.glimpse(seen.at);
            // An antenna's last word on a sold bottle would only make a stay of no length.
            let counts =
                |stay: &Sighting| bottle.left_at.is_none() || stay.evidence == Evidence::Passing;
            if let Some(stay) = seen.stay.filter(counts) {
                bottle.stays.see(stay);
            }
        }
        if let Some(left_at) = bottle.left_at {
            bottle.stays.close(left_at);
        }
    }
    locked.save(conn).await
}

/// Silence is measured in the antenna's own working time, so that a dead reader, a backlog or our
/// own downtime makes nobody missing. Readers cannot always tell that a cable is cut: an antenna
/// with four or more bottles counts as working only while it hears some tag.
const SILENT: &str = "
    SELECT s.bottle_id
    FROM antennas a,
    LATERAL (SELECT EXISTS (SELECT FROM stays WHERE antenna_id = a.id AND is_open OFFSET 3) AS is_busy OFFSET 0) crowd,
    LATERAL (
        SELECT CASE WHEN is_busy THEN hearing_since ELSE working_since END AS since,
            CASE WHEN is_busy THEN hearing_at ELSE working_at END AS at
    ) run,
    stays s JOIN zones z ON z.id = s.zone_id
    WHERE s.antenna_id = a.id AND s.is_open AND z.presence = 'watched'
        AND run.at - greatest(run.since, s.last_seen) > z.missing_after * interval '1 second'
        AND run.at - (SELECT last_seen FROM bottles WHERE id = s.bottle_id) > z.missing_after * interval '1 second'";

/// Marks as missing the bottles that their antennas have not heard for too long. Call it in a transaction.
pub async fn close_silent(conn: &mut Connection) -> Result<()> {
    let suspects: Vec<BottleId> = sqlx::query_scalar(SILENT).fetch_all(&mut *conn).await?;
    if suspects.is_empty() {
        return Ok(());
    }
    let mut locked = whereabouts::lock_all(conn, &suspects, Timestamp::MAX).await?;
    // One may have been heard before we had the lock.
    let mut silent: Vec<BottleId> = sqlx::query_scalar(SILENT).fetch_all(&mut *conn).await?;
    silent.sort_unstable();
    for bottle in
        locked.bottles.iter_mut().filter(|bottle| silent.binary_search(&bottle.id).is_ok())
    {
        if let Some(last_seen) = bottle.stays.current().map(|stay| stay.last_seen) {
            bottle.stays.close(last_seen);
            bottle.status = Status::Missing;
        }
    }
    locked.save(conn).await
}
