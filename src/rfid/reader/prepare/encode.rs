//! Writes a new EPC to a tag.

use super::find::{FoundTag, find};
use super::{MAX_ATTEMPTS, PrepareError, TagName};
use crate::domain::tag::Epc;
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, Pc};
use crate::rfid::reader::{ConnectedReader, Driver};

const PC_WORD: u16 = 1;
const EPC_WORD: u16 = 2;
/// The only flag of the old PC word that still applies once the tag holds a plain GS1 code.
const HAS_USER_MEMORY: u16 = 0x0400;

/// Writes an SGTIN, and gives the tag as the reader finds it afterwards.
pub async fn encode(
    reader: &mut ConnectedReader<impl Driver>,
    name: &TagName,
    epc: &Epc,
    overwrite: bool,
) -> Result<FoundTag, PrepareError> {
    let mut tag = find(reader, name).await?;
    if tag.epc == *epc {
        return Ok(tag);
    }
    if !overwrite && !tag.epc.is_factory_default() {
        return Err(PrepareError::HasIdentity(tag.epc));
    }
    let inventory = reader.driver.inventory().await?.tags;
    // Compare GTIN and serial number, since two EPCs that differ in size or filter value can name
    // the same bottle.
    let bottle = |epc: &Epc| epc.gtin().zip(epc.serial());
    let mut others = inventory.into_iter().map(|other| other.epc).filter(|other| *other != tag.epc);
    if let Some(other) = others.find(|other| bottle(other) == bottle(epc)) {
        return Err(PrepareError::EpcInUse(other));
    }
    let mut failure = None;
    for _ in 0..MAX_ATTEMPTS {
        let write = epc_write(reader, &tag, epc).await?;
        failure = tag.write(reader, write).await?;
        // Find the tag again by its TID: an interrupted write leaves an EPC that is neither the old
        // nor the new one.
        tag = find(reader, &TagName::Tid(tag.tid)).await?;
        if tag.epc == *epc {
            return Ok(tag);
        }
    }
    Err(PrepareError::NotWritten(failure))
}

async fn epc_write(
    reader: &mut ConnectedReader<impl Driver>,
    tag: &FoundTag,
    epc: &Epc,
) -> Result<Operation, PrepareError> {
    let words = gen2::to_words(epc.bytes());
    // Some chips take a write to their PC word as a command, so it is left alone if it can be.
    if epc.bytes().len() == tag.epc.bytes().len() {
        return Ok(Operation::write(Bank::Epc, EPC_WORD, &words));
    }
    let length = words.len() as u16;
    let old = match tag.read(reader, [Operation::read(Bank::Epc, PC_WORD, 1 + length)]).await {
        Err(PrepareError::Unreadable(AccessFailure::Overrun | AccessFailure::Refused)) => {
            return Err(PrepareError::NoRoom);
        }
        old => old?,
    };
    let pc = Pc(old[0] & HAS_USER_MEMORY).with_words(length);
    Ok(Operation::write(Bank::Epc, PC_WORD, &[&[pc.0], &words[..]].concat()))
}
