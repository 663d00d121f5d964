//! Reads everything from every tag at one reader, for `corkwatch probe`. It uses the same polling
//! as the service.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::identify::{TagToIdentify, identify};
use super::output::{
    HeardTag, LogChunk, PollResult, ReaderOutput, Rssi, StorageUnavailable, TagReading,
};
use super::poll::Poller;
use super::{ConnectedReader, Driver, DriverError, InventoryEntry};
use crate::domain::tag::{Antenna, Condition, Epc, Identity, LogPosition, Tid};
use crate::domain::units::{Sample, Temperature};
use crate::rfid::TagSettings;
use crate::rfid::chip::Chip;

/// Long enough that a read which succeeded never becomes due again.
const POLL_INTERVAL: Duration = Duration::from_hours(24);
/// Enough retries for the reader's notes to tell an unreadable tag from one that failed by chance.
const MAX_RETRIES: usize = 5;
/// Ends the polling when a logger samples every second, and so always has more to download.
const MAX_POLLS: usize = 500;

#[derive(Debug, Serialize)]
pub struct ProbeReport {
    pub reader: ReaderSummary,
    pub tags: Vec<ProbedTag>,
}

#[derive(Debug, Serialize)]
pub struct ReaderSummary {
    pub model: String,
    pub firmware: Option<String>,
    pub antennas: Vec<u16>,
    pub notes: Vec<String>,
}

/// One chip, with `None` for what could not be learnt.
#[derive(Debug, Clone, Serialize)]
pub struct ProbedTag {
    pub epc: Epc,
    pub tid: Option<Tid>,
    pub chip: Option<String>,
    pub uri: Option<String>,
    /// The antenna that heard the tag best.
    pub antenna: Antenna,
    pub rssi: Option<Rssi>,
    /// A sensor's measurement, or the last sample of a logger that is still logging.
    pub celsius: Option<Temperature>,
    pub log: Option<Vec<Sample>>,
    pub conditions: Vec<Condition>,
}

enum PollerOutput {
    Poll(PollResult),
    Log(LogChunk),
}

impl ReaderOutput for mpsc::UnboundedSender<PollerOutput> {
    async fn deliver(&self, poll: PollResult) {
        self.send(PollerOutput::Poll(poll)).ok();
    }

    /// Every log is read from its start.
    async fn log_positions(
        &self,
        _: &[Identity],
    ) -> Result<HashMap<Tid, LogPosition>, StorageUnavailable> {
        Ok(HashMap::new())
    }

    async fn commit_log(&self, chunk: LogChunk) -> Result<(), StorageUnavailable> {
        self.send(PollerOutput::Log(chunk)).map_err(|_| StorageUnavailable)
    }
}

pub async fn probe(
    reader: &mut ConnectedReader<impl Driver>,
    settings: Arc<TagSettings>,
) -> Result<ProbeReport, DriverError> {
    let (output, mut receiver) = mpsc::unbounded_channel();
    let mut poller = Poller::new(POLL_INTERVAL, settings.clone(), Vec::new(), output);
    let mut retries = 0..MAX_RETRIES;
    for _ in 0..MAX_POLLS {
        let finished = poller.poll(reader).await? > Instant::now();
        if finished && (retries.next().is_none() || !poller.retry_failures()) {
            break;
        }
    }
    let mut collected = CollectedTags::default();
    while let Ok(message) = receiver.try_recv() {
        collected.add(message);
    }
    let mut tags = collected.into_tags();
    for blank in poller.not_encoded() {
        tags.push(identify_blank(reader, blank, &settings).await?);
    }
    let info = reader.driver.info();
    let status = poller.status(&info);
    let antennas = status.antennas;
    let notes = status.notes;
    Ok(ProbeReport {
        reader: ReaderSummary { model: info.model, firmware: info.firmware, antennas, notes },
        tags,
    })
}

/// Reads the TID of a tag with a factory EPC. Polling skips such tags, but an installer needs the
/// TID to encode one.
async fn identify_blank(
    reader: &mut ConnectedReader<impl Driver>,
    InventoryEntry { epc, antenna, rssi }: &InventoryEntry,
    settings: &TagSettings,
) -> Result<ProbedTag, DriverError> {
    let tag = TagToIdentify { epc: epc.clone(), antenna: *antenna, expected: None };
    let tid = identify(reader, &[tag]).await?.remove(0).ok();
    let chip = tid.as_ref().and_then(|tid| Chip::recognise(epc, tid, settings));
    let unread = ProbedTag::unread(epc.clone(), *antenna, *rssi);
    Ok(ProbedTag { tid, chip: chip.map(|chip| chip.name), uri: None, ..unread })
}

impl ProbedTag {
    fn unread(epc: Epc, antenna: Antenna, rssi: Option<Rssi>) -> Self {
        Self {
            uri: epc.uri(),
            epc,
            tid: None,
            chip: None,
            antenna,
            rssi,
            celsius: None,
            log: None,
            conditions: Vec::new(),
        }
    }
}

#[derive(Default)]
struct CollectedTags {
    strongest: BTreeMap<Epc, HeardTag>,
    readings: BTreeMap<Epc, BTreeMap<Tid, TagReading>>,
    logs: HashMap<(Epc, Tid), Vec<Sample>>,
}

impl CollectedTags {
    fn add(&mut self, message: PollerOutput) {
        let poll = match message {
            PollerOutput::Poll(poll) => poll,
            PollerOutput::Log(LogChunk { identity, samples, .. }) => {
                return self.logs.entry((identity.epc, identity.tid)).or_default().extend(samples);
            }
        };
        for heard in poll.heard {
            if self.strongest.get(&heard.epc).is_none_or(|best| heard.rssi > best.rssi) {
                self.strongest.insert(heard.epc.clone(), heard);
            }
        }
        for mut reading in poll.readings {
            let chips = self.readings.entry(reading.identity.epc.clone()).or_default();
            if let Some(earlier) = chips.remove(&reading.identity.tid) {
                reading.temperature = reading.temperature.or(earlier.temperature);
                reading.conditions = reading.conditions.or(earlier.conditions);
            }
            chips.insert(reading.identity.tid.clone(), reading);
        }
    }

    /// One entry for each chip, or for each EPC whose chip is not known.
    fn into_tags(mut self) -> Vec<ProbedTag> {
        let mut tags = Vec::new();
        for (epc, heard) in self.strongest {
            let unread = ProbedTag::unread(heard.epc, heard.antenna, heard.rssi);
            let Some(chips) = self.readings.remove(&epc) else {
                tags.push(unread);
                continue;
            };
            for (tid, TagReading { identity, temperature, conditions }) in chips {
                let conditions = conditions.unwrap_or_default();
                let log = self.logs.remove(&(identity.epc, identity.tid));
                let stopped = [Condition::LogFull, Condition::NotLogging, Condition::LowBattery];
                let is_current = !conditions.iter().any(|condition| stopped.contains(condition));
                let latest = log.iter().flatten().next_back().filter(|_| is_current);
                let celsius = temperature.or(latest.map(|sample| sample.temperature));
                let tid = Some(tid);
                let chip = identity.chip;
                tags.push(ProbedTag { tid, chip, celsius, log, conditions, ..unread.clone() });
            }
        }
        tags
    }
}
