//! One simulated tag: its memory, its faults, and the Gen2 commands that every chip obeys.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::chip::{ChipBehaviour, CommandContext, LoggerRun, MemoryBanks, PlainChip};
use super::lock;
#[cfg(test)]
use crate::domain::tag::Tid;
use crate::domain::tag::{Epc, Rssi};
use crate::domain::units::Timestamp;
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, Pc, Select};

/// Room for 240 bits, as on a G2XM.
const MIN_EPC_BANK_WORDS: usize = 15;

/// A handle to a tag. Clones of the handle are the same tag; a counterfeit is a second tag made
/// with the same EPC and another serial number.
#[derive(Clone)]
pub struct SimulatedTag {
    key: u64,
    state: Arc<Mutex<TagState>>,
}

/// The faults of a simulated tag. By default it has none.
#[derive(Debug, Clone, Default)]
pub struct TagFaults {
    /// The share of operations, from 0 to 1, that get no answer.
    pub failure_rate: f64,
    /// After this many more operations the tag is out of reach, until its faults are set again.
    pub drops_out_after: Option<u32>,
    /// It gets enough power to be read, and too little to be written to.
    pub refuses_writes: bool,
    pub low_battery: bool,
    /// An Opus takes most of a second to show that it is armed, and then shows state 5.
    pub arms_slowly: bool,
    /// The power that a Magnus-S3 receives, from 0 to 31. `None` means 12, at which it measures
    /// well.
    pub on_chip_rssi: Option<u8>,
}

struct TagState {
    memory: MemoryBanks,
    /// The EPC in the EPC bank, cached because every inventory needs it.
    epc: Option<Epc>,
    chip: Box<dyn ChipBehaviour>,
    faults: TagFaults,
    rng: fastrand::Rng,
    #[cfg(test)]
    history: Vec<Operation>,
}

impl SimulatedTag {
    /// An NXP UCODE G2XM, which is only an identity. `serial` goes into the TID, here and on every
    /// other chip, and seeds the tag's faults.
    pub fn g2xm(epc: &Epc, serial: u32) -> Self {
        Self::plain(epc, vec![0xE200, 0x6003, (serial >> 16) as u16, serial as u16], vec![0; 32])
    }

    /// A chip with this TID and user memory, and no behaviour of its own.
    pub fn plain(epc: &Epc, tid: Vec<u16>, user: Vec<u16>) -> Self {
        Self::new(epc, MemoryBanks([vec![0; 4], Vec::new(), tid, user]), PlainChip)
    }

    /// Makes a tag from `memory`, whose EPC bank is filled in from `epc`.
    pub(super) fn new(
        epc: &Epc,
        mut memory: MemoryBanks,
        chip: impl ChipBehaviour + 'static,
    ) -> Self {
        static KEYS: AtomicU64 = AtomicU64::new(0);
        let words = gen2::to_words(epc.bytes());
        let pc = Pc(0x0400).with_words(words.len() as u16);
        memory[Bank::Epc] = [&[0, pc.0], &words[..]].concat();
        memory[Bank::Epc].resize(2 + words.len().max(MIN_EPC_BANK_WORDS), 0);
        let seed = memory[Bank::Tid].iter().take(6).fold(0, |seed, word| seed << 8 ^ *word as u64);
        let mut state = TagState {
            memory,
            epc: None,
            chip: Box::new(chip),
            faults: TagFaults::default(),
            rng: fastrand::Rng::with_seed(seed),
            #[cfg(test)]
            history: Vec::new(),
        };
        state.update_epc_and_crc();
        Self { key: KEYS.fetch_add(1, Ordering::Relaxed), state: Arc::new(Mutex::new(state)) }
    }

    #[cfg(test)]
    pub fn tid(&self) -> Tid {
        let words = &lock(&self.state).memory[Bank::Tid];
        Tid::new(&gen2::to_bytes(&words[..words.len().min(6)])).expect("every chip has a TID")
    }

    pub fn set_faults(&self, faults: TagFaults) {
        lock(&self.state).faults = faults;
    }

    /// Erases a logger and starts it. Other chips take no notice.
    pub fn arm(&self, logging: LoggerRun) {
        let state = &mut *lock(&self.state);
        state.chip.arm(logging, &mut state.memory);
    }

    /// The operations that succeeded since the last call.
    #[cfg(test)]
    pub fn take_history(&self) -> Vec<Operation> {
        std::mem::take(&mut lock(&self.state).history)
    }

    pub(super) fn key(&self) -> u64 {
        self.key
    }

    pub(super) fn power(&self, rssi: Rssi) -> Option<PoweredTag> {
        let state = lock(&self.state);
        let epc = state.epc.clone().filter(|_| state.faults.drops_out_after != Some(0))?;
        let pc = Pc(state.memory[Bank::Epc][1]);
        Some(PoweredTag { epc, pc, rssi, tag: self.clone(), selects: Vec::new() })
    }
}

/// A tag that a carrier is powering. What a Select made it measure is lost when this is dropped.
pub struct PoweredTag {
    pub epc: Epc,
    pub pc: Pc,
    /// In dBm.
    pub rssi: Rssi,
    tag: SimulatedTag,
    selects: Vec<Select>,
}

impl PoweredTag {
    /// Sends a Select, which a sensor may take as a command. Says whether the tag matches.
    pub fn select(&mut self, select: &Select) -> bool {
        let state = &mut *lock(&self.tag.state);
        match state.chip.handle_select(select, &mut state.memory, &state.faults) {
            Some(matches) => {
                self.selects.push(select.clone());
                matches
            }
            None => state.matches_select(select),
        }
    }

    /// A bank's words, read with no effect on the tag and no faults, for a reader that compares
    /// patterns.
    pub fn peek(&self, bank: Bank) -> Vec<u16> {
        lock(&self.tag.state).memory[bank].clone()
    }

    /// Gives the words read, or none for a write. A read of 0 words runs to the end of the bank.
    pub fn execute(&mut self, operation: &Operation) -> Result<Vec<u16>, AccessFailure> {
        let state = &mut *lock(&self.tag.state);
        state.apply_faults()?;
        let faults = state.faults.clone();
        let context =
            CommandContext { now: Timestamp::now(), faults: &faults, selects: &self.selects };
        state.chip.refresh(&mut state.memory, &context);
        let words = match operation {
            Operation::Read { bank, word, count } => state.read(*bank, *word, *count)?,
            Operation::Write { bank, word, data } => {
                state.write(*bank, usize::from(*word), data, &context)?;
                Vec::new()
            }
        };
        #[cfg(test)]
        state.history.push(operation.clone());
        Ok(words)
    }
}

impl TagState {
    fn apply_faults(&mut self) -> Result<(), AccessFailure> {
        if let Some(left) = &mut self.faults.drops_out_after {
            *left = left.checked_sub(1).ok_or(AccessFailure::NoAnswer)?;
        }
        if self.rng.f64() < self.faults.failure_rate {
            Err(AccessFailure::NoAnswer)
        } else {
            Ok(())
        }
    }

    fn matches_select(&self, select: &Select) -> bool {
        let words = &self.memory[select.bank];
        let start = usize::from(select.pointer);
        let same = |bit: usize| {
            let ours = words.get((start + bit) / 16).map(|w| w << ((start + bit) % 16) >> 15);
            let theirs = select.mask.get(bit / 8).map(|byte| u16::from(byte << (bit % 8) >> 7));
            ours.is_some() && ours == theirs
        };
        // Compare from the end, where serial numbers differ, to find a mismatch sooner.
        start < words.len() * 16 && (0..usize::from(select.bits)).rev().all(same)
    }

    fn read(&self, bank: Bank, word: u16, count: u16) -> Result<Vec<u16>, AccessFailure> {
        let rest = self.memory[bank].get(usize::from(word)..).filter(|rest| !rest.is_empty());
        let words = if count == 0 { rest } else { rest.and_then(|rest| rest.get(..count.into())) };
        words.map(<[u16]>::to_vec).ok_or(AccessFailure::Overrun)
    }

    fn write(
        &mut self,
        bank: Bank,
        at: usize,
        data: &[u16],
        context: &CommandContext,
    ) -> Result<(), AccessFailure> {
        if self.faults.refuses_writes {
            return Err(AccessFailure::LowPower);
        }
        if at + data.len() > self.memory[bank].len() {
            return Err(AccessFailure::Overrun);
        }
        if bank == Bank::Tid && at < 6 {
            return Err(AccessFailure::Locked);
        }
        for (word, value) in (at..).zip(data) {
            self.memory[bank][word] = *value;
            self.chip.after_write(bank, word, &mut self.memory, context);
        }
        self.update_epc_and_crc();
        Ok(())
    }

    /// Works out the EPC and its CRC from the PC word.
    fn update_epc_and_crc(&mut self) {
        let bank = &mut self.memory[Bank::Epc];
        let end = bank.len().min(2 + usize::from(Pc(bank[1]).words()));
        let sent = gen2::to_bytes(&bank[1..end]);
        bank[0] = gen2::CRC.checksum(&sent);
        self.epc = Epc::new(&sent[2..]);
    }
}
