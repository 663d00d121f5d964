//! Reads and writes one tag's memory, and makes sure that it was that tag's.
//!
//! `G2Read` reaches whichever tag passes the mask and does not say which, and real readers have
//! been seen to ignore a mask without a word. So no mask is trusted until:
//!
//! 1. the reader shows it back;
//! 2. a tag list under it holds the target and nothing else;
//! 3. a read under it gives the target's own EPC or TID;
//! 4. since the last poll, a read under a mask that fits no tag has found none.
//!
//! `AcqG2TagData` needs none of that, because its words come in the tag's own line of the list.

use super::console::{Console, rejected};
use super::visit::{Stop, Visit};
use crate::rfid::gen2::{Failure, Operation, Outcome};
use crate::rfid::protocol::alien::{Block, Masks};
use crate::rfid::reader::{Access, DriverError};

/// What a reader offers for reaching tag memory, and how far its masks have earned trust.
pub struct Memory {
    has_masks: bool,
    has_tag_data: bool,
    /// Whether reads obey masks, if that has been tried since the last poll.
    reads_obey: Option<bool>,
    last_mask_failed: bool,
}

impl Memory {
    pub async fn probe(console: &mut Console) -> Result<Self, DriverError> {
        Ok(Self {
            has_masks: console.get("AcqG2Mask").await?.is_some(),
            has_tag_data: console.get("AcqG2TagData").await?.is_some(),
            reads_obey: None,
            last_mask_failed: false,
        })
    }

    pub fn note(&self) -> Option<&'static str> {
        if !self.has_masks {
            Some(
                "The reader's firmware cannot read tag memory, so it gives no temperatures. Update it.",
            )
        } else if self.last_mask_failed {
            Some(
                "The reader did not single out the tag that it was asked for, so that tag's memory \
                 was not read. If this lasts, restart the reader or update its firmware.",
            )
        } else {
            None
        }
    }

    /// Clears the mask, which would otherwise filter the next inventory.
    pub async fn release(&mut self, console: &mut Console) -> Result<(), DriverError> {
        self.reads_obey = None;
        if self.has_tag_data {
            stop_tag_data(console).await?;
        }
        if !self.has_masks {
            return Ok(());
        }
        let filters = |masks: Masks| masks.0.iter().any(|select| select.bits > 0);
        let reason = match console.set("AcqG2Mask", &Masks::default().to_string()).await? {
            Ok(shown) if Masks::parse(&shown).is_some_and(filters) => {
                format!("it shows {shown:.80}")
            }
            Ok(_) => return Ok(()),
            Err(refusal) => refusal.to_string(),
        };
        Err(rejected("to clear its mask".into(), reason))
    }

    pub async fn access(
        &mut self,
        console: &mut Console,
        access: &Access,
    ) -> Result<Outcome, DriverError> {
        let mut done = Vec::new();
        let failure = match self.run(&mut Visit { console, access }, &mut done).await {
            Ok(()) => None,
            Err(Stop::Tag(failure)) => Some(failure),
            Err(Stop::Link(error)) => return Err(error),
        };
        self.last_mask_failed = failure == Some(Failure::WrongTag);
        Ok(Outcome { done, failure })
    }

    async fn run(&mut self, visit: &mut Visit<'_>, done: &mut Vec<Vec<u16>>) -> Result<(), Stop> {
        if !self.has_masks {
            return Err(Failure::Unsupported.into());
        }
        let port = visit.access.antenna.0.saturating_sub(1).to_string();
        visit.console.ensure("AntennaSequence", &port).await?;
        if self.has_tag_data {
            if let Some(blocks) = visit.read_from_list().await? {
                *done = blocks;
                return Ok(());
            }
            stop_tag_data(visit.console).await?;
        }
        // `G2Read` and `G2Write` take no notice of `AntennaSequence`.
        visit.console.ensure("ProgAntenna", &port).await?;
        let reads_obey = match self.reads_obey {
            Some(known) => known,
            None => visit.finds_nobody().await?,
        };
        if !reads_obey {
            self.reads_obey = Some(false);
            return Err(Failure::WrongTag.into());
        }
        visit.single_out().await?;
        // Only now is it known that there was a tag for the mask to hide.
        self.reads_obey = Some(true);
        for operation in &visit.access.script.operations {
            done.push(match operation {
                &Operation::Read { bank, word, count } => {
                    visit.read(Block { bank, word, count }).await?
                }
                Operation::Write { bank, word, data } => visit.write(*bank, *word, data).await?,
            });
        }
        Ok(())
    }
}

/// How a reader shows this as off is not known, and if it stays on it only makes lists slower.
async fn stop_tag_data(console: &mut Console) -> Result<(), DriverError> {
    console.offer("AcqG2TagData", "0").await.map(drop)
}
