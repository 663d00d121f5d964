//! Starts a task for each reader, feeds them into ingest, and publishes how they are doing.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::upkeep::complain;
use crate::api::App;
use crate::config::Config;
use crate::ingest::{Ingest, Layout, Placement};
use crate::presence::Presence;
use crate::reader::{self, ReaderSettings, ReaderStatus};
use crate::store::events::{self, Event, Kind};
use crate::store::{self, Db};
use crate::units::Name;

const REPORT_EVERY: Duration = Duration::from_millis(500);

pub(super) struct Readers {
    tasks: JoinSet<()>,
    ingest: JoinHandle<()>,
    stop_ingest: CancellationToken,
    _reporter: AbortOnDropHandle<()>,
}

impl Readers {
    /// They poll until the service is told to stop.
    pub async fn start(config: &Config, app: &App) -> Self {
        let layouts = config.readers.iter().map(|reader| layout(reader, config)).collect();
        let ingest = Ingest::new(
            app.db.clone(),
            app.policies.clone(),
            config.sample_interval.seconds(),
            layouts,
        );
        let (mut tasks, mut watched) = (JoinSet::new(), Vec::new());
        let tags = Arc::new(config.tags.clone());
        for (index, settings) in config.readers.iter().enumerate() {
            let (status, watcher) = watch::channel(ReaderStatus::default());
            watched.push(Watched { name: settings.name.clone(), status: watcher, reported: None });
            let (prefixes, sink) = (config.epc_prefixes.clone(), ingest.inlet(index));
            tasks.spawn(reader::run(
                settings.clone(),
                tags.clone(),
                prefixes,
                sink,
                status,
                app.stop.clone(),
            ));
        }
        let mut reporter =
            Reporter { db: app.db.clone(), instance: config.instance.clone(), watched };
        // So that the first request already finds every reader listed.
        reporter.report().await;
        let stop_ingest = CancellationToken::new();
        Self {
            tasks,
            ingest: tokio::spawn(ingest.run(stop_ingest.clone())),
            stop_ingest,
            _reporter: AbortOnDropHandle::new(tokio::spawn(reporter.run())),
        }
    }

    /// Waits for the readers to close, and then for their last readings to be stored.
    pub async fn finish(mut self) {
        while self.tasks.join_next().await.is_some() {}
        self.stop_ingest.cancel();
        if let Err(error) = self.ingest.await {
            tracing::error!(%error, "the last readings may not have been stored");
        }
    }
}

fn layout(reader: &ReaderSettings, config: &Config) -> Layout {
    let place = |name: &String| {
        let name: Name = name.parse().ok()?;
        let (index, zone) = config.zones.iter().enumerate().find(|(_, zone)| zone.name == name)?;
        let is_till = zone.presence == Some(Presence::Till);
        Some(Placement { zone: name, index, is_till, missing_after: zone.missing_after.seconds() })
    };
    Layout {
        reader: reader.name.clone(),
        poll_interval: reader.poll_interval.duration(),
        zone: reader.zone.as_ref().and_then(place),
        antennas: reader
            .antennas
            .iter()
            .filter_map(|(antenna, zone)| Some((*antenna, place(zone)?)))
            .collect(),
    }
}

struct Watched {
    name: String,
    status: watch::Receiver<ReaderStatus>,
    reported: Option<(ReaderStatus, tokio::time::Instant)>,
}

/// Copies readers' statuses to the database, where every instance can serve them.
struct Reporter {
    db: Db,
    instance: String,
    watched: Vec<Watched>,
}

impl Reporter {
    /// An unchanged status is repeated this often, to show that this instance is alive.
    const REPEAT: Duration = Duration::from_secs(10);

    async fn run(mut self) {
        loop {
            tokio::time::sleep(REPORT_EVERY).await;
            self.report().await;
        }
    }

    async fn report(&mut self) {
        if let Err(error) = self.try_report().await {
            complain(&error, "cannot store the readers' states");
        }
    }

    async fn try_report(&mut self) -> store::Result<()> {
        let news = self.watched.iter_mut().filter_map(|reader| {
            let status = reader.status.borrow().clone();
            let is_old = reader
                .reported
                .as_ref()
                .is_some_and(|(last, at)| *last == status && at.elapsed() < Self::REPEAT);
            (!is_old).then_some((reader, status))
        });
        let news: Vec<_> = news.collect();
        if news.is_empty() {
            return Ok(());
        }
        let mut tx = self.db.begin().await?;
        let reports: Vec<_> =
            news.iter().map(|(reader, status)| (reader.name.as_str(), status)).collect();
        store::readers::report(&mut tx, &self.instance, &reports).await?;
        for (reader, status) in &news {
            if reader.reported.as_ref().is_none_or(|(last, _)| last.state != status.state) {
                events::publish(&mut tx, Event::about(Kind::Reader, Vec::new()).at(&reader.name))
                    .await?;
            }
        }
        tx.commit().await?;
        for (reader, status) in news {
            reader.reported = Some((status, tokio::time::Instant::now()));
        }
        Ok(())
    }
}
