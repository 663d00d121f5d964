//! The capabilities that the simulated LLRP reader declares.

use super::options::{Options, Quirk};
use crate::rfid::protocol::llrp::*;

const MIN_POWER_DBM: i16 = 10;
/// Also the power that the reader uses when an ROSpec sets none.
pub const MAX_POWER_DBM: i16 = 30;
/// The ID of the reader's only RF mode. As on Impinj's readers, it is not the mode's position in
/// the table.
pub const RF_MODE_ID: u16 = 1000;

impl Options {
    pub(super) fn ports(&self) -> impl Iterator<Item = u16> + use<> {
        1..=u16::from(self.antennas)
    }

    pub(super) fn powers(&self) -> impl Iterator<Item = TransmitPowerLevel> {
        let per_db = i32::from(self.power_levels_per_db.clamp(1, 100));
        (0..=i32::from(MAX_POWER_DBM - MIN_POWER_DBM) * per_db).map(move |step| {
            TransmitPowerLevel {
                index: u16::from(self.first_power_index) + step as u16,
                hundredths_dbm: MIN_POWER_DBM * 100 + (step * 100 / per_db) as i16,
            }
        })
    }

    pub(super) fn capabilities(&self) -> Capabilities {
        let gen2_only =
            |antenna| PerAntennaAirProtocol { antenna, protocols: vec![AirProtocol::GEN2.0] };
        let has_clock = !self.has(Quirk::UptimeClock);
        let device = GeneralDeviceCapabilities {
            antennas: self.antennas.into(),
            flags: if has_clock { GeneralDeviceCapabilities::HAS_UTC_CLOCK } else { 0 },
            vendor: 0,
            model: 0,
            firmware: "Corkwatch simulator".into(),
            sensitivities: vec![ReceiveSensitivity { index: 1, decibels: 0 }],
            gpio: Some(GpioCapabilities::default()),
            protocols: self.ports().map(gen2_only).collect(),
        };
        let llrp = LlrpCapabilities {
            flags: if self.has(Quirk::HoldsEvents) { LlrpCapabilities::CAN_HOLD_EVENTS } else { 0 },
            priority_levels: 1,
            client_op_timeout: 0,
            max_ro_specs: 1,
            max_specs_per_ro_spec: 1,
            max_inventory_specs_per_ai_spec: 1,
            max_access_specs: self.max_access_specs,
            max_op_specs: self.max_operations,
        };
        Capabilities {
            status: Status::default(),
            device: Some(device),
            llrp: Some(llrp),
            // The United States, under the FCC's rules.
            regulatory: Some(RegulatoryCapabilities {
                country: 840,
                standard: 1,
                band: Some(self.band()),
            }),
            gen2: Some(C1g2Capabilities { flags: 0, max_filters: self.max_filters }),
        }
    }

    fn band(&self) -> UhfBandCapabilities {
        let kilohertz = (0..50).map(|channel| 902_750 + 500 * channel).collect();
        let hop_tables = vec![FrequencyHopTable { id: self.hop_table, reserved: 0, kilohertz }];
        let mode = C1g2Mode {
            id: RF_MODE_ID.into(),
            bits_per_second: 40_000,
            pie: 1500,
            min_tari: 6250,
            max_tari: 6250,
            ..C1g2Mode::default()
        };
        UhfBandCapabilities {
            powers: self.powers().collect(),
            frequencies: Some(FrequencyInformation { hopping: true, hop_tables }),
            modes: vec![C1g2ModeTable { modes: vec![mode] }],
        }
    }
}
