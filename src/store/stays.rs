//! Bottles' stays in zones: made by sightings, and ended by silence.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;
use utoipa::ToSchema;

use super::antennas::Port;
use super::batch::SightingReport;
use super::bottles::Status;
use super::tags::Tags;
use super::types::column;
use super::zones::Zones;
use super::{Connection, Result, whereabouts};
use crate::presence::{Evidence, Sighting};
use crate::units::{AntennaId, BottleId, Period, Timestamp, ZoneId};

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

pub(super) async fn see(
    conn: &mut Connection,
    reports: &[SightingReport],
    tags: &Tags,
    zones: &Zones,
    antennas: &HashMap<Port, AntennaId>,
) -> Result<()> {
    let seen = |SightingReport { tag, at, zone, antenna, .. }: &SightingReport| {
        let evidence =
            antenna.as_ref().map_or(Evidence::Passing, |port| Evidence::Watching(antennas[port]));
        let stay = zone.as_ref().and_then(|zone| zones[zone].sighting(*at, evidence));
        Some(Seen { bottle: tags.bottle(tag, *at)?, at: *at, stay })
    };
    let mut sightings: Vec<_> = reports.iter().filter_map(seen).collect();
    if sightings.is_empty() {
        return Ok(());
    }
    sightings.sort_by_key(|seen| (seen.bottle, seen.at));
    let by_bottle: HashMap<_, _> =
        sightings.chunk_by(|a, b| a.bottle == b.bottle).map(|own| (own[0].bottle, own)).collect();
    let earliest: BTreeMap<_, _> = by_bottle.iter().map(|(id, own)| (*id, own[0].at)).collect();
    let mut locked = whereabouts::lock(conn, earliest).await?;
    let overruled: Vec<(BottleId, ZoneId, Timestamp, Timestamp)> = sqlx::query_as(
        "SELECT * FROM overruled_stays WHERE bottle_id = ANY($1) ORDER BY bottle_id",
    )
    .bind(column(&locked.bottles, |bottle| bottle.id))
    .fetch_all(&mut *conn)
    .await?;
    let is_overruled = |bottle, Sighting { at, zone, .. }| {
        let own = &overruled[overruled.partition_point(|(id, ..)| *id < bottle)..];
        let mut own = own.iter().take_while(|(id, ..)| *id == bottle);
        own.any(|&(_, place, from, to)| place == zone && Period { from, to }.contains(at))
    };
    for bottle in &mut locked.bottles {
        let left_at = bottle.left_at.unwrap_or(Timestamp::MAX);
        for seen in by_bottle[&bottle.id].iter().filter(|seen| seen.at < left_at) {
            bottle.glimpse(seen.at);
            if let Some(stay) = seen.stay.filter(|stay| !is_overruled(bottle.id, *stay)) {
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
///
/// A stay that no antenna has heard yet, such as one begun by hand, answers to any in its zone.
/// Each row is a bottle, and whether it has gone unheard everywhere else too.
const SILENT: &str = "
    WITH runs AS MATERIALIZED (
        SELECT a.id, a.zone_id, CASE WHEN is_busy THEN hearing_since ELSE working_since END AS since,
            CASE WHEN is_busy THEN hearing_at ELSE working_at END AS at
        FROM antennas a,
        LATERAL (SELECT EXISTS (SELECT FROM stays WHERE antenna_id = a.id AND is_open OFFSET 3) AS is_busy OFFSET 0) crowd
    ), watched AS (
        SELECT s.*, since, at FROM runs r JOIN stays s ON s.antenna_id = r.id AND is_open
        UNION ALL
        SELECT s.*, since, at FROM runs r JOIN zones z ON z.id = r.zone_id AND presence = 'watched',
        LATERAL (SELECT * FROM stays WHERE antenna_id IS NULL AND zone_id = z.id AND is_open OFFSET 0) s
    )
    SELECT bottle_id, is_lost
    FROM watched s JOIN zones z ON z.id = s.zone_id,
    LATERAL (
        SELECT s.at - (SELECT last_seen FROM bottles WHERE id = s.bottle_id) > missing_after * interval '1 second' AS is_lost
    ) anywhere
    WHERE presence = 'watched' AND s.at - greatest(s.since, s.last_seen) > missing_after * interval '1 second'
        AND (NOT is_interrupted OR is_lost)
    ORDER BY is_lost";

/// Marks as missing the bottles that their antennas have not heard for too long. One that is heard
/// at a till, or by a reader in no zone, only has its stay interrupted. Call it in a transaction.
pub async fn close_silent(conn: &mut Connection) -> Result<()> {
    let suspects: Vec<BottleId> = sqlx::query_scalar(SILENT).fetch_all(&mut *conn).await?;
    if suspects.is_empty() {
        return Ok(());
    }
    let mut locked = whereabouts::lock_all(conn, &suspects, Timestamp::MAX).await?;
    // One may have been heard before we had the lock.
    let silent: Vec<(BottleId, bool)> = sqlx::query_as(SILENT).fetch_all(&mut *conn).await?;
    let is_lost = HashMap::<_, _>::from_iter(silent);
    for bottle in &mut locked.bottles {
        match (is_lost.get(&bottle.id), bottle.stays.current().map(|stay| stay.last_seen)) {
            (Some(true), Some(last_seen)) => {
                bottle.stays.close(last_seen);
                bottle.status = Status::Missing;
            }
            (Some(false), Some(_)) => bottle.stays.interrupt(),
            _ => {}
        }
    }
    locked.save(conn).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exposure::Policies;
    use crate::presence::{Presence, ZoneSettings};
    use crate::store::antennas::{AntennaReport, Run};
    use crate::store::batch::{Batch, TagRef};
    use crate::store::testing::Scratch;
    use crate::store::zones;
    use crate::tag::Antenna;
    use crate::units::{Name, Seconds};

    #[tokio::test(flavor = "multi_thread")]
    async fn time_at_a_till_makes_no_bottle_missing_but_is_no_part_of_a_stay() {
        let scratch = Scratch::start().await;
        let (conn, start) =
            (&mut scratch.db.acquire().await.unwrap(), Timestamp::now() - Seconds::days(1));
        let [rack, till] = ["rack", "till"].map(|name| name.parse::<Name>().unwrap());
        for (name, presence) in [(&rack, Presence::Watched), (&till, Presence::Till)] {
            let zone = ZoneSettings { presence: Some(presence), ..ZoneSettings::new(name.clone()) };
            zones::configure(conn, &zone, start).await.unwrap();
        }
        let port = |zone: &Name| Port { reader: zone.to_string(), antenna: Antenna(1) };
        for (minutes, zone) in [(0, &rack), (10, &rack), (60, &till), (70, &rack)] {
            let (at, tag) = (
                start + Seconds::minutes(minutes),
                TagRef { epc: "AA".parse().unwrap(), tid: None },
            );
            let working = Run { since: start, at };
            let batch = Batch {
                sightings: vec![SightingReport {
                    tag,
                    at,
                    zone: Some(zone.clone()),
                    antenna: Some(port(zone)),
                    since: None,
                    is_tid_confirmed: false,
                }],
                antennas: vec![AntennaReport {
                    port: port(&rack),
                    zone: Some(rack.clone()),
                    working,
                    hearing: None,
                }],
                ..Batch::default()
            };
            batch.record(&scratch.db, &Policies::default()).await.unwrap();
            close_silent(conn).await.unwrap();
            let status = sqlx::query_scalar::<_, Status>("SELECT status FROM bottles");
            assert_eq!(status.fetch_one(&mut **conn).await.unwrap(), Status::Present, "{minutes}");
        }
        let stays = sqlx::query_as("SELECT from_at, last_seen FROM stays ORDER BY from_at");
        let stays: Vec<(Timestamp, Timestamp)> = stays.fetch_all(&mut **conn).await.unwrap();
        let at = |minutes| start + Seconds::minutes(minutes);
        assert_eq!(stays, [(at(0), at(10)), (at(70), at(70))]);
    }
}
