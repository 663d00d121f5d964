//! The steps of an access to one tag through an Alien reader: setting masks, listing tags under
//! them, reading and writing.

use super::command_client::{CommandClient, normalise};
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, Pc, Select};
use crate::rfid::protocol::alien::taglist::TagListEntry;
use crate::rfid::protocol::alien::{
    Command, ErrorCode, ErrorReply, MAX_WRITE_WORDS, MaskList, MemoryBlock, parse_words,
};
use crate::rfid::reader::{Access, DriverError};

/// Errors 134 (no tag) and 154 (read error) are frequent, and a retry usually succeeds.
const MAX_ATTEMPTS: usize = 3;

/// An EPC that no tag is expected to have.
const UNUSED_EPC: &[u8] = b"\xFFno such tag";

/// The commonest flags in a PC word: none, and "has user memory".
const USUAL_PC_FLAGS: [Pc; 2] = [Pc(0), Pc(0x0400)];

/// Why a script stopped: an operation on the tag failed, or the connection did.
pub enum AccessError {
    Tag(AccessFailure),
    Connection(DriverError),
}

impl From<AccessFailure> for AccessError {
    fn from(failure: AccessFailure) -> Self {
        Self::Tag(failure)
    }
}

impl From<DriverError> for AccessError {
    fn from(error: DriverError) -> Self {
        Self::Connection(error)
    }
}

/// One access in progress, which picks out its tag with `AcqG2Mask`.
pub struct MaskedAccess<'a> {
    pub client: &'a mut CommandClient,
    pub access: &'a Access,
}

impl MaskedAccess<'_> {
    /// The block of memory that tells the target from other tags, and the bytes that it should
    /// hold.
    fn identity(&self) -> (MemoryBlock, &[u8]) {
        let target = &self.access.target;
        let (bank, word, bytes) = match &target.tid {
            Some(tid) => (Bank::Tid, 0, tid.bytes()),
            None => (Bank::Epc, 2, target.epc.bytes()),
        };
        (MemoryBlock { bank, word, count: bytes.len().div_ceil(2) as u16 }, bytes)
    }

    fn identity_mask(&self) -> Select {
        let (block, bytes) = self.identity();
        mask(block.bank, block.word, bytes)
    }

    fn is_target(&self, identity: &[u16]) -> bool {
        gen2::to_bytes(identity).starts_with(self.identity().1)
    }

    /// Carries out a script of reads with `AcqG2TagData`. Returns `None`, so that the caller falls
    /// back to `G2Read`, if the script cannot be run this way or a block is missing. The tag list
    /// does not say why a block is missing, and `G2Read` does.
    pub async fn read_from_list(&mut self) -> Result<Option<Vec<Vec<u16>>>, AccessError> {
        let Access { target, script, .. } = self.access;
        let reads = script.operations.iter().map(|operation| match *operation {
            Operation::Read { bank, word, count } => Some(MemoryBlock { bank, word, count }),
            Operation::Write { .. } => None,
        });
        // The tag's line in the list gives its EPC, which two chips may share, so read the TID too.
        let tid_block = target.tid.as_ref().map(|_| Some(self.identity().0));
        let blocks: Option<Vec<_>> = reads.chain(tid_block).collect();
        let Some(blocks) = blocks.filter(|blocks| blocks.len() <= 4) else { return Ok(None) };

        let value: Vec<_> = blocks.iter().map(MemoryBlock::to_string).collect();
        if self.client.try_set("AcqG2TagData", &value.join(" | ")).await?.is_err() {
            return Ok(None);
        }
        // The guide says what happens to an unreadable block only for the Text format.
        self.client.require_setting("TagListFormat", "Text").await?;
        let entries = self.list_with_mask(self.identity_mask()).await?;
        let Some(entry) = entries.into_iter().find(|entry| entry.epc == target.epc) else {
            return Err(AccessFailure::NotFound.into());
        };
        let whole = |(block, words): (&MemoryBlock, Option<Vec<u16>>)| {
            words.filter(|words| words.len() == usize::from(block.count))
        };
        let Some(mut data) = blocks.iter().zip(entry.data).map(whole).collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        if tid_block.is_some() && !data.pop().is_some_and(|tid| self.is_target(&tid)) {
            return Err(AccessFailure::WrongTag.into());
        }
        Ok(Some(data))
    }

    /// Whether reads under a mask that fits no tag come back empty, as they should.
    pub async fn reads_obey_mask(&mut self) -> Result<bool, AccessError> {
        self.set_masks(&[], mask(Bank::Epc, 2, UNUSED_EPC)).await?;
        match self.read(MemoryBlock { bank: Bank::Epc, word: 1, count: 1 }).await {
            Err(AccessError::Tag(AccessFailure::NotFound | AccessFailure::NoAnswer)) => Ok(true),
            Ok(_) | Err(AccessError::Tag(AccessFailure::WrongTag)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Sets a mask, and checks that only the target passes it. The mask stays set.
    pub async fn isolate_target(&mut self) -> Result<(), AccessError> {
        let Access { target, script, .. } = self.access;
        let mut listed = self.list_with_mask(self.identity_mask()).await?;
        // A mask on an EPC also passes a longer EPC that starts with it, unless the mask includes
        // the PC word, which holds the length. Tag lists do not give that word, so we try its usual
        // values.
        let epc = target.epc.bytes();
        let longer =
            |entry: &TagListEntry| entry.epc != target.epc && entry.epc.bytes().starts_with(epc);
        if target.tid.is_none() && listed.iter().any(longer) {
            for flags in USUAL_PC_FLAGS {
                let pc = flags.with_words(epc.len().div_ceil(2) as u16).0.to_be_bytes();
                listed = self.list_with_mask(mask(Bank::Epc, 1, &[&pc, epc].concat())).await?;
                if !listed.is_empty() {
                    break;
                }
            }
        }
        self.check_only_target_listed(&listed)?;
        let identity = self.read(self.identity().0).await?;
        if !self.is_target(&identity) {
            return Err(AccessFailure::WrongTag.into());
        }

        // A mask on the EPC would stop matching once the script has changed the EPC, so mask on the
        // TID.
        let writes_epc =
            |operation: &_| matches!(operation, Operation::Write { bank: Bank::Epc, .. });
        if target.tid.is_none() && script.operations.iter().rev().skip(1).any(writes_epc) {
            let tid = gen2::to_bytes(&self.read_tid().await?);
            let listed = self.list_with_mask(mask(Bank::Tid, 0, &tid)).await?;
            self.check_only_target_listed(&listed)?;
        }
        Ok(())
    }

    fn check_only_target_listed(&self, listed: &[TagListEntry]) -> Result<(), AccessFailure> {
        match listed {
            [] => Err(AccessFailure::NotFound),
            _ if listed.iter().all(|entry| entry.epc == self.access.target.epc) => Ok(()),
            _ => Err(AccessFailure::WrongTag),
        }
    }

    /// Reads the whole TID, which may have six, four or two words.
    async fn read_tid(&mut self) -> Result<Vec<u16>, AccessError> {
        for count in [6, 4, 2] {
            match self.read(MemoryBlock { bank: Bank::Tid, word: 0, count }).await {
                Err(AccessError::Tag(AccessFailure::Overrun)) => {}
                other => return other,
            }
        }
        Err(AccessFailure::Overrun.into())
    }

    async fn list_with_mask(&mut self, mask: Select) -> Result<Vec<TagListEntry>, AccessError> {
        self.set_masks(&self.access.script.selects, mask).await?;
        Ok(self.client.tag_list().await?)
    }

    /// `target_mask` goes last, so that sending it gives a sensor time to act on `selects`.
    async fn set_masks(
        &mut self,
        selects: &[Select],
        target_mask: Select,
    ) -> Result<(), AccessError> {
        let expected = normalise(&MaskList(vec![target_mask.clone()]).to_string());
        let masks = MaskList([selects, &[target_mask]].concat());
        match self.client.set("AcqG2Mask", &masks.to_string()).await? {
            Ok(shown) if normalise(&shown).contains(&expected) => Ok(()),
            Ok(_) => Err(AccessFailure::WrongTag.into()),
            Err(_) => Err(AccessFailure::Unsupported.into()),
        }
    }

    pub async fn read(&mut self, block: MemoryBlock) -> Result<Vec<u16>, AccessError> {
        let retryable = [AccessFailure::NotFound, AccessFailure::NoAnswer];
        let text = self.run_with_retries(Command::Read(block), "G2Read", &retryable).await?;
        let words = parse_words(&text).filter(|words| words.len() == usize::from(block.count));
        Ok(words.ok_or(AccessFailure::Reader)?)
    }

    pub async fn write(
        &mut self,
        bank: Bank,
        word: u16,
        data: &[u16],
    ) -> Result<Vec<u16>, AccessError> {
        for (offset, data) in (0..).step_by(MAX_WRITE_WORDS).zip(data.chunks(MAX_WRITE_WORDS)) {
            let word = word.checked_add(offset).ok_or(AccessFailure::Overrun)?;
            // A write that went unanswered may still have started a logger, so it is not repeated.
            self.run_with_retries(
                Command::Write { bank, word, data },
                "G2Write",
                &[AccessFailure::NotFound],
            )
            .await?;
        }
        Ok(Vec::new())
    }

    /// Sends `command` and returns the reply's value. It tries again after a failure that is in
    /// `retryable`.
    async fn run_with_retries(
        &mut self,
        command: Command<'_>,
        name: &str,
        retryable: &[AccessFailure],
    ) -> Result<String, AccessError> {
        let mut attempts = 1;
        loop {
            match self
                .client
                .value(command, name)
                .await?
                .map_err(|refusal| to_access_failure(&refusal))
            {
                Err(failure) if attempts < MAX_ATTEMPTS && retryable.contains(&failure) => {
                    attempts += 1
                }
                result => return Ok(result?),
            }
        }
    }
}

/// A mask on as much of `bytes` as a Select can hold.
fn mask(bank: Bank, word: u16, bytes: &[u8]) -> Select {
    Select::bytes(bank, word * 16, &bytes[..bytes.len().min(usize::from(Select::MAX_BITS / 8))])
}

fn to_access_failure(refusal: &ErrorReply) -> AccessFailure {
    match refusal.code {
        Some(ErrorCode::NO_TAG) => AccessFailure::NotFound,
        Some(ErrorCode::READ_FAILED | ErrorCode::WRITE_FAILED) => AccessFailure::NoAnswer,
        Some(ErrorCode::SEVERAL_TAGS) => AccessFailure::WrongTag,
        Some(ErrorCode::BEYOND_MEMORY | ErrorCode::TAG_OVERRUN) => AccessFailure::Overrun,
        Some(ErrorCode::LOCKED | ErrorCode::TAG_LOCKED | ErrorCode::WRONG_ACCESS_PASSWORD) => {
            AccessFailure::Locked
        }
        Some(ErrorCode::TAG_LACKS_POWER) => AccessFailure::LowPower,
        Some(ErrorCode::TAG_OTHER | ErrorCode::TAG_UNSPECIFIC) => AccessFailure::Refused,
        Some(ErrorCode::UNKNOWN_COMMAND) => AccessFailure::Unsupported,
        _ => AccessFailure::Reader,
    }
}
