//! How soon the old cellar's lists are right after a change that reaches through all its history.

use std::cell::Cell;
use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::Cellar;
use super::history::{LOFT, SHOP};
use crate::bottle::{Bottle, DAY};
use crate::live::{TILL_LIMIT, check_baskets_of};
use crate::report;

/// Its limits are not the default's, so no day with a warm sample or a gap can be reused.
const POLICY: &str = "[policies.default]
    max_interval = '6h'
    min_coverage = 0.5
    rules = [
        { above = 21, for = '5d', verdict = 'exposed' },
        { above = 20, for = '90d', verdict = 'watch' },
    ]";
/// A bottle that is this near a rule's allowance may be on either side of it: the model knows its
/// stays, but not its samples.
const TOLERANCE: i64 = DAY;

/// Gives the service's peak memory, in megabytes, since it first started.
pub async fn run(cellar: &mut Cellar) -> f64 {
    let earlier_peak = cellar.service.peak_megabytes();
    cellar.service.restart(POLICY).await;
    measure(cellar, "a change of policy", false, async {}).await;
    measure(cellar, "a calibration of ten years", true, cellar.calibrate(LOFT, 0.8)).await;
    earlier_peak.max(cellar.service.peak_megabytes())
}

async fn measure(
    cellar: &Cellar,
    what: &str,
    is_loft_warm: bool,
    change: impl Future<Output = ()>,
) {
    let service = &cellar.service;
    let is_done = Cell::new(false);
    let started = Instant::now();
    let relist = async {
        change.await;
        // The updater must have had time to find that the policy has changed.
        tokio::time::sleep(Duration::from_secs(1)).await;
        service.wait_for_verdicts().await;
        is_done.set(true);
        started.elapsed()
    };
    let pick = || cellar.pick(|bottle| cellar.expected(bottle, is_loft_warm) == Some("ok"));
    let (taken, times) = tokio::join!(relist, check_baskets_of(service, pick, &is_done));
    cellar.verify_lists(is_loft_warm).await;
    report::within(&format!("Lists right after {what}"), taken, Duration::from_secs(30));
    report::within("Till check of 12, p99, meanwhile", report::percentile(times, 0.99), TILL_LIMIT);
}

impl Cellar {
    /// The verdict under [`POLICY`]. `None` if the model cannot tell.
    fn expected(&self, bottle: Bottle, is_loft_warm: bool) -> Option<&'static str> {
        let history = self.history;
        let above_21 = history.time_in(bottle, SHOP, &history.warm_fortnights());
        let in_loft = history.time_in(bottle, LOFT, std::slice::from_ref(&(0..history.end)));
        let above_20 = above_21 + if is_loft_warm { in_loft } else { 0 };
        let reaches = |time: i64, allowance: i64| {
            ((time - allowance).abs() > TOLERANCE).then_some(time > allowance)
        };
        Some(match (reaches(above_21, 5 * DAY)?, reaches(above_20, 90 * DAY)?) {
            (true, _) => "exposed",
            (_, true) => "watch",
            _ => "ok",
        })
    }

    /// Panics unless every unsold bottle is listed with the verdict that the model gives it.
    async fn verify_lists(&self, is_loft_warm: bool) {
        let mut listed = HashMap::new();
        let mut cursor = Some(String::new());
        while let Some(from) = cursor {
            let page = self.service.get(&format!("bottles?limit=1000&cursor={from}")).await;
            let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
            let items = page["items"].as_array().unwrap().iter();
            listed.extend(items.map(|item| (text(&item["epc"]), text(&item["verdict"]))));
            cursor = page["next"].as_str().map(str::to_owned);
        }
        let mut harmed = 0;
        for bottle in (0..self.unsold.get()).map(Bottle) {
            let Some(expected) = self.expected(bottle, is_loft_warm) else { continue };
            assert_eq!(listed[&bottle.epc()], expected, "{bottle:?}");
            harmed += u32::from(expected != "ok");
        }
        report::figure("Bottles rightly listed as harmed", &report::count(harmed));
    }
}
