//! The trait that gives each simulated chip its own behaviour on top of plain tag memory.
//!
//! The chips here are written from the makers' descriptions, and share no address or formula with
//! the decoders in `rfid::chip`, so that a mistake on either side fails the tests.

use std::sync::Arc;

use super::TagFaults;
use crate::domain::units::{Seconds, Temperature, Timestamp};
use crate::rfid::gen2::{Bank, Select};

/// The temperature around a tag at any moment, past ones included.
pub type AmbientTemperature = Arc<dyn Fn(Timestamp) -> Temperature + Send + Sync>;

/// One run of a logger. It takes its first sample when armed, and stops when full.
#[derive(Debug, Clone, Copy)]
pub struct LoggerRun {
    /// When the logger was armed, by the true time rather than its own clock.
    pub armed_at: Timestamp,
    /// The time between samples. An Opus uses the nearest interval that it has, and an RT0005 at
    /// most 18 hours.
    pub interval: Seconds,
    /// How far ahead the clock of whoever armed it was.
    pub clock_error: Seconds,
}

/// The four banks, in the order of their numbers.
pub(super) struct MemoryBanks(pub [Vec<u16>; 4]);

impl std::ops::Index<Bank> for MemoryBanks {
    type Output = Vec<u16>;

    fn index(&self, bank: Bank) -> &Vec<u16> {
        &self.0[bank as usize]
    }
}

impl std::ops::IndexMut<Bank> for MemoryBanks {
    fn index_mut(&mut self, bank: Bank) -> &mut Vec<u16> {
        &mut self.0[bank as usize]
    }
}

/// What a chip can take into account when it handles a command.
pub(super) struct CommandContext<'a> {
    pub now: Timestamp,
    pub faults: &'a TagFaults,
    /// The Selects that the chip has taken as commands since the carrier came on.
    pub selects: &'a [Select],
}

pub(super) trait ChipBehaviour: Send {
    /// Returns `None` if the chip does not take this Select as a command. Otherwise acts on it, and
    /// returns whether the tag counts as matching.
    fn handle_select(
        &mut self,
        _select: &Select,
        _memory: &mut MemoryBanks,
        _: &TagFaults,
    ) -> Option<bool> {
        None
    }

    /// Brings the registers up to date, before a read or a write.
    fn refresh(&mut self, _memory: &mut MemoryBanks, _moment: &CommandContext) {}

    /// Acts on a word that has just been written.
    fn after_write(
        &mut self,
        _bank: Bank,
        _word: usize,
        _memory: &mut MemoryBanks,
        _moment: &CommandContext,
    ) {
    }

    /// Starts a new run of a logger, as another program would.
    fn arm(&mut self, _logging: LoggerRun, _memory: &mut MemoryBanks) {}
}

/// A chip with memory and no other behaviour.
pub(super) struct PlainChip;

impl ChipBehaviour for PlainChip {}

/// A six-word TID: the model, one word that varies by maker, and a 48-bit serial number.
pub(super) fn long_tid(start: [u16; 3], serial: u32) -> Vec<u16> {
    [start, [0, (serial >> 16) as u16, serial as u16]].concat()
}
