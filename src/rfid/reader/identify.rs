//! Learning which chip is behind an EPC.
//!
//! A TID must come out the same length on every reader and every day, or a bottle would pass for
//! its own clone. So the length follows from the model, or else from where the tag's memory ends.

use super::link::Link;
use super::sink::Antenna;
use super::{Access, Driver, DriverError};
use crate::domain::tag::{Epc, Tid};
use crate::rfid::chip::Chip;
use crate::rfid::gen2::{self, Bank, Failure, Operation, Target};

/// Enough for the serial number of every chip that we know of.
const MOST_WORDS: u16 = 6;

/// A tag to identify.
#[derive(Debug, Clone)]
pub struct Candidate {
    pub epc: Epc,
    pub antenna: Antenna,
    /// The TID that it had before. If it still has, one read settles the matter.
    pub expected: Option<Tid>,
}

enum Stage {
    Compare(Tid),
    Model,
    /// Read it twice, since a reader can garble a word.
    Whole {
        words: u16,
        is_guess: bool,
    },
    Done(Result<Tid, Failure>),
}

/// Gives each candidate's confirmed TID, in order.
pub async fn identify(
    link: &mut Link<impl Driver>,
    candidates: &[Candidate],
) -> Result<Vec<Result<Tid, Failure>>, DriverError> {
    let first =
        |candidate: &Candidate| candidate.expected.clone().map_or(Stage::Model, Stage::Compare);
    let mut stages: Vec<Stage> = candidates.iter().map(first).collect();
    loop {
        let (mut open, mut accesses) = (Vec::new(), Vec::new());
        for (stage, Candidate { epc, antenna, .. }) in stages.iter_mut().zip(candidates) {
            if let Some(reads) = stage.reads() {
                let target = Target { epc: epc.clone(), tid: None };
                accesses.push(Access { target, antenna: *antenna, script: reads.into() });
                open.push(stage);
            }
        }
        if open.is_empty() {
            return Ok(stages.into_iter().filter_map(Stage::result).collect());
        }
        for (stage, outcome) in open.into_iter().zip(link.run(accesses).await?) {
            *stage = stage.after(outcome.words());
        }
    }
}

impl Stage {
    fn reads(&self) -> Option<Vec<Operation>> {
        let (words, times) = match self {
            Self::Compare(tid) => (tid.bytes().len() as u16 / 2, 1),
            Self::Model => (Tid::MODEL_WORDS, 1),
            Self::Whole { words, .. } => (*words, 2),
            Self::Done(_) => return None,
        };
        Some(vec![Operation::read(Bank::Tid, 0, words); times])
    }

    fn after(&self, read: Result<Vec<u16>, Failure>) -> Self {
        let tid = |words: &[u16]| Tid::new(&gen2::to_bytes(words)).ok_or(Failure::Reader);
        match (self, read) {
            (Self::Compare(known), Ok(words)) if tid(&words).as_ref() == Ok(known) => {
                Self::Done(tid(&words))
            }
            (Self::Compare(_), Ok(_) | Err(Failure::Overrun | Failure::Refused)) => Self::Model,
            (Self::Model, Ok(words)) => {
                let known = tid(&words).ok().and_then(|start| Chip::tid_words(&start));
                Self::Whole { words: known.unwrap_or(MOST_WORDS), is_guess: known.is_none() }
            }
            (Self::Whole { words, is_guess: true }, Err(Failure::Overrun | Failure::Refused))
                if *words > Tid::MODEL_WORDS =>
            {
                Self::Whole { words: words - 2, is_guess: true }
            }
            (_, Ok(words)) => {
                let (first, second) = words.split_at(words.len() / 2);
                Self::Done(if first == second { tid(first) } else { Err(Failure::WrongTag) })
            }
            (_, Err(failure)) => Self::Done(Err(failure)),
        }
    }

    fn result(self) -> Option<Result<Tid, Failure>> {
        if let Self::Done(result) = self { Some(result) } else { None }
    }
}
