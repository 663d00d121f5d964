//! Makes a sale: locks its bottles, checks them, stores their evidence, and takes them out of stock.

use std::collections::{BTreeMap, HashSet};

use serde_json::json;

use super::checkout::{self, Check, CheckedBottle};
use crate::app::assessor::Assessor;
use crate::app::{bottles, custody, secrets};
use crate::domain::access::SecretHash;
use crate::domain::bottles::BottleRef;
use crate::domain::exposure::{Chart, Wording};
use crate::domain::sales::decision::{Advice, Decision, identity_doubt, permit_sale};
use crate::domain::sales::evidence::SaleEvidence;
use crate::domain::summaries::{Context, Subject};
use crate::domain::units::{Name, Period, Remark, SaleId};
use crate::domain::verdicts::assessment::Assessment;
use crate::domain::whereabouts::Departure;
use crate::store::sales::{self, Insertion, NewSale, NewSoldBottle, Sale};
use crate::store::{Connection, Db, Error, Result, Transaction, audit, whereabouts};

/// Enough for a chart as wide as a sheet of paper.
const CHART_BUCKETS: u32 = 240;
/// In hexadecimal digits, so 128 random bits: too many to guess, yet few enough for a small QR code.
const TOKEN_LENGTH: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub struct Order {
    /// The same for each retry of this order, and different for every other order of the seller.
    pub idempotency_key: Name,
    pub bottles: Vec<BottleRef>,
    /// Needed to sell a bottle that the till says to hold.
    pub override_reason: Option<Remark>,
}

/// Who is selling, and by what rules.
#[derive(Debug, Clone, Copy)]
pub struct Seller<'a> {
    pub name: &'a str,
    /// The address at which buyers will find their certificates.
    pub public_url: &'a str,
    pub assessor: &'a Assessor,
    pub wording: &'a Wording,
}

/// A bottle that may be sold.
struct ApprovedBottle {
    checked: CheckedBottle,
    advice: Advice,
}

/// Sells all of the bottles or none. A retry of an order returns the sale that the first try made.
pub async fn sell(db: &Db, seller: Seller<'_>, order: &Order) -> Result<Sale> {
    let mut tx = db.begin().await?;
    let new = NewSale {
        seller: seller.name,
        idempotency_key: &order.idempotency_key,
        request: SecretHash::of(&json!([order.bottles, order.override_reason]).to_string()),
        override_reason: order.override_reason.as_deref(),
        public_url: seller.public_url,
    };
    let id = match sales::insert(&mut tx, new).await? {
        Insertion::New(id) => {
            sell_bottles(&mut tx, id, seller, order).await?;
            id
        }
        Insertion::Retry(id) => id,
        Insertion::KeyReused(id) => {
            return Err(Error::Invalid(format!(
                "Idempotency-Key: it was used for sale {id}, which was another request; each sale needs a new key"
            )));
        }
    };
    let sale = sales::get(&mut tx, id).await?;
    tx.commit().await?;
    Ok(sale)
}

async fn sell_bottles(
    tx: &mut Transaction<'_>,
    sale: SaleId,
    seller: Seller<'_>,
    order: &Order,
) -> Result<()> {
    let ids = bottles::require_or_create_for_sale(tx, &order.bottles).await?;
    // Another till that wants one of them waits here, and then finds it sold.
    whereabouts::lock(tx, &ids).await?;
    let codes: Vec<_> = order.bottles.iter().map(BottleRef::to_string).collect();
    let checks = checkout::check(tx, &codes, seller.assessor, seller.wording).await?;
    let approved = approve(checks, order.override_reason.is_some())?;

    let charts = charts(tx, &approved, seller.assessor).await?;
    let tokens = Vec::from_iter(approved.iter().map(|_| secrets::new_secret()));
    let mut sold = Vec::new();
    // Each bottle leaves the stock at the moment for which it was judged.
    let mut departures: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for ((ApprovedBottle { checked, advice }, chart), token) in
        approved.iter().zip(charts).zip(&tokens)
    {
        let CheckedBottle { bottle, judgement, .. } = checked;
        let doubt = identity_doubt(&advice.message, &judgement.summary).map(str::to_owned);
        let evidence = SaleEvidence::new(
            bottle.epc.clone(),
            bottle.wine.clone(),
            doubt,
            judgement.clone(),
            chart,
        );
        sold.push(NewSoldBottle {
            bottle: bottle.id,
            token: &token[..TOKEN_LENGTH],
            advice,
            evidence,
        });
        departures.entry(judgement.as_of).or_default().push(bottle.id);
    }
    sales::add_bottles(tx, sale, sold).await?;
    for (at, bottles) in departures {
        custody::leave(tx, &bottles, Departure::Sold, at).await?;
    }

    let is_override = approved.iter().any(|line| line.advice.decision == Decision::Hold);
    let action = if is_override { "sale.override" } else { "sale.make" };
    let epcs: Vec<_> = approved.iter().map(|line| &line.checked.bottle.epc).collect();
    let detail = json!({"sale": sale, "bottles": epcs, "reason": order.override_reason});
    audit::record(tx, seller.name, action, detail).await
}

/// Each bottle once, however often it was scanned. Fails at the first that may not be sold.
fn approve(checks: Vec<Check>, has_override_reason: bool) -> Result<Vec<ApprovedBottle>> {
    let mut approved = Vec::new();
    let mut seen = HashSet::new();
    for (index, Check { decision, message, evidence, .. }) in checks.into_iter().enumerate() {
        let checked = evidence.ok_or_else(Error::bottle_gone)?;
        let bottle = &checked.bottle;
        permit_sale(decision, bottle.left_at, has_override_reason).map_err(|refusal| {
            Error::Conflict(format!("bottles[{index}]: {} {refusal}. {message}", bottle.epc))
        })?;
        if seen.insert(bottle.id) {
            approved.push(ApprovedBottle { checked, advice: Advice { decision, message } });
        }
    }
    Ok(approved)
}

/// Each bottle's chart up to the moment for which it was judged.
async fn charts(
    conn: &mut Connection,
    approved: &[ApprovedBottle],
    assessor: &Assessor,
) -> Result<Vec<Chart>> {
    let assessments = Vec::from_iter(approved.iter().map(|line| &line.checked.assessment));
    let subjects = assessments.iter().map(|it| it.bottle.subject(&assessor.policies));
    let chart = |index: usize, subject: &Subject, context: &mut Context| {
        let Assessment { totals, as_of, .. } = &**assessments[index];
        subject.chart_with(totals, context, Period::through(*as_of), CHART_BUCKETS)
    };
    assessor.run(conn, &Vec::from_iter(subjects), chart).await
}
