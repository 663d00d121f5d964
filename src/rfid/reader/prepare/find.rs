//! Finds the one tag that an installer named, and addresses reads and writes to it alone.

use super::{MAX_ATTEMPTS, PrepareError, TagName};
use crate::domain::tag::{Antenna, Epc, Tid};
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, Script, TargetTag};
use crate::rfid::reader::identify::{TagToIdentify, identify};
use crate::rfid::reader::{Access, ConnectedReader, Driver, DriverError, InventoryEntry};

/// How often the TID behind an EPC is read to check that only one tag has it. If two tags answer
/// equally well, this many reads miss one of them once in 128 times.
const UNIQUENESS_CHECK_READS: usize = 8;

/// A tag that is told from all others by its TID.
#[derive(Debug, Clone)]
pub struct FoundTag {
    pub epc: Epc,
    pub tid: Tid,
    antenna: Antenna,
}

pub(super) async fn find(
    reader: &mut ConnectedReader<impl Driver>,
    name: &TagName,
) -> Result<FoundTag, PrepareError> {
    for _ in 0..MAX_ATTEMPTS {
        let mut inventory = reader.driver.inventory().await?.tags;
        // Try blank tags first, as the likeliest to be meant, and each on the antenna that hears it
        // best.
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
    reader: &mut ConnectedReader<impl Driver>,
    inventory: &[InventoryEntry],
    tid: &Tid,
) -> Result<Option<FoundTag>, DriverError> {
    // The start of a TID matches many tags. So check that `tid` is whole: either it has the full
    // six words, or reading one more word fails.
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
    reader: &mut ConnectedReader<impl Driver>,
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
    pub(super) fn access(&self, script: Script) -> Access {
        let target = TargetTag { epc: self.epc.clone(), tid: Some(self.tid.clone()) };
        Access { target, antenna: self.antenna, script }
    }

    pub(super) async fn read(
        &self,
        reader: &mut ConnectedReader<impl Driver>,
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

    /// Returns the failure that the reader reported, if any. Only reading back shows whether the
    /// write took effect.
    pub(super) async fn write(
        &self,
        reader: &mut ConnectedReader<impl Driver>,
        write: Operation,
    ) -> Result<Option<AccessFailure>, DriverError> {
        Ok(reader.run_one(self.access([write].into())).await?.err())
    }
}
