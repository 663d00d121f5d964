//! Finds and resets what a clock that was ahead has left in the database.

use super::changes::{self, Change};
use super::{Connection, Result, Transaction};
use crate::domain::units::{BottleId, Seconds, Timestamp};

/// About when a service last polled readers, if one ever has.
pub async fn last_polled(conn: &mut Connection) -> Result<Option<Timestamp>> {
    let query = sqlx::query_scalar!(r#"SELECT max(expires_at) AS "at: Timestamp" FROM instances"#);
    Ok(query.fetch_one(conn).await?)
}

/// In order of id.
pub async fn bottles_seen_after(conn: &mut Connection, cutoff: Timestamp) -> Result<Vec<BottleId>> {
    let query = sqlx::query_scalar!(
        r#"SELECT DISTINCT bottle_id AS "id!: BottleId" FROM sightings WHERE last_at > $1 ORDER BY 1"#,
        cutoff,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Has a logger downloaded again if its clock was "corrected" by about as much as ours had jumped.
pub async fn forget_log_positions(tx: &mut Transaction<'_>, jump: Seconds) -> Result<()> {
    let query = sqlx::query!("DELETE FROM log_positions WHERE clock_offset > $1", jump.0 / 2);
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Brings back to the present every time that makes something wait: antennas, tills, alerts, messages
/// and sign-ins. It also has every verdict worked out again. Each time is compared with the clock that
/// gave it, which is ours for `now` and Postgres's for `now()`.
pub async fn reset_timers(tx: &mut Transaction<'_>, now: Timestamp) -> Result<()> {
    let query = sqlx::query!(
        "WITH tills AS (DELETE FROM till_tags WHERE heard_at > $1),
             faults AS (UPDATE faults SET since = now() WHERE since > now()),
             troubles AS (UPDATE bottle_troubles SET gone_at = now() WHERE gone_at > now()),
             messages AS (UPDATE outbox SET due_at = now(), paused_until = NULL WHERE due_at > now()),
             sign_ins AS (DELETE FROM sign_in_attempts WHERE forgotten_at > now() + interval '1 hour'),
             alerts AS (
                 UPDATE alerts SET
                     calm_since = CASE WHEN calm_since > now() THEN now() ELSE calm_since END,
                     cleared_at = CASE WHEN cleared_at > now() THEN now() ELSE cleared_at END,
                     tell_at = CASE WHEN tell_at > now() THEN now() ELSE tell_at END,
                     told_at = CASE WHEN told_at > now() THEN now() ELSE told_at END
                 WHERE greatest(calm_since, cleared_at, tell_at, told_at) > now()
             )
         UPDATE antennas SET working_since = NULL, working_at = NULL, hearing_since = NULL, hearing_at = NULL,
             down_since = NULL
         WHERE greatest(working_at, hearing_at) > $1",
        now,
    );
    query.execute(&mut **tx).await?;
    changes::note(tx, Change::All).await
}
