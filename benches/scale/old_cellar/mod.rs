//! A cellar that is ten years old, beside the same cellar with a month of history.

mod history;
mod relisting;
mod requests;

use std::cell::Cell;
use std::time::Instant;

use serde_json::json;

use self::history::{BOTTLES, History, YEAR, has_sensor, zone_name};
use crate::bottle::{Bottle, DAY, now};
use crate::report;
use crate::service::Service;

struct Cellar {
    service: Service,
    cookie: String,
    history: History,
    /// The bottles from this number on may have been sold.
    unsold: Cell<u32>,
}

pub async fn run(keep: bool) {
    report::heading("A cellar of ten years, and one of a month");
    let young = Cellar::open(30 * DAY, keep).await;
    let mut old = Cellar::open(10 * YEAR, keep).await;
    old.measure_disk().await;
    requests::compare(&young, &old).await;
    drop(young);
    let peak = relisting::run(&mut old).await;
    report::goal("Peak memory", &format!("{peak:.0} MB"), "150 MB", peak <= 150.0);
}

impl Cellar {
    async fn open(length: i64, keep: bool) -> Self {
        let service = Service::start("", keep).await;
        let history = History { length, end: now() };
        let started = Instant::now();
        history.post(&service).await;
        let work = format!("{} days posted and judged", length / DAY);
        let megabytes = report::count(service.bytes_on_disk("").await / 1e6);
        report::figure(&work, &format!("{:.0?}, {megabytes} MB", started.elapsed()));
        Self { cookie: service.sign_in().await, service, history, unsold: BOTTLES.into() }
    }

    async fn measure_disk(&self) {
        for table in ["blocks", "checkpoints", "zone_summaries"] {
            let megabytes = self.service.bytes_on_disk(&format!("^{table}$")).await / 1e6;
            report::figure(&format!("Table {table}"), &format!("{megabytes:.0} MB"));
        }
        let bottles = (0..BOTTLES).map(Bottle).filter(|bottle| !has_sensor(*bottle));
        let ages = bottles.map(|bottle| self.history.end - self.history.stays(bottle)[0].1.start);
        let years = ages.sum::<i64>() as f64 / YEAR as f64;
        // Sensor stoppers' checkpoints are charged to the others too.
        let each = self.service.bytes_on_disk("^(checkpoints|zone_summaries)$").await / years;
        let work = "Checkpoints and summaries for an identity-only bottle";
        report::goal(work, &format!("{each:.0} bytes a year"), "under 500", each < 500.0);
    }

    /// An unsold bottle that is `wanted`.
    fn pick(&self, wanted: impl Fn(Bottle) -> bool) -> Bottle {
        let random = || Bottle(fastrand::u32(..self.unsold.get()));
        std::iter::repeat_with(random).find(|bottle| wanted(*bottle)).unwrap()
    }

    /// Adds an offset to all the samples of a zone's first thermometer.
    async fn calibrate(&self, zone: u32, celsius: f64) {
        let sensors = self.service.get("sensors?limit=1000").await;
        let mut all = sensors["items"].as_array().unwrap().iter();
        let sensor =
            &all.find(|it| it["zone"] == zone_name(zone) && it["name"] == "0").unwrap()["id"];
        let offset =
            json!({"kind": "offset", "sensor": sensor, "celsius": celsius, "reason": "checked"});
        self.service.post("corrections", offset.to_string()).await;
    }
}
