//! Loads the evidence for bottles, zones and lots: which sensors count, when, and how surely.

use crate::domain::exposure::{Evidence, FeedPlace, FeedRole, Policies, ZonePeriod};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, LotId, Period, Seconds, ZoneId};
use crate::domain::verdicts::assessment::BottleEvidence;
use crate::store::{Connection, Error, Result, facts};

/// In no particular order.
pub async fn of_bottles(
    conn: &mut Connection,
    ids: &[BottleId],
    policies: &Policies,
) -> Result<Vec<BottleEvidence>> {
    let bottles = facts::of_bottles(conn, ids).await?;
    Ok(bottles.into_iter().map(|bottle| BottleEvidence::new(bottle, policies)).collect())
}

/// The same for the bottles that have these stoppers now.
pub async fn of_stoppers(
    conn: &mut Connection,
    epcs: &[&Epc],
    policies: &Policies,
) -> Result<Vec<BottleEvidence>> {
    let bottles = facts::of_stoppers(conn, epcs).await?;
    Ok(bottles.into_iter().map(|bottle| BottleEvidence::new(bottle, policies)).collect())
}

pub async fn of_bottle(
    conn: &mut Connection,
    id: BottleId,
    policies: &Policies,
) -> Result<BottleEvidence> {
    let bottle = of_bottles(conn, &[id], policies).await?.pop();
    bottle.ok_or_else(Error::bottle_gone)
}

/// A zone's own history, as the evidence for a bottle that never left it.
pub async fn of_zone(conn: &mut Connection, zone: ZoneId) -> Result<Evidence> {
    let Some(sensors) = facts::of_zones(conn, &[zone]).await?.pop().map(|it| it.sensors) else {
        return Ok(Evidence::default());
    };
    let evidence = without_undone_files(Evidence::of_place(FeedPlace::Zone(zone), &sensors));
    let always = ZonePeriod { zone, sensors, period: Period::ALWAYS, role: FeedRole::Witness };
    Ok(Evidence { zones: vec![always], ..evidence })
}

/// A lot's own history, as the evidence for a bottle that has no other sensor.
pub async fn of_lot(conn: &mut Connection, lot: LotId) -> Result<Evidence> {
    let sensors = facts::sensors_of_lot(conn, lot).await?;
    let evidence = without_undone_files(Evidence::of_place(FeedPlace::Lot(lot), &sensors));
    let left_at = evidence.feeds.first().map(|feed| feed.period.to - Seconds(1));
    Ok(Evidence { left_at, ..evidence })
}

fn without_undone_files(mut evidence: Evidence) -> Evidence {
    evidence.feeds.retain(|feed| feed.role == FeedRole::Witness);
    evidence
}
