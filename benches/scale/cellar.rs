//! A warehouse with a week of history, which grows from one size to the next.
//!
//! Each hall holds 50,000 bottles and has a thermometer that reads every 15 minutes. The first 100,000
//! bottles have sensor stoppers, read hourly, and the rest are identity-only.

use std::ops::Range;
use std::time::Instant;

use serde_json::json;

use crate::bottle::*;
use crate::report;
use crate::service::Service;

pub const WITH_SENSORS: u32 = 100_000;
pub const BOTTLES_PER_HALL: u32 = 50_000;
const HISTORY: i64 = 7 * DAY;

pub struct Cellar {
    pub service: Service,
    pub cookie: String,
    pub size: u32,
    /// When its history ends, and live samples begin.
    pub epoch: i64,
    /// Each live round's time, and how many bottles it sampled.
    rounds: Vec<(i64, u32)>,
}

pub fn hall(Bottle(number): Bottle) -> String {
    format!("hall-{}", number / BOTTLES_PER_HALL)
}

impl Cellar {
    pub async fn open(keep: bool) -> Self {
        let service = Service::start("", keep).await;
        let cookie = service.sign_in().await;
        Self { service, cookie, size: 0, epoch: now(), rounds: Vec::new() }
    }

    pub fn with_sensors(&self) -> u32 {
        self.size.min(WITH_SENSORS)
    }

    pub async fn grow_to(&mut self, size: u32) {
        let new = self.size..size;
        self.add_wines_and_halls(new.clone()).await;
        let started = Instant::now();
        let arrived = rfc3339(self.epoch - HISTORY);
        let sightings = runs(new.clone(), 5_000).map(|run| {
            let mut readings = Readings::default();
            run.map(Bottle).for_each(|bottle| readings.sighting(bottle, &hall(bottle), &arrived));
            readings
        });
        Readings::post_all(sightings, &self.service).await;
        self.service.wait_for_verdicts().await;
        let rate = new.len() as f64 / started.elapsed().as_secs_f64();
        report::figure("New bottles, stored and judged", &format!("{}/s", report::count(rate)));

        self.size = size;
        self.add_stoppers_samples(new.start..self.with_sensors()).await;
        self.service.wait_for_verdicts().await;
        self.service.vacuum().await;
        let megabytes = self.service.bytes_on_disk("").await / 1e6;
        report::figure("Database", &format!("{} MB", report::count(megabytes)));
    }

    async fn add_wines_and_halls(&self, new: Range<u32>) {
        for bottle in new.clone().filter(|number| number % BOTTLES_PER_WINE == 0).map(Bottle) {
            let name = format!("Cuvée {}", bottle.wine());
            let vintage = 1990 + bottle.wine() % 30;
            let producer = ["Clos Aubin", "Monte Brisa", "Casa Corvo"][bottle.wine() as usize % 3];
            let wine = json!({"producer": producer, "name": name, "vintage": vintage, "gtin": bottle.gtin()});
            self.service.post("wines", wine.to_string()).await;
        }
        let times = Readings::format_times(&self.history(QUARTER_HOUR));
        for first in new.filter(|number| number % BOTTLES_PER_HALL == 0).map(Bottle) {
            let mut readings = Readings::default();
            readings.samples(&format!(r#""zone":"{}""#, hall(first)), first, &times);
            readings.post(&self.service).await;
        }
    }

    /// In two parts, cut at a different hour for each run of bottles. Their tails then fill at
    /// different times, as after long use, so that every live round has its share of packing.
    async fn add_stoppers_samples(&self, new: Range<u32>) {
        let times = self.history(HOUR as usize);
        let cut =
            |run: &Range<u32>| times.split_at(times.len() - run.start as usize / 100 * 37 % 48);
        for run in runs(new, 2_000) {
            let older = runs(run.clone(), 100).map(|run| Readings::of(run.clone(), cut(&run).0));
            Readings::post_all(older, &self.service).await;
            let newer = runs(run, 100).map(|run| Readings::of(run.clone(), cut(&run).1));
            Readings::post_all(newer, &self.service).await;
        }
    }

    fn history(&self, step: usize) -> Vec<i64> {
        (self.epoch - HISTORY..self.epoch).step_by(step).collect()
    }

    /// The time for another sample of every sensor stopper: now, unless that second is taken.
    pub fn next_round(&mut self) -> i64 {
        let at = self.rounds.last().map_or(self.epoch, |(last, _)| last + 1).max(now());
        self.rounds.push((at, self.with_sensors()));
        at
    }

    /// Panics unless every bottle is listed as `ok`, and 200 of them hold just what was sent.
    pub async fn verify(&self) {
        self.service.wait_for_verdicts().await;
        for verdict in ["unknown", "watch", "exposed"] {
            assert_eq!(self.listed("", verdict).await, 0, "{verdict}");
        }
        assert_eq!(
            self.listed(&hall(Bottle(self.size - 1)), "ok").await,
            (self.size - 1) % BOTTLES_PER_HALL + 1
        );
        for number in (0..self.with_sensors()).step_by(self.with_sensors() as usize / 200 + 1) {
            let live = self.rounds.iter().filter(|(_, bottles)| number < *bottles);
            let times = self.history(HOUR as usize).into_iter().chain(live.map(|(at, _)| *at));
            Bottle(number).verify(&self.service, times).await;
        }
    }

    /// How many bottles the API lists with a verdict, in one zone or in all.
    pub async fn listed(&self, zone: &str, verdict: &str) -> u32 {
        let mut count = 0;
        let mut cursor = Some(String::new());
        while let Some(from) = cursor {
            let path = format!("bottles?zone={zone}&verdict={verdict}&limit=10000&cursor={from}");
            let page = self.service.get(&path).await;
            count += page["items"].as_array().unwrap().len() as u32;
            cursor = page["next"].as_str().map(str::to_owned);
        }
        count
    }
}
