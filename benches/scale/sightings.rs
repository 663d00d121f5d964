//! Sightings of bottles that stay where they are: posted in a `last_seen` zone, and heard by antennas in
//! a `watched` one.

use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::future::join_all;

use crate::bottle::*;
use crate::service::Service;
use crate::{eventually, reads, report};

const HALL: Range<u32> = 0..20_000;
const RACK: Range<u32> = 20_000..40_000;
/// As many as the service's own writer stores at once.
const BATCH: u32 = 5_000;
/// Enough for the tail of every log of posted sightings to be moved into its blocks once.
const ROUNDS: i64 = 32;
const SECONDS_BETWEEN_ROUNDS: i64 = 10;
const SETTINGS: &str = "[[zones]]\nname = 'rack'\npresence = 'watched'\n";

pub async fn run(keep: bool) {
    report::heading("Sightings of 20,000 bottles that stay where they are");
    let mut service = Service::start(SETTINGS, keep).await;
    // A bottle that has been watched for less than a day is `unknown`.
    let arrived = now() - 2 * DAY;
    let start = now() - (ROUNDS + 1) * SECONDS_BETWEEN_ROUNDS;
    let rounds: Vec<_> = (1..=ROUNDS).map(|round| start + round * SECONDS_BETWEEN_ROUNDS).collect();
    let times = Readings::format_times(&Vec::from_iter((arrived..=now()).step_by(300)));
    for (zone, bottles) in [("hall", HALL), ("rack", RACK)] {
        let mut readings = Readings::default();
        readings.samples(&format!(r#""zone":"{zone}""#), Bottle(0), &times);
        readings.post(&service).await;
        for at in [arrived, start] {
            let bodies = runs(bottles.clone(), BATCH).map(|run| posted(run, zone, at));
            Readings::post_all(bodies, &service).await;
        }
    }
    service.wait_for_verdicts().await;
    service.vacuum().await;

    let theirs = updates(&service, WRITERS).await;
    let ours = post_rounds(&service, &rounds).await;
    report_rate("Posted in a last_seen zone, by four clients", ours, theirs);
    verify(&service, HALL, "hall", arrived, &rounds).await;

    let theirs = updates(&service, 1).await;
    let ours = replay_hearings(&mut service, start, &rounds).await;
    report_rate("Heard in a watched zone, from the spool by one writer", ours, theirs);
    verify(&service, RACK, "rack", arrived, &rounds).await;
}

fn report_rate(work: &str, ours: f64, theirs: f64) {
    report::against(work, ours, ("a batched UPDATE", theirs), 3.0);
    report::figure("One of them costs", &format!("{:.1} updated rows", theirs / ours));
}

fn posted(bottles: impl Iterator<Item = u32>, zone: &str, at: i64) -> Readings {
    let mut readings = Readings::default();
    let at = rfc3339(at);
    bottles.for_each(|number| readings.sighting(Bottle(number), zone, &at));
    readings
}

/// The batches that one of `writers` sends in each round.
fn batches(writer: usize, writers: usize) -> impl Iterator<Item = Range<u32>> {
    runs(HALL, BATCH).skip(writer).step_by(writers)
}

/// The rate at which SQL alone sets a time in a row for each bottle, in the same batches and rounds.
async fn updates(service: &Service, writers: usize) -> f64 {
    let mut sql = service.sql("postgres").await;
    let create = "CREATE TABLE baseline (id bigint PRIMARY KEY, last_seen timestamptz)";
    sqlx::raw_sql(create).execute(&mut sql).await.unwrap();
    let fill = sqlx::query("INSERT INTO baseline SELECT generate_series(0, $1), now()");
    fill.bind(i64::from(HALL.end) - 1).execute(&mut sql).await.unwrap();
    sqlx::raw_sql("VACUUM ANALYZE baseline").execute(&mut sql).await.unwrap();
    let started = Instant::now();
    join_all((0..writers).map(async |writer| {
        let mut sql = service.sql("postgres").await;
        for run in (0..ROUNDS).flat_map(|_| batches(writer, writers)) {
            let update = sqlx::query("UPDATE baseline SET last_seen = now() WHERE id = ANY($1)");
            let done = update.bind(Vec::from_iter(run.map(i64::from))).execute(&mut sql).await;
            assert_eq!(done.unwrap().rows_affected(), u64::from(BATCH));
        }
    }))
    .await;
    let rate = rate_since(started, ROUNDS as f64 * HALL.len() as f64);
    sqlx::raw_sql("DROP TABLE baseline").execute(&mut sql).await.unwrap();
    rate
}

/// Gives the rate, with the time to judge the bottles counted.
async fn post_rounds(service: &Service, rounds: &[i64]) -> f64 {
    let bodies = |writer| {
        let of_round = |&at| batches(writer, WRITERS).map(move |run| posted(run, "hall", at));
        Vec::from_iter(rounds.iter().flat_map(of_round))
    };
    let bodies: Vec<_> = (0..WRITERS).map(bodies).collect();
    // Lets the client notice the connections that the service has closed meanwhile.
    tokio::time::sleep(Duration::from_millis(100)).await;
    let started = Instant::now();
    join_all(bodies.into_iter().map(async |own| {
        for body in own {
            body.post(service).await;
        }
    }))
    .await;
    service.wait_for_verdicts().await;
    rate_since(started, (rounds.len() * HALL.len()) as f64)
}

/// Leaves the hearings in the spool, where the service finds them as it does after an outage. Simulated
/// readers could not offer as many without taking the machine for themselves. Gives the rate.
async fn replay_hearings(service: &mut Service, start: i64, rounds: &[i64]) -> f64 {
    service.restart_after(|data| write_spool(&data.join("spool"), start, rounds)).await;
    let stored = async || reads::total(&service.text("/metrics").await, "ingest_sightings_total");
    let all = (rounds.len() * RACK.len()) as f64;
    let before = stored().await;
    let started = Instant::now();
    eventually("the spool to be stored", async || (stored().await == all).then_some(())).await;
    service.wait_for_verdicts().await;
    rate_since(started, all - before)
}

fn write_spool(folder: &Path, start: i64, rounds: &[i64]) {
    fs::create_dir_all(folder).unwrap();
    let spans = [start].into_iter().chain(rounds.iter().copied()).zip(rounds);
    let files = spans.flat_map(|span| runs(RACK, BATCH).map(move |run| (span, run)));
    for (number, ((since, at), run)) in (1..).zip(files) {
        let rest = format!(r#""at":"{}","since":"{}","zone":"rack""#, rfc3339(*at), rfc3339(since));
        let hearing = |number: u32| {
            let tag = format!(r#"{{"epc":"{}","tid":null}}"#, Bottle(number).epc());
            let port = format!(r#"{{"reader":"reader-{}","antenna":1}}"#, number / 500);
            format!(r#"{{"tag":{tag},{rest},"antenna":{port}}}"#)
        };
        let hearings = Vec::from_iter(run.map(hearing)).join(",");
        let others = r#""chips":[],"samples":[],"antennas":[],"tills":[],"log_positions":[]"#;
        let file = File::create(folder.join(format!("{number:016}.jsonl.gz"))).unwrap();
        let mut file = GzEncoder::new(file, Compression::fast());
        writeln!(file, r#"{{"version":2,"batch":{{"sightings":[{hearings}],{others}}}}}"#).unwrap();
        file.finish().unwrap();
    }
}

fn rate_since(started: Instant, count: f64) -> f64 {
    count / started.elapsed().as_secs_f64()
}

/// Panics unless every bottle is listed as last seen in the last round, and 100 of them have one stay
/// from `arrived` until then, also after their first sighting is sent again to have their logs replayed.
async fn verify(service: &Service, bottles: Range<u32>, zone: &str, arrived: i64, rounds: &[i64]) {
    let last = rfc3339(rounds[rounds.len() - 1]);
    let mut listed = 0;
    let mut cursor = Some(String::new());
    while let Some(from) = cursor {
        let page = service.get(&format!("bottles?zone={zone}&limit=10000&cursor={from}")).await;
        let items = page["items"].as_array().unwrap();
        listed +=
            items.iter().filter(|it| it["last_seen"] == last && it["verdict"] == "ok").count();
        cursor = page["next"].as_str().map(str::to_owned);
    }
    assert_eq!(listed, bottles.len());

    for number in bottles.clone().step_by(bottles.len() / 100) {
        let path = format!("bottles/{}/stays", Bottle(number).epc());
        let stays = service.get(&path).await;
        let [stay] = &stays["items"].as_array().unwrap()[..] else { panic!("{stays}") };
        assert!(stay["from"] == rfc3339(arrived) && stay["last_seen"] == last, "{stay}");
        posted(number..=number, zone, arrived).post(service).await;
        assert_eq!(service.get(&path).await, stays);
    }
}
