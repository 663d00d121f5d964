//! Naming tags as sensors of a zone or a lot, and what that does to the bottles that a reader made
//! of them.

use crate::domain::tag::Epc;
use crate::domain::units::SensorId;
use crate::postgres::Lock;
use crate::store::bottles::footprint;
use crate::store::{Result, Transaction, sensor_tags};

/// The sensors of tags that are to measure a zone or a lot. A tag that was taken for a bottle stops
/// being one, unless that seems to be a real bottle.
pub async fn use_as_sensors(tx: &mut Transaction<'_>, epcs: &[Epc]) -> Result<Vec<SensorId>> {
    if epcs.is_empty() {
        return Ok(Vec::new());
    }
    Lock::NewTags.hold(tx).await?;
    let bottles = footprint::lock_by_epc(tx, epcs).await?.into_iter();
    let mistaken: Vec<_> = bottles.filter(|it| it.may_become_sensor()).map(|it| it.id).collect();
    sensor_tags::set_aside(tx, &mistaken).await?;
    sensor_tags::find_or_create(tx, epcs).await
}

/// Brings back the bottles whose tags no zone or lot names any more.
pub async fn restore_bottles(tx: &mut Transaction<'_>) -> Result<()> {
    for tag in sensor_tags::no_longer_named(tx).await? {
        Lock::NewTags.hold(tx).await?;
        sensor_tags::restore(tx, tag, None).await?;
    }
    Ok(())
}
