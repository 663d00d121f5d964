//! Builds the SQL that finds the bottles which pass a filter.

use sqlx::{Postgres, QueryBuilder};

use super::find;
use super::visitors::stays_query;
use crate::domain::bottles::{BottleRef, BottleStatus, Match};
use crate::domain::exposure::Verdict;
use crate::domain::units::{Name, Period, WineId, ZoneId, fold_for_search};
use crate::store::types::to_word;
use crate::store::{Connection, Result};

/// With fewer digits, a search for a vintage would match EPCs by chance. An index holds the last
/// this many digits of each EPC.
const MIN_EPC_DIGITS: usize = 5;

/// A bottle must pass every test that is set.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct BottleFilter {
    pub verdict: Option<Verdict>,
    pub zone: Option<Name>,
    pub lot: Option<Name>,
    pub status: Option<BottleStatus>,
    /// `Some(None)` is for bottles with no wine.
    pub wine: Option<Option<WineId>>,
    /// Words of its wine, or its code, its serial number, or the start or end of its EPC.
    pub q: Option<String>,
    /// It was in this zone at some time in this period.
    pub stayed: Option<(ZoneId, Period)>,
    pub is_in_stock: bool,
    /// Its stopper is a suspected clone or has a condition.
    pub has_tag_trouble: bool,
}

impl BottleFilter {
    /// Words from enums are written into the SQL, so that the planner can see how rare they are.
    pub(in crate::store) async fn select(
        &self,
        conn: &mut Connection,
        select: &'static str,
    ) -> Result<QueryBuilder<Postgres>> {
        let mut query = QueryBuilder::new(select);
        // Few bottles are set aside, and asking this way lets a count use an index alone.
        query.push(" FROM bottles b WHERE b.id NOT IN (SELECT id FROM bottles WHERE epc IS NULL)");
        if let Some(verdict) = self.verdict {
            query.push(" AND b.id IN (SELECT bottle_id FROM listed_verdicts WHERE ");
            match verdict {
                Verdict::Ok => query.push("cached = 'ok' AND NOT is_overdue)"),
                Verdict::Unknown => {
                    query.push("cached = 'unknown' OR cached = 'ok' AND is_overdue)")
                }
                _ => query.push(format_args!("cached = '{}')", to_word(&verdict))),
            };
        }
        if let Some(status) = self.status {
            query.push(format_args!(" AND b.status = '{status}'"));
        }
        if let Some(zone) = &self.zone {
            query
                .push(" AND b.zone_id = (SELECT id FROM zones WHERE name = ")
                .push_bind(zone)
                .push(")");
        }
        if let Some(lot) = &self.lot {
            query.push(" AND b.id IN (SELECT bottle_id FROM lot_bottles WHERE lot_id = (SELECT id FROM lots WHERE name = ");
            query.push_bind(lot).push("))");
        }
        match self.wine {
            Some(Some(wine)) => query.push(" AND b.wine_id = ").push_bind(wine),
            Some(None) => query.push(" AND b.wine_id IS NULL"),
            None => &mut query,
        };
        if let Some((zone, period)) = self.stayed {
            query.push(format_args!(" AND b.id IN ({})", stays_query(zone, period)));
        }
        if self.is_in_stock {
            query.push(" AND b.left_at IS NULL");
        }
        if self.has_tag_trouble {
            query.push(" AND b.epc IN (SELECT epc FROM sensors WHERE clone_tid IS NOT NULL OR conditions <> '{}')");
        }
        if let Some(q) = self.search_text() {
            search(conn, &mut query, q).await?;
        }
        Ok(query)
    }

    /// The words of its search, if nothing but a bottle's wine can match that.
    pub(in crate::store) fn wine_words(&self) -> Option<Vec<String>> {
        let q = self.search_text()?;
        let may_be_code =
            q.parse::<BottleRef>().is_ok() || may_be_number(q) || epc_digits(q).is_some();
        (!may_be_code).then(|| words(q))
    }

    fn search_text(&self) -> Option<&str> {
        self.q.as_deref().map(str::trim).filter(|q| !q.is_empty())
    }
}

/// Adds a query for the id of each wine that has all of these words.
pub(in crate::store) fn push_wines_with(query: &mut QueryBuilder<Postgres>, words: &[String]) {
    query.push("SELECT id FROM wines WHERE NOT EXISTS (SELECT FROM unnest(");
    query.push_bind(words).push("::text[]) AS word WHERE strpos(search, word) = 0)");
}

fn words(q: &str) -> Vec<String> {
    fold_for_search(q).split_whitespace().map(str::to_owned).collect()
}

/// Whether it may be a serial number or a GTIN.
fn may_be_number(q: &str) -> bool {
    q.chars().all(|c| c.is_ascii_graphic()) && q.contains(|c: char| c.is_ascii_digit())
}

/// Its hexadecimal digits, if it may be the start or the end of an EPC.
fn epc_digits(q: &str) -> Option<String> {
    let digits = fold_for_search(q).replace(' ', "");
    (digits.len() >= MIN_EPC_DIGITS && digits.chars().all(|c| c.is_ascii_hexdigit()))
        .then_some(digits)
}

async fn search(conn: &mut Connection, query: &mut QueryBuilder<Postgres>, q: &str) -> Result<()> {
    if let Ok(code) = q.parse()
        && let [Match::Bottle(id) | Match::FormerStopper(id)] = find(conn, &[code]).await?[..]
    {
        query.push(" AND b.id = ").push_bind(id);
        return Ok(());
    }
    push_wines_with(query.push(" AND (b.wine_id = ANY(ARRAY("), &words(q));
    query.push("))");
    if may_be_number(q) {
        query
            .push(" OR b.serial = ")
            .push_bind(q)
            .push(" OR b.gtin = ")
            .push_bind(format!("{q:0>14}"));
    }
    if let Some(digits) = epc_digits(q) {
        // In each half, an index serves the first test, and the second makes it exact.
        let start = hex::decode(&digits[..digits.len() / 2 * 2]).unwrap_or_default();
        let past_start = [&start[..], &[0xFF; 65]].concat();
        query.push(" OR b.epc BETWEEN ").push_bind(start).push(" AND ").push_bind(past_start);
        query.push(" AND encode(b.epc, 'hex') LIKE ").push_bind(format!("{digits}%"));
        query.push(format_args!(" OR right(encode(b.epc, 'hex'), {MIN_EPC_DIGITS}) = "));
        query.push_bind(&digits[digits.len() - MIN_EPC_DIGITS..]);
        query.push(" AND encode(b.epc, 'hex') LIKE ").push_bind(format!("%{digits}"));
    }
    query.push(")");
    Ok(())
}
