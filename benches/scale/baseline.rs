//! What plain SQL does on the same Postgres, in a database of its own.

use std::ops::Range;
use std::process::Command;
use std::time::Instant;

use futures_util::future::join_all;

use crate::bottle::{Bottle, WRITERS, now, runs};
use crate::service::Service;
use crate::tools::{number_after, output};

const BATCH: u32 = 10_000;
const SAMPLES: u32 = 1_000_000;

/// The columns and key of ThingsBoard's table of time series.
const TS_KV: &str = "
    CREATE TABLE ts_kv (
        entity_id uuid, key integer, ts bigint,
        bool_v boolean, str_v varchar(10000000), long_v bigint, dbl_v double precision, json_v json,
        PRIMARY KEY (entity_id, key, ts)
    )";
const UPSERT: &str = "
    INSERT INTO ts_kv (entity_id, key, ts, dbl_v)
    SELECT md5(id::text)::uuid, 1, $3, value FROM unnest($1::bigint[], $2::float8[]) AS n (id, value)
    ON CONFLICT (entity_id, key, ts) DO UPDATE SET dbl_v = excluded.dbl_v";

pub struct Upserts {
    pub rate: f64,
    pub bytes_each: f64,
}

/// Rounds of one sample for each of `bottles`, into an empty table. The middle one of three trials.
pub async fn upserts(service: &Service, bottles: u32) -> Upserts {
    let mut trials = Vec::new();
    for _ in 0..3 {
        trials.push(try_upserts(service, bottles).await);
    }
    trials.sort_by(|a, b| a.rate.total_cmp(&b.rate));
    trials.swap_remove(1)
}

/// The batches that one writer sends in each round, to us and to the baseline alike.
pub fn batches_of_writer(bottles: u32, writer: usize) -> impl Iterator<Item = Range<u32>> {
    let own = runs(0..bottles, bottles.div_ceil(WRITERS as u32)).nth(writer);
    runs(own.unwrap_or_default(), BATCH)
}

async fn try_upserts(service: &Service, bottles: u32) -> Upserts {
    administer(service, "CREATE DATABASE baseline").await;
    let mut sql = service.sql("baseline").await;
    sqlx::raw_sql(TS_KV).execute(&mut sql).await.unwrap();
    let rounds = (now()..).take((SAMPLES / bottles) as usize);
    let started = Instant::now();
    join_all((0..WRITERS).map(async |writer| {
        let mut sql = service.sql("baseline").await;
        for (at, run) in rounds
            .clone()
            .flat_map(|at| batches_of_writer(bottles, writer).map(move |run| (at, run)))
        {
            let celsius = |number| f64::from(Bottle(number).hundredths(at)) / 100.0;
            let (ids, values): (Vec<_>, Vec<_>) = run.map(|n| (i64::from(n), celsius(n))).unzip();
            sqlx::query(UPSERT)
                .bind(ids)
                .bind(values)
                .bind(at * 1000)
                .execute(&mut sql)
                .await
                .unwrap();
        }
    }))
    .await;
    let seconds = started.elapsed().as_secs_f64();
    let totals = sqlx::query_as(
        "SELECT count(*)::float8, pg_total_relation_size('ts_kv')::float8 FROM ts_kv",
    );
    let (rows, bytes): (f64, f64) = totals.fetch_one(&mut sql).await.unwrap();
    administer(service, "DROP DATABASE baseline (FORCE)").await;
    Upserts { rate: rows / seconds, bytes_each: bytes / rows }
}

/// How many times a second `pgbench --select-only` finds one row among about `rows`.
pub async fn selects(service: &Service, rows: u32, clients: usize) -> f64 {
    administer(service, "CREATE DATABASE baseline").await;
    let pgbench = |args: String| {
        let mut command = Command::new("pgbench");
        command.args(args.split(' ')).arg("--host").arg(service.socket());
        output(command.args(["--port=5432", "--username=corkwatch", "baseline"]))
    };
    pgbench(format!("--initialize --scale={}", rows.div_ceil(100_000)));
    let said = pgbench(format!("--select-only --time=10 --client={clients}"));
    administer(service, "DROP DATABASE baseline (FORCE)").await;
    number_after(&said, "tps =")
}

async fn administer(service: &Service, statement: &'static str) {
    sqlx::raw_sql(statement).execute(&mut service.sql("postgres").await).await.unwrap();
}
