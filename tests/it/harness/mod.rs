//! Runs the real binary against a real Postgres, and talks to it as a client would.
//!
//! Many tests run at once (see `.cargo/config.toml`), so each has its own database, folder and ports.

mod citus;
mod client;
mod data;
mod database;
mod port;
mod postgres;
mod process;
mod proxy;
mod rack;
mod service;
mod session;
mod simulation;
mod temp_dir;

use std::time::{Duration, Instant};

pub use citus::{Citus, CitusDatabase, execute};
pub use client::{Answer, Client};
pub use data::*;
pub use database::Database;
pub use port::ReservedPort;
pub use postgres::{DATABASE_PASSWORD, Postgres};
pub use process::{Process, corkwatch};
pub use proxy::Proxy;
pub use rack::{Rack, WINDOW, now, wait_for_windows};
use service::migrate;
pub use service::{ADMIN_KEY, Service, run_with_config};
pub use session::{PASSWORD, Session};
pub use simulation::Simulation;
pub use temp_dir::temp_dir;

/// Generous, because nothing waits this long unless it is going to fail.
const WAIT_TIMEOUT: Duration = Duration::from_mins(5);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(20);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(100);

/// Tries `attempt` until it gives a value.
pub async fn eventually<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    let mut delay = FIRST_RETRY_DELAY;
    loop {
        if let Some(value) = attempt().await {
            return value;
        }
        assert!(started.elapsed() < WAIT_TIMEOUT, "gave up waiting for {what}");
        tokio::time::sleep(delay).await;
        delay = MAX_RETRY_DELAY.min(delay * 2);
    }
}
