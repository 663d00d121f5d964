//! How much of each rule's allowance the bottles in a zone have used, for an alert's forecast.

use crate::domain::exposure::{BottleGroup, Policies, RuleUsage, Verdict};
use crate::domain::units::{Seconds, Timestamp, ZoneId};
use crate::store::types::records;
use crate::store::{Connection, Result};

/// Bottles with the same cached usage.
#[derive(sqlx::Decode)]
struct GroupRecord {
    bottles: i64,
    policy: String,
    verdict: Verdict,
    certain_seconds: Vec<Seconds>,
    possible_seconds: Vec<Seconds>,
    last_sample_at: Option<Timestamp>,
    judged_at: Timestamp,
}

records!(GroupRecord);

/// The bottles that are present, have been judged, and can still get a worse verdict.
pub async fn in_zone<'a>(
    conn: &mut Connection,
    zone: ZoneId,
    policies: &'a Policies,
) -> Result<Vec<BottleGroup<'a>>> {
    let query = sqlx::query_scalar!(
        r#"SELECT (count(*), policy, verdict, certain_seconds, possible_seconds, last_sample_at, judged_at) AS "group!: GroupRecord"
         FROM bottles b JOIN verdicts ON bottle_id = b.id
         WHERE zone_id = $1 AND status = 'present' AND verdict <> 'exposed' AND policy IS NOT NULL
         GROUP BY policy, verdict, certain_seconds, possible_seconds, last_sample_at, judged_at"#,
        zone.0,
    );
    // Zones differ a thousandfold in size, so the plan is not kept.
    let rows = query.persistent(false).fetch_all(conn).await?;
    let group = |row: GroupRecord| {
        let (name, policy) = policies.choose(Some(&row.policy), None);
        let usage = RuleUsage {
            certain: row.certain_seconds,
            possible: row.possible_seconds,
            last_sample_at: row.last_sample_at,
            judged_at: row.judged_at,
        };
        // The usage of a policy that is gone means nothing. Its bottles are about to be judged again.
        let group = BottleGroup { bottles: row.bottles, policy, verdict: row.verdict, usage };
        (name == row.policy).then_some(group)
    };
    Ok(rows.into_iter().filter_map(group).collect())
}
