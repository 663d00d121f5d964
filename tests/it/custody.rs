//! Tests which sensors count for a bottle as it moves through zones and lots, and staff's
//! corrections to its record.

use serde_json::{Value, json};

use crate::harness::*;

fn room(zone: &str, celsius: f64) -> Vec<Value> {
    samples(json!({"zone": zone}), 0..=240, |_| celsius)
}

async fn verdict_of(service: &Service, serial: u32) -> Value {
    service.verdict(&epc(serial)).await["verdict"].clone()
}

#[tokio::test]
async fn a_zone_speaks_for_a_bottle_only_during_its_stay() {
    let service = Service::start().await;
    let moves = [
        sighting(&epc(1), "cellar", 240),
        sighting(&epc(1), "window", 100),
        sighting(&epc(1), "cellar", 98),
    ];
    service
        .post_readings([room("cellar", 13.0), room("window", 35.0), moves.to_vec()].concat())
        .await;
    let stays = format!("bottles/{}/stays", epc(1));
    assert_eq!(pluck(&service.items(&stays).await, "zone"), ["cellar", "window", "cellar"]);
    assert_eq!(service.verdict(&epc(1)).await["rules"][1]["seconds"], 7200);
    service.wait_for("bottles", "/items/0/verdict", "ok").await;

    let longer = json!({"zone": "window", "from": hours_ago(120), "to": hours_ago(98), "reason": "seen on camera"});
    service.post(&stays, longer).await.ok();
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;
    let visitors =
        |from, to| format!("zones/window/bottles?from={}&to={}", hours_ago(from), hours_ago(to));
    assert_eq!(
        (
            service.items(&visitors(130, 110)).await.len(),
            service.items(&visitors(90, 80)).await.len()
        ),
        (1, 0)
    );
    let entry = &service.items("audit").await[0];
    assert_eq!(
        (&entry["action"], entry["detail"]["was"].as_array().unwrap().len()),
        (&json!("stay.correct"), 3)
    );

    // Sightings that staff have overruled change nothing when they are sent again.
    let earlier = json!({"zone": "window", "from": hours_ago(241), "to": hours_ago(120), "reason": "misfiled"});
    let corrected = service.post(&stays, earlier).await.ok();
    service.post_readings(moves).await;
    assert_eq!(json!(service.items(&stays).await), corrected["items"]);

    service.post("moves", json!({"bottles": [epc(1)], "zone": "window"})).await.ok();
    let bottle = service.get(&format!("bottles/{}", epc(1))).await.ok();
    assert_eq!((&bottle["zone"], &bottle["celsius"]), (&json!("window"), &json!(35.0)));
    assert_eq!(pluck(&service.items("zones").await, "bottles"), [0, 1]);
}

#[tokio::test]
async fn a_lots_logger_speaks_for_its_bottles_within_its_span_and_is_no_bottle() {
    let service = Service::start().await;
    service
        .post_readings(samples(json!({"epc": "10CC"}), 0..=240, |hour| {
            if hour > 200 { 35.0 } else { 13.0 }
        }))
        .await;
    let lot = |from| json!({"bottles": [epc(1)], "sensors": ["10CC"], "from": hours_ago(from)});
    service.put("lots/Spring shipment", lot(200)).await.ok();
    let bottles = service.wait_for("bottles?lot=Spring shipment", "/items/0/verdict", "ok").await;
    assert_eq!(service.items("bottles").await, *bottles["items"].as_array().unwrap());

    service.put("lots/Spring shipment", lot(240)).await.ok();
    assert!(
        service.verdict(&epc(1)).await["summary"]
            .as_str()
            .unwrap()
            .contains("in lot Spring shipment")
    );
    assert_eq!(
        service.get("lots/Spring shipment/chart?points=1").await.ok()["buckets"][0]["max"],
        35.0
    );
    service.put("lots/Spring shipment", json!({"bottles": []})).await.ok();
    service.wait_for("bottles", "/items/0/verdict", "unknown").await;
    service
        .put("lots/x", json!({"bottles": ["(01)80614141123458(21)77"]}))
        .await
        .refused(422, "bottles[0]");
}

#[tokio::test]
async fn a_tag_named_as_a_zones_sensor_measures_the_zone() {
    let mut service = Service::with("[[zones]]\nname = 'cellar'\nsensors = ['5E50']").await;
    let readings = samples(json!({"epc": "5E50", "zone": "cellar"}), 0..=48, |_| 12.0);
    service.post_readings(readings.into_iter().chain([sighting(&epc(1), "cellar", 48)])).await;
    assert_eq!(pluck(&service.items("bottles").await, "epc"), [epc(1)]);
    assert_eq!(verdict_of(&service, 1).await, "ok");
    assert_eq!(service.get("zones/cellar").await.ok()["celsius"], 12.0);

    service.restart("").await;
    let soon = jiff::Timestamp::now() + jiff::SignedDuration::from_mins(1);
    service.post_readings([json!({"epc": "5E50", "at": soon, "celsius": 5.0})]).await;
    assert_eq!(service.verdict(&epc(1)).await["history"]["min_celsius"], 12.0);
}

#[tokio::test]
async fn corrections_change_verdicts_and_can_be_withdrawn() {
    let service = Service::start().await;
    let faulty = samples(json!({"zone": "cellar"}), 0..=240, |hour| {
        if (100..200).contains(&hour) { 85.0 } else { 24.0 }
    });
    service.post_readings(faulty.into_iter().chain([sighting(&epc(1), "cellar", 240)])).await;
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;
    let sensor = service.items("sensors").await[0]["id"].clone();

    let void = service
        .correct(
            json!({"kind": "void", "sensor": sensor, "from": hours_ago(199), "to": hours_ago(99)}),
        )
        .await;
    service.wait_for("bottles", "/items/0/verdict", "unknown").await;
    service
        .correct(
            json!({"kind": "vouch", "zone": "cellar", "from": hours_ago(200), "to": hours_ago(99)}),
        )
        .await;
    service.wait_for("bottles", "/items/0/verdict", "ok").await;
    assert!(
        service.verdict(&epc(1)).await["summary"]
            .as_str()
            .unwrap()
            .contains("staff vouch for 4 days 5 h")
    );
    service.correct(json!({"kind": "offset", "sensor": sensor, "celsius": 1.5})).await;
    assert_eq!(
        service.wait_for("bottles", "/items/0/verdict", "watch").await["items"][0]["celsius"],
        25.5
    );

    let withdraw = format!("corrections/{}/withdraw", void["id"]);
    service.post(&withdraw, json!({"reason": "the sensor was right"})).await.ok();
    service.post(&withdraw, json!({"reason": "again"})).await.refused(409, "already");
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;
    let all = service.items(&format!("corrections?bottle={}", epc(1))).await;
    assert_eq!(
        pluck(&all, "withdrawn_by"),
        [json!(null), json!(null), json!("CORKWATCH_ADMIN_KEY")]
    );

    let future = json!({"kind": "vouch", "bottle": epc(1), "from": hours_ago(1), "to": hours_ago(-9), "reason": "hope"});
    service.post("corrections", future).await.refused(422, "future");
    service
        .post("corrections", json!({"kind": "void", "sensor": sensor, "from": hours_ago(1)}))
        .await
        .refused(422, "reason");
}

#[tokio::test]
async fn a_new_stopper_carries_the_history_on_and_the_old_one_is_held() {
    let service = Service::start().await;
    service
        .post_readings(samples(json!({"epc": epc(1)}), 1..=240, |hour| {
            if hour > 200 { 35.0 } else { 13.0 }
        }))
        .await;
    // The loose stopper lay by a reader, and its own past is not the bottle's.
    service.post_readings(samples(json!({"epc": epc(2)}), 1..=5, |_| 60.0)).await;
    let refit = async |serial| {
        service
            .put(
                &format!("bottles/{}/stopper", epc(1)),
                json!({"epc": epc(serial), "reason": "recorked"}),
            )
            .await
    };
    service.put("lots/other", json!({"bottles": [epc(3)]})).await.ok();
    refit(3).await.refused(409, "already belongs");
    service.post_readings([sighting(&epc(4), "cellar", 240)]).await;
    for real in [2, 4] {
        refit(real).await.refused(409, "out of stock first");
    }
    service.post("removals", json!({"bottles": [epc(2)], "reason": "a spare stopper"})).await.ok();
    assert_eq!(refit(2).await.ok()["epc"], epc(2));
    // Each tag tells where the bottle was only while it was on it.
    service.post_readings([sighting(&epc(1), "van", 9), sighting(&epc(2), "drawer", 5)]).await;
    let stays = service.items(&format!("bottles/{}/stays", epc(2))).await;
    assert_eq!(pluck(&stays, "zone"), ["van"]);

    let verdict = service.verdict(&epc(2)).await;
    assert_eq!(
        (&verdict["verdict"], &verdict["history"]["max_celsius"]),
        (&json!("exposed"), &json!(35.0))
    );
    assert_eq!(pluck(&service.items("bottles").await, "epc"), [epc(2), epc(3), epc(4)]);
    let check = service.post("checkout/verify", json!({"bottles": [epc(1)]})).await.ok();
    assert!(check["items"][0]["message"].as_str().unwrap().contains("replaced"));
}

#[tokio::test]
async fn a_removed_bottle_stays_removed_until_it_is_restocked() {
    let service = Service::start().await;
    service
        .post_readings(room("cellar", 13.0).into_iter().chain([sighting(&epc(1), "cellar", 240)]))
        .await;
    let change = json!({"bottles": [epc(1)], "reason": "transferred"});
    service.post("removals", change.clone()).await.ok();
    service.post("removals", change.clone()).await.refused(409, "was removed");
    service.post_readings([sighting(&epc(1), "cellar", 0)]).await;
    assert_eq!(pluck(&service.items("bottles?status=removed").await, "removal"), ["transferred"]);
    let next_year = format!("bottles/{}/verdict?as_of={}", epc(1), hours_ago(-9000));
    assert_eq!(service.get(&next_year).await.ok()["verdict"], "ok");

    service.post("restocks", change).await.ok();
    assert_eq!(service.get(&next_year).await.ok()["verdict"], "unknown");
    assert!(service.get(&next_year).await.text.contains("out of our stock"));
}
