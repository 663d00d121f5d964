//! Tests that data which earlier releases wrote still gives the same answers.
//!
//! Each folder in `tests/releases` holds a backup, a spool and the answers that its release gave. Once
//! released, a folder is never changed. To write the one for the version in `Cargo.toml`:
//!
//! ```sh
//! RECORD_RELEASE=1 cargo test --test it upgrade::
//! ```

use std::fs;
use std::path::Path;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases");
/// Sentences for people, which a later release may word better.
const PROSE: [&str; 2] = ["message", "summary"];

#[tokio::test]
async fn every_releases_data_gives_the_answers_that_it_gave_then() {
    if std::env::var_os("RECORD_RELEASE").is_some() {
        record(&Path::new(RELEASES).join(env!("CARGO_PKG_VERSION"))).await;
    }
    let releases: Vec<_> = fs::read_dir(RELEASES).unwrap().map(|dir| dir.unwrap().path()).collect();
    assert!(!releases.is_empty());
    for release in releases {
        let mut service = Service::with_own_database("").await;
        service.process.stop();
        let backup = release.join("cellar.backup");
        service.command(&["restore", backup.to_str().unwrap(), "--overwrite"]).unwrap();
        copy_spool(&release, &service.data_dir().join("spool"));
        service.restart("").await;
        service.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;
        assert_eq!(service.metric("spool_set_aside_bytes").await, 0.0);
        for line in fs::read_to_string(release.join("answers.jsonl")).unwrap().lines() {
            let (path, then): (String, Value) = serde_json::from_str(line).unwrap();
            assert_kept(
                &then,
                &ask(&service, &path).await,
                &format!("{}: {path}", release.display()),
            );
        }
    }
}

/// `tests/data/README.md` says what happened to each bottle. All were listed as `ok` but 5 and 8.
#[tokio::test]
async fn the_first_releases_verdicts_are_judged_again_and_its_corrections_disclosed() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data");
    let mut service = Service::with_own_database("").await;
    service.process.stop();
    let backup = data.join("corrected-0.1.0.backup");
    service.command(&["restore", backup.to_str().unwrap(), "--overwrite"]).unwrap();
    service.restart("").await;
    service.wait_for("bottles", "/items/1/verdict", "watch").await;
    let sale = service.wait_for("sales/1", "/items/0/current_verdict", "watch").await;
    assert_eq!(sale["items"][0]["verdict"], "ok");
    let key = service.command(&["certificate", "key"]).unwrap();
    let certificate = data.join("certificate-0.1.0.html");
    service
        .command(&["certificate", "verify", certificate.to_str().unwrap(), "--key", &key])
        .unwrap();

    for (serial, verdict, told) in [
        (1, "ok", None),
        (2, "watch", None),
        (4, "ok", Some("to 45 °C were set aside. Their reason: from memory")),
        (5, "ok", Some("corrected where the bottle was")),
        (60, "ok", Some("new stopper")),
        (7, "ok", Some("from 15 °C to 45 °C were set aside")),
        (8, "exposed", None),
        (9, "ok", Some("of 41 °C were set aside")),
        (10, "ok", None),
        (13, "ok", Some("of 13 °C were set aside")),
        (14, "ok", Some("to 45 °C were set aside")),
    ] {
        let path = format!("bottles/{}/verdict?as_of=2026-12-24T12:00:00Z", epc(serial));
        let judged = service.get(&path).await.ok();
        assert_eq!(judged["verdict"], verdict, "{judged:#}");
        let disclosures = judged["disclosures"].as_array().unwrap().iter();
        let corrections = Vec::from_iter(disclosures.filter(|it| it["kind"] == "correction"));
        assert_eq!(corrections.len(), usize::from(told.is_some()), "{judged:#}");
        assert!(json!(corrections).to_string().contains(told.unwrap_or("")), "{judged:#}");
    }
    let stays = service.items(&format!("bottles/{}/stays", epc(13))).await;
    assert_eq!(pluck(&stays, "to"), [json!("2026-12-18T23:00:00Z"), json!(null)]);
}

/// Asserts that `now` holds everything in `then`. It may have more fields.
fn assert_kept(then: &Value, now: &Value, place: &str) {
    match (then, now) {
        (Value::Object(then), Value::Object(_)) => {
            for (name, then) in then.iter().filter(|(name, _)| !PROSE.contains(&name.as_str())) {
                assert_kept(then, &now[name], &format!("{place} .{name}"));
            }
        }
        (Value::Array(then), Value::Array(now)) => {
            assert_eq!(then.len(), now.len(), "{place}");
            for (index, (then, now)) in then.iter().zip(now).enumerate() {
                assert_kept(then, now, &format!("{place} [{index}]"));
            }
        }
        _ => assert_eq!(then, now, "{place}"),
    }
}

/// A history is cut down to rows, which keeps the file small.
async fn ask(service: &Service, path: &str) -> Value {
    if !path.ends_with("/history") {
        let answer = service.get(path).await;
        return Some(answer.ok()).filter(|json| !json.is_null()).unwrap_or(answer.text.into());
    }
    let row = |item: &Value| json!([seconds(&item["at"]), item["celsius"], item["source"]]);
    service.items(path).await.iter().map(row).collect()
}

fn copy_spool(from: &Path, to: &Path) {
    let files = fs::read_dir(from).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|file| file.extension() == Some("gz".as_ref())).collect();
    assert!(!files.is_empty());
    for file in files {
        fs::copy(&file, to.join(file.file_name().unwrap())).unwrap();
    }
}

async fn record(release: &Path) {
    let _ = fs::remove_dir_all(release);
    fs::create_dir_all(release).unwrap();
    let (mut postgres, rack) = tokio::join!(Postgres::start(), Rack::start("llrp"));
    let database = postgres.setting();
    let polling = database.clone() + &rack.settings();
    let mut service = Service::with_own_database(&polling).await;
    rack.wait_for_new_samples(&service).await;
    let mut paths = fill(&service).await;
    let is_packed = "SELECT EXISTS (SELECT FROM blocks) AND count(*) >= 3 FROM checkpoints";
    eventually("blocks and checkpoints", async || {
        let found = sqlx::query_scalar(is_packed).fetch_one(&mut postgres.connect().await).await;
        found.map(|found: bool| found.then_some(())).unwrap()
    })
    .await;
    service.process.stop();
    service.command(&["backup", release.join("cellar.backup").to_str().unwrap()]).unwrap();

    postgres.kill();
    service.restart(&polling).await;
    wait_for_windows(2).await;
    service.process.stop();
    copy_spool(&service.data_dir().join("spool"), release);

    postgres.restart().await;
    service.restart(&database).await;
    service.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;
    for bottle in [1, 11, 12, 13].map(|serial| format!("bottles/{}", epc(serial))) {
        let moments = [jiff::Timestamp::now().to_string(), hours_ago(24 * 30)];
        paths.extend(moments.map(|as_of| format!("{bottle}/verdict?as_of={as_of}")));
        paths.extend([format!("{bottle}/history"), format!("{bottle}/stays")]);
    }
    let mut answers = String::new();
    for path in paths {
        answers += &format!("{}\n", json!([path, ask(&service, &path).await]));
    }
    fs::write(release.join("answers.jsonl"), answers).unwrap();
}

/// Seventy days of three bottles: one with a sensor of its own, one that its zone speaks for, and one
/// from a hot lot. Returns what to ask about besides the bottles.
async fn fill(service: &Service) -> Vec<String> {
    let hours = || (0..=1680).step_by(8);
    let own = samples(json!({"epc": epc(11)}), hours(), |hour| 12.0 + (hour % 7) as f64 / 4.0);
    let vault = samples(json!({"zone": "vault"}), hours(), |hour| match hour {
        400..=480 => 85.0,
        _ => 13.0 + (hour % 5) as f64 / 10.0,
    });
    let arrivals = vec![sighting(&epc(12), "vault", 1680), sighting(&epc(13), "vault", 1400)];
    service.post_readings([own, vault, arrivals].concat()).await;

    let lot = json!({"bottles": [epc(13)], "from": hours_ago(1600), "to": hours_ago(1400)});
    service.put("lots/summer", lot).await.ok();
    let row = |hour| format!("{},{}\n", hours_ago(hour), if hour > 1560 { 33.5 } else { 17.25 });
    let log: String = (1400..=1600).rev().step_by(4).map(row).collect();
    service
        .upload("imports/temperatures?lot=summer", format!("Time,Temperature (°C)\n{log}"))
        .await
        .ok();

    let sensor = service.items("zones/vault/history").await[0]["sensor_id"].clone();
    for mut correction in [
        json!({"kind": "void", "sensor": sensor, "from": hours_ago(480), "to": hours_ago(399)}),
        json!({"kind": "vouch", "zone": "vault", "from": hours_ago(488), "to": hours_ago(392)}),
        json!({"kind": "offset", "sensor": sensor, "celsius": -0.5}),
    ] {
        correction["reason"] = "checked against a reference".into();
        service.post("corrections", correction).await.ok();
    }

    let sale = service.request(Method::POST, "sales").header("Idempotency-Key", "first");
    let sale = Answer::to(sale.json(&json!({"bottles": [epc(11)]}))).await.ok();
    let evidence = format!("sales/{}/evidence", sale["id"]);
    vec![evidence, "/certificates/key".into(), "corrections".into(), "zones/vault/history".into()]
}
