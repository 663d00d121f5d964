//! Tags that measure a zone or a lot, and so are not bottles.

use super::db::Lock;
use super::{Connection, Result};
use crate::tag::Epc;
use crate::units::SensorId;

/// The sensors of tags that are to measure a zone or lot. One that a reader found first, and so
/// took for a bottle, stops being one, unless it has a wine or anything else of a real bottle's.
pub(super) async fn dedicate(conn: &mut Connection, epcs: &[Epc]) -> Result<Vec<SensorId>> {
    if epcs.is_empty() {
        return Ok(Vec::new());
    }
    Lock::NewTags.hold(conn).await?;
    let query = sqlx::query_scalar(
        "WITH mistaken AS (
             DELETE FROM bottles b WHERE epc = ANY($1) AND wine_id IS NULL AND left_at IS NULL
                 AND NOT EXISTS (SELECT FROM lot_bottles WHERE bottle_id = b.id)
                 AND NOT EXISTS (SELECT FROM absences WHERE bottle_id = b.id)
                 AND NOT EXISTS (SELECT FROM sensors WHERE bottle_id = b.id AND epc IS DISTINCT FROM b.epc)
         ), new AS (
             INSERT INTO sensors (epc) SELECT unnest($1::bytea[]) ON CONFLICT (epc) DO NOTHING RETURNING id
         )
         SELECT id FROM new UNION SELECT id FROM sensors WHERE epc = ANY($1)",
    );
    Ok(query.bind(epcs).fetch_all(conn).await?)
}
