//! A cellar's readers on real sockets and ptys, following the scenario by the clock.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tempfile::TempDir;
use tokio_util::task::AbortOnDropHandle;

use super::Cellar;
use super::scenario::{Kind, Reader};
use super::schedule::Offset;
use super::tags::Tags;
use crate::domain::tag::Antenna;
use crate::domain::units::Timestamp;
use crate::simulator::field::Field;
use crate::simulator::{alien, llrp};

const TICK: Duration = Duration::from_millis(200);

/// Dropping this switches them off.
pub struct Readers {
    cellar: Arc<Cellar>,
    urls: Vec<String>,
    _clockwork: AbortOnDropHandle<()>,
    _devices: TempDir,
}

enum Running {
    Llrp(llrp::Simulator),
    Alien(alien::Reader),
}

impl Readers {
    /// The first reader listens at `listen` and the others on the ports after it, or on any free
    /// ports if that is 0.
    pub async fn start(
        cellar: Cellar,
        epoch: Timestamp,
        listen: SocketAddr,
    ) -> anyhow::Result<Self> {
        let cellar = Arc::new(cellar);
        let mut tags = Tags::new(Arc::clone(&cellar), epoch);
        tags.advance(Timestamp::now());
        let devices = tempfile::tempdir().context("cannot make a folder for serial ports")?;
        let mut running = Vec::new();
        for (index, (reader, field)) in (0..).zip(cellar.scenario.readers.iter().zip(&tags.fields))
        {
            let port = if listen.port() == 0 { Some(0) } else { listen.port().checked_add(index) };
            let address = SocketAddr::new(listen.ip(), port.context("the ports run past 65535")?);
            let device = devices.path().join(format!("tty{index}"));
            let started = (Running::start(reader, field.clone(), address, &device).await)
                .with_context(|| format!("cannot start reader {:?} at {address}", reader.name))?;
            running.push(started);
        }
        let urls = running.iter().map(Running::url).collect();
        let shared = Arc::clone(&cellar);
        let clockwork = tokio::spawn(async move {
            loop {
                let now = Timestamp::now();
                for (reader, running) in shared.scenario.readers.iter().zip(&running) {
                    running.suffer_outages(reader, Offset(now - epoch));
                }
                tags.advance(now);
                tokio::time::sleep(TICK).await;
            }
        });
        Ok(Self { cellar, urls, _clockwork: AbortOnDropHandle::new(clockwork), _devices: devices })
    }

    pub fn cellar(&self) -> &Cellar {
        &self.cellar
    }

    /// Each reader with its URL.
    pub fn iter(&self) -> impl Iterator<Item = (&Reader, &str)> {
        self.cellar.scenario.readers.iter().zip(self.urls.iter().map(String::as_str))
    }
}

impl Running {
    async fn start(
        reader: &Reader,
        field: Field,
        address: SocketAddr,
        device: &Path,
    ) -> std::io::Result<Self> {
        let options = reader.alien.clone().unwrap_or_default();
        Ok(match reader.kind {
            Kind::Llrp => {
                let options = reader.llrp.clone().unwrap_or_default();
                Self::Llrp(llrp::Simulator::start(address, field, options).await?)
            }
            Kind::Alien => Self::Alien(alien::Reader::listen(address, field, options).await?),
            Kind::AlienSerial if address.ip().is_loopback() => {
                Self::Alien(alien::Reader::serial(device, field, options)?)
            }
            // Another machine cannot open our pty, so it gets a serial-to-network adapter.
            Kind::AlienSerial => {
                let options = alien::Options { login: false, ..options };
                Self::Alien(alien::Reader::listen(address, field, options).await?)
            }
        })
    }

    fn url(&self) -> String {
        match self {
            Self::Llrp(reader) => format!("llrp://{}", reader.address()),
            Self::Alien(reader) => reader.url().to_owned(),
        }
    }

    fn suffer_outages(&self, reader: &Reader, now: Offset) {
        let is_out = |antenna| reader.is_out(antenna, now);
        match self {
            Self::Alien(running) => running.set_silent(is_out(None)),
            Self::Llrp(running) => {
                running.set_silent(is_out(None));
                for antenna in (1..).map(Antenna).take(reader.antennas.len()) {
                    running.set_antenna_connected(antenna, !is_out(Some(antenna)));
                }
            }
        }
    }
}
