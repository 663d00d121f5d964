//! Looks for bottles that their antennas have not heard for too long.

use std::collections::BTreeMap;

use crate::domain::units::BottleId;
use crate::domain::whereabouts::missing::Silence;
use crate::store::{Connection, Db, Result, antennas, stays, whereabouts};

/// Ends the stays of such bottles, and marks as missing those that nothing else has heard either.
pub async fn sweep(db: &Db) -> Result<()> {
    let mut tx = db.begin().await?;
    let unheard: Vec<_> = find_silences(&mut tx).await?.into_keys().collect();
    if !unheard.is_empty() {
        let mut bottles = whereabouts::load(&mut tx, &unheard).await?;
        // One may have been heard before we had the lock.
        let silences = find_silences(&mut tx).await?;
        for bottle in &mut bottles {
            if let Some(silence) = silences.get(&bottle.id) {
                bottle.end_silent_stay(*silence);
            }
        }
        whereabouts::save(&mut tx, bottles).await?;
    }
    Ok(tx.commit().await?)
}

/// Where several antennas should hear a bottle, the most serious finding counts.
async fn find_silences(conn: &mut Connection) -> Result<BTreeMap<BottleId, Silence>> {
    let antennas = antennas::activity(conn).await?.into_iter();
    let listening: Vec<_> = antennas.filter_map(|it| Some((it.id, it.listening()?))).collect();
    let mut silences = BTreeMap::new();
    for stay in stays::long_unheard(conn, &listening).await? {
        if let Some(silence) = stay.silence() {
            let worst = silences.entry(stay.bottle).or_insert(silence);
            *worst = silence.max(*worst);
        }
    }
    Ok(silences)
}
