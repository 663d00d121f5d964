//! Reads and writes one tag's memory through an Alien reader, and checks that no other tag
//! answered.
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

use super::command_client::{CommandClient, rejected};
use super::masked_access::{AccessError, MaskedAccess};
use crate::rfid::gen2::{AccessFailure, AccessOutcome, Operation};
use crate::rfid::protocol::alien::{MaskList, MemoryBlock};
use crate::rfid::reader::{Access, DriverError};

/// Which commands a reader has for reaching tag memory, and whether its masks have been seen to
/// work.
pub struct MemorySupport {
    has_masks: bool,
    has_tag_data: bool,
    /// Whether reads obey masks, if that has been tried since the last poll.
    reads_obey_mask: Option<bool>,
    last_mask_failed: bool,
}

impl MemorySupport {
    pub async fn probe(client: &mut CommandClient) -> Result<Self, DriverError> {
        Ok(Self {
            has_masks: client.get("AcqG2Mask").await?.is_some(),
            has_tag_data: client.get("AcqG2TagData").await?.is_some(),
            reads_obey_mask: None,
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
    pub async fn clear_mask(&mut self, client: &mut CommandClient) -> Result<(), DriverError> {
        self.reads_obey_mask = None;
        if self.has_tag_data {
            stop_tag_data(client).await?;
        }
        if !self.has_masks {
            return Ok(());
        }
        let filters = |masks: MaskList| masks.0.iter().any(|select| select.bits > 0);
        let reason = match client.set("AcqG2Mask", &MaskList::default().to_string()).await? {
            Ok(shown) if MaskList::parse(&shown).is_some_and(filters) => {
                format!("it shows {shown:.80}")
            }
            Ok(_) => return Ok(()),
            Err(refusal) => refusal.to_string(),
        };
        Err(rejected("to clear its mask".into(), reason))
    }

    pub async fn access(
        &mut self,
        client: &mut CommandClient,
        access: &Access,
    ) -> Result<AccessOutcome, DriverError> {
        let mut completed = Vec::new();
        let failure = match self.run(&mut MaskedAccess { client, access }, &mut completed).await {
            Ok(()) => None,
            Err(AccessError::Tag(failure)) => Some(failure),
            Err(AccessError::Connection(error)) => return Err(error),
        };
        self.last_mask_failed = failure == Some(AccessFailure::WrongTag);
        Ok(AccessOutcome { completed, failure })
    }

    async fn run(
        &mut self,
        masked: &mut MaskedAccess<'_>,
        completed: &mut Vec<Vec<u16>>,
    ) -> Result<(), AccessError> {
        if !self.has_masks {
            return Err(AccessFailure::Unsupported.into());
        }
        let port = masked.access.antenna.0.saturating_sub(1).to_string();
        masked.client.require_setting("AntennaSequence", &port).await?;
        if self.has_tag_data {
            if let Some(blocks) = masked.read_from_list().await? {
                *completed = blocks;
                return Ok(());
            }
            stop_tag_data(masked.client).await?;
        }
        // `G2Read` and `G2Write` take no notice of `AntennaSequence`.
        masked.client.require_setting("ProgAntenna", &port).await?;
        let reads_obey_mask = match self.reads_obey_mask {
            Some(known) => known,
            None => masked.reads_obey_mask().await?,
        };
        if !reads_obey_mask {
            self.reads_obey_mask = Some(false);
            return Err(AccessFailure::WrongTag.into());
        }
        masked.isolate_target().await?;
        // Only now do we know that a tag was present, so that the unused mask really excluded it.
        self.reads_obey_mask = Some(true);
        for operation in &masked.access.script.operations {
            completed.push(match operation {
                &Operation::Read { bank, word, count } => {
                    masked.read(MemoryBlock { bank, word, count }).await?
                }
                Operation::Write { bank, word, data } => masked.write(*bank, *word, data).await?,
            });
        }
        Ok(())
    }
}

/// Turns `AcqG2TagData` off and ignores the result. We do not know how a reader shows it as off,
/// and if it stays on it only makes tag lists slower.
async fn stop_tag_data(client: &mut CommandClient) -> Result<(), DriverError> {
    client.try_set("AcqG2TagData", "0").await.map(drop)
}
