//! Finds tags by their EPCs, and makes a bottle of each that was never seen.

use std::collections::HashMap;

use crate::domain::known_tags::KnownTags;
use crate::domain::tag::Epc;
use crate::domain::units::WineId;
use crate::postgres::Lock;
use crate::store::{Result, Transaction, tags};

/// `epcs` must be distinct.
pub async fn find_or_create(tx: &mut Transaction<'_>, mut epcs: Vec<&Epc>) -> Result<KnownTags> {
    let mut known = KnownTags::default();
    find_more(tx, &mut known, &mut epcs).await?;
    if !epcs.is_empty() {
        create_missing(tx, epcs.clone(), &HashMap::new()).await?;
        find_more(tx, &mut known, &mut epcs).await?;
    }
    Ok(known)
}

/// Makes a bottle of each of `epcs` that is not known, with its wine in `wines` if it has one there.
/// `epcs` must be distinct.
pub async fn create_missing(
    tx: &mut Transaction<'_>,
    mut epcs: Vec<&Epc>,
    wines: &HashMap<&Epc, WineId>,
) -> Result<()> {
    Lock::NewTags.hold(tx).await?;
    // The last holder of the lock may have made some of them.
    find_more(tx, &mut KnownTags::default(), &mut epcs).await?;
    tags::create_bottles(tx, &epcs, wines).await
}

/// Adds to `known` those of `wanted` that exist, and leaves the others in `wanted`.
async fn find_more(
    tx: &mut Transaction<'_>,
    known: &mut KnownTags,
    wanted: &mut Vec<&Epc>,
) -> Result<()> {
    known.extend(tags::find(tx, wanted).await?);
    wanted.retain(|epc| known.get(epc).is_none());
    Ok(())
}
