//! Messages about alerts that are still to be sent. Each is committed together with the change that
//! it reports, so that a crash cannot lose it.

use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::Alert;
use crate::domain::access::SecretHash;
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;
use crate::domain::units::{DeliveryId, Seconds, Timestamp};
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
             SELECT id FROM outbox o WHERE destination = $1 AND format = $2 AND due_at <= now()
                 AND NOT EXISTS (SELECT FROM outbox WHERE destination = $1 AND id < o.id AND alert_id = o.alert_id)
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

pub async fn postpone(conn: &mut Connection, id: DeliveryId, wait: Seconds) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE outbox SET due_at = now() + $2::bigint * interval '1 second' WHERE id = $1",
        id.0,
        wait.0,
    );
    query.execute(conn).await?;
    Ok(())
}

/// Returns how many messages it removed.
pub async fn remove_older_than(conn: &mut Connection, age: Seconds) -> Result<u64> {
    let query = sqlx::query!(
        "DELETE FROM outbox WHERE created_at < now() - $1::bigint * interval '1 second'",
        age.0,
    );
    Ok(query.execute(conn).await?.rows_affected())
}
