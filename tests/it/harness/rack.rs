//! A simulated rack of bottles with a reader, and a check that none of its samples was lost. The
//! rack warms steadily, so a sample's temperature shows when it was really taken.

use std::ops::Range;

use jiff::Timestamp;
use serde_json::Value;

use super::{Client, Simulation, epc, eventually, seconds};

/// The `sample_interval`, in seconds.
pub const WINDOW: i64 = 4;
const BOTTLES: Range<u32> = 1..3;

pub struct Rack {
    pub url: String,
    epoch: i64,
    _simulation: Simulation,
}

impl Rack {
    /// `kind` is the kind of reader to simulate, as a scenario file names it.
    pub async fn start(kind: &str) -> Self {
        let epoch = now();
        let scenario = format!(
            "readers = [{{ name = 'rack', kind = '{kind}', antennas = ['cellar'] }}]
             bottles = [{{ count = {}, chip = 'em4325', zone = 'cellar', epc = '{}' }}]
             zones.cellar = {{ celsius = -30, episodes = [{{ celsius = 60, at = '0s', ramp = '359s' }}] }}",
            BOTTLES.len(),
            epc(BOTTLES.start)
        );
        let start = Timestamp::from_second(epoch).unwrap().to_string();
        let mut simulation = Simulation::start(&scenario, &["--epoch", &start]);
        Self { url: simulation.url("rack").await, epoch, _simulation: simulation }
    }

    /// The lines of configuration that make a service poll it.
    pub fn settings(&self) -> String {
        format!(
            "sample_interval = '{WINDOW}s'
             readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '200ms' }}]",
            self.url
        )
    }

    /// Waits until every bottle has a sample from a window that has not yet begun.
    pub async fn wait_for_new_samples(&self, service: &Client) {
        let asked = now();
        for serial in BOTTLES {
            eventually("a new sample", async || {
                history(service, serial).await.last().filter(|(at, _)| *at > asked).map(drop)
            })
            .await;
        }
    }

    /// Asserts that from its first sample until now, every bottle has one for each window, with
    /// the value emitted then. Only windows that touch one of the `allowed_gaps` spans may have none.
    pub async fn assert_no_sample_lost(&self, service: &Client, allowed_gaps: &[Range<i64>]) {
        self.wait_for_new_samples(service).await;
        let emitted = |at: i64| (-30.0 + (at - self.epoch + 1) as f64 / 4.0).min(60.0);
        for serial in BOTTLES {
            let stored = history(service, serial).await;
            let is_due = |at: &i64| {
                stored.iter().any(|(stored, _)| stored == at)
                    || !allowed_gaps.iter().any(|span| span.start < at + WINDOW && *at <= span.end)
            };
            let windows = (stored[0].0..=stored[stored.len() - 1].0).step_by(WINDOW as usize);
            let times: Vec<_> = stored.iter().map(|(at, _)| *at).collect();
            assert_eq!(times, Vec::from_iter(windows.filter(is_due)), "allowing {allowed_gaps:?}");
            for (at, celsius) in stored {
                let during = emitted(at - 2)..=emitted(at + WINDOW + 2);
                assert!(during.contains(&celsius), "{celsius} at {at} is not in {during:?}");
            }
        }
    }
}

pub fn now() -> i64 {
    Timestamp::now().as_second()
}

/// Waits long enough for `count` whole sample windows to pass.
pub async fn wait_for_windows(count: i64) {
    let end = now() + (count + 1) * WINDOW;
    eventually("time to pass", async || (now() >= end).then_some(())).await;
}

/// Each sample's time and temperature. It is empty while the request fails.
async fn history(service: &Client, serial: u32) -> Vec<(i64, f64)> {
    let answer = service.get(&format!("bottles/{}/history", epc(serial))).await.json();
    let sample = |item: &Value| (seconds(&item["at"]), item["celsius"].as_f64().unwrap());
    answer["items"].as_array().into_iter().flatten().map(sample).collect()
}
