//! Measures the release binary from outside, beside its baselines. `docs/performance.md` has the results.
#![allow(clippy::unwrap_used, reason = "a benchmark stops at its first surprise")]

mod baseline;
mod bottle;
mod cellar;
mod decode;
mod live;
mod logs;
mod old_cellar;
#[path = "../../tests/it/harness/process.rs"]
mod process;
mod queries;
mod reads;
mod report;
mod service;
mod sightings;
mod stock_list;
mod tools;

use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};

use cellar::Cellar;

#[derive(Parser)]
struct Args {
    /// What to measure [default: everything]
    parts: Vec<Part>,
    /// The numbers of bottles that the cellar grows through
    #[arg(long, value_delimiter = ',', default_value = "10000,100000,1000000")]
    sizes: Vec<u32>,
    /// How long the soak at 100,000 bottles lasts
    #[arg(long, default_value_t = 20)]
    soak_minutes: u64,
    /// Leave the data directories in place, to profile with
    #[arg(long)]
    keep: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// LLRP reports, against sllurp
    Decode,
    /// Tag reads from 200 simulated readers
    Reads,
    /// Loggers' downloads, long histories and disk space
    Logs,
    /// Importing and undoing a list of 50,000 bottles
    StockList,
    /// Sightings of bottles that stay where they are
    Sightings,
    /// Live samples, verdicts, pages and the till in a growing cellar
    Cellar,
    /// A cellar that is ten years old, beside one that is a month old
    OldCellar,
}

/// One thread, so that the clients leave as much of the machine as they can.
#[tokio::main(flavor = "current_thread")]
async fn main() {
    let args = Args::parse();
    #[expect(deprecated, reason = "the provider that the product uses")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let wants = |part| args.parts.is_empty() || args.parts.contains(&part);
    if wants(Part::Decode) {
        decode::run();
    }
    if wants(Part::Reads) {
        reads::run(args.keep).await;
    }
    if wants(Part::Logs) {
        logs::run(args.keep).await;
    }
    if wants(Part::OldCellar) {
        old_cellar::run(args.keep).await;
    }
    if wants(Part::StockList) {
        stock_list::run(args.keep).await;
    }
    if wants(Part::Sightings) {
        sightings::run(args.keep).await;
    }
    if wants(Part::Cellar) {
        let mut cellar = Cellar::open(args.keep).await;
        for &size in &args.sizes {
            report::heading(&format!("{} bottles", report::count(size)));
            cellar.grow_to(size).await;
            queries::verdicts(&cellar).await;
            queries::pages(&cellar).await;
            live::max_sample_rate(&mut cellar).await;
            live::till(&mut cellar).await;
            if size == cellar::WITH_SENSORS && args.soak_minutes > 0 {
                live::soak(&mut cellar, Duration::from_mins(args.soak_minutes)).await;
            }
            cellar.verify().await;
        }
        live::late_file(&mut cellar).await;
    }
}

/// Tries `attempt` until it gives a value.
async fn eventually<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt().await {
            return value;
        }
        assert!(started.elapsed() < Duration::from_mins(30), "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
