//! The [`Driver`] trait, which every make of reader implements. A driver knows its protocol, and
//! nothing about chips.
//!
//! Each driver module provides
//! `async fn connect(settings: &ReaderSettings) -> Result<impl Driver + use<>, DriverError>`.

use std::io;
use std::time::Duration;

use tokio::time::Instant;

use super::output::{Antenna, Rssi};
use crate::domain::tag::Epc;
use crate::rfid::gen2::{AccessOutcome, Script, TargetTag};

/// A live connection to a reader.
///
/// The driver puts its own timeout on every call. After an error, or after a call's future was
/// dropped half-way, only [`close`](Self::close) may be called.
pub trait Driver: Send {
    /// What is known of the reader now. It may change with any other call.
    fn info(&self) -> ReaderInfo;

    /// Lists every tag in the field, with no filter.
    fn inventory(&mut self) -> impl Future<Output = Result<Inventory, DriverError>> + Send;

    /// Carries out each access, and gives one outcome for each, in the same order.
    ///
    /// The caller keeps within [`AccessLimits`], names no EPC twice, and tries again later after a
    /// failure. The driver guarantees that a read gives exactly the words asked for, and that they
    /// **came from the target**: when in doubt, the outcome is `AccessFailure::WrongTag`.
    fn access(
        &mut self,
        accesses: &[Access],
    ) -> impl Future<Output = Result<Vec<AccessOutcome>, DriverError>> + Send;

    /// Keeps the connection alive until the next poll, and fails as soon as it is found to be dead.
    fn idle(&mut self, until: Instant) -> impl Future<Output = Result<(), DriverError>> + Send;

    /// Undoes our settings for the reader's next client, as far as that can be done in a second or
    /// two.
    fn close(self) -> impl Future<Output = ()> + Send;
}

#[derive(Debug, Clone, PartialEq)]
pub struct ReaderInfo {
    /// Maker and model, as people would say them.
    pub model: String,
    pub firmware: Option<String>,
    /// The ports that are polled.
    pub antennas: Vec<Antenna>,
    /// The polled ports that the reader says have no antenna.
    pub disconnected: Vec<Antenna>,
    pub limits: AccessLimits,
    /// What an installer should know, as whole sentences with the remedy.
    pub notes: Vec<String>,
}

/// How much one call to [`Driver::access`] may ask for. Each limit is at least 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AccessLimits {
    /// Accesses in one call: about as many as take a second or two, since the next poll waits for
    /// them.
    pub accesses: usize,
    /// Operations in a script. Only log downloads and `corkwatch tag` use more than three.
    pub operations: usize,
    /// Words in one read. The caller also applies the `max_read_words` setting.
    pub read_words: u16,
}

/// The tags that one inventory found.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Inventory {
    /// A tag may appear more than once.
    pub tags: Vec<InventoryEntry>,
    /// How many times a tag was reported, counting repeats that the driver left out.
    pub reads: u64,
    /// The reader lost reports or the poll was cut short, so a tag not listed may still be there.
    pub incomplete: bool,
}

/// One tag, as one antenna heard it in an inventory.
#[derive(Debug, Clone, PartialEq)]
pub struct InventoryEntry {
    pub epc: Epc,
    pub antenna: Antenna,
    pub rssi: Option<Rssi>,
}

/// A script for one tag.
#[derive(Debug, Clone, PartialEq)]
pub struct Access {
    pub target: TargetTag,
    /// The antenna that heard the tag best in the last inventory.
    pub antenna: Antenna,
    pub script: Script,
}

/// Why a connection to a reader failed. Each displays as a sentence for staff, and never holds a
/// password.
#[derive(Debug, thiserror::Error)]
pub enum DriverError {
    #[error(
        "The connection to {0} was refused. Check the address, and that the reader's service is on."
    )]
    ConnectionRefused(String),
    #[error("{address} cannot be reached: {cause}. Check the address, the cable and the power.")]
    Unreachable { address: String, cause: io::Error },
    #[error(
        "TLS with the reader failed: {0}. If its secure mode is off, use an llrp:// URL instead."
    )]
    Tls(io::Error),
    #[error("The serial device {0} does not exist. Check that its adapter is plugged in.")]
    NoDevice(String),
    #[error("The serial device {path} cannot be opened: {cause}.")]
    Serial { path: String, cause: String },
    #[error("The reader did not accept the user name and password.")]
    Login,
    #[error("The reader is busy with another client. It serves one at a time.")]
    Busy,
    #[error("The reader closed the connection.")]
    Closed,
    #[error("The reader restarted.")]
    Restarted,
    #[error("The connection to the reader was lost: {0}.")]
    Io(#[from] io::Error),
    /// `waiting_for` is a phrase that completes the message, such as "the tag list".
    #[error("The reader was silent for {} s while we waited for {waiting_for}.", .after.as_secs())]
    Silent { waiting_for: String, after: Duration },
    #[error("The reader sent something that is not {protocol}: {detail}.")]
    BadBytes { protocol: &'static str, detail: String },
    /// `request` is a phrase that completes the message, such as "to start an inventory".
    #[error("The reader refused {request}: {reason}.")]
    Rejected { request: String, reason: String },
    /// Anything else, as a whole sentence.
    #[error("{0}")]
    Unusable(String),
}
