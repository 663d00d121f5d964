//! Makes a sale: claims its key, locks its bottles, judges them, and freezes what was found.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;
use serde_json::json;
use sqlx::types::Json;

use super::Sale;
use super::evidence::{Evidence, Stored};
use crate::domain::exposure::{Judgement, Policies, Wording};
use crate::domain::units::{Name, Period, Remark, SaleId};
use crate::store::bottles::{self, Bottle, BottleRef};
use crate::store::checkout::{self, Check, Decision};
use crate::store::custody::{self, Departure};
use crate::store::types::column;
use crate::store::{Connection, Error, Result, audit, keys, lives, whereabouts};

/// Enough for a chart as wide as a sheet of paper.
const CHART_BUCKETS: u32 = 240;
/// Hexadecimal digits, so 128 random bits: beyond guessing, yet short enough for a small QR code.
const TOKEN_LENGTH: usize = 32;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Order {
    pub bottles: Vec<BottleRef>,
    /// Needed to sell a bottle that the till says to hold.
    pub override_reason: Option<Remark>,
}

/// Who is selling, and by what rules.
#[derive(Debug, Clone, Copy)]
pub struct Till<'a> {
    pub seller: &'a str,
    pub public_url: &'a str,
    pub policies: &'a Policies,
    pub wording: &'a Wording,
}

/// A bottle that may be sold.
struct Line {
    bottle: Bottle,
    judgement: Judgement,
    decision: Decision,
    message: String,
}

/// Sells all of the bottles or none, unless the seller has made this very sale under `key` already.
/// Call it in a transaction.
pub async fn sell(
    conn: &mut Connection,
    till: Till<'_>,
    key: &Name,
    order: &Order,
) -> Result<Sale> {
    let id = match claim(conn, till, key, order).await? {
        Claim::Made(id) => return super::get(conn, id).await,
        Claim::New(id) => id,
    };
    let ids = bottles::require_or_create_for_sale(conn, &order.bottles).await?;
    // Another till that wants one of them waits here, and then finds it sold.
    whereabouts::lock(conn, &ids).await?;
    let codes = column(&order.bottles, BottleRef::to_string);
    let checks = checkout::check(conn, &codes, till.policies, till.wording).await?;
    let lines = approve(checks, order.override_reason.is_some())?;

    let mut departures: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (place, line) in (0..).zip(&lines) {
        freeze(conn, till.policies, id, place, line).await?;
        departures.entry(line.judgement.as_of).or_default().push(line.bottle.id);
    }
    for (at, bottles) in departures {
        custody::leave(conn, &bottles, Departure::Sold, at).await?;
    }

    let is_override = lines.iter().any(|line| line.decision == Decision::Hold);
    let action = if is_override { "sale.override" } else { "sale.make" };
    let epcs = column(&lines, |line| &line.bottle.epc);
    let detail = json!({"sale": id, "bottles": epcs, "reason": order.override_reason});
    audit::record(conn, till.seller, action, detail).await?;
    super::get(conn, id).await
}

enum Claim {
    New(SaleId),
    Made(SaleId),
}

/// A retry that overtakes its first try waits here to learn how that ended.
async fn claim(conn: &mut Connection, till: Till<'_>, key: &Name, order: &Order) -> Result<Claim> {
    let hash = keys::hash(&json!([order.bottles, order.override_reason]).to_string());
    let new = sqlx::query_scalar(
        "INSERT INTO sales (sold_by, idempotency_key, request_hash, override_reason, public_url)
         VALUES ($1, $2, $3, $4, $5) ON CONFLICT ON CONSTRAINT one_sale_for_each_key DO NOTHING RETURNING id",
    )
    .bind(till.seller)
    .bind(key)
    .bind(hash)
    .bind(&order.override_reason)
    .bind(till.public_url);
    if let Some(id) = new.fetch_optional(&mut *conn).await? {
        return Ok(Claim::New(id));
    }
    let made = sqlx::query_as(
        "SELECT id, request_hash = $3 FROM sales WHERE sold_by = $1 AND idempotency_key = $2",
    );
    match made.bind(till.seller).bind(key).bind(hash).fetch_one(conn).await? {
        (id, true) => Ok(Claim::Made(id)),
        (id, false) => Err(Error::Invalid(format!(
            "Idempotency-Key: it was used for sale {id}, which was another request; each sale needs a new key"
        ))),
    }
}

/// One line for each bottle, however often it was scanned.
fn approve(checks: Vec<Check>, may_override: bool) -> Result<Vec<Line>> {
    let (mut lines, mut seen) = (Vec::new(), HashSet::new());
    for (index, Check { decision, message, evidence, .. }) in checks.into_iter().enumerate() {
        let (bottle, judgement) = evidence.ok_or_else(bottles::gone)?;
        let refusal = |why: &str| {
            Error::Conflict(format!("bottles[{index}]: {} {why}. {message}", bottle.epc))
        };
        if bottle.left_at.is_some() {
            return Err(refusal("is not in stock"));
        }
        if decision == Decision::Hold && !may_override {
            return Err(refusal("is on hold, and needs an override_reason"));
        }
        if seen.insert(bottle.id) {
            lines.push(Line { bottle, judgement, decision, message });
        }
    }
    Ok(lines)
}

async fn freeze(
    conn: &mut Connection,
    policies: &Policies,
    sale: SaleId,
    place: i32,
    Line { bottle, judgement, decision, message }: &Line,
) -> Result<()> {
    let subject = lives::of_bottle(conn, bottle.id, policies).await?;
    let (policy, view) = (subject.policy(policies).1, Period::through(judgement.as_of));
    // Whatever the till says besides the verdict is a cause not to trust the verdict.
    let doubt = message.strip_prefix(&judgement.summary).unwrap_or(message).trim();
    let evidence = Evidence {
        epc: bottle.epc.clone(),
        wine: bottle.wine.clone(),
        doubt: (!doubt.is_empty()).then(|| doubt.to_owned()),
        judgement: judgement.clone(),
        chart: lives::chart(conn, &subject.life, policy, view, CHART_BUCKETS).await?,
    };
    sqlx::query(
        "INSERT INTO sold_bottles (bottle_id, sale_id, place, token, epc, wine, verdict, decision, message, evidence)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)",
    )
    .bind(bottle.id)
    .bind(sale)
    .bind(place)
    .bind(&keys::new_secret()[..TOKEN_LENGTH])
    .bind(&bottle.epc)
    .bind(bottle.wine.as_ref().map(Json))
    .bind(judgement.verdict)
    .bind(decision)
    .bind(message)
    .bind(Json(Stored::Second(evidence)))
    .execute(conn)
    .await?;
    Ok(())
}
