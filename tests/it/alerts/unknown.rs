//! Tests when a bottle whose verdict is `unknown` raises an alert.

use serde_json::{Value, json};

use super::receivers::{SECRET, mail_server, web_server};
use super::{acknowledge, subjects, update_row, wait_for_alert, wait_for_sweep};
use crate::harness::*;

/// Moves the time at which the bottle will be reported as `unknown` ten minutes earlier.
const SKIP_TEN_MINUTES: &str =
    "UPDATE verdicts SET alert_unknown_at = alert_unknown_at - interval '10 minutes'
    WHERE bottle_id = (SELECT id FROM bottles WHERE epc = $1)";

#[tokio::test]
async fn a_stock_that_turns_unknown_is_one_alert_and_is_sent() {
    let hooks = web_server().await;
    let mails = mail_server().await;
    let service = Service::with(&format!(
        "[alerts]\nwebhooks = [{{ url = 'http://127.0.0.1:{}', secret = '{SECRET}' }}]\n\
         mail = {{ url = 'smtp://127.0.0.1:{}', from = 'cw@example.com', to = ['me@example.com'] }}",
        hooks.port, mails.port
    ))
    .await;
    service.post_readings(samples(json!({"zone": "cellar"}), 0..100, |_| 13.0)).await;
    service.post_readings((1..=40).map(|serial| sighting(&epc(serial), "cellar", 99))).await;
    wait_for_sweep(&service).await;
    assert_eq!(service.items("alerts").await, [] as [Value; 0]);
    update_row(&service, "UPDATE bottles SET status = 'missing' WHERE epc = $1", &epc(40)).await;

    let sensor = &service.items("sensors").await[0]["id"];
    let void = json!({"kind": "void", "sensor": sensor, "from": hours_ago(60), "reason": "faulty"});
    service.post("corrections", void).await.ok();
    let opened =
        wait_for_alert(&service, "unknown", "open", "39 bottles in zone cellar became unknown.")
            .await;
    let is_ours = |notice: &Value| notice["alert"]["id"] == opened["id"];
    let notice = eventually("the webhook", async || {
        hooks.wait_for(1).await.iter().map(|post| post.notice()).find(is_ours)
    });
    assert_eq!(notice.await["bottles"][0]["verdict"], "unknown");
    assert!(mails.wait_for(2).await.concat().contains("Alert: Bottles unknown (cellar)"));

    acknowledge(&service, &opened).await;
    wait_for_alert(&service, "unknown", "cleared", "").await;
    assert_eq!(subjects(&service, "unknown").await, ["cellar"]);
}

#[tokio::test]
async fn a_bottle_that_was_never_known_is_reported_only_for_a_long_gap_that_lasts() {
    let service = Service::with("[alerts]\nclear_after = '0s'").await;
    let [new, unwatched] = [1, 2].map(epc);
    service.post_readings([sighting(&new, "shop", 3), sighting(&unwatched, "attic", 60)]).await;
    service.post_readings(samples(json!({"zone": "shop"}), 0..4, |_| 13.0)).await;
    assert_eq!(subjects(&service, "unknown").await, [] as [Value; 0]);

    update_row(&service, SKIP_TEN_MINUTES, &new).await;
    update_row(&service, SKIP_TEN_MINUTES, &unwatched).await;
    assert_eq!(subjects(&service, "unknown").await, ["attic"]);
    service.post_readings(samples(json!({"zone": "attic"}), 0..61, |_| 13.0)).await;
    wait_for_alert(&service, "unknown", "cleared", "1 bottle in zone attic").await;
}

#[tokio::test]
async fn a_gap_that_grows_too_long_is_noticed_though_the_verdict_stays_unknown() {
    let service = Service::with("[policies.default]\nmax_interval = '1s'\nmax_gap = '4s'").await;
    let seen = json!({"epc": epc(1), "zone": "shop", "at": jiff::Timestamp::now()});
    service.post_readings([seen]).await;
    eventually("an alert", async || {
        update_row(&service, SKIP_TEN_MINUTES, &epc(1)).await;
        service.items("alerts?kind=unknown").await.pop()
    })
    .await;
}

#[tokio::test]
async fn an_ok_that_is_only_overdue_raises_nothing() {
    let service = Service::start().await;
    crate::sales::post_three_days(&service, &epc(1), 13.0).await;
    wait_for_sweep(&service).await;
    // Judging a bottle reads its checkpoints, so this lock stalls the verdict updater as
    // downtime would.
    let _lock = service.database().sql("BEGIN; LOCK checkpoints").await;
    let overdue = "UPDATE verdicts SET due_at = now() - interval '1 hour'
        WHERE bottle_id = (SELECT id FROM bottles WHERE epc = $1)";
    update_row(&service, overdue, &epc(1)).await;
    service.post_readings(samples(json!({"zone": "fridge"}), 0..2, |_| -3.0)).await;
    wait_for_alert(&service, "temperature", "open", "fridge").await;
    assert_eq!(pluck(&service.items("bottles").await, "verdict"), ["unknown"]);
    assert_eq!(service.items("alerts").await.len(), 1);
}
