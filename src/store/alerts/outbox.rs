//! Messages that are still to be sent. They commit with the change that they tell of.

use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::Alert;
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;
use crate::domain::units::{DeliveryId, Seconds, Timestamp};
use crate::store::wines::Wine;
use crate::store::{Connection, Result};

/// The version of [`Notice`]. Rows of another are left to the release that can read them.
const FORMAT: i16 = 1;

/// The hash of a destination's address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DestinationId(pub [u8; 32]);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Occasion {
    #[serde(rename = "alert.opened")]
    Opened,
    #[serde(rename = "alert.worsened")]
    Worsened,
    #[serde(rename = "alert.cleared")]
    Cleared,
}

/// What is said, whatever the destination. It is also a webhook's body.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub r#type: Occasion,
    pub timestamp: Timestamp,
    pub alert: Alert,
    /// The first few.
    pub bottles: Vec<Listed>,
    /// The page that shows alerts.
    pub url: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    pub epc: Epc,
    pub wine: Option<Wine>,
    pub verdict: Verdict,
}

#[derive(Debug, sqlx::FromRow)]
pub struct Delivery {
    pub id: DeliveryId,
    pub message_id: String,
    #[sqlx(json)]
    pub notice: Notice,
    /// Counting this one.
    pub tries: i32,
}

pub async fn add(conn: &mut Connection, notice: &Notice, to: DestinationId) -> Result<()> {
    let query = sqlx::query(
        "INSERT INTO outbox (alert_id, destination, format, notice) VALUES ($1, $2, $3, $4)",
    );
    query.bind(notice.alert.id).bind(to.0).bind(FORMAT).bind(Json(notice)).execute(conn).await?;
    Ok(())
}

/// Takes a message that is due, and keeps other instances from it for `lease`. One alert's messages
/// go in order, but one that is refused holds up no other alert's.
pub async fn claim(
    conn: &mut Connection,
    to: DestinationId,
    lease: Seconds,
) -> Result<Option<Delivery>> {
    let query = sqlx::query_as(
        "UPDATE outbox SET tries = tries + 1, due_at = now() + $3 * interval '1 second' WHERE id = (
             SELECT id FROM outbox o WHERE destination = $1 AND format = $2 AND due_at <= now()
                 AND NOT EXISTS (SELECT FROM outbox WHERE destination = $1 AND id < o.id AND alert_id = o.alert_id)
             ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED
         ) RETURNING *",
    );
    Ok(query.bind(to.0).bind(FORMAT).bind(lease).fetch_optional(conn).await?)
}

pub async fn finish(conn: &mut Connection, id: DeliveryId) -> Result<()> {
    sqlx::query("DELETE FROM outbox WHERE id = $1").bind(id).execute(conn).await?;
    Ok(())
}

pub async fn postpone(conn: &mut Connection, id: DeliveryId, wait: Seconds) -> Result<()> {
    let query =
        sqlx::query("UPDATE outbox SET due_at = now() + $2 * interval '1 second' WHERE id = $1");
    query.bind(id).bind(wait).execute(conn).await?;
    Ok(())
}

/// Drops the messages older than `age`, and counts them.
pub async fn give_up(conn: &mut Connection, age: Seconds) -> Result<u64> {
    let query =
        sqlx::query("DELETE FROM outbox WHERE created_at < now() - $1 * interval '1 second'");
    Ok(query.bind(age).execute(conn).await?.rows_affected())
}
