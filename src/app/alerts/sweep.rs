//! Brings the alerts into line with how things stand, in one transaction.

use super::faults::{self, Caches, Finding};
use super::{Alerter, words};
use crate::domain::exposure::Forecast;
use crate::domain::units::{AlertId, Sample, Seconds, Timestamp, ZoneId};
use crate::store::alerts::outbox::{self, Listed, Notice, Occasion};
use crate::store::alerts::{self, Kind, State, lifecycle, troubles, usage};
use crate::store::{Connection, Db, Limit, Result};

/// A message that could not be sent in this time is dropped.
const GIVE_UP_AFTER: Seconds = Seconds::days(3);

/// Does nothing while another instance is sweeping.
pub async fn run(db: &Db, alerter: &Alerter, caches: &mut Caches) -> Result<()> {
    let mut tx = db.begin().await?;
    if !lifecycle::take_turn(&mut tx).await? {
        return Ok(());
    }
    let clear_after = alerter.settings.clear_after.seconds();
    let holding = raise_for_faults(&mut tx, alerter, caches).await?;
    raise_for_bottles(&mut tx, &holding, clear_after).await?;
    for (id, finding) in &holding {
        describe(&mut tx, alerter, *id, finding).await?;
    }
    let holding: Vec<_> = holding.iter().map(|(id, _)| *id).collect();
    lifecycle::settle(&mut tx, &holding, clear_after).await?;
    post_news(&mut tx, alerter).await?;
    let dropped = outbox::give_up(&mut tx, GIVE_UP_AFTER).await?;
    tx.commit().await?;
    if dropped > 0 {
        tracing::error!(messages = dropped, "gave up on alerts still unsent after {GIVE_UP_AFTER}");
    }
    Ok(())
}

/// Gives every fault that has lasted long enough, with its alert.
async fn raise_for_faults(
    conn: &mut Connection,
    alerter: &Alerter,
    caches: &mut Caches,
) -> Result<Vec<(AlertId, Finding)>> {
    let standing = lifecycle::standing(conn).await?;
    let findings = faults::find(conn, alerter, &standing, caches).await?;
    let faults: Vec<_> = findings.iter().map(|finding| &finding.fault).collect();
    let ages = lifecycle::time_faults(conn, &faults).await?;
    let mut holding = Vec::new();
    for finding in findings {
        let id = match standing.get(&finding.fault) {
            Some(alert) => alert.id,
            None if ages.get(&finding.fault) < Some(&finding.patience) => continue,
            None => lifecycle::open(conn, &finding.fault).await?,
        };
        holding.push((id, finding));
    }
    Ok(holding)
}

/// Bottles harmed in a zone that is out of its range go under that zone's alert. Others share one
/// alert for each zone and kind of trouble.
async fn raise_for_bottles(
    conn: &mut Connection,
    holding: &[(AlertId, Finding)],
    clear_after: Seconds,
) -> Result<()> {
    for group in troubles::find_unreported(conn, clear_after).await? {
        let cause = holding.iter().find(|(_, Finding { fault: (kind, zone), .. })| {
            matches!((kind, group.kind), (Kind::Temperature, Kind::Watch | Kind::Exposed))
                && group.zone.as_ref() == Some(zone)
        });
        if let Some((id, _)) = cause {
            troubles::report(conn, &group, *id).await?;
            continue;
        }
        let id = troubles::alert_for(conn, &group).await?;
        troubles::report(conn, &group, id).await?;
        let (alert, tallies) = (alerts::get(conn, id).await?, troubles::tally(conn, id).await?);
        lifecycle::describe(conn, id, &words::troubled(&alert, &tallies), alert.bottles, None)
            .await?;
    }
    Ok(())
}

async fn describe(
    conn: &mut Connection,
    alerter: &Alerter,
    id: AlertId,
    finding: &Finding,
) -> Result<()> {
    let Some((zone, excursion)) = &finding.excursion else {
        return lifecycle::describe(conn, id, &finding.message, finding.gravity, None).await;
    };
    lifecycle::list_residents(conn, id, *zone).await?;
    let harm = troubles::tally(conn, id).await?;
    // The first bottle to turn `watch` is news, and so is the first to turn `exposed`.
    let gravity = harm.iter().map(|tally| if tally.kind == Kind::Exposed { 2 } else { 1 }).max();
    let calm_message = format!("{}{}", finding.message, words::harm(&harm));
    lifecycle::note_excursion(conn, id, &calm_message, excursion.raised_by).await?;
    // The forecast has no part in the gravity, so a change in it sends no message.
    let message = calm_message + &forecast(conn, alerter, *zone, &excursion.present).await?;
    lifecycle::describe(conn, id, &message, gravity.unwrap_or(0), Some(excursion.peak)).await
}

/// Says how long the zone's bottles have left at the last of `samples`, or nothing.
async fn forecast(
    conn: &mut Connection,
    alerter: &Alerter,
    zone: ZoneId,
    samples: &[Sample],
) -> Result<String> {
    let temperature = samples.last().map(|sample| sample.temperature);
    let Some(temperature) = temperature.filter(|it| !alerter.policies.is_harmless(*it)) else {
        return Ok(String::new());
    };
    let groups = usage::in_zone(conn, zone, &alerter.policies).await?;
    let forecast = Forecast::new(&groups, samples, Timestamp::now());
    Ok(words::forecast(temperature, forecast, &alerter.wording))
}

async fn post_news(conn: &mut Connection, alerter: &Alerter) -> Result<()> {
    for lifecycle::News { alert, is_first } in lifecycle::take_news(conn).await? {
        let occasion = match alert.state {
            State::Cleared => Occasion::Cleared,
            _ if is_first => Occasion::Opened,
            _ => Occasion::Worsened,
        };
        tracing::info!(alert = %alert.id, ?occasion, "{}", alert.message);
        let bottles = alerts::bottles(conn, alert.id, Limit::default(), None).await?.items;
        let listed =
            bottles.into_iter().map(|b| Listed { epc: b.epc, wine: b.wine, verdict: b.verdict });
        let notice = Notice {
            r#type: occasion,
            timestamp: Timestamp::now(),
            alert,
            bottles: listed.collect(),
            url: alerter.url.clone(),
        };
        for courier in &alerter.couriers {
            outbox::add(conn, &notice, courier.destination).await?;
        }
    }
    Ok(())
}
