//! Types for the Gen2 air interface: the commands to send to a tag, and their results.
//!
//! Chip modules describe their reads and writes with these types, and every driver carries them
//! out, so chips and drivers need not know about each other.

use std::fmt;

use serde::Deserialize;

use crate::domain::tag::{Epc, Tid};

/// One of a tag's four flags, numbered from 0, that say it has been counted. A counted tag stays quiet:
/// in session 0 until it loses power, in 1 for up to 5 s, and in 2 and 3 for seconds or minutes after
/// it has lost power.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Session(pub u8);

/// Gen2's CRC-16, which guards the EPC bank and some chips' calibration.
pub const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_GENIBUS);

/// One of a tag's four memory banks. `bank as u8` is its number in every protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Bank {
    Reserved = 0,
    /// The CRC, the PC word, and from word 2 the EPC.
    Epc = 1,
    Tid = 2,
    User = 3,
}

impl Bank {
    pub fn from_number(number: u8) -> Option<Self> {
        [Self::Reserved, Self::Epc, Self::Tid, Self::User].get(usize::from(number)).copied()
    }
}

/// A Gen2 Select: a pattern of bits in a bank. It picks the tags that match, and some chips treat
/// certain patterns as commands.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Select {
    pub bank: Bank,
    /// The address of the first **bit**.
    pub pointer: u16,
    /// The pattern's length. With 0, it matches every tag that has the address.
    pub bits: u16,
    /// Left-aligned, in `bits.div_ceil(8)` bytes.
    pub mask: Vec<u8>,
}

impl Select {
    /// The longest pattern that a reader can send over the air.
    pub const MAX_BITS: u16 = 255;

    /// A pattern of whole bytes.
    pub fn bytes(bank: Bank, pointer: u16, mask: &[u8]) -> Self {
        Self { bank, pointer, bits: mask.len() as u16 * 8, mask: mask.to_vec() }
    }
}

/// One command to one tag. Addresses count 16-bit words.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Operation {
    Read { bank: Bank, word: u16, count: u16 },
    Write { bank: Bank, word: u16, data: Vec<u16> },
}

impl Operation {
    pub const fn read(bank: Bank, word: u16, count: u16) -> Self {
        Self::Read { bank, word, count }
    }

    pub fn write(bank: Bank, word: u16, data: &[u16]) -> Self {
        Self::Write { bank, word, data: data.to_vec() }
    }
}

/// The tag that an access is meant for.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct TargetTag {
    /// The whole EPC: a tag whose EPC merely starts with it is another tag.
    pub epc: Epc,
    /// Tells apart tags that share an EPC, and is given only if it holds a serial number. Without
    /// it, any tag with the EPC may answer.
    pub tid: Option<Tid>,
}

/// The Selects and operations to run on one tag without turning the carrier off in between.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Script {
    /// Sent first, in order, for their effect on the chip. There are at most two.
    pub selects: Vec<Select>,
    /// Carried out in order, as far as the first failure. There is at least one.
    pub operations: Vec<Operation>,
}

impl<I: IntoIterator<Item = Operation>> From<I> for Script {
    fn from(operations: I) -> Self {
        Self { selects: Vec::new(), operations: operations.into_iter().collect() }
    }
}

/// The result of running a [`Script`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AccessOutcome {
    /// One entry for each operation that succeeded: the words read, or none for a write.
    pub completed: Vec<Vec<u16>>,
    /// Why the first operation that is not in `completed` failed. `None` if all succeeded.
    pub failure: Option<AccessFailure>,
}

impl AccessOutcome {
    pub fn failed(failure: AccessFailure) -> Self {
        Self { completed: Vec::new(), failure: Some(failure) }
    }

    /// All the words read, end to end, if every operation succeeded.
    pub fn words(self) -> Result<Vec<u16>, AccessFailure> {
        self.failure.map_or_else(|| Ok(self.completed.concat()), Err)
    }
}

impl FromIterator<Result<Vec<u16>, AccessFailure>> for AccessOutcome {
    /// Stops at the first failure, and takes nothing more from the iterator.
    fn from_iter<I: IntoIterator<Item = Result<Vec<u16>, AccessFailure>>>(results: I) -> Self {
        let mut failure = None;
        let completed = results
            .into_iter()
            .map_while(|result| result.map_err(|cause| failure = Some(cause)).ok())
            .collect();
        Self { completed, failure }
    }
}

/// Why an operation on a tag failed. All of these are routine, and the connection to the reader
/// stays usable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
pub enum AccessFailure {
    #[error("the tag was not found")]
    NotFound,
    #[error("the tag did not answer")]
    NoAnswer,
    #[error("the tag has no such memory")]
    Overrun,
    #[error("the tag's memory is locked")]
    Locked,
    #[error("the tag has too little power")]
    LowPower,
    /// LLRP 1.0.1 also reports a read of missing or locked memory as this.
    #[error("the tag refused")]
    Refused,
    #[error("the reader failed to carry out the operation")]
    Reader,
    #[error("the answer may have come from another tag")]
    WrongTag,
    #[error("the reader cannot do this")]
    Unsupported,
}

/// The protocol control word, which a tag sends before its EPC. It is not part of the tag's
/// identity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Pc(pub u16);

impl Pc {
    /// How many words follow the PC word. Over the air the count includes an XPC word, if the tag
    /// has one.
    pub const fn words(self) -> u16 {
        self.0 >> 11
    }

    /// A PC word with the same flags, for an EPC that is `words` long.
    pub const fn with_words(self, words: u16) -> Self {
        Self(words << 11 | self.0 & 0x07FF)
    }
}

impl fmt::Debug for Pc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pc({:04X})", self.0)
    }
}

/// Converts words to bytes in wire order, high byte first.
pub fn to_bytes(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The reverse of [`to_bytes`]. An odd last byte is padded with zeros.
pub fn to_words(bytes: &[u8]) -> Vec<u16> {
    bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)])).collect()
}
