//! The options of a simulated LLRP reader: its limits, and which habits and faults of real readers
//! it has.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::path::PathBuf;

use serde::Deserialize;

use crate::domain::units::Interval;

/// The default is a well-behaved reader with the limits and power table of an Impinj R420.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub antennas: u8,
    /// While an ROSpec runs, every tag is heard at its start and then this often.
    pub pass_interval: Interval,
    /// With a rate, a pass takes time. It serves the antennas in turn, and always the same tags first.
    pub reads_per_second: Option<NonZeroU32>,
    /// A PEM file with a certificate and its key. The reader then speaks only TLS.
    pub tls_pem: Option<PathBuf>,
    /// This limit and the next two are declared in the capabilities, where 0 means none.
    pub max_access_specs: u32,
    /// The most operations in one AccessSpec.
    pub max_operations: u32,
    pub max_filters: u16,
    /// A longer read is refused. Like real readers, this one does not declare it.
    pub max_read_words: u16,
    /// How many records can wait to be reported. Any more are lost.
    pub report_buffer: usize,
    /// The index of 10 dBm in the power table, which goes on to 30 dBm.
    pub first_power_index: u8,
    pub power_levels_per_db: u8,
    pub hop_table: u8,
    pub quirks: BTreeSet<Quirk>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            antennas: 4,
            pass_interval: Interval::from_millis(500),
            reads_per_second: None,
            tls_pem: None,
            max_access_specs: 1508,
            max_operations: 8,
            max_filters: 2,
            max_read_words: 60,
            report_buffer: 100_000,
            first_power_index: 1,
            power_levels_per_db: 4,
            hop_table: 1,
            quirks: BTreeSet::new(),
        }
    }
}

impl Options {
    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }
}

/// A habit or fault of the simulated reader. `docs/llrp.md` says which real reader has which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quirk {
    /// Its clock starts on 1 January 2000.
    ClockUnset,
    /// It stamps events with its uptime, and tags with nothing.
    UptimeClock,
    /// Its headers say LLRP 1.1.
    NewerHeaders,
    /// It sends an empty report before each response, under the request's ID.
    EmptyReports,
    /// It adds nested parameters of its maker's to reports, events and responses.
    VendorParameters,
    /// It leaves out of a record the fields that are the same as in the last.
    OmitsUnchangedFields,
    /// It holds back events and reports until it gets `ENABLE_EVENTS_AND_REPORTS`.
    HoldsEvents,
    /// It starts as another client left it: running an ROSpec, with an AccessSpec and hop events on.
    LeftRunning,
    /// It refuses requests with `ERROR_MESSAGE`, not with their own response.
    ErrorMessages,
    /// It refuses to delete "all" specs when there are none.
    RefusesEmptyDelete,
    /// It refuses the highest power that it lists.
    RefusesTopPower,
    /// It refuses any `RFTransmitter`.
    RefusesTransmitter,
    /// It refuses to end an AISpec by the tags that it has seen.
    RefusesTagObservation,
    /// It refuses `SET_READER_CONFIG`, and so sends no keepalives and no optional events.
    RefusesSettings,
    /// It runs an ROSpec until it is told to stop.
    IgnoresDurations,
    /// It runs an AccessSpec on the first tag it finds, whatever the patterns.
    IgnoresPatterns,
    /// It gives one word less than a read asked for, and calls that success.
    ShortReads,
    /// Its radio is broken: every pass raises an exception and finds nothing.
    RadioFault,
    /// It reports every antenna as disconnected, and hears tags on them all the same.
    DeniesAntennas,
    /// It leaves the antenna out of every record.
    OmitsAntennas,
    /// It agrees to start an ROSpec, and never does.
    NeverStarts,
    /// What it sends is not LLRP.
    Garbled,
}
