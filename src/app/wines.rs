//! Adding, changing and deleting wines, and saying which wine is in a bottle.

use serde_json::json;

use crate::app::assessor::Assessor;
use crate::domain::bottles::BottleRef;
use crate::domain::exposure::Policies;
use crate::domain::units::{BottleId, Name, WineId};
use crate::domain::wine::{Wine, WineFacts};
use crate::store::bottles::{self, Bottle, BottleFilter};
use crate::store::{Db, Error, Result, Transaction, audit, lots, wines, zones};

pub async fn create(db: &Db, facts: &WineFacts, policies: &Policies, actor: &str) -> Result<Wine> {
    check(facts, policies)?;
    let mut tx = db.begin().await?;
    let id = wines::new_ids(&mut tx, 1).await?[0];
    let wine = save(&mut tx, id, facts).await?;
    audit::record(&mut tx, actor, "wine.create", json!({"wine": wine})).await?;
    tx.commit().await?;
    Ok(wine)
}

/// `change` is given the wine as it is, and returns it as it is to be.
pub async fn update(
    db: &Db,
    id: WineId,
    change: impl FnOnce(WineFacts) -> WineFacts,
    policies: &Policies,
    actor: &str,
) -> Result<Wine> {
    let mut tx = db.begin().await?;
    let was = wines::lock(&mut tx, id).await?;
    let facts = change(was.clone());
    check(&facts, policies)?;
    let wine = save(&mut tx, id, &facts).await?;
    audit::record(&mut tx, actor, "wine.update", json!({"wine": wine, "was": was})).await?;
    tx.commit().await?;
    Ok(wine)
}

fn check(facts: &WineFacts, policies: &Policies) -> Result<()> {
    facts.check(policies).map_err(|(field, cause)| Error::InvalidField { field, cause })
}

/// Bottles that carry the wine's GTIN and have no wine become this wine.
async fn save(tx: &mut Transaction<'_>, id: WineId, facts: &WineFacts) -> Result<Wine> {
    wines::save(tx, &[(id, facts)]).await?;
    wines::assign_by_gtin(tx, &[id]).await?;
    wines::get(tx, id).await
}

pub async fn delete(db: &Db, id: WineId, actor: &str) -> Result<()> {
    let mut tx = db.begin().await?;
    let wine = wines::get(&mut tx, id).await?;
    wines::delete(&mut tx, id).await?;
    audit::record(&mut tx, actor, "wine.delete", json!({"wine": wine})).await?;
    Ok(tx.commit().await?)
}

/// Gives one bottle a wine, or takes its wine away.
pub async fn set_for_bottle(
    db: &Db,
    id: BottleId,
    wine: Option<WineId>,
    assessor: &Assessor,
    actor: &str,
) -> Result<Bottle> {
    let mut tx = db.begin().await?;
    let before = bottles::get(&mut tx, id).await?;
    wines::assign(&mut tx, &[id], wine).await?;
    let detail =
        json!({"bottle": before.epc, "wine": wine, "was": before.wine.map(|wine| wine.id)});
    audit::record(&mut tx, actor, "bottle.assign", detail).await?;
    let bottle = super::bottles::current(&mut tx, id, assessor).await?;
    tx.commit().await?;
    Ok(bottle)
}

/// The bottles that are to be given a wine.
#[derive(Debug)]
pub enum BottleChoice {
    /// These, whatever wine they have. An EPC that was never seen becomes a bottle.
    Listed(Vec<BottleRef>),
    /// Those in stock that have no wine, and are in this zone or lot, or both.
    WithoutWine { zone: Option<Name>, lot: Option<Name> },
}

/// Returns how many bottles were given the wine.
pub async fn assign(db: &Db, id: WineId, choice: BottleChoice, actor: &str) -> Result<usize> {
    let mut tx = db.begin().await?;
    wines::get(&mut tx, id).await?;
    let ids = choose_bottles(&mut tx, choice).await?;
    let before = bottles::get_all(&mut tx, &ids).await?.into_iter();
    let was: Vec<_> = before.map(|bottle| (bottle.epc, bottle.wine.map(|wine| wine.id))).collect();
    wines::assign(&mut tx, &ids, Some(id)).await?;
    audit::record(&mut tx, actor, "wine.assign", json!({"wine": id, "was": was})).await?;
    tx.commit().await?;
    Ok(ids.len())
}

async fn choose_bottles(tx: &mut Transaction<'_>, choice: BottleChoice) -> Result<Vec<BottleId>> {
    match choice {
        BottleChoice::Listed(codes) => super::bottles::require_or_create_all(tx, &codes).await,
        BottleChoice::WithoutWine { zone, lot } => {
            // A misspelt name must be an error, and not simply match no bottle.
            if let Some(zone) = &zone {
                zones::find(tx, zone).await?;
            }
            if let Some(lot) = &lot {
                lots::get(tx, lot).await?;
            }
            let filter = BottleFilter {
                zone,
                lot,
                wine: Some(None),
                is_in_stock: true,
                ..Default::default()
            };
            bottles::ids(tx, &filter).await
        }
    }
}
