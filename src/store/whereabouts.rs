//! The one way in which a bottle's stays, zone and status change: lock, edit in memory, write back.

use std::collections::{BTreeMap, HashMap};

use super::bottles::Status;
use super::changes::{self, Change, RECENT};
use super::events::{self, Event, Kind};
use super::types::column;
use super::{Connection, Result};
use crate::presence::{Stay, Stays};
use crate::tag::Epc;
use crate::units::{AntennaId, BottleId, Period, Seconds, Timestamp, ZoneId};

#[derive(Debug, Clone, PartialEq, sqlx::FromRow)]
pub(super) struct Whereabouts {
    pub id: BottleId,
    pub epc: Epc,
    pub status: Status,
    pub zone_id: Option<ZoneId>,
    pub first_seen: Option<Timestamp>,
    pub last_seen: Option<Timestamp>,
    pub left_at: Option<Timestamp>,
    pub removal: Option<String>,
    #[sqlx(skip)]
    pub stays: Stays,
}

#[derive(Debug, Clone, PartialEq, sqlx::FromRow)]
struct StayRow {
    bottle_id: BottleId,
    from_at: Timestamp,
    to_at: Timestamp,
    zone_id: ZoneId,
    last_seen: Timestamp,
    grace: Option<Seconds>,
    closed_at: Option<Timestamp>,
    antenna_id: Option<AntennaId>,
    marks: Vec<Timestamp>,
    silences: Vec<Timestamp>,
    is_interrupted: bool,
    is_open: bool,
}

impl From<StayRow> for Stay {
    fn from(row: StayRow) -> Self {
        Self {
            zone: row.zone_id,
            from: row.from_at,
            last_seen: row.last_seen,
            grace: row.grace,
            closed_at: row.closed_at,
            antenna: row.antenna_id,
            marks: row.marks,
            silences: column(row.silences.as_chunks().0, |&[from, to]| Period { from, to }),
            is_interrupted: row.is_interrupted,
        }
    }
}

/// Bottles that no one else can change until the transaction ends.
pub(super) struct Locked {
    before: Vec<Whereabouts>,
    pub bottles: Vec<Whereabouts>,
}

/// Locks each bottle, with the stay in which its time falls and all later ones.
pub(super) async fn lock(
    conn: &mut Connection,
    from: BTreeMap<BottleId, Timestamp>,
) -> Result<Locked> {
    let ids = column(from.keys(), |id| *id);
    let mut bottles: Vec<Whereabouts> =
        sqlx::query_as("SELECT * FROM bottles WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE")
            .bind(&ids)
            .fetch_all(&mut *conn)
            .await?;
    let rows: Vec<StayRow> = sqlx::query_as(
        "SELECT s.* FROM unnest($1::bigint[], $2::timestamptz[]) AS n (id, at), LATERAL (
             (SELECT * FROM stays WHERE bottle_id = n.id AND from_at <= n.at ORDER BY from_at DESC LIMIT 1)
             UNION ALL
             SELECT * FROM stays WHERE bottle_id = n.id AND from_at > n.at
         ) s",
    )
    .bind(&ids)
    .bind(column(from.values(), |at| *at))
    .fetch_all(conn)
    .await?;
    let mut stays: HashMap<_, Vec<_>> = HashMap::new();
    for row in rows {
        stays.entry(row.bottle_id).or_default().push(row.into());
    }
    for bottle in &mut bottles {
        bottle.stays = Stays::new(stays.remove(&bottle.id).unwrap_or_default());
    }
    Ok(Locked { before: bottles.clone(), bottles })
}

/// The same for bottles that all share one time.
pub(super) async fn lock_all(
    conn: &mut Connection,
    ids: &[BottleId],
    from: Timestamp,
) -> Result<Locked> {
    lock(conn, ids.iter().map(|id| (*id, from)).collect()).await
}

impl Locked {
    /// Writes what has changed, and tells the judge and the event stream.
    pub async fn save(mut self, conn: &mut Connection) -> Result<()> {
        for bottle in &mut self.bottles {
            if let Some(stay) = bottle.stays.current() {
                (bottle.status, bottle.zone_id) = (Status::Present, Some(stay.zone));
            }
        }
        let changed: Vec<_> =
            self.before.iter().zip(&self.bottles).filter(|(old, new)| old != new).collect();
        if changed.is_empty() {
            return Ok(());
        }
        save_bottles(conn, &column(&changed, |(_, new)| *new)).await?;
        save_stays(conn, &changed).await?;

        let (mut calm, mut other, now) = (Vec::new(), Vec::new(), Timestamp::now());
        for (old, new) in &changed {
            match new.weight_of_change(old, now) {
                Weight::None => {}
                Weight::Calm => calm.push(new.id),
                Weight::Full => other.push(new.id),
            }
        }
        changes::note_since(conn, Change::Bottles(&calm), now - RECENT, true).await?;
        changes::note(conn, Change::Bottles(&other)).await?;
        announce(conn, &changed).await
    }
}

/// How much a change can matter to the verdict.
enum Weight {
    None,
    Calm,
    Full,
}

impl Whereabouts {
    /// Notes that the bottle was seen, wherever that was.
    pub fn glimpse(&mut self, at: Timestamp) {
        self.first_seen = Some(self.first_seen.map_or(at, |first| first.min(at)));
        self.last_seen = self.last_seen.max(Some(at));
    }

    fn rows(&self) -> Vec<StayRow> {
        let open = self.stays.current().map(|stay| stay.from);
        let row = |(stay, period): (&Stay, Period)| StayRow {
            bottle_id: self.id,
            from_at: stay.from,
            to_at: period.to,
            zone_id: stay.zone,
            last_seen: stay.last_seen,
            grace: stay.grace,
            closed_at: stay.closed_at,
            antenna_id: stay.antenna,
            marks: stay.marks.clone(),
            silences: stay.silences.iter().flat_map(|silence| [silence.from, silence.to]).collect(),
            is_interrupted: stay.is_interrupted,
            is_open: open == Some(stay.from),
        };
        self.stays.periods().map(row).collect()
    }

    fn weight_of_change(&self, old: &Self, now: Timestamp) -> Weight {
        let spans = |bottle: &Self| {
            column(&bottle.rows(), |row| (row.zone_id, row.from_at, row.is_open, row.to_at))
        };
        let (mut before, after) = (spans(old), spans(self));
        if (old.first_seen, old.left_at) != (self.first_seen, self.left_at) {
            return Weight::Full;
        }
        if before == after {
            return Weight::None;
        }
        if let (Some((.., end)), Some((.., new_end))) = (before.last_mut(), after.last())
            && (now - RECENT..*new_end).contains(end)
        {
            *end = *new_end;
        }
        if before == after { Weight::Calm } else { Weight::Full }
    }

    fn event(&self, old: &Self) -> Option<Kind> {
        match (old.status, self.status) {
            (Status::Present, Status::Missing) => Some(Kind::Missing),
            _ if old.left_at.is_none() && self.left_at.is_some() => Some(Kind::Left),
            (Status::Present, _) if old.zone_id == self.zone_id => None,
            (Status::Present, _) if old.zone_id.is_some() => Some(Kind::Moved),
            (_, Status::Present) => Some(Kind::Arrived),
            _ => None,
        }
    }
}

async fn save_bottles(conn: &mut Connection, bottles: &[&Whereabouts]) -> Result<()> {
    sqlx::query(
        "UPDATE bottles b SET status = n.status, zone_id = n.zone_id, first_seen = n.first_seen,
             last_seen = n.last_seen, left_at = n.left_at, removal = n.removal
         FROM unnest($1::bigint[], $2::text[], $3::bigint[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[], $7::text[])
             AS n (id, status, zone_id, first_seen, last_seen, left_at, removal)
         WHERE b.id = n.id",
    )
    .bind(column(bottles, |bottle| bottle.id))
    .bind(column(bottles, |bottle| bottle.status))
    .bind(column(bottles, |bottle| bottle.zone_id))
    .bind(column(bottles, |bottle| bottle.first_seen))
    .bind(column(bottles, |bottle| bottle.last_seen))
    .bind(column(bottles, |bottle| bottle.left_at))
    .bind(column(bottles, |bottle| bottle.removal.as_deref()))
    .execute(conn)
    .await?;
    Ok(())
}

async fn save_stays(conn: &mut Connection, changed: &[(&Whereabouts, &Whereabouts)]) -> Result<()> {
    let (mut gone, mut rows) = (Vec::new(), Vec::new());
    for (old, new) in changed {
        let (old, new) = (old.rows(), new.rows());
        let find =
            |rows: &[StayRow], from| rows.binary_search_by_key(&from, |row| row.from_at).ok();
        gone.extend(old.iter().filter(|row| find(&new, row.from_at).is_none()).cloned());
        rows.extend(
            new.into_iter().filter(|row| find(&old, row.from_at).is_none_or(|at| old[at] != *row)),
        );
    }
    if !gone.is_empty() {
        sqlx::query(
            "DELETE FROM stays s USING unnest($1::bigint[], $2::timestamptz[]) AS n (id, from_at)
             WHERE (s.bottle_id, s.from_at) = (n.id, n.from_at)",
        )
        .bind(column(&gone, |row| row.bottle_id))
        .bind(column(&gone, |row| row.from_at))
        .execute(&mut *conn)
        .await?;
    }
    // Postgres has no arrays of arrays of unequal lengths, so each stay's travel as text.
    let text =
        |times: &[Timestamp]| format!("{{{}}}", column(times, Timestamp::to_string).join(","));
    sqlx::query(
        "INSERT INTO stays (bottle_id, from_at, to_at, zone_id, last_seen, grace, closed_at, antenna_id, is_open,
             marks, silences, is_interrupted)
         SELECT unnest($1::bigint[]), unnest($2::timestamptz[]), unnest($3::timestamptz[]), unnest($4::bigint[]),
             unnest($5::timestamptz[]), unnest($6::bigint[]), unnest($7::timestamptz[]), unnest($8::bigint[]),
             unnest($9::boolean[]), unnest($10::text[])::timestamptz[], unnest($11::text[])::timestamptz[],
             unnest($12::boolean[])
         ON CONFLICT (bottle_id, from_at) DO UPDATE
         SET to_at = excluded.to_at, zone_id = excluded.zone_id, last_seen = excluded.last_seen,
             grace = excluded.grace, closed_at = excluded.closed_at, antenna_id = excluded.antenna_id,
             is_open = excluded.is_open, marks = excluded.marks, silences = excluded.silences,
             is_interrupted = excluded.is_interrupted",
    )
    .bind(column(&rows, |row| row.bottle_id))
    .bind(column(&rows, |row| row.from_at))
    .bind(column(&rows, |row| row.to_at))
    .bind(column(&rows, |row| row.zone_id))
    .bind(column(&rows, |row| row.last_seen))
    .bind(column(&rows, |row| row.grace))
    .bind(column(&rows, |row| row.closed_at))
    .bind(column(&rows, |row| row.antenna_id))
    .bind(column(&rows, |row| row.is_open))
    .bind(column(&rows, |row| text(&row.marks)))
    .bind(column(&rows, |row| text(&row.silences)))
    .bind(column(&rows, |row| row.is_interrupted))
    .execute(conn)
    .await?;
    Ok(())
}

async fn announce(conn: &mut Connection, changed: &[(&Whereabouts, &Whereabouts)]) -> Result<()> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (old, new) in changed {
        if let Some(kind) = new.event(old) {
            groups.entry((kind, new.zone_id)).or_default().push(new.epc.clone());
        }
    }
    for ((kind, zone), epcs) in groups {
        let name = sqlx::query_scalar("SELECT name FROM zones WHERE id = $1").bind(zone);
        let name = name.fetch_optional(&mut *conn).await?;
        events::publish(conn, Event { name, ..Event::about(kind, epcs) }).await?;
    }
    Ok(())
}
