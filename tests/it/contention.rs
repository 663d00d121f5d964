//! Tests that writes which come together wait for each other, and do not fail.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;

use crate::harness::*;
use crate::sales::sell;

const BOTTLES: u32 = 12;

#[tokio::test]
async fn a_request_waits_while_every_connection_is_busy() {
    let service = Service::start().await;
    let lock = service.database().sql("BEGIN; LOCK wines").await;
    let add = async |number| service.post("wines", json!({"name": format!("No. {number}")})).await;
    let (answers, ()) = tokio::join!(join_all((0..40).map(add)), async {
        tokio::time::sleep(Duration::from_secs(5)).await;
        drop(lock);
    });
    answers.iter().for_each(|answer| _ = answer.ok());
}

#[tokio::test]
async fn writes_of_every_kind_to_the_same_bottles_all_get_an_answer() {
    let database = Database::create().await;
    let isolation = "?options[default_transaction_isolation]=serializable'\n";
    let service = Service::with_own_database(&database.setting().replace("'\n", isolation)).await;
    service.post_readings((0..BOTTLES).map(|serial| sighting(&epc(serial), "cellar", 200))).await;
    let wine = service.post("wines", json!({"name": "Barolo"})).await.ok()["id"].clone();
    let rounds = std::env::var("CORKWATCH_ROUNDS").map_or(15, |rounds| rounds.parse().unwrap());
    let client = async |seed: u64| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut failures = Vec::new();
        for round in 0..rounds {
            let mut bottles = random.choose_multiple((0..BOTTLES).map(epc), 3);
            random.shuffle(&mut bottles);
            let zone = random.choice(["cellar", "shop", "attic"]).unwrap();
            let hours = random.i64(0..100);
            let kind = random.u8(..8);
            let answer = match kind {
                0 | 1 => {
                    let of_bottle = |epc: &String| {
                        samples(json!({"epc": epc, "zone": zone}), [hours], |_| 13.0)
                    };
                    let mut readings = Vec::from_iter(bottles.iter().flat_map(of_bottle));
                    readings.extend(samples(json!({"zone": zone}), [hours], |_| 13.0));
                    service.post("readings", json!({"readings": readings})).await
                }
                2 => service.post("moves", json!({"bottles": bottles, "zone": zone})).await,
                3 => service.put(&format!("lots/{zone}"), json!({"bottles": bottles})).await,
                4 => {
                    service
                        .post(&format!("wines/{wine}/bottles"), json!({"bottles": bottles}))
                        .await
                }
                5 => {
                    sell(&service, &format!("{seed}-{round}"), json!({"bottles": bottles[..1]}))
                        .await
                }
                6 => service.post("returns", json!({"bottles": bottles[..1]})).await,
                _ => {
                    let file = format!(
                        "Time,Temperature °C\n{},13\n{},14\n",
                        hours_ago(hours + 1),
                        hours_ago(hours)
                    );
                    service
                        .upload(&format!("imports/temperatures?bottle={}", bottles[0]), file)
                        .await
                }
            };
            // A bottle may be sold already, or not yet.
            if ![200, 201, 409].contains(&answer.status) {
                failures.push(format!("{kind}: {}", answer.text));
            }
        }
        failures
    };
    assert_eq!(join_all((0..16).map(client)).await.concat(), [""; 0]);
}
