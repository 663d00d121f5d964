//! Tests that the buyer is told what was assumed or corrected, and that every correction can be
//! taken back.

use reqwest::Method;

use super::*;

async fn withdraw(service: &Service, what: &str, made: &Value) -> Answer {
    let path = format!("{what}/{}/withdraw", made["id"]);
    service.post(&path, json!({"reason": "a slip"})).await
}

async fn amendments(service: &Service, serial: u32) -> Vec<Value> {
    service.items(&format!("bottles/{}/amendments", epc(serial))).await
}

async fn last_action(service: &Service) -> Value {
    service.items("audit").await[0]["action"].clone()
}

/// Bottle 1 is seen each day in a room that was at 45 °C for ten hours.
async fn harm_in(service: &Service, zone: &str) -> Judged {
    let seen = sightings(1, zone, TEN_DAYS.step_by(24));
    service.post_readings([room(zone, 45.0, 101..=110), seen].concat()).await;
    let untouched = judge(service, 1).await;
    assert_eq!(untouched.is("exposed").0["disclosures"], json!([]));
    untouched
}

/// The lot `ship`, whose file shows ten hours at 45 °C, ends as its bottles reach the cellar.
async fn harm_in_lot(service: &Service) -> (Value, Value) {
    let lot = json!({"bottles": [epc(1), epc(2)], "from": hours_ago(300), "to": hours_ago(240)});
    service.put("lots/ship", lot.clone()).await.ok();
    let seen = [1, 2].map(|serial| sightings(serial, "cellar", TEN_DAYS));
    service.post_readings([cool_room("cellar"), seen.concat()].concat()).await;
    (lot, import_hot_log(service).await)
}

async fn import_hot_log(service: &Service) -> Value {
    import_log(service, "lot=ship", 240..=300, |hour| if hour > 290 { 45.0 } else { 15.0 }).await
}

#[tokio::test]
async fn a_void_and_an_offset_are_disclosed_to_the_bottles_whose_samples_they_change() {
    let service = Service::start().await;
    let untouched = harm_in(&service, "cellar").await;
    service.post_readings(sightings(2, "cellar", [90, 45, 0])).await;
    let sensor = service.sensor_in("cellar").await;
    let from = hours_ago(110);
    let to = hours_ago(100);

    let void =
        service.correct(json!({"kind": "void", "sensor": sensor, "from": from, "to": to})).await;
    let judged = judge(&service, 1).await;
    let told =
        judged.is("ok").discloses("correction", &["45 °C were set aside", "checked by hand"]);
    assert_eq!((&told["from"], &told["to"]), (&json!(from), &json!(to)));
    assert_eq!(judge(&service, 2).await.0["disclosures"], json!([]));
    let check = service.post("checkout/verify", json!({"bottles": [epc(1)]})).await.ok();
    assert_eq!(check["items"][0]["disclosures"], json!([told]));
    withdraw(&service, "corrections", &void).await.ok();
    assert_eq!(judge(&service, 1).await, untouched);

    let offset = service.correct(json!({"kind": "offset", "sensor": sensor, "celsius": -7})).await;
    let judged = judge(&service, 1).await;
    judged.is("watch").discloses("correction", &["from 13 °C to 45 °C were adjusted"]);
    withdraw(&service, "corrections", &offset).await.ok();
    assert_eq!(judge(&service, 1).await, untouched);
}

#[tokio::test]
async fn an_attic_restated_as_the_cellar_is_disclosed_until_that_is_taken_back() {
    let service = Service::start().await;
    let untouched = harm_in(&service, "attic").await;
    service.post_readings(cool_room("cellar")).await;
    let before = stays(&service, 1).await;
    for way in ["struck out", "withdrawn"] {
        state_stay(&service, 1, Some("cellar"), 130, 90).await;
        let judged = judge(&service, 1).await;
        judged.is("ok").discloses("correction", &["from 13 °C to 45 °C", "from memory"]);
        assert_listed(&service, 1, "ok").await;
        if way == "struck out" {
            state_stay(&service, 1, None, 130, 90).await;
        } else {
            let made = &amendments(&service, 1).await[0];
            withdraw(&service, "amendments", made).await.ok();
            assert_eq!(last_action(&service).await, "amendment.withdraw");
            withdraw(&service, "amendments", made).await.refused(409, "already");
        }
        assert_eq!(judge(&service, 1).await, untouched, "{way}");
        assert_eq!(stays(&service, 1).await, before, "{way}");
        assert_listed(&service, 1, "exposed").await;
    }
    assert_eq!(pluck(&amendments(&service, 1).await, "can_be_withdrawn"), [false, false]);
    withdraw(&service, "amendments", &json!({"id": 99})).await.refused(404, "no amendment");

    // Over anything but a stated stay, a null zone leaves a gap.
    state_stay(&service, 1, None, 160, 90).await;
    let judged = judge(&service, 1).await;
    judged.because("not watched for 71 h").discloses("correction", &["45 °C"]);
    assert_eq!(judged.hours_above(39.0).0, 0);
}

#[tokio::test]
async fn a_stay_entered_with_the_wrong_year_leaves_no_trace_once_it_is_struck_out() {
    let service = Service::start().await;
    service.post_readings([cool_room("cellar"), sightings(1, "cellar", TEN_DAYS)].concat()).await;
    let path = format!("bottles/{}", epc(1));
    let before = judge(&service, 1).await;
    state_stay(&service, 1, Some("cellar"), 9000, 8900).await;
    assert_listed(&service, 1, "unknown").await;
    state_stay(&service, 1, None, 9000, 8900).await;
    assert_eq!(judge(&service, 1).await, before);
    assert_eq!(service.get(&path).await.ok()["first_seen"], hours_ago(240));
    assert_listed(&service, 1, "ok").await;
}

#[tokio::test]
async fn dropping_a_bottle_from_a_hot_lot_or_cutting_the_lot_short_is_disclosed() {
    let service = Service::start().await;
    let (lot, _) = harm_in_lot(&service).await;
    let untouched = judge(&service, 1).await;
    untouched.is("exposed");
    let changes = [
        (json!({"bottles": [epc(2)]}), "They gave no reason", "exposed"),
        (json!({"from": hours_ago(280), "reason": "loaded late"}), "loaded late", "ok"),
    ];
    for (change, reason, other) in changes {
        let mut changed = lot.clone();
        changed.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
        service.put("lots/ship", changed).await.ok();
        judge(&service, 1).await.is("ok").discloses("correction", &["to 45 °C", reason]);
        assert_listed(&service, 1, "ok").await;
        assert_eq!(
            judge(&service, 2).await.is(other).disclosures("correction").len(),
            usize::from(other == "ok")
        );
        withdraw(&service, "amendments", &amendments(&service, 1).await[0])
            .await
            .refused(409, "saving the lot");

        service.put("lots/ship", lot.clone()).await.ok();
        assert_eq!(judge(&service, 1).await, untouched);
        assert_listed(&service, 1, "exposed").await;
    }
}

#[tokio::test]
async fn undoing_an_import_is_disclosed_if_its_file_showed_harm() {
    let service = Service::start().await;
    let (_, hot) = harm_in_lot(&service).await;
    let untouched = judge(&service, 1).await;
    let mild = import_log(&service, "lot=ship", 240..=299, |_| 16.0).await;
    service.undo_import(&mild).await;
    assert_eq!(judge(&service, 1).await, untouched);

    let undo = format!("imports/{}?reason=another%20load", hot["id"]);
    Answer::to(service.request(Method::DELETE, &undo)).await.ok();
    let judged = judge(&service, 1).await;
    judged.is("unknown").discloses("correction", &["to 45 °C were set aside", "another load"]);
    import_hot_log(&service).await;
    assert_eq!(judge(&service, 1).await, untouched);
}

#[tokio::test]
async fn a_new_stopper_is_disclosed_and_taken_back_by_fitting_the_old_one() {
    let service = Service::start().await;
    let untouched = harm_in(&service, "cellar").await;
    let fit = async |old, new| {
        let stopper = json!({"epc": epc(new), "reason": "recorked"});
        service.put(&format!("bottles/{}/stopper", epc(old)), stopper).await.ok();
    };
    // The loose stopper had been heard, and taken for a bottle.
    service.post_readings(sightings(2, "drawer", [5])).await;
    fit(1, 2).await;
    fit(2, 3).await;
    let judged = judge(&service, 3).await;
    judged.is("exposed").discloses("correction", &["new stopper", "recorked"]);
    assert_eq!(pluck(&service.items("bottles").await, "epc"), [epc(3)]);

    fit(3, 1).await;
    assert_eq!(judge(&service, 1).await, untouched);
    assert_eq!(pluck(&service.items("bottles").await, "epc"), [epc(1), epc(2)]);
    assert_eq!(stays(&service, 2).await, [("drawer".into(), 5, None)]);
    service.get(&format!("bottles/{}", epc(3))).await.refused(404, "no bottle");

    fit(1, 3).await;
    withdraw(&service, "amendments", &amendments(&service, 3).await[0]).await.ok();
    assert_eq!(judge(&service, 1).await, untouched);
}

#[tokio::test]
async fn a_bottle_whose_tag_is_named_as_a_sensor_by_mistake_comes_back_whole() {
    let mut service = Service::start().await;
    let untouched = harm_in(&service, "cellar").await;
    service
        .post_readings(samples(json!({"epc": epc(2), "zone": "cellar"}), 0..=48, |_| 14.0))
        .await;
    let with_samples = judge(&service, 2).await;
    let assert_restored = async |service: &Service| {
        assert_eq!(judge(service, 1).await, untouched);
        assert_eq!(judge(service, 2).await, with_samples);
        assert_eq!(pluck(&service.items("bottles?zone=cellar").await, "epc"), [epc(1), epc(2)]);
        assert_listed(service, 1, "exposed").await;
    };

    service.put("lots/ship", json!({"bottles": [], "sensors": [epc(1), epc(2)]})).await.ok();
    assert_eq!(service.items("bottles").await.len(), 0);
    assert_eq!(service.get("zones/cellar").await.ok()["bottles"], 0);
    let check =
        &service.post("checkout/verify", json!({"bottles": [epc(1)]})).await.ok()["items"][0];
    assert!(check["decision"] == "hold" && check.to_string().contains("lot's sensor"), "{check}");
    service.put("lots/ship", json!({"bottles": []})).await.ok();
    assert_restored(&service).await;

    service
        .restart(&format!("zones = [{{ name = 'hall', sensors = {:?} }}]", [1, 2].map(epc)))
        .await;
    assert_eq!(service.items("bottles").await.len(), 0);
    service.restart("").await;
    assert_restored(&service).await;
}

#[tokio::test]
async fn a_place_is_disclosed_as_assumed_where_the_bottle_went_long_unseen() {
    let service = Service::with("zones = [{ name = 'rack', presence = 'watched' }]").await;
    let days = samples(json!({"zone": "store"}), (0..=24_000).step_by(12), |_| 13.0);
    let once = sightings(1, "store", [24_000]);
    let left = sightings(2, "rack", TEN_DAYS.filter(|hour| !(101..200).contains(hour)));
    let daily = sightings(3, "store", TEN_DAYS.step_by(24));
    service.post_readings([days, cool_room("rack"), once, left, daily].concat()).await;

    let judged = judge(&service, 1).await;
    let told = judged.is("ok").discloses("assumed_place", &["not seen for 1000 days"]);
    assert_eq!(told["from"], hours_ago(24_000));
    let judged = judge(&service, 2).await;
    let told = judged.is("ok").discloses("assumed_place", &["not seen for 4 days 4 h"]);
    assert_eq!((&told["from"], &told["to"]), (&json!(hours_ago(200)), &json!(hours_ago(100))));
    assert_eq!(judge(&service, 3).await.is("ok").0["disclosures"], json!([]));
}

#[tokio::test]
async fn bottles_that_leave_a_working_antenna_together_and_come_back_are_assumed_to_have_stayed() {
    let scenario = |zone: &str| {
        format!(
            "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
             bottles = [{{ zone = '{zone}', epc = '{}', count = 6 }}]",
            epc(1)
        )
    };
    let mut simulation = Simulation::start(&scenario("cellar"), &[]);
    let service = Service::with(&format!(
        "sample_interval = '1s'
         readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '300ms' }}]
         zones = [{{ name = 'cellar', missing_after = '3s' }}]
         policies.default = {{ max_interval = '5s', max_gap = '5s' }}",
        simulation.url("rack").await
    ))
    .await;
    service.wait_for("bottles", "/items/5/zone", "cellar").await;
    simulation.restart("rack", &scenario("party"), &[]).await;
    wait_for_windows(2).await;
    let back = now();
    simulation.restart("rack", &scenario("cellar"), &[]).await;
    for serial in 1..=6 {
        let path = format!("bottles/{}", epc(serial));
        let is_back = async || seconds(&service.get(&path).await.ok()["last_seen"]) > back;
        eventually("the bottle's return", async || is_back().await.then_some(())).await;
        assert_eq!(stays(&service, serial).await.len(), 1);
        let judged = Judged(service.verdict(&epc(serial)).await);
        let told = judged.discloses("assumed_place", &[]);
        assert!(seconds(&told["from"]) < back - 5 && seconds(&told["to"]) >= back, "{told}");
    }
}

#[tokio::test]
async fn joining_a_cool_lot_is_disclosed_if_the_zone_that_the_bottle_left_showed_harm() {
    let service = Service::with("zones = [{ name = 'rack', presence = 'watched' }]").await;
    let unheard = sightings(1, "rack", 21..=240);
    let heard = sightings(2, "rack", TEN_DAYS);
    service.post_readings([room("rack", 45.0, 1..=20), unheard, heard].concat()).await;
    let untouched = [judge(&service, 1).await, judge(&service, 2).await];
    let lot = |bottles: &[String]| json!({"bottles": bottles, "from": hours_ago(21), "to": hours_ago(0), "reason": "to the fair"});
    service.put("lots/fair", lot(&[epc(1), epc(2)])).await.ok();
    assert_eq!(judge(&service, 1).await.is("watch").hours_above(39.0), (0, 20));
    let report = import_log(&service, "lot=fair", 0..=21, |_| 14.0).await;
    for (serial, verdict) in [(1, "ok"), (2, "watch")] {
        let judged = judge(&service, serial).await;
        judged.is(verdict).discloses("correction", &["in a shipment", "to 45 °C", "to the fair"]);
    }
    service.undo_import(&report).await;
    service.put("lots/fair", lot(&[])).await.ok();
    assert_eq!([judge(&service, 1).await, judge(&service, 2).await], untouched);
}

#[tokio::test]
async fn a_bottle_that_left_a_lot_before_its_file_came_is_told_of_only_if_that_shows_harm() {
    let service = Service::start().await;
    service.post_readings([cool_room("cellar"), sightings(1, "cellar", TEN_DAYS)].concat()).await;
    let untouched = judge(&service, 1).await;
    for bottles in [vec![epc(1)], vec![]] {
        let lot = json!({"bottles": bottles, "from": hours_ago(300), "to": hours_ago(240)});
        service.put("lots/ship", lot).await.ok();
    }
    import_log(&service, "lot=ship", 240..=260, |_| 15.0).await;
    assert_eq!(judge(&service, 1).await, untouched);
    import_hot_log(&service).await;
    judge(&service, 1).await.is("ok").discloses("correction", &["to 45 °C were set aside"]);
}

#[tokio::test]
async fn a_change_to_a_lot_with_no_end_is_disclosed_if_it_makes_harm_count_less() {
    let service = Service::start().await;
    let seen = [sightings(1, "depot", [240, 180]), sightings(1, "cellar", 0..=100)].concat();
    service.post_readings([cool_room("cellar"), cool_room("depot"), seen].concat()).await;
    let lot = |from, to: Option<i64>| json!({"bottles": [epc(1)], "from": hours_ago(from), "to": to.map(hours_ago)});
    service.put("lots/van", lot(170, None)).await.ok();
    import_log(&service, "lot=van", 90..=170, |hour| if hour > 160 { 45.0 } else { 14.0 }).await;
    let untouched = judge(&service, 1).await;
    untouched.is("exposed");

    // It then seems to have arrived at the depot.
    service.put("lots/van", lot(250, None)).await.ok();
    judge(&service, 1).await.is("watch").discloses("correction", &["to 45 °C were set aside"]);
    service.put("lots/van", lot(170, None)).await.ok();
    assert_eq!(judge(&service, 1).await, untouched);
    service.put("lots/van", lot(170, Some(110))).await.ok();
    assert_eq!(judge(&service, 1).await.is("exposed").disclosures("correction").len(), 0);
}

#[tokio::test]
async fn a_statement_takes_away_only_the_time_that_it_speaks_of() {
    let service = Service::start().await;
    let seen = [sightings(1, "attic", 0..=100), sightings(2, "cellar", [240, 10])];
    let rooms = [room("attic", 45.0, 101..=120), cool_room("cellar")];
    service.post_readings([rooms.concat(), seen.concat()].concat()).await;
    let lot = |serial, from, to| json!({"bottles": [epc(serial)], "from": hours_ago(from), "to": hours_ago(to)});
    service.put("lots/van", lot(1, 240, 120)).await.ok();
    import_log(&service, "lot=van", 120..=240, |_| 14.0).await;
    state_stay(&service, 1, Some("cellar"), 102, 101).await;
    let judged = judge(&service, 1).await;
    judged.is("watch").discloses("correction", &["45 °C were set aside"]);
    assert_eq!(judged.hours_above(39.0), (0, 19));

    service.put("lots/fair", lot(2, 200, 50)).await.ok();
    state_stay(&service, 2, None, 199, 198).await;
    judge(&service, 2).await.is("unknown").because("not watched for 6 days");
}

#[tokio::test]
async fn a_correction_beside_a_sample_does_not_make_that_one_look_lone() {
    let service = Service::start().await;
    let left = json!({"epc": epc(1), "zone": "cellar", "at": minutes_ago(50 * 60 + 1)});
    let seen = [sightings(1, "attic", [240]), vec![left]].concat();
    service.post_readings([room("attic", 85.0, 50..=51), cool_room("cellar"), seen].concat()).await;
    let untouched = judge(&service, 1).await;
    untouched.is("exposed");
    let sensor = service.sensor_in("attic").await;
    service
        .correct(
            json!({"kind": "void", "sensor": sensor, "from": hours_ago(50), "to": hours_ago(49)}),
        )
        .await;
    assert_eq!(judge(&service, 1).await, untouched);
}
