//! The one way in which a bottle's stays, zone and status change: lock it, add to its facts in
//! memory, and write back what follows from them.

mod save;

pub(super) use save::save;

use super::bottles::BottleStatus;
use super::records::{self, Span, StayRecord, VisitRecord, period, stay_record, whole_movements};
use super::sightings::Log;
use super::{Connection, Error, Result};
use crate::domain::presence::{Entry, Movements, Statement, Visit, log};
use crate::domain::tag::Epc;
use crate::domain::units::{AmendmentId, AntennaId, BottleId, Period, Timestamp, ZoneId};

/// What is written to `bottles`, `stays` and `visits`.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct State {
    pub status: BottleStatus,
    pub zone: Option<ZoneId>,
    pub left_at: Option<Timestamp>,
    pub removal: Option<String>,
    pub movements: Movements,
    /// The antenna that last heard the bottle, and its zone. Only it can find the bottle missing.
    pub antenna: Option<(ZoneId, AntennaId)>,
}

/// A bottle that no one else can change until the transaction ends.
#[derive(Debug)]
pub(super) struct Whereabouts {
    pub id: BottleId,
    /// `None` while it is set aside.
    pub epc: Option<Epc>,
    pub state: State,
    stored: State,
    /// Oldest first.
    pub absences: Vec<Period>,
    /// Those that stand, oldest first.
    pub statements: Vec<Statement>,
    /// Where staff said that it was not, in a release that kept no log. Sightings there are dropped.
    pub overruled: Vec<(ZoneId, Period)>,
    /// The stays that such a release erased.
    erased: Vec<Visit>,
    pub log: Log,
    /// Whether all of its past was read. If not, it has only its open stay and the end of its log.
    is_whole: bool,
    /// The time of the oldest sighting in a zone that was added.
    oldest_news: Option<Timestamp>,
}

type StatementRecord = (AmendmentId, Option<ZoneId>, Span, Timestamp, Vec<ZoneId>);

#[derive(sqlx::FromRow)]
struct Row {
    id: BottleId,
    epc: Option<Epc>,
    status: BottleStatus,
    zone_id: Option<ZoneId>,
    first_seen: Option<Timestamp>,
    last_seen: Option<Timestamp>,
    left_at: Option<Timestamp>,
    removal: Option<String>,
    stays: Vec<StayRecord>,
    antenna_id: Option<AntennaId>,
    overruled: Vec<(ZoneId, Span)>,
    absences: Vec<Span>,
    blocks: Vec<(i32, Vec<u8>)>,
    #[sqlx(default)]
    visits: Vec<VisitRecord>,
    #[sqlx(default)]
    erased: Vec<VisitRecord>,
    #[sqlx(default)]
    statements: Vec<StatementRecord>,
}

macro_rules! bottles_with {
    ($($columns:expr),+) => {
        concat!(
            "SELECT id, epc, status, zone_id, first_seen, last_seen, left_at, removal,
                 (SELECT antenna_id FROM stays WHERE bottle_id = b.id ORDER BY from_at DESC LIMIT 1),
                 ARRAY(SELECT (zone_id, (from_at, to_at)) FROM overruled_stays WHERE bottle_id = b.id) AS overruled, ",
            $($columns,)+
            " FROM bottles b WHERE id = ANY($1) ORDER BY id"
        )
    };
}

const LATEST: &str = bottles_with!(
    "ARRAY(SELECT (from_at, to_at) FROM absences WHERE bottle_id = b.id) AS absences, ARRAY(SELECT ",
    stay_record!(),
    " FROM stays WHERE bottle_id = b.id ORDER BY from_at DESC LIMIT 1) AS stays,
     ARRAY(SELECT (number, data) FROM sightings WHERE bottle_id = b.id ORDER BY number DESC LIMIT 1) AS blocks"
);

const WHOLE: &str = bottles_with!(
    whole_movements!(),
    ", ARRAY(SELECT (number, data) FROM sightings WHERE bottle_id = b.id ORDER BY number) AS blocks,
     ARRAY(SELECT (zone_id, (from_at, to_at), 'overruled'::text, amendment_id) FROM erased_stays WHERE bottle_id = b.id) AS erased,
     ARRAY(
         SELECT (a.id, a.zone_id, (a.from_at, a.to_at), a.made_at, a.overruled)
         FROM amended_bottles JOIN amendments a ON a.id = amendment_id
         WHERE bottle_id = b.id AND a.overruled IS NOT NULL AND a.withdrawn_at IS NULL ORDER BY a.id
     ) AS statements"
);

/// Keeps others from changing these bottles until the transaction ends.
pub(super) async fn lock(conn: &mut Connection, ids: &[BottleId]) -> Result<()> {
    let query = sqlx::query("SELECT FROM bottles WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE");
    query.bind(ids).execute(conn).await?;
    Ok(())
}

/// Locks the bottles, and reads all of their past.
pub(super) async fn open(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Whereabouts>> {
    read(conn, ids, true).await
}

pub(super) async fn open_one(conn: &mut Connection, id: BottleId) -> Result<Whereabouts> {
    open(conn, &[id]).await?.pop().ok_or_else(super::bottles::gone)
}

/// Locks the bottles, and reads only what [`Whereabouts::lengthen`] needs.
pub(super) async fn open_latest(
    conn: &mut Connection,
    ids: &[BottleId],
) -> Result<Vec<Whereabouts>> {
    read(conn, ids, false).await
}

async fn read(conn: &mut Connection, ids: &[BottleId], is_whole: bool) -> Result<Vec<Whereabouts>> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    // In a statement of its own, so that the next sees what the last holder of the lock wrote.
    lock(conn, ids).await?;
    let query = sqlx::query_as(if is_whole { WHOLE } else { LATEST });
    let rows: Vec<Row> = query.bind(ids).fetch_all(conn).await?;
    rows.into_iter().map(|row| Whereabouts::from_row(row, is_whole)).collect()
}

/// Works these bottles' whereabouts out again, after their facts have changed in the database.
pub(super) async fn refresh(conn: &mut Connection, ids: &[BottleId]) -> Result<()> {
    let bottles = open(conn, ids).await?;
    save(conn, bottles).await
}

impl Whereabouts {
    fn from_row(row: Row, is_whole: bool) -> Result<Self> {
        let movements = Movements {
            stays: row.stays.into_iter().map(records::stay).collect(),
            visits: records::visits(row.visits),
            first_seen: row.first_seen,
            last_seen: row.last_seen,
        };
        let state = State {
            status: row.status,
            zone: row.zone_id,
            left_at: row.left_at,
            removal: row.removal,
            antenna: movements.current().map(|stay| stay.zone).zip(row.antenna_id),
            movements,
        };
        let statement = |(id, zone, span, made_at, overruled)| Statement {
            id,
            zone,
            period: period(span),
            made_at,
            overruled,
        };
        let first_block = row.blocks.first().map_or(0, |(number, _)| *number);
        let blocks = row.blocks.into_iter().map(|(_, data)| data).collect();
        Ok(Self {
            id: row.id,
            epc: row.epc,
            stored: state.clone(),
            state,
            absences: row.absences.into_iter().map(period).collect(),
            statements: row.statements.into_iter().map(statement).collect(),
            overruled: row.overruled.into_iter().map(|(zone, span)| (zone, period(span))).collect(),
            erased: records::visits(row.erased),
            log: Log::from_blocks(first_block, blocks)?,
            is_whole,
            oldest_news: None,
        })
    }

    pub fn add(&mut self, entries: &[Entry]) {
        let news = entries.iter().filter(|entry| entry.zone().is_some()).map(|entry| entry.to);
        self.oldest_news = news.chain(self.oldest_news).min();
        log::add(&mut self.log.entries, entries.iter().copied());
    }

    /// Adds the sightings if all that they do is lengthen its stay, and says whether it did.
    pub fn lengthen(&mut self, entries: &[Entry]) -> bool {
        let newest = self.log.entries.last();
        let is_done = newest.is_some_and(|newest| self.state.movements.lengthen(newest, entries));
        if is_done {
            self.add(entries);
        }
        is_done
    }

    /// An absence lasts at least a second, so one that was undone at once is still running at `at`.
    /// What is seen in that second is taken to come after it.
    pub fn after_any_return(&self, at: Timestamp) -> Timestamp {
        let undone = self.absences.iter().find(|it| it.from == at && it.length().0 == 1);
        undone.filter(|_| self.state.left_at.is_none()).map_or(at, |absence| absence.to)
    }

    pub fn require_in_stock(&self) -> Result<&Epc> {
        let epc = self.epc.as_ref().ok_or_else(super::bottles::gone)?;
        match self.state.left_at {
            Some(at) => {
                Err(Error::Conflict(format!("bottle {epc} was {} at {at}", self.state.status)))
            }
            None => Ok(epc),
        }
    }

    /// Works out its movements, zone and status from its facts as they now are.
    fn settle(&mut self) {
        let state = &mut self.state;
        if self.is_whole {
            let gone = state.left_at.map(|at| Period::between(Some(at), None));
            let away: Vec<_> = self.absences.iter().copied().chain(gone).collect();
            state.movements = Movements::new(&self.log.entries, &self.statements, &away);
            state.movements.visits.extend(&self.erased);
            state.movements.visits.sort();
        }
        if state.left_at.is_some() {
            return;
        }
        let is_back = |since| self.absences.iter().any(|absence| absence.from >= since);
        let lost = state.movements.lost().filter(|stay| !is_back(stay.period.from));
        (state.status, state.zone) = match (state.movements.current(), lost) {
            _ if self.epc.is_none() => (BottleStatus::Present, None),
            (Some(stay), _) => (BottleStatus::Present, Some(stay.zone)),
            (None, Some(stay)) => (BottleStatus::Missing, Some(stay.zone)),
            // Staff's word on where it has been does not find it.
            (None, None) if state.status == BottleStatus::Missing => {
                (BottleStatus::Missing, state.zone)
            }
            (None, None) => (BottleStatus::Present, None),
        };
    }
}
