//! Tests of `app` and `store` together, against a real Postgres.

mod bottle_rows;
mod lists;
mod presence;
mod readings;
mod sightings;
mod verdicts;

use super::tags;
use crate::domain::reports::distinct;
use crate::domain::tag::Epc;
use crate::domain::units::BottleId;
use crate::store::Db;
use crate::testing::TestDatabase;

/// The bottle of each of these stoppers, made if need be.
async fn bottles_of(db: &Db, epcs: &[Epc]) -> Vec<BottleId> {
    let mut tx = db.begin().await.unwrap();
    let known = tags::find_or_create(&mut tx, distinct(epcs.iter())).await.unwrap();
    tx.commit().await.unwrap();
    epcs.iter().map(|epc| known.get(epc).unwrap().bottle.unwrap()).collect()
}
