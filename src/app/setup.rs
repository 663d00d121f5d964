//! Prepares the database when a service or a command starts: its schema, the first release's data,
//! and the zones of the configuration.

use anyhow::Context;

use super::sales::certificates;
use super::sensor_tags;
use crate::domain::exposure::Policies;
use crate::domain::presence::ZoneSettings;
use crate::domain::units::{BottleId, Timestamp};
use crate::postgres;
use crate::store::{
    Connection, Db, Error, Result, Transaction, old_stays, stays, whereabouts, wines, zones,
};

/// How many bottles' whole pasts are loaded at a time.
const MAX_BOTTLES_REPLAYED: usize = 2000;

/// Brings the schema and the stored data up to date. Several instances may do so at once.
pub async fn upgrade(db: &Db) -> anyhow::Result<()> {
    db.migrate().await?;
    convert_old_stays(db).await.context("cannot convert the stored stays")
}

/// Commits as it goes, so that it can be interrupted.
async fn convert_old_stays(db: &Db) -> Result<()> {
    let mut conn = db.acquire().await?;
    loop {
        let mut tx = postgres::begin(&mut conn).await?;
        let ids = old_stays::take_bottles(&mut tx, MAX_BOTTLES_REPLAYED as i64).await?;
        if ids.is_empty() {
            return Ok(tx.commit().await?);
        }
        convert_bottles(&mut tx, &ids).await?;
        tx.commit().await?;
    }
}

async fn convert_bottles(tx: &mut Transaction<'_>, ids: &[BottleId]) -> Result<()> {
    let mut stays = old_stays::take_stays(tx, ids).await?;
    let stated: Vec<_> = stays.values().flatten().filter_map(|stay| stay.statement).collect();
    old_stays::make_statements(tx, &stated).await?;
    let began_with_statement = old_stays::beginning_with_statement(tx, ids).await?;
    let mut bottles = whereabouts::load(tx, ids).await?;
    for bottle in &mut bottles {
        let id = bottle.id;
        bottle.add_old_stays(
            stays.remove(&id).unwrap_or_default(),
            began_with_statement.contains(&id),
        );
    }
    whereabouts::save(tx, bottles).await
}

/// Checks the policies against the stored wines, and saves the zones.
pub async fn apply_settings(
    db: &Db,
    policies: &Policies,
    configured: &[ZoneSettings],
) -> Result<()> {
    let mut tx = db.begin().await?;
    check_policies(&mut tx, policies).await?;
    for zone in configured {
        configure_zone(&mut tx, zone, Timestamp::now()).await?;
    }
    // The tags of a zone that is no longer configured may be anywhere now.
    let names: Vec<_> = configured.iter().map(|zone| &zone.name).collect();
    zones::end_other_sensor_tags(&mut tx, &names, Timestamp::now()).await?;
    sensor_tags::restore_bottles(&mut tx).await?;
    // The key is made now, so that even the first backup holds it.
    certificates::signing_key(&mut tx).await?;
    Ok(tx.commit().await?)
}

/// Refuses the policies if a wine names one that is gone, since the default might be less strict.
async fn check_policies(conn: &mut Connection, policies: &Policies) -> Result<()> {
    let names: Vec<_> = policies.names().collect();
    let Some(wine) = wines::with_other_policy(conn, &names).await? else { return Ok(()) };
    Err(Error::Invalid(format!(
        "the wine {:?} is judged by the policy {:?}, which is not in the configuration",
        wine.name,
        wine.policy.unwrap_or_default()
    )))
}

/// Creates or changes a zone. Its open stays follow the new rules, and those that have ended keep
/// the rules that they were made under.
pub(super) async fn configure_zone(
    tx: &mut Transaction<'_>,
    zone: &ZoneSettings,
    now: Timestamp,
) -> Result<()> {
    let rules = zones::save(tx, zone).await?;
    for ids in stays::under_other_rules(tx, rules).await?.chunks(MAX_BOTTLES_REPLAYED) {
        let mut bottles = whereabouts::load(tx, ids).await?;
        bottles.iter_mut().for_each(|bottle| bottle.follow_rules(rules, now));
        whereabouts::save(tx, bottles).await?;
    }
    let sensors = sensor_tags::use_as_sensors(tx, &zone.sensors).await?;
    zones::set_sensor_tags(tx, rules.id, &sensors, now).await
}
