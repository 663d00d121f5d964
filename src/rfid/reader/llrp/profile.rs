//! Works out an LLRP reader's limits and power from its capabilities and our settings.

use std::collections::BTreeMap;

use crate::rfid::protocol::llrp::{Capabilities, RfTransmitter, UhfBandCapabilities, printable};
use crate::rfid::reader::output::Antenna;
use crate::rfid::reader::{AccessLimits, DriverError, ReaderInfo, ReaderSettings};

/// The most that we ask for, whatever a reader allows. At about 10 ms for each operation, a usual
/// call then takes a second or two.
const MAX_LIMITS: AccessLimits = AccessLimits { accesses: 64, operations: 8, read_words: 255 };
/// Two Selects for a sensor, and one to pick the target tags.
const MAX_FILTERS: usize = 3;
/// For a reader that does not declare its limit. It is the limit of an Impinj R420.
const DEFAULT_MAX_FILTERS: u16 = 2;
/// More than any reader has, with all its hubs.
const MAX_ANTENNAS: u16 = 256;

/// Readers' makers, by IANA private enterprise number.
const MAKERS: [(u32, &str); 5] =
    [(161, "Zebra"), (10642, "Zebra"), (17996, "Alien"), (24831, "Zebra"), (25882, "Impinj")];

/// What a note is about. There is at most one note on each, so that they cannot pile up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NoteTopic {
    Antennas,
    Power,
    Settings,
    Selects,
    Access,
    Inventory,
}

pub struct ReaderProfile {
    model: String,
    firmware: Option<String>,
    pub antennas: u16,
    pub limits: AccessLimits,
    pub max_filters: usize,
    /// `None` leaves the reader's own power and channels.
    pub transmitter: Option<RfTransmitter>,
    pub notes: BTreeMap<NoteTopic, String>,
}

impl ReaderProfile {
    pub fn new(capabilities: Capabilities, settings: &ReaderSettings) -> Result<Self, DriverError> {
        let device = capabilities.device.unwrap_or_default();
        let llrp = capabilities.llrp.unwrap_or_default();
        let filters = capabilities.gen2.map_or(DEFAULT_MAX_FILTERS, |gen2| gen2.max_filters);
        let mut profile = Self {
            model: match MAKERS.iter().find(|(number, _)| *number == device.vendor) {
                Some((_, maker)) => format!("{maker} model {}", device.model),
                None => format!("LLRP reader (maker {}, model {})", device.vendor, device.model),
            },
            firmware: Some(printable(&device.firmware)).filter(|text| !text.is_empty()),
            antennas: device.antennas.clamp(1, MAX_ANTENNAS),
            limits: AccessLimits {
                accesses: lower_limit(MAX_LIMITS.accesses, llrp.max_access_specs),
                operations: lower_limit(MAX_LIMITS.operations, llrp.max_op_specs),
                ..MAX_LIMITS
            },
            max_filters: lower_limit(MAX_FILTERS, filters.into()),
            transmitter: None,
            notes: BTreeMap::new(),
        };
        if let Some(Antenna(port)) = settings.antennas.keys().find(|it| it.0 > profile.antennas) {
            let note = format!(
                "The reader has no antenna {port}: its last is {}. Correct `antennas`.",
                profile.antennas
            );
            profile.notes.insert(NoteTopic::Antennas, note);
        }
        if let Some(dbm) = settings.power_dbm {
            profile.set_power(
                dbm,
                &capabilities.regulatory.and_then(|it| it.band).unwrap_or_default(),
            )?;
        }
        Ok(profile)
    }

    /// Takes the strongest level that is not above `dbm`, or failing that the weakest.
    fn set_power(&mut self, dbm: f64, band: &UhfBandCapabilities) -> Result<(), DriverError> {
        let wanted = (dbm * 100.0).round() as i32;
        let excess = |hundredths: i16| i32::from(hundredths) - wanted;
        let level = (band.powers.iter())
            .min_by_key(|it| (excess(it.hundredths_dbm) > 0, excess(it.hundredths_dbm).abs()))
            .ok_or_else(|| {
                DriverError::Unusable(
                    "The reader lists no power levels. Leave out `power_dbm`.".into(),
                )
            })?;
        if !(-99..=0).contains(&excess(level.hundredths_dbm)) {
            let used = f64::from(level.hundredths_dbm) / 100.0;
            let note = format!(
                "The reader cannot transmit at {dbm} dBm, and uses {used} dBm. Correct `power_dbm`."
            );
            self.notes.insert(NoteTopic::Power, note);
        }
        let hop_table = band.frequencies.iter().flat_map(|it| &it.hop_tables).next();
        self.transmitter = Some(RfTransmitter {
            hop_table: hop_table.map_or(0, |table| table.id.into()),
            channel: 1,
            power_index: level.index,
        });
        Ok(())
    }

    pub fn info(&self, is_disconnected: impl Fn(&Antenna) -> bool) -> ReaderInfo {
        let antennas = (1..=self.antennas).map(Antenna);
        ReaderInfo {
            model: self.model.clone(),
            firmware: self.firmware.clone(),
            antennas: antennas.clone().collect(),
            disconnected: antennas.filter(is_disconnected).collect(),
            limits: self.limits,
            notes: self.notes.values().cloned().collect(),
        }
    }
}

/// The lower of our limit and the reader's. A reader's limit of 0 means that it has none.
fn lower_limit(ours: usize, theirs: u32) -> usize {
    if theirs == 0 { ours } else { ours.min(theirs as usize) }
}
