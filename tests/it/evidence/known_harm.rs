//! Tests that harm which we know of is never dropped from a verdict.

use super::*;

/// A `last_seen` zone in which a stay outlasts its last sighting by an hour.
const SHORT_STAYS: &str =
    "zones = [{ name = 'store', max_unseen = '1h' }, { name = 'till', presence = 'till' }]";

#[tokio::test]
async fn a_power_cut_condemns_the_bottles_whose_stay_it_did_not_break() {
    let service = Service::with("zones = [{ name = 'cellar', presence = 'watched' }]").await;
    let before = sightings(1, "cellar", 121..=240);
    service.post_readings([room("cellar", 45.0, 101..=120), before].concat()).await;
    // The reader is still down.
    let silent = judge(&service, 1).await;
    silent.is("watch").because("possibly 20 h above 39 °C").because("was last seen");
    assert_eq!(silent.hours_above(39.0), (0, 20));
    assert_eq!(silent.history("max_celsius"), 13.0);
    assert_eq!(silent.history("suspect_max_celsius"), 45.0);
    assert_listed(&service, 1, "watch").await;

    service.post_readings(sightings(1, "cellar", 0..=100)).await;
    assert_eq!(judge(&service, 1).await.is("exposed").hours_above(39.0), (20, 20));
    assert_listed(&service, 1, "exposed").await;
}

#[tokio::test]
async fn a_shadowed_tag_answers_for_its_zones_heat_while_it_is_missing() {
    let scenario = |zone: &str| {
        format!(
            "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
             bottles = [{{ zone = '{zone}', epc = '{}' }}, {{ zone = 'cellar', epc = '{}' }}]",
            epc(1),
            epc(2)
        )
    };
    let mut simulation = Simulation::start(&scenario("cellar"), &[]);
    let service = Service::with(&format!(
        "sample_interval = '1s'
         readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '300ms' }}]
         zones = [{{ name = 'cellar', missing_after = '3s' }}]
         policies.default = {{ min_excursion = '0s', rules = [{{ above = 39, for = '3s', verdict = 'exposed' }}] }}",
        simulation.url("rack").await
    ))
    .await;
    let path = format!("bottles/{}", epc(1));
    service.wait_for(&path, "/zone", "cellar").await;
    simulation.restart("rack", &scenario("behind the others"), &[]).await;
    service.wait_for(&path, "/status", "missing").await;

    let start = now();
    for (wait, celsius) in [(0, 45), (4, 45), (5, 20)] {
        eventually("time to pass", async || (now() >= start + wait).then_some(())).await;
        service
            .post_readings([
                json!({"zone": "cellar", "at": jiff::Timestamp::now(), "celsius": celsius}),
            ])
            .await;
    }
    simulation.restart("rack", &scenario("cellar"), &[]).await;
    service.wait_for(&path, "/status", "present").await;
    assert_listed(&service, 2, "exposed").await;
    assert_listed(&service, 1, "watch").await;
    assert_eq!(judge(&service, 1).await.seconds_above(39.0).0, 0);
}

#[tokio::test]
async fn the_zones_on_both_sides_of_a_time_unseen_are_suspects_unless_a_logger_travels_along() {
    let service = Service::with(SHORT_STAYS).await;
    let rooms = [room("store", 41.0, 111..=120), room("attic", -8.0, 101..=105)];
    service.post_readings(rooms.concat()).await;
    for serial in 1..=3 {
        let seen = [sightings(serial, "store", 125..=240), sightings(serial, "attic", [100])];
        service.post_readings(seen.concat()).await;
    }
    service.post_readings(samples(json!({"epc": epc(3)}), TEN_DAYS, |_| 13.0)).await;
    // A stopper is read only at our readers, so it cannot show that the bottle was elsewhere.
    for serial in [1, 3] {
        let judged = judge(&service, serial).await;
        judged.is("watch").because("10 h above 39 °C").because("was last seen");
        judged.because("5 h below -6 °C").because("was next seen");
    }
    let lot = json!({"bottles": [epc(2)], "from": hours_ago(124), "to": hours_ago(100)});
    service.put("lots/van", lot).await.ok();
    judge(&service, 2).await.is("watch");
    import_log(&service, "lot=van", 100..=124, |_| 14.0).await;
    assert_eq!(judge(&service, 2).await.is("ok").hours_above(39.0), (0, 0));
    import_log(&service, &format!("bottle={}", epc(1)), 100..=124, |_| 14.0).await;
    judge(&service, 1).await.is("ok");
}

#[tokio::test]
async fn suspects_are_on_the_chart_and_in_the_history_only_on_request() {
    let service = Service::with(SHORT_STAYS).await;
    let seen = sightings(1, "store", TEN_DAYS.filter(|hour| !(100..=121).contains(hour)));
    service.post_readings([room("store", 45.0, 101..=120), seen].concat()).await;
    let hot = async |query: &str| {
        let history = service.items(&format!("bottles/{}/history?limit=1000{query}", epc(1))).await;
        Vec::from_iter(history.into_iter().filter(|sample| sample["celsius"] == 45.0))
    };
    assert_eq!(hot("").await.len(), 0);
    assert_eq!(pluck(&hot("&suspects=true").await, "suspect"), [true; 20]);
    let chart = service.get(&format!("bottles/{}/chart?points=500", epc(1))).await.ok();
    let buckets = chart["buckets"].as_array().unwrap().iter();
    let hot = Vec::from_iter(buckets.filter(|bucket| bucket["max"] == 45.0).cloned());
    assert_eq!(pluck(&hot, "suspect"), [true; 20]);
}

#[tokio::test]
async fn suspicion_ends_when_the_bottle_leaves_the_stock() {
    let service = Service::with(SHORT_STAYS).await;
    let seen = [1, 2].map(|serial| sightings(serial, "store", 2..=240));
    service.post_readings([cool_room("store"), seen.concat()].concat()).await;
    service.post("removals", json!({"bottles": [epc(1)], "reason": "drunk"})).await.ok();
    // The removal is stamped by the clock, however long ago this run of the tests began.
    let heated_at = jiff::Timestamp::from_second(now() + 60).unwrap();
    let heat = json!({"zone": "store", "at": heated_at.to_string(), "celsius": 41});
    service.post_readings([heat]).await;
    assert_eq!(judge(&service, 1).await.is("ok").seconds_above(39.0), (0, 0));
    let until_judged = seconds(&hours_ago(-1).into()) - heated_at.as_second();
    assert_eq!(judge(&service, 2).await.seconds_above(39.0), (0, until_judged));
}

#[tokio::test]
async fn a_stopper_that_is_hot_on_every_round_is_not_outvoted_by_its_room() {
    let service = Service::start().await;
    let rounds = || (0..30).map(|day| day * 24);
    let air = |step: i64| json!({"zone": "hall", "at": minutes_ago(step * 5), "celsius": 18});
    let room = (0..=720 * 12).map(air).collect();
    let always = samples(json!({"epc": epc(1), "zone": "hall"}), rounds(), |_| 35.0);
    // One that was in somebody's hand on every other round.
    let handled = samples(json!({"epc": epc(2), "zone": "hall"}), rounds(), |hour| {
        if hour % 48 == 24 { 29.0 } else { 18.0 }
    });
    service.post_readings([room, always, handled].concat()).await;
    let judged = judge(&service, 1).await;
    judged.is("watch").because("possibly 29 days");
    assert_eq!(judged.seconds_above(30.0).0, 29 * 300);
    assert_eq!(judge(&service, 2).await.is("ok").seconds_above(28.0), (15 * 300, 15 * 300));
}

#[tokio::test]
async fn a_hot_sample_holds_until_its_own_sensor_speaks_again_whatever_the_others_say() {
    let service = Service::start().await;
    for (serial, zone, silent) in [(1, "a", 101..=119), (2, "b", 0..=119), (3, "c", 0..=119)] {
        let hours = TEN_DAYS.filter(|hour| !silent.contains(hour));
        let roof = samples(json!({"zone": zone, "sensor": "roof"}), hours, |hour| {
            if hour == 120 { 41.0 } else { 13.0 }
        });
        service
            .post_readings([cool_room(zone), roof, sightings(serial, zone, [240])].concat())
            .await;
    }
    service.post_readings([cool_room("d"), sightings(3, "d", [118])].concat()).await;
    let judged = judge(&service, 1).await;
    assert_eq!(judged.is("watch").because("same sensor's next reading").hours_above(39.0), (1, 20));
    assert_eq!(judge(&service, 2).await.hours_above(39.0), (1, 48), "for at most max_gap");
    assert_eq!(judge(&service, 3).await.hours_above(39.0), (1, 2), "not past the stay");
}

#[tokio::test]
async fn a_hot_sample_does_not_hold_past_the_end_of_its_file_or_its_sensors_retirement() {
    let service = Service::start().await;
    let lot = json!({"bottles": [epc(1)], "from": hours_ago(240), "to": hours_ago(100)});
    service.put("lots/van", lot).await.ok();
    service.post_readings(samples(json!({"epc": epc(1)}), TEN_DAYS, |_| 13.0)).await;
    // The logger was taken out of the load and stopped in a warm office.
    import_log(&service, "lot=van", 150..=240, |hour| if hour == 150 { 29.0 } else { 13.0 }).await;
    assert_eq!(judge(&service, 1).await.is("ok").hours_above(28.0), (0, 1));

    let old = samples(json!({"zone": "hall", "sensor": "old"}), [1], |_| 29.0);
    service.post_readings([old, sightings(2, "hall", [240])].concat()).await;
    let sensor = service.sensor_in("hall").await;
    let hours = 0..=240;
    service.post_readings(samples(json!({"zone": "hall"}), hours, |_| 13.0)).await;
    let tomorrow = async || {
        let soon = json!({"zone": "hall", "at": minutes_ago(-4), "celsius": 13});
        service.post_readings([soon]).await;
        let path = format!("bottles/{}/verdict?as_of={}", epc(2), hours_ago(-10));
        Judged(service.get(&path).await.ok())
    };
    assert_eq!(tomorrow().await.is("watch").hours_above(28.0).1, 11);
    service.correct(json!({"kind": "retire", "sensor": sensor})).await;
    assert_eq!(tomorrow().await.is("ok").hours_above(28.0).1, 1);
}

#[tokio::test]
async fn three_weeks_at_a_hot_till_are_not_credited_to_the_cellar() {
    let service = Service::with(SHORT_STAYS).await;
    let month = 0..=720;
    let cellar = samples(json!({"zone": "cellar"}), month.clone(), |_| 13.0);
    let till = samples(json!({"zone": "till"}), month, |_| 33.0);
    let left_there = [sightings(1, "cellar", [720]), sightings(1, "till", 0..=504)];
    let shown_once = [sightings(2, "cellar", [720]), sightings(2, "till", [504])];
    service.post_readings([cellar, till, left_there.concat(), shown_once.concat()].concat()).await;

    assert_eq!(stays(&service, 1).await, [("cellar".into(), 720, Some(504))]);
    let judged = judge(&service, 1).await;
    judged.is("watch").because("possibly 21 days above 30 °C").because("a reader heard");
    judged.because("not watched for 21 days");
    assert_eq!(stays(&service, 2).await, [("cellar".into(), 720, None)]);
    judge(&service, 2).await.is("ok");
}

#[tokio::test]
async fn a_lot_with_no_end_is_only_a_suspect_once_the_bottle_has_arrived() {
    let service = Service::start().await;
    let logger = |celsius_now: f64| move |hour| if hour < 20 { celsius_now } else { 13.0 };
    for (serial, tag, celsius, from) in
        [(1, "10C1", 13.0, Some(240)), (2, "10C2", 35.0, Some(240)), (3, "10C3", 13.0, None)]
    {
        let lot = json!({"bottles": [epc(serial)], "sensors": [tag], "from": from.map(hours_ago)});
        service.put(&format!("lots/{tag}"), lot).await.ok();
        service.post_readings(samples(json!({"epc": tag}), TEN_DAYS, logger(celsius))).await;
    }
    // A stop at a depot is no arrival.
    service.post_readings(sightings(1, "depot", [200, 190])).await;
    judge(&service, 1).await.is("ok");
    judge(&service, 2).await.is("exposed");

    service.post_readings(cool_room("cellar")).await;
    for (serial, zone) in [(1, "window"), (2, "cellar"), (3, "window")] {
        service.post_readings(sightings(serial, zone, [150, 100])).await;
    }
    for serial in [1, 3] {
        judge(&service, serial).await.is("unknown").because("not watched for 6 days");
        assert_listed(&service, serial, "unknown").await;
    }
    judge(&service, 2).await.is("watch").because("a shipment that has no end");
    assert_listed(&service, 2, "watch").await;

    let lot = json!({"bottles": [epc(2)], "sensors": ["10C2"], "from": hours_ago(240), "to": hours_ago(150)});
    service.put("lots/10C2", lot).await.ok();
    judge(&service, 2).await.is("ok").discloses("correction", &["35 °C were set aside"]);
}

#[tokio::test]
async fn every_policy_has_the_gravest_rules_unless_it_says_otherwise() {
    let example = include_str!("../../../config/corkwatch.toml").lines();
    let example = example.skip_while(|line| *line != "# [policies.champagne]");
    let champagne =
        example.map_while(|line| line.strip_prefix("# ")).collect::<Vec<_>>().join("\n");
    let mut service = Service::with(&champagne).await;
    let wine = service.post("wines", json!({"name": "Brut", "style": "sparkling"})).await.ok();
    for (serial, celsius, hours) in [(1, -18.0, 72), (2, 60.0, 11), (3, 40.0, 6)] {
        let odd = 100..100 + hours;
        let history = samples(json!({"epc": epc(serial)}), TEN_DAYS, |hour| {
            if odd.contains(&hour) { celsius } else { 13.0 }
        });
        service.post_readings(history).await;
        let path = format!("wines/{}/bottles", wine["id"]);
        service.post(&path, json!({"bottles": [epc(serial)]})).await.ok();
        judge(&service, serial).await.is("exposed").discloses("policy", &["\"champagne\""]);
    }
    service.restart(&format!("{champagne}\nsafety_rules = false")).await;
    for serial in 1..=3 {
        judge(&service, serial).await.is("ok").discloses("policy", &["other limits"]);
    }
}

#[tokio::test]
async fn a_bottle_may_have_been_in_its_next_zone_since_its_journey_ended() {
    let service = Service::start().await;
    let lot = json!({"bottles": [epc(1)], "from": hours_ago(240), "to": hours_ago(120)});
    service.put("lots/van", lot).await.ok();
    import_log(&service, "lot=van", 120..=240, |_| 14.0).await;
    let seen = sightings(1, "cellar", 0..=110);
    service.post_readings([room("cellar", 45.0, 112..=150), seen].concat()).await;
    let judged = judge(&service, 1).await;
    assert_eq!(judged.is("watch").because("was next seen").hours_above(39.0), (0, 9));

    // A later end changes nothing, since the logger has no samples for that time.
    let lot = json!({"bottles": [epc(1)], "from": hours_ago(240), "to": hours_ago(110)});
    service.put("lots/van", lot).await.ok();
    assert_eq!(judge(&service, 1).await.is("watch").hours_above(39.0), (0, 8));
}

#[tokio::test]
async fn a_bottle_may_have_been_in_its_next_zone_since_that_zones_reader_went_down() {
    let scenario = |count: u32| {
        format!(
            "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
             bottles = [{{ zone = 'cellar', epc = '{}', count = {count} }}]",
            epc(1)
        )
    };
    let mut simulation = Simulation::start(&scenario(1), &[]);
    let config = format!(
        "sample_interval = '1s'
         readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '300ms' }}]
         policies.default = {{ min_excursion = '0s', rules = [{{ above = 39, for = '3s', verdict = 'exposed' }}] }}",
        simulation.url("rack").await
    );
    let mut service = Service::with(&config).await;
    service.post_readings([cool_room("store"), sightings(2, "store", [240])].concat()).await;
    service.wait_for(&format!("bottles/{}", epc(1)), "/zone", "cellar").await;

    // The second bottle is carried in from the store while the power is off.
    service.process.stop();
    let cut = now();
    wait_for_windows(1).await;
    simulation.restart("rack", &scenario(2), &[]).await;
    service.restart(&config).await;
    service.wait_for(&format!("bottles/{}", epc(2)), "/zone", "cellar").await;
    assert_listed(&service, 2, "ok").await;
    let reading = |(after, celsius)| json!({"zone": "cellar", "at": jiff::Timestamp::from_second(cut + after).unwrap(), "celsius": celsius});
    service.post_readings([(1, 45), (4, 45), (5, 20)].map(reading)).await;
    assert_listed(&service, 2, "watch").await;
    assert_eq!(judge(&service, 2).await.because("was next seen").seconds_above(39.0), (0, 4));
}

#[tokio::test]
async fn a_bottle_arrives_wherever_it_is_seen_for_long_though_no_stay_lasts() {
    let service = Service::with(SHORT_STAYS).await;
    let lot = json!({"bottles": [epc(1), epc(2)], "sensors": ["10CC"], "from": hours_ago(240)});
    service.put("lots/van", lot).await.ok();
    service.post_readings(samples(json!({"epc": "10CC"}), TEN_DAYS, |_| 13.0)).await;
    for (serial, zone) in [(1, "store"), (2, "till")] {
        service.post_readings(sightings(serial, zone, (0..=120).step_by(24))).await;
        judge(&service, serial).await.is("unknown").because("not watched for 5 days");
    }
}

#[tokio::test]
async fn a_milder_file_under_the_same_name_does_not_cut_a_loggers_heat_short() {
    let service = Service::start().await;
    service
        .put("lots/van", json!({"bottles": [epc(1)], "from": hours_ago(240), "to": hours_ago(0)}))
        .await
        .ok();
    let target = "lot=van&sensor=logger";
    import_log(
        &service,
        target,
        TEN_DAYS,
        |hour| if (101..=120).contains(&hour) { 38.0 } else { 13.0 },
    )
    .await;
    let rows = (1..240).rev().map(|hour| format!("{},13.0\n", minutes_ago(hour * 60 - 3)));
    let file = format!("Time,Temperature (°C)\n{}", String::from_iter(rows));
    let report = service.upload(&format!("imports/temperatures?{target}"), file).await.ok();
    assert!(report["assumptions"].to_string().contains("another logger"), "{report}");
    assert_eq!(judge(&service, 1).await.is("exposed").hours_above(30.0), (20, 20));
}
