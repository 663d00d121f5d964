//! Tests that time in which no sensor watched a bottle counts as a gap.

use reqwest::Method;

use super::*;

#[tokio::test]
async fn a_journey_whose_logger_gave_nothing_is_a_gap() {
    let service = Service::start().await;
    service.post_readings([cool_room("cellar"), sightings(1, "cellar", [240])].concat()).await;
    assert_listed(&service, 1, "ok").await;
    let lot = json!({"bottles": [epc(1)], "from": hours_ago(240 + 960), "to": hours_ago(240)});
    service.put("lots/ship", lot).await.ok();
    let judged = judge(&service, 1).await;
    judged.is("unknown").because("not watched for 40 days");
    assert_eq!(judged.history("gap_seconds"), 960 * HOUR);
    assert_listed(&service, 1, "unknown").await;
}

#[tokio::test]
async fn a_stay_covers_a_lots_time_only_if_the_bottle_was_seen_there_meanwhile() {
    let service = Service::start().await;
    let seen = [sightings(1, "cellar", [240, 50]), sightings(2, "cellar", [240, 150, 50])];
    service.post_readings([cool_room("cellar"), seen.concat()].concat()).await;
    let lot = json!({"bottles": [epc(1), epc(2)], "from": hours_ago(200), "to": hours_ago(100)});
    service.put("lots/fair", lot).await.ok();
    judge(&service, 1).await.is("unknown").because("not watched for 4 days");
    judge(&service, 2).await.is("ok");
    assert_listed(&service, 1, "unknown").await;

    service.post_readings(sightings(1, "cellar", [150])).await;
    assert_listed(&service, 1, "ok").await;
}

#[tokio::test]
async fn a_new_max_unseen_or_presence_ends_open_stays_but_keeps_the_harm_they_counted() {
    let mut service = Service::start().await;
    let year = || (0..=8760).step_by(6);
    for (serial, zone, celsius) in [(1, "store", 13.0), (2, "attic", 35.0), (3, "hall", 13.0)] {
        let room = samples(json!({"zone": zone}), year(), |hour| {
            if (100..130).contains(&hour) { celsius } else { 13.0 }
        });
        service.post_readings([room, sightings(serial, zone, [8760])].concat()).await;
    }
    assert_listed(&service, 1, "ok").await;
    let harm = judge(&service, 2).await.is("exposed").seconds_above(30.0);

    let zones = "zones = [
        { name = 'store', max_unseen = '3d' },
        { name = 'attic', max_unseen = '3d' },
        { name = 'hall', presence = 'watched' },
    ]";
    service.restart(zones).await;
    assert_eq!(stays(&service, 1).await, [("store".into(), 8760, Some(8760 - 72))]);
    for serial in [1, 3] {
        judge(&service, serial).await.is("unknown").because("not watched for 36");
        assert_listed(&service, serial, "unknown").await;
    }
    assert_eq!(judge(&service, 2).await.is("exposed").seconds_above(30.0), harm);

    service.restart("zones = [{ name = 'store' }]").await;
    assert_listed(&service, 1, "ok").await;
}

#[tokio::test]
async fn a_thermometer_that_reports_only_on_change_may_have_its_own_interval() {
    let service = Service::start().await;
    let seldom = samples(json!({"zone": "cellar"}), TEN_DAYS.step_by(20), |_| 13.0);
    service.post_readings([seldom, sightings(1, "cellar", [240])].concat()).await;
    let before = judge(&service, 1).await;
    before.is("unknown");

    let path = format!("sensors/{}", service.sensor_in("cellar").await);
    let set = async |longest: Value| {
        service.send(Method::PATCH, &path, json!({"max_interval": longest})).await
    };
    assert_eq!(set("24h".into()).await.ok()["max_interval_seconds"], 24 * HOUR);
    judge(&service, 1).await.is("ok").discloses("policy", &["readings may be 24 h apart"]);
    assert_listed(&service, 1, "ok").await;
    assert_eq!(service.items("audit").await[0]["action"], "sensor.update");
    // It does not speak for the time that a bottle spends elsewhere.
    let trip = [sightings(2, "cellar", [240, 101]), sightings(2, "car", [139])];
    let gone = [sightings(3, "cellar", [240]), sightings(3, "car", [19])];
    service.post_readings([trip.concat(), gone.concat()].concat()).await;
    set("48h".into()).await.ok();
    assert_eq!(judge(&service, 2).await.history("gap_seconds"), 40 * HOUR);
    assert_eq!(judge(&service, 3).await.history("gap_seconds"), 21 * HOUR);
    set("soon".into()).await.refused(422, "max_interval");
    set(Value::Null).await.ok();
    assert_eq!(judge(&service, 1).await, before);
}

#[tokio::test]
async fn a_vouch_for_a_zone_covers_the_bottles_that_were_last_and_next_seen_in_it() {
    let service = Service::with("zones = [{ name = 'store', max_unseen = '1h' }]").await;
    let awake = || TEN_DAYS.filter(|hour| !(101..160).contains(hour));
    let store = samples(json!({"zone": "store"}), awake(), |_| 13.0);
    let stayed = sightings(1, "store", awake());
    let moved = [sightings(2, "store", 160..=240), sightings(2, "shop", [100])].concat();
    service.post_readings([store, cool_room("shop"), stayed, moved].concat()).await;
    judge(&service, 1).await.is("unknown");

    let vouch =
        json!({"kind": "vouch", "zone": "store", "from": hours_ago(160), "to": hours_ago(100)});
    service.correct(vouch).await;
    let judged = judge(&service, 1).await;
    judged.is("ok").because("staff vouch").discloses("vouch", &["60 h", "checked by hand"]);
    assert_listed(&service, 1, "ok").await;
    judge(&service, 2).await.is("unknown");
}

#[tokio::test]
async fn a_lot_with_no_end_is_offered_the_end_of_its_loggers_file() {
    let service = Service::start().await;
    service.put("lots/ship", json!({"bottles": [epc(1)], "from": hours_ago(240)})).await.ok();
    let report = import_log(&service, "lot=ship", 100..=240, |_| 14.0).await;
    assert!(report["assumptions"].to_string().contains("The lot has no end"), "{report}");
    let page = service.new_session("clerk", "staff").await.get("/lots/ship").await.text;
    let proposed = page.split_once("data-to=\"").unwrap().1.split_once('"').unwrap().0;
    assert_eq!(seconds(&proposed.into()), seconds(&report["last"]["at"]) + 1);
}

#[tokio::test]
async fn counted_harm_stays_certain_when_the_next_sample_comes_soon() {
    let mut service = Service::start().await;
    service
        .post_readings([room("attic", 45.0, 2..=8), sightings(1, "attic", [240, 12])].concat())
        .await;
    service.restart("zones = [{ name = 'attic', max_unseen = '2h' }]").await;
    service.post_readings(sightings(1, "attic", [0])).await;
    assert_eq!(judge(&service, 1).await.is("exposed").hours_above(39.0), (7, 7));
}
