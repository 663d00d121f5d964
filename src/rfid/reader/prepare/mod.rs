//! Writing to one tag: giving it an identity, or starting its logger.
//!
//! The tag is addressed by its TID, which no other tag has, and a write is believed only once it
//! has been read back.

mod arm;
mod encode;

use std::fmt;

pub use arm::arm;
pub use encode::encode;

use super::identify::{TagToIdentify, identify};
use super::{Access, Driver, DriverError, InventoryEntry, Link};
use crate::domain::tag::{Antenna, Epc, Tid};
use crate::rfid::chip::CannotArm;
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, Script, TargetTag};

const MAX_ATTEMPTS: usize = 5;
/// Of two tags that answer equally well, one stays hidden for this many looks once in 128 times.
const UNIQUENESS_CHECK_READS: usize = 8;

/// How an installer names a tag.
#[derive(Debug, Clone)]
pub enum TagName {
    Epc(Epc),
    Tid(Tid),
}

#[derive(Debug, thiserror::Error)]
pub enum PrepareError {
    #[error(transparent)]
    Reader(#[from] DriverError),
    #[error("the reader finds no tag with {0}; `corkwatch probe` lists those that it does")]
    NotFound(TagName),
    #[error(
        "{0} may be the EPC of several tags; name one with --tid, as `corkwatch probe` shows it"
    )]
    Ambiguous(Epc),
    #[error("the tag's TID has no serial number, so a write could reach other tags as well")]
    NoSerial,
    #[error("the tag could not be read: {0}")]
    Unreadable(AccessFailure),
    #[error("the tag did not keep what was written{}", failure_suffix(.0))]
    NotWritten(Option<AccessFailure>),
    #[error("the tag already has the identity {0}; give --overwrite to replace it")]
    HasIdentity(Epc),
    #[error("another tag at this reader already has the EPC {0}")]
    EpcInUse(Epc),
    #[error(
        "the tag has no room for this EPC; a serial number of up to 11 digits, not starting with 0, needs less"
    )]
    NoRoom,
    #[error(
        "the tag is not a logger that we know; an RT0005 must be named in the file given with --config"
    )]
    NotALogger,
    #[error("the logger is running or holds samples ({0}); give --discard-log to erase them")]
    HasLog(u32),
    #[error(transparent)]
    CannotArm(#[from] CannotArm),
    #[error("the logger did not {0}")]
    StepNotDone(&'static str),
}

fn failure_suffix(failure: &Option<AccessFailure>) -> String {
    failure.map(|failure| format!(": {failure}")).unwrap_or_default()
}

impl fmt::Display for TagName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Epc(epc) => write!(f, "the EPC {epc}"),
            Self::Tid(tid) => write!(f, "the TID {tid}"),
        }
    }
}

/// Exactly one tag.
#[derive(Debug, Clone)]
pub struct FoundTag {
    pub epc: Epc,
    pub tid: Tid,
    antenna: Antenna,
}

async fn find(reader: &mut Link<impl Driver>, name: &TagName) -> Result<FoundTag, PrepareError> {
    for _ in 0..MAX_ATTEMPTS {
        let mut inventory = reader.driver.inventory().await?.tags;
        // Blank tags first, as the likeliest, and each on the antenna that hears it best.
        let strength = |tag: &InventoryEntry| tag.rssi.map_or(0.0, |rssi| rssi.0);
        inventory.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        inventory.sort_by_key(|tag| !tag.epc.is_factory_default());
        let found = match name {
            TagName::Tid(tid) => find_by_tid(reader, &inventory, tid).await?,
            TagName::Epc(epc) => match inventory.iter().find(|tag| tag.epc == *epc) {
                Some(tag) => Some(identify_unique_epc(reader, tag).await?),
                None => None,
            },
        };
        if let Some(found) = found {
            return if found.tid.has_serial() { Ok(found) } else { Err(PrepareError::NoSerial) };
        }
    }
    Err(PrepareError::NotFound(name.clone()))
}

async fn find_by_tid(
    reader: &mut Link<impl Driver>,
    inventory: &[InventoryEntry],
    tid: &Tid,
) -> Result<Option<FoundTag>, DriverError> {
    // Part of a TID matches many tags. Reading as far as it goes shows whether this is all of it.
    let expected = gen2::to_words(tid.bytes());
    for InventoryEntry { epc, antenna, .. } in inventory {
        let tag = FoundTag { epc: epc.clone(), tid: tid.clone(), antenna: *antenna };
        let read = |words: usize| tag.access([Operation::read(Bank::Tid, 0, words as u16)].into());
        if reader.run_one(read(expected.len())).await?.is_ok_and(|words| words == expected) {
            let is_whole =
                expected.len() >= 6 || is_refusal(reader.run_one(read(expected.len() + 1)).await?);
            return Ok(is_whole.then_some(tag));
        }
    }
    Ok(None)
}

fn is_refusal(read: Result<Vec<u16>, AccessFailure>) -> bool {
    matches!(read, Err(AccessFailure::Overrun | AccessFailure::Refused))
}

async fn identify_unique_epc(
    reader: &mut Link<impl Driver>,
    InventoryEntry { epc, antenna, .. }: &InventoryEntry,
) -> Result<FoundTag, PrepareError> {
    if epc.is_factory_default() {
        return Err(PrepareError::Ambiguous(epc.clone()));
    }
    let mut to_identify = TagToIdentify { epc: epc.clone(), antenna: *antenna, expected: None };
    let mut failure = AccessFailure::NotFound;
    for _ in 0..UNIQUENESS_CHECK_READS {
        match identify(reader, std::slice::from_ref(&to_identify)).await?.remove(0) {
            Ok(tid) if *to_identify.expected.get_or_insert(tid.clone()) == tid => {}
            Ok(_) | Err(AccessFailure::WrongTag) => {
                return Err(PrepareError::Ambiguous(to_identify.epc));
            }
            Err(other) => failure = other,
        }
    }
    let tid = to_identify.expected.ok_or(PrepareError::Unreadable(failure))?;
    Ok(FoundTag { epc: to_identify.epc, tid, antenna: *antenna })
}

impl FoundTag {
    fn access(&self, script: Script) -> Access {
        let target = TargetTag { epc: self.epc.clone(), tid: Some(self.tid.clone()) };
        Access { target, antenna: self.antenna, script }
    }

    async fn read(
        &self,
        reader: &mut Link<impl Driver>,
        script: impl Into<Script>,
    ) -> Result<Vec<u16>, PrepareError> {
        let access = self.access(script.into());
        let mut attempts = 1..MAX_ATTEMPTS;
        loop {
            match reader.run_one(access.clone()).await? {
                Err(_) if attempts.next().is_some() => {}
                words => return words.map_err(PrepareError::Unreadable),
            }
        }
    }

    /// Gives the failure that the reader reported, which proves nothing either way.
    async fn write(
        &self,
        reader: &mut Link<impl Driver>,
        write: Operation,
    ) -> Result<Option<AccessFailure>, DriverError> {
        Ok(reader.run_one(self.access([write].into())).await?.err())
    }
}
