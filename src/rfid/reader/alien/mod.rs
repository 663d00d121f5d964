//! The driver for Alien readers, over TCP or a serial port. `docs/alien.md` describes it for users.

mod console;
mod link;
mod memory;
mod setup;
#[cfg(test)]
mod tests;
mod visit;

use std::time::Duration;

use tokio::time::Instant;

pub use setup::connect;

use super::sink::{Antenna, Rssi};
use super::{Access, Driver, DriverError, Inventory, Limits, ReaderInfo, Sighting};
use crate::rfid::gen2::Outcome;
use crate::rfid::protocol::alien::taglist::LIST_CAPACITY;
use crate::rfid::protocol::alien::{Command, Port, READ_WORDS};
use console::Console;
use memory::Memory;

/// Eight scripts of four full reads are about 9 kB, or 0.8 s at 115200 baud.
const LIMITS: Limits = Limits { accesses: 8, operations: 4, read_words: READ_WORDS };

/// For `Uptime` being whole seconds, and for the reader's clock running slow.
const UPTIME_SLACK: Duration = Duration::from_secs(3);

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Alien {
    console: Console,
    memory: Memory,
    model: String,
    firmware: Option<String>,
    /// Those that are polled.
    ports: Vec<Port>,
    notes: Vec<String>,
    keep_alive: Duration,
    logged_in: bool,
    /// A moment, and an uptime that the reader had reached by then.
    uptime: Option<(Instant, Duration)>,
    /// False during a call, and so after one that failed or was dropped.
    in_step: bool,
}

impl Driver for Alien {
    fn info(&self) -> ReaderInfo {
        ReaderInfo {
            model: self.model.clone(),
            firmware: self.firmware.clone(),
            antennas: self.ports.iter().copied().map(antenna).collect(),
            disconnected: Vec::new(),
            limits: LIMITS,
            notes: self.notes.iter().cloned().chain(self.memory.note().map(Into::into)).collect(),
        }
    }

    async fn inventory(&mut self) -> Result<Inventory, DriverError> {
        self.in_step = false;
        self.console.distrust();
        self.unfilter().await?;
        self.console.ensure("TagListFormat", "Custom").await?;
        let entries = self.console.tag_list().await?;
        if entries.is_empty() {
            self.check_llrp().await?;
        }
        self.check_uptime().await?;
        self.in_step = true;
        let incomplete = entries.len() >= LIST_CAPACITY;
        let tags = entries.into_iter().map(|entry| Sighting {
            epc: entry.epc,
            antenna: antenna(entry.port),
            rssi: entry.rssi.map(Rssi),
        });
        let tags: Vec<_> = tags.collect();
        Ok(Inventory { reads: tags.len() as u64, tags, incomplete })
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<Outcome>, DriverError> {
        self.in_step = false;
        let mut outcomes = Vec::with_capacity(accesses.len());
        for access in accesses {
            outcomes.push(self.memory.access(&mut self.console, access).await?);
        }
        // A restart would have cleared the mask.
        self.check_uptime().await?;
        self.in_step = true;
        Ok(outcomes)
    }

    async fn idle(&mut self, until: Instant) -> Result<(), DriverError> {
        self.in_step = false;
        loop {
            let due = self.console.link.last_sent() + self.keep_alive;
            self.console.link.listen(due.min(until)).await?;
            if due >= until {
                self.in_step = true;
                return Ok(());
            }
            self.check_uptime().await?;
        }
    }

    async fn close(mut self) {
        if !self.in_step {
            return;
        }
        let tidy = async {
            self.unfilter().await?;
            self.console.ensure("TagListFormat", "Text").await?;
            if self.logged_in {
                self.console.command(Command::Quit).await?.ok();
            }
            Ok::<_, DriverError>(())
        };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, tidy).await;
    }
}

impl Alien {
    /// Undoes what reading one tag's memory has set.
    async fn unfilter(&mut self) -> Result<(), DriverError> {
        self.memory.release(&mut self.console).await?;
        let ports: Vec<_> = self.ports.iter().map(|port| port.0.to_string()).collect();
        self.console.ensure("AntennaSequence", &ports.join(" ")).await
    }

    /// Catches a restart whose boot text we missed, as behind an adapter that lost power too.
    async fn check_uptime(&mut self) -> Result<(), DriverError> {
        let least = self.uptime.map(|(then, uptime)| uptime.saturating_add(then.elapsed()));
        let seconds = self.console.get("Uptime").await?.and_then(|secs| secs.parse().ok());
        let uptime = seconds.map(Duration::from_secs);
        self.uptime = uptime.map(|uptime| (Instant::now(), uptime));
        match uptime.zip(least) {
            Some((uptime, least)) if uptime < least.saturating_sub(UPTIME_SLACK) => {
                Err(DriverError::Restarted)
            }
            _ => Ok(()),
        }
    }

    /// While its LLRP service runs, a reader lists no tags and reports no error.
    async fn check_llrp(&mut self) -> Result<(), DriverError> {
        match self.console.command(Command::LlrpStatus).await? {
            Ok(status) if status.text().starts_with("R ") => Err(DriverError::Unusable(
                "The reader's LLRP service has its radio. Use an llrp:// URL, or stop the service \
                 and restart the reader."
                    .into(),
            )),
            _ => Ok(()),
        }
    }
}

fn antenna(port: Port) -> Antenna {
    Antenna(u16::from(port.0) + 1)
}
