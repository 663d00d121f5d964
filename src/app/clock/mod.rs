//! Watches the machine's clock, and remembers in a file how far it has come. A file is used because
//! the answer is needed while the database is away. `domain::clock` has the rules.

mod step_back;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use prometheus_client::metrics::gauge::Gauge;
use rustix::time::{ClockId, clock_gettime};
use serde_json::json;
use tokio::task::block_in_place;
use tokio::time::{Instant, sleep};

use crate::domain::clock::{ClockBehind, ClockReading, ClockRecord, ClockWatch, StepBack};
use crate::domain::reports::Run;
use crate::domain::units::{Seconds, Timestamp};
use crate::store::{self, Db, audit};

/// How often the file is written, and how often a clock that is behind is logged.
const REPEAT_INTERVAL: Duration = Duration::from_mins(1);

/// Its clones share one watch. The default has no past, so at first it believes any time.
#[derive(Debug, Clone, Default)]
pub struct Clock(Arc<Mutex<ClockWatch>>);

impl Clock {
    /// With no usable `file`, as after an upgrade, it asks the database when readers were last polled.
    pub async fn open(file: &Path, db: &Db) -> Self {
        let saved = fs::read(file).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let record = match saved {
            Some(record) => record,
            None => {
                let last_polled =
                    async { store::clock::last_polled(&mut *db.acquire().await?).await };
                // That time is from Postgres's clock, which may differ a little from ours.
                let at = last_polled.await.ok().flatten().map(|at| at - Timestamp::CLOCK_TOLERANCE);
                let runs = Vec::from_iter(at.map(|at| Run { since: at, at }));
                ClockRecord { runs, step_back: None }
            }
        };
        Self(Arc::new(Mutex::new(ClockWatch::new(record))))
    }

    pub fn read(&self) -> ClockReading {
        // The clocks are read under the lock, so that the watch gets their times in order.
        let mut watch = self.watch();
        watch.observe(Timestamp::now(), steady_time())
    }

    /// The time, unless it is known to be wrong.
    pub fn now(&self) -> Result<Timestamp, ClockBehind> {
        let reading = self.read();
        reading.behind.map_or(Ok(reading.now), Err)
    }

    /// Takes an admin's word that the clock is right. Nothing changes unless it is held to be behind.
    pub async fn confirm(&self, db: &Db, actor: &str) -> store::Result<()> {
        let ClockReading { now, behind: Some(behind), .. } = self.read() else { return Ok(()) };
        let mut tx = db.begin().await?;
        let detail = json!({"time": now, "had_reached": behind.reached});
        audit::record(&mut tx, actor, "clock.confirm", detail).await?;
        tx.commit().await?;
        self.watch().confirm(now);
        Ok(())
    }

    /// A step back that the database has yet to [follow](Self::follow_step_back).
    pub fn step_back(&self) -> Option<StepBack> {
        self.watch().record.step_back
    }

    /// Keeps the file, the log and the gauge up to date, until the future is dropped.
    pub async fn run(self, file: impl AsRef<Path>, lag_seconds: Gauge) {
        let mut before: Option<(ClockReading, Option<StepBack>)> = None;
        let mut repeat_at = Instant::now();
        loop {
            let reading = self.read();
            let step_back = self.step_back();
            lag_seconds.set(reading.lag().0);
            let is_same = before.is_some_and(|it| reading.continues(&it.0) && step_back == it.1);
            if !is_same || Instant::now() >= repeat_at {
                log(reading, before.map(|(reading, _)| reading));
                self.save(file.as_ref());
                repeat_at = Instant::now() + REPEAT_INTERVAL;
            }
            before = Some((reading, step_back));
            sleep(Duration::from_millis(250)).await;
        }
    }

    /// A failure is only logged, because a full disk must not stop the polling.
    pub fn save(&self, file: &Path) {
        let record = self.watch().record.clone();
        if let Err(error) = block_in_place(|| write_record(file, &record)) {
            tracing::warn!(%error, file = %file.display(), "cannot save how far the clock has come");
        }
    }

    fn watch(&self) -> MutexGuard<'_, ClockWatch> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The time since the machine started. On Linux it includes the time for which it was suspended.
fn steady_time() -> Seconds {
    #[cfg(target_os = "linux")]
    const CLOCK: ClockId = ClockId::Boottime;
    #[cfg(not(target_os = "linux"))]
    const CLOCK: ClockId = ClockId::Monotonic;
    Seconds(clock_gettime(CLOCK).tv_sec)
}

fn log(reading: ClockReading, before: Option<ClockReading>) {
    match (reading.behind, before) {
        (Some(behind), _) => tracing::error!("{behind}"),
        (None, Some(before)) if before.behind.is_some() => {
            tracing::info!("the clock is right again, and the held readings will be stored");
        }
        (None, Some(before)) if before.offset != reading.offset => {
            tracing::warn!(from = %before.now, to = %reading.now, "the clock was set");
        }
        _ => {}
    }
}

/// Replaces the file whole, so that a power cut leaves the old record or the new one.
fn write_record(file: &Path, record: &ClockRecord) -> io::Result<()> {
    let new_path = file.with_extension("new");
    let mut new = File::create(&new_path)?;
    new.write_all(&serde_json::to_vec(record)?)?;
    new.sync_data()?;
    fs::rename(new_path, file)
}
