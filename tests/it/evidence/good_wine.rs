//! Tests that a well-kept bottle is not judged `exposed` because of a stray sample, briefly warm
//! air, or heat in a place where it was not.

use super::*;

#[tokio::test]
async fn a_lone_wild_sample_is_only_a_suspect_but_two_are_believed() {
    let service = Service::start().await;
    let cases = [("a", 85.0, 100..=100), ("b", -40.0, 100..=100), ("c", 85.0, 100..=101)];
    for (serial, (zone, celsius, odd)) in (1..).zip(cases) {
        service
            .post_readings([room(zone, celsius, odd), sightings(serial, zone, [240])].concat())
            .await;
    }
    let judged = judge(&service, 1).await;
    judged.is("watch").because("far from those around it");
    assert_eq!(judged.hours_above(50.0), (0, 1));
    assert_eq!(judged.history("max_celsius"), 13.0);
    assert_eq!(judge(&service, 2).await.is("ok").history("min_celsius"), 13.0);
    judge(&service, 3).await.is("exposed");

    // Its neighbours count, though this bottle was not there when they were taken.
    let visit = [sightings(4, "b", [240, 99]), sightings(4, "a", [100])];
    service.post_readings(visit.concat()).await;
    judge(&service, 4).await.is("watch");
}

/// A sample every ten minutes for 110 days, at 13 °C but for the first `warm` samples of each day.
fn daily_warmth(source: Value, warm: i64, celsius: f64) -> Vec<Value> {
    let reading = |step: i64| {
        let mut reading = source.clone();
        reading["at"] = minutes_ago(step * 10).into();
        reading["celsius"] =
            if (72..72 + warm).contains(&(step % 144)) { celsius } else { 13.0 }.into();
        reading
    };
    (0..=110 * 144).map(reading).collect()
}

#[tokio::test]
async fn warm_air_counts_only_if_it_lasts_long_enough_to_warm_wine() {
    let mut service = Service::start().await;
    for (serial, zone, warm) in [(1, "door", 1), (2, "stove", 4)] {
        let seen = sightings(serial, zone, [110 * 24]);
        service
            .post_readings([daily_warmth(json!({"zone": zone}), warm, 31.0), seen].concat())
            .await;
    }
    service.post_readings(daily_warmth(json!({"epc": epc(3)}), 1, 31.0)).await;
    assert_eq!(judge(&service, 1).await.is("ok").seconds_above(30.0), (0, 0));
    assert_listed(&service, 1, "ok").await;
    judge(&service, 2).await.is("exposed");
    // A stopper measures the bottle.
    judge(&service, 3).await.is("exposed");

    service.restart("policies.default.min_excursion = '0s'").await;
    assert_eq!(judge(&service, 1).await.is("exposed").seconds_above(30.0).0, 110 * 600);
}

#[tokio::test]
async fn brief_dips_do_not_excuse_air_that_is_too_warm_on_average() {
    let service = Service::start().await;
    let reading = |step: i64| {
        let celsius = if step % 3 == 0 { 29 } else { 34 };
        json!({"zone": "attic", "at": minutes_ago(step * 10), "celsius": celsius})
    };
    service.post_readings((0..=48 * 6).map(reading).chain(sightings(1, "attic", [48]))).await;
    assert_eq!(judge(&service, 1).await.is("exposed").hours_above(30.0).0, 32);
}

#[tokio::test]
async fn a_used_logger_speaks_for_its_zone_only_from_when_it_is_listed() {
    let logger = epc(9);
    let scenario = format!(
        "history = '10d'
         readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
         zones.van.celsius = 45
         bottles = [{{ zone = 'cellar', chip = 'opus', epc = '{logger}', trips = [{{ to = 'van', at = '-5d', for = '2d' }}] }}]"
    );
    let mut simulation = Simulation::start(&scenario, &[]);
    let reader = format!(
        "sample_interval = '1s'
         readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '300ms' }}]",
        simulation.url("rack").await
    );
    let zone = format!("{reader}\nzones = [{{ name = 'cellar', sensors = ['{logger}'] }}]");
    let mut service = Service::with(&zone).await;
    service.post_readings([cool_room("cellar"), sightings(1, "cellar", TEN_DAYS)].concat()).await;
    // A lot that names the logger too shows when its memory has been fetched.
    let lot = json!({"bottles": [epc(2)], "sensors": [logger], "from": hours_ago(240), "to": hours_ago(1)});
    service.put("lots/trip", lot).await.ok();
    assert_listed(&service, 2, "exposed").await;

    for _ in ["now", "after a restart"] {
        assert_eq!(judge(&service, 1).await.is("ok").history("max_celsius"), 13.0);
        let chart = service.get("zones/cellar/chart?points=1").await.ok();
        assert_eq!(chart["buckets"][0]["max"], 13.0);
        service.restart(&zone).await;
    }
}

#[tokio::test]
async fn a_hot_room_does_not_count_between_two_short_visits() {
    let service = Service::start().await;
    let visit = |hour: i64| {
        [("kitchen", 3), ("cellar", -6)]
            .map(|(zone, minutes)| json!({"epc": epc(1), "zone": zone, "at": minutes_ago(hour * 60 + minutes)}))
    };
    let air = |step: i64| json!({"zone": "cellar", "at": minutes_ago(step * 10), "celsius": 13});
    service.post_readings((0..=240 * 6).map(air).chain(room("kitchen", 41.0, TEN_DAYS))).await;
    service
        .post_readings([sightings(1, "cellar", [240]), [visit(50), visit(39)].concat()].concat())
        .await;
    assert_eq!(judge(&service, 1).await.is("ok").seconds_above(39.0).0, 2 * 600);
}
