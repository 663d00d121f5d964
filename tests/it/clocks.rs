//! Tests the service and its private Postgres under a clock that libfaketime sets wrong.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::alerts::wait_for_alert;
use crate::harness::*;
use crate::sales::{post_three_days, sell};

const HOUR: i64 = 3600;
const MONTH: i64 = 30 * 24 * HOUR;
const YEAR: i64 = 365 * 24 * HOUR;

/// A service that polls a cellar at 13 °C, in which bottle 1 is `ok`. Also gives its configuration.
async fn good_cellar() -> (Simulation, Service, String) {
    let scenario = format!(
        "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
         bottles = [{{ count = 1, chip = 'em4325', zone = 'cellar', epc = '{}' }}]",
        epc(1)
    );
    let mut simulation = Simulation::start(&scenario, &[]);
    let config = format!(
        "sample_interval = '1s'
         readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '200ms' }}]",
        simulation.url("rack").await
    );
    let service = Service::with_fake_clock(&config).await;
    post_three_days(&service, &epc(1), 13.0).await;
    wait_for_sample_after(&service, now()).await;
    (simulation, service, config)
}

async fn sample_times(service: &Service) -> Vec<i64> {
    let answer = service.get(&format!("bottles/{}/history?limit=1000", epc(1))).await.json();
    answer["items"].as_array().into_iter().flatten().map(|item| seconds(&item["at"])).collect()
}

async fn wait_for_sample_after(service: &Service, time: i64) {
    let has_one = async || sample_times(service).await.into_iter().find(|at| *at > time);
    eventually("a later sample", has_one).await;
}

/// Waits until the bottle is listed as `ok`, and nothing about it is dated outside the last four days.
async fn assert_good_again(service: &Service) {
    let is_recent = |at: i64| (now() - 96 * HOUR..=now() + 2).contains(&at);
    eventually("every time to be right", async || {
        let bottle = service.get(&format!("bottles/{}", epc(1))).await.json();
        let times = sample_times(service).await;
        let is_right = !times.is_empty()
            && times.into_iter().chain([seconds(&bottle["last_seen"])]).all(is_recent);
        is_right.then_some(())
    })
    .await;
    service.wait_for("bottles", "/items/0/verdict", "ok").await;
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "ok");
}

/// A thermometer's readings of the last 50 minutes, by a clock that is `ahead`.
fn room(celsius: f64, ahead: i64) -> impl Iterator<Item = Value> {
    (0..=10).map(move |step| {
        let at = Timestamp::from_second(now() + ahead - step * 300).unwrap();
        json!({"zone": "shop", "at": at, "celsius": celsius})
    })
}

#[tokio::test]
#[ignore = "needs faketime"]
async fn readings_under_a_clock_a_year_behind_are_held_and_then_get_their_true_times() {
    let (_simulation, mut service, config) = good_cellar().await;
    service.process.stop();
    service.set_clock(-YEAR);
    service.restart(&config).await;
    let held_from = now() + 3;
    service.process.wait_for("clock is wrong").await;
    service.wait_for_metric("clock_behind_seconds", |lag| lag > (YEAR - HOUR) as f64).await;
    wait_for_alert(&service, "clock", "open", "readings are held back").await;
    service.get(&format!("bottles/{}/verdict", epc(1))).await.refused(503, "clock is wrong");
    service.wait_for("bottles", "/items/0/verdict", "unknown").await;
    sell(&service, "a", json!({"bottles": [epc(1)]})).await.refused(503, "clock is wrong");
    let readings = json!({"readings": Vec::from_iter(room(13.0, 0))});
    service.post("readings", readings).await.refused(503, "clock is wrong");
    eventually("time to pass", async || (now() > held_from + 6).then_some(())).await;
    let held_to = now();

    // What is held outlasts a restart of the service.
    service.restart(&config).await;
    service.process.wait_for("clock is wrong").await;
    service.set_clock(0);
    wait_for_sample_after(&service, now()).await;
    assert_good_again(&service).await;
    let times = sample_times(&service).await;
    assert!(times.iter().any(|at| (held_from..held_to).contains(at)), "{times:?}");
    assert_eq!(std::fs::read_dir(service.data_dir().join("spool/held")).unwrap().count(), 0);
}

#[tokio::test]
#[ignore = "needs faketime"]
async fn what_a_brief_jump_ahead_stored_is_moved_back_with_or_without_a_restart() {
    let (_simulation, mut service, config) = good_cellar().await;
    for restarts in [false, true] {
        for ahead in [MONTH, 0] {
            if restarts {
                service.process.stop();
            }
            service.set_clock(ahead);
            if restarts {
                service.restart(&config).await;
            }
            if ahead > 0 {
                wait_for_sample_after(&service, now() + ahead).await;
                service.post_readings(room(13.0, ahead - 10).take(1)).await;
                service.wait_for("bottles", "/items/0/verdict", "unknown").await;
            }
        }
        assert_good_again(&service).await;
    }
    service.post_readings(room(35.0, 60).take(1).chain(room(35.0, 0))).await;
    service.wait_for("zones/shop", "/celsius", 35.0).await;
    wait_for_alert(&service, "temperature", "open", "rose to 35 °C").await;
    assert!(!service.process.output().contains("clock is wrong"));
}

#[tokio::test]
#[ignore = "needs faketime"]
async fn after_a_step_back_of_an_hour_the_present_is_shown_and_alerted() {
    let (_simulation, mut service, _) = good_cellar().await;
    service.post_readings(room(13.0, 0)).await;
    service.set_clock(-HOUR);
    service.process.wait_for("the clock was set").await;
    service.post_readings(room(35.0, -HOUR)).await;
    service.wait_for("zones/shop", "/celsius", 35.0).await;
    wait_for_alert(&service, "temperature", "open", "rose to 35 °C").await;

    service.wait_for("audit", "/items/0/action", "clock.step_back").await;
    let stepped = now() - HOUR;
    let is_new = |at: &i64| (stepped + 1..stepped + 600).contains(at);
    eventually("a new sample", async || sample_times(&service).await.into_iter().find(is_new))
        .await;
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "ok");
}

#[tokio::test]
#[ignore = "needs faketime"]
async fn without_its_file_the_database_shows_a_clock_behind_and_an_admin_can_overrule_that() {
    let (_simulation, mut service, config) = good_cellar().await;
    let admin = service.new_session("boss", "admin").await;
    assert!(!admin.get("/").await.text.contains("clock is wrong"));
    service.process.stop();
    std::fs::remove_file(service.data_dir().join("clock.json")).unwrap();
    service.set_clock(-HOUR);
    service.restart(&config).await;
    service.process.wait_for("clock is wrong").await;

    // The room's own clock is as wrong as ours, and then right.
    service.post_readings(room(35.0, -HOUR)).await;
    wait_for_alert(&service, "temperature", "open", "rose to 35 °C").await;
    let readings = json!({"readings": Vec::from_iter(room(35.0, 0))});
    service.post("readings", readings).await.refused(503, "clock is wrong");

    assert_eq!(service.post("clock/confirm", json!({})).await.status, 204);
    service.wait_for_metric("clock_behind_seconds", |lag| lag == 0.0).await;
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "ok");
    let admin = service.new_session("other", "admin").await;
    service.set_clock(-YEAR);
    service.wait_for_metric("clock_behind_seconds", |lag| lag > 0.0).await;
    let page = admin.get("/").await.text;
    assert!(page.contains("clock is wrong") && page.contains("It really is"), "{page}");
}
