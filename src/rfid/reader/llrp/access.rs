//! Reads and writes tags' memory: an AccessSpec for each tag, under an ROSpec that finds them.

use std::time::Duration;

use super::LlrpDriver;
use super::profile::NoteTopic;
use super::specs::{self, RoSpecPlan};
use crate::domain::tag::Epc;
use crate::rfid::gen2::{AccessFailure, AccessOutcome, Operation, Select, Session};
use crate::rfid::protocol::llrp::{Message, MessageType};
use crate::rfid::reader::{Access, DriverError};

/// A generous estimate of one operation's time on the air. An ROSpec runs for its full time only if
/// a tag is not found.
const OPERATION_TIME: Duration = Duration::from_millis(15);
/// A read that no reader we know of finds too long.
const SAFE_READ_WORDS: u16 = 32;

impl LlrpDriver {
    /// Runs the accesses in groups. Every tag receives all of an ROSpec's Selects, so only scripts
    /// with the same Selects can share an ROSpec. They must also have the same antenna, or a reader
    /// could spend all the time on the first.
    pub(super) async fn access_all(
        &mut self,
        accesses: &[Access],
    ) -> Result<Vec<AccessOutcome>, DriverError> {
        let mut outcomes = vec![AccessOutcome::default(); accesses.len()];
        let mut waiting: Vec<_> = accesses.iter().zip(&mut outcomes).collect();
        while let Some(&(first_access, _)) = waiting.first() {
            let selects = &first_access.script.selects;
            let is_alike = |access: &Access| {
                access.antenna == first_access.antenna && access.script.selects == *selects
            };
            let (group, slots): (Vec<_>, Vec<_>) =
                waiting.extract_if(.., |(access, _)| is_alike(access)).unzip();
            for (slot, outcome) in slots.into_iter().zip(self.access_group(&group, selects).await?)
            {
                *slot = outcome;
            }
        }
        Ok(outcomes)
    }

    async fn access_group(
        &mut self,
        group: &[&Access],
        selects: &[Select],
    ) -> Result<Vec<AccessOutcome>, DriverError> {
        let unsupported = || AccessOutcome::failed(AccessFailure::Unsupported);
        let Some(plan) = self.plan(group, selects) else {
            return Ok(vec![unsupported(); group.len()]);
        };
        let mut first_ids = Vec::new();
        for access in group {
            first_ids.push(self.add_access_spec(access).await?);
        }
        let mut ran = false;
        if first_ids.iter().any(Option::is_some) {
            let enable = Message::Control(MessageType::ENABLE_ACCESSSPEC, 0);
            self.session.require(&enable, "to read tags' memory").await?;
            match self.add_ro_spec(&plan).await? {
                Ok(id) => {
                    self.run(id, plan.duration, first_ids.iter().flatten().copied().collect())
                        .await?;
                    ran = true;
                }
                Err(status) => {
                    let note = format!(
                        "The reader refused a Select, so some tags cannot be read with it: {status}."
                    );
                    self.profile.notes.insert(NoteTopic::Selects, note);
                }
            }
            self.session.clean_up(MessageType::DELETE_ACCESSSPEC, 0).await?;
        }
        let outcome = |(access, first_id): (&&Access, Option<u16>)| match first_id {
            Some(first_id) if ran => self.take_outcome(access, first_id),
            _ => unsupported(),
        };
        Ok(group.iter().zip(first_ids).map(outcome).collect())
    }

    /// Plans the ROSpec for one group. `None` if the reader cannot send so many Selects.
    fn plan(&mut self, group: &[&Access], selects: &[Select]) -> Option<RoSpecPlan> {
        let Some(spare) = self.profile.max_filters.checked_sub(selects.len()) else {
            let note =
                "The reader sends too few Selects for some sensor tags. They need another reader.";
            self.profile.notes.insert(NoteTopic::Selects, note.into());
            return None;
        };
        // A Select on the targets' common EPC prefix. On its own, it keeps other tags from
        // answering. After a sensor's Selects it gives the chip time to measure, since LLRP cannot
        // ask for a pause.
        let targets = specs::common_prefix_select(group.iter().map(|access| &access.target.epc));
        let adds_target_select = spare > 0 && (targets.bits > 0 || !selects.is_empty());
        let antenna = group[0].antenna;
        let operations: usize = group.iter().map(|access| access.script.operations.len()).sum();
        Some(RoSpecPlan {
            antenna: antenna.0,
            // In any other session, a tag that the inventory has just counted would stay quiet.
            session: Session(0),
            selects: selects.iter().cloned().chain(adds_target_select.then_some(targets)).collect(),
            duration: self.inventories.time_to_find_tag(antenna)
                + OPERATION_TIME * operations as u32,
        })
    }

    /// Adds an AccessSpec, and returns the ID of its first operation, or `None` if the reader
    /// refused it.
    async fn add_access_spec(&mut self, access: &Access) -> Result<Option<u16>, DriverError> {
        let first_id = self.ids.allocate(access.script.operations.len() as u16);
        let target = access.target.epc.bytes();
        let starts_with_target =
            |epc: &Epc| epc.bytes().len() > target.len() && epc.bytes().starts_with(target);
        let spec =
            specs::access_spec(access, first_id, self.longer_epcs.iter().any(starts_with_target));
        let Err(status) = self.session.request(&Message::AddAccessSpec(spec)).await? else {
            return Ok(Some(first_id));
        };
        if !self.shorten_reads(&access.script.operations) {
            let note = format!(
                "The reader refused to access a tag's memory: {status}. Try a lower `max_read_words`."
            );
            self.profile.notes.insert(NoteTopic::Access, note);
        }
        Ok(None)
    }

    fn take_outcome(&mut self, access: &Access, first_id: u16) -> AccessOutcome {
        let report = self.session.collector.access_reports.remove(&first_id).flatten();
        let outcome = specs::outcome(access, first_id, report);
        if outcome.failure == Some(AccessFailure::Reader) {
            self.shorten_reads(&access.script.operations[outcome.completed.len()..][..1]);
        }
        outcome
    }

    /// If `failed` holds a long read, lowers the read limit and returns `true`. No reader declares
    /// its limit on a read, so we assume that a long read failed by exceeding it.
    fn shorten_reads(&mut self, failed: &[Operation]) -> bool {
        let is_long =
            |it: &_| matches!(it, Operation::Read { count, .. } if *count > SAFE_READ_WORDS);
        let found = failed.iter().any(is_long);
        if found {
            self.profile.limits.read_words = SAFE_READ_WORDS;
            let note = format!(
                "The reader failed a long read, and now reads {SAFE_READ_WORDS} words at a time. \
                 Lower `max_read_words`."
            );
            self.profile.notes.insert(NoteTopic::Access, note);
        }
        found
    }
}
