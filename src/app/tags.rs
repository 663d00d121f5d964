//! Finds tags by their EPCs, and makes a bottle of each that was never seen.

use crate::domain::known_tags::KnownTags;
use crate::domain::tag::Epc;
use crate::postgres::Lock;
use crate::store::{Result, Transaction, tags};

/// `epcs` must be distinct.
pub async fn find_or_create(tx: &mut Transaction<'_>, mut epcs: Vec<&Epc>) -> Result<KnownTags> {
    let mut known = KnownTags::default();
    find_more(tx, &mut known, &mut epcs).await?;
    if !epcs.is_empty() {
        Lock::NewTags.hold(tx).await?;
        // The last holder of the lock may have made some of them.
        find_more(tx, &mut known, &mut epcs).await?;
        tags::create_bottles(tx, &epcs).await?;
        find_more(tx, &mut known, &mut epcs).await?;
    }
    Ok(known)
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
