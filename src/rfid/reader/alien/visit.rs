//! The steps of an access to one tag: masks, masked lists, reads and writes.

use super::console::{Console, squeezed};
use crate::rfid::gen2::{self, Bank, Failure, Operation, Pc, Select};
use crate::rfid::protocol::alien::taglist::Entry;
use crate::rfid::protocol::alien::{
    Block, Code, Command, Masks, Refusal, WRITE_WORDS, parse_words,
};
use crate::rfid::reader::{Access, DriverError};

/// Errors 134 and 154 are frequent, and usually pass.
const TRIES: usize = 3;

/// An EPC that no tag is expected to have.
const NOBODY: &[u8] = b"\xFFno such tag";

/// The commonest flags in a PC word: none, and "has user memory".
const USUAL_PC_FLAGS: [Pc; 2] = [Pc(0), Pc(0x0400)];

/// Why a script stopped.
pub enum Stop {
    Tag(Failure),
    Link(DriverError),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Tag(failure)
    }
}

impl From<DriverError> for Stop {
    fn from(error: DriverError) -> Self {
        Self::Link(error)
    }
}

pub struct Visit<'a> {
    pub console: &'a mut Console,
    pub access: &'a Access,
}

impl Visit<'_> {
    /// The memory that tells the target from other tags, and what it holds.
    fn identity(&self) -> (Block, &[u8]) {
        let target = &self.access.target;
        let (bank, word, bytes) = match &target.tid {
            Some(tid) => (Bank::Tid, 0, tid.bytes()),
            None => (Bank::Epc, 2, target.epc.bytes()),
        };
        (Block { bank, word, count: bytes.len().div_ceil(2) as u16 }, bytes)
    }

    fn identity_mask(&self) -> Select {
        let (block, bytes) = self.identity();
        mask(block.bank, block.word, bytes)
    }

    fn is_target(&self, identity: &[u16]) -> bool {
        gen2::to_bytes(identity).starts_with(self.identity().1)
    }

    /// Carries out a script of reads with `AcqG2TagData`. `None` if it is not one, or if a block
    /// is missing: the list does not say why, and `G2Read` does.
    pub async fn read_from_list(&mut self) -> Result<Option<Vec<Vec<u16>>>, Stop> {
        let Access { target, script, .. } = self.access;
        let reads = script.operations.iter().map(|operation| match *operation {
            Operation::Read { bank, word, count } => Some(Block { bank, word, count }),
            Operation::Write { .. } => None,
        });
        // The line names the EPC, but not which of two chips that share it.
        let proof = target.tid.as_ref().map(|_| Some(self.identity().0));
        let blocks: Option<Vec<_>> = reads.chain(proof).collect();
        let Some(blocks) = blocks.filter(|blocks| blocks.len() <= 4) else { return Ok(None) };

        let value: Vec<_> = blocks.iter().map(Block::to_string).collect();
        if self.console.offer("AcqG2TagData", &value.join(" | ")).await?.is_err() {
            return Ok(None);
        }
        // Only for Text does the guide say what becomes of a block that could not be read.
        self.console.ensure("TagListFormat", "Text").await?;
        let entries = self.list_under(self.identity_mask()).await?;
        let Some(entry) = entries.into_iter().find(|entry| entry.epc == target.epc) else {
            return Err(Failure::NotFound.into());
        };
        let whole = |(block, words): (&Block, Option<Vec<u16>>)| {
            words.filter(|words| words.len() == usize::from(block.count))
        };
        let Some(mut data) = blocks.iter().zip(entry.data).map(whole).collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        if proof.is_some() && !data.pop().is_some_and(|tid| self.is_target(&tid)) {
            return Err(Failure::WrongTag.into());
        }
        Ok(Some(data))
    }

    /// Whether reads under a mask that fits no tag come back empty, as they should.
    pub async fn finds_nobody(&mut self) -> Result<bool, Stop> {
        self.set_masks(&[], mask(Bank::Epc, 2, NOBODY)).await?;
        match self.read(Block { bank: Bank::Epc, word: 1, count: 1 }).await {
            Err(Stop::Tag(Failure::NotFound | Failure::NoAnswer)) => Ok(true),
            Ok(_) | Err(Stop::Tag(Failure::WrongTag)) => Ok(false),
            Err(stop) => Err(stop),
        }
    }

    /// Leaves a mask in force that passes the target alone.
    pub async fn single_out(&mut self) -> Result<(), Stop> {
        let Access { target, script, .. } = self.access;
        let mut listed = self.list_under(self.identity_mask()).await?;
        // A mask also passes a longer EPC that starts the same, unless it takes in the PC word,
        // which holds the length. Tag lists do not give that word, so we try the usual ones.
        let epc = target.epc.bytes();
        let longer = |entry: &Entry| entry.epc != target.epc && entry.epc.bytes().starts_with(epc);
        if target.tid.is_none() && listed.iter().any(longer) {
            for flags in USUAL_PC_FLAGS {
                let pc = flags.with_words(epc.len().div_ceil(2) as u16).0.to_be_bytes();
                listed = self.list_under(mask(Bank::Epc, 1, &[&pc, epc].concat())).await?;
                if !listed.is_empty() {
                    break;
                }
            }
        }
        self.expect_alone(&listed)?;
        let identity = self.read(self.identity().0).await?;
        if !self.is_target(&identity) {
            return Err(Failure::WrongTag.into());
        }

        // A mask on the EPC would lose the tag as soon as a script changed it.
        let renames = |operation: &_| matches!(operation, Operation::Write { bank: Bank::Epc, .. });
        if target.tid.is_none() && script.operations.iter().rev().skip(1).any(renames) {
            let tid = gen2::to_bytes(&self.read_tid().await?);
            let listed = self.list_under(mask(Bank::Tid, 0, &tid)).await?;
            self.expect_alone(&listed)?;
        }
        Ok(())
    }

    fn expect_alone(&self, listed: &[Entry]) -> Result<(), Failure> {
        match listed {
            [] => Err(Failure::NotFound),
            _ if listed.iter().all(|entry| entry.epc == self.access.target.epc) => Ok(()),
            _ => Err(Failure::WrongTag),
        }
    }

    /// TIDs have six words, four or two.
    async fn read_tid(&mut self) -> Result<Vec<u16>, Stop> {
        for count in [6, 4, 2] {
            match self.read(Block { bank: Bank::Tid, word: 0, count }).await {
                Err(Stop::Tag(Failure::Overrun)) => {}
                other => return other,
            }
        }
        Err(Failure::Overrun.into())
    }

    async fn list_under(&mut self, mask: Select) -> Result<Vec<Entry>, Stop> {
        self.set_masks(&self.access.script.selects, mask).await?;
        Ok(self.console.tag_list().await?)
    }

    /// `picks` goes last, so that sending it gives a sensor time to act on the others.
    async fn set_masks(&mut self, selects: &[Select], picks: Select) -> Result<(), Stop> {
        let expected = squeezed(&Masks(vec![picks.clone()]).to_string());
        let masks = Masks([selects, &[picks]].concat());
        match self.console.set("AcqG2Mask", &masks.to_string()).await? {
            Ok(shown) if squeezed(&shown).contains(&expected) => Ok(()),
            Ok(_) => Err(Failure::WrongTag.into()),
            Err(_) => Err(Failure::Unsupported.into()),
        }
    }

    pub async fn read(&mut self, block: Block) -> Result<Vec<u16>, Stop> {
        let passing = [Failure::NotFound, Failure::NoAnswer];
        let text = self.operate(Command::Read(block), "G2Read", &passing).await?;
        let words = parse_words(&text).filter(|words| words.len() == usize::from(block.count));
        Ok(words.ok_or(Failure::Reader)?)
    }

    pub async fn write(&mut self, bank: Bank, word: u16, data: &[u16]) -> Result<Vec<u16>, Stop> {
        for (offset, data) in (0..).step_by(WRITE_WORDS).zip(data.chunks(WRITE_WORDS)) {
            let word = word.checked_add(offset).ok_or(Failure::Overrun)?;
            // A write that went unanswered may still have started a logger, so it is not repeated.
            self.operate(Command::Write { bank, word, data }, "G2Write", &[Failure::NotFound])
                .await?;
        }
        Ok(Vec::new())
    }

    /// Gives the reply's value, trying again after a failure that is among `passing`.
    async fn operate(
        &mut self,
        command: Command<'_>,
        name: &str,
        passing: &[Failure],
    ) -> Result<String, Stop> {
        let mut tries = 1;
        loop {
            match self.console.value(command, name).await?.map_err(|refusal| failure(&refusal)) {
                Err(failure) if tries < TRIES && passing.contains(&failure) => tries += 1,
                result => return Ok(result?),
            }
        }
    }
}

/// A mask on as much of `bytes` as a Select can hold.
fn mask(bank: Bank, word: u16, bytes: &[u8]) -> Select {
    Select::bytes(bank, word * 16, &bytes[..bytes.len().min(usize::from(Select::MOST_BITS / 8))])
}

fn failure(refusal: &Refusal) -> Failure {
    match refusal.code {
        Some(Code::NO_TAG) => Failure::NotFound,
        Some(Code::READ_FAILED | Code::WRITE_FAILED) => Failure::NoAnswer,
        Some(Code::SEVERAL_TAGS) => Failure::WrongTag,
        Some(Code::BEYOND_MEMORY | Code::TAG_OVERRUN) => Failure::Overrun,
        Some(Code::LOCKED | Code::TAG_LOCKED | Code::WRONG_ACCESS_PASSWORD) => Failure::Locked,
        Some(Code::TAG_LACKS_POWER) => Failure::LowPower,
        Some(Code::TAG_OTHER | Code::TAG_UNSPECIFIC) => Failure::Refused,
        Some(Code::UNKNOWN_COMMAND) => Failure::Unsupported,
        _ => Failure::Reader,
    }
}
