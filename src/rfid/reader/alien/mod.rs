//! The driver for Alien readers, over TCP or a serial port. `docs/alien.md` describes it for users.

mod command_client;
mod connection;
mod inventory_settings;
mod masked_access;
mod memory;
mod setup;
#[cfg(test)]
mod tests;

use std::time::Duration;

use tokio::time::Instant;

pub use setup::connect;

use super::output::{Antenna, Rssi};
use super::{Access, AccessLimits, Driver, DriverError, Inventory, InventoryEntry, ReaderInfo};
use crate::rfid::gen2::AccessOutcome;
use crate::rfid::protocol::alien::taglist::LIST_CAPACITY;
use crate::rfid::protocol::alien::{AntennaPort, Command, MAX_READ_WORDS};
use command_client::CommandClient;
use memory::MemorySupport;

/// Eight scripts of four full reads are about 9 kB, or 0.8 s at 115200 baud.
const LIMITS: AccessLimits =
    AccessLimits { accesses: 8, operations: 4, read_words: MAX_READ_WORDS };

/// Allows for `Uptime` being in whole seconds, and for the reader's clock running slow.
const UPTIME_TOLERANCE: Duration = Duration::from_secs(3);

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct AlienDriver {
    client: CommandClient,
    memory: MemorySupport,
    model: String,
    firmware: Option<String>,
    /// The ports that are polled.
    ports: Vec<AntennaPort>,
    notes: Vec<String>,
    /// Whether it keeps a setting under which a list may lack tags.
    may_hide_tags: bool,
    keep_alive_interval: Duration,
    logged_in: bool,
    /// A moment, and an uptime that the reader had reached by then.
    uptime: Option<(Instant, Duration)>,
    /// Whether replies still match our commands. It is false during a call, and so stays false
    /// after a call that failed or was dropped.
    in_sync: bool,
}

impl Driver for AlienDriver {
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
        self.in_sync = false;
        self.client.forget_confirmed_settings();
        self.clear_filters().await?;
        self.client.require_setting("TagListFormat", "Custom").await?;
        let entries = self.client.tag_list().await?;
        if entries.is_empty() {
            self.check_llrp().await?;
        }
        self.check_uptime().await?;
        self.in_sync = true;
        let incomplete = self.may_hide_tags || entries.len() >= LIST_CAPACITY;
        let tags = entries.into_iter().map(|entry| InventoryEntry {
            epc: entry.epc,
            antenna: antenna(entry.port),
            rssi: entry.rssi.map(Rssi),
        });
        let tags: Vec<_> = tags.collect();
        Ok(Inventory { reads: tags.len() as u64, tags, incomplete })
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<AccessOutcome>, DriverError> {
        self.in_sync = false;
        let mut outcomes = Vec::with_capacity(accesses.len());
        for access in accesses {
            outcomes.push(self.memory.access(&mut self.client, access).await?);
        }
        // A restart would have cleared the mask.
        self.check_uptime().await?;
        self.in_sync = true;
        Ok(outcomes)
    }

    async fn idle(&mut self, until: Instant) -> Result<(), DriverError> {
        self.in_sync = false;
        loop {
            let due = self.client.connection.last_sent() + self.keep_alive_interval;
            self.client.connection.watch_idle(due.min(until)).await?;
            if due >= until {
                self.in_sync = true;
                return Ok(());
            }
            self.check_uptime().await?;
        }
    }

    async fn close(mut self) {
        if !self.in_sync {
            return;
        }
        let clean_up = async {
            self.clear_filters().await?;
            self.client.require_setting("TagListFormat", "Text").await?;
            self.client.command(Command::Set("AcqG2MaskAction", "Include")).await?.ok();
            if self.logged_in {
                self.client.command(Command::Quit).await?.ok();
            }
            Ok::<_, DriverError>(())
        };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, clean_up).await;
    }
}

impl AlienDriver {
    /// Undoes the mask and the antenna choice that an access to one tag has set.
    async fn clear_filters(&mut self) -> Result<(), DriverError> {
        self.memory.clear_mask(&mut self.client).await?;
        let ports: Vec<_> = self.ports.iter().map(|port| port.0.to_string()).collect();
        self.client.require_setting("AntennaSequence", &ports.join(" ")).await
    }

    /// Detects a restart whose boot text we missed, as happens behind a serial-to-network adapter
    /// that also lost power.
    async fn check_uptime(&mut self) -> Result<(), DriverError> {
        let min_uptime = self.uptime.map(|(then, uptime)| uptime.saturating_add(then.elapsed()));
        let seconds = self.client.get("Uptime").await?.and_then(|secs| secs.parse().ok());
        let uptime = seconds.map(Duration::from_secs);
        self.uptime = uptime.map(|uptime| (Instant::now(), uptime));
        match uptime.zip(min_uptime) {
            Some((uptime, min_uptime)) if uptime < min_uptime.saturating_sub(UPTIME_TOLERANCE) => {
                Err(DriverError::Restarted)
            }
            _ => Ok(()),
        }
    }

    /// Fails if the reader's LLRP service is running, because the reader then lists no tags and
    /// reports no error.
    async fn check_llrp(&mut self) -> Result<(), DriverError> {
        match self.client.command(Command::LlrpStatus).await? {
            Ok(status) if status.text().starts_with("R ") => Err(DriverError::Unusable(
                "The reader's LLRP service has its radio. Use an llrp:// URL, or stop the service \
                 and restart the reader."
                    .into(),
            )),
            _ => Ok(()),
        }
    }
}

fn antenna(port: AntennaPort) -> Antenna {
    Antenna(u16::from(port.0) + 1)
}
