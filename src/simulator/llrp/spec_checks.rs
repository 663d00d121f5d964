//! Refuses ROSpecs and AccessSpecs that ask for more than the simulated reader can do.

use super::capabilities::{MAX_POWER_DBM, RF_MODE_ID};
use super::options::{Options, Quirk};
use crate::rfid::protocol::llrp::*;

/// Fails with the status that real readers give for a value that they do not accept.
pub fn require(condition: bool, description: &str) -> Result<(), Status> {
    if condition { Ok(()) } else { Err(Status::failure(StatusCode::FIELD_ERROR, description)) }
}

/// In LLRP a maximum of 0 means that there is none.
fn within(count: usize, maximum: u32) -> bool {
    maximum == 0 || count <= maximum as usize
}

impl Options {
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
