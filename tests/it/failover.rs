//! Tests how instances that share one Postgres take over each other's readers.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;

use crate::harness::*;

/// The promised time for a takeover, in seconds.
const TAKEOVER: i64 = 30;

fn instance(name: &str, database_setting: &str, readers: &str) -> String {
    format!("instance = '{name}'\n{database_setting}{readers}")
}

/// Waits until `service` says that the reader is online on `holder`.
async fn wait_for_holder(service: &Client, holder: &str) {
    eventually(&format!("{holder} to poll the reader"), async || {
        let reader = &service.get("readers").await.json()["items"][0];
        (reader["instance"] == holder && reader["state"] == "online").then_some(())
    })
    .await;
}

/// Waits until this instance itself polls the reader.
async fn wait_for_polls(service: &Client) {
    service.wait_for_metric("reader_up", |up| up == 1.0).await;
}

#[tokio::test]
async fn a_reader_has_one_holder_through_restarts_a_death_and_a_stop() {
    let (database, rack) = tokio::join!(Database::create(), Rack::start("llrp"));
    let config = |name| instance(name, &database.setting(), &rack.settings());
    let mut a = Service::with_own_database(&config("a")).await;
    let mut b = Service::with_own_database(&config("b")).await;
    wait_for_holder(&b, "a").await;
    rack.wait_for_new_samples(&b).await;
    assert!(!b.get("/metrics").await.text.contains("corkwatch_reader_up{"));
    assert!(a.command(&["serve"]).unwrap_err().contains("its own data_dir"));
    b.send(Method::DELETE, "readers/rack", json!({})).await.refused(409, "on a polls");

    // A restarted instance takes its own lease back at once, without waiting for it to expire.
    let killed = now();
    a.process.end(Signal::SIGKILL);
    a.restart(&config("a")).await;
    assert!(a.get("/metrics").await.text.contains("corkwatch_reader_up{"));
    wait_for_polls(&a).await;
    let mut allowed_gaps = Vec::from([killed - 2..now(); 1]);
    rack.wait_for_new_samples(&a).await;

    let killed = now();
    a.process.end(Signal::SIGKILL);
    wait_for_polls(&b).await;
    assert!(now() - killed <= TAKEOVER);
    allowed_gaps.push(killed - 2..now());
    a.restart(&config("a")).await;
    wait_for_holder(&a, "b").await;

    assert!(b.process.stop().success());
    rack.assert_no_sample_lost(&a, &allowed_gaps).await;

    // With no instance left to poll it, it is offline until staff forget it.
    a.process.stop();
    b.restart(&instance("b", &database.setting(), "")).await;
    let reader = &b.items("readers").await[0];
    assert!(reader["state"] == "offline" && reader["last_read"].is_string(), "{reader}");
    b.send(Method::DELETE, "readers/rack", json!({})).await.ok();
    assert!(b.items("readers").await.is_empty());
}

#[tokio::test]
async fn an_instance_cut_off_from_the_database_spools_and_then_lets_another_take_over() {
    let (database, rack) = tokio::join!(Database::create(), Rack::start("llrp"));
    let proxy = database.proxy().await;
    let a =
        Service::with_own_database(&instance("a", &database.setting_via(&proxy), &rack.settings()))
            .await;
    let b = Service::with_own_database(&instance("b", &database.setting(), &rack.settings())).await;
    wait_for_holder(&b, "a").await;
    rack.wait_for_new_samples(&b).await;

    proxy.block();
    let cut = now();
    wait_for_polls(&b).await;
    assert!(now() - cut <= TAKEOVER, "{} s", now() - cut);
    wait_for_holder(&b, "b").await;
    // Instance a held the lock for updating verdicts, and its Postgres session is still open.
    b.post_readings(samples(json!({"epc": epc(9)}), 0..48, |_| 35.0)).await;
    b.wait_for("bottles?verdict=exposed", "/items/0/epc", epc(9)).await;

    proxy.unblock();
    a.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;
    rack.assert_no_sample_lost(&a, &[]).await;
    wait_for_holder(&a, "b").await;
    assert_eq!(a.items(&format!("bottles/{}/stays", epc(1))).await.len(), 1);
}

#[tokio::test]
async fn a_reader_goes_to_the_instance_that_can_reach_it() {
    let (database, rack) = tokio::join!(Database::create(), Rack::start("llrp"));
    let closed = ReservedPort::any();
    let nowhere =
        rack.settings().replace(&rack.url, &format!("llrp://127.0.0.1:{}", closed.number()));
    let a = Service::with_own_database(&instance("a", &database.setting(), &nowhere)).await;
    a.wait_for("readers", "/items/0/state", "offline").await;
    let _b =
        Service::with_own_database(&instance("b", &database.setting(), &rack.settings())).await;
    wait_for_holder(&a, "b").await;
}

#[tokio::test]
async fn a_serial_reader_stays_with_the_machine_that_has_it() {
    let (database, rack) = tokio::join!(Database::create(), Rack::start("alien+serial"));
    let proxy = database.proxy().await;
    let absent = rack.settings().replace(&rack.url, "alien+serial:///nonexistent/tty");
    let far = Service::with_own_database(&instance("far", &database.setting(), &absent)).await;
    let near = Service::with_own_database(&instance(
        "near",
        &database.setting_via(&proxy),
        &rack.settings(),
    ))
    .await;
    wait_for_holder(&far, "near").await;
    rack.wait_for_new_samples(&far).await;

    proxy.block();
    far.wait_for("readers", "/items/0/state", "offline").await;
    wait_for_windows(1).await;
    assert_eq!(far.items("readers").await[0]["instance"], "near");
    proxy.unblock();
    rack.assert_no_sample_lost(&near, &[]).await;
}
