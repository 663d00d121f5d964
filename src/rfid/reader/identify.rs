//! Reads tags' TIDs, to learn which chip is behind each EPC.
//!
//! A TID must be read to the same length on every reader and every day, or a bottle would be taken
//! for a clone of itself. So the length follows from the chip's model or, for an unknown model,
//! from where the TID bank ends.

use super::connected_reader::ConnectedReader;
use super::output::Antenna;
use super::{Access, Driver, DriverError};
use crate::domain::tag::{Epc, Tid};
use crate::rfid::chip::Chip;
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, TargetTag};

/// Enough for the serial number of every chip that we know of.
const MAX_TID_WORDS: u16 = 6;

/// A tag to identify.
#[derive(Debug, Clone)]
pub struct TagToIdentify {
    pub epc: Epc,
    pub antenna: Antenna,
    /// The TID that this EPC had before. If it is unchanged, one read is enough to confirm it.
    pub expected: Option<Tid>,
}

/// The next step in reading one tag's TID.
enum TidReadStage {
    CompareExpected(Tid),
    ReadModel,
    /// Read the whole TID twice, since a reader can garble a word.
    ReadWhole {
        words: u16,
        is_guess: bool,
    },
    Done(Result<Tid, AccessFailure>),
}

/// Returns the confirmed TID of each tag, in the order of `tags`.
pub async fn identify(
    reader: &mut ConnectedReader<impl Driver>,
    tags: &[TagToIdentify],
) -> Result<Vec<Result<Tid, AccessFailure>>, DriverError> {
    let first = |tag: &TagToIdentify| {
        tag.expected.clone().map_or(TidReadStage::ReadModel, TidReadStage::CompareExpected)
    };
    let mut stages: Vec<TidReadStage> = tags.iter().map(first).collect();
    loop {
        let mut unfinished = Vec::new();
        let mut accesses = Vec::new();
        for (stage, TagToIdentify { epc, antenna, .. }) in stages.iter_mut().zip(tags) {
            if let Some(reads) = stage.reads() {
                let target = TargetTag { epc: epc.clone(), tid: None };
                accesses.push(Access { target, antenna: *antenna, script: reads.into() });
                unfinished.push(stage);
            }
        }
        if unfinished.is_empty() {
            return Ok(stages.into_iter().filter_map(TidReadStage::result).collect());
        }
        for (stage, outcome) in unfinished.into_iter().zip(reader.run(accesses).await?) {
            *stage = stage.advance(outcome.words());
        }
    }
}

impl TidReadStage {
    fn reads(&self) -> Option<Vec<Operation>> {
        let (words, times) = match self {
            Self::CompareExpected(tid) => (tid.bytes().len() as u16 / 2, 1),
            Self::ReadModel => (Tid::MODEL_WORDS, 1),
            Self::ReadWhole { words, .. } => (*words, 2),
            Self::Done(_) => return None,
        };
        Some(vec![Operation::read(Bank::Tid, 0, words); times])
    }

    fn advance(&self, read: Result<Vec<u16>, AccessFailure>) -> Self {
        let tid = |words: &[u16]| Tid::new(&gen2::to_bytes(words)).ok_or(AccessFailure::Reader);
        match (self, read) {
            (Self::CompareExpected(known), Ok(words)) if tid(&words).as_ref() == Ok(known) => {
                Self::Done(tid(&words))
            }
            (
                Self::CompareExpected(_),
                Ok(_) | Err(AccessFailure::Overrun | AccessFailure::Refused),
            ) => Self::ReadModel,
            (Self::ReadModel, Ok(words)) => {
                let known = tid(&words).ok().and_then(|start| Chip::tid_words(&start));
                Self::ReadWhole { words: known.unwrap_or(MAX_TID_WORDS), is_guess: known.is_none() }
            }
            (
                Self::ReadWhole { words, is_guess: true },
                Err(AccessFailure::Overrun | AccessFailure::Refused),
            ) if *words > Tid::MODEL_WORDS => Self::ReadWhole { words: words - 2, is_guess: true },
            (_, Ok(words)) => {
                let (first, second) = words.split_at(words.len() / 2);
                Self::Done(if first == second { tid(first) } else { Err(AccessFailure::WrongTag) })
            }
            (_, Err(failure)) => Self::Done(Err(failure)),
        }
    }

    fn result(self) -> Option<Result<Tid, AccessFailure>> {
        if let Self::Done(result) = self { Some(result) } else { None }
    }
}
