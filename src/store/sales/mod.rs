//! Sales and returns.

pub mod evidence;
mod sell;

use std::collections::HashMap;

use ed25519_dalek::{SecretKey, SigningKey};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

pub use sell::{Order, Till, sell};

use super::bottles::BottleStatus;
use super::checkout::Decision;
use super::types::column;
use super::wines::Wine;
use super::{Connection, Cursor, Error, Limit, Page, Result, audit, custody};
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Remark, SaleId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Sale {
    pub id: SaleId,
    pub sold_at: Timestamp,
    /// The user or key.
    pub sold_by: String,
    pub override_reason: Option<String>,
    /// In the order of the basket.
    #[sqlx(skip)]
    pub items: Vec<SoldBottle>,
}

/// A bottle as it was at the till, and what has become of it.
#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct SoldBottle {
    #[serde(skip)]
    sale_id: SaleId,
    #[serde(skip)]
    token: String,
    pub epc: Epc,
    #[sqlx(json(nullable))]
    pub wine: Option<Wine>,
    /// The verdict on its certificate, which never changes.
    pub verdict: Verdict,
    pub decision: Decision,
    pub message: String,
    /// Differs from `verdict` if evidence came in after the sale.
    pub current_verdict: Verdict,
    /// Whoever has this address can read the certificate.
    pub certificate_url: String,
    pub returned_at: Option<Timestamp>,
    pub returned_by: Option<String>,
    pub return_reason: Option<String>,
}

impl SoldBottle {
    pub fn certificate_path(&self) -> String {
        format!("/certificates/{}", self.token)
    }
}

/// Newest first: all sales, or those of one bottle.
pub async fn list(
    conn: &mut Connection,
    bottle: Option<BottleId>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Sale>> {
    let mut query = sqlx::QueryBuilder::new("SELECT * FROM sales WHERE id < ");
    query.push_bind(cursor.map_or(i64::MAX, |cursor| cursor.0));
    if let Some(bottle) = bottle {
        query.push(" AND id IN (SELECT sale_id FROM sold_bottles WHERE bottle_id = ");
        query.push_bind(bottle).push(")");
    }
    query.push(" ORDER BY id DESC LIMIT ").push_bind(limit.rows());
    let sales = query.build_query_as().fetch_all(&mut *conn).await?;
    let mut page = Page::new(sales, limit, |sale: &Sale| Cursor::after(sale.id.0));
    fill(conn, &mut page.items).await?;
    Ok(page)
}

pub async fn get(conn: &mut Connection, id: SaleId) -> Result<Sale> {
    let query = sqlx::query_as("SELECT * FROM sales WHERE id = $1").bind(id);
    let mut sale = query.fetch_optional(&mut *conn).await?.ok_or_else(|| not_found(id))?;
    fill(conn, std::slice::from_mut(&mut sale)).await?;
    Ok(sale)
}

fn not_found(id: SaleId) -> Error {
    Error::NotFound(format!("there is no sale {id}"))
}

async fn fill(conn: &mut Connection, sales: &mut [Sale]) -> Result<()> {
    // For a moment after a sale, the cache may hold an older verdict than the till's.
    let items: Vec<SoldBottle> = sqlx::query_as(
        "SELECT sale_id, token, epc, wine, b.verdict, decision, message, returned_at, returned_by, return_reason,
             s.public_url || '/certificates/' || token AS certificate_url,
             CASE WHEN returned_at IS NOT NULL OR v.changed_at > s.sold_at THEN v.verdict ELSE b.verdict END AS current_verdict
         FROM sales s JOIN sold_bottles b ON b.sale_id = s.id JOIN verdicts v USING (bottle_id)
         WHERE s.id = ANY($1) ORDER BY place",
    )
    .bind(column(&*sales, |sale| sale.id))
    .fetch_all(conn)
    .await?;
    let mut baskets: HashMap<_, Vec<_>> = HashMap::new();
    items.into_iter().for_each(|item| baskets.entry(item.sale_id).or_default().push(item));
    sales.iter_mut().for_each(|sale| sale.items = baskets.remove(&sale.id).unwrap_or_default());
    Ok(())
}

/// Puts sold bottles back in stock. Call it in a transaction.
pub async fn take_back(
    conn: &mut Connection,
    bottles: &[BottleId],
    reason: Option<&Remark>,
    actor: &str,
) -> Result<()> {
    let now = Timestamp::now();
    custody::come_back(conn, bottles, BottleStatus::Sold, now).await?;
    let epcs: Vec<Epc> = sqlx::query_scalar(
        "WITH returned AS (
             UPDATE sold_bottles SET returned_at = $2, returned_by = $3, return_reason = $4
             WHERE bottle_id = ANY($1) AND returned_at IS NULL
         )
         SELECT epc FROM bottles WHERE id = ANY($1)",
    )
    .bind(bottles)
    .bind(now)
    .bind(actor)
    .bind(reason)
    .fetch_all(&mut *conn)
    .await?;
    audit::record(conn, actor, "sale.return", json!({"bottles": epcs, "reason": reason})).await
}

/// The key that signs certificates, made when it is first needed.
pub async fn signing_key(conn: &mut Connection) -> Result<SigningKey> {
    loop {
        let query = sqlx::query_scalar::<_, SecretKey>("SELECT seed FROM signing_key");
        if let Some(seed) = query.fetch_optional(&mut *conn).await? {
            return Ok(SigningKey::from_bytes(&seed));
        }
        let mut seed = SecretKey::default();
        getrandom::fill(&mut seed).expect("the system has a source of randomness");
        // Another instance may be first, and then its key is the one.
        let query =
            sqlx::query("INSERT INTO signing_key (seed) VALUES ($1) ON CONFLICT DO NOTHING");
        query.bind(seed).execute(&mut *conn).await?;
    }
}
