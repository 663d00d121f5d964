//! One pass of the alerter, called a sweep: it opens, updates and clears alerts to match what is
//! stored, in one transaction.

use super::faults::{self, FaultFinding, SweepCaches};
use super::{Alerter, messages};
use crate::domain::alerts::lifecycle::Description;
use crate::domain::alerts::{AlertKind, AlertState};
use crate::domain::exposure::Forecast;
use crate::domain::units::{AlertId, Sample, Seconds, Timestamp, ZoneId};
use crate::postgres::Lock;
use crate::store::alerts::lifecycle::{self, DueMessage, Fault};
use crate::store::alerts::outbox::{self, Notice, NoticeBottle, Occasion};
use crate::store::alerts::{self, troubles, usage};
use crate::store::{Connection, Db, Limit, Result, Transaction};

/// A message that could not be sent in this time is given up. It is then shown for as long again.
const MAX_UNSENT_AGE: Seconds = Seconds::days(3);

/// Makes one sweep, unless another instance is making one.
pub async fn run(db: &Db, alerter: &Alerter, caches: &mut SweepCaches) -> Result<()> {
    let mut tx = db.begin().await?;
    if !Lock::Alerts.try_hold(&mut tx).await? {
        return Ok(());
    }
    let clear_after = alerter.settings.clear_after.seconds();
    let faults = raise_for_faults(&mut tx, alerter, caches).await?;
    raise_for_bottles(&mut tx, &faults, clear_after).await?;
    for (id, finding) in &faults {
        describe_fault(&mut tx, alerter, *id, finding).await?;
    }
    let with_faults: Vec<_> = faults.iter().map(|(id, _)| *id).collect();
    clear_finished(&mut tx, &with_faults, clear_after).await?;
    queue_messages(&mut tx, alerter).await?;
    let dropped = outbox::give_up_older_than(&mut tx, MAX_UNSENT_AGE).await?;
    tx.commit().await?;
    if dropped > 0 {
        tracing::error!(
            messages = dropped,
            "gave up on alerts still unsent after {MAX_UNSENT_AGE}"
        );
    }
    Ok(())
}

/// Opens an alert for each fault that has lasted long enough, and returns every fault that has an
/// alert.
async fn raise_for_faults(
    tx: &mut Transaction<'_>,
    alerter: &Alerter,
    caches: &mut SweepCaches,
) -> Result<Vec<(AlertId, FaultFinding)>> {
    let alerts = lifecycle::fault_alerts(tx).await?;
    let findings = faults::find(tx, alerter, &alerts, caches).await?;
    let faults: Vec<_> = findings.iter().map(|finding| &finding.fault).collect();
    let ages = lifecycle::save_faults(tx, &faults).await?;
    let mut raised = Vec::new();
    for finding in findings {
        let id = match alerts.get(&finding.fault) {
            Some(alert) => alert.id,
            None if ages.get(&finding.fault) < Some(&finding.delay) => continue,
            None => lifecycle::open(tx, &finding.fault).await?,
        };
        raised.push((id, finding));
    }
    Ok(raised)
}

/// Bottles that are harmed in a zone which is out of its range go under that zone's alert. Others
/// share one alert for each zone and kind of trouble.
async fn raise_for_bottles(
    tx: &mut Transaction<'_>,
    faults: &[(AlertId, FaultFinding)],
    clear_after: Seconds,
) -> Result<()> {
    for group in troubles::find_unreported(tx, clear_after).await? {
        let is_harm = matches!(group.kind, AlertKind::Watch | AlertKind::Exposed);
        let harmed_in = group.zone.as_deref().filter(|_| is_harm);
        let cause = harmed_in.map(|zone| Fault::new(AlertKind::Temperature, zone));
        if let Some((id, _)) = faults.iter().find(|(_, it)| Some(&it.fault) == cause.as_ref()) {
            troubles::report(tx, &group, *id).await?;
            continue;
        }
        let id = troubles::alert_for(tx, &group).await?;
        troubles::report(tx, &group, id).await?;
        let alert = alerts::get(tx, id).await?;
        let message = messages::bottle_trouble(&alert, &troubles::count(tx, id).await?);
        let description = Description { message, severity: alert.bottles, peak: None };
        revise(tx, id, group.kind, description).await?;
    }
    Ok(())
}

async fn describe_fault(
    tx: &mut Transaction<'_>,
    alerter: &Alerter,
    id: AlertId,
    FaultFinding { fault, message, severity, excursion, .. }: &FaultFinding,
) -> Result<()> {
    let Some((zone, excursion)) = excursion else {
        let description = Description { message: message.clone(), severity: *severity, peak: None };
        return revise(tx, id, fault.kind, description).await;
    };
    lifecycle::add_bottles_in_zone(tx, id, *zone).await?;
    let harm = troubles::count(tx, id).await?;
    let final_message = format!("{message}{}", messages::harm(&harm));
    lifecycle::save_excursion(tx, id, &final_message, excursion.raised_by).await?;
    // People are told when the first bottle turns `watch`, and when the first turns `exposed`. The
    // forecast has no part in the severity, so a change in it sends no message.
    let severities = harm.iter().map(|count| if count.kind == AlertKind::Exposed { 2 } else { 1 });
    let description = Description {
        severity: severities.max().unwrap_or(0),
        message: final_message + &forecast(tx, alerter, *zone, &excursion.forecast_samples).await?,
        peak: Some(excursion.peak),
    };
    revise(tx, id, fault.kind, description).await
}

async fn revise(
    tx: &mut Transaction<'_>,
    id: AlertId,
    kind: AlertKind,
    new: Description,
) -> Result<()> {
    let revision = lifecycle::description(tx, id).await?.revision_to(&new, kind);
    lifecycle::revise(tx, id, &new, revision).await
}

/// A sentence on how long the zone's bottles have left at the temperature of the last of `samples`.
/// Empty if that temperature does no harm.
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
    Ok(messages::forecast(temperature, forecast, &alerter.wording))
}

/// Clears the alerts that are over. `with_faults` are the alerts whose faults still exist.
async fn clear_finished(
    tx: &mut Transaction<'_>,
    with_faults: &[AlertId],
    clear_after: Seconds,
) -> Result<()> {
    let mut without_cause = Vec::new();
    let mut finished = Vec::new();
    for (id, alert) in lifecycle::active(tx, with_faults).await? {
        without_cause.extend((!alert.has_cause).then_some(id));
        finished.extend(alert.clears(clear_after).then_some(id));
    }
    lifecycle::save_without_cause(tx, &without_cause).await?;
    lifecycle::clear(tx, &finished).await
}

/// Puts each message that is due into the outbox, once for each destination.
async fn queue_messages(tx: &mut Transaction<'_>, alerter: &Alerter) -> Result<()> {
    for DueMessage { alert, is_first } in lifecycle::take_due_messages(tx).await? {
        let alert = alerts::get(tx, alert).await?;
        let occasion = match alert.state {
            AlertState::Cleared => Occasion::Cleared,
            _ if is_first => Occasion::Opened,
            _ => Occasion::Worsened,
        };
        tracing::info!(alert = %alert.id, ?occasion, "{}", alert.message);
        let bottles = alerts::bottles(tx, alert.id, Limit::default(), None).await?.items;
        let listed = bottles.into_iter().map(|b| NoticeBottle {
            epc: b.epc,
            wine: b.wine,
            verdict: b.verdict,
        });
        let notice = Notice {
            r#type: occasion,
            timestamp: Timestamp::now(),
            alert,
            bottles: listed.collect(),
            url: alerter.url.clone(),
        };
        for sender in &alerter.senders {
            outbox::add(tx, &notice, sender.destination).await?;
        }
    }
    Ok(())
}
