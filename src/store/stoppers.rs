//! Changes to which chip stands for a bottle: fitting a stopper, and the marks of suspected clones.
//! Hold [`Lock::NewTags`](crate::postgres::Lock) while changing any of this, and record an amendment
//! with it, which also has the bottle judged again.

use super::{Connection, Result, Transaction};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{AmendmentId, BottleId, SensorId, Timestamp};

/// The amendment in force by which the bottle's stopper `epc` was replaced, if it was.
pub async fn replacement_of(
    conn: &mut Connection,
    bottle: BottleId,
    epc: &Epc,
) -> Result<Option<AmendmentId>> {
    let query = sqlx::query_scalar!(
        "SELECT a.id FROM amended_bottles m JOIN amendments a ON a.id = amendment_id JOIN sensors s ON s.id = ANY(removed)
         WHERE m.bottle_id = $1 AND kind = 'stopper' AND withdrawn_at IS NULL AND s.epc = $2",
        bottle.0,
        epc.bytes(),
    );
    Ok(query.fetch_optional(conn).await?)
}

/// The amendments in force that gave the bottle a new stopper, from `first` on, newest first.
pub async fn fittings_from(
    conn: &mut Connection,
    bottle: BottleId,
    first: AmendmentId,
) -> Result<Vec<AmendmentId>> {
    let query = sqlx::query_scalar!(
        "SELECT id FROM amended_bottles JOIN amendments ON id = amendment_id
         WHERE bottle_id = $1 AND kind = 'stopper' AND id >= $2 AND withdrawn_at IS NULL ORDER BY id DESC",
        bottle.0,
        first.0,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Makes the tag a sensor of the bottle from `at`. `None` if it belongs to a bottle or a zone.
pub async fn fit(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    epc: &Epc,
    at: Timestamp,
) -> Result<Option<SensorId>> {
    let query = sqlx::query_scalar!(
        "INSERT INTO sensors AS s (epc, bottle_id, fitted_at) VALUES ($2, $1, $3)
         ON CONFLICT (epc) DO UPDATE SET bottle_id = $1, fitted_at = $3
         WHERE s.bottle_id IS NULL AND NOT EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id AND to_at > $3)
         RETURNING id",
        bottle.0,
        epc.bytes(),
        at,
    );
    Ok(query.fetch_optional(&mut **tx).await?)
}

/// Records that the stopper came off its bottle at `at`, and returns its sensor.
pub async fn retire(tx: &mut Transaction<'_>, epc: &Epc, at: Timestamp) -> Result<SensorId> {
    let query = sqlx::query_scalar!(
        "UPDATE sensors SET retired_at = $2 WHERE epc = $1 RETURNING id",
        epc.bytes(),
        at,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

/// Takes back the retirement of a stopper, and returns its EPC. `None` if it no longer has one.
pub async fn unretire(tx: &mut Transaction<'_>, sensors: &[SensorId]) -> Result<Option<Epc>> {
    let query = sqlx::query_scalar!(
        "UPDATE sensors SET retired_at = NULL WHERE id = ANY($1) AND epc IS NOT NULL RETURNING epc",
        sensors as _,
    );
    Ok(query.fetch_optional(&mut **tx).await?.flatten())
}

/// The sensor that has the bottle's EPC now.
pub async fn present(conn: &mut Connection, bottle: BottleId) -> Result<Option<SensorId>> {
    let query = sqlx::query_scalar!(
        "SELECT s.id FROM sensors s JOIN bottles b USING (epc) WHERE b.id = $1",
        bottle.0,
    );
    Ok(query.fetch_optional(conn).await?)
}

/// Takes a sensor from its bottle and frees its EPC. It keeps its samples, under a name that is
/// `prefix` and the EPC.
pub async fn detach(tx: &mut Transaction<'_>, sensor: SensorId, prefix: &str) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE sensors SET epc = NULL, bottle_id = NULL, name = $2 || upper(encode(epc, 'hex')) WHERE id = $1",
        sensor.0,
        prefix,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Gives a detached sensor back to the bottle, under the bottle's EPC.
pub async fn reattach(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    sensors: &[SensorId],
) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE sensors s SET epc = b.epc, bottle_id = b.id, name = NULL FROM bottles b
         WHERE b.id = $1 AND s.id = ANY($2)",
        bottle.0,
        sensors as _,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Two chips that have answered under one EPC.
#[derive(Debug)]
pub struct CloneMark {
    /// The sensor of the chip that the EPC is bound to.
    pub first: SensorId,
    pub second: Tid,
}

/// Clears the bottle's clone mark until the second chip is seen again. `None` if it had none.
pub async fn take_clone_mark(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
) -> Result<Option<CloneMark>> {
    let query = sqlx::query_as!(
        CloneMark,
        r#"WITH marked AS (
             SELECT s.id, s.clone_tid FROM sensors s JOIN bottles b USING (epc)
             WHERE b.id = $1 AND clone_tid IS NOT NULL FOR NO KEY UPDATE OF s
         )
         UPDATE sensors s SET clone_tid = NULL, clone_seen_at = now()
         FROM marked WHERE s.id = marked.id RETURNING s.id AS first, marked.clone_tid AS "second!""#,
        bottle.0,
    );
    Ok(query.fetch_optional(&mut **tx).await?)
}

/// Marks the bottle as a suspected clone, unless it is marked already.
pub async fn set_clone_mark(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    second: Option<&Tid>,
) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE sensors s SET clone_tid = coalesce(clone_tid, $2) FROM bottles b WHERE b.id = $1 AND s.epc = b.epc",
        bottle.0,
        second as _,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Gives the second chip a sensor under the bottle's EPC, which the first must have been detached
/// from. If the chip is a logger, its whole log will be downloaded again.
pub async fn adopt_second_chip(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    CloneMark { first, second }: &CloneMark,
) -> Result<SensorId> {
    let query = sqlx::query_scalar!(
        "WITH rewound AS (DELETE FROM log_positions WHERE tid = $2)
         INSERT INTO sensors (epc, bottle_id, tid, fitted_at, clone_seen_at)
         SELECT epc, id, $2, (SELECT fitted_at FROM sensors WHERE id = $3), now() FROM bottles WHERE id = $1
         RETURNING id",
        bottle.0,
        second.bytes(),
        first.0,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}
