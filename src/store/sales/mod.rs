//! Loads and saves sales and returns.

pub mod certificates;

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::types::column;
use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction};
use crate::domain::access::SecretHash;
use crate::domain::exposure::Verdict;
use crate::domain::sales::decision::{Advice, Decision};
use crate::domain::sales::evidence::{SaleEvidence, SoldWine};
use crate::domain::sales::stored_evidence::StoredEvidence;
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Period, SaleId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Sale {
    pub id: SaleId,
    pub sold_at: Timestamp,
    /// The user or key.
    pub sold_by: String,
    pub override_reason: Option<String>,
    /// In the order of the basket.
    pub items: Vec<SoldBottle>,
}

/// A bottle as it was at the till, and what has become of it.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct SoldBottle {
    #[serde(skip)]
    sale_id: SaleId,
    #[serde(skip)]
    token: String,
    pub epc: Epc,
    pub wine: Option<SoldWine>,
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

/// A sale without its bottles.
struct SaleRow {
    id: SaleId,
    sold_at: Timestamp,
    sold_by: String,
    override_reason: Option<String>,
}

/// Newest first: all sales, or those of one bottle.
pub async fn list(
    conn: &mut Connection,
    bottle: Option<BottleId>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Sale>> {
    let rows = match bottle {
        None => {
            let query = sqlx::query_as!(
                SaleRow,
                "SELECT id, sold_at, sold_by, override_reason FROM sales WHERE id < $1 ORDER BY id DESC LIMIT $2",
                Cursor::below(cursor),
                limit.rows(),
            );
            query.fetch_all(&mut *conn).await?
        }
        Some(bottle) => {
            let query = sqlx::query_as!(
                SaleRow,
                "SELECT id, sold_at, sold_by, override_reason FROM sales
                 WHERE id < $1 AND id IN (SELECT sale_id FROM sold_bottles WHERE bottle_id = $3) ORDER BY id DESC LIMIT $2",
                Cursor::below(cursor),
                limit.rows(),
                bottle.0,
            );
            query.fetch_all(&mut *conn).await?
        }
    };
    let Page { items, next } = Page::new(rows, limit, |sale| Cursor::after(sale.id.0));
    Ok(Page { items: with_bottles(conn, items).await?, next })
}

pub async fn get(conn: &mut Connection, id: SaleId) -> Result<Sale> {
    let query = sqlx::query_as!(
        SaleRow,
        "SELECT id, sold_at, sold_by, override_reason FROM sales WHERE id = $1",
        id.0,
    );
    let rows = query.fetch_all(&mut *conn).await?;
    with_bottles(conn, rows).await?.pop().ok_or_else(|| not_found(id))
}

/// The evidence for each of the sale's bottles, in the order of the basket.
pub async fn evidence(conn: &mut Connection, id: SaleId) -> Result<Vec<SaleEvidence>> {
    let query = sqlx::query_scalar!(
        "SELECT evidence FROM sold_bottles WHERE sale_id = $1 ORDER BY place",
        id.0,
    );
    let stored = query.fetch_all(conn).await?;
    if stored.is_empty() {
        return Err(not_found(id));
    }
    Ok(stored.into_iter().map(SaleEvidence::from).collect())
}

fn not_found(id: SaleId) -> Error {
    Error::NotFound(format!("there is no sale {id}"))
}

async fn with_bottles(conn: &mut Connection, sales: Vec<SaleRow>) -> Result<Vec<Sale>> {
    // For a moment after a sale, the cache may hold an older verdict than the till's. So the cached
    // one counts as current only if it has changed since.
    let items = sqlx::query_as!(
        SoldBottle,
        r#"SELECT sale_id, token, epc, wine, b.verdict, decision, message, returned_at, returned_by, return_reason,
             s.public_url || '/certificates/' || token AS "certificate_url!",
             CASE WHEN returned_at IS NOT NULL OR v.changed_at > s.sold_at THEN v.verdict ELSE b.verdict END AS "current_verdict!: Verdict"
         FROM sales s JOIN sold_bottles b ON b.sale_id = s.id JOIN verdicts v USING (bottle_id)
         WHERE s.id = ANY($1) ORDER BY place"#,
        column(&sales, |sale| sale.id) as _,
    )
    .fetch_all(conn)
    .await?;
    let mut baskets: HashMap<_, Vec<_>> = HashMap::new();
    for item in items {
        baskets.entry(item.sale_id).or_default().push(item);
    }
    let sales = sales.into_iter().map(|SaleRow { id, sold_at, sold_by, override_reason }| {
        let items = baskets.remove(&id).unwrap_or_default();
        Sale { id, sold_at, sold_by, override_reason, items }
    });
    Ok(sales.collect())
}

#[derive(Debug, Clone, Copy)]
pub struct NewSale<'a> {
    pub seller: &'a str,
    /// Each seller can use a key for one sale only.
    pub idempotency_key: &'a str,
    /// Tells a retry of this request from another request under the same key.
    pub request: SecretHash,
    pub override_reason: Option<&'a str>,
    pub public_url: &'a str,
}

#[derive(Debug, Clone, Copy)]
pub enum Insertion {
    New(SaleId),
    /// The key was used for this sale, by the same request.
    Retry(SaleId),
    /// The key was used for this sale, by another request.
    KeyReused(SaleId),
}

/// Makes a sale with no bottles yet, unless its key has been used. If a transaction with the same
/// key is under way, this waits to learn how it ends.
pub async fn insert(tx: &mut Transaction<'_>, sale: NewSale<'_>) -> Result<Insertion> {
    let NewSale { seller, idempotency_key, request, override_reason, public_url } = sale;
    let insert = sqlx::query_scalar!(
        "INSERT INTO sales (sold_by, idempotency_key, request_hash, override_reason, public_url)
         VALUES ($1, $2, $3, $4, $5) ON CONFLICT ON CONSTRAINT one_sale_for_each_key DO NOTHING RETURNING id",
        seller,
        idempotency_key,
        &request.0,
        override_reason,
        public_url,
    );
    if let Some(id) = insert.fetch_optional(&mut **tx).await? {
        return Ok(Insertion::New(id));
    }
    let earlier = sqlx::query!(
        "SELECT id, request_hash FROM sales WHERE sold_by = $1 AND idempotency_key = $2",
        seller,
        idempotency_key,
    );
    let earlier = earlier.fetch_one(&mut **tx).await?;
    let is_retry = earlier.request_hash == request.0;
    Ok(if is_retry { Insertion::Retry(earlier.id) } else { Insertion::KeyReused(earlier.id) })
}

#[derive(Debug)]
pub struct NewSoldBottle<'a> {
    pub bottle: BottleId,
    /// The secret part of its certificate's address.
    pub token: &'a str,
    pub advice: &'a Advice,
    pub evidence: SaleEvidence,
}

/// `sold` is in the order of the basket.
pub async fn add_bottles(
    tx: &mut Transaction<'_>,
    sale: SaleId,
    sold: Vec<NewSoldBottle<'_>>,
) -> Result<()> {
    sqlx::query!(
        "INSERT INTO sold_bottles (sale_id, place, bottle_id, token, epc, wine, verdict, decision, message, evidence)
         SELECT $1, generate_subscripts($2::bigint[], 1) - 1, unnest($2), unnest($3::text[]), unnest($4::bytea[]),
             unnest($5::jsonb[]), unnest($6::text[]), unnest($7::text[]), unnest($8::text[]), unnest($9::jsonb[])",
        sale.0,
        column(&sold, |it| it.bottle) as _,
        column(&sold, |it| it.token) as _,
        column(&sold, |it| &it.evidence.epc) as _,
        column(&sold, |it| it.evidence.wine.as_ref()) as _,
        column(&sold, |it| it.evidence.verdict) as _,
        column(&sold, |it| it.advice.decision) as _,
        column(&sold, |it| it.advice.message.as_str()) as _,
        column(&sold, |it| StoredEvidence::from(it.evidence.clone())) as _,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// The times from the bottle leaving the stock to its return, oldest first, each with whether it had
/// been sold.
pub async fn absences(conn: &mut Connection, bottle: BottleId) -> Result<Vec<(Period, bool)>> {
    let query = sqlx::query!(
        r#"SELECT from_at, to_at, from_at IN (
             SELECT (SELECT min(from_at) FROM absences WHERE bottle_id = $1 AND from_at >= (evidence ->> 'as_of')::timestamptz)
             FROM sold_bottles WHERE bottle_id = $1 AND returned_at IS NOT NULL
         ) IS TRUE AS "is_sale!"
         FROM absences WHERE bottle_id = $1 ORDER BY from_at"#,
        bottle.0,
    );
    let query = query.map(|row| (Period { from: row.from_at, to: row.to_at }, row.is_sale));
    Ok(query.fetch_all(conn).await?)
}

/// Marks these bottles as returned in their latest sales.
pub async fn mark_returned(
    tx: &mut Transaction<'_>,
    bottles: &[BottleId],
    at: Timestamp,
    actor: &str,
    reason: Option<&str>,
) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE sold_bottles SET returned_at = $2, returned_by = $3, return_reason = $4
         WHERE bottle_id = ANY($1) AND returned_at IS NULL",
        bottles as _,
        at,
        actor,
        reason,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}
