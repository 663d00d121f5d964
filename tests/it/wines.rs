//! Tests managing wines, counting their stock, and importing lists of wines or bottles.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

/// What [`epc`] encodes.
const GTIN: &str = "80614141123458";

async fn add(service: &Service, wine: Value) -> i64 {
    service.post("wines", wine).await.ok()["id"].as_i64().unwrap()
}

async fn wines_of_bottles(service: &Service) -> Vec<Value> {
    pluck(&pluck(&service.items("bottles").await, "wine"), "name")
}

/// Each wine's name, and how many are expected and seen.
async fn stock(service: &Service) -> Value {
    let line = |item: Value| json!([item["wine"]["name"], item["expected"], item["seen"]]);
    service.items("stock").await.into_iter().map(line).collect()
}

#[tokio::test]
async fn a_bottle_finds_its_wine_by_gtin_whichever_comes_first() {
    let service = Service::start().await;
    service.post_readings([sighting(&epc(1), "cellar", 1)]).await;
    let wine =
        json!({"producer": "Château Léa", "name": "Cuvée 100%", "vintage": 2016, "gtin": GTIN});
    let id = add(&service, wine.clone()).await;
    service.post_readings([sighting(&epc(2), "cellar", 1)]).await;
    assert_eq!(wines_of_bottles(&service).await, ["Cuvée 100%"; 2]);

    add(&service, json!({"name": "Other"})).await;
    for query in ["q=CUVEE+chateau", "q=l%C3%A9a+2016", "q=%25", &format!("gtin={GTIN}")] {
        assert_eq!(pluck(&service.items(&format!("wines?{query}")).await, "id"), [id], "{query}");
    }
    assert_eq!(service.items("bottles?q=chateau+lea").await.len(), 2);
    service.post("wines", wine).await.refused(409, "another wine has this GTIN");
}

#[tokio::test]
async fn a_wine_is_checked_changed_and_deleted() {
    let service =
        Service::with("[policies.fizz]\nrules = [{above = 15.0, for = '1h', verdict = 'exposed'}]")
            .await;
    for (field, value) in [("vintage", json!(16)), ("size_ml", json!(0)), ("policy", json!("port"))]
    {
        service.post("wines", json!({"name": "A", field: value})).await.refused(422, field);
    }
    service.post_readings(samples(json!({"epc": epc(1)}), 0..=48, |_| 17.0)).await;
    let path = format!(
        "wines/{}",
        add(&service, json!({"name": "A", "gtin": GTIN, "vintage": 2016})).await
    );
    service.wait_for("bottles", "/items/0/verdict", "ok").await;

    let changed =
        service.send(Method::PATCH, &path, json!({"policy": "fizz", "vintage": null})).await.ok();
    assert_eq!((&changed["vintage"], &changed["gtin"]), (&Value::Null, &json!(GTIN)));
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;

    service.send(Method::DELETE, &path, json!({})).await.refused(409, "has bottles");
    service.send(Method::PATCH, &format!("bottles/{}", epc(1)), json!({"wine": null})).await.ok();
    service.send(Method::DELETE, &path, json!({})).await.ok();
    service.get(&path).await.refused(404, "there is no wine");
}

#[tokio::test]
async fn assigning_a_zone_takes_only_its_unassigned_bottles() {
    let service = Service::start().await;
    let zones = ["cellar", "cellar", "shop"];
    service
        .post_readings((1..).zip(zones).map(|(serial, zone)| sighting(&epc(serial), zone, 1)))
        .await;
    for (name, selection) in [("A", json!({"bottles": [epc(1)]})), ("B", json!({"zone": "cellar"}))]
    {
        let path = format!("wines/{}/bottles", add(&service, json!({"name": name})).await);
        assert_eq!(service.post(&path, selection).await.ok()["assigned"], 1);
        service.post(&path, json!({})).await.refused(422, "give either");
        service.post(&path, json!({"zone": "celar"})).await.refused(404, "celar");
    }
    assert_eq!(wines_of_bottles(&service).await, [json!("A"), json!("B"), Value::Null]);
    assert_eq!(stock(&service).await, json!([[null, 1, 1], ["A", 1, 1], ["B", 1, 1]]));
    let next = service.get("stock?limit=1").await.ok()["next"].clone();
    assert_eq!(service.items(&format!("stock?cursor={}", next.as_str().unwrap())).await.len(), 2);
}

#[tokio::test]
async fn a_list_sets_the_expected_stock_and_undoing_it_brings_back_the_last() {
    let service = Service::start().await;
    service.post_readings([1, 2].map(|serial| sighting(&epc(serial), "cellar", 1))).await;
    let list = format!("Wine,EAN,Qty,Location\nA,{GTIN},4,Cellar\nA,,2,Shop\nB,,1,");
    let preview = service.upload("imports/wines?dry_run=true", list.clone()).await.ok();
    assert_eq!(["rows", "bottles", "new_wines"].map(|field| &preview[field]), [3, 7, 2]);
    assert_eq!(stock(&service).await, json!([[null, 2, 2]]));

    let first = service.upload("imports/wines", list.clone()).await.ok();
    assert_eq!(service.upload("imports/wines", list).await.ok()["id"], first["id"]);
    assert_eq!(stock(&service).await, json!([["A", 6, 2], ["B", 1, 0]]));
    let mut zones = service.items("stock?q=a").await[0]["zones"].as_array().unwrap().clone();
    zones.sort_by_key(|zone| zone["expected"].as_i64());
    assert_eq!(pluck(&zones, "zone"), ["Shop", "cellar"]);
    assert_eq!(zones[1], json!({"zone": "cellar", "expected": 4, "seen": 2, "missing": 0}));

    let second = service.upload("imports/wines", "Wine,Type,Qty\nb,Red,9").await.ok();
    assert_eq!(stock(&service).await, json!([["A", 6, 2], ["B", 9, 0]]));
    assert_eq!(service.items("wines?q=red").await.len(), 1);
    service.undo_import(&second).await;
    assert_eq!(stock(&service).await, json!([["A", 6, 2], ["B", 1, 0]]));
    assert_eq!(service.items("wines?q=red").await.len(), 0);
    service.undo_import(&first).await;
    assert_eq!(stock(&service).await, json!([[null, 2, 2]]));
    assert_eq!(service.items("wines").await.len(), 0);
}

#[tokio::test]
async fn a_bottle_that_has_left_is_no_longer_expected() {
    let service = Service::start().await;
    service.post_readings([sighting(&epc(1), "cellar", 1)]).await;
    service.upload("imports/wines", format!("Wine,EAN,Qty\nA,{GTIN},4")).await.ok();
    service.post("removals", json!({"bottles": [epc(1)], "reason": "drunk"})).await.ok();
    assert_eq!(stock(&service).await, json!([["A", 3, 0]]));
}

#[tokio::test]
async fn a_list_of_bottles_is_all_or_nothing_and_undoing_it_keeps_what_was_seen_since() {
    let service = Service::start().await;
    let path = format!("wines/{}/bottles", add(&service, json!({"name": "Old"})).await);
    service.post(&path, json!({"bottles": [epc(1)]})).await.ok();
    let list = format!("EPC,Wine\n{},New\n{},New\n{},New\n", epc(1), epc(2), epc(3));
    for (row, cause) in [
        ("3.03E+23,New".to_owned(), "by a spreadsheet"),
        (format!("{},Other", epc(2)), "line 5: line 3 gives this bottle another wine"),
        ("urn:epc:id:sgtin:0614141.812345.99,New".into(), "line 5: urn:epc"),
    ] {
        service.upload("imports/bottles", list.clone() + &row).await.refused(422, cause);
    }
    assert_eq!(wines_of_bottles(&service).await, ["Old"]);

    let import = service.upload("imports/bottles", list.clone()).await.ok();
    assert_eq!(import["new_bottles"], 2);
    assert_eq!(service.upload("imports/bottles", list).await.ok()["id"], import["id"]);
    service.post_readings([sighting(&epc(2), "cellar", 1)]).await;
    assert_eq!(stock(&service).await, json!([["New", 3, 1]]));

    service.undo_import(&import).await;
    assert_eq!(wines_of_bottles(&service).await, [json!("Old"), Value::Null]);
    assert_eq!(pluck(&service.items("wines").await, "name"), ["Old"]);
    service.post_readings([sighting(&epc(3), "cellar", 1)]).await;
    assert_eq!(service.items("bottles").await.len(), 3);
}
