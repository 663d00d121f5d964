//! Tag reads from 200 simulated LLRP readers, which run on the same machine.

use std::fmt::Write;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;
use tokio::time::sleep;

use crate::bottle::now;
use crate::process::{Process, corkwatch};
use crate::service::Service;
use crate::{eventually, report};

const READERS: u32 = 200;
/// For each reader.
const TAGS: u32 = 500;
const SENSORS: u32 = 5;
/// A poll lasts a quarter of its interval, in which the reader hears every tag once in each pass.
const POLLING: &str = "poll_interval = '1s'";
const PASSES: &str = "llrp = { pass_interval = '35ms', antennas = 1 }";
const WINDOW: Duration = Duration::from_mins(1);

pub async fn run(keep: bool) {
    report::heading("200 readers with 500 tags each");
    let (_simulator, settings) = simulate().await;
    let service = Service::start(&settings, keep).await;
    wait_for_every_chip(&service).await;
    // From the middle of a window, so that no window's samples are half stored at either end.
    let window = WINDOW.as_secs();
    sleep(Duration::from_secs((window * 3 / 2 - now() as u64 % window) % window)).await;

    let before = service.text("/metrics").await;
    let started = Instant::now();
    sleep(WINDOW).await;
    let after = service.text("/metrics").await;
    let seconds = started.elapsed().as_secs_f64();
    let gained = |metric| total(&after, metric) - total(&before, metric);
    let rate = gained("reader_tag_reads_total") / seconds;
    report::goal("Tag reads", &format!("{}/s", report::count(rate)), "500,000/s", rate >= 5e5);
    report::figure(
        "Polls",
        &format!("{}/s", report::count(gained("reader_polls_total") / seconds)),
    );

    let dropped = [
        ("incomplete polls", gained("reader_incomplete_polls_total")),
        ("reads short of whole passes", gained("reader_tag_reads_total") % f64::from(TAGS)),
        ("reports lost", total(&after, "ingest_lost_total")),
        ("tags unheard", f64::from(READERS * TAGS) - total(&after, "reader_tags")),
        (
            "samples missing",
            (f64::from(READERS * SENSORS) - gained("ingest_samples_total")).max(0.0),
        ),
    ];
    report::goal(
        "Dropped",
        &format!("{dropped:?}"),
        "none",
        dropped.iter().all(|(_, n)| *n == 0.0),
    );
    let zones = service.get("zones?limit=1000").await;
    let present = zones["items"].as_array().unwrap().iter().filter(|zone| zone["bottles"] == TAGS);
    assert_eq!(present.count() as u32, READERS);
    let peak = service.peak_megabytes();
    let measured = format!("{:.0} MB, and {peak:.0} MB at its peak", service.resident_megabytes());
    report::goal("Resident memory", &measured, "under 150 MB", peak < 150.0);
}

/// Starts the readers, and gives the settings of a service that polls them.
async fn simulate() -> (Process, String) {
    let mut scenario = String::new();
    for rack in 0..READERS {
        let zone = format!("'rack-{rack}'");
        write!(
            scenario,
            "[[readers]]\nname = {zone}\nkind = 'llrp'\nantennas = [{zone}]\n{PASSES}\n\
             [[bottles]]\nzone = {zone}\ncount = {}\n\
             [[bottles]]\nzone = {zone}\ncount = {SENSORS}\nchip = 'em4325'\n",
            TAGS - SENSORS
        )
        .unwrap();
    }
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, scenario).unwrap();
    let mut command = corkwatch();
    command.args(["simulate", "--scenario"]).arg(file.path());
    let mut simulator = Process::spawn(command);
    let mut settings = format!("sample_interval = '{WINDOW:?}'\n");
    for rack in 0..READERS {
        let url = simulator.wait_for(&format!("rack-{rack} ")).await;
        let name = format!("'rack-{rack}'");
        writeln!(settings, "[[readers]]\nname = {name}\nzone = {name}\nurl = '{url}'\n{POLLING}")
            .unwrap();
    }
    (simulator, settings)
}

async fn wait_for_every_chip(service: &Service) {
    let started = Instant::now();
    let mut sql = service.sql("postgres").await;
    eventually("every chip to be identified", async || {
        sleep(Duration::from_secs(1)).await;
        let known = sqlx::query_scalar("SELECT count(tid) FROM sensors").fetch_one(&mut sql).await;
        known.map(|known: i64| (known == i64::from(READERS * TAGS)).then_some(())).unwrap()
    })
    .await;
    report::figure("Every chip identified after", &format!("{:.0?}", started.elapsed()));
}

/// The sum over all readers.
pub fn total(metrics: &str, name: &str) -> f64 {
    let name = format!("corkwatch_{name}");
    let lines = metrics.lines().filter_map(|line| line.strip_prefix(&name));
    let values = lines
        .filter(|rest| rest.starts_with([' ', '{']))
        .filter_map(|rest| rest.rsplit(' ').next());
    values.map(|value| value.parse::<f64>().unwrap()).reduce(|a, b| a + b).expect(&name)
}
