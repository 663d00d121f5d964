//! Fills a running service with the simulated cellar's history, through its HTTP API.
//!
//! We keep no state of our own. One bottle, the *marker*, tells how far an earlier fill got: its
//! first sample gives the epoch, and its last sighting is where to resume. A live read would move
//! that sighting, so the readers must stay silent until a fill is done.

use std::fmt::Write;

use anyhow::{Context, ensure};
use reqwest::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::client::{ApiClient, check_status, submit};
use super::history::Reading;
use super::scenario::{ChipModel, Fault, Lot};
use super::schedule::ScenarioTime;
use super::{Cellar, SimulatedBottle};
use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Timestamp};

/// How much of the history is generated at once.
const FILL_WINDOW: Seconds = Seconds::days(30);
/// The most readings that `POST /readings` accepts.
const MAX_READINGS_PER_REQUEST: usize = 50_000;

#[derive(Deserialize)]
struct List<T> {
    items: Vec<T>,
}

impl Cellar {
    /// Posts whatever the service lacks up to now, and returns the epoch: the given one, or else
    /// that of the earlier fill, or else now.
    pub async fn fill(
        &self,
        service: &ApiClient,
        epoch: Option<Timestamp>,
    ) -> anyhow::Result<Timestamp> {
        service.wait_until_ready().await?;
        let now = Timestamp::now();
        let earlier = self.earlier_fill(service).await?;
        let epoch = epoch.or(earlier.map(|(epoch, _)| epoch)).unwrap_or(now);
        let resumed = earlier.filter(|(its, _)| *its == epoch).map(|(_, reached)| reached);
        let now = ScenarioTime(now - epoch);
        if resumed.is_none() {
            self.post_wines(service).await?;
        }
        let is_due = |from, to| from < now && resumed.is_none_or(|reached| reached < to);
        for (name, lot) in self.scenario.lots.iter().filter(|(_, lot)| is_due(lot.from, lot.to)) {
            self.post_lot(service, name, lot, epoch, now).await?;
        }
        for logger in self.scenario.loggers.iter().filter(|it| is_due(it.from, it.to)) {
            import(service, ("zone", &logger.zone), self.zone_log(logger, epoch, now)).await?;
        }
        for sensor in &self.scenario.sensors {
            // Staff void a fault once it is over.
            for fault in sensor.faults.iter().filter(|fault| is_due(fault.to, fault.to)) {
                post_void(service, &sensor.epc, fault, epoch).await?;
            }
        }
        let arrivals = self.bottles.iter().map(|bottle| bottle.arrived);
        let mut from = resumed.unwrap_or(arrivals.fold(self.opened_at(), ScenarioTime::min));
        tracing::info!(since = %(epoch + from.0), "filling in the simulated past");
        while from < now {
            let to = now.min(ScenarioTime(from.0 + FILL_WINDOW));
            for readings in self.readings(epoch, from..to).chunks(MAX_READINGS_PER_REQUEST) {
                let body = Readings { readings };
                submit(service.request(Method::POST, &["readings"]).json(&body)).await?;
            }
            from = to;
        }
        Ok(epoch)
    }

    /// The epoch of an earlier fill and the moment that it reached, if there was one.
    async fn earlier_fill(
        &self,
        service: &ApiClient,
    ) -> anyhow::Result<Option<(Timestamp, ScenarioTime)>> {
        #[derive(Deserialize)]
        struct Item {
            last_seen: Option<Timestamp>,
        }
        let marker = self.marker().context(
            "to fill a service, the scenario needs an em4325 or magnus_s3 bottle \
             that is in no lot and arrived before the epoch",
        )?;
        let epc = marker.epc.to_string();
        let Some(item) = service.get::<Item>(&["bottles", &epc], &[]).await? else {
            return self.ensure_no_real_bottles(service).await.map(|()| None);
        };
        let history =
            service.get::<List<Sample>>(&["bottles", &epc, "history"], &[("limit", 1)]).await?;
        let first = history.and_then(|history| history.items.first().copied());
        Ok(first.zip(item.last_seen).map(|(first, last_seen)| {
            let epoch = first.at - marker.arrived.0;
            (epoch, ScenarioTime(last_seen - epoch))
        }))
    }

    /// The marker: a bottle whose first sample is at the very second of its arrival.
    fn marker(&self) -> Option<&SimulatedBottle> {
        self.genuine_bottles().find(|bottle| {
            let batch = self.batch(bottle);
            matches!(batch.chip, ChipModel::Em4325 | ChipModel::MagnusS3)
                && batch.lot.is_none()
                && bottle.arrived < ScenarioTime::default()
        })
    }

    /// Fails if the service has bottles that are not in the scenario. Invented temperatures in a
    /// real zone would make real bottles look watched.
    async fn ensure_no_real_bottles(&self, service: &ApiClient) -> anyhow::Result<()> {
        #[derive(Deserialize)]
        struct Item {
            epc: Epc,
        }
        let stock = service.get::<List<Item>>(&["bottles"], &[("limit", 100)]).await?;
        for Item { epc } in stock.context("there is no Corkwatch at that address")?.items {
            ensure!(
                self.bottles.iter().any(|bottle| bottle.epc == epc),
                "the service has bottles that are not in the scenario, such as {epc}; \
                 fill only an empty one"
            );
        }
        Ok(())
    }

    async fn post_wines(&self, service: &ApiClient) -> anyhow::Result<()> {
        for wine in self.scenario.wines.values() {
            let answer = service.request(Method::POST, &["wines"]).json(wine).send().await?;
            // A fill that was cut short has posted it already.
            if answer.status() != StatusCode::CONFLICT {
                check_status(answer).await?;
            }
        }
        Ok(())
    }

    async fn post_lot(
        &self,
        service: &ApiClient,
        name: &str,
        lot: &Lot,
        epoch: Timestamp,
        now: ScenarioTime,
    ) -> anyhow::Result<()> {
        let bottles: Vec<_> = (self.genuine_bottles())
            .filter(|bottle| self.batch(bottle).lot.as_deref() == Some(name))
            .map(|bottle| &bottle.epc)
            .collect();
        let body = json!({"bottles": bottles, "from": epoch + lot.from.0, "to": epoch + lot.to.0});
        submit(service.request(Method::PUT, &["lots", name]).json(&body)).await?;
        import(service, ("lot", name), self.lot_log(name, lot, epoch, now)).await
    }
}

/// Imports a logger's file for the lot or zone that `target` names.
async fn import(service: &ApiClient, target: (&str, &str), log: Vec<Sample>) -> anyhow::Result<()> {
    let mut file = String::from("Time,Temperature (°C)\n");
    for Sample { at, temperature } in log {
        writeln!(file, "{at},{:.2}", temperature.celsius())?;
    }
    let import = service.request(Method::POST, &["imports", "temperatures"]);
    submit(import.query(&[target]).body(file)).await
}

async fn post_void(
    service: &ApiClient,
    sensor: &Epc,
    fault: &Fault,
    epoch: Timestamp,
) -> anyhow::Result<()> {
    let Some(reason) = &fault.void_reason else { return Ok(()) };
    let void = json!({
        "kind": "void", "sensor": sensor, "reason": reason,
        "from": epoch + fault.from.0, "to": epoch + fault.to.0,
    });
    submit(service.request(Method::POST, &["corrections"]).json(&void)).await
}

#[derive(Serialize)]
struct Readings<'a> {
    readings: &'a [Reading<'a>],
}
