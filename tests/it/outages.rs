//! Tests recovery from crashes, and from a database that is down, silent or slow, or that refuses
//! writes.

use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

/// Two days of samples, for a bottle that no reader sees.
fn days_at(serial: u32, celsius: f64) -> Vec<Value> {
    samples(json!({"epc": epc(serial)}), 0..48, |_| celsius)
}

#[tokio::test]
async fn a_link_that_goes_silent_loses_nothing_and_everything_recovers() {
    let (database, rack) = tokio::join!(Database::create(), Rack::start("llrp"));
    let proxy = database.proxy().await;
    let service =
        Service::with_own_database(&(database.setting_via(&proxy) + &rack.settings())).await;
    let key = service.post("keys", json!({"name": "prometheus", "role": "ingest"})).await.ok();
    let scraper = service.with_key(key["key"].as_str());
    assert_eq!(scraper.metric("database_up").await, 1.0);
    rack.wait_for_new_samples(&service).await;
    let mut events = service.request(Method::GET, "events").send().await.unwrap();

    proxy.block();
    let cut = Instant::now();
    for _ in 0..3 {
        let answer = service.post("readings", json!({"readings": days_at(9, 35.0)})).await;
        answer.refused(503, "database");
        assert_eq!(answer.headers["retry-after"], "5");
    }
    assert!(cut.elapsed() < Duration::from_secs(15), "{:?}", cut.elapsed());
    scraper.wait_for_metric("database_up", |up| up == 0.0).await;
    assert_eq!(
        (service.get("/healthz").await.status, service.get("/readyz").await.status),
        (200, 503)
    );
    assert_eq!(service.with_key(Some("a guess")).get("/metrics").await.status, 503);
    wait_for_windows(3).await;
    assert!(scraper.metric("spool_bytes").await > 0.0);

    proxy.unblock();
    rack.assert_no_sample_lost(&service, &[]).await;
    scraper.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;
    // The verdict task must take its lock back from its old session, and the event stream must resume.
    service.post_readings(days_at(9, 35.0)).await;
    service.wait_for("bottles?verdict=exposed", "/items/0/epc", epc(9)).await;
    let mut heard = String::new();
    let hear = async {
        while !heard.contains(r#""verdict":"exposed""#) {
            heard += &String::from_utf8_lossy(&events.chunk().await.unwrap().unwrap());
        }
    };
    tokio::time::timeout(Duration::from_mins(1), hear).await.unwrap();
    assert!(!service.process.output().contains(DATABASE_PASSWORD));
}

#[tokio::test]
async fn the_spool_outlasts_a_stop_and_a_crash_while_the_database_is_dead() {
    let (mut postgres, rack) = tokio::join!(Postgres::start(), Rack::start("alien"));
    let config = postgres.setting() + &rack.settings();
    let mut service = Service::with_own_database(&config).await;
    rack.wait_for_new_samples(&service).await;
    service.post_readings(days_at(9, 13.0)).await;
    postgres.kill();

    let mut allowed_gaps = Vec::new();
    // A crash may lose the open window and what was not yet on disk. A clean stop loses nothing.
    for (signal, loss) in [(Signal::SIGTERM, 0), (Signal::SIGKILL, 2)] {
        wait_for_windows(2).await;
        let ended = now();
        assert_eq!(service.process.end(signal).success(), signal == Signal::SIGTERM);
        service.restart(&config).await;
        service.wait_for_metric("reader_up", |up| up == 1.0).await;
        allowed_gaps.push(ended - loss..now());
    }
    wait_for_windows(2).await;
    postgres.restart().await;
    rack.assert_no_sample_lost(&service, &allowed_gaps).await;
    assert_eq!(service.verdict(&epc(9)).await["history"]["samples"], 48);
}

#[tokio::test]
async fn a_slow_database_is_waited_for_and_what_it_refuses_blocks_nothing_else() {
    let (database, rack) = tokio::join!(Database::create(), Rack::start("llrp"));
    let service = Service::with_own_database(&(database.setting() + &rack.settings())).await;
    rack.wait_for_new_samples(&service).await;

    let lock = database.sql("BEGIN; LOCK series").await;
    tokio::join!(service.post_readings(days_at(9, 13.0)), async {
        wait_for_windows(4).await;
        assert!(service.metric("spool_bytes").await > 0.0);
        drop(lock);
    });

    // Every report of an antenna is refused from now on, and the samples beside it must not be.
    database.sql("ALTER TABLE antennas ADD CHECK (working_at IS NULL) NOT VALID").await;
    service.wait_for_metric("spool_set_aside_bytes", |bytes| bytes > 0.0).await;
    wait_for_windows(1).await;
    rack.assert_no_sample_lost(&service, &[]).await;
    assert!(service.process.output().contains("setting them aside"));
}

#[tokio::test]
async fn a_full_and_damaged_spool_is_reported_and_harms_nothing() {
    let (mut postgres, rack) = tokio::join!(Postgres::start(), Rack::start("llrp"));
    let database = postgres.setting() + "spool_limit_mb = 1\n";
    let mut service = Service::with_own_database(&database).await;
    postgres.kill();
    let spool = service.data_dir().join("spool");
    std::fs::write(spool.join("0000000000000001.jsonl.gz"), vec![0; 1_000_000]).unwrap();

    service.restart(&(database + &rack.settings())).await;
    assert!(service.process.wait_for("cannot write to the spool").await.contains("limit of 1 MB"));
    let full = now();
    wait_for_windows(2).await;
    assert_eq!(service.metric("spool_failing").await, 1.0);
    assert_eq!(service.metric("spool_bytes").await, 1e6);

    postgres.restart().await;
    rack.assert_no_sample_lost(&service, &[]).await;
    let first = service.verdict(&epc(1)).await["history"]["from"].clone();
    assert!(seconds(&first) <= full + WINDOW, "{first}");
    assert_eq!(service.metric("spool_set_aside_bytes").await, 1e6);
    assert_eq!(service.metric("ingest_lost_total").await, 0.0);
}

#[tokio::test]
async fn a_bottle_that_left_and_came_back_during_an_outage_was_not_there_all_along() {
    let mut postgres = Postgres::start().await;
    let scenario = format!(
        "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }}]
         bottles = [{{ zone = 'cellar', epc = '{}', trips = [{{ to = 'van', at = '5s', for = '20s', every = '25s' }}] }}]",
        epc(1)
    );
    let mut simulation = Simulation::start(&scenario, &[]);
    let service = Service::with_own_database(&format!(
        "{}readers = [{{ name = 'rack', url = '{}', zone = 'cellar', poll_interval = '200ms' }}]
         zones = [{{ name = 'cellar', missing_after = '8s' }}]",
        postgres.setting(),
        simulation.url("rack").await
    ))
    .await;
    postgres.kill();
    for tags in [1.0, 0.0, 1.0, 0.0] {
        service.wait_for_metric("reader_tags", |heard| heard == tags).await;
    }
    postgres.restart().await;
    service.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;
    let stays = service.items(&format!("bottles/{}/stays", epc(1))).await;
    let length = |stay: &Value| seconds(&stay["last_seen"]) - seconds(&stay["from"]);
    assert!(stays.len() >= 2 && stays.iter().all(|stay| length(stay) < 10), "{stays:?}");
}

#[tokio::test]
async fn the_private_database_needs_no_repair_after_any_crash() {
    let rack = Rack::start("llrp").await;
    let mut service = Service::with_own_database(&rack.settings()).await;
    let mut allowed_gaps = Vec::new();
    for (serial, kills_service, kills_postgres) in
        [(7, true, false), (8, false, true), (9, true, true)]
    {
        rack.wait_for_new_samples(&service).await;
        service.post_readings(days_at(serial, 13.0)).await;
        let ended = now();
        let pid_file = service.data_dir().join("postgres/postmaster.pid");
        let pid = std::fs::read_to_string(pid_file).unwrap().lines().next().unwrap().parse();
        if kills_service {
            service.process.end(Signal::SIGKILL);
        }
        if kills_postgres {
            kill(Pid::from_raw(pid.unwrap()), Signal::SIGKILL).unwrap();
        }
        if kills_service {
            service.restart(&rack.settings()).await;
            service.wait_for_metric("reader_up", |up| up == 1.0).await;
            allowed_gaps.push(ended - 2..now());
        }
        service.wait_for(&format!("bottles/{}/verdict", epc(serial)), "/history/samples", 48).await;
    }
    rack.assert_no_sample_lost(&service, &allowed_gaps).await;
}

#[tokio::test]
async fn sigterm_stores_the_open_window_and_exits_cleanly() {
    let rack = Rack::start("llrp").await;
    let daily = rack.settings().replace(&format!("'{WINDOW}s'"), "'24h'");
    let mut service = Service::with_own_database(&daily).await;
    service.wait_for("bottles", "/items/1/chip", "em4325").await;
    service.wait_for_metric("reader_reads_total", |reads| reads > 10.0).await;
    assert!(service.process.stop().success());
    service.restart("").await;
    assert!(!service.items(&format!("bottles/{}/history", epc(1))).await.is_empty());
    assert_eq!(service.items("readers").await, [Value::Null; 0]);
}

#[tokio::test]
async fn a_database_that_cannot_be_written_is_away_at_the_start_and_later() {
    let (mut postgres, rack) = tokio::join!(Postgres::start(), Rack::start("llrp"));
    postgres.restart_as_standby().await;
    let mut service = Service::with_own_database(&(postgres.setting() + &rack.settings())).await;
    assert!(service.process.wait_for("cannot connect to the database").await.contains("read-only"));
    let assert_spools = async || {
        service.wait_for("/readyz", "/status", 503).await;
        service.wait_for_metric("spool_bytes", |bytes| bytes > 0.0).await;
    };
    assert_spools().await;
    let mut conn = postgres.connect().await;
    execute(&mut conn, "SELECT pg_promote()").await;
    service.wait_for("/readyz", "/status", "ok").await;
    service.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;

    // Now the service's connections stay open.
    execute(&mut conn, "ALTER SYSTEM SET default_transaction_read_only = on").await;
    execute(&mut conn, "SELECT pg_reload_conf()").await;
    assert_spools().await;
    execute(&mut conn, "ALTER SYSTEM RESET default_transaction_read_only").await;
    execute(&mut conn, "SELECT pg_reload_conf()").await;
    service.wait_for("/readyz", "/status", "ok").await;
    rack.assert_no_sample_lost(&service, &[]).await;
}

#[tokio::test]
async fn readers_are_polled_while_the_private_database_cannot_start() {
    let rack = Rack::start("llrp").await;
    let mut service = Service::with_own_database("").await;
    service.process.stop();
    let cluster = service.data_dir().join("postgres");
    let faults = [("PG_VERSION", "99\n"), ("postgresql.auto.conf", "no_such_setting = 1\n")];
    let originals = faults.map(|(name, _)| std::fs::read(cluster.join(name)).unwrap());
    faults.iter().for_each(|(name, text)| std::fs::write(cluster.join(name), text).unwrap());

    service.restart(&rack.settings()).await;
    service.wait_for_metric("spool_bytes", |bytes| bytes > 0.0).await;
    let spooling = now();
    assert_eq!(service.get("/readyz").await.status, 503);
    for (index, cause) in ["written by Postgres 99", "no_such_setting"].into_iter().enumerate() {
        service.process.wait_for(cause).await;
        std::fs::write(cluster.join(faults[index].0), &originals[index]).unwrap();
    }
    service.wait_for("/readyz", "/status", "ok").await;
    rack.assert_no_sample_lost(&service, &[]).await;
    assert!(seconds(&service.verdict(&epc(1)).await["history"]["from"]) <= spooling + WINDOW);
}
