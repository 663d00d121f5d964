//! Gives a log of sightings to each bottle for which the first release kept only stays.

use std::collections::HashMap;

use sqlx::Connection as _;

use super::records::periods;
use super::whereabouts::{self, Whereabouts};
use super::{Connection, Result};
use crate::domain::presence::{Entry, Event, Observer, Presence, ZoneRules};
use crate::domain::units::{AmendmentId, BottleId, Period, Periods, Seconds, Timestamp, ZoneId};
use crate::store::bottles::BottleStatus;

const BOTTLES_AT_ONCE: i64 = 2000;

#[derive(sqlx::FromRow)]
struct OldStay {
    bottle_id: BottleId,
    zone_id: ZoneId,
    from_at: Timestamp,
    to_at: Timestamp,
    last_seen: Timestamp,
    grace: Option<Seconds>,
    missing_after: Seconds,
    closed_at: Option<Timestamp>,
    is_interrupted: bool,
    is_watched_by_antenna: bool,
    /// Up to 400 of its sightings.
    marks: Vec<Timestamp>,
    /// The start and end of each time in which its antenna did not hear it, in turn.
    silences: Vec<Timestamp>,
    /// Set if it is exactly what staff stated.
    statement: Option<AmendmentId>,
}

/// Commits as it goes, so it can be interrupted, and several instances may run it at once.
pub(super) async fn convert(conn: &mut Connection) -> Result<()> {
    loop {
        let mut tx = conn.begin().await?;
        let next = sqlx::query_scalar(
            "DELETE FROM unconverted_bottles
             WHERE bottle_id = ANY(ARRAY(SELECT bottle_id FROM unconverted_bottles ORDER BY 1 LIMIT $1 FOR UPDATE))
             RETURNING bottle_id",
        );
        let ids: Vec<BottleId> = next.bind(BOTTLES_AT_ONCE).fetch_all(&mut *tx).await?;
        if ids.is_empty() {
            return Ok(tx.commit().await?);
        }
        convert_some(&mut tx, &ids).await?;
        tx.commit().await?;
    }
}

async fn convert_some(conn: &mut Connection, ids: &[BottleId]) -> Result<()> {
    let stays = sqlx::query_as(
        "WITH old AS (DELETE FROM unconverted_stays WHERE bottle_id = ANY($1) RETURNING *)
         SELECT s.*, missing_after, antenna_id IS NOT NULL AS is_watched_by_antenna, (
             SELECT max(id) FROM amended_bottles JOIN amendments a ON id = amendment_id
             WHERE bottle_id = s.bottle_id AND (a.zone_id, a.from_at, a.to_at) = (s.zone_id, s.from_at, s.closed_at)
         ) AS statement
         FROM old s JOIN zones z ON z.id = zone_id ORDER BY from_at",
    );
    let mut by_bottle: HashMap<_, Vec<_>> = HashMap::new();
    for stay @ OldStay { bottle_id, .. } in stays.bind(ids).fetch_all(&mut *conn).await? {
        by_bottle.entry(bottle_id).or_default().push(stay);
    }
    let stated = by_bottle.values().flatten().filter_map(|stay| stay.statement);
    let query = sqlx::query("UPDATE amendments SET overruled = '{}' WHERE id = ANY($1)");
    query.bind(Vec::from_iter(stated)).execute(&mut *conn).await?;
    // A stated stay moved the start of the record back, and striking it out left the start there.
    let began_with_statement: Vec<BottleId> = sqlx::query_scalar(
        "SELECT b.id FROM bottles b JOIN amended_bottles ON bottle_id = b.id JOIN amendments a ON a.id = amendment_id
         WHERE b.id = ANY($1) AND a.zone_id IS NOT NULL AND a.from_at = b.first_seen",
    )
    .bind(ids)
    .fetch_all(&mut *conn)
    .await?;

    let mut bottles = whereabouts::open(conn, ids).await?;
    for bottle in &mut bottles {
        let first_seen = bottle.state.movements.first_seen;
        let doubtful = first_seen.filter(|_| began_with_statement.contains(&bottle.id));
        let ends = [first_seen, bottle.state.movements.last_seen].into_iter().flatten();
        let anywhere = |at| Entry::at(at, Event::Seen(None, Observer::Report));
        bottle.add(&Vec::from_iter(ends.filter(|at| Some(*at) != doubtful).map(anywhere)));
        add_stays(bottle, by_bottle.remove(&bottle.id).unwrap_or_default());
    }
    whereabouts::save(conn, bottles).await
}

fn add_stays(bottle: &mut Whereabouts, stays: Vec<OldStay>) {
    let mut entries = Vec::new();
    let mut stays = stays.into_iter().peekable();
    while let Some(mut stay) = stays.next() {
        if stay.statement.is_some() {
            continue;
        }
        let next = stays.peek().map(|next| next.from_at);
        let may_be_missed = next.is_some() || bottle.state.status == BottleStatus::Missing;
        if stay.grace != Some(Seconds::ZERO) && next != Some(stay.to_at) {
            // A sighting in the second at which it ends would make it a second longer.
            stay.last_seen = stay.last_seen.min(stay.to_at - Seconds(1)).max(stay.from_at);
        }
        entries.extend(stay.sightings());
        // An end must not fall in the next stay, which ends this one anyway.
        entries.extend(stay.end(may_be_missed).filter(|end| next.is_none_or(|at| end.from <= at)));
    }
    bottle.add(&entries);
}

impl OldStay {
    fn sightings(&self) -> Vec<Entry> {
        let is_watched = self.grace == Some(Seconds::ZERO);
        let zone = ZoneRules {
            id: self.zone_id,
            presence: if is_watched { Presence::Watched } else { Presence::LastSeen },
            missing_after: self.missing_after,
            max_unseen: self.grace.filter(|_| !is_watched),
        };
        let by = |observer| Event::Seen(Some(zone), observer);
        let last_seen = self.last_seen.min(self.to_at).max(self.from_at);
        let mut times = [&[self.from_at], &self.marks[..], &[last_seen]].concat();
        times.retain(|at| *at <= last_seen);

        let unbroken = if self.is_watched_by_antenna {
            let silences = Periods::from_iter(periods(&self.silences));
            silences.missing_from(Period { from: self.from_at, to: last_seen })
        } else {
            // Marks were thinned, so the waits between them can be longer than any that there was.
            let waits = times.windows(2).map(|pair| Period { from: pair[0], to: pair[1] });
            waits.filter(|wait| zone.max_unseen.is_some_and(|most| wait.length() > most)).collect()
        };
        let hearing = |Period { from, to }| Entry { from, to, event: by(Observer::Antenna) };
        let reports = times.iter().skip(1).map(|at| Entry::at(*at, by(Observer::Report)));
        let first = Entry::at(self.from_at, by(Observer::Staff));
        unbroken.into_iter().map(hearing).chain(reports).chain([first]).collect()
    }

    fn end(&self, may_be_missed: bool) -> Option<Entry> {
        let after_last = self.last_seen + Seconds(1);
        let is_watched = self.grace == Some(Seconds::ZERO);
        Some(match self.closed_at {
            Some(at) if is_watched && may_be_missed && at == self.last_seen => {
                Entry::at(after_last, Event::Missed(self.zone_id))
            }
            Some(at) => Entry::at(at.max(after_last), Event::Closed(self.zone_id)),
            None if self.is_interrupted => Entry::at(after_last, Event::Interrupted(self.zone_id)),
            None => return None,
        })
    }
}
