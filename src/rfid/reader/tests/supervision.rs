use std::future::ready;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::*;
use crate::rfid::reader::task::Task;
use crate::rfid::reader::{DriverError, ReaderState};

/// Supervises a reader for so long, and gives its status then. `connect` gets the attempt's number.
async fn supervise(
    store: &Store,
    time: Duration,
    connect: impl Fn(usize) -> Result<Direct, DriverError>,
) -> (ReaderStatus, Vec<Instant>) {
    let (status, watched) = watch::channel(ReaderStatus::default());
    let (settings, stop) = (settings("llrp://192.0.2.10"), CancellationToken::new());
    let attempts = std::cell::RefCell::new(Vec::new());
    let task = Task { settings: &settings, poller: poller(store), status, stop: stop.clone() };
    let running = task.supervise(|| {
        attempts.borrow_mut().push(Instant::now());
        ready(connect(attempts.borrow().len()))
    });
    let watching = async {
        sleep(time).await;
        stop.cancel();
        watched.borrow().clone()
    };
    let ((), status) = tokio::join!(running, watching);
    (status, attempts.take())
}

#[tokio::test(start_paused = true)]
async fn a_dead_reader_is_tried_for_ever_without_a_busy_loop_and_reports_no_empty_rack() {
    let store = Store::default();
    let (status, attempts) =
        supervise(&store, Duration::from_hours(1), |_| Err(DriverError::Login)).await;
    assert_eq!(status.state, ReaderState::Offline);
    assert_eq!(status.error, Some(DriverError::Login.to_string()));
    let waits = Duration::from_millis(250)..=Duration::from_millis(10_001);
    assert!(attempts.windows(2).all(|pair| waits.contains(&(pair[1] - pair[0]))));
    assert!((360..730).contains(&attempts.len()), "{}", attempts.len());
    assert_eq!(store.get().rounds, []);
}

#[tokio::test(start_paused = true)]
async fn polling_survives_a_panic_in_a_driver() {
    let (store, field) = (Store::default(), Field::default());
    field.place(&Tag::g2xm(&epc(1), 1), NEAR);
    let (status, attempts) = supervise(&store, Duration::from_secs(30), |attempt| {
        let mut driver = Direct::new(&field);
        if attempt == 1 {
            driver.distort = |_| panic!("a bug");
        }
        Ok(driver)
    })
    .await;
    assert_eq!((status.state, status.error, attempts.len()), (ReaderState::Online, None, 2));
    assert_eq!((status.counts.rounds, store.readings().len()), (3, 1));
}
