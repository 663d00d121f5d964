//! Verdicts and pages, in a cellar that is otherwise at rest.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::bottle::Bottle;
use crate::cellar::Cellar;
use crate::{baseline, report};

const TRIAL_DURATION: Duration = Duration::from_secs(10);
pub const PAGE_LIMIT: Duration = Duration::from_millis(100);

pub async fn verdicts(cellar: &Cellar) {
    // More clients would only slow it down.
    let theirs = baseline::selects(&cellar.service, cellar.size, 8).await;
    for clients in [8, 64] {
        let ours = ask_for_verdicts(cellar, clients).await;
        report::against(
            &format!("Verdicts for {clients} clients"),
            ours,
            ("pgbench", theirs),
            0.25,
        );
    }
}

/// Gives the rate.
async fn ask_for_verdicts(cellar: &Cellar, clients: usize) -> f64 {
    let started = Instant::now();
    let counts = join_all((0..clients).map(async |_| {
        let mut count = 0.0;
        while started.elapsed() < TRIAL_DURATION {
            let epc = Bottle(fastrand::u32(..cellar.size)).epc();
            let answer = cellar.service.text(&format!("bottles/{epc}/verdict")).await;
            assert!(answer.starts_with(&format!(r#"{{"epc":"{epc}","verdict":"ok""#)), "{answer}");
            count += 1.0;
        }
        count
    }));
    counts.await.iter().sum::<f64>() / started.elapsed().as_secs_f64()
}

pub async fn pages(cellar: &Cellar) {
    let last = Bottle(cellar.size - 1);
    let pages = cellar.size / 50;
    let middle = format!("/bottles?page={}", pages / 2);
    let end = format!("/bottles?page={pages}");
    let bottle = format!("/bottles/{}", last.epc());
    let by_code = format!("/bottles?q={}", last.epc());
    let by_serial = format!("/bottles?q={}", last.0);
    let till = format!("/till?codes={}", last.epc());
    let plain = "/ /bottles /bottles?verdict=ok /bottles?verdict=unknown /bottles?zone=hall-0 \
        /bottles?q=cuvee /bottles?q=corvo /bottles?q=aubin+1993 /zones /zones/hall-0 /wines /lots /sales /alerts /import /users /audit";
    let paths = plain
        .split(' ')
        .chain([&middle, &end, &by_code, &by_serial, &bottle, &till].map(String::as_str));
    for path in paths {
        let time = median(5, async || drop(cellar.service.page(&cellar.cookie, path).await)).await;
        report::within(&format!("Page {path}"), time, PAGE_LIMIT);
    }
}

pub async fn median(trials: usize, work: impl AsyncFn()) -> Duration {
    let mut times = Vec::new();
    for _ in 0..trials {
        let started = Instant::now();
        work().await;
        times.push(started.elapsed());
    }
    report::percentile(times, 0.5)
}
