//! Prepares one tag for use, for `corkwatch tag`: writes its EPC, or starts its logger.
//!
//! The tag is addressed by its TID, which no other tag has, and a write is believed only once it
//! has been read back.

mod arm;
mod encode;
mod find;

use std::fmt;

pub use arm::arm;
pub use encode::encode;

use super::DriverError;
use crate::domain::tag::{Epc, Tid};
use crate::rfid::chip::CannotArm;
use crate::rfid::gen2::AccessFailure;

const MAX_ATTEMPTS: usize = 5;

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
