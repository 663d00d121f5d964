//! Tests that a reader's task reconnects after failures and panics.

use std::future::ready;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::*;
use crate::rfid::reader::task::ReaderTask;
use crate::rfid::reader::{DriverError, ReaderState};

/// Supervises a reader for `time`. Returns its status at the end, and when each attempt to connect
/// was made. `connect` gets the attempt's number.
async fn supervise(
    store: &FakeStore,
    time: Duration,
    connect: impl Fn(usize) -> Result<FakeDriver, DriverError>,
) -> (ReaderStatus, Vec<Instant>) {
    let (status, status_watch) = watch::channel(ReaderStatus::default());
    let settings = settings("llrp://192.0.2.10");
    let stop = CancellationToken::new();
    let attempts = std::cell::RefCell::new(Vec::new());
    let task =
        ReaderTask { settings: &settings, poller: poller(store), status, stop: stop.clone() };
    let running = task.supervise(|| {
        attempts.borrow_mut().push(Instant::now());
        ready(connect(attempts.borrow().len()))
    });
    let watching = async {
        sleep(time).await;
        stop.cancel();
        status_watch.borrow().clone()
    };
    let ((), status) = tokio::join!(running, watching);
    (status, attempts.take())
}

#[tokio::test(start_paused = true)]
async fn an_unreachable_reader_is_retried_with_backoff_and_delivers_no_polls() {
    let store = FakeStore::default();
    let (status, attempts) =
        supervise(&store, Duration::from_hours(1), |_| Err(DriverError::Login)).await;
    assert_eq!(status.state, ReaderState::Offline);
    assert_eq!(status.error, Some(DriverError::Login.to_string()));
    let waits = Duration::from_millis(250)..=Duration::from_millis(10_001);
    assert!(attempts.windows(2).all(|pair| waits.contains(&(pair[1] - pair[0]))));
    assert!((360..730).contains(&attempts.len()), "{}", attempts.len());
    assert_eq!(store.get().polls, []);
}

#[tokio::test(start_paused = true)]
async fn polling_survives_a_panic_in_a_driver() {
    let store = FakeStore::default();
    let field = RfField::default();
    field.place(&SimulatedTag::g2xm(&epc(1), 1), NEAR);
    let (status, attempts) = supervise(&store, Duration::from_secs(30), |attempt| {
        let mut driver = FakeDriver::new(&field);
        if attempt == 1 {
            driver.corrupt_outcome = |_| panic!("a bug");
        }
        Ok(driver)
    })
    .await;
    assert_eq!((status.state, status.error, attempts.len()), (ReaderState::Online, None, 2));
    assert_eq!((status.counts.rounds, store.readings().len()), (3, 1));
}
