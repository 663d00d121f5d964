//! One poll: an inventory, then as much reading of tags' memory as fits before the next.
//!
//! Identifying, measuring and downloading take turns, a batch at a time, and within each the tag
//! that has waited longest goes first. So no kind of work and no tag starves another, and the next
//! inventory is late by one turn of each at most.

mod download;
mod measure;
mod notes;
mod roster;
mod schedule;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::identify::identify;
use super::link::Link;
use super::sink::{Antenna, Condition, Identity, Round, Sink, TagReading};
use super::{Driver, DriverError, ReaderCounts, ReaderInfo, ReaderState, ReaderStatus, Sighting};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{Temperature, Timestamp};
use crate::rfid::{HexPrefix, TagSettings};
use roster::Roster;
use schedule::Cycle;

/// With a long poll interval, news still goes out this often while there is work to do.
const LONGEST_WORK: Duration = Duration::from_secs(10);

/// What is known of one reader's tags. It outlives a connection.
pub struct Poller<S> {
    interval: Duration,
    tags: Arc<TagSettings>,
    epc_prefixes: Vec<HexPrefix>,
    sink: S,
    roster: Roster,
    /// Those of the poll under way.
    readings: Readings,
    /// One for each factory EPC in the last inventory.
    not_encoded: Vec<Sighting>,
    counts: ReaderCounts,
    last_read: Option<Timestamp>,
}

#[derive(Default)]
struct Readings(BTreeMap<(Epc, Tid), TagReading>);

impl<S: Sink> Poller<S> {
    pub fn new(
        interval: Duration,
        tags: Arc<TagSettings>,
        epc_prefixes: Vec<HexPrefix>,
        sink: S,
    ) -> Self {
        Self {
            interval,
            tags,
            epc_prefixes,
            sink,
            roster: Roster::default(),
            readings: Readings::default(),
            not_encoded: Vec::new(),
            counts: ReaderCounts::default(),
            last_read: None,
        }
    }

    /// Polls once, and says when to poll next: at once, if work is left over.
    pub async fn poll(&mut self, link: &mut Link<impl Driver>) -> Result<Instant, DriverError> {
        let cycle = Cycle { start: Instant::now(), interval: self.interval };
        let inventory = link.driver.inventory().await?;
        let at = Timestamp::now();
        let sightings = self.sift(inventory.tags);
        self.roster.update(sightings, cycle);
        self.roster.hasten_tid_checks(|antenna| self.sink.is_till(antenna), cycle);
        let is_complete = !inventory.incomplete && !self.roster.overflowed();
        let working = if is_complete { working(&link.driver.info()) } else { Vec::new() };

        // Tags get at least as long as the inventory took, however short the interval.
        let spent = cycle.start.elapsed();
        let allowed = self.interval.saturating_sub(spent).min(LONGEST_WORK).max(spent);
        let finished = self.work(link, cycle, Instant::now() + allowed).await;

        // What was learnt is handed on even if the link has just failed.
        let heard = self.roster.heard();
        let readings = std::mem::take(&mut self.readings).0.into_values().collect();
        let tally = std::mem::take(&mut link.tally);
        self.counts.rounds += 1;
        self.counts.incomplete_rounds += u64::from(!is_complete);
        self.counts.tag_reads += inventory.reads;
        self.counts.tags = self.roster.present().count() as u64;
        self.counts.not_encoded_tags = self.not_encoded.len() as u64;
        self.counts.reads += tally.all;
        self.counts.failed_reads += tally.failed;
        self.last_read = if heard.is_empty() { self.last_read } else { Some(at) };
        self.sink.deliver(Round { at, working, heard, readings }).await;
        Ok(if finished? { cycle.start + self.interval } else { Instant::now() })
    }

    /// Sets aside tags that have no identity yet, and drops those that are not ours.
    fn sift(&mut self, mut ours: Vec<Sighting>) -> Vec<Sighting> {
        self.not_encoded = ours.extract_if(.., |tag| tag.epc.is_factory_default()).collect();
        self.not_encoded.sort_by(|a, b| a.epc.cmp(&b.epc));
        self.not_encoded.dedup_by(|a, b| a.epc == b.epc);
        if !self.epc_prefixes.is_empty() {
            ours.retain(|tag| self.epc_prefixes.iter().any(|p| p.matches(tag.epc.bytes())));
        }
        ours
    }

    /// Says whether all that was due got done.
    async fn work(
        &mut self,
        link: &mut Link<impl Driver>,
        cycle: Cycle,
        deadline: Instant,
    ) -> Result<bool, DriverError> {
        loop {
            let served = self.identify(link, cycle).await?
                + self.measure(link, cycle).await?
                + self.download(link, cycle).await?;
            if served == 0 || Instant::now() >= deadline {
                return Ok(!self.roster.has_work(cycle));
            }
        }
    }

    /// Like the other two kinds of work, serves one batch and says how many tags were in it.
    async fn identify(
        &mut self,
        link: &mut Link<impl Driver>,
        cycle: Cycle,
    ) -> Result<usize, DriverError> {
        let candidates = self.roster.to_identify(cycle, link.batch());
        for (candidate, tid) in candidates.iter().zip(identify(link, &candidates).await?) {
            if let Some(identity) = self.roster.identified(&candidate.epc, tid, &self.tags, cycle) {
                self.readings.of(identity);
            }
        }
        Ok(candidates.len())
    }

    /// As of the last poll, which succeeded.
    pub fn status(&self, info: &ReaderInfo) -> ReaderStatus {
        ReaderStatus {
            state: ReaderState::Online,
            error: None,
            last_read: self.last_read,
            model: Some(info.model.clone()),
            antennas: working(info).into_iter().map(|antenna| antenna.0).collect(),
            counts: self.counts,
            notes: notes::notes(info, &self.roster, !self.not_encoded.is_empty()),
        }
    }

    pub fn not_encoded(&self) -> &[Sighting] {
        &self.not_encoded
    }

    /// Makes every failed read due again, and says whether there was one.
    pub fn retry_failures(&mut self) -> bool {
        self.roster.retry_failures(Instant::now())
    }

    /// After a break in the link, any tag may have been swapped or armed again.
    pub fn distrust(&mut self) {
        self.roster.skip_rounds();
    }

    /// After a panic, nothing half-done may be relied on.
    pub fn forget(&mut self) {
        (self.roster, self.readings) = Default::default();
    }
}

fn working(info: &ReaderInfo) -> Vec<Antenna> {
    info.antennas.iter().copied().filter(|antenna| !info.disconnected.contains(antenna)).collect()
}

impl Readings {
    fn of(&mut self, identity: &Identity) -> &mut TagReading {
        self.0.entry((identity.epc.clone(), identity.tid.clone())).or_insert_with(|| TagReading {
            identity: identity.clone(),
            temperature: None,
            conditions: None,
        })
    }

    fn report(&mut self, identity: &Identity, value: Option<Temperature>, all: Vec<Condition>) {
        let reading = self.of(identity);
        (reading.temperature, reading.conditions) = (value, Some(all));
    }
}
