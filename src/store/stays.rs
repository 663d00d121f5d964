//! Bottles' stays in zones: made by sightings, and ended by silence.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;
use utoipa::ToSchema;

use super::antennas::{self, Port};
use super::batch::SightingReport;
use super::tags::Tags;
use super::types::column;
use super::whereabouts::{self, Whereabouts};
use super::zones::Zones;
use super::{Connection, Result};
use crate::domain::presence::{Entry, Event, Observer, ZoneRules, log};
use crate::domain::units::{AntennaId, BottleId, Period, Seconds, Timestamp, ZoneId};

/// How many bottles' whole pasts are read at a time when a zone's rules change.
const REPLAYED_AT_ONCE: usize = 2000;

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

/// What one batch has seen of one bottle.
#[derive(Default)]
struct News {
    entries: Vec<Entry>,
    /// When, where and by which antenna it was last heard in a zone where bottles stay.
    last_heard: Option<(Timestamp, ZoneId, AntennaId)>,
    /// The outages of the antennas that heard it as soon as they worked again.
    outages: Vec<(ZoneId, Period)>,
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
    antennas: &HashMap<Port, antennas::Stored>,
) -> Result<()> {
    let mut all: BTreeMap<BottleId, News> = BTreeMap::new();
    for SightingReport { tag, at, since, zone, antenna, .. } in reports {
        let Some(bottle) = tags.bottle(tag, *at) else { continue };
        let zone = zone.as_ref().map(|name| zones[name]);
        let observer = if antenna.is_some() { Observer::Antenna } else { Observer::Report };
        // The tag may have been fitted to this bottle since it was last reported.
        let from = since.filter(|since| since < at && tags.bottle(tag, *since) == Some(bottle));
        let news = all.entry(bottle).or_default();
        news.entries.push(Entry {
            from: from.unwrap_or(*at),
            to: *at,
            event: Event::Seen(zone, observer),
        });
        if let Some((zone, port)) = zone.filter(|zone| !zone.is_till()).zip(antenna.as_ref()) {
            news.last_heard = news.last_heard.max(Some((*at, zone.id, antennas[port].id)));
            let outage = antennas[port].outage_before(*at, zone.missing_after);
            news.outages.extend(outage.map(|outage| (zone.id, outage)));
        }
    }

    let mut bottles = whereabouts::open_latest(conn, &column(all.keys(), |id| *id)).await?;
    let mut to_replay = Vec::new();
    bottles.retain_mut(|bottle| {
        let entries = all[&bottle.id].apply_to(bottle);
        let is_lengthened = !entries.is_empty() && bottle.lengthen(&entries);
        if !entries.is_empty() && !is_lengthened {
            to_replay.push(bottle.id);
        }
        is_lengthened
    });
    for mut bottle in whereabouts::open(conn, &to_replay).await? {
        let news = &all[&bottle.id];
        let entries = [news.apply_to(&mut bottle), news.unwatched_arrivals(&bottle)].concat();
        bottle.add(&entries);
        bottles.push(bottle);
    }
    whereabouts::save(conn, bottles).await
}

impl News {
    /// Notes which antenna watches the bottle, and returns the sightings that count, oldest first.
    fn apply_to(&self, bottle: &mut Whereabouts) -> Vec<Entry> {
        let state = &mut bottle.state;
        let newest = state.movements.current().map_or(Timestamp::MIN, |stay| stay.last_seen);
        if let Some((_, zone, antenna)) = self.last_heard.filter(|(at, ..)| *at >= newest) {
            state.antenna = Some((zone, antenna));
        }
        let left_at = state.left_at.unwrap_or(Timestamp::MAX);
        let counting = self.entries.iter().filter(|entry| entry.from < left_at).map(|entry| {
            let from = bottle.after_any_return(entry.from);
            let mut entry = Entry { from, to: entry.to.min(left_at).max(from), ..*entry };
            if let Event::Seen(zone, _) = &mut entry.event {
                zone.take_if(|zone| {
                    bottle.overruled.iter().any(|(id, it)| *id == zone.id && it.contains(from))
                });
            }
            entry
        });
        let mut entries = Vec::new();
        log::add(&mut entries, counting);
        entries
    }

    /// The times in which the bottle may have come into a zone while that zone's antenna was down.
    fn unwatched_arrivals(&self, bottle: &Whereabouts) -> Vec<Entry> {
        let was_in = bottle.state.movements.current().map(|stay| stay.zone);
        let is_in_stock = bottle.state.left_at.is_none();
        let arrivals = self.outages.iter().filter(|(zone, _)| is_in_stock && Some(*zone) != was_in);
        let entry =
            |&(zone, Period { from, to })| Entry { from, to, event: Event::Unwatched(zone) };
        arrivals.map(entry).collect()
    }
}

/// Puts a zone's open stays under its new rules. Call it in a transaction.
pub(super) async fn follow_rules(
    conn: &mut Connection,
    zone: ZoneRules,
    now: Timestamp,
) -> Result<()> {
    let query = sqlx::query_scalar(
        "SELECT bottle_id FROM stays WHERE zone_id = $1 AND is_open AND ($2 OR grace IS DISTINCT FROM $3) ORDER BY 1",
    );
    let query = query.bind(zone.id).bind(zone.is_till()).bind(zone.grace());
    let ids: Vec<BottleId> = query.fetch_all(&mut *conn).await?;
    for ids in ids.chunks(REPLAYED_AT_ONCE) {
        let mut bottles = whereabouts::open(conn, ids).await?;
        for Whereabouts { state, log, .. } in &mut bottles {
            if let Some(stay) = state.movements.current().filter(|stay| stay.zone == zone.id) {
                log::change_rules(&mut log.entries, stay, zone, now);
            }
        }
        whereabouts::save(conn, bottles).await?;
    }
    Ok(())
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
    let unheard: Vec<BottleId> = sqlx::query_scalar(SILENT).fetch_all(&mut *conn).await?;
    if unheard.is_empty() {
        return Ok(());
    }
    let mut bottles = whereabouts::open(conn, &unheard).await?;
    // One may have been heard before we had the lock.
    let silent: Vec<(BottleId, bool)> = sqlx::query_as(SILENT).fetch_all(&mut *conn).await?;
    let is_lost = HashMap::<_, _>::from_iter(silent);
    for bottle in &mut bottles {
        let Some((is_lost, stay)) = is_lost.get(&bottle.id).zip(bottle.state.movements.current())
        else {
            continue;
        };
        let event = if *is_lost { Event::Missed(stay.zone) } else { Event::Interrupted(stay.zone) };
        bottle.add(&[Entry::at(stay.last_seen + Seconds(1), event)]);
    }
    whereabouts::save(conn, bottles).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::exposure::Policies;
    use crate::domain::presence::{Presence, ZoneSettings};
    use crate::domain::tag::Antenna;
    use crate::domain::units::Name;
    use crate::store::antennas::{AntennaReport, Run};
    use crate::store::batch::{Batch, TagRef};
    use crate::store::bottles::BottleStatus;
    use crate::store::testing::TestDatabase;
    use crate::store::zones;

    #[tokio::test(flavor = "multi_thread")]
    async fn time_at_a_till_makes_no_bottle_missing_but_is_no_part_of_a_stay() {
        let scratch = TestDatabase::start().await;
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
            let status = sqlx::query_scalar::<_, BottleStatus>("SELECT status FROM bottles");
            assert_eq!(
                status.fetch_one(&mut **conn).await.unwrap(),
                BottleStatus::Present,
                "{minutes}"
            );
        }
        let stays = sqlx::query_as("SELECT from_at, last_seen FROM stays ORDER BY from_at");
        let stays: Vec<(Timestamp, Timestamp)> = stays.fetch_all(&mut **conn).await.unwrap();
        let at = |minutes| start + Seconds::minutes(minutes);
        assert_eq!(stays, [(at(0), at(10)), (at(70), at(70))]);
    }
}
