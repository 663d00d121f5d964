//! Tests posting readings, and getting them back.

use reqwest::Method;
use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn a_bad_request_names_its_field_and_stores_nothing() {
    let service = Service::start().await;
    let good = json!({"epc": epc(1), "at": hours_ago(1), "celsius": 13});
    let at = hours_ago(1);
    for (bad, cause) in [
        (json!({"epc": "cork", "at": at, "celsius": 13}), "readings[1].epc"),
        (json!({"epc": epc(1), "at": "yesterday", "celsius": 13}), "readings[1].at"),
        (json!({"epc": epc(1), "at": hours_ago(-1), "celsius": 13}), "readings[1].at"),
        (json!({"epc": epc(1), "at": at, "celsius": 100.01}), "readings[1].celsius"),
        (json!({"epc": epc(1), "at": at, "celsius": 1e300}), "readings[1].celsius"),
        (json!({"epc": epc(1), "at": at, "celcius": 13}), "celcius"),
        (json!({"epc": epc(1), "celsius": 13}), "`at`"),
        (json!({"epc": epc(1), "at": at}), "readings[1]: needs"),
        (json!({"zone": "a\0b", "at": at, "celsius": 13}), "readings[1].zone"),
    ] {
        service.post("readings", json!({"readings": [good, bad]})).await.refused(422, cause);
    }
    service
        .post("readings", json!({"readings": vec![good; 50_001]}))
        .await
        .refused(422, "limit is 50000");
    let in_latin_1 = b"{\"readings\": [{\"zone\": \"Ch\xE2teau\"}]}".as_slice();
    for (body, cause) in [(b"{".as_slice(), "not valid JSON"), (in_latin_1, "invalid unicode")] {
        Answer::to(service.request(Method::POST, "readings").body(body)).await.refused(400, cause);
    }
    for (path, status, cause) in [
        ("bottles?limit=10001", 400, "limit"),
        ("bottles?verdict=fine", 400, "verdict"),
        ("bottles?verdit=ok", 400, "verdit"),
        ("bottles?cursor=x", 400, "cursor"),
        ("bottles/cork", 400, "id: "),
        ("bottles/%FF", 400, "id"),
        ("cellars", 404, "no such route"),
        ("readings", 405, "method"),
    ] {
        service.get(path).await.refused(status, cause);
    }
    assert_eq!(
        service.items("bottles?q=%00").await.len() + service.items("bottles").await.len(),
        0
    );
}

#[tokio::test]
async fn a_history_is_the_same_in_any_order_and_outlives_a_restart() {
    let mut service = Service::start().await;
    let celsius = |hour| 10.0 + (hour % 7) as f64 / 4.0;
    let stopper = || json!({"epc": epc(1)});
    for hours in [1000..2500, 0..3, 2400..3000, 0..1200] {
        service.post_readings(samples(stopper(), hours, celsius)).await;
    }
    // Of two values for one second, the one further from 13 °C stays.
    service
        .post_readings(samples(stopper(), [5, 2000], |hour| if hour == 5 { 13.0 } else { 20.0 }))
        .await;
    service.restart("").await;

    let mut items = Vec::new();
    let mut cursor = String::new();
    loop {
        let page = service
            .get(&format!("bottles/{}/history?limit=700&cursor={cursor}", epc(1)))
            .await
            .ok();
        items.extend(page["items"].as_array().unwrap().clone());
        let Some(next) = page["next"].as_str() else { break };
        cursor = next.to_owned();
    }
    let expected =
        samples(stopper(), (0..3000).rev(), |hour| if hour == 2000 { 20.0 } else { celsius(hour) });
    assert_eq!(
        (pluck(&items, "at"), pluck(&items, "celsius")),
        (pluck(&expected, "at"), pluck(&expected, "celsius"))
    );
    assert_eq!((&items[0]["source"], &items[0]["sensor"]), (&json!("stopper"), &json!(epc(1))));

    let day = service
        .items(&format!(
            "bottles/{}/history?from={}&to={}",
            epc(1),
            hours_ago(1524),
            hours_ago(1500)
        ))
        .await;
    assert_eq!(day.len(), 24);
    let chart = service.get(&format!("bottles/{}/chart?points=3", epc(1))).await.ok();
    assert!(pluck(chart["buckets"].as_array().unwrap(), "max").contains(&json!(20.0)));
}

#[tokio::test]
async fn many_clients_posting_at_once_lose_nothing() {
    let service = Service::start().await;
    let client = async |client: i64| {
        for round in 0..6 {
            let hours = || (0..30).map(|n| (round * 30 + n) * 4 + client);
            service
                .post_readings(
                    (0..10)
                        .flat_map(|serial| samples(json!({"epc": epc(serial)}), hours(), |_| 13.0)),
                )
                .await;
        }
    };
    futures_util::future::join_all((0..4).map(client)).await;
    for serial in 0..10 {
        assert_eq!(service.verdict(&epc(serial)).await["history"]["samples"], 720);
    }
}

#[tokio::test]
async fn a_bottle_is_found_by_every_form_of_its_code() {
    let service = Service::start().await;
    service
        .post_readings([
            sighting("3034257bf7194e4000001a85", "shop", 1),
            sighting("CAFE", "shop", 1),
        ])
        .await;
    for code in [
        "3034%20257b%20F719%204E40%200000%201A85",
        "urn:epc:id:sgtin:0614141.812345.6789",
        "(01)80614141123458(21)6789",
        "https%3A%2F%2Fid.example.com%2F01%2F80614141123458%2F21%2F6789",
    ] {
        let bottle = service.get(&format!("bottles/{code}")).await.ok();
        assert_eq!(bottle["epc"], "3034257BF7194E4000001A85", "{code}");
        assert_eq!(
            (&bottle["gtin"], &bottle["serial"]),
            (&json!("80614141123458"), &json!("6789"))
        );
    }
    assert_eq!(service.get("bottles/cafe").await.ok()["uri"], json!(null));
    for q in ["6789", "01a85", "(01)80614141123458(21)6789"] {
        assert_eq!(service.items(&format!("bottles?zone=shop&q={q}")).await.len(), 1, "{q}");
    }
}
