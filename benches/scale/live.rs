//! The cellar while samples arrive: their rate, the till, memory, and a late file.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{MissedTickBehavior, interval};

use crate::bottle::*;
use crate::cellar::{BOTTLES_PER_HALL, Cellar, WITH_SENSORS, hall};
use crate::service::Service;
use crate::{baseline, report};

/// Enough for every tail to be packed. Rounds are a second apart, and so run ahead of the clock.
const ROUNDS: u32 = 64;
/// A prime, so that its multiples visit every bottle once.
const STRIDE: u64 = 7_919;
/// 20,000 samples a second.
const STEADY_BATCH_AND_PAUSE: (u32, Duration) = (1_000, Duration::from_millis(50));
pub const TILL_LIMIT: Duration = Duration::from_millis(20);
const HOT_TABLES: &str = "^(series|changes|verdicts|checkpoints)$";

pub async fn max_sample_rate(cellar: &mut Cellar) {
    let bottles = cellar.with_sensors();
    let theirs = baseline::upserts(&cellar.service, bottles).await.rate;
    let ours = post_rounds(cellar, ROUNDS, |number| number).await;
    report::against("Live samples", ours, ("ts_kv", theirs), 1.5);
    let scatter = |number| (u64::from(number) * STRIDE % u64::from(bottles)) as u32;
    let ours = post_rounds(cellar, ROUNDS / 2, scatter).await;
    report::against(
        "The same, each request from all over the cellar",
        ours,
        ("ts_kv", theirs),
        1.5,
    );
}

/// Samples every stopper in the given `order`, round after round. Gives the rate, with the time to
/// judge them counted.
async fn post_rounds(cellar: &mut Cellar, rounds: u32, order: impl Fn(u32) -> u32) -> f64 {
    let times: Vec<_> = (0..rounds).map(|_| cellar.next_round()).collect();
    let bottles = cellar.with_sensors();
    let started = Instant::now();
    join_all((0..WRITERS).map(async |writer| {
        for at in &times {
            for run in baseline::batches_of_writer(bottles, writer) {
                Readings::of(run.map(&order), &[*at]).post(&cellar.service).await;
            }
        }
    }))
    .await;
    cellar.service.wait_for_verdicts().await;
    f64::from(rounds * bottles) / started.elapsed().as_secs_f64()
}

pub async fn till(cellar: &mut Cellar) {
    let (times, rate) =
        post_while_checking_baskets(cellar, Duration::from_secs(30), async |_| {}).await;
    let work = format!("Till check of 12, p99, at {} samples/s", report::count(rate));
    report::within(&work, report::percentile(times, 0.99), TILL_LIMIT);
}

pub async fn soak(cellar: &mut Cellar, length: Duration) {
    let mut memory = Vec::new();
    let mut disk = Vec::new();
    let (times, rate) = post_while_checking_baskets(cellar, length, async |service| {
        memory.push(service.resident_megabytes());
        disk.push(service.bytes_on_disk(HOT_TABLES).await / 1e6);
    })
    .await;
    let peaks = |values: &[f64]| -> Vec<f64> {
        let quarters = values.chunks(values.len().div_ceil(4));
        quarters.map(|quarter| quarter.iter().copied().fold(0.0, f64::max)).collect()
    };
    let memory = peaks(&memory);
    let disk = peaks(&disk);
    report::figure("Soak", &format!("{length:?} at {} samples/s", report::count(rate)));
    report::goal(
        "Resident memory, peak of each quarter",
        &format!("{memory:.0?} MB"),
        "under 150 MB, and the last within 10% of the first",
        memory.iter().all(|peak| *peak < 150.0) && memory[memory.len() - 1] <= memory[0] * 1.1,
    );
    report::figure("Hot tables, peak of each quarter", &format!("{disk:.0?} MB"));
    report::within(
        "Till check of 12, p99, in the soak",
        report::percentile(times, 0.99),
        TILL_LIMIT,
    );
}

/// A hall's logger says, five days late, that it was 32 °C there for a day.
pub async fn late_file(cellar: &mut Cellar) {
    let Some(first) = (cellar.size / BOTTLES_PER_HALL * BOTTLES_PER_HALL)
        .checked_sub(BOTTLES_PER_HALL)
        .filter(|first| *first >= WITH_SENSORS)
    else {
        return report::figure("Late file", "not run: it needs a hall of identity-only bottles");
    };
    let zone = hall(Bottle(first));
    let from = cellar.epoch - 5 * DAY;
    let rows = (from..=from + DAY).step_by(QUARTER_HOUR).map(|at| format!("{},32\n", rfc3339(at)));
    let file = format!("Time,Temperature (°C)\n{}", rows.collect::<String>());
    let service = &cellar.service;
    let is_done = Cell::new(false);
    let started = Instant::now();
    let import = async {
        service.post(&format!("imports/temperatures?zone={zone}"), file).await;
        service.wait_for_verdicts().await;
        is_done.set(true);
        started.elapsed()
    };
    let (taken, times) = tokio::join!(import, check_baskets(service, first, &is_done));
    assert_eq!(
        [cellar.listed(&zone, "exposed").await, cellar.listed("", "exposed").await],
        [BOTTLES_PER_HALL; 2]
    );
    report::within("Lists correct after a late file for 50,000", taken, Duration::from_mins(1));
    report::within("Till check of 12, p99, meanwhile", report::percentile(times, 0.99), TILL_LIMIT);
}

/// Samples at a steady rate while a till checks baskets, and calls `after_round` after each round. Gives
/// the till's times, and the rate that was reached.
async fn post_while_checking_baskets(
    cellar: &mut Cellar,
    length: Duration,
    mut after_round: impl AsyncFnMut(&Service),
) -> (Vec<Duration>, f64) {
    let bottles = cellar.with_sensors();
    let (batch, pause) = STEADY_BATCH_AND_PAUSE;
    let mut ticks = interval(pause);
    let started = Instant::now();
    let mut times = Vec::new();
    let mut sent = 0;
    while started.elapsed() < length {
        let at = [cellar.next_round()];
        let is_done = Cell::new(false);
        let round = async {
            for run in runs(0..bottles, batch) {
                ticks.tick().await;
                Readings::of(run, &at).post(&cellar.service).await;
            }
            is_done.set(true);
        };
        times.extend(tokio::join!(round, check_baskets(&cellar.service, cellar.size, &is_done)).1);
        sent += bottles;
        after_round(&cellar.service).await;
    }
    (times, f64::from(sent) / started.elapsed().as_secs_f64())
}

/// Checks 20 baskets a second from among the first `bottles`, all of which must be fit to sell.
async fn check_baskets(service: &Service, bottles: u32, is_done: &Cell<bool>) -> Vec<Duration> {
    check_baskets_of(service, || Bottle(fastrand::u32(..bottles)), is_done).await
}

/// The same for the bottles that `pick` gives.
pub async fn check_baskets_of(
    service: &Service,
    pick: impl Fn() -> Bottle,
    is_done: &Cell<bool>,
) -> Vec<Duration> {
    // Out of step with the samples, so that it meets every phase of their writing.
    let mut ticks = interval(Duration::from_millis(47));
    let mut times = Vec::new();
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while !is_done.get() {
        let basket: Vec<_> = (0..12).map(|_| pick().epc()).collect();
        let started = Instant::now();
        let checks = service.post("checkout/verify", json!({"bottles": basket}).to_string()).await;
        times.push(started.elapsed());
        assert!((0..12).all(|index| checks["items"][index]["decision"] == "sell"), "{checks}");
        ticks.tick().await;
    }
    times
}
