//! Loads everything that points at a bottle, for the rules on when one may be discarded.

use crate::domain::bottles::discard::Footprint;
use crate::domain::tag::Epc;
use crate::domain::units::BottleId;
use crate::store::{Connection, Result, Transaction};

/// Locks the bottles that have these stoppers, and returns their footprints.
pub async fn lock_by_epc(tx: &mut Transaction<'_>, epcs: &[Epc]) -> Result<Vec<Footprint>> {
    let query = sqlx::query_scalar!(
        "SELECT id FROM bottles WHERE epc = ANY($1) ORDER BY id FOR NO KEY UPDATE",
        epcs as _,
    );
    let ids = query.fetch_all(&mut **tx).await?;
    load(tx, &ids).await
}

/// Leaves out bottles that are set aside. Lock the bottles in an earlier statement, so that this one
/// sees whatever the last holder of the lock wrote.
pub async fn load(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Footprint>> {
    let query = sqlx::query_as!(
        Footprint,
        r#"SELECT b.id, b.status, b.wine_id AS wine, b.first_seen,
             EXISTS (SELECT FROM lot_bottles WHERE bottle_id = b.id) AS "is_in_lot!",
             EXISTS (SELECT FROM absences WHERE bottle_id = b.id) AS "has_absences!",
             EXISTS (SELECT FROM sensors WHERE bottle_id = b.id AND id <> s.id) AS "has_other_sensors!",
             EXISTS (SELECT FROM amended_bottles WHERE bottle_id = b.id)
                 OR EXISTS (SELECT FROM vouched_bottles WHERE bottle_id = b.id) AS "has_staff_changes!",
             s.tid IS NOT NULL
                 OR s.id IN (SELECT sensor_id FROM series_heads(ARRAY(SELECT id FROM sensors WHERE bottle_id = ANY($1))))
                 OR EXISTS (SELECT FROM corrections WHERE sensor_id = s.id)
                 OR EXISTS (SELECT FROM lot_sensors WHERE sensor_id = s.id)
                 OR EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id) AS "is_tag_used!"
         FROM bottles b JOIN sensors s USING (epc) WHERE b.id = ANY($1) ORDER BY b.id"#,
        ids as _,
    );
    Ok(query.fetch_all(conn).await?)
}
