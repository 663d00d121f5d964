//! Tests what the API says of bottles and readers, with simulated readers and the real drivers.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::harness::{
    ReservedPort, Service, Simulation, epc, eventually, hours_ago, pluck, sighting,
};

const MISSING_AFTER: SignedDuration = SignedDuration::from_secs(6);

fn reader(name: &str, url: &str, placement: &str) -> String {
    format!("[[readers]]\nname = '{name}'\nurl = '{url}'\npoll_interval = '500ms'\n{placement}\n")
}

fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

/// Waits until the bottle has been heard at some moment more than `later` from now.
async fn heard_after(service: &Service, epc: &str, later: SignedDuration) {
    let moment = Timestamp::now() + later;
    eventually("a later sighting", async || {
        let seen = &service.get(&format!("bottles/{epc}")).await.json()["last_seen"];
        (seen.is_string() && time(seen) > moment).then_some(())
    })
    .await;
}

async fn zones_stayed_in(service: &Service, epc: &str) -> Vec<Value> {
    pluck(&service.items(&format!("bottles/{epc}/stays")).await, "zone")
}

#[tokio::test]
async fn a_bottle_arrives_moves_and_goes_missing_but_an_outage_loses_nobody() {
    let moving_bottle = epc(100);
    let fixed_bottle = epc(200);
    let scenario = |moving_bottle_zone: &str| {
        format!(
            "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['rack', 'rack', 'shop', 'hall'] }}]
             bottles = [
                 {{ zone = 'rack', epc = '{}', count = 12 }},
                 {{ zone = '{moving_bottle_zone}', epc = '{moving_bottle}' }},
                 {{ zone = 'shop', epc = '{fixed_bottle}' }},
             ]",
            epc(1)
        )
    };
    let mut simulation = Simulation::start(&scenario("hall"), &[]);
    // The rack's two antennas are given different zones, and both hear the bottles between them.
    let antennas = "antennas = { 1 = 'left', 2 = 'right', 3 = 'shop', 4 = 'hall' }";
    let zones = ["left", "right", "shop", "hall"]
        .map(|zone| format!("[[zones]]\nname = '{zone}'\nmissing_after = '{MISSING_AFTER:#}'\n"));
    let rack = reader("rack", &simulation.url("rack").await, antennas);
    let config = format!("sample_interval = '1s'\n{rack}{}", zones.concat());
    let mut service = Service::with(&config).await;
    let path = format!("bottles/{moving_bottle}");
    service.wait_for(&path, "/zone", "hall").await;

    simulation.stop("rack").await;
    service.wait_for("readers", "/items/0/state", "offline").await;
    // The test is that nothing happens, so there is no condition to wait for.
    tokio::time::sleep(MISSING_AFTER.unsigned_abs() * 3 / 2).await;
    assert_eq!(service.items("bottles?status=present").await.len(), 14);

    simulation.restart("rack", &scenario("shop"), &[]).await;
    service.wait_for(&path, "/zone", "shop").await;

    service.process.stop();
    tokio::time::sleep(MISSING_AFTER.unsigned_abs() * 3 / 2).await;
    service.restart(&config).await;
    heard_after(&service, &fixed_bottle, SignedDuration::ZERO).await;
    assert_eq!(zones_stayed_in(&service, &moving_bottle).await, ["hall", "shop"]);

    simulation.restart("rack", &scenario("pocket"), &[]).await;
    service.wait_for(&path, "/status", "missing").await;
    assert_eq!(service.items("bottles?status=missing").await.len(), 1);

    simulation.restart("rack", &scenario("shop"), &[]).await;
    service.wait_for(&path, "/status", "present").await;
    assert_eq!(zones_stayed_in(&service, &moving_bottle).await, ["hall", "shop", "shop"]);

    // Staff say that a bottle is in the shop, but the shop's antenna never hears it.
    service.post_readings([sighting(&epc(300), "van", 1)]).await;
    service.post("moves", json!({"bottles": [epc(300)], "zone": "shop"})).await.ok();
    service.wait_for(&format!("bottles/{}", epc(300)), "/status", "missing").await;
    for serial in (1..=12).chain([200]) {
        assert_eq!(zones_stayed_in(&service, &epc(serial)).await.len(), 1, "bottle {serial}");
    }
}

#[tokio::test]
async fn a_clone_at_the_till_is_held_and_its_heat_is_not_the_bottles() {
    let bottle = epc(1);
    let mut cellar = Simulation::start(
        &format!(
            "readers = [{{ name = 'rack', kind = 'alien', antennas = ['cellar'] }}]
             bottles = [
                 {{ zone = 'cellar', chip = 'em4325', epc = '{bottle}' }},
                 {{ zone = 'cellar', epc = '3005FB63AC1F3681EC880468' }},
             ]"
        ),
        &[],
    );
    let counter = |bottles: &str| {
        format!(
            "readers = [{{ name = 'counter', kind = 'llrp', antennas = ['till'] }}]
             zones.till.celsius = 35
             bottles = [{bottles}]"
        )
    };
    let mut shop = Simulation::start(&counter(""), &[]);
    let config = format!(
        "sample_interval = '1s'\nzones = [{{ name = 'till', presence = 'till' }}]\n{}{}",
        reader("rack", &cellar.url("rack").await, "zone = 'cellar'"),
        reader("counter", &shop.url("counter").await, "zone = 'till'"),
    );
    let mut service = Service::with(&config).await;
    let path = format!("bottles/{bottle}");
    let genuine = service.wait_for(&path, "/celsius", 13.0).await;

    let clone =
        format!("{{ zone = 'till', chip = 'em4325', epc = '{bottle}', counterfeit = true }}");
    shop.restart("counter", &counter(&clone), &[]).await;
    let marked = service.wait_for(&path, "/suspected_clone", true).await;
    assert_eq!((&marked["tid"], &marked["zone"]), (&genuine["tid"], &json!("cellar")));
    let on_till = async || service.post("checkout/verify", json!({"zone": "till"})).await.ok();
    let check =
        eventually("it on the till", async || on_till().await["items"].get(0).cloned()).await;
    assert_eq!((&check["epc"], &check["decision"]), (&json!(bottle), &json!("hold")));
    heard_after(&service, &bottle, SignedDuration::from_secs(3)).await;

    shop.restart("counter", &counter(""), &[]).await;
    eventually("an empty till", async || {
        let till = on_till().await;
        (till["reader_online"] == true && till["items"] == json!([])).then_some(())
    })
    .await;
    let cleared = service.post(&format!("{path}/clear-clone"), json!({"reason": "Binned"})).await;
    assert_eq!(cleared.ok()["suspected_clone"], false);
    let told = service.verdict(&bottle).await["disclosures"].to_string();
    assert!(told.contains("its tag was copied") && told.contains("Binned"), "{told}");
    let history = service.items(&format!("{path}/history")).await;
    assert!(history.len() > 1 && history.iter().all(|sample| sample["celsius"] == 13.0));
    assert_eq!(pluck(&service.items("bottles").await, "epc"), [json!(bottle)], "no factory EPC");

    // If staff rule that the second chip is the real one, nothing recorded so far is the bottle's.
    cellar.stop("rack").await;
    shop.restart("counter", &counter(&clone), &[]).await;
    service.restart(&config).await;
    service.wait_for(&path, "/suspected_clone", true).await;
    let ruling = json!({"reason": "The importer confirms it", "second_is_genuine": true});
    assert_ne!(
        service.post(&format!("{path}/clear-clone"), ruling).await.ok()["tid"],
        genuine["tid"]
    );
    service.wait_for(&path, "/celsius", 35.0).await;
    assert_eq!(service.verdict(&bottle).await["history"]["min_celsius"], 35.0);
    assert!(zones_stayed_in(&service, &bottle).await.is_empty());
    let told = service.verdict(&bottle).await["disclosures"].to_string();
    assert!(told.contains("13 °C were set aside. Their reason: The importer"), "{told}");

    let ruling = &service.items(&format!("{path}/amendments")).await[0];
    let withdraw = format!("amendments/{}/withdraw", ruling["id"]);
    service.post(&withdraw, json!({"reason": "The importer was wrong"})).await.ok();
    let restored = service.get(&path).await.ok();
    assert_eq!((&restored["tid"], &restored["suspected_clone"]), (&genuine["tid"], &json!(true)));
    assert_eq!(service.verdict(&bottle).await["history"]["max_celsius"], 13.0);
    assert_eq!(zones_stayed_in(&service, &bottle).await, ["cellar"]);
}

#[tokio::test]
async fn a_loggers_past_is_stored_at_the_right_times_and_fetched_once() {
    let loggers = [epc(1), epc(2)];
    let scenario = |celsius: i32| {
        format!(
            "history = '10d'
             readers = [{{ name = 'door', kind = 'llrp', antennas = ['van'] }}]
             zones.van.episodes = [{{ at = '-5d', for = '1d', celsius = {celsius} }}]
             bottles = [
                 {{ zone = 'van', chip = 'opus', epc = '{}' }},
                 {{ zone = 'van', chip = 'rt0005', epc = '{}' }},
             ]",
            loggers[0], loggers[1]
        )
    };
    let epoch = ["--epoch", &hours_ago(1)];
    let mut simulation = Simulation::start(&scenario(35), &epoch);
    let config = format!(
        "sample_interval = '1s'\ntags.chips = [{{ chip = 'rt0005', tid_prefix = 'E2012005' }}]\n{}",
        reader("door", &simulation.url("door").await, "zone = 'van'")
    );
    let mut service = Service::with(&config).await;
    let past = |logger| format!("bottles/{logger}/history?limit=1000&to={}", hours_ago(2));
    let mut logs = Vec::new();
    for logger in &loggers {
        service.wait_for(&past(logger), "/items/79/at", hours_ago(4)).await;
        let log = service.items(&past(logger)).await;
        let hot = log.iter().filter(|sample| sample["celsius"] == 35.0).map(|hot| &hot["at"]);
        let day = (0..8).map(|step| json!(hours_ago(121 - 3 * step)));
        assert_eq!(hot.cloned().collect::<Vec<_>>(), day.collect::<Vec<_>>());
        assert_eq!(service.verdict(logger).await["verdict"], "exposed");
        logs.push(log);
    }

    // If the logs were fetched again, these hotter values would replace the stored ones.
    service.process.stop();
    simulation.restart("door", &scenario(45), &epoch).await;
    service.restart(&config).await;
    heard_after(&service, &loggers[0], SignedDuration::ZERO).await;
    heard_after(&service, &loggers[0], SignedDuration::from_secs(5)).await;
    for (logger, log) in loggers.iter().zip(logs) {
        assert_eq!(service.items(&past(logger)).await, log);
    }
}

#[tokio::test]
async fn each_readers_trouble_is_a_sentence_with_no_password_in_it() {
    let mut simulation = Simulation::start(
        "readers = [
             { name = 'garbled', kind = 'llrp', antennas = ['a'], llrp.quirks = ['garbled'] },
             { name = 'locked', kind = 'alien', antennas = ['a'] },
             { name = 'mute', kind = 'llrp', antennas = ['a'], outages = [{ at = '0s' }] },
             { name = 'sound', kind = 'alien+serial', antennas = ['a'] },
         ]",
        &[],
    );
    let closed = ReservedPort::any();
    let folder = tempfile::tempdir().unwrap();
    let troubled = [
        ("closed", format!("alien://me:s3cret@127.0.0.1:{}", closed.number()), "was refused"),
        ("garbled", simulation.url("garbled").await, "not LLRP"),
        ("locked", simulation.url("locked").await.replace("password", "s3cret"), "and password"),
        ("mute", simulation.url("mute").await, "was silent"),
        ("pulled", format!("alien+serial://{}/tty", folder.path().display()), "does not exist"),
    ];
    let config: String = troubled.iter().map(|(name, url, _)| reader(name, url, "")).collect();
    let service =
        Service::with(&(config + &reader("sound", &simulation.url("sound").await, ""))).await;
    for (index, (name, _, cause)) in troubled.iter().enumerate() {
        let readers =
            service.wait_for("readers", &format!("/items/{index}/state"), "offline").await;
        let error = readers["items"][index]["error"].as_str().unwrap();
        assert!(error.contains(cause) && error.ends_with('.'), "{name}: {error}");
    }
    let readers = service.wait_for("readers", "/items/5/state", "online").await;
    assert!(!format!("{readers}{}", service.process.output()).contains("s3cret"));
}
