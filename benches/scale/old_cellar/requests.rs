//! What a request costs in the old cellar, as a multiple of its cost in the young one.

use std::time::{Duration, Instant};

use serde_json::json;

use super::Cellar;
use super::history::{LOFT, SHOP, ZONES, has_sensor, zone_name};
use crate::bottle::Bottle;
use crate::report;

const BASKET: usize = 12;
const TRIALS: usize = 300;
/// After each of so many corrections, every request is made so many times.
const CORRECTIONS_AND_TRIALS: (u32, usize) = (5, 4);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Request {
    Verdict,
    TillCheck,
    Sale,
    Chart,
    PageOfHistory,
    BottlePage,
    ZonePage,
}

const REQUESTS: [(Request, &str); 7] = [
    (Request::Verdict, "Verdict"),
    (Request::TillCheck, "Till check of 12"),
    (Request::Sale, "Sale of 12"),
    (Request::Chart, "Chart"),
    (Request::PageOfHistory, "A page of history"),
    (Request::BottlePage, "The bottle's page"),
    (Request::ZonePage, "The zone's page"),
];

pub async fn compare(young: &Cellar, old: &Cellar) {
    for (request, name) in REQUESTS {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..TRIALS {
            for (cellar, times) in [young, old].into_iter().zip(&mut times) {
                times.push(cellar.time(request, None).await);
            }
        }
        if request == Request::Sale {
            let p99 = report::percentile(times[1].clone(), 0.99);
            report::within("Sale of 12, p99", p99, Duration::from_millis(50));
        }
        report_ratio(name, times);
    }

    let (corrections, trials) = CORRECTIONS_AND_TRIALS;
    let mut times = REQUESTS.map(|_| [Vec::new(), Vec::new()]);
    let mut corrections_took = Vec::new();
    for zone in (0..ZONES).filter(|zone| ![SHOP, LOFT].contains(zone)).take(corrections as usize) {
        for (index, cellar) in [young, old].into_iter().enumerate() {
            let started = Instant::now();
            cellar.calibrate(zone, 0.2).await;
            corrections_took.extend((index == 1).then(|| started.elapsed()));
            for _ in 0..trials {
                for ((request, _), times) in REQUESTS.into_iter().zip(&mut times) {
                    times[index].push(cellar.time(request, Some(zone)).await);
                }
            }
            cellar.service.wait_for_verdicts().await;
        }
    }
    for ((_, name), times) in REQUESTS.into_iter().zip(times) {
        report_ratio(&format!("{name}, just after a calibration"), times);
    }
    let took = report::percentile(corrections_took, 0.5);
    report::figure("The request that calibrates ten years", &format!("{took:.0?}"));
}

fn report_ratio(work: &str, times: [Vec<Duration>; 2]) {
    let [young, old] = times.map(|times| report::percentile(times, 0.5));
    let ratio = old.div_duration_f64(young);
    let measured = format!("{old:.1?}, {ratio:.2} times a month's {young:.1?}");
    report::goal(work, &measured, "at most 1.5 times", ratio <= 1.5);
}

impl Cellar {
    /// Makes a request about bottles that have been in `zone`, or about any.
    async fn time(&self, request: Request, zone: Option<u32>) -> Duration {
        let was_there = |bottle| {
            zone.is_none_or(|zone| self.history.stays(bottle).iter().any(|stay| stay.0 == zone))
        };
        let mut basket = Vec::from_iter((0..BASKET).map(|_| self.pick(was_there)));
        if request == Request::Sale {
            let last = (0..self.unsold.get()).rev().map(Bottle);
            basket = last.filter(|bottle| was_there(*bottle)).take(BASKET).collect();
            self.unsold.set(basket[BASKET - 1].0);
        }
        let epcs = Vec::from_iter(basket.iter().map(|bottle| bottle.epc()));
        let path = format!("bottles/{}", epcs[0]);
        let zone = zone_name(zone.unwrap_or_else(|| fastrand::u32(..ZONES)));
        let service = &self.service;
        let started = Instant::now();
        let answer = match request {
            Request::Verdict => service.text(&format!("{path}/verdict")).await,
            Request::TillCheck => {
                let basket = json!({"bottles": epcs}).to_string();
                service.post("checkout/verify", basket).await.to_string()
            }
            Request::Sale => service.sell(&epcs[0], &epcs).await.to_string(),
            Request::Chart => service.text(&format!("{path}/chart")).await,
            Request::PageOfHistory => service.text(&format!("{path}/history?limit=1000")).await,
            Request::BottlePage => service.page(&self.cookie, &format!("/{path}")).await,
            Request::ZonePage => service.page(&self.cookie, &format!("/zones/{zone}")).await,
        };
        let taken = started.elapsed();
        if request == Request::Chart && !has_sensor(basket[0]) {
            self.verify_chart(&answer, &path).await;
        }
        taken
    }

    /// Panics unless the chart has as many samples as the verdict, and the same highest one.
    async fn verify_chart(&self, chart: &str, path: &str) {
        let chart: serde_json::Value = serde_json::from_str(chart).unwrap();
        let of_buckets = |field: &'static str| {
            chart["buckets"].as_array().unwrap().iter().map(move |it| it[field].as_f64().unwrap())
        };
        let history = &self.service.get(&format!("{path}/verdict")).await["history"];
        assert_eq!(history["samples"].as_f64(), Some(of_buckets("samples").sum()), "{path}");
        assert_eq!(history["max_celsius"].as_f64(), of_buckets("max").reduce(f64::max), "{path}");
    }
}
