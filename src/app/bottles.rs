//! Turns codes into bottles, making those that were never seen, and reads a bottle with its present
//! verdict.

use super::assessor::Assessor;
use super::tags;
use crate::domain::bottles::{BottleRef, Match, unseen};
use crate::domain::reports::distinct;
use crate::domain::tag::Epc;
use crate::domain::units::BottleId;
use crate::store::bottles::{self, Bottle};
use crate::store::{Connection, Result, Transaction};

/// A bottle with a verdict that reflects everything committed, rather than the cached one.
pub async fn current(conn: &mut Connection, id: BottleId, assessor: &Assessor) -> Result<Bottle> {
    let verdict = assessor.of_bottle(conn, id, None).await?.verdict(&assessor.policies);
    Ok(Bottle { verdict, ..bottles::get(conn, id).await? })
}

/// Makes a bottle of each code that is an EPC which was never seen.
pub(super) async fn create_unseen(tx: &mut Transaction<'_>, codes: &[BottleRef]) -> Result<()> {
    let epcs = codes.iter().filter_map(BottleRef::epc).filter(|epc| !epc.is_factory_default());
    tags::find_or_create(tx, distinct(epcs)).await.map(drop)
}

/// The distinct bottles that `codes` name. An EPC that was never seen becomes a bottle, as is needed
/// for a shipment that is still on the road.
pub(super) async fn require_or_create_all(
    tx: &mut Transaction<'_>,
    codes: &[BottleRef],
) -> Result<Vec<BottleId>> {
    create_unseen(tx, codes).await?;
    bottles::require_all(tx, codes).await
}

/// The same for a sale, where any code that gives a [likely EPC](unseen) becomes a bottle.
pub(super) async fn require_or_create_for_sale(
    tx: &mut Transaction<'_>,
    codes: &[BottleRef],
) -> Result<Vec<BottleId>> {
    // Exact EPCs come first, in case the basket names one bottle in two ways.
    create_unseen(tx, codes).await?;
    let matches = bottles::find(tx, codes).await?;
    let epcs = unseen_epcs(tx, codes, &matches).await?;
    let likely: Vec<_> = epcs.into_iter().flatten().map(BottleRef::from).collect();
    create_unseen(tx, &likely).await?;
    bottles::require_all(tx, codes).await
}

/// For each code that `matches` found no bottle for, the EPC that a sale would give it, if any.
pub(super) async fn unseen_epcs(
    conn: &mut Connection,
    codes: &[BottleRef],
    matches: &[Match],
) -> Result<Vec<Option<Epc>>> {
    let unmatched: Vec<_> = (codes.iter().zip(matches))
        .map(|(code, found)| (*found == Match::None).then_some(&code.code))
        .collect();
    let products: Vec<_> = unmatched.iter().filter_map(|code| unseen::product((*code)?)).collect();
    let examples = bottles::epcs_of_products(conn, &products).await?;
    Ok(unmatched.into_iter().map(|code| unseen::likely_epc(code?, &examples)).collect())
}
