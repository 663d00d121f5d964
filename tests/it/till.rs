//! Tests what the till says, given what its own reader finds and however a bottle is named.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::harness::*;
use crate::sales::{post_three_days, sell};

/// A reader with one antenna in the zone `here`, where it is `celsius` degrees.
fn scenario(kind: &str, celsius: i32, bottles: &str) -> String {
    format!(
        "readers = [{{ name = 'reader', {kind}, antennas = ['here'] }}]
         zones.here.celsius = {celsius}
         bottles = [{bottles}]"
    )
}

const LLRP: &str = "kind = 'llrp'";
const ALIEN: &str = "kind = 'alien'";

/// `more` are further keys of the scenario's `[[bottles]]`.
fn stopper(serial: u32, more: &str) -> String {
    format!("{{ zone = 'here', epc = '{}', {more} }}", epc(serial))
}

/// With a `sample_interval` of a day, no window ends while the test waits.
async fn serve(simulation: &mut Simulation, presence: &str, sample_interval: &str) -> Service {
    let service = Service::with(&format!(
        "sample_interval = '{sample_interval}'
         zones = [{{ name = 'here', presence = '{presence}' }}]
         readers = [{{ name = 'reader', url = '{}', zone = 'here', poll_interval = '200ms' }}]",
        simulation.url("reader").await
    ))
    .await;
    service.wait_for("readers", "/items/0/state", "online").await;
    service
}

/// Twenty days at 13 °C, and then nothing for 30 hours, which is still `ok`.
async fn post_history_until_30_hours_ago(
    service: &Service,
    serials: impl IntoIterator<Item = u32>,
) {
    let past = |serial| samples(json!({"epc": epc(serial)}), (30..510).step_by(10), |_| 13.0);
    service.post_readings(serials.into_iter().flat_map(past)).await;
}

async fn scan(service: &Service, code: &str) -> Value {
    service.post("checkout/verify", json!({"bottles": [code]})).await.ok()["items"][0].clone()
}

async fn on_till(service: &Service) -> Vec<Value> {
    let answer = service.post("checkout/verify", json!({"zone": "here"})).await.ok();
    answer["items"].as_array().unwrap().clone()
}

fn says(check: &Value, words: &str) -> bool {
    check["message"].as_str().unwrap().contains(words)
}

/// Waits until the till has read `count` bottles. None may be `sell` before it has been read.
async fn read_on_till(service: &Service, count: usize) -> Vec<Value> {
    let mut first_decisions = HashMap::new();
    let checks = eventually("the till to read its bottles", async || {
        let checks = on_till(service).await;
        for check in &checks {
            first_decisions.entry(check["id"].to_string()).or_insert(check["decision"].clone());
        }
        let is_read = |check: &Value| !says(check, "not finished reading");
        (checks.len() == count && checks.iter().all(is_read)).then_some(checks)
    })
    .await;
    for check in checks.iter().filter(|check| check["decision"] != "sell") {
        assert_ne!(first_decisions[&check["id"].to_string()], "sell", "{check}");
    }
    checks
}

async fn clear_till(service: &Service, simulation: &mut Simulation) {
    simulation.restart("reader", &scenario(LLRP, 13, ""), &[]).await;
    eventually("an empty till", async || {
        let till = service.post("checkout/verify", json!({"zone": "here"})).await.ok();
        (till["reader_online"] == true && till["items"] == json!([])).then_some(())
    })
    .await;
}

async fn wait_for_tid(service: &Service, serial: u32) {
    eventually("its TID", async || {
        let bottle = service.get(&format!("bottles/{}", epc(serial))).await.json();
        bottle["tid"].is_string().then_some(())
    })
    .await;
}

async fn clear_clone_mark(service: &Service, serial: u32) {
    let path = format!("bottles/{}/clear-clone", epc(serial));
    service.post(&path, json!({"reason": "The copy was binned"})).await.ok();
}

/// The ways to name the bottle with this serial number, the first being hexadecimal.
fn spellings(serial: u32) -> [String; 7] {
    [
        epc(serial),
        format!("urn:epc:id:sgtin:0614141.812345.{serial}"),
        format!("urn:epc:tag:sgtin-96:1.0614141.812345.{serial}"),
        format!("(01)80614141123458(21){serial}"),
        format!("018061414112345821{serial}"),
        format!("]d2018061414112345821{serial}\u{1D}107"),
        format!("https://id.example.com/01/80614141123458/21/{serial}"),
    ]
}

#[tokio::test]
async fn a_bottle_that_the_till_measures_as_hot_is_never_listed_as_sell() {
    // More than the reader can identify and measure in one poll.
    const COUNT: u32 = 80;
    let mut simulation = Simulation::start(&scenario(ALIEN, 45, ""), &[]);
    let service = serve(&mut simulation, "till", "1d").await;
    post_history_until_30_hours_ago(&service, 1..=COUNT).await;
    assert_eq!(scan(&service, &epc(1)).await["decision"], "sell");

    let bottles = stopper(1, &format!("chip = 'em4325', count = {COUNT}"));
    simulation.restart("reader", &scenario(ALIEN, 45, &bottles), &[]).await;
    for check in read_on_till(&service, COUNT as usize).await {
        assert_eq!([&check["verdict"], &check["decision"]], ["watch", "review"], "{check}");
    }
    assert_eq!(scan(&service, &spellings(1)[3]).await["decision"], "review");
    let sale = sell(&service, "a", json!({"bottles": [epc(1)]})).await.ok();
    assert_eq!([&sale["items"][0]["verdict"], &sale["items"][0]["decision"]], ["watch", "review"]);

    let rounds = service.get("readers").await.ok()["items"][0]["counts"]["rounds"].clone();
    eventually("more polls", async || {
        let now = service.get("readers").await.ok()["items"][0]["counts"]["rounds"].as_u64();
        (now > rounds.as_u64().map(|then| then + 10)).then_some(())
    })
    .await;
    let history = service.items(&format!("bottles/{}/history?from={}", epc(2), hours_ago(1))).await;
    assert_eq!(pluck(&history, "celsius"), [45.0], "a steady temperature is stored once");
}

#[tokio::test]
async fn a_harmful_reading_on_a_shelf_after_a_silence_counts_at_once() {
    let mut simulation = Simulation::start(&scenario(LLRP, 45, ""), &[]);
    let service = serve(&mut simulation, "watched", "1d").await;
    // The sample gets the time of its window's start, which may be almost a day ago.
    let past = samples(json!({"epc": epc(1)}), (40..520).step_by(10), |_| 13.0);
    service.post_readings(past).await;
    assert_eq!(scan(&service, &epc(1)).await["decision"], "sell");
    simulation.restart("reader", &scenario(LLRP, 45, &stopper(1, "chip = 'em4325'")), &[]).await;
    service.wait_for(&format!("bottles/{}", epc(1)), "/celsius", 45.0).await;
    assert_ne!(scan(&service, &epc(1)).await["decision"], "sell");
}

#[tokio::test]
async fn a_known_tid_that_the_till_cannot_read_is_reviewed_and_noted_on_the_certificate() {
    let mut simulation = Simulation::start(&scenario(LLRP, 13, &stopper(1, "count = 2")), &[]);
    let service = serve(&mut simulation, "till", "1d").await;
    for (serial, celsius) in [(1, 13.0), (2, 35.0), (3, 13.0)] {
        post_three_days(&service, &epc(serial), celsius).await;
    }
    assert_eq!(pluck(&read_on_till(&service, 2).await, "decision"), ["sell", "hold"]);
    clear_till(&service, &mut simulation).await;

    let unreadable = stopper(1, "count = 3, unreadable = true");
    simulation.restart("reader", &scenario(LLRP, 13, &unreadable), &[]).await;
    let checks = read_on_till(&service, 3).await;
    // The third never had a TID to compare with.
    assert_eq!(pluck(&checks, "decision"), ["review", "hold", "sell"]);
    assert_eq!(checks[0]["verdict"], "ok");
    for code in spellings(1) {
        assert!(says(&scan(&service, &code).await, "could not read"), "{code}");
    }
    let sale = sell(&service, "a", json!({"bottles": [epc(1)]})).await.ok();
    assert_eq!(sale["items"][0]["decision"], "review");
    let url = sale["items"][0]["certificate_url"].as_str().unwrap();
    let page = service.get(&url[url.find("/certificates/").unwrap()..]).await.text;
    assert!(page.contains("a copy cannot be ruled out"));
}

#[tokio::test]
async fn a_till_whose_reader_cannot_read_memory_still_sells() {
    let bottle = stopper(1, "count = 1");
    let mut simulation = Simulation::start(&scenario(ALIEN, 13, &bottle), &[]);
    let service = serve(&mut simulation, "till", "1d").await;
    post_three_days(&service, &epc(1), 13.0).await;
    wait_for_tid(&service, 1).await;

    let old_model = format!("{ALIEN}, alien.model = 'ALR-9800'");
    simulation.restart("reader", &scenario(&old_model, 13, &stopper(1, "count = 2")), &[]).await;
    assert_eq!(read_on_till(&service, 2).await[0]["decision"], "sell");
    eventually("the reader's note that it cannot read memory", async || {
        service.get("readers").await.text.contains("cannot be read by this reader").then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_copy_that_comes_back_after_its_mark_was_cleared_is_held_at_once() {
    let real = scenario(LLRP, 13, &stopper(1, "count = 1"));
    let copy = scenario(LLRP, 13, &stopper(1, "counterfeit = true"));
    let path = format!("bottles/{}", epc(1));
    let mut simulation = Simulation::start(&real, &[]);
    let service = serve(&mut simulation, "till", "1d").await;
    post_three_days(&service, &epc(1), 13.0).await;
    wait_for_tid(&service, 1).await;
    simulation.restart("reader", &copy, &[]).await;
    service.wait_for(&path, "/suspected_clone", true).await;

    // Cleared while the copy still lies there.
    clear_clone_mark(&service, 1).await;
    assert_eq!(scan(&service, &epc(1)).await["decision"], "hold");
    service.wait_for(&path, "/suspected_clone", true).await;

    clear_till(&service, &mut simulation).await;
    clear_clone_mark(&service, 1).await;
    assert_eq!(scan(&service, &epc(1)).await["decision"], "sell");
    simulation.restart("reader", &copy, &[]).await;
    assert_eq!(read_on_till(&service, 1).await[0]["decision"], "hold");
    sell(&service, "a", json!({"bottles": [epc(1)]})).await.refused(409, "Suspected clone");
    service.wait_for(&path, "/suspected_clone", true).await;

    // The reader remembers the copy's TID, which must not be held against the real bottle.
    clear_till(&service, &mut simulation).await;
    clear_clone_mark(&service, 1).await;
    simulation.restart("reader", &real, &[]).await;
    assert_eq!(read_on_till(&service, 1).await[0]["decision"], "sell");
}

#[tokio::test]
async fn a_copy_on_a_shelf_is_marked_again_but_a_remembered_tid_marks_nothing() {
    let path = format!("bottles/{}", epc(1));
    let mut simulation = Simulation::start(&scenario(LLRP, 13, &stopper(1, "count = 1")), &[]);
    let service = serve(&mut simulation, "watched", "1s").await;
    wait_for_tid(&service, 1).await;
    simulation.restart("reader", &scenario(LLRP, 13, &stopper(1, "counterfeit = true")), &[]).await;
    service.wait_for(&path, "/suspected_clone", true).await;
    clear_clone_mark(&service, 1).await;
    service.wait_for(&path, "/suspected_clone", true).await;

    // The real one is back, but the last TID that the reader could read is the copy's.
    let bottles = stopper(1, "count = 2, unreadable = true");
    simulation.restart("reader", &scenario(LLRP, 13, &bottles), &[]).await;
    let neighbour = format!("bottles/{}", epc(2));
    service.wait_for(&neighbour, "/zone", "here").await;
    clear_clone_mark(&service, 1).await;
    let later = now() + 3;
    eventually("later sightings", async || {
        (seconds(&service.get(&neighbour).await.ok()["last_seen"]) > later).then_some(())
    })
    .await;
    assert_eq!(service.get(&path).await.ok()["suspected_clone"], false);
}

#[tokio::test]
async fn every_spelling_of_a_code_gives_the_same_answer() {
    let service = Service::start().await;
    let old = 5;
    let new = 66;
    let unseen = 777;
    // Without its group separator, the scanned form of the first would name this bottle.
    let lookalike = 5107;
    for serial in [old, lookalike] {
        post_three_days(&service, &epc(serial), 13.0).await;
    }
    let fitting = json!({"epc": epc(new), "reason": "The old one cracked"});
    service.put(&format!("bottles/{}/stopper", epc(old)), fitting).await.ok();

    for (serial, bottle, decision) in
        [(old, new, "hold"), (new, new, "sell"), (unseen, unseen, "review")]
    {
        let by_hex = scan(&service, &epc(serial)).await;
        assert_eq!([&by_hex["epc"], &by_hex["decision"]], [&epc(bottle), decision]);
        for code in spellings(serial) {
            let check = scan(&service, &code).await;
            for field in ["epc", "wine", "verdict", "decision", "message"] {
                assert_eq!(check[field], by_hex[field], "{field} of {code}");
            }
        }
    }
    for code in spellings(old) {
        let escaped: String = code.bytes().map(|byte| format!("%{byte:02X}")).collect();
        assert_eq!(service.get(&format!("bottles/{escaped}")).await.ok()["epc"], epc(new));
        assert_eq!(service.verdict(&escaped).await["verdict"], "ok");
        assert_eq!(pluck(&service.items(&format!("bottles?q={escaped}")).await, "epc"), [epc(new)]);
        sell(&service, "held", json!({"bottles": [code]})).await.refused(409, "was replaced");
    }

    for (index, serial) in (100..107).enumerate() {
        let basket = json!({"bottles": [spellings(serial)[index]]});
        let sold = sell(&service, &format!("sale-{serial}"), basket).await.ok()["items"][0].clone();
        assert_eq!([&sold["epc"], &sold["verdict"]], [&epc(serial), "unknown"]);
        for code in spellings(serial) {
            assert!(says(&scan(&service, &code).await, "Sold already"), "{code}");
        }
    }
    let other_product = "(01)09521234000426(21)1";
    assert_eq!(scan(&service, other_product).await["epc"], Value::Null);
    sell(&service, "other", json!({"bottles": [other_product]})).await.refused(422, "no bottle");
}

#[tokio::test]
async fn old_readings_from_a_person_get_one_audit_entry_and_a_devices_none() {
    let service = Service::start().await;
    let client = async |role: &str| {
        let key = service.post("keys", json!({"name": role, "role": role})).await.ok();
        service.with_key(key["key"].as_str())
    };
    let staff = client("staff").await;
    let device = client("ingest").await;
    let entries = async || {
        let all = service.items("audit").await.into_iter();
        all.filter(|entry| entry["action"] == "readings.backdate").collect::<Vec<_>>()
    };

    device.post_readings([sighting(&epc(1), "cellar", 100)]).await;
    staff.post_readings([sighting(&epc(1), "cellar", 23)]).await;
    let refused =
        [sighting(&epc(1), "cellar", 100), json!({"zone": "cellar", "at": hours_ago(50)})];
    staff.post("readings", json!({"readings": refused})).await.refused(422, "readings[1]");
    assert!(entries().await.is_empty());

    let mut readings = samples(json!({"zone": "attic"}), [25, 90], |_| 13.0);
    readings.extend([sighting(&epc(2), "cellar", 48), sighting(&epc(3), "shop", 1)]);
    staff.post_readings(readings).await;
    let detail = json!({
        "readings": 3, "earliest": hours_ago(90), "latest": hours_ago(25),
        "zones": ["attic", "cellar"], "zone_count": 2, "epcs": [epc(2)], "epc_count": 1,
    });
    assert_eq!(pluck(&entries().await, "detail"), [detail]);
    assert_eq!(entries().await[0]["actor"], "key staff");

    service.post_readings((0..150).map(|serial| sighting(&epc(serial), "cellar", 30))).await;
    let newest = entries().await.remove(0);
    assert_eq!(newest["detail"]["epc_count"], 150);
    assert_eq!(newest["detail"]["epcs"].as_array().unwrap().len(), 100);
}
