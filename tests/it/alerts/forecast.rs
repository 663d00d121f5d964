//! Tests a temperature alert's forecast of how soon bottles will get a worse verdict.

use serde_json::json;

use super::receivers::{SECRET, web_server};
use super::{acknowledge, by_minute, post_temperature_now, wait_for_alert, wait_for_sweep};
use crate::harness::*;

#[tokio::test]
async fn a_forecast_follows_the_temperature_sends_nothing_and_goes_when_the_zone_is_calm() {
    let hooks = web_server().await;
    let service = Service::with(&format!(
        "[alerts]\nwebhooks = [{{ url = 'http://127.0.0.1:{}', secret = '{SECRET}' }}]",
        hooks.port
    ))
    .await;
    let cellar = json!({"zone": "cellar"});
    service.post_readings(samples(cellar.clone(), 2..60, |_| 13.0)).await;
    service.post_readings((1..=240).map(|serial| sighting(&epc(serial), "cellar", 59))).await;
    wait_for_sweep(&service).await;
    service.post_readings(by_minute(&cellar, [60, 0], |_| 31.0)).await;
    let outlook =
        "at this temperature the first of 240 bottles turns watch in 2 h, and exposed in 17 h.";
    let opened = wait_for_alert(&service, "temperature", "open", outlook).await;
    acknowledge(&service, &opened).await;

    post_temperature_now(&service, "cellar", 26.0).await;
    let milder =
        "It is at 26 °C: at this temperature the first of 240 bottles turns watch in 47 h,";
    wait_for_alert(&service, "temperature", "acknowledged", milder).await;
    post_temperature_now(&service, "cellar", 13.0).await;
    let calm = "Zone cellar rose to 31 °C (limit 22 °C).";
    service.wait_for(&format!("alerts/{}", opened["id"]), "/message", calm).await;

    // The receiver takes the third try, and a second message would follow it at once.
    hooks.wait_for(3).await;
    wait_for_sweep(&service).await;
    let posts = hooks.wait_for(3).await;
    assert_eq!(posts.len(), 3);
    assert!(posts[2].notice()["alert"]["message"].as_str().unwrap().ends_with(outlook));
}

#[tokio::test]
async fn each_bottle_has_the_time_that_its_own_policy_and_past_leave_it() {
    let service = Service::with(
        "[policies.fizz]\nrules = [{ above = 25, for = '9h', verdict = 'exposed' }]
         [alerts]\nzones.vault.above = 15",
    )
    .await;
    let [sound, fizz, suffered, cooked, elsewhere] = [1, 2, 3, 4, 5].map(epc);
    for (epc, hot_hours) in [(&suffered, 12), (&cooked, 20)] {
        let celsius = |hour| if (30..30 + hot_hours).contains(&hour) { 31.0 } else { 13.0 };
        service.post_readings(samples(json!({"epc": epc}), 20..60, celsius)).await;
    }
    service
        .post_readings([&sound, &fizz, &suffered, &cooked].map(|it| sighting(it, "shop", 10)))
        .await;
    let wine = service.post("wines", json!({"name": "Fizz", "policy": "fizz"})).await.ok();
    service.post(&format!("wines/{}/bottles", wine["id"]), json!({"bottles": [fizz]})).await.ok();
    service.post_readings(samples(json!({"zone": "shop"}), 2..11, |_| 13.0)).await;

    service.post_readings(by_minute(&json!({"zone": "shop"}), [60, 0], |_| 31.0)).await;
    let outlook = "1 bottle turns watch in 2 h, and the first of 3 bottles turns exposed in 5 h.";
    wait_for_alert(&service, "temperature", "open", outlook).await;

    service.post_readings([sighting(&elsewhere, "vault", 10)]).await;
    service.post_readings(samples(json!({"zone": "vault"}), 0..11, |_| 18.0)).await;
    wait_for_sweep(&service).await;
    let harmless = wait_for_alert(&service, "temperature", "open", "vault").await;
    assert_eq!(harmless["message"], "Zone vault rose to 18 °C (limit 15 °C).");
}
