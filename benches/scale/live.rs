//! The cellar while samples pour in: their rate, the till, memory, and a late file.

use std::cell::Cell;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::time::{MissedTickBehavior, interval};

use crate::bottle::*;
use crate::cellar::{Cellar, HALL, WITH_SENSORS, hall};
use crate::service::Service;
use crate::{baseline, report};

const FLAT_OUT: Duration = Duration::from_secs(30);
/// Rounds faster than one a second run ahead of the clock, which is allowed for five minutes.
const MOST_ROUNDS: u32 = 100;
/// 20,000 samples a second.
const STEADY: (u32, Duration) = (1_000, Duration::from_millis(50));
const TILL_LIMIT: Duration = Duration::from_millis(20);
const HOT_TABLES: &str = "^(series|changes|verdicts|checkpoints)$";

pub async fn flat_out(cellar: &mut Cellar) {
    let bottles = cellar.with_sensors();
    let theirs = baseline::upserts(&cellar.service, bottles).await.rate;
    let batch = bottles.div_ceil(WRITERS as u32).min(baseline::BATCH);
    let (started, mut rounds) = (Instant::now(), 0);
    while started.elapsed() < FLAT_OUT && rounds < MOST_ROUNDS {
        let at = [cellar.next_round()];
        let bodies = runs(0..bottles, batch).map(|run| Readings::of(run, &at));
        Readings::post_all(bodies, &cellar.service).await;
        rounds += 1;
    }
    cellar.service.settle().await;
    let ours = f64::from(rounds * bottles) / started.elapsed().as_secs_f64();
    report::against("Live samples", ours, ("ts_kv", theirs), 1.5);
}

pub async fn till(cellar: &mut Cellar) {
    let (times, rate) = trade(cellar, Duration::from_secs(30), async |_| {}).await;
    let work = format!("Till check of 12, p99, at {} samples/s", report::count(rate));
    report::within(&work, report::percentile(times, 0.99), TILL_LIMIT);
}

pub async fn soak(cellar: &mut Cellar, length: Duration) {
    let (mut memory, mut disk) = (Vec::new(), Vec::new());
    let (times, rate) = trade(cellar, length, async |service| {
        memory.push(service.resident_megabytes());
        disk.push(service.bytes_on_disk(HOT_TABLES).await / 1e6);
    })
    .await;
    let peaks = |values: &[f64]| -> Vec<f64> {
        let quarters = values.chunks(values.len().div_ceil(4));
        quarters.map(|quarter| quarter.iter().copied().fold(0.0, f64::max)).collect()
    };
    let (memory, disk) = (peaks(&memory), peaks(&disk));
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
    let Some(first) =
        (cellar.size / HALL * HALL).checked_sub(HALL).filter(|first| *first >= WITH_SENSORS)
    else {
        return report::figure("Late file", "not run: it needs a hall of identity-only bottles");
    };
    let (zone, from) = (hall(Bottle(first)), cellar.epoch - 5 * DAY);
    let rows = (from..=from + DAY).step_by(QUARTER_HOUR).map(|at| format!("{},32\n", rfc3339(at)));
    let file = format!("Time,Temperature (°C)\n{}", rows.collect::<String>());
    let (service, is_done, started) = (&cellar.service, Cell::new(false), Instant::now());
    let import = async {
        service.post(&format!("imports/temperatures?zone={zone}"), file).await;
        service.settle().await;
        is_done.set(true);
        started.elapsed()
    };
    let (taken, times) = tokio::join!(import, check_baskets(service, first, &is_done));
    assert_eq!(
        [cellar.listed(&zone, "exposed").await, cellar.listed("", "exposed").await],
        [HALL; 2]
    );
    report::within("Lists correct after a late file for 50,000", taken, Duration::from_mins(1));
    report::within("Till check of 12, p99, meanwhile", report::percentile(times, 0.99), TILL_LIMIT);
}

/// Samples at a steady rate while a till checks baskets, and calls `look` after each round. Gives
/// the till's times, and the rate that was reached.
async fn trade(
    cellar: &mut Cellar,
    length: Duration,
    mut look: impl AsyncFnMut(&Service),
) -> (Vec<Duration>, f64) {
    let (bottles, (batch, pause)) = (cellar.with_sensors(), STEADY);
    let (mut ticks, started, mut times, mut sent) =
        (interval(pause), Instant::now(), Vec::new(), 0);
    while started.elapsed() < length {
        let (at, is_done) = ([cellar.next_round()], Cell::new(false));
        let round = async {
            for run in runs(0..bottles, batch) {
                ticks.tick().await;
                Readings::of(run, &at).post(&cellar.service).await;
            }
            is_done.set(true);
        };
        times.extend(tokio::join!(round, check_baskets(&cellar.service, cellar.size, &is_done)).1);
        sent += bottles;
        look(&cellar.service).await;
    }
    (times, f64::from(sent) / started.elapsed().as_secs_f64())
}

/// Checks 20 baskets a second from among the first `bottles`, all of which must be fit to sell.
async fn check_baskets(service: &Service, bottles: u32, is_done: &Cell<bool>) -> Vec<Duration> {
    // Out of step with the samples, so that it meets every phase of their writing.
    let (mut ticks, mut times) = (interval(Duration::from_millis(47)), Vec::new());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while !is_done.get() {
        let basket: Vec<_> = (0..12).map(|_| Bottle(fastrand::u32(..bottles)).epc()).collect();
        let started = Instant::now();
        let checks = service.post("checkout/verify", json!({"bottles": basket}).to_string()).await;
        times.push(started.elapsed());
        assert!((0..12).all(|index| checks["items"][index]["decision"] == "sell"), "{checks}");
        ticks.tick().await;
    }
    times
}
