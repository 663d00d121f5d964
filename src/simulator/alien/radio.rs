//! What the simulated Alien reader does over the air: inventories, reads and writes, each filtered
//! by its masks.

use super::options::MaskBehaviour;
use crate::domain::tag::{Antenna, Epc};
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation};
use crate::rfid::protocol::alien::{
    self, CustomFormat, ErrorCode, MAX_WRITE_WORDS, MaskList, MemoryBlock, hex_bytes, parse_words,
};
use crate::simulator::field::{PoweredTag, RfField};

pub struct Radio {
    field: RfField,
    mask_behaviour: MaskBehaviour,
    rng: fastrand::Rng,
    /// The masks in force. With a faulty `mask_behaviour` they differ from those that the reader
    /// shows.
    masks: MaskList,
    /// `AcqG2Select` is not 0.
    pub sends_selects: bool,
    /// The Gen2 Select action of each mask. The last also serves any further masks.
    actions: Vec<u8>,
    /// `AcqG2MaskAntenna`: a bit for each port on which masks are sent.
    pub masked_ports: u8,
    pub antenna_sequence: Vec<u8>,
    pub blocks: Vec<MemoryBlock>,
}

/// One entry of a tag list.
pub struct ListedTag {
    pub epc: Epc,
    pub port: u8,
    dbm: f32,
    /// Each block of `AcqG2TagData`, unless it could not be read.
    data: Vec<Option<Vec<u16>>>,
}

impl Radio {
    pub fn new(field: RfField, mask_behaviour: MaskBehaviour) -> Self {
        Self {
            field,
            mask_behaviour,
            rng: fastrand::Rng::with_seed(0),
            masks: MaskList::default(),
            sends_selects: true,
            actions: vec![0, 1],
            masked_ports: 0x0F,
            antenna_sequence: vec![0],
            blocks: Vec::new(),
        }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.field.clone(), self.mask_behaviour);
    }

    /// Gives the value that the reader will show.
    pub fn set_masks(&mut self, masks: MaskList) -> String {
        if masks.0.is_empty() || self.mask_behaviour == MaskBehaviour::NotSet {
            self.masks = MaskList::default();
            return "00".into();
        }
        let shown = masks.to_string();
        match (self.mask_behaviour, self.rng.u8(..6)) {
            (MaskBehaviour::Ignored, _) | (MaskBehaviour::Unreliable, 0) => {
                self.masks = MaskList::default();
            }
            (MaskBehaviour::Unreliable, 1) => {}
            _ => self.masks = masks,
        }
        shown
    }

    /// Takes a value of `AcqG2MaskAction`, by the table in Alien's guide.
    pub fn set_actions(&mut self, value: &str) -> Option<()> {
        let action = |text: &str| text.trim().parse().ok().filter(|action| *action < 8);
        self.actions = match &*value.to_ascii_lowercase() {
            "include" | "0" => vec![0, 1],
            "exclude" | "4" => vec![4, 5],
            _ if self.mask_behaviour == MaskBehaviour::AnyOf => return None,
            list => list.split('|').map(action).collect::<Option<_>>()?,
        };
        Some(())
    }

    pub fn inventory(&self) -> Vec<ListedTag> {
        let mut listed = Vec::new();
        for &port in &self.antenna_sequence {
            for mut tag in self.responding_tags(port, true) {
                let data =
                    self.blocks.iter().map(|block| tag.execute(&read(*block)).ok()).collect();
                listed.push(ListedTag { epc: tag.epc, port, dbm: tag.rssi.0, data });
            }
        }
        listed
    }

    pub fn read(&mut self, port: u8, arguments: &str) -> Result<String, ErrorCode> {
        let block = MemoryBlock::parse(arguments).ok_or(ErrorCode::MALFORMED)?;
        let words = self.execute_on_tag(port, &read(block), ErrorCode::READ_FAILED)?;
        Ok(format!("G2Read = {}", hex_bytes(&gen2::to_bytes(&words))))
    }

    pub fn write(&mut self, port: u8, arguments: &str) -> Result<String, ErrorCode> {
        self.execute_on_tag(
            port,
            &parse_write(arguments).ok_or(ErrorCode::MALFORMED)?,
            ErrorCode::WRITE_FAILED,
        )?;
        Ok("G2Write = Success!".into())
    }

    fn execute_on_tag(
        &mut self,
        port: u8,
        operation: &Operation,
        failed: ErrorCode,
    ) -> Result<Vec<u16>, ErrorCode> {
        let tags = self.responding_tags(port, self.mask_behaviour != MaskBehaviour::ListsOnly);
        let mut tag = self.rng.choice(tags).ok_or(ErrorCode::NO_TAG)?;
        tag.execute(operation).map_err(|failure| match failure {
            AccessFailure::Overrun => ErrorCode::TAG_OVERRUN,
            AccessFailure::Locked => ErrorCode::TAG_LOCKED,
            AccessFailure::LowPower => ErrorCode::TAG_LACKS_POWER,
            _ => failed,
        })
    }

    /// Turns on an antenna, sends the masks as Selects if `masked`, and returns the tags that then
    /// respond.
    fn responding_tags(&self, port: u8, masked: bool) -> Vec<PoweredTag> {
        let mut tags = self.field.energise(Antenna(u16::from(port) + 1));
        if masked && self.sends_selects && self.masked_ports >> port & 1 == 1 {
            let last = self.actions[self.actions.len() - 1];
            tags.retain_mut(|tag| {
                let actions = self.actions.iter().copied().chain(std::iter::repeat(last));
                self.masks.0.iter().zip(actions).fold(true, |was, (select, action)| {
                    match (action, tag.select(select)) {
                        (0 | 1, true) | (4 | 6, false) => true,
                        (0 | 2, false) | (4 | 5, true) => false,
                        (3, true) | (7, false) => !was,
                        _ => was,
                    }
                })
            });
        }
        tags
    }
}

fn read(MemoryBlock { bank, word, count }: MemoryBlock) -> Operation {
    Operation::read(bank, word, count)
}

fn parse_write(arguments: &str) -> Option<Operation> {
    let mut arguments = arguments.split([' ', ',']).filter(|argument| !argument.is_empty());
    let bank = Bank::from_number(arguments.next()?.parse().ok()?)?;
    let word = arguments.next()?.parse().ok()?;
    let data = parse_words(&arguments.collect::<String>())?;
    (data.len() <= MAX_WRITE_WORDS).then_some(Operation::Write { bank, word, data })
}

impl ListedTag {
    /// As on an ALR-9900+, it has no unit. We take it to be an amplitude.
    pub fn signal(&self) -> f32 {
        12_000.0 * 10_f32.powf((self.dbm + 50.0) / 20.0)
    }

    pub fn print(&self, format: &CustomFormat, has_rssi: bool, has_data: bool) -> String {
        let mut line = format.print(|field| match field {
            alien::TagField::Id => Some(self.epc.to_string()),
            alien::TagField::SpacedId => Some(spaced(&gen2::to_words(self.epc.bytes()))),
            alien::TagField::Antenna => Some(self.port.to_string()),
            alien::TagField::Rssi if has_rssi => Some(format!("{:.1}", self.signal())),
            alien::TagField::Count => Some("1".into()),
            alien::TagField::Protocol => Some("2".into()),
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
