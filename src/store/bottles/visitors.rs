//! The bottles that have been in a zone, and what became of them.

use crate::domain::exposure::Verdict;
use crate::domain::units::{BottleId, Period, ZoneId};
use crate::store::{Connection, Result};

#[derive(Debug)]
pub struct Visitors {
    /// Oldest first.
    pub ids: Vec<BottleId>,
    /// How many have each verdict, worst first.
    pub verdicts: [(Verdict, i64); 4],
    pub sold: i64,
}

impl Visitors {
    /// Reads the rows of only those that are sold or not `ok`, which are few.
    pub async fn of(conn: &mut Connection, zone: ZoneId, period: Period) -> Result<Self> {
        let visits = stays_query(zone, period);
        let query = format!(
            "SELECT ARRAY({visits}),
                 (SELECT count(*) FROM bottles WHERE status = 'sold' AND id IN ({visits})),
                 count(*) FILTER (WHERE verdict = 'exposed'), count(*) FILTER (WHERE verdict = 'watch'),
                 count(*) FILTER (WHERE verdict = 'unknown')
             FROM listed_verdicts
             WHERE (cached IN ('unknown', 'watch', 'exposed') OR is_overdue) AND bottle_id IN ({visits})",
        );
        let (mut ids, sold, exposed, watch, unknown): (Vec<_>, _, _, _, _) =
            sqlx::query_as(sqlx::AssertSqlSafe(query)).persistent(false).fetch_one(conn).await?;
        ids.sort_unstable();
        ids.dedup();
        let verdicts = [
            (Verdict::Exposed, exposed),
            (Verdict::Watch, watch),
            (Verdict::Unknown, unknown),
            (Verdict::Ok, ids.len() as i64 - exposed - watch - unknown),
        ];
        Ok(Self { ids, verdicts, sold })
    }
}

/// A query for the bottle of each stay in `zone` that touches the period. The values are written into
/// it, so that the planner can see how many stays that is.
pub(super) fn stays_query(ZoneId(zone): ZoneId, Period { from, to }: Period) -> String {
    format!(
        "SELECT bottle_id FROM stays
         WHERE bottle_id NOT IN (SELECT id FROM bottles WHERE epc IS NULL) AND zone_id = {zone} AND from_at < '{to}' AND (is_open AND grace = 0 OR to_at > '{from}')"
    )
}
