//! Long series: how fast they are stored and read, and how much room they take.

use std::time::{Duration, Instant};

use crate::bottle::*;
use crate::queries::{PAGE_LIMIT, median};
use crate::service::Service;
use crate::{baseline, report};

pub async fn run(keep: bool) {
    report::heading("Logs and long histories");
    let service = Service::start("", keep).await;
    let theirs = baseline::upserts(&service, 100_000).await;
    report::against("Bulk samples", store_logs(&service).await, ("ts_kv", theirs.rate), 10.0);
    read_ten_years(&service).await;
    drop(service);
    report::figure("Disk for each sample in ts_kv", &format!("{:.0} bytes", theirs.bytes_each));
    fill_disk(&Service::start("", keep).await).await;
}

/// The times of so many samples, 15 minutes apart and up to now.
fn latest(samples: usize) -> Vec<i64> {
    (now() - (samples * QUARTER_HOUR) as i64..).step_by(QUARTER_HOUR).take(samples).collect()
}

/// Gives the rate in samples a second, with the time to judge them counted.
async fn store_logs(service: &Service) -> f64 {
    const LOGS: u32 = 2_000;
    let times = latest(4096);
    // Written beforehand, since that takes the client as long as storing them takes the service.
    let bodies: Vec<_> = runs(0..LOGS, 4).map(|run| Readings::of(run, &times)).collect();
    let started = Instant::now();
    Readings::post_all(bodies, service).await;
    service.wait_for_verdicts().await;
    let rate = f64::from(LOGS) * times.len() as f64 / started.elapsed().as_secs_f64();
    for number in (0..LOGS).step_by(99) {
        Bottle(number).verify(service, times.iter().copied()).await;
    }
    rate
}

async fn read_ten_years(service: &Service) {
    let old = (Bottle(10_000), 350_400);
    let young = (Bottle(10_001), 192);
    for (bottle, samples) in [old, young] {
        for times in latest(samples).chunks(50_000) {
            Readings::of([bottle.0].into_iter(), times).post(service).await;
        }
    }
    service.wait_for_verdicts().await;
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..500 {
        for ((bottle, samples), times) in [old, young].into_iter().zip(&mut times) {
            let started = Instant::now();
            let verdict = service.get(&format!("bottles/{}/verdict", bottle.epc())).await;
            times.push(started.elapsed());
            assert_eq!(verdict["history"]["samples"], samples);
        }
    }
    let [long, short]: [Duration; 2] = times.map(|times| report::percentile(times, 0.5));
    let ratio = long.div_duration_f64(short);
    let measured = format!("{long:.0?}, {ratio:.2} times that of 2 days");
    report::goal("Verdict of 10 years", &measured, "at most 1.5 times", ratio <= 1.5);

    let path = format!("bottles/{}", old.0.epc());
    let cookie = service.sign_in().await;
    let chart = median(21, async || drop(service.text(&format!("{path}/chart")).await)).await;
    report::within("Chart of 10 years", chart, PAGE_LIMIT);
    let page = median(21, async || drop(service.page(&cookie, &format!("/{path}")).await)).await;
    report::within("Its bottle's page", page, PAGE_LIMIT);
}

/// Three months in six-hour steps, so that tails fill and blocks are rewritten as in real use.
async fn fill_disk(service: &Service) {
    const BOTTLES: u32 = 10_000;
    const SAMPLES_PER_DAY: usize = 96;
    let times = latest(90 * SAMPLES_PER_DAY);
    let mut arrivals = Readings::default();
    (0..BOTTLES).for_each(|number| arrivals.sighting(Bottle(number), "hall", &rfc3339(times[0])));
    arrivals.post(service).await;
    for (days, day) in (1..).zip(times.chunks(SAMPLES_PER_DAY)) {
        for times in day.chunks(SAMPLES_PER_DAY / 4) {
            let bodies = runs(0..BOTTLES, 1_000).map(|run| Readings::of(run, times));
            Readings::post_all(bodies, service).await;
        }
        service.vacuum().await;
        if days % 30 == 0 {
            service.wait_for_verdicts().await;
            let samples = f64::from(BOTTLES * days * SAMPLES_PER_DAY as u32);
            let all = service.bytes_on_disk("").await / samples;
            let blocks = service.bytes_on_disk("^blocks$").await / samples;
            let work = format!("Disk for each sample after {days} days");
            let measured = format!("{all:.2} bytes, {blocks:.2} of them in blocks");
            report::goal(&work, &measured, "2 bytes", all <= 2.0);
        }
    }
    for number in (0..BOTTLES).step_by(499) {
        Bottle(number).verify(service, times.iter().copied()).await;
    }
}
