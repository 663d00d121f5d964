//! Alien commands, and the arguments that appear both in commands and in their replies.

use std::fmt;

use crate::rfid::gen2::{self, Bank, Select};

/// Sent before a command, this turns off the command's echo and the prompt after the reply.
pub const QUIET_PREFIX: char = '\x01';

/// The most words in one `G2Read` or one block of `AcqG2TagData`.
pub const MAX_READ_WORDS: u16 = 32;

/// The guide limits a `G2Write` to "1-32" without giving the unit, so we assume bytes.
pub const MAX_WRITE_WORDS: usize = 16;

/// A command, which displays as the line to send. `get` and `set` are spelled out, because the
/// oldest firmware needs them.
#[derive(Debug, Clone, Copy)]
pub enum Command<'a> {
    /// Ends any half-typed line, and gets an empty reply.
    Empty,
    Get(&'static str),
    Set(&'static str, &'a str),
    Read(MemoryBlock),
    Write {
        bank: Bank,
        word: u16,
        data: &'a [u16],
    },
    ClearTagList,
    LlrpStatus,
    Quit,
}

impl fmt::Display for Command<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Empty => Ok(()),
            Self::Get(name) => write!(f, "get {name}"),
            Self::Set(name, value) => write!(f, "set {name} = {value}"),
            Self::Read(block) => write!(f, "G2Read = {block}"),
            Self::Write { bank, word, data } => {
                write!(f, "G2Write = {} {word} {}", bank as u8, hex_bytes(&gen2::to_bytes(data)))
            }
            Self::ClearTagList => f.write_str("Clear TagList"),
            Self::LlrpStatus => f.write_str("service llrp status"),
            Self::Quit => f.write_str("quit"),
        }
    }
}

/// Words to read, as `G2Read` and `AcqG2TagData` name them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MemoryBlock {
    pub bank: Bank,
    pub word: u16,
    pub count: u16,
}

impl MemoryBlock {
    pub fn parse(text: &str) -> Option<Self> {
        let [bank, word, count] = arguments(text).take(4).collect::<Vec<_>>()[..] else {
            return None;
        };
        Some(Self {
            bank: Bank::from_number(bank.parse().ok()?)?,
            word: word.parse().ok()?,
            count: count.parse().ok().filter(|count| *count <= MAX_READ_WORDS)?,
        })
    }
}

impl fmt::Display for MemoryBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.bank as u8, self.word, self.count)
    }
}

/// The value of `AcqG2Mask`: the Selects that go before every inventory, read and write.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MaskList(pub Vec<Select>);

impl MaskList {
    const MAX_SELECTS: usize = 4;

    pub fn parse(text: &str) -> Option<Self> {
        if ["0", "00", "all"].iter().any(|none| text.trim().eq_ignore_ascii_case(none)) {
            return Some(Self::default());
        }
        let selects: Vec<_> =
            text.split('|').take(Self::MAX_SELECTS + 1).map(parse_select).collect::<Option<_>>()?;
        (selects.len() <= Self::MAX_SELECTS).then_some(Self(selects))
    }
}

fn parse_select(text: &str) -> Option<Select> {
    let mut arguments = arguments(text);
    let bank = Bank::from_number(arguments.next()?.parse().ok()?)?;
    let pointer = arguments.next()?.parse().ok()?;
    let bits = arguments.next()?.parse().ok()?;
    let mut mask = hex::decode(arguments.collect::<String>()).ok()?;
    let length = usize::from(bits).div_ceil(8);
    let valid = bank != Bank::Reserved && bits <= Select::MAX_BITS && mask.len() >= length;
    mask.truncate(length);
    valid.then_some(Select { bank, pointer, bits, mask })
}

impl fmt::Display for MaskList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("0");
        }
        for (index, Select { bank, pointer, bits, mask }) in self.0.iter().enumerate() {
            let select = format!("{} {pointer} {bits} {}", *bank as u8, hex_bytes(mask));
            write!(f, "{}{}", if index == 0 { "" } else { " | " }, select.trim_end())?;
        }
        Ok(())
    }
}

/// Splits a list of arguments. Commas and spaces both separate them.
fn arguments(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', ' ']).filter(|argument| !argument.is_empty())
}

/// Formats bytes as a reader does: `F7 8C 30 00`.
pub fn hex_bytes(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// Parses one or more whole words of hexadecimal digits, however the digits are grouped.
pub fn parse_words(text: &str) -> Option<Vec<u16>> {
    let bytes = hex::decode(arguments(text).collect::<String>()).ok()?;
    (!bytes.is_empty() && bytes.len().is_multiple_of(2)).then(|| gen2::to_words(&bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_addresses_in_decimal_and_data_in_hexadecimal() {
        let block = MemoryBlock { bank: Bank::User, word: 0x100, count: 32 };
        assert_eq!(Command::Read(block).to_string(), "G2Read = 3 256 32");
        let write = Command::Write { bank: Bank::Epc, word: 16, data: &[0x30AB, 1] };
        assert_eq!(write.to_string(), "G2Write = 1 16 30 AB 00 01");
    }

    #[test]
    fn joins_masks_with_a_bar_and_gives_an_empty_one_no_bytes() {
        let masks = MaskList(vec![
            Select::bytes(Bank::User, 0xE0, &[]),
            Select::bytes(Bank::Epc, 32, &[3]),
        ]);
        assert_eq!(masks.to_string(), "3 224 0 | 1 32 8 03");
        assert_eq!(MaskList::parse("3, 224, 0, 00|1,32,8,03"), Some(masks));
    }

    #[test]
    fn refuses_masks_that_a_reader_would() {
        for text in ["", "0 0 8 00", "1 32 16 03", "1 32 8 3", &["1 32 0"; 5].join("|")] {
            assert_eq!(MaskList::parse(text), None, "{text}");
        }
    }
}
