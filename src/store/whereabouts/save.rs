//! Writes what has changed about bottles' whereabouts, queues their verdicts, and publishes events.

use std::collections::BTreeMap;

use super::LockedBottle;
use crate::domain::presence::Stay;
use crate::domain::units::{AntennaId, BottleId, Period, Timestamp};
use crate::domain::verdicts::cache::{Impact, ROUTINE_WINDOW};
use crate::domain::whereabouts::{BottleState, Transition};
use crate::store::changes::{self, Change};
use crate::store::events::{self, Event, EventKind};
use crate::store::sightings::{self, LogUpdate};
use crate::store::stay_records::{Silences, visit_columns};
use crate::store::types::column;
use crate::store::{Result, Transaction};

pub async fn save(tx: &mut Transaction<'_>, mut bottles: Vec<LockedBottle>) -> Result<()> {
    bottles.iter_mut().for_each(|bottle| bottle.derive_state());
    let logs = column(&bottles, |bottle| LogUpdate {
        bottle: bottle.id,
        loaded: &bottle.blocks,
        entries: &bottle.log,
        tail: bottle.tail_index(),
    });
    sightings::save(tx, &logs).await?;
    let recently = Timestamp::now() - ROUTINE_WINDOW;
    note_impacts(tx, &column(&bottles, |it| (it.id, it.impact(recently))), recently).await?;
    bottles.retain(|bottle| bottle.state != bottle.stored || new_tail(bottle) != bottle.tail);
    if bottles.is_empty() {
        return Ok(());
    }
    save_bottles(tx, &bottles).await?;
    save_stays(tx, &bottles).await?;
    save_visits(tx, &bottles).await?;
    publish_events(tx, &bottles).await
}

/// Stores the absences that have just ended. [`save`] the bottles too.
pub async fn save_absences(
    tx: &mut Transaction<'_>,
    absences: &[(BottleId, Period)],
) -> Result<()> {
    sqlx::query!(
        "INSERT INTO absences AS a (bottle_id, from_at, to_at)
         SELECT * FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[])
         ON CONFLICT (bottle_id, from_at) DO UPDATE SET to_at = greatest(a.to_at, excluded.to_at)",
        column(absences, |(bottle, _)| *bottle) as _,
        column(absences, |(_, absence)| absence.from),
        column(absences, |(_, absence)| absence.to),
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// Queues the bottles' verdicts. Each impact was worked out with `recently`.
pub(super) async fn note_impacts(
    tx: &mut Transaction<'_>,
    impacts: &[(BottleId, Impact)],
    recently: Timestamp,
) -> Result<()> {
    for (impact, since) in [(Impact::Routine, recently), (Impact::Full, Timestamp::MIN)] {
        let ids = column(impacts.iter().filter(|(_, own)| *own == impact), |(id, _)| *id);
        changes::note_since(tx, Change::Bottles(&ids), since, impact).await?;
    }
    Ok(())
}

async fn save_bottles(tx: &mut Transaction<'_>, bottles: &[LockedBottle]) -> Result<()> {
    sqlx::query!(
        "UPDATE bottles b SET status = n.status, zone_id = n.zone_id, first_seen = n.first_seen,
             last_seen = n.last_seen, left_at = n.left_at, removal = n.removal
         FROM unnest($1::bigint[], $2::text[], $3::bigint[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[], $7::text[])
             AS n (id, status, zone_id, first_seen, last_seen, left_at, removal)
         WHERE b.id = n.id",
        column(bottles, |bottle| bottle.id) as _,
        column(bottles, |bottle| bottle.state.status) as _,
        column(bottles, |bottle| bottle.state.zone) as _,
        column(bottles, |bottle| bottle.state.movements.first_seen) as _,
        column(bottles, |bottle| bottle.state.movements.last_seen) as _,
        column(bottles, |bottle| bottle.state.left_at) as _,
        column(bottles, |bottle| bottle.state.removal.as_deref()) as _,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// A stay with the columns that are stored beside it.
#[derive(PartialEq)]
struct StayRow<'a> {
    stay: &'a Stay,
    /// When the next stay began, or the bottle left the stock.
    next_at: Timestamp,
    antenna: Option<AntennaId>,
    /// The packed tail of the bottle's log, which only its last stay can have.
    tail: Option<Vec<u8>>,
}

fn new_tail(bottle: &LockedBottle) -> Option<Vec<u8>> {
    bottle.tail_index().map(|index| sightings::pack(&bottle.log[index..=index]))
}

fn stay_rows(state: &BottleState, tail: Option<Vec<u8>>) -> Vec<StayRow<'_>> {
    let stays = &state.movements.stays;
    let starts = stays.iter().skip(1).map(|next| next.period.from);
    let ends = starts.chain([state.left_at.unwrap_or(Timestamp::MAX)]);
    let watcher = |stay: &Stay| {
        let (zone, antenna) = state.antenna?;
        (zone == stay.zone && stay.is_open && stay.is_watched()).then_some(antenna)
    };
    let row = |(stay, next_at)| StayRow { stay, next_at, antenna: watcher(stay), tail: None };
    let mut rows: Vec<_> = stays.iter().zip(ends).map(row).collect();
    if let Some(last) = rows.last_mut() {
        last.tail = tail;
    }
    rows
}

async fn save_stays(tx: &mut Transaction<'_>, bottles: &[LockedBottle]) -> Result<()> {
    let mut gone = Vec::new();
    let mut rows = Vec::new();
    for bottle in bottles {
        let old = stay_rows(&bottle.stored, bottle.tail.clone());
        let new = stay_rows(&bottle.state, new_tail(bottle));
        let start = |row: &StayRow| row.stay.period.from;
        let find =
            |rows: &[StayRow], row: &StayRow| rows.binary_search_by_key(&start(row), start).ok();
        let dropped = old.iter().filter(|row| find(&new, row).is_none());
        gone.extend(dropped.map(|row| (bottle.id, start(row))));
        let changed =
            new.into_iter().filter(|row| find(&old, row).is_none_or(|at| old[at] != *row));
        rows.extend(changed.map(|row| (bottle, row)));
    }
    if !gone.is_empty() {
        sqlx::query!(
            "DELETE FROM stays s USING unnest($1::bigint[], $2::timestamptz[]) AS n (id, from_at)
             WHERE (s.bottle_id, s.from_at) = (n.id, n.from_at)",
            column(&gone, |(bottle, _)| *bottle) as _,
            column(&gone, |(_, from)| *from) as _,
        )
        .execute(&mut **tx)
        .await?;
    }
    let silences = Silences::of(rows.iter().map(|(_, row)| &row.stay.silences[..]));
    let tail_from = |(bottle, row): &(&LockedBottle, StayRow)| {
        row.tail.as_ref().and(bottle.tail_index()).map(|index| bottle.log[index].from)
    };
    sqlx::query!(
        "INSERT INTO stays (bottle_id, from_at, to_at, next_at, zone_id, last_seen, grace, antenna_id, is_open,
             is_interrupted, log_tail, log_tail_from, silences)
         SELECT unnest($1::bigint[]), unnest($2::timestamptz[]), unnest($3::timestamptz[]), unnest($4::timestamptz[]),
             unnest($5::bigint[]), unnest($6::timestamptz[]), unnest($7::bigint[]), unnest($8::bigint[]),
             unnest($9::boolean[]), unnest($10::boolean[]), unnest($11::bytea[]), unnest($12::timestamptz[]),
             ($15::timestamptz[])[unnest($13::integer[]) : unnest($14::integer[])]
         ON CONFLICT (bottle_id, from_at) DO UPDATE
         SET to_at = excluded.to_at, next_at = excluded.next_at, zone_id = excluded.zone_id,
             last_seen = excluded.last_seen, grace = excluded.grace, antenna_id = excluded.antenna_id,
             is_open = excluded.is_open, is_interrupted = excluded.is_interrupted, silences = excluded.silences,
             log_tail = excluded.log_tail, log_tail_from = excluded.log_tail_from",
        column(&rows, |(bottle, _)| bottle.id) as _,
        column(&rows, |(_, row)| row.stay.period.from) as _,
        column(&rows, |(_, row)| row.stay.period.to) as _,
        column(&rows, |(_, row)| row.next_at) as _,
        column(&rows, |(_, row)| row.stay.zone) as _,
        column(&rows, |(_, row)| row.stay.last_seen) as _,
        column(&rows, |(_, row)| row.stay.grace) as _,
        column(&rows, |(_, row)| row.antenna) as _,
        column(&rows, |(_, row)| row.stay.is_open) as _,
        column(&rows, |(_, row)| row.stay.is_interrupted) as _,
        column(&rows, |(_, row)| row.tail.as_deref()) as _,
        column(&rows, tail_from) as _,
        &silences.firsts,
        &silences.lasts,
        silences.ends,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

async fn save_visits(tx: &mut Transaction<'_>, bottles: &[LockedBottle]) -> Result<()> {
    let changed =
        bottles.iter().filter(|it| it.state.movements.visits != it.stored.movements.visits);
    let ids = column(changed.clone(), |bottle| bottle.id);
    if ids.is_empty() {
        return Ok(());
    }
    let visits =
        changed.flat_map(|it| it.state.movements.visits.iter().map(|visit| (it.id, visit)));
    let visits: Vec<_> = visits.collect();
    sqlx::query!(
        "WITH old AS (DELETE FROM visits WHERE bottle_id = ANY($1))
         INSERT INTO visits (bottle_id, zone_id, from_at, to_at, kind, amendment_id)
         SELECT * FROM unnest($2::bigint[], $3::bigint[], $4::timestamptz[], $5::timestamptz[], $6::text[], $7::bigint[])",
        ids as _,
        column(&visits, |(bottle, _)| *bottle) as _,
        column(&visits, |(_, visit)| visit.zone) as _,
        column(&visits, |(_, visit)| visit.period.from) as _,
        column(&visits, |(_, visit)| visit.period.to) as _,
        column(&visits, |(_, visit)| visit_columns(visit.kind).0) as _,
        column(&visits, |(_, visit)| visit_columns(visit.kind).1) as _,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

async fn publish_events(tx: &mut Transaction<'_>, bottles: &[LockedBottle]) -> Result<()> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for bottle in bottles {
        let Some((transition, epc)) = bottle.transition().zip(bottle.epc.as_ref()) else {
            continue;
        };
        let kind = match transition {
            Transition::Arrived => EventKind::Arrived,
            Transition::Moved => EventKind::Moved,
            Transition::WentMissing => EventKind::Missing,
            Transition::LeftStock => EventKind::Left,
        };
        groups.entry((kind, bottle.state.zone)).or_default().push(epc.clone());
    }
    for ((kind, zone), epcs) in groups {
        let name = sqlx::query_scalar!(
            r#"SELECT name AS "name: String" FROM zones WHERE id = $1"#,
            zone as _
        );
        let name = name.fetch_optional(&mut **tx).await?;
        events::publish(tx, Event { name, ..Event::about(kind, epcs) }).await?;
    }
    Ok(())
}
