//! Tests which samples count for a bottle, and what the buyer is told. Each principle of
//! `docs/verdict.md` has a file, and this one has the helpers that they share.

mod certificates;
mod disclosures;
mod good_wine;
mod known_harm;
mod stays;
mod unwatched_time;

use std::ops::RangeInclusive;

use serde_json::{Value, json};

use crate::harness::*;

const TEN_DAYS: RangeInclusive<i64> = 0..=240;
const HOUR: i64 = 3600;

/// Ten days of hourly samples from a zone's thermometer. They are 13 °C, except in the range `odd`
/// (in hours ago), where they are `celsius`.
fn room(zone: &str, celsius: f64, odd: RangeInclusive<i64>) -> Vec<Value> {
    samples(
        json!({"zone": zone}),
        TEN_DAYS,
        |hour| if odd.contains(&hour) { celsius } else { 13.0 },
    )
}

fn cool_room(zone: &str) -> Vec<Value> {
    room(zone, 13.0, TEN_DAYS)
}

fn sightings(serial: u32, zone: &str, hours: impl IntoIterator<Item = i64>) -> Vec<Value> {
    hours.into_iter().map(|hour| sighting(&epc(serial), zone, hour)).collect()
}

fn minutes_ago(minutes: i64) -> String {
    let now = seconds(&hours_ago(0).into());
    jiff::Timestamp::from_second(now - minutes * 60).unwrap().to_string()
}

/// Imports a logger's file with a sample for each of `hours`, and returns the report.
async fn import_log(
    service: &Service,
    target: &str,
    hours: RangeInclusive<i64>,
    celsius: impl Fn(i64) -> f64,
) -> Value {
    let row = |hour| format!("{},{:.1}\n", hours_ago(hour), celsius(hour));
    let file = format!("Time,Temperature (°C)\n{}", String::from_iter(hours.rev().map(row)));
    service.upload(&format!("imports/temperatures?{target}"), file).await.ok()
}

async fn state_stay(service: &Service, serial: u32, zone: Option<&str>, from: i64, to: i64) {
    let stay = json!({"zone": zone, "from": hours_ago(from), "to": hours_ago(to), "reason": "from memory"});
    service.post(&format!("bottles/{}/stays", epc(serial)), stay).await.ok();
}

/// Each stay's zone, and how many hours ago it began and ended.
async fn stays(service: &Service, serial: u32) -> Vec<(String, i64, Option<i64>)> {
    let now = seconds(&hours_ago(0).into());
    let hours = |time: &Value| time.is_string().then(|| (now - seconds(time)) / HOUR);
    let outline = |stay: &Value| {
        let zone = stay["zone"].as_str().unwrap().to_owned();
        (zone, hours(&stay["from"]).unwrap(), hours(&stay["to"]))
    };
    service.items(&format!("bottles/{}/stays", epc(serial))).await.iter().map(outline).collect()
}

/// A bottle's verdict. It is judged at one fixed moment, so that two answers can be compared.
#[derive(Debug, PartialEq)]
struct Judged(Value);

async fn judge(service: &Service, serial: u32) -> Judged {
    let path = format!("bottles/{}/verdict?as_of={}", epc(serial), hours_ago(-1));
    Judged(service.get(&path).await.ok())
}

/// Waits until the lists have this verdict for the bottle, and the till agrees with them.
async fn assert_listed(service: &Service, serial: u32, verdict: &str) {
    eventually(&format!("bottle {serial} to be listed as {verdict}"), async || {
        let listed = pluck(&service.items(&format!("bottles?verdict={verdict}")).await, "epc");
        listed.contains(&epc(serial).into()).then_some(())
    })
    .await;
    let check = service.post("checkout/verify", json!({"bottles": [epc(serial)]})).await.ok();
    assert_eq!(check["items"][0]["verdict"], verdict);
}

impl Judged {
    #[track_caller]
    fn is(&self, verdict: &str) -> &Self {
        assert_eq!(self.0["verdict"], verdict, "{:#}", self.0);
        self
    }

    /// Asserts that one of its reasons has these words.
    #[track_caller]
    fn because(&self, words: &str) -> &Self {
        assert!(self.0["reasons"].to_string().contains(words), "no {words:?} in {:#}", self.0);
        self
    }

    /// Asserts that it has one disclosure of this kind with all of these words.
    #[track_caller]
    fn discloses(&self, kind: &str, words: &[&str]) -> &Value {
        let has_words =
            |it: &&Value| words.iter().all(|word| it["message"].as_str().unwrap().contains(word));
        let found = self.disclosures(kind).into_iter().find(has_words);
        found.unwrap_or_else(|| panic!("no {kind} with {words:?} in {:#}", self.0))
    }

    fn disclosures(&self, kind: &str) -> Vec<&Value> {
        self.0["disclosures"].as_array().unwrap().iter().filter(|it| it["kind"] == kind).collect()
    }

    /// The certain and the possible seconds above this limit.
    fn seconds_above(&self, celsius: f64) -> (i64, i64) {
        let rules = self.0["rules"].as_array().unwrap();
        let rule = rules.iter().find(|rule| rule["above"] == celsius).unwrap();
        (rule["seconds"].as_i64().unwrap(), rule["possible_seconds"].as_i64().unwrap())
    }

    fn hours_above(&self, celsius: f64) -> (i64, i64) {
        let (certain, possible) = self.seconds_above(celsius);
        (certain / HOUR, possible / HOUR)
    }

    fn history(&self, field: &str) -> &Value {
        &self.0["history"][field]
    }
}
