//! What the reader declares that it can do, and the refusal of specs that ask for more.

use super::options::{Options, Quirk};
use crate::rfid::protocol::llrp::*;

const MIN_POWER_DBM: i16 = 10;
/// Also the power that it uses when given none.
pub const MAX_POWER_DBM: i16 = 30;
/// The identifier of its only RF mode. As on Impinj's readers, that is not the mode's position.
const RF_MODE_ID: u16 = 1000;

/// Fails with the status that real readers give for a value that they do not accept.
pub fn require(condition: bool, description: &str) -> Result<(), Status> {
    if condition { Ok(()) } else { Err(Status::failure(StatusCode::FIELD_ERROR, description)) }
}

/// In LLRP a maximum of 0 means that there is none.
fn within(count: usize, maximum: u32) -> bool {
    maximum == 0 || count <= maximum as usize
}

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

    pub(super) fn check_ro_spec(&self, spec: &RoSpec) -> Result<(), Status> {
        require(spec.id != 0, "an ROSpec's ID must not be 0")?;
        require(spec.state == RoSpecState::DISABLED, "an ROSpec must be added disabled")?;
        require(spec.inventories.len() == 1, "an ROSpec must have one AISpec")?;
        let inventory = &spec.inventories[0];
        require(inventory.parameters.len() == 1, "an AISpec must have one InventoryParameterSpec")?;
        let exists = |antenna: &u16| *antenna <= u16::from(self.antennas);
        require(inventory.antennas.iter().all(exists), "no such antenna")?;
        let observes = inventory.stop.trigger == StopTrigger::TAG_OBSERVATION;
        require(!(observes && self.has(Quirk::RefusesTagObservation)), "unsupported stop trigger")?;
        for antenna in &inventory.parameters[0].antennas {
            antenna.transmitter.iter().try_for_each(|it| self.check_transmitter(it))?;
            for command in &antenna.commands {
                require(!command.state_aware, "state-aware singulation is not supported")?;
                require(
                    within(command.filters.len(), self.max_filters.into()),
                    "too many filters",
                )?;
                require(
                    command.filters.iter().all(|it| it.mask.mask.length() < 256),
                    "mask too long",
                )?;
                require(command.rf.iter().all(|rf| rf.mode_id == RF_MODE_ID), "no such RF mode")?;
            }
        }
        Ok(())
    }

    fn check_transmitter(&self, transmitter: &RfTransmitter) -> Result<(), Status> {
        require(!self.has(Quirk::RefusesTransmitter), "RFTransmitter is not supported")?;
        require(transmitter.hop_table == u16::from(self.hop_table), "no such hop table")?;
        let level = self.powers().find(|level| level.index == transmitter.power_index);
        require(level.is_some(), "no such power index")?;
        let is_top = level.is_some_and(|level| level.hundredths_dbm == MAX_POWER_DBM * 100);
        require(!(is_top && self.has(Quirk::RefusesTopPower)), "power too high for the region")
    }

    /// `present` is how many AccessSpecs the reader already has.
    pub(super) fn check_access_spec(
        &self,
        spec: &AccessSpec,
        present: usize,
    ) -> Result<(), Status> {
        let AccessCommand { tags, operations } = &spec.command;
        require(spec.id != 0, "an AccessSpec's ID must not be 0")?;
        require(!spec.enabled, "an AccessSpec must be added disabled")?;
        require(within(present + 1, self.max_access_specs), "too many AccessSpecs")?;
        require(
            matches!(tags.patterns.len(), 1 | 2),
            "an AccessSpec must have one or two patterns",
        )?;
        require(!operations.is_empty(), "an AccessSpec must read or write")?;
        require(within(operations.len(), self.max_operations), "too many OpSpecs")?;
        let too_long =
            |op: &OpSpec| matches!(op, OpSpec::Read(read) if read.count > self.max_read_words);
        require(!operations.iter().any(too_long), "word count out of range")
    }
}
