//! The task that keeps one reader polled for as long as the service runs, reconnecting after any
//! failure.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::FutureExt;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::connected_reader::ConnectedReader;
use super::output::ReaderOutput;
use super::poll::Poller;
use super::{Driver, DriverError, ReaderSettings, ReaderState, ReaderStatus};
use crate::rfid::{HexPrefix, TagSettings};

/// A connection that fails sooner than this does not reset the backoff, so the waits between
/// attempts go on growing.
const MIN_STABLE_CONNECTION_TIME: Duration = Duration::from_secs(10);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// Polls a reader until `stop`, connecting again after every failure. With no `epc_prefixes`, every
/// tag is taken.
pub async fn run(
    settings: ReaderSettings,
    tags: Arc<TagSettings>,
    epc_prefixes: Vec<HexPrefix>,
    output: impl ReaderOutput,
    status: watch::Sender<ReaderStatus>,
    stop: CancellationToken,
) {
    let poller = Poller::new(settings.poll_interval.duration(), tags, epc_prefixes, output);
    ReaderTask { settings: &settings, poller, status, stop }
        .supervise(|| super::connect(&settings))
        .instrument(tracing::info_span!("polling", reader = settings.name))
        .await;
}

pub struct ReaderTask<'a, O> {
    pub settings: &'a ReaderSettings,
    pub poller: Poller<O>,
    pub status: watch::Sender<ReaderStatus>,
    pub stop: CancellationToken,
}

impl<O: ReaderOutput> ReaderTask<'_, O> {
    pub async fn supervise<D: Driver, F>(mut self, connect: impl Fn() -> F)
    where
        F: Future<Output = Result<D, DriverError>>,
    {
        let mut waits = backoff();
        while !self.stop.is_cancelled() {
            let began = Instant::now();
            // Boxed, because an unboxed future takes up its full size again in every future that it
            // is passed to.
            let connection = Box::pin(self.run_connection(Box::pin(connect())));
            let error = match AssertUnwindSafe(connection).catch_unwind().await {
                Ok(None) => break,
                Ok(Some(error)) => error.to_string(),
                Err(_) => {
                    self.poller.reset();
                    "Polling stopped on a fault in Corkwatch. Please report it with the log.".into()
                }
            };
            if began.elapsed() > MIN_STABLE_CONNECTION_TIME {
                waits = backoff();
            }
            if self.status.borrow().error.as_ref() != Some(&error) {
                tracing::warn!(url = %self.settings.url, "offline: {error}");
            }
            self.go_offline(error);
            self.stop
                .run_until_cancelled(sleep(waits.next().unwrap_or(MIN_STABLE_CONNECTION_TIME)))
                .await;
        }
        self.go_offline("The service has stopped polling it.".into());
    }

    /// Connects and polls. Returns the error that ended the connection, or `None` if we were told
    /// to stop.
    async fn run_connection<D: Driver>(
        &mut self,
        connecting: impl Future<Output = Result<D, DriverError>>,
    ) -> Option<DriverError> {
        let stop = self.stop.clone();
        let mut reader = match stop.run_until_cancelled(connecting).await? {
            Ok(driver) => ConnectedReader::new(driver, self.settings),
            Err(error) => return Some(error),
        };
        self.poller.recheck_all_tags();
        let error = stop.run_until_cancelled(Box::pin(self.poll_until_failure(&mut reader))).await;
        if timeout(CLOSE_TIMEOUT, Box::pin(reader.driver.close())).await.is_err() {
            tracing::debug!("the reader did not answer our goodbye");
        }
        error
    }

    async fn poll_until_failure(
        &mut self,
        reader: &mut ConnectedReader<impl Driver>,
    ) -> DriverError {
        loop {
            let next_poll = match self.poller.poll(reader).await {
                Ok(next_poll) => next_poll,
                Err(error) => return error,
            };
            let status = self.poller.status(&reader.driver.info());
            if self.status.send_replace(status).state != ReaderState::Online {
                tracing::info!(url = %self.settings.url, "online");
            }
            if let Err(error) = reader.driver.idle(next_poll).await {
                return error;
            }
        }
    }

    fn go_offline(&self, error: String) {
        self.status.send_modify(|status| {
            status.state = ReaderState::Offline;
            status.error = Some(error);
            status.notes.clear();
        });
    }
}

/// The waits between attempts to connect. Jitter can double a wait, so the longest is 10 s.
fn backoff() -> impl Iterator<Item = Duration> {
    ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(250))
        .with_max_delay(Duration::from_secs(5))
        .with_jitter()
        .without_max_times()
        .build()
}
