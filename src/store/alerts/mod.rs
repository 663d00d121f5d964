//! Alerts as staff see them. The submodules serve [`crate::app::alerts`], which raises and sends them.

pub mod lifecycle;
pub mod outbox;
pub mod samples;
pub mod sensors;
pub mod stoppers;
pub mod troubles;
pub mod usage;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::bottles::{self, Bottle};
use super::events::{self, Event};
use super::{Connection, Cursor, Error, Limit, Page, Result, audit};
use crate::domain::tag::Epc;
use crate::domain::units::{AlertId, BottleId, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = AlertKind)]
pub enum Kind {
    /// A zone is outside its range.
    Temperature,
    /// One or more of a zone's sensors have stopped reporting.
    SilentSensor,
    /// A sensor goes on sending, but a void sets its samples aside.
    VoidedSensor,
    /// A zone's sensor repeats one value for weeks, or jumps back and forth.
    FaultySensor,
    ReaderOffline,
    /// Bottles turned `unknown`.
    Unknown,
    /// Bottles turned `watch`.
    Watch,
    /// Bottles turned `exposed`.
    Exposed,
    Missing,
    /// Another chip answered under a bottle's EPC.
    Clone,
    /// A logger is nearly full, full, stopped or low on battery.
    Logger,
    /// Sold bottles' verdicts differ from those on their certificates.
    SaleChanged,
}

impl Kind {
    pub fn title(self) -> &'static str {
        match self {
            Self::Temperature => "Temperature out of range",
            Self::SilentSensor => "Silent sensor",
            Self::VoidedSensor => "Voided sensor still sending",
            Self::FaultySensor => "Faulty sensor",
            Self::ReaderOffline => "Reader offline",
            Self::Unknown => "Bottles unknown",
            Self::Watch => "Bottles to watch",
            Self::Exposed => "Bottles exposed",
            Self::Missing => "Bottles missing",
            Self::Clone => "Suspected clone",
            Self::Logger => "Logger needs attention",
            Self::SaleChanged => "Verdict changed after a sale",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = AlertState)]
pub enum State {
    Open,
    /// Somebody knows of it, but its cause remains.
    Acknowledged,
    Cleared,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, sqlx::FromRow, ToSchema)]
pub struct Alert {
    pub id: AlertId,
    pub kind: Kind,
    pub state: State,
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
pub struct Filter {
    pub state: Option<State>,
    pub kind: Option<Kind>,
    /// It has not cleared.
    pub is_active: bool,
}

/// Newest first.
pub async fn list(
    conn: &mut Connection,
    filter: Filter,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Alert>> {
    let alerts = sqlx::query_as(
        "SELECT * FROM alerts
         WHERE id < $1 AND state = coalesce($2, state) AND kind = coalesce($3, kind) AND (cleared_at IS NULL OR NOT $4)
         ORDER BY id DESC LIMIT $5",
    )
    .bind(cursor.map_or(i64::MAX, |cursor| cursor.0))
    .bind(filter.state)
    .bind(filter.kind)
    .bind(filter.is_active)
    .bind(limit.rows())
    .fetch_all(conn)
    .await?;
    Ok(Page::new(alerts, limit, |alert: &Alert| Cursor::after(alert.id.0)))
}

/// How many are waiting for somebody to acknowledge them.
pub async fn count_open(conn: &mut Connection) -> Result<i64> {
    let query = "SELECT count(*) FROM alerts WHERE cleared_at IS NULL AND state = 'open'";
    Ok(sqlx::query_scalar(query).fetch_one(conn).await?)
}

pub async fn get(conn: &mut Connection, id: AlertId) -> Result<Alert> {
    let alert = sqlx::query_as("SELECT * FROM alerts WHERE id = $1").bind(id).fetch_optional(conn);
    alert.await?.ok_or_else(|| Error::NotFound(format!("there is no alert {id}")))
}

/// The stopper that raised a zone's alert, where no thermometer did.
pub async fn raised_by(conn: &mut Connection, id: AlertId) -> Result<Option<Epc>> {
    let query = "SELECT epc FROM alerts a JOIN bottles b ON b.id = raised_by WHERE a.id = $1";
    Ok(sqlx::query_scalar(query).bind(id).fetch_optional(conn).await?)
}

/// Every bottle that the alert has concerned, as it is now.
pub async fn bottles(
    conn: &mut Connection,
    id: AlertId,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Bottle>> {
    let ids: Vec<BottleId> = sqlx::query_scalar(
        "SELECT bottle_id FROM alert_bottles WHERE alert_id = $1 AND bottle_id > $2 ORDER BY bottle_id LIMIT $3",
    )
    .bind(id)
    .bind(cursor.unwrap_or_default().0)
    .bind(limit.rows())
    .fetch_all(&mut *conn)
    .await?;
    Ok(Page::new(bottles::get_all(conn, &ids).await?, limit, |bottle| Cursor::after(bottle.id.0)))
}

/// Changes nothing unless the alert is open. Call it in a transaction.
pub async fn acknowledge(conn: &mut Connection, id: AlertId, actor: &str) -> Result<Alert> {
    let query = sqlx::query(
        "UPDATE alerts SET acknowledged_at = now(), acknowledged_by = $2 WHERE id = $1 AND state = 'open'",
    );
    if query.bind(id).bind(actor).execute(&mut *conn).await?.rows_affected() > 0 {
        audit::record(conn, actor, "alert.acknowledge", json!({"alert": id})).await?;
        publish_change(conn).await?;
    }
    get(conn, id).await
}

/// Postgres sends one of these for each transaction, however many it is given.
async fn publish_change(conn: &mut Connection) -> Result<()> {
    events::publish(conn, Event::about(events::Kind::Alert, Vec::new())).await
}
