//! Messages about alerts that are still to be sent. Each is committed together with the change that
//! it reports, so that a crash cannot lose it.

use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::Alert;
use crate::domain::access::SecretHash;
use crate::domain::alerts::delivery::Retry;
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;
use crate::domain::units::{AlertId, DeliveryId, Seconds, Timestamp};
use crate::domain::wine::Wine;
use crate::store::{Connection, Result, Transaction};

/// The version of [`Notice`]. Rows of another are left to the release that can read them.
const FORMAT: i16 = 1;

/// The hash of a destination's address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DestinationId(pub SecretHash);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Occasion {
    #[serde(rename = "alert.opened")]
    Opened,
    #[serde(rename = "alert.worsened")]
    Worsened,
    #[serde(rename = "alert.cleared")]
    Cleared,
}

/// A message about an alert, for any destination. It is also a webhook's body.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub r#type: Occasion,
    pub timestamp: Timestamp,
    pub alert: Alert,
    /// The first few of the bottles that it concerns.
    pub bottles: Vec<NoticeBottle>,
    /// The page that shows alerts.
    pub url: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NoticeBottle {
    pub epc: Epc,
    pub wine: Option<Wine>,
    pub verdict: Verdict,
}

/// A message on its way to one destination.
#[derive(Debug)]
pub struct Delivery {
    pub id: DeliveryId,
    pub message_id: String,
    pub notice: Notice,
    /// How often it has been tried, counting this time.
    pub tries: i32,
}

pub async fn add(tx: &mut Transaction<'_>, notice: &Notice, to: DestinationId) -> Result<()> {
    let query = sqlx::query!(
        "INSERT INTO outbox (alert_id, destination, format, notice) VALUES ($1, $2, $3, $4)",
        notice.alert.id.0,
        &to.0.0,
        FORMAT,
        Json(notice) as _,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Takes a message that is due, and keeps other instances from it for `lease`. One alert's messages
/// go in order, but a message that fails does not hold up those of other alerts.
pub async fn take_next(
    conn: &mut Connection,
    to: DestinationId,
    lease: Seconds,
) -> Result<Option<Delivery>> {
    let query = sqlx::query!(
        r#"UPDATE outbox SET tries = tries + 1, due_at = now() + $3::bigint * interval '1 second' WHERE id = (
             SELECT id FROM outbox o WHERE destination = $1 AND format = $2 AND due_at <= now() AND given_up_at IS NULL
                 AND NOT EXISTS (SELECT FROM outbox WHERE destination = $1 AND id < o.id AND alert_id = o.alert_id AND given_up_at IS NULL)
                 AND NOT EXISTS (SELECT FROM outbox WHERE destination = $1 AND paused_until > now())
             ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED
         ) RETURNING id, message_id, notice AS "notice: Json<Notice>", tries"#,
        &to.0.0,
        FORMAT,
        lease.0,
    );
    Ok(query.fetch_optional(conn).await?.map(|row| Delivery {
        id: row.id,
        message_id: row.message_id,
        notice: row.notice.0,
        tries: row.tries,
    }))
}

pub async fn remove(conn: &mut Connection, id: DeliveryId) -> Result<()> {
    sqlx::query!("DELETE FROM outbox WHERE id = $1", id.0).execute(conn).await?;
    Ok(())
}

/// Records why a try has failed, and when the next is due.
pub async fn save_failure(
    conn: &mut Connection,
    id: DeliveryId,
    destination_name: &str,
    cause: &str,
    retry: Retry,
) -> Result<()> {
    let wait = match retry {
        Retry::After(wait) | Retry::AllAfter(wait) => Some(wait),
        Retry::Never => None,
    };
    let query = sqlx::query!(
        "UPDATE outbox SET destination_name = $2, failure = $3, due_at = coalesce(next_at, due_at),
             paused_until = CASE WHEN $5 THEN next_at END, given_up_at = CASE WHEN next_at IS NULL THEN now() END
         FROM (SELECT now() + $4::bigint * interval '1 second') AS n (next_at) WHERE id = $1",
        id.0,
        destination_name,
        cause,
        wait as _,
        matches!(retry, Retry::AllAfter(_)),
    );
    query.execute(conn).await?;
    Ok(())
}

/// Gives up on the messages that have waited for `age`, and returns how many they are. Removes those
/// that were given up that long ago.
pub async fn give_up_older_than(conn: &mut Connection, age: Seconds) -> Result<u64> {
    let query = sqlx::query!(
        "WITH removed AS (DELETE FROM outbox WHERE given_up_at < now() - $1::bigint * interval '1 second')
         UPDATE outbox SET given_up_at = now() WHERE given_up_at IS NULL AND created_at < now() - $1 * interval '1 second'",
        age.0,
    );
    Ok(query.execute(conn).await?.rows_affected())
}

/// The messages for one destination that have been tried, and have not arrived.
#[derive(Debug)]
pub struct Undelivered {
    pub destination_name: String,
    /// Whether they will not be tried again.
    pub is_given_up: bool,
    pub messages: i64,
    /// The alert of the newest message, and why that failed.
    pub alert: AlertId,
    pub cause: String,
}

pub async fn undelivered(conn: &mut Connection) -> Result<Vec<Undelivered>> {
    let query = sqlx::query_as!(
        Undelivered,
        r#"SELECT destination_name AS "destination_name!", given_up_at IS NOT NULL AS "is_given_up!", count(*) AS "messages!",
             (array_agg(alert_id ORDER BY id DESC))[1] AS "alert!: AlertId", (array_agg(failure ORDER BY id DESC))[1] AS "cause!"
         FROM outbox WHERE failure IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2"#,
    );
    Ok(query.fetch_all(conn).await?)
}
