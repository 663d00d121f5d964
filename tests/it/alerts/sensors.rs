//! Tests the alerts about sensors that are voided, retired, stuck at one value, or jumping back and
//! forth.

use serde_json::{Value, json};

use super::{by_minute, post_temperature_now, subjects, wait_for_alert};
use crate::harness::*;

const NONE: [Value; 0] = [];

async fn void(service: &Service, sensor: Value, from: i64, to: Option<i64>) -> Value {
    let [from, to] = [Some(from), to].map(|hours| hours.map(hours_ago));
    let void =
        json!({"kind": "void", "sensor": sensor, "from": from, "to": to, "reason": "faulty"});
    service.post("corrections", void).await.ok()
}

#[tokio::test]
async fn a_voided_sensor_that_goes_on_sending_is_reported_until_the_void_is_withdrawn() {
    let service = Service::with("[alerts]\nclear_after = '0s'").await;
    let wall = json!({"zone": "attic", "sensor": "<b>wall</b>"});
    let others = [json!({"zone": "hall"}), json!({"zone": "shed"}), json!({"epc": epc(1)})];
    for source in others.iter().chain([&wall]) {
        service.post_readings(samples(source.clone(), 1..9, |_| 13.0)).await;
    }
    let standing = void(&service, service.sensor_in("attic").await, 5, None).await;
    void(&service, service.sensor_in("hall").await, 5, Some(3)).await;
    void(&service, service.sensor_in("shed").await, 5, None).await;
    void(&service, json!(epc(1)), 5, None).await;
    assert_eq!(subjects(&service, "voided_sensor").await, NONE);

    service.post_readings(samples(json!({"epc": epc(1)}), [0], |_| 13.0)).await;
    wait_for_alert(&service, "voided_sensor", "open", "fit a new stopper").await;
    service.post_readings(samples(json!({"zone": "hall"}), [0], |_| 13.0)).await;
    service.post_readings(samples(wall, [0], |_| 13.0)).await;
    let named = format!("from <b>wall</b> (correction {}) in zone attic", standing["id"]);
    let opened = wait_for_alert(&service, "voided_sensor", "open", &named).await;
    assert_eq!(subjects(&service, "voided_sensor").await, [epc(1), "attic".into()]);
    let staff = service.new_session("ann", "staff").await;
    for path in ["/".to_owned(), format!("/alerts/{}", opened["id"])] {
        let page = staff.get(&path).await.text;
        assert!(page.contains("withdraw the void") && !page.contains("<b>wall"), "{page}");
    }

    let withdraw = format!("corrections/{}/withdraw", standing["id"]);
    service.post(&withdraw, json!({"reason": "replaced"})).await.ok();
    wait_for_alert(&service, "voided_sensor", "cleared", "attic").await;
}

#[tokio::test]
async fn a_sensor_that_dies_within_a_void_that_has_ended_is_silent() {
    let service = Service::with("[alerts]\nclear_after = '0s'\nsilent_after = '1s'").await;
    for (zone, end) in [("attic", Some(3)), ("shed", None)] {
        service.post_readings(samples(json!({"zone": zone}), 4..9, |_| 13.0)).await;
        wait_for_alert(&service, "silent_sensor", "open", zone).await;
        void(&service, service.sensor_in(zone).await, 5, end).await;
    }
    wait_for_alert(&service, "silent_sensor", "cleared", "shed").await;
    assert_eq!(pluck(&service.items("alerts?active=true").await, "subject"), ["attic"]);
}

#[tokio::test]
async fn a_retired_sensor_raises_nothing_and_its_successor_counts_as_usual() {
    let timing = "[alerts]\nclear_after = '0s'\n";
    let mut service = Service::with(timing).await;
    service.post_readings(samples(json!({"zone": "attic"}), 1..30 * 24, |_| 30.0)).await;
    wait_for_alert(&service, "faulty_sensor", "open", "attic").await;
    service.restart(&format!("{timing}silent_after = '1s'")).await;
    wait_for_alert(&service, "silent_sensor", "open", "attic").await;
    assert_eq!(service.items("alerts?active=true").await.len(), 3);

    let sensor = service.sensor_in("attic").await;
    service
        .post("corrections", json!({"kind": "retire", "sensor": sensor, "reason": "taken down"}))
        .await
        .ok();
    service.wait_for("alerts?active=true", "/items", json!([])).await;

    service.restart(&format!("{timing}for = '1s'")).await;
    for _ in 0..2 {
        post_temperature_now(&service, "attic", 30.0).await;
    }
    wait_for_alert(&service, "temperature", "open", "attic").await;
    assert_eq!(
        subjects(&service, "faulty_sensor").await.len(),
        1,
        "the old samples are not its own"
    );
}

#[tokio::test]
async fn a_sensor_that_repeats_one_value_for_four_weeks_is_reported_until_it_moves() {
    let service = Service::with("[alerts]\nclear_after = '0s'").await;
    let steady = |hour| if hour > 27 * 24 { 12.0 } else { 13.0 };
    service.post_readings(samples(json!({"zone": "steady"}), 0..40 * 24, steady)).await;
    let stuck = json!({"zone": "stuck", "sensor": "wall"});
    service.post_readings(samples(stuck.clone(), 1..=28 * 24, |_| 13.0)).await;
    service.post_readings(samples(json!({"zone": "late"}), 0..100, |_| 13.0)).await;
    assert_eq!(subjects(&service, "faulty_sensor").await, NONE);

    service.post_readings(samples(json!({"zone": "late"}), 100..30 * 24, |_| 13.0)).await;
    wait_for_alert(&service, "faulty_sensor", "open", "zone late").await;
    service.post_readings(samples(stuck.clone(), [0], |_| 13.0)).await;
    wait_for_alert(
        &service,
        "faulty_sensor",
        "open",
        "wall (stuck at 13 °C for four weeks) in zone stuck",
    )
    .await;
    service.post_readings(by_minute(&stuck, [-1], |_| 13.1)).await;
    wait_for_alert(&service, "faulty_sensor", "cleared", "zone stuck").await;
    assert_eq!(subjects(&service, "faulty_sensor").await, ["late", "stuck"]);
}

#[tokio::test]
async fn two_thermometers_under_one_name_are_reported_and_a_cycling_cooler_is_not() {
    let service = Service::with("[alerts]\nclear_after = '0s'").await;
    let alternating = |step: f64| move |minute: i64| 12.0 + step * (minute / 2 % 2) as f64;
    let minutes = || (60..200).step_by(2);
    service.post_readings(by_minute(&json!({"zone": "cooler"}), minutes(), alternating(2.0))).await;
    let daily = |hour: i64| 6.0 + (hour % 24 - 12).abs() as f64;
    service.post_readings(samples(json!({"zone": "shed"}), 0..100, daily)).await;
    let shared = json!({"zone": "shared"});
    service.post_readings(by_minute(&shared, minutes(), alternating(6.0))).await;
    wait_for_alert(&service, "faulty_sensor", "open", "jumping back and forth").await;
    assert_eq!(subjects(&service, "faulty_sensor").await, ["shared"]);

    service.post_readings(by_minute(&shared, 0..30, |_| 12.0)).await;
    wait_for_alert(&service, "faulty_sensor", "cleared", "").await;
}
