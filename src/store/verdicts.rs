//! The cached verdicts that lists and counts show. Only the verdict updater writes them.

use std::collections::{BTreeMap, HashMap};

use sha2::{Digest, Sha256};

use super::changes::{self, Change};
use super::events::{self, Event, EventKind};
use super::types::column;
use super::{Connection, Result, Transaction};
use crate::domain::alerts::unknown::UnknownState;
use crate::domain::exposure::{Policies, Verdict};
use crate::domain::units::{BottleId, Seconds, Timestamp};
use crate::domain::verdicts::cache::CachedVerdict;

/// Up to `most` of the bottles whose verdicts are due, longest due first.
pub async fn due(conn: &mut Connection, most: usize) -> Result<Vec<BottleId>> {
    let query = sqlx::query_scalar!(
        "SELECT bottle_id FROM verdicts WHERE due_at <= now() ORDER BY due_at LIMIT $1",
        most as i64,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Makes overdue every `ok` that time can change, so that lists show it as `unknown`.
pub async fn distrust_all(conn: &mut Connection) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE verdicts SET due_at = now() - interval '1 hour'
         WHERE due_at > now() - interval '1 minute' AND due_at < '9000-01-01Z' AND verdict = 'ok'"
    );
    query.execute(conn).await?;
    Ok(())
}

/// Leaves out the bottles that are set aside, which have no verdict.
pub async fn states(
    conn: &mut Connection,
    bottles: &[BottleId],
) -> Result<HashMap<BottleId, UnknownState>> {
    let query = sqlx::query!(
        "SELECT bottle_id, verdict, was_known, alert_unknown_at FROM verdicts WHERE bottle_id = ANY($1)",
        bottles as _,
    );
    let states = query.fetch_all(conn).await?.into_iter().map(|row| {
        let state = UnknownState {
            verdict: row.verdict,
            was_known: row.was_known,
            alert_unknown_at: row.alert_unknown_at,
        };
        (row.bottle_id, state)
    });
    Ok(states.collect())
}

/// Also publishes an event for the verdicts that have changed.
pub async fn save(tx: &mut Transaction<'_>, rows: &[CachedVerdict<'_>]) -> Result<()> {
    let changed = sqlx::query!(
        r#"WITH saved AS (
             UPDATE verdicts v
             SET verdict = n.verdict, due_at = n.due_at, is_settled = n.is_settled,
                 changed_at = CASE WHEN v.verdict = n.verdict AND v.changed_at IS NOT NULL THEN v.changed_at ELSE now() END,
                 was_known = n.was_known, alert_unknown_at = n.alert_unknown_at, policy = n.policy,
                 certain_seconds = n.certain::bigint[], possible_seconds = n.possible::bigint[],
                 last_sample_at = n.last_sample_at, judged_at = n.judged_at
             FROM unnest($1::bigint[], $2::text[], $3::timestamptz[], $4::boolean[], $5::boolean[], $6::timestamptz[],
                     $7::text[], $8::text[], $9::text[], $10::timestamptz[], $11::timestamptz[])
                 AS n (id, verdict, due_at, is_settled, was_known, alert_unknown_at,
                     policy, certain, possible, last_sample_at, judged_at)
             WHERE v.bottle_id = n.id
             RETURNING n.id, n.verdict, v.changed_at
         )
         SELECT saved.verdict AS "verdict!: Verdict", epc AS "epc!" FROM saved JOIN bottles USING (id) WHERE changed_at = now()"#,
        column(rows, |row| row.bottle) as _,
        column(rows, |row| row.state.verdict) as _,
        column(rows, |row| row.due_at),
        &column(rows, |row| row.is_settled),
        &column(rows, |row| row.state.was_known),
        column(rows, |row| row.state.alert_unknown_at) as _,
        column(rows, |row| row.policy) as _,
        &column(rows, |row| array_literal(&row.usage.certain)),
        &column(rows, |row| array_literal(&row.usage.possible)),
        column(rows, |row| row.usage.last_sample_at) as _,
        column(rows, |row| row.usage.judged_at),
    )
    .fetch_all(&mut **tx)
    .await?;
    let mut by_verdict: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for row in changed {
        by_verdict.entry(row.verdict).or_default().push(row.epc);
    }
    for (verdict, epcs) in by_verdict {
        let event = Event { verdict: Some(verdict), ..Event::about(EventKind::Verdict, epcs) };
        events::publish(tx, event).await?;
    }
    Ok(())
}

/// For a bottle that could not be judged: saves only `state`, and makes it due at `retry_at`.
pub async fn save_unjudged(
    conn: &mut Connection,
    bottle: BottleId,
    UnknownState { verdict, was_known, alert_unknown_at }: UnknownState,
    retry_at: Timestamp,
) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE verdicts SET due_at = $2, is_settled = true, verdict = $3, was_known = $4, alert_unknown_at = $5
         WHERE bottle_id = $1",
        bottle.0,
        retry_at,
        verdict as _,
        was_known,
        alert_unknown_at,
    );
    query.execute(conn).await?;
    Ok(())
}

/// Records which policies the cache is kept under. If they differ from the last ones, as after a
/// restart with a new configuration, every bottle is queued to be judged again.
pub async fn save_policies(tx: &mut Transaction<'_>, policies: &Policies) -> Result<()> {
    let digest =
        Sha256::digest(postcard::to_stdvec(policies).expect("plain data always serialises"));
    let query = sqlx::query!(
        "INSERT INTO settings (name, value) VALUES ('policies', $1)
         ON CONFLICT (name) DO UPDATE SET value = $1 WHERE settings.value <> $1",
        hex::encode(digest),
    );
    if query.execute(&mut **tx).await?.rows_affected() > 0 {
        changes::note(tx, Change::All).await?;
    }
    Ok(())
}

/// Such as `{0,3600}`. Postgres has no array of arrays of different lengths, so each is sent as text.
fn array_literal(seconds: &[Seconds]) -> String {
    format!("{{{}}}", column(seconds, |seconds| seconds.0.to_string()).join(","))
}
