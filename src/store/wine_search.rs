//! Counts and pages a search by words of the wine, without reading and sorting every bottle that it
//! finds. That pays only in a large cellar.

use sqlx::QueryBuilder;

use super::bottles::{BottleFilter, push_wines_with};
use super::{Connection, Result, counts};
use crate::domain::units::BottleId;

#[derive(Debug)]
pub struct WineSearch {
    words: Vec<String>,
    /// The filter's other tests.
    rest: BottleFilter,
    /// How many bottles pass those, by the saved counts.
    pub candidates: i64,
}

impl WineSearch {
    /// `None` unless the filter has a search that only a wine can match, and the saved counts are split
    /// by all its other tests.
    pub async fn of(conn: &mut Connection, filter: &BottleFilter) -> Result<Option<Self>> {
        let Some(words) = filter.wine_words().filter(|_| filter.wine.is_none()) else {
            return Ok(None);
        };
        let rest = BottleFilter { q: None, ..filter.clone() };
        let candidates = counts::quick_count(conn, &rest).await?;
        Ok(candidates.map(|candidates| Self { words, rest, candidates }))
    }

    /// How many bottles it finds. If that is most of the candidates, it counts those that it leaves
    /// out, and so the answer is as old as the saved counts.
    pub async fn count(&self, conn: &mut Connection) -> Result<i64> {
        let mut query =
            QueryBuilder::new("SELECT 2 * count(*) > (SELECT count(*) FROM wines) FROM (");
        push_wines_with(&mut query, &self.words);
        let has_most_wines =
            query.push(") found").build_query_scalar().fetch_one(&mut *conn).await?;
        if has_most_wines {
            let without_wine = BottleFilter { wine: Some(None), ..self.rest.clone() };
            let left_out = counts::count(conn, &without_wine).await?
                + self.count_of_wines(conn, "SELECT id FROM wines EXCEPT ").await?;
            if 2 * left_out < self.candidates {
                return Ok(self.candidates - left_out);
            }
        }
        self.count_of_wines(conn, "").await
    }

    /// Like [`bottles::slice`](super::bottles::slice). It tests each candidate in turn until it has
    /// enough, so it is quick if the search finds a large share of them.
    pub async fn slice(
        &self,
        conn: &mut Connection,
        (skipped, rows): (usize, usize),
        from_end: bool,
    ) -> Result<Vec<BottleId>> {
        let mut query = self.rest.select(conn, "SELECT b.id").await?;
        // `IS TRUE` keeps Postgres from making this a join, which would fetch all the bottles to sort them.
        push_wines_with(query.push(" AND (b.wine_id IN ("), &self.words);
        let order = if from_end { "DESC" } else { "ASC" };
        query.push(format_args!(")) IS TRUE ORDER BY b.id {order} LIMIT {rows} OFFSET {skipped}"));
        Ok(query.build_query_scalar().persistent(false).fetch_all(conn).await?)
    }

    /// Counts the candidates of some wines: those that `prefix` and the query for the words select.
    async fn count_of_wines(&self, conn: &mut Connection, prefix: &'static str) -> Result<i64> {
        let mut query = self.rest.select(conn, "SELECT count(*)").await?;
        push_wines_with(query.push(" AND b.wine_id = ANY(ARRAY(").push(prefix), &self.words);
        Ok(query.push("))").build_query_scalar().persistent(false).fetch_one(conn).await?)
    }
}
