//! Tests that an import shows what it understood, remembers corrections, and reads the files that were
//! once misread.

use serde_json::{Value, json};

use crate::harness::*;

#[tokio::test]
async fn a_corrected_mapping_is_remembered_once_it_is_imported_and_until_it_is_forgotten() {
    let service = Service::start().await;
    let bottles = async |query: &str, wine: &str| {
        let file = format!("Wine,Qty,Left,SKU\n{wine},12,5,A1");
        service.upload(&format!("imports/wines?{query}"), file).await.ok()["bottles"].clone()
    };
    assert_eq!(bottles("columns=quantity:Left&dry_run=true", "Brut").await, 5);
    assert_eq!(bottles("", "Brut").await, 12);
    assert_eq!(bottles("columns=quantity:Left", "Rosé").await, 5);
    assert_eq!(bottles("", "Sec").await, 5);
    assert_eq!(bottles("columns=auto", "Doux").await, 12);
    assert_eq!(bottles("", "Nature").await, 12);

    let report = &service.items("imports").await[0]["report"];
    let fields = pluck(report["columns"].as_array().unwrap(), "field");
    assert_eq!(json!(fields), json!(["name", "quantity", null, null]));
    assert_eq!(report["first_rows"][0]["wine"]["name"], "Nature");
}

#[tokio::test]
async fn humidity_condemns_no_bottle_and_a_series_that_was_left_out_stays_out() {
    let service = Service::start().await;
    service.post_readings([sighting(&epc(1), "cave", 48)]).await;
    let import = async |query: &str, hours: std::ops::RangeInclusive<i64>| {
        let series = [("cave_temperature", 13), ("cave_hr", 70), ("roof_temperature", 40)];
        let rows = hours.rev().flat_map(|hour| {
            series.map(|(name, value)| format!("{name},{value},{}\n", hours_ago(hour)))
        });
        let file = format!("entity_id,state,last_changed\n{}", String::from_iter(rows));
        let path = format!("imports/temperatures?zone=cave&unit=c{query}");
        json!(pluck(
            service.upload(&path, file).await.ok()["series"].as_array().unwrap(),
            "included"
        ))
    };
    assert_eq!(import("&dry_run=true", 24..=48).await, json!([true, false, true]));
    assert_eq!(import("&series=cave_temperature", 24..=48).await, json!([true, false, false]));
    assert_eq!(import("", 0..=24).await, json!([true, false, false]));
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "ok");
}

#[tokio::test]
async fn a_refusal_lists_all_the_bad_lines() {
    let service = Service::start().await;
    let file = "Wine,Policy\nBrut,none such\nRosé,\nSec,nor this";
    let answer = service.upload("imports/wines", file).await;
    answer.refused(422, "line 4: ");
    assert_eq!(pluck(answer.json()["lines"].as_array().unwrap(), "line"), [2, 4]);
}

#[tokio::test]
#[ignore = "needs CORKWATCH_VECTORS"]
async fn files_that_were_once_misread_give_their_right_results() {
    /// The files that leave something open: the parameter that is asked for, and its right value.
    const QUESTIONS: [(&str, &str, &str); 3] = [
        ("t12_no_headings.csv", "column", "4"),
        ("t16_short_year_first.csv", "date_order", "ymd"),
        ("w12_size_words.csv", "quantity_unit", "packs"),
    ];
    let service = Service::start().await;
    let read = |name: &str| std::fs::read(vector(&format!("misread/{name}"))).unwrap();
    let cases: Value = serde_json::from_slice(&read("expected.json")).unwrap();
    for (name, case) in cases.as_object().unwrap() {
        let query = serde_urlencoded::to_string(&case["params"]).unwrap();
        let mut path = format!("{}?dry_run=true&{query}", case["route"].as_str().unwrap());
        if let Some((_, parameter, value)) = QUESTIONS.iter().find(|(file, ..)| file == name) {
            let question = &service.upload(&path, read(name)).await.json()["question"];
            assert_eq!(question["parameter"], *parameter, "{name}");
            let choices = pluck(question["choices"].as_array().unwrap(), "value");
            assert!(choices.contains(&json!(value)), "{name}: {question}");
            path += &format!("&{parameter}={value}");
        }
        let report = service.upload(&path, read(name)).await.json();
        for (field, right) in case["right"].as_object().unwrap() {
            match field.as_str() {
                "note" => {}
                "refusal" => assert_eq!(report["max_celsius"], 12.69, "{name}"),
                "first" | "last" => assert_eq!(report[field]["at"], *right, "{name}: {report}"),
                _ => assert_eq!(report[field], *right, "{name}: {report}"),
            }
        }
    }
}
