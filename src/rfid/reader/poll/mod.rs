//! One poll: an inventory, then as much reading of tags' memory as fits before the next.
//!
//! Identifying, measuring and downloading alternate, one batch at a time, and within each the tag
//! that has waited longest goes first. So no kind of work and no tag starves another, and the next
//! inventory is late by at most one batch of each.

mod download;
mod measure;
mod notes;
mod schedule;
mod tag_cache;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::connected_reader::ConnectedReader;
use super::identify::identify;
use super::output::{Antenna, Condition, Identity, PollResult, ReaderOutput, TagReading};
use super::{
    Driver, DriverError, InventoryEntry, ReaderCounts, ReaderInfo, ReaderState, ReaderStatus,
};
use crate::domain::clock::MAX_DRIFT;
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{Temperature, Timestamp};
use crate::rfid::{HexPrefix, TagSettings};
use schedule::PollTiming;
use tag_cache::TagCache;

/// With a long poll interval, results are still delivered this often while there are tags left to
/// read.
const MAX_READ_TIME_PER_POLL: Duration = Duration::from_secs(10);

/// Polls one reader, and keeps what is known of its tags from one connection to the next.
pub struct Poller<O> {
    interval: Duration,
    tags: Arc<TagSettings>,
    epc_prefixes: Vec<HexPrefix>,
    output: O,
    tag_cache: TagCache,
    /// What the current poll has read from tags' memory.
    readings: PollReadings,
    /// One entry for each factory EPC in the last inventory.
    not_encoded: Vec<InventoryEntry>,
    counts: ReaderCounts,
    last_read: Option<Timestamp>,
    /// When the last inventory ended, by the wall clock and by the steady one.
    last_inventory: Option<(Timestamp, std::time::Instant)>,
}

#[derive(Default)]
struct PollReadings(BTreeMap<(Epc, Tid), TagReading>);

impl<O: ReaderOutput> Poller<O> {
    pub fn new(
        interval: Duration,
        tags: Arc<TagSettings>,
        epc_prefixes: Vec<HexPrefix>,
        output: O,
    ) -> Self {
        Self {
            interval,
            tags,
            epc_prefixes,
            output,
            tag_cache: TagCache::default(),
            readings: PollReadings::default(),
            not_encoded: Vec::new(),
            counts: ReaderCounts::default(),
            last_read: None,
            last_inventory: None,
        }
    }

    /// Polls once, and says when to poll next: at once, if work is left over.
    pub async fn poll(
        &mut self,
        reader: &mut ConnectedReader<impl Driver>,
    ) -> Result<Instant, DriverError> {
        let poll = PollTiming { start: Instant::now(), interval: self.interval };
        let inventory = reader.driver.inventory().await?;
        let at = Timestamp::now();
        self.reset_if_clock_stepped(at);
        let reads = self.filter_inventory(inventory.tags);
        self.tag_cache.update(reads, poll);
        self.tag_cache.bring_tid_checks_forward(|antenna| self.output.is_till(antenna), poll);
        let is_complete = !inventory.incomplete && !self.tag_cache.overflowed();
        let working =
            if is_complete { working_antennas(&reader.driver.info()) } else { Vec::new() };

        // Reading memory gets at least as long as the inventory took, however short the interval.
        let spent = poll.start.elapsed();
        let allowed = self.interval.saturating_sub(spent).min(MAX_READ_TIME_PER_POLL).max(spent);
        let finished = self.read_due_tags(reader, poll, Instant::now() + allowed).await;

        // The results so far are delivered even if the connection has just failed.
        let heard = self.tag_cache.heard();
        let readings = std::mem::take(&mut self.readings).0.into_values().collect();
        let access_counts = std::mem::take(&mut reader.access_counts);
        self.counts.rounds += 1;
        self.counts.incomplete_rounds += u64::from(!is_complete);
        self.counts.tag_reads += inventory.reads;
        self.counts.tags = self.tag_cache.present().count() as u64;
        self.counts.not_encoded_tags = self.not_encoded.len() as u64;
        self.counts.reads += access_counts.attempts;
        self.counts.failed_reads += access_counts.failed;
        self.last_read = if heard.is_empty() { self.last_read } else { Some(at) };
        self.output.deliver(PollResult { at, working, heard, readings }).await;
        Ok(if finished? { poll.start + self.interval } else { Instant::now() })
    }

    /// What is remembered of a logger's clock was measured against ours.
    fn reset_if_clock_stepped(&mut self, now: Timestamp) {
        let before = self.last_inventory.replace((now, std::time::Instant::now()));
        let step = |(at, instant): (Timestamp, std::time::Instant)| {
            ((now - at).0 - instant.elapsed().as_secs() as i64).abs()
        };
        if before.map(step) > Some(MAX_DRIFT.0) {
            self.reset();
        }
    }

    /// Moves tags with a factory EPC to `not_encoded`, and drops those that match none of the
    /// `epc_prefixes`.
    fn filter_inventory(&mut self, mut ours: Vec<InventoryEntry>) -> Vec<InventoryEntry> {
        self.not_encoded = ours.extract_if(.., |tag| tag.epc.is_factory_default()).collect();
        self.not_encoded.sort_by(|a, b| a.epc.cmp(&b.epc));
        self.not_encoded.dedup_by(|a, b| a.epc == b.epc);
        if !self.epc_prefixes.is_empty() {
            ours.retain(|tag| self.epc_prefixes.iter().any(|p| p.matches(tag.epc.bytes())));
        }
        ours
    }

    /// Identifies, measures and downloads until `deadline`. Returns whether everything that was due
    /// got done.
    async fn read_due_tags(
        &mut self,
        reader: &mut ConnectedReader<impl Driver>,
        poll: PollTiming,
        deadline: Instant,
    ) -> Result<bool, DriverError> {
        loop {
            let served = self.identify(reader, poll).await?
                + self.measure(reader, poll).await?
                + self.download(reader, poll).await?;
            if served == 0 || Instant::now() >= deadline {
                return Ok(!self.tag_cache.has_due_reads(poll));
            }
        }
    }

    /// Identifies one batch of tags, and returns how many were in it, as `measure` and `download`
    /// do.
    async fn identify(
        &mut self,
        reader: &mut ConnectedReader<impl Driver>,
        poll: PollTiming,
    ) -> Result<usize, DriverError> {
        let to_identify = self.tag_cache.to_identify(poll, reader.batch_size());
        for (tag, tid) in to_identify.iter().zip(identify(reader, &to_identify).await?) {
            if let Some(identity) =
                self.tag_cache.record_identification(&tag.epc, tid, &self.tags, poll)
            {
                self.readings.entry(identity);
            }
        }
        Ok(to_identify.len())
    }

    /// The reader's status after a poll that succeeded.
    pub fn status(&self, info: &ReaderInfo) -> ReaderStatus {
        ReaderStatus {
            state: ReaderState::Online,
            error: None,
            last_read: self.last_read,
            model: Some(info.model.clone()),
            antennas: working_antennas(info).into_iter().map(|antenna| antenna.0).collect(),
            counts: self.counts,
            notes: notes::notes(info, &self.tag_cache, !self.not_encoded.is_empty()),
        }
    }

    pub fn not_encoded(&self) -> &[InventoryEntry] {
        &self.not_encoded
    }

    /// Makes every failed read due again, and says whether there was one.
    pub fn retry_failures(&mut self) -> bool {
        self.tag_cache.retry_failures(Instant::now())
    }

    /// Call this after reconnecting, since any tag may have been swapped or armed again in the
    /// meantime.
    pub fn recheck_all_tags(&mut self) {
        self.tag_cache.mark_all_absent();
    }

    /// Drops all state about tags. Call this after a panic, which may have left it half-updated.
    pub fn reset(&mut self) {
        self.tag_cache = TagCache::default();
        self.readings = PollReadings::default();
    }
}

fn working_antennas(info: &ReaderInfo) -> Vec<Antenna> {
    info.antennas.iter().copied().filter(|antenna| !info.disconnected.contains(antenna)).collect()
}

impl PollReadings {
    fn entry(&mut self, identity: &Identity) -> &mut TagReading {
        self.0.entry((identity.epc.clone(), identity.tid.clone())).or_insert_with(|| TagReading {
            identity: identity.clone(),
            temperature: None,
            conditions: None,
        })
    }

    fn report(
        &mut self,
        identity: &Identity,
        value: Option<Temperature>,
        conditions: Vec<Condition>,
    ) {
        let reading = self.entry(identity);
        reading.temperature = value;
        reading.conditions = Some(conditions);
    }
}
