//! Writes what has changed about bottles' whereabouts, and tells the judge and the event stream.

use std::collections::BTreeMap;

use super::{State, Whereabouts};
use crate::domain::presence::Stay;
use crate::domain::units::{AntennaId, Timestamp};
use crate::store::bottles::BottleStatus;
use crate::store::changes::{self, Change, RECENT};
use crate::store::events::{self, Event, Kind};
use crate::store::records::visit_columns;
use crate::store::types::column;
use crate::store::{Connection, Result, sightings};

pub(in crate::store) async fn save(
    conn: &mut Connection,
    mut bottles: Vec<Whereabouts>,
) -> Result<()> {
    bottles.iter_mut().for_each(Whereabouts::settle);
    sightings::save(conn, &column(&bottles, |bottle| (bottle.id, &bottle.log))).await?;
    tell_judge(conn, &bottles).await?;
    bottles.retain(|bottle| bottle.state != bottle.stored);
    if bottles.is_empty() {
        return Ok(());
    }
    save_bottles(conn, &bottles).await?;
    save_stays(conn, &bottles).await?;
    save_visits(conn, &bottles).await?;
    announce(conn, &bottles).await
}

/// How much a change can matter to the verdict.
#[derive(PartialEq)]
enum Weight {
    None,
    Calm,
    Full,
}

async fn tell_judge(conn: &mut Connection, bottles: &[Whereabouts]) -> Result<()> {
    let recently = Timestamp::now() - RECENT;
    let weights = column(bottles, |bottle| (bottle.id, bottle.weight_of_change(recently)));
    let with =
        |wanted| column(weights.iter().filter(|(_, weight)| *weight == wanted), |(id, _)| *id);
    changes::note_since(conn, Change::Bottles(&with(Weight::Calm)), recently, true).await?;
    changes::note(conn, Change::Bottles(&with(Weight::Full))).await
}

impl Whereabouts {
    /// A change is calm if it only adds to the present stay what has happened since `recently`.
    fn weight_of_change(&self, recently: Timestamp) -> Weight {
        let outline = |State { movements, left_at, .. }: &State| {
            let mut stays = column(&movements.stays, |it| (it.zone, it.period, it.is_open));
            let end = stays
                .last_mut()
                .map(|(_, period, _)| std::mem::replace(&mut period.to, period.from));
            ((stays, movements.visits.clone(), movements.first_seen, *left_at), end)
        };
        let (before, old_end) = outline(&self.stored);
        let (after, new_end) = outline(&self.state);
        let has_grown_lately = Some(recently) <= old_end && old_end < new_end;
        match self.oldest_news {
            _ if before != after => Weight::Full,
            None if old_end == new_end => Weight::None,
            Some(at) if at >= recently && (old_end == new_end || has_grown_lately) => Weight::Calm,
            _ => Weight::Full,
        }
    }

    fn event(&self) -> Option<Kind> {
        let Self { stored: old, state: new, .. } = self;
        match (old.status, new.status) {
            (BottleStatus::Present, BottleStatus::Missing) => Some(Kind::Missing),
            _ if old.left_at.is_none() && new.left_at.is_some() => Some(Kind::Left),
            (BottleStatus::Present, _) if old.zone == new.zone => None,
            (BottleStatus::Present, _) if old.zone.is_some() => Some(Kind::Moved),
            (_, BottleStatus::Present) => Some(Kind::Arrived),
            _ => None,
        }
    }
}

async fn save_bottles(conn: &mut Connection, bottles: &[Whereabouts]) -> Result<()> {
    sqlx::query(
        "UPDATE bottles b SET status = n.status, zone_id = n.zone_id, first_seen = n.first_seen,
             last_seen = n.last_seen, left_at = n.left_at, removal = n.removal
         FROM unnest($1::bigint[], $2::text[], $3::bigint[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[], $7::text[])
             AS n (id, status, zone_id, first_seen, last_seen, left_at, removal)
         WHERE b.id = n.id",
    )
    .bind(column(bottles, |bottle| bottle.id))
    .bind(column(bottles, |bottle| bottle.state.status))
    .bind(column(bottles, |bottle| bottle.state.zone))
    .bind(column(bottles, |bottle| bottle.state.movements.first_seen))
    .bind(column(bottles, |bottle| bottle.state.movements.last_seen))
    .bind(column(bottles, |bottle| bottle.state.left_at))
    .bind(column(bottles, |bottle| bottle.state.removal.as_deref()))
    .execute(conn)
    .await?;
    Ok(())
}

#[derive(PartialEq)]
struct StayRow<'a> {
    stay: &'a Stay,
    next_at: Timestamp,
    antenna: Option<AntennaId>,
}

impl State {
    fn stay_rows(&self) -> Vec<StayRow<'_>> {
        let stays = &self.movements.stays;
        let starts = stays.iter().skip(1).map(|next| next.period.from);
        let ends = starts.chain([self.left_at.unwrap_or(Timestamp::MAX)]);
        let watcher = |stay: &Stay| {
            let (zone, antenna) = self.antenna?;
            (zone == stay.zone && stay.is_open && stay.is_watched()).then_some(antenna)
        };
        let rows = stays.iter().zip(ends);
        rows.map(|(stay, next_at)| StayRow { stay, next_at, antenna: watcher(stay) }).collect()
    }
}

async fn save_stays(conn: &mut Connection, bottles: &[Whereabouts]) -> Result<()> {
    let mut gone = Vec::new();
    let mut rows = Vec::new();
    for bottle in bottles {
        let old = bottle.stored.stay_rows();
        let new = bottle.state.stay_rows();
        let start = |row: &StayRow| row.stay.period.from;
        let find =
            |rows: &[StayRow], row: &StayRow| rows.binary_search_by_key(&start(row), start).ok();
        let dropped = old.iter().filter(|row| find(&new, row).is_none());
        gone.extend(dropped.map(|row| (bottle.id, start(row))));
        let changed =
            new.into_iter().filter(|row| find(&old, row).is_none_or(|at| old[at] != *row));
        rows.extend(changed.map(|row| (bottle.id, row)));
    }
    if !gone.is_empty() {
        sqlx::query(
            "DELETE FROM stays s USING unnest($1::bigint[], $2::timestamptz[]) AS n (id, from_at)
             WHERE (s.bottle_id, s.from_at) = (n.id, n.from_at)",
        )
        .bind(column(&gone, |(bottle, _)| *bottle))
        .bind(column(&gone, |(_, from)| *from))
        .execute(&mut *conn)
        .await?;
    }
    // Postgres has no arrays of arrays of unequal lengths, so each stay's silences travel as text.
    let silences = |stay: &Stay| {
        let ends = column(&stay.silences, |silence| format!("{},{}", silence.from, silence.to));
        format!("{{{}}}", ends.join(","))
    };
    sqlx::query(
        "INSERT INTO stays (bottle_id, from_at, to_at, next_at, zone_id, last_seen, grace, antenna_id, is_open,
             is_interrupted, silences)
         SELECT unnest($1::bigint[]), unnest($2::timestamptz[]), unnest($3::timestamptz[]), unnest($4::timestamptz[]),
             unnest($5::bigint[]), unnest($6::timestamptz[]), unnest($7::bigint[]), unnest($8::bigint[]),
             unnest($9::boolean[]), unnest($10::boolean[]), unnest($11::text[])::timestamptz[]
         ON CONFLICT (bottle_id, from_at) DO UPDATE
         SET to_at = excluded.to_at, next_at = excluded.next_at, zone_id = excluded.zone_id,
             last_seen = excluded.last_seen, grace = excluded.grace, antenna_id = excluded.antenna_id,
             is_open = excluded.is_open, is_interrupted = excluded.is_interrupted, silences = excluded.silences",
    )
    .bind(column(&rows, |(bottle, _)| *bottle))
    .bind(column(&rows, |(_, row)| row.stay.period.from))
    .bind(column(&rows, |(_, row)| row.stay.period.to))
    .bind(column(&rows, |(_, row)| row.next_at))
    .bind(column(&rows, |(_, row)| row.stay.zone))
    .bind(column(&rows, |(_, row)| row.stay.last_seen))
    .bind(column(&rows, |(_, row)| row.stay.grace))
    .bind(column(&rows, |(_, row)| row.antenna))
    .bind(column(&rows, |(_, row)| row.stay.is_open))
    .bind(column(&rows, |(_, row)| row.stay.is_interrupted))
    .bind(column(&rows, |(_, row)| silences(row.stay)))
    .execute(conn)
    .await?;
    Ok(())
}

async fn save_visits(conn: &mut Connection, bottles: &[Whereabouts]) -> Result<()> {
    let changed =
        bottles.iter().filter(|it| it.state.movements.visits != it.stored.movements.visits);
    let ids = column(changed.clone(), |bottle| bottle.id);
    if ids.is_empty() {
        return Ok(());
    }
    let visits =
        changed.flat_map(|it| it.state.movements.visits.iter().map(|visit| (it.id, visit)));
    let visits: Vec<_> = visits.collect();
    sqlx::query(
        "WITH old AS (DELETE FROM visits WHERE bottle_id = ANY($1))
         INSERT INTO visits (bottle_id, zone_id, from_at, to_at, kind, amendment_id)
         SELECT * FROM unnest($2::bigint[], $3::bigint[], $4::timestamptz[], $5::timestamptz[], $6::text[], $7::bigint[])",
    )
    .bind(ids)
    .bind(column(&visits, |(bottle, _)| *bottle))
    .bind(column(&visits, |(_, visit)| visit.zone))
    .bind(column(&visits, |(_, visit)| visit.period.from))
    .bind(column(&visits, |(_, visit)| visit.period.to))
    .bind(column(&visits, |(_, visit)| visit_columns(visit.kind).0))
    .bind(column(&visits, |(_, visit)| visit_columns(visit.kind).1))
    .execute(conn)
    .await?;
    Ok(())
}

async fn announce(conn: &mut Connection, bottles: &[Whereabouts]) -> Result<()> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for bottle in bottles {
        if let Some((kind, epc)) = bottle.event().zip(bottle.epc.clone()) {
            groups.entry((kind, bottle.state.zone)).or_default().push(epc);
        }
    }
    for ((kind, zone), epcs) in groups {
        let name = sqlx::query_scalar("SELECT name FROM zones WHERE id = $1").bind(zone);
        let name = name.fetch_optional(&mut *conn).await?;
        events::publish(conn, Event { name, ..Event::about(kind, epcs) }).await?;
    }
    Ok(())
}
