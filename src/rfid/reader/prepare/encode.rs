//! Writing an EPC.

use super::{ATTEMPTS, Found, PrepareError, TagName, find};
use crate::domain::tag::Epc;
use crate::rfid::gen2::{self, Bank, Failure, Operation, Pc};
use crate::rfid::reader::{Driver, Link};

const PC_WORD: u16 = 1;
const EPC_WORD: u16 = 2;
/// The one flag that is still true of a tag with a plain GS1 code.
const HAS_USER_MEMORY: u16 = 0x0400;

/// Writes an SGTIN, and gives the tag as the reader finds it afterwards.
pub async fn encode(
    link: &mut Link<impl Driver>,
    name: &TagName,
    epc: &Epc,
    overwrite: bool,
) -> Result<Found, PrepareError> {
    let mut tag = find(link, name).await?;
    if tag.epc == *epc {
        return Ok(tag);
    }
    if !overwrite && !tag.epc.is_factory_default() {
        return Err(PrepareError::HasIdentity(tag.epc));
    }
    let field = link.driver.inventory().await?.tags;
    // By meaning, since two EPCs that differ in size or filter can name the same bottle.
    let bottle = |epc: &Epc| epc.gtin().zip(epc.serial());
    let mut others = field.into_iter().map(|other| other.epc).filter(|other| *other != tag.epc);
    if let Some(other) = others.find(|other| bottle(other) == bottle(epc)) {
        return Err(PrepareError::Taken(other));
    }
    let mut failure = None;
    for _ in 0..ATTEMPTS {
        let write = write_for(link, &tag, epc).await?;
        failure = tag.write(link, write).await?;
        // A write that broke off leaves an EPC that is neither the old nor the new.
        tag = find(link, &TagName::Tid(tag.tid)).await?;
        if tag.epc == *epc {
            return Ok(tag);
        }
    }
    Err(PrepareError::NotWritten(failure))
}

async fn write_for(
    link: &mut Link<impl Driver>,
    tag: &Found,
    epc: &Epc,
) -> Result<Operation, PrepareError> {
    let words = gen2::to_words(epc.bytes());
    // Some chips take a write to their PC word as a command, so it is left alone if it can be.
    if epc.bytes().len() == tag.epc.bytes().len() {
        return Ok(Operation::write(Bank::Epc, EPC_WORD, &words));
    }
    let length = words.len() as u16;
    let old = match tag.read(link, [Operation::read(Bank::Epc, PC_WORD, 1 + length)]).await {
        Err(PrepareError::Unreadable(Failure::Overrun | Failure::Refused)) => {
            return Err(PrepareError::NoRoom);
        }
        old => old?,
    };
    let pc = Pc(old[0] & HAS_USER_MEMORY).with_words(length);
    Ok(Operation::write(Bank::Epc, PC_WORD, &[&[pc.0], &words[..]].concat()))
}
