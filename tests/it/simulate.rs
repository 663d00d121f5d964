//! Tests `corkwatch simulate`. The tests in `presence` use it too.

use serde_json::json;

use crate::harness::{Service, Simulation, epc, hours_ago, pluck, sighting};

fn scenario(bottle: &str) -> String {
    format!(
        "history = '30d'
         readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
         zones.cellar.episodes = [{{ at = '1d', for = '1d', celsius = 35 }}]
         bottles = [{{ zone = 'cellar', chip = 'em4325', epc = '{bottle}' }}]"
    )
}

#[tokio::test]
async fn a_fill_days_later_finds_the_epoch_and_posts_only_the_time_between() {
    let service = Service::start().await;
    let bottle = epc(1);
    // The two ends of a first run, whose epoch was 73 hours ago and which lasted an hour.
    let first = json!({"epc": bottle, "zone": "cellar", "celsius": 13, "at": hours_ago(73 + 720)});
    service.post_readings([first, sighting(&bottle, "cellar", 72)]).await;

    Simulation::start(&scenario(&bottle), &["--fill", &service.url]).url("rack").await;
    let history = service.items(&format!("bottles/{bottle}/history")).await;
    let times = [793].into_iter().chain((1..=70).rev().step_by(3)).map(|ago| json!(hours_ago(ago)));
    assert_eq!(pluck(&history, "at"), times.collect::<Vec<_>>());
    let first_hot = history.iter().find(|sample| sample["celsius"] == 35.0).unwrap();
    assert_eq!(first_hot["at"], hours_ago(73 - 24));

    let mut other_cellar = Simulation::start(&scenario(&epc(2)), &["--fill", &service.url]);
    let refusal = other_cellar.process.wait_for("error: ").await;
    assert!(refusal.contains("bottles that are not in the scenario"), "{refusal}");
    assert_eq!(service.items("bottles").await.len(), 1);
}

#[tokio::test]
async fn on_all_interfaces_a_serial_reader_is_served_through_an_adapter() {
    let scenario = "readers = [{ name = 'shelf', kind = 'alien+serial', antennas = ['shop'] }]";
    let mut simulation = Simulation::start(scenario, &["--listen", "0.0.0.0:0"]);
    let url = simulation.url("shelf").await;
    assert!(url.starts_with("alien://0.0.0.0:") && url.ends_with("?login=false"), "{url}");
    assert!(simulation.process.stop().success());
}

#[tokio::test]
async fn a_mistake_in_the_scenario_is_shown_with_its_line() {
    let mut simulation = Simulation::start("seed = 1\nreaders = [{ nmae = 'rack' }]", &[]);
    let error = simulation.process.wait_for("error: ").await;
    assert!(error.contains("cannot use the scenario") && error.contains("line 2"), "{error}");
    simulation.process.wait_for("unknown field `nmae`").await;
}
