//! Alerts as staff see them. The submodules load and save what `app::alerts` needs to raise, clear
//! and send them.

pub mod lifecycle;
pub mod outbox;
pub mod sensors;
pub mod stoppers;
pub mod troubles;
pub mod usage;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bottles::{self, Bottle};
use super::events::{self, Event, EventKind};
use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction};
use crate::domain::alerts::{AlertKind, AlertState};
use crate::domain::tag::Epc;
use crate::domain::units::{AlertId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Alert {
    pub id: AlertId,
    pub kind: AlertKind,
    pub state: AlertState,
    /// The zone, reader or sensor concerned.
    pub subject: Option<String>,
    pub message: String,
    /// How many bottles it has concerned.
    pub bottles: i64,
    pub opened_at: Timestamp,
    pub acknowledged_at: Option<Timestamp>,
    pub acknowledged_by: Option<String>,
    pub cleared_at: Option<Timestamp>,
}

/// An alert must pass every test that is set.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct AlertFilter {
    pub state: Option<AlertState>,
    pub kind: Option<AlertKind>,
    /// It has not cleared.
    pub is_active: bool,
}

/// Newest first.
pub async fn list(
    conn: &mut Connection,
    filter: AlertFilter,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Alert>> {
    let alerts = sqlx::query_as!(
        Alert,
        "SELECT id, kind, state, subject, message, bottles, opened_at, acknowledged_at, acknowledged_by, cleared_at
         FROM alerts
         WHERE id < $1 AND state = coalesce($2, state) AND kind = coalesce($3, kind) AND (cleared_at IS NULL OR NOT $4)
         ORDER BY id DESC LIMIT $5",
        Cursor::below(cursor),
        filter.state as _,
        filter.kind as _,
        filter.is_active,
        limit.rows(),
    )
    .fetch_all(conn)
    .await?;
    Ok(Page::new(alerts, limit, |alert| Cursor::after(alert.id.0)))
}

/// How many are waiting for somebody to acknowledge them.
pub async fn count_open(conn: &mut Connection) -> Result<i64> {
    let query = sqlx::query_scalar!(
        r#"SELECT count(*) AS "count!" FROM alerts WHERE cleared_at IS NULL AND state = 'open'"#
    );
    Ok(query.fetch_one(conn).await?)
}

pub async fn get(conn: &mut Connection, id: AlertId) -> Result<Alert> {
    let query = sqlx::query_as!(
        Alert,
        "SELECT id, kind, state, subject, message, bottles, opened_at, acknowledged_at, acknowledged_by, cleared_at
         FROM alerts WHERE id = $1",
        id.0,
    );
    let alert = query.fetch_optional(conn).await?;
    alert.ok_or_else(|| Error::NotFound(format!("there is no alert {id}")))
}

/// The stopper that raised a zone's alert, where no thermometer did.
pub async fn raised_by(conn: &mut Connection, id: AlertId) -> Result<Option<Epc>> {
    let query = sqlx::query_scalar!(
        "SELECT epc FROM alerts a JOIN bottles b ON b.id = raised_by WHERE a.id = $1",
        id.0,
    );
    Ok(query.fetch_optional(conn).await?.flatten())
}

/// Every bottle that the alert has concerned, as it is now.
pub async fn bottles(
    conn: &mut Connection,
    id: AlertId,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Bottle>> {
    let ids = sqlx::query_scalar!(
        "SELECT bottle_id FROM alert_bottles WHERE alert_id = $1 AND bottle_id > $2 ORDER BY bottle_id LIMIT $3",
        id.0,
        cursor.unwrap_or_default().0,
        limit.rows(),
    )
    .fetch_all(&mut *conn)
    .await?;
    Ok(Page::new(bottles::get_all(conn, &ids).await?, limit, |bottle| Cursor::after(bottle.id.0)))
}

/// Changes nothing unless the alert is open. Returns whether it was.
pub async fn acknowledge(tx: &mut Transaction<'_>, id: AlertId, actor: &str) -> Result<bool> {
    let query = sqlx::query!(
        "UPDATE alerts SET acknowledged_at = now(), acknowledged_by = $2 WHERE id = $1 AND state = 'open'",
        id.0,
        actor,
    );
    let was_open = query.execute(&mut **tx).await?.rows_affected() > 0;
    if was_open {
        publish_change(tx).await?;
    }
    Ok(was_open)
}

/// Tells open pages that alerts have changed. Postgres sends equal events once for each transaction.
async fn publish_change(conn: &mut Connection) -> Result<()> {
    events::publish(conn, Event::about(EventKind::Alert, Vec::new())).await
}
