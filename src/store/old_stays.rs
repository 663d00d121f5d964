//! The first release's stays, which a migration sets aside until they are converted into logs of
//! sightings.

use std::collections::HashMap;

use super::stay_records::periods;
use super::{Connection, Result, Transaction};
use crate::domain::units::{AmendmentId, BottleId};
use crate::domain::whereabouts::OldStay;

/// Takes up to `most` bottles off the list of those that are still to be converted.
pub async fn take_bottles(tx: &mut Transaction<'_>, most: i64) -> Result<Vec<BottleId>> {
    let query = sqlx::query_scalar!(
        "DELETE FROM unconverted_bottles
         WHERE bottle_id = ANY(ARRAY(SELECT bottle_id FROM unconverted_bottles ORDER BY 1 LIMIT $1 FOR UPDATE))
         RETURNING bottle_id",
        most,
    );
    Ok(query.fetch_all(&mut **tx).await?)
}

/// Removes and returns each bottle's old stays, oldest first.
pub async fn take_stays(
    tx: &mut Transaction<'_>,
    bottles: &[BottleId],
) -> Result<HashMap<BottleId, Vec<OldStay>>> {
    let query = sqlx::query!(
        r#"WITH old AS (DELETE FROM unconverted_stays WHERE bottle_id = ANY($1) RETURNING *)
         SELECT bottle_id AS "bottle_id!", zone_id AS "zone_id!", from_at AS "from_at!", to_at AS "to_at!",
             last_seen AS "last_seen!", grace, missing_after, closed_at, is_interrupted AS "is_interrupted!",
             antenna_id IS NOT NULL AS "is_watched_by_antenna!", marks AS "marks!", silences AS "silences!", (
                 SELECT max(id) FROM amended_bottles JOIN amendments a ON id = amendment_id
                 WHERE bottle_id = s.bottle_id AND (a.zone_id, a.from_at, a.to_at) = (s.zone_id, s.from_at, s.closed_at)
             ) AS "statement: AmendmentId"
         FROM old s JOIN zones z ON z.id = zone_id ORDER BY from_at"#,
        bottles as _,
    );
    let mut by_bottle: HashMap<_, Vec<_>> = HashMap::new();
    for row in query.fetch_all(&mut **tx).await? {
        by_bottle.entry(row.bottle_id).or_default().push(OldStay {
            zone_id: row.zone_id,
            from_at: row.from_at,
            to_at: row.to_at,
            last_seen: row.last_seen,
            grace: row.grace,
            missing_after: row.missing_after,
            closed_at: row.closed_at,
            is_interrupted: row.is_interrupted,
            is_watched_by_antenna: row.is_watched_by_antenna,
            marks: row.marks,
            silences: periods(&row.silences),
            statement: row.statement,
        });
    }
    Ok(by_bottle)
}

/// Makes these amendments count as statements, which give a bottle a stay and can be withdrawn.
pub async fn make_statements(tx: &mut Transaction<'_>, ids: &[AmendmentId]) -> Result<()> {
    let query = sqlx::query!("UPDATE amendments SET overruled = '{}' WHERE id = ANY($1)", ids as _);
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Those of these bottles whose record starts where a stay that staff stated does.
pub async fn beginning_with_statement(
    conn: &mut Connection,
    bottles: &[BottleId],
) -> Result<Vec<BottleId>> {
    let query = sqlx::query_scalar!(
        "SELECT b.id FROM bottles b JOIN amended_bottles ON bottle_id = b.id JOIN amendments a ON a.id = amendment_id
         WHERE b.id = ANY($1) AND a.zone_id IS NOT NULL AND a.from_at = b.first_seen",
        bottles as _,
    );
    Ok(query.fetch_all(conn).await?)
}
