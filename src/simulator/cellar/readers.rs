//! Runs a simulated cellar's readers on real sockets and ptys, and makes them follow the scenario
//! in real time.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tempfile::TempDir;
use tokio_util::task::AbortOnDropHandle;

use super::Cellar;
use super::scenario::{Reader, ReaderKind};
use super::schedule::ScenarioTime;
use super::tags::CellarTags;
use crate::domain::tag::Antenna;
use crate::domain::units::Timestamp;
use crate::simulator::field::RfField;
use crate::simulator::{alien, llrp};

const UPDATE_INTERVAL: Duration = Duration::from_millis(200);

/// A scenario's running readers. Dropping this stops them.
pub struct SimulatedReaders {
    cellar: Arc<Cellar>,
    urls: Vec<String>,
    _update_task: AbortOnDropHandle<()>,
    _devices: TempDir,
}

enum RunningReader {
    Llrp(llrp::LlrpSimulator),
    Alien(alien::AlienSimulator),
}

impl SimulatedReaders {
    /// The first reader listens at `listen`, and the others on the ports after it. If its port is
    /// 0, each takes any free port.
    pub async fn start(
        cellar: Cellar,
        epoch: Timestamp,
        listen: SocketAddr,
    ) -> anyhow::Result<Self> {
        let cellar = Arc::new(cellar);
        let mut tags = CellarTags::new(Arc::clone(&cellar), epoch);
        tags.advance(Timestamp::now());
        let devices = tempfile::tempdir().context("cannot make a folder for serial ports")?;
        let mut running = Vec::new();
        for (index, (reader, field)) in (0..).zip(cellar.scenario.readers.iter().zip(&tags.fields))
        {
            let port = if listen.port() == 0 { Some(0) } else { listen.port().checked_add(index) };
            let address = SocketAddr::new(listen.ip(), port.context("the ports run past 65535")?);
            let device = devices.path().join(format!("tty{index}"));
            let started = (RunningReader::start(reader, field.clone(), address, &device).await)
                .with_context(|| format!("cannot start reader {:?} at {address}", reader.name))?;
            running.push(started);
        }
        let urls = running.iter().map(RunningReader::url).collect();
        let shared = Arc::clone(&cellar);
        let update_task = tokio::spawn(async move {
            loop {
                let now = Timestamp::now();
                for (reader, running) in shared.scenario.readers.iter().zip(&running) {
                    running.apply_outages(reader, ScenarioTime(now - epoch));
                }
                tags.advance(now);
                tokio::time::sleep(UPDATE_INTERVAL).await;
            }
        });
        Ok(Self {
            cellar,
            urls,
            _update_task: AbortOnDropHandle::new(update_task),
            _devices: devices,
        })
    }

    pub fn cellar(&self) -> &Cellar {
        &self.cellar
    }

    /// Each reader with its URL.
    pub fn iter(&self) -> impl Iterator<Item = (&Reader, &str)> {
        self.cellar.scenario.readers.iter().zip(self.urls.iter().map(String::as_str))
    }
}

impl RunningReader {
    async fn start(
        reader: &Reader,
        field: RfField,
        address: SocketAddr,
        device: &Path,
    ) -> std::io::Result<Self> {
        let options = reader.alien.clone().unwrap_or_default();
        Ok(match reader.kind {
            ReaderKind::Llrp => {
                let options = reader.llrp.clone().unwrap_or_default();
                Self::Llrp(llrp::LlrpSimulator::start(address, field, options).await?)
            }
            ReaderKind::Alien => {
                Self::Alien(alien::AlienSimulator::listen(address, field, options).await?)
            }
            ReaderKind::AlienSerial if address.ip().is_loopback() => {
                Self::Alien(alien::AlienSimulator::serial(device, field, options)?)
            }
            // Another machine cannot open our pty, so it gets a serial-to-network adapter.
            ReaderKind::AlienSerial => {
                let options = alien::Options { login: false, ..options };
                Self::Alien(alien::AlienSimulator::listen(address, field, options).await?)
            }
        })
    }

    fn url(&self) -> String {
        match self {
            Self::Llrp(reader) => reader.url(),
            Self::Alien(reader) => reader.url().to_owned(),
        }
    }

    fn apply_outages(&self, reader: &Reader, now: ScenarioTime) {
        let has_outage = |antenna| reader.has_outage(antenna, now);
        match self {
            Self::Alien(running) => running.set_silent(has_outage(None)),
            Self::Llrp(running) => {
                running.set_silent(has_outage(None));
                for antenna in (1..).map(Antenna).take(reader.antennas.len()) {
                    running.set_antenna_connected(antenna, !has_outage(Some(antenna)));
                }
            }
        }
    }
}
