//! What the reader does over the air: inventories, reads and writes, each under its masks.

use super::options;
use crate::domain::tag::{Antenna, Epc};
use crate::rfid::gen2::{self, Bank, Failure, Operation};
use crate::rfid::protocol::alien::{
    self, Block, Code, Format, Masks, WRITE_WORDS, hex_bytes, parse_words,
};
use crate::simulator::field::{Field, Powered};

pub struct Radio {
    field: Field,
    quirk: options::Masks,
    luck: fastrand::Rng,
    /// The masks in force, which a quirk may make other than those shown.
    masks: Masks,
    /// `AcqG2Select` is not 0.
    pub selects: bool,
    /// `AcqG2MaskAction` is `Exclude`.
    pub excludes: bool,
    pub sequence: Vec<u8>,
    pub blocks: Vec<Block>,
}

/// One entry of a tag list.
pub struct Listed {
    pub epc: Epc,
    pub port: u8,
    dbm: f32,
    /// Each block of `AcqG2TagData`, unless it could not be read.
    data: Vec<Option<Vec<u16>>>,
}

impl Radio {
    pub fn new(field: Field, quirk: options::Masks) -> Self {
        Self {
            field,
            quirk,
            luck: fastrand::Rng::with_seed(0),
            masks: Masks::default(),
            selects: true,
            excludes: false,
            sequence: vec![0],
            blocks: Vec::new(),
        }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.field.clone(), self.quirk);
    }

    /// Gives the value that the reader will show.
    pub fn set_masks(&mut self, masks: Masks) -> String {
        if masks.0.is_empty() || self.quirk == options::Masks::NotSet {
            self.masks = Masks::default();
            return "00".into();
        }
        let shown = masks.to_string();
        match (self.quirk, self.luck.u8(..6)) {
            (options::Masks::Ignored, _) | (options::Masks::Unreliable, 0) => {
                self.masks = Masks::default();
            }
            (options::Masks::Unreliable, 1) => {}
            _ => self.masks = masks,
        }
        shown
    }

    pub fn inventory(&self) -> Vec<Listed> {
        let mut listed = Vec::new();
        for &port in &self.sequence {
            for mut tag in self.answering(port, true) {
                let data =
                    self.blocks.iter().map(|block| tag.execute(&read(*block)).ok()).collect();
                listed.push(Listed { epc: tag.epc, port, dbm: tag.rssi.0, data });
            }
        }
        listed
    }

    pub fn read(&mut self, port: u8, arguments: &str) -> Result<String, Code> {
        let block = Block::parse(arguments).ok_or(Code::MALFORMED)?;
        let words = self.operate(port, &read(block), Code::READ_FAILED)?;
        Ok(format!("G2Read = {}", hex_bytes(&gen2::to_bytes(&words))))
    }

    pub fn write(&mut self, port: u8, arguments: &str) -> Result<String, Code> {
        self.operate(port, &parse_write(arguments).ok_or(Code::MALFORMED)?, Code::WRITE_FAILED)?;
        Ok("G2Write = Success!".into())
    }

    fn operate(&mut self, port: u8, operation: &Operation, failed: Code) -> Result<Vec<u16>, Code> {
        let tags = self.answering(port, self.quirk != options::Masks::ListsOnly);
        let mut tag = self.luck.choice(tags).ok_or(Code::NO_TAG)?;
        tag.execute(operation).map_err(|failure| match failure {
            Failure::Overrun => Code::TAG_OVERRUN,
            Failure::Locked => Code::TAG_LOCKED,
            Failure::LowPower => Code::TAG_LACKS_POWER,
            _ => failed,
        })
    }

    /// Turns on an antenna and sends the masks as Selects.
    fn answering(&self, port: u8, masked: bool) -> Vec<Powered> {
        let mut tags = self.field.energise(Antenna(u16::from(port) + 1));
        if masked && self.selects && !self.masks.0.is_empty() {
            let needed = if self.quirk == options::Masks::AnyOf { 1 } else { self.masks.0.len() };
            tags.retain_mut(|tag| {
                let matched = self.masks.0.iter().filter(|select| tag.select(select)).count();
                (matched >= needed) != self.excludes
            });
        }
        tags
    }
}

fn read(Block { bank, word, count }: Block) -> Operation {
    Operation::read(bank, word, count)
}

fn parse_write(arguments: &str) -> Option<Operation> {
    let mut arguments = arguments.split([' ', ',']).filter(|argument| !argument.is_empty());
    let bank = Bank::from_number(arguments.next()?.parse().ok()?)?;
    let word = arguments.next()?.parse().ok()?;
    let data = parse_words(&arguments.collect::<String>())?;
    (data.len() <= WRITE_WORDS).then_some(Operation::Write { bank, word, data })
}

impl Listed {
    pub fn print(&self, format: &Format, has_rssi: bool, has_data: bool) -> String {
        let mut line = format.print(|field| match field {
            alien::Field::Id => Some(self.epc.to_string()),
            alien::Field::SpacedId => Some(spaced(&gen2::to_words(self.epc.bytes()))),
            alien::Field::Antenna => Some(self.port.to_string()),
            alien::Field::Rssi if has_rssi => Some(format!("{:.1}", self.dbm)),
            alien::Field::Count => Some("1".into()),
            alien::Field::Protocol => Some("2".into()),
            _ => None,
        });
        for (number, words) in (1..).zip(&self.data).filter(|_| has_data) {
            if let Some(words) = words {
                line += &format!(", D{number}:{}", spaced(words));
            }
        }
        line
    }
}

fn spaced(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}")).collect::<Vec<_>>().join(" ")
}
