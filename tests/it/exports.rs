//! Tests the CSV exports, which our imports must read back, and the EPCIS export.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;
use crate::sales::sell;

/// Not a GS1 code.
const PLAIN_EPC: &str = "ABCD00000000000000000001";

async fn csv(service: &Service, path: &str) -> String {
    let answer = Answer::to(service.request(Method::GET, path).header("Accept", "text/csv")).await;
    assert_eq!(answer.headers["content-type"], "text/csv; charset=utf-8", "{}", answer.text);
    answer.text
}

/// Two days in a cool cellar, then a day in a hot window, for both a GS1 code and a plain one.
async fn moved_bottles() -> Service {
    let service = Service::start().await;
    for epc in [&epc(1), PLAIN_EPC] {
        service.post_readings([sighting(epc, "cave à vin", 72), sighting(epc, "window", 24)]).await;
    }
    service.post_readings(samples(json!({"zone": "cave à vin"}), 0..=72, |_| -0.5)).await;
    service.post_readings(samples(json!({"zone": "window"}), 0..=72, |_| 34.25)).await;
    service
}

#[tokio::test]
async fn stock_reads_back_into_an_empty_cellar_and_a_formula_stays_text() {
    let (service, other) = tokio::join!(moved_bottles(), Service::start());
    let wine =
        json!({"name": "=1+1", "producer": "Léa, \"père\"", "vintage": 2016, "size_ml": 1500});
    let id = service.post("wines", wine).await.ok()["id"].clone();
    service.post(&format!("wines/{id}/bottles"), json!({"bottles": [epc(1)]})).await.ok();
    let stock = csv(&service, "bottles").await;
    assert!(stock.contains(",'=1+1,"), "{stock}");

    assert_eq!(service.upload("imports/bottles", stock.clone()).await.ok()["new_wines"], 0);
    assert_eq!(csv(&service, "bottles?q=lea").await.lines().count(), 2);
    other.upload("imports/bottles", stock).await.ok();
    let ours = service.items("bottles").await;
    let theirs = other.items("bottles").await;
    for field in ["epc", "wine"] {
        assert_eq!(pluck(&ours, field), pluck(&theirs, field));
    }
}

#[tokio::test]
async fn a_history_reads_back_unchanged() {
    let service = moved_bottles().await;
    let history = |serial| format!("bottles/{}/history", epc(serial));
    let file = csv(&service, &history(1)).await;
    service.upload(&format!("imports/temperatures?bottle={}", epc(2)), file).await.ok();
    let original = service.items(&history(1)).await;
    let copy = service.items(&history(2)).await;
    assert_eq!(original.len(), 73);
    for field in ["at", "celsius"] {
        assert_eq!(pluck(&original, field), pluck(&copy, field));
    }
    assert_eq!(csv(&service, "zones/window/history").await.lines().count(), 74);
}

#[tokio::test]
async fn epcis_tells_the_movements_the_temperatures_and_the_verdict() {
    let service = moved_bottles().await;
    let document = service.get(&format!("bottles/{}/epcis", epc(1))).await.ok();
    let (summaries, others): (Vec<Value>, Vec<Value>) =
        (document["epcisBody"]["eventList"].as_array().unwrap().iter().cloned())
            .partition(|event| event["bizStep"] == "sensor_reporting");
    assert_eq!(pluck(&others, "bizStep"), ["storing", "departing", "storing", "inspecting"]);
    assert_eq!(others[2]["eventTime"], hours_ago(24));
    assert_eq!(others[2]["bizLocation"]["id"], "urn:corkwatch:zone:window");
    assert_eq!(others[3]["epcList"], json!(["urn:epc:id:sgtin:0614141.812345.1"]));
    assert_eq!(others[3]["disposition"], "non_conformant");
    let report = |day: usize| &summaries[day]["sensorElementList"][0]["sensorReport"][0];
    assert_eq!(summaries.len(), 4);
    assert_eq!([&report(0)["minValue"], &report(3)["meanValue"]], [-0.5, 34.25]);
}

#[tokio::test]
async fn epcis_ends_with_a_sale_and_keeps_it_after_a_return() {
    let service = moved_bottles().await;
    service.post_readings(samples(json!({"epc": epc(1)}), [30], |_| 13.0)).await;
    let dispositions = async || {
        let document = service.get(&format!("bottles/{}/epcis", epc(1))).await.ok();
        let events = document["epcisBody"]["eventList"].as_array().unwrap();
        assert!(events.is_sorted_by_key(|event| seconds(&event["eventTime"])), "{document}");
        let sensors = events.iter().filter_map(|it| it["sensorElementList"].as_array()).flatten();
        let (moments, periods): (Vec<_>, Vec<_>) =
            sensors.map(|it| &it["sensorMetadata"]).partition(|it| it["startTime"].is_null());
        assert!(moments.iter().any(|it| it["time"] == hours_ago(30)), "{document}");
        assert!(periods.iter().all(|it| seconds(&it["startTime"]) < seconds(&it["endTime"])));
        let all = pluck(events, "disposition");
        assert!(!all[all.len() - 1].is_null(), "{document}");
        Vec::from_iter(all.into_iter().filter(|it| !it.is_null()))
    };
    let basket = json!({"bottles": [epc(1)], "override_reason": "for cooking"});
    sell(&service, "a", basket).await.ok();
    assert_eq!(dispositions().await, ["non_conformant", "retail_sold"]);
    let change = json!({"bottles": [epc(1)], "reason": "by mistake"});
    service.post("returns", change.clone()).await.ok();
    assert_eq!(dispositions().await, ["retail_sold", "returned", "non_conformant"]);
    service.post("removals", change).await.ok();
    assert_eq!(dispositions().await, ["retail_sold", "returned", "non_conformant", "unavailable"]);
}

#[tokio::test]
#[ignore = "needs CORKWATCH_VECTORS, and CORKWATCH_PYTHON with jsonschema"]
async fn epcis_is_valid_by_gs1s_schema() {
    let service = moved_bottles().await;
    sell(&service, "a", json!({"bottles": [epc(1)], "override_reason": "for cooking"})).await.ok();
    service.post("returns", json!({"bottles": [epc(1)]})).await.ok();
    service.post("removals", json!({"bottles": [epc(1)], "reason": "drunk"})).await.ok();
    service.put("lots/coming", json!({"bottles": [epc(2)]})).await.ok();
    let is_valid = |document: &Value| {
        let file = service.config_file().with_file_name("epcis.json");
        std::fs::write(&file, document.to_string()).unwrap();
        let python = std::env::var_os("CORKWATCH_PYTHON").expect("set CORKWATCH_PYTHON");
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/validate_json.py");
        let mut command = std::process::Command::new(python);
        command.arg(script).arg(vector("epcis/EPCIS-JSON-Schema.json")).arg(file);
        command.status().unwrap().success()
    };
    for epc in [&epc(1), &epc(2), PLAIN_EPC] {
        let mut document = service.get(&format!("bottles/{epc}/epcis")).await.ok();
        assert!(is_valid(&document), "{document}");
        document["epcisBody"]["eventList"][0]["epcList"][0] = "not a URI".into();
        assert!(!is_valid(&document), "the validator does not check formats");
    }
}
