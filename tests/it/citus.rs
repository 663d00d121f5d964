//! Tests what only a Citus cluster does: distributing, commits in two phases, and a worker's death.
//!
//! With `CORKWATCH_CITUS_URL` set, the other tests that take a [`Database`] run on the cluster too.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::harness::*;

const DISTRIBUTE: &[&str] = &["database", "distribute"];
/// Enough for every shard to have some.
const BOTTLES: std::ops::Range<u32> = 101..131;

/// Cool samples for each of [`BOTTLES`].
fn cool(hours: std::ops::Range<i64>) -> Vec<Value> {
    let of_bottle = |serial| samples(json!({"epc": epc(serial)}), hours.clone(), |_| 13.0);
    BOTTLES.flat_map(of_bottle).collect()
}

async fn assert_each_has_samples(service: &Service, count: i64) {
    for serial in BOTTLES {
        assert_eq!(service.verdict(&epc(serial)).await["history"]["samples"], count, "{serial}");
    }
}

async fn count(database: &CitusDatabase, query: &'static str) -> i64 {
    let mut conn = database.connect_to(database.port()).await;
    sqlx::query_scalar(query).fetch_one(&mut conn).await.unwrap()
}

/// Stops the service, and runs a command that is refused until Postgres has noticed that.
async fn run_stopped(service: &mut Service, args: &[&str]) -> String {
    service.process.stop();
    let outcome = eventually("the service's sessions to end", async || {
        Some(service.command(args))
            .filter(|outcome| !outcome.as_ref().is_err_and(|error| error.contains("stop it")))
    });
    outcome.await.unwrap()
}

#[tokio::test]
#[ignore = "needs a Citus cluster in CORKWATCH_CITUS_URL"]
async fn a_cellar_with_data_is_distributed_once_and_is_migrated_afterwards() {
    let database = Citus::find().await.empty_database().await;
    let config = database.setting();
    let mut service = Service::with_own_database(&config).await;
    service.post_readings(cool(10..110)).await;
    service.post_readings(cool(5..10)).await;
    let verdict = format!("bottles/{}/verdict?as_of={}", epc(BOTTLES.start), hours_ago(5));
    let expected = service.get(&verdict).await.ok();
    assert!(service.command(DISTRIBUTE).unwrap_err().contains("stop it"));

    assert!(run_stopped(&mut service, DISTRIBUTE).await.starts_with("The samples are now in"));
    let left_behind = "SELECT pg_relation_size('series') + pg_relation_size('blocks')";
    assert_eq!(count(&database, left_behind).await, 0);
    service.restart(&config).await;
    assert_eq!(service.get(&verdict).await.ok(), expected);
    assert!(service.command(DISTRIBUTE).unwrap().starts_with("The samples are already in"));

    // Takes back one migration, so that the next start runs it on the distributed database.
    service.process.stop();
    let undo = "DROP FUNCTION wait_for_prepared_transactions, series_heads, latest_samples CASCADE;
        SET ROLE cellar; CREATE VIEW latest_samples AS SELECT FROM sensors;
        DELETE FROM _sqlx_migrations WHERE version = 11";
    database.sql(undo).await;
    service.restart(&config).await;
    service.post_readings(cool(0..120)).await;
    assert_each_has_samples(&service, 120).await;
    assert_eq!(service.items("bottles").await[0]["celsius"], 13.0);
}

#[tokio::test]
#[ignore = "needs a Citus cluster in CORKWATCH_CITUS_URL"]
async fn distribute_says_what_is_wrong_with_the_cluster() {
    let mut citus = Citus::find().await;
    let folder = temp_dir();
    let assert_refused = |config: &str, cause: &str| {
        let refusal = run_with_config(folder.path(), config, DISTRIBUTE).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    };
    let database = citus.empty_database().await;
    assert_refused(&database.setting_on(citus.workers[0]), "must name the coordinator");

    run_with_config(folder.path(), &database.setting(), &["key", "list"]).unwrap();
    database.sql("ALTER TABLE blocks OWNER TO CURRENT_USER").await;
    assert_refused(&database.setting(), "must own Corkwatch's tables");
    assert_eq!(count(&database, "SELECT count(*) FROM pg_dist_partition").await, 0);

    database.sql("SELECT create_distributed_table('blocks', 'sensor_id')").await;
    assert_refused(&database.setting(), "undistribute_table");

    citus.workers.clear();
    let alone = citus.empty_database().await;
    assert_refused(&alone.setting(), "no workers");
}

#[tokio::test]
#[ignore = "needs a Citus cluster in CORKWATCH_CITUS_URL"]
async fn a_killed_worker_is_an_outage_and_loses_nothing() {
    let mut citus = Citus::find().await;
    let mut worker = citus.start_worker().await;
    // There are at least two shards, so the second of two workers is sure to hold one.
    citus.workers = vec![citus.workers[0], worker.port()];
    let database = citus.distributed_database().await;
    let rack = Rack::start("llrp").await;
    let service = Service::with_own_database(&(database.setting() + &rack.settings())).await;
    service.post_readings(cool(200..300)).await;
    rack.wait_for_new_samples(&service).await;

    // It dies while a client is posting. Each hour is then stored whole, or refused.
    let post =
        async |hour| service.post("readings", json!({"readings": cool(hour..hour + 1)})).await;
    let mut hours = (0..200).rev();
    let post_until_refused = async {
        for hour in &mut hours {
            let answer = post(hour).await;
            if answer.status != 200 {
                return (hour, answer);
            }
        }
        panic!("no request was refused");
    };
    let ((refused_hour, answer), ()) = tokio::join!(post_until_refused, async {
        tokio::time::sleep(Duration::from_millis(500)).await;
        worker.kill();
    });
    answer.refused(503, "database");
    let basket = json!({"bottles": Vec::from_iter(BOTTLES.map(epc))});
    service.post("checkout/verify", basket).await.refused(503, "database");
    service.get("bottles").await.refused(503, "database");
    wait_for_windows(2).await;
    assert!(service.metric("spool_bytes").await > 0.0);

    worker.restart().await;
    rack.assert_no_sample_lost(&service, &[]).await;
    service.wait_for_metric("spool_bytes", |bytes| bytes == 0.0).await;
    assert_eq!(service.metric("spool_set_aside_bytes").await, 0.0);
    eventually("a post", async || (post(refused_hour).await.status == 200).then_some(())).await;
    assert_each_has_samples(&service, 300 - refused_hour).await;
}

/// Leaves things as they are when a worker fails between the two phases of a commit: the coordinator
/// shows the row in `changes`, and the worker has the samples only in a prepared transaction.
#[tokio::test]
#[ignore = "needs a Citus cluster in CORKWATCH_CITUS_URL"]
async fn no_verdict_is_given_without_samples_that_the_coordinator_has_committed() {
    let database = Citus::find().await.distributed_database().await;
    let service = Service::with_own_database(&database.setting()).await;
    service.post_readings(samples(json!({"epc": epc(1)}), 3..40, |_| 13.0)).await;
    service.wait_for("bottles", "/items/0/verdict", "ok").await;

    let find_shard = sqlx::query_as(
        "SELECT shard_name, nodeport FROM citus_shards
         WHERE shardid = (SELECT get_shard_id_for_distribution_column('series', min(id)) FROM sensors)",
    );
    let mut coordinator = database.connect_to(database.port()).await;
    let (shard, port): (String, i32) = find_shard.fetch_one(&mut coordinator).await.unwrap();
    let mut worker = database.connect_to(port as u16).await;
    let name = format!("'test {}'", std::process::id());
    // Adds a sample of 60 °C for each of the next 120 minutes.
    let add_heat = format!(
        "BEGIN;
         UPDATE {shard} SET last_at = last_at + interval '2 hours', last_value = 6000, tail = (
             SELECT string_agg(int8send((extract(epoch FROM last_at)::bigint + 60 * minute) << 16 | 6000), '' ORDER BY minute DESC)
             FROM generate_series(1, 120) AS minute
         ) || tail;
         PREPARE TRANSACTION {name}"
    );
    execute(&mut worker, &add_heat).await;
    let note = "INSERT INTO changes (scope, ids, since, is_calm) SELECT 'sensors', array_agg(id), 'epoch', false FROM sensors";
    database.sql(note).await;
    eventually("the updater to take the change", async || {
        (count(&database, "SELECT count(*) FROM changes").await == 0).then_some(())
    })
    .await;
    let verdict = service.get(&format!("bottles/{}/verdict", epc(1))).await;
    let check = service.post("checkout/verify", json!({"bottles": [epc(1)]})).await;
    // Comes before the assertions, because a prepared transaction would outlive a failed test.
    execute(&mut worker, &format!("COMMIT PREPARED {name}")).await;

    verdict.refused(503, "database");
    check.refused(503, "database");
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;
}

#[tokio::test]
#[ignore = "needs a Citus cluster in CORKWATCH_CITUS_URL"]
async fn writers_of_the_same_sensors_all_succeed() {
    let database = Citus::find().await.distributed_database().await;
    let service = Service::with_own_database(&database.setting()).await;
    // Some fit in a tail and some do not, and most come after newer ones.
    let spans = [0..5, 5..100, 100..101, 101..200, 200..230, 230..300];
    join_all(spans.map(|hours| service.post_readings(cool(hours)))).await;
    assert_each_has_samples(&service, 300).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Citus cluster in CORKWATCH_CITUS_URL"]
async fn a_backup_is_one_moment_of_all_nodes_and_restores_with_or_without_citus() {
    let database = Citus::find().await.distributed_database().await;
    let config = database.setting();
    let mut service = Service::with_own_database(&config).await;
    service.post_readings(cool(110..200)).await;
    service.post_readings(cool(100..110)).await;
    let folder = temp_dir();
    let file = folder.path().join("cellar.backup").to_str().unwrap().to_owned();

    // The lock stalls pg_dump after it has begun. Samples that arrive then must wait for its end.
    let lock = database.sql("BEGIN; LOCK imports").await;
    let mut backup = corkwatch();
    backup.args(["backup", &file, "--config"]).arg(service.config_file());
    let mut backup = Process::spawn(backup);
    let dumps = "SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'pg_dump' AND wait_event_type = 'Lock'";
    eventually("pg_dump", async || (count(&database, dumps).await > 0).then_some(())).await;
    let mut post = Box::pin(service.post_readings(cool(0..100)));
    assert!(timeout(Duration::from_secs(3), &mut post).await.is_err());
    drop(lock);
    post.await;
    backup.wait_for("Saved the database").await;
    assert_each_has_samples(&service, 200).await;

    let restore = ["restore", &file, "--overwrite"];
    let mut private = Service::with_own_database("").await;
    run_stopped(&mut private, &restore).await;
    private.restart("").await;
    assert_each_has_samples(&private, 100).await;

    assert!(run_stopped(&mut service, &restore).await.contains("The samples are now in"));
    service.restart(&config).await;
    assert_each_has_samples(&service, 100).await;

    let released = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/corrected-0.1.0.backup");
    run_stopped(&mut service, &["restore", released, "--overwrite"]).await;
    assert_eq!(count(&database, "SELECT count(*) FROM pg_dist_partition").await, 2);
    service.restart(&config).await;
    let verdict = format!("bottles/{}/verdict?as_of=2026-12-24T12:00:00Z", epc(8));
    assert_eq!(service.get(&verdict).await.ok()["verdict"], "exposed");
}
