//! Tests importing loggers' files, through the API and the command line.

use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::*;

/// A logger's export with a reading for each of `hours` (ago).
fn log(hours: std::ops::RangeInclusive<i64>, celsius: impl Fn(i64) -> f64) -> String {
    let rows = hours.rev().map(|hour| format!("{},{}\n", hours_ago(hour), celsius(hour)));
    format!("Time,Temperature (°C)\n{}", rows.collect::<String>())
}

fn hot_crossing() -> String {
    log(100..=300, |hour| if (200..220).contains(&hour) { 34.0 } else { 15.0 })
}

async fn history(service: &Service) -> Vec<Value> {
    service.items(&format!("bottles/{}/history", epc(1))).await
}

#[tokio::test]
async fn a_late_file_condemns_an_identity_only_bottle_from_a_hot_lot_until_it_is_undone() {
    let service = Service::start().await;
    let lot = json!({"bottles": [epc(1)], "from": hours_ago(300), "to": hours_ago(100)});
    service.put("lots/august", lot).await.ok();
    let mut readings = samples(json!({"zone": "cellar"}), 0..=100, |_| 13.0);
    readings.extend([sighting(&epc(1), "quay", 300), sighting(&epc(1), "cellar", 100)]);
    service.post_readings(readings).await;
    let before = service.verdict(&epc(1)).await;
    assert_eq!(before["verdict"], "unknown");

    let import = service.upload("imports/temperatures?lot=august", hot_crossing()).await.ok();
    let figures = ["readings", "min_celsius", "max_celsius"].map(|field| import[field].as_f64());
    assert_eq!(figures, [201.0, 15.0, 34.0].map(Some));
    assert_eq!(import["first"], json!({"at": hours_ago(300), "celsius": 15.0}));
    let after = service.verdict(&epc(1)).await;
    assert_eq!(after["verdict"], "exposed");
    let reason = after["reasons"][0]["message"].as_str().unwrap();
    let day = hours_ago(200).parse::<jiff::Timestamp>().unwrap().strftime("%B %Y").to_string();
    assert!(["20 h above 30", "august", &day].iter().all(|part| reason.contains(part)), "{reason}");
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;

    assert!(service.undo_import(&import).await["undone_at"].is_string());
    let undone = service.verdict(&epc(1)).await;
    assert_eq!((&undone["verdict"], &undone["rules"]), (&before["verdict"], &before["rules"]));
    service.wait_for("bottles", "/items/0/verdict", "unknown").await;

    service.upload("imports/temperatures?lot=august", hot_crossing()).await.ok();
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "exposed");
    let imports = service.items("imports").await;
    assert_eq!(
        pluck(&imports, "undone_by").iter().map(Value::is_null).collect::<Vec<_>>(),
        [true, false]
    );
    assert_eq!(imports[0]["report"]["readings"], 201);
}

#[tokio::test]
async fn the_same_readings_are_stored_once_however_they_arrive() {
    let service = Service::start().await;
    let path = format!("imports/temperatures?bottle={}", epc(1));
    let (first, duplicate) = tokio::join!(
        service.upload(&path, hot_crossing()),
        service.upload(&path, hot_crossing().replace(',', ";"))
    );
    assert_eq!(first.ok()["id"], duplicate.ok()["id"]);

    let longer = service.upload(&path, log(0..=150, |_| 15.0)).await.ok();
    assert_eq!(history(&service).await.len(), 301);
    service.undo_import(&first.ok()).await;
    assert_eq!(history(&service).await.len(), 151);
    service.undo_import(&longer).await;
    assert_eq!(history(&service).await.len(), 0);
}

#[tokio::test]
async fn a_cool_logger_does_not_dilute_a_hot_one_in_the_same_zone() {
    let service = Service::start().await;
    service.post_readings([sighting(&epc(1), "shop", 50)]).await;
    for celsius in [35.0, 13.0] {
        service.upload("imports/temperatures?zone=shop", log(0..=50, |_| celsius)).await.ok();
    }
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "exposed");
    assert_eq!(history(&service).await.len(), 102);
}

#[tokio::test]
async fn a_dry_run_or_a_refusal_stores_nothing() {
    let service = Service::start().await;
    for query in ["dry_run=true", "dry_run=true&zone=attic"] {
        let report = service.upload(&format!("imports/temperatures?{query}"), hot_crossing()).await;
        assert_eq!((&report.ok()["readings"], &report.ok()["id"]), (&json!(201), &Value::Null));
        assert!(
            report.ok()["chart"]["buckets"].as_array().unwrap().iter().any(|b| b["max"] == 34.0)
        );
    }
    let ends_in_future = hot_crossing() + &format!("{},13", hours_ago(-5));
    let refused = service.upload("imports/temperatures?zone=attic", ends_in_future).await;
    refused.refused(422, "line 203: ");
    for (query, cause) in
        [("", "exactly one"), ("zone=a&lot=b", "exactly one"), ("zone=a&timezone=Mars", "timezone")]
    {
        let path = format!("imports/temperatures?{query}");
        service.upload(&path, hot_crossing()).await.refused(422, cause);
    }
    service.upload("imports/temperatures?lot=august", hot_crossing()).await.refused(404, "no lot");
    for list in ["imports", "zones"] {
        assert_eq!(service.items(list).await, [Value::Null; 0], "{list}");
    }
}

#[tokio::test]
async fn each_question_can_be_answered_with_one_of_its_choices() {
    let service = Service::with("timezone = 'Europe/Paris'").await;
    let file = "Time,Temp in,Temp out\n03/08/2025 14:00,55.4,80";
    let mut query = vec![("dry_run".to_owned(), "true".to_owned())];
    let report = loop {
        let request = service.request(Method::POST, "imports/temperatures");
        let answer = Answer::to(request.query(&query).body(file)).await;
        let question = &answer.json()["question"];
        let Some(parameter) = question["parameter"].as_str() else { break answer.ok() };
        answer.refused(422, parameter);
        let choice = &question["choices"][usize::from(parameter == "unit")]["value"];
        query.push((parameter.into(), choice.as_str().unwrap().into()));
    };
    assert_eq!(query.len(), 4);
    assert_eq!(report["first"], json!({"at": "2025-08-03T12:00:00Z", "celsius": 13.0}));
    assert!(report["assumptions"].to_string().contains("Europe/Paris"));
}

#[tokio::test]
async fn a_file_past_the_limit_is_refused_before_it_is_sent() {
    let service = Service::start().await;
    let address = service.url.trim_start_matches("http://");
    let mut socket = tokio::net::TcpStream::connect(address).await.unwrap();
    let head = format!(
        "POST /api/v1/imports/wines HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\
         Authorization: Bearer {ADMIN_KEY}\r\nContent-Length: 64000001\r\n\r\n"
    );
    socket.write_all(head.as_bytes()).await.unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("64 MB"), "{answer}");
}

#[tokio::test]
async fn the_command_line_imports_and_undoes_beside_the_service() {
    let service = Service::with_own_database("").await;
    let path = service.config_file().with_file_name("file.csv");
    let file = path.to_str().unwrap();
    std::fs::write(&path, hot_crossing()).unwrap();
    let said = service.command(&["import", "temperatures", file, "--bottle", &epc(1)]).unwrap();
    assert!(said.contains("Readings: 201") && said.contains("It is import 1."), "{said}");
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "exposed");
    service.command(&["import", "undo", "1"]).unwrap();
    assert_eq!(service.verdict(&epc(1)).await["verdict"], "unknown");

    std::fs::write(&path, "Time,°C\n03/08/2025 14:00,13").unwrap();
    let asked = service.command(&["import", "temperatures", file, "--dry-run"]).unwrap_err();
    assert!(asked.contains("give --date-order as"), "{asked}");

    std::fs::write(&path, format!("EPC,Wine\n{},Reserva", epc(1))).unwrap();
    let report = service.command(&["import", "bottles", file, "--json"]).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&report).unwrap()["new_wines"], 1);
    assert_eq!(service.items("bottles").await[0]["wine"]["name"], "Reserva");

    std::fs::File::create(&path).unwrap().set_len(64_000_001).unwrap();
    assert!(service.command(&["import", "wines", file]).unwrap_err().contains("limit of 64 MB"));
}

#[tokio::test]
#[ignore = "needs CORKWATCH_VECTORS"]
async fn real_exports_are_stored_or_refused_as_expected() {
    let service = Service::start().await;
    for (folder, route, field, figure) in [
        ("loggers", "temperatures?zone=cellar", "readings", "readings"),
        ("inventory", "wines", "bottles", "bottles_in_stock"),
        ("inventory", "bottles", "bottles", "bottles_in_stock"),
    ] {
        let read = |name: &str| std::fs::read(vector(&format!("{folder}/{name}"))).unwrap();
        let expected: Value = serde_json::from_slice(&read("expected.json")).unwrap();
        for (name, figures) in expected["files"].as_object().unwrap() {
            let answer = service.upload(&format!("imports/{route}"), read(name)).await;
            match figures[figure].as_u64() {
                None | Some(0) => answer.refused(422, "the file"),
                Some(count) => assert_eq!(answer.ok()[field], count, "{name}"),
            }
        }
    }
    // Three CellarTracker files name this wine, one of them without its producer.
    assert_eq!(service.items("wines?q=yquem+2011").await.len(), 1);
}
