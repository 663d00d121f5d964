//! End-to-end tests of polling. Most run in simulated time on a fake driver that reaches the
//! simulated tags directly. `protocols` goes through the real drivers and the simulated readers.

mod fake_driver;
mod identities;
mod loggers;
mod preparing;
mod protocols;
mod sensors;
mod supervision;
mod tills;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use super::output::{LogChunk, PollResult, ReaderOutput, Rssi, StorageUnavailable, TagReading};
use super::poll::Poller;
use super::{ConnectedReader, Driver, ReaderSettings, ReaderStatus};
use crate::domain::tag::{Antenna, Condition, Epc, Identity, LogPosition, Tid};
use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};
use crate::rfid::TagSettings;
use crate::rfid::gen2::{Bank, Operation};
use crate::simulator::field::{AmbientTemperature, LoggerRun, RfField, SimulatedTag, TagFaults};
use fake_driver::FakeDriver;

const POLL_INTERVAL: Duration = Duration::from_secs(10);
const NEAR: &[(Antenna, Rssi)] = &[(Antenna(1), Rssi(-50.0))];
const FACTORY_EPC: &str = "3005FB63AC1F3681EC880468";

fn epc(serial: u32) -> Epc {
    format!("3036452148000A80{serial:08X}").parse().unwrap()
}

fn constant_temperature(celsius: i8) -> AmbientTemperature {
    Arc::new(move |_| Temperature::degrees(celsius))
}

/// A temperature that changes every ten minutes, goes below zero, and fits every chip's resolution.
fn varying_temperature(at: Timestamp) -> Temperature {
    Temperature::from_hundredths((at.unix() / 600 % 163 * 25 - 800) as i16)
}

/// A logger run that has taken `samples` samples, and takes its next in about half an interval.
fn run_of(samples: i64, interval: Seconds) -> LoggerRun {
    let armed_at = Timestamp::now() - Seconds(samples * interval.0 - interval.0 / 2);
    LoggerRun { armed_at, interval, clock_error: Seconds::ZERO }
}

fn true_samples(run: LoggerRun, count: i64) -> Vec<Sample> {
    let times = (0..count).map(|index| run.armed_at + Seconds(index * run.interval.0));
    times.map(|at| Sample { at, temperature: varying_temperature(at) }).collect()
}

fn opus(serial: u32, run: LoggerRun) -> SimulatedTag {
    let tag = SimulatedTag::opus(&epc(serial), serial, Arc::new(varying_temperature));
    tag.arm(run);
    tag
}

fn rt0005(serial: u32, run: LoggerRun) -> SimulatedTag {
    let tag = SimulatedTag::rt0005(&epc(serial), serial, Arc::new(varying_temperature));
    tag.arm(run);
    tag
}

/// How many words of a logger's log were read since the tag's history was last taken.
fn log_words_read(tag: &SimulatedTag) -> u32 {
    let words = tag.take_history().into_iter().map(|operation| match operation {
        Operation::Read { bank: Bank::User, word: 0x8A.., count } => count.into(),
        Operation::Read { .. } => 0,
        Operation::Write { .. } => panic!("polling wrote to a logger"),
    });
    words.sum()
}

fn tag_settings() -> Arc<TagSettings> {
    let settings = "
        chips = [{ chip = 'rt0005', tid_prefix = 'E2012005' }]
        [[layouts]]
        name = 'workshop'
        tid_prefix = 'E2FFF'
        bank = 'user'
        word = 1
        bits = 16
        scale = 0.01";
    Arc::new(toml::from_str(settings).unwrap())
}

fn settings(url: &str) -> ReaderSettings {
    ReaderSettings::new("rack", url.parse().unwrap())
}

/// Storage in memory. It keeps every sample that it is given, repeats too.
#[derive(Clone, Default)]
struct FakeStore(Arc<Mutex<FakeStoreContents>>);

#[derive(Default)]
struct FakeStoreContents {
    polls: Vec<PollResult>,
    logs: HashMap<Epc, Vec<Sample>>,
    positions: HashMap<Tid, LogPosition>,
    refuses_commits: bool,
    till: Option<Antenna>,
}

impl FakeStore {
    fn get(&self) -> MutexGuard<'_, FakeStoreContents> {
        self.0.lock().unwrap()
    }

    fn log(&self, serial: u32) -> Vec<Sample> {
        self.get().logs.get(&epc(serial)).cloned().unwrap_or_default()
    }

    fn readings(&self) -> Vec<TagReading> {
        self.get().polls.iter().flat_map(|poll| poll.readings.clone()).collect()
    }

    /// The conditions that were last reported for the tag.
    fn conditions(&self, serial: u32) -> Vec<Condition> {
        let readings = self.readings().into_iter().filter(|it| it.identity.epc == epc(serial));
        readings.filter_map(|reading| reading.conditions).next_back().unwrap()
    }
}

impl ReaderOutput for FakeStore {
    fn is_till(&self, antenna: Antenna) -> bool {
        self.get().till == Some(antenna)
    }

    async fn deliver(&self, poll: PollResult) {
        self.get().polls.push(poll);
    }

    async fn log_positions(
        &self,
        _: &[Identity],
    ) -> Result<HashMap<Tid, LogPosition>, StorageUnavailable> {
        Ok(self.get().positions.clone())
    }

    async fn commit_log(&self, chunk: LogChunk) -> Result<(), StorageUnavailable> {
        let mut stored = self.get();
        if stored.refuses_commits {
            return Err(StorageUnavailable);
        }
        stored.logs.entry(chunk.identity.epc).or_default().extend(chunk.samples);
        stored.positions.insert(chunk.identity.tid, chunk.position);
        Ok(())
    }
}

fn poller(store: &FakeStore) -> Poller<FakeStore> {
    Poller::new(POLL_INTERVAL, tag_settings(), Vec::new(), store.clone())
}

/// One fake reader, whose polls the test runs one by one.
struct Fixture {
    field: RfField,
    store: FakeStore,
    reader: ConnectedReader<FakeDriver>,
    poller: Poller<FakeStore>,
}

impl Fixture {
    fn new<'a>(tags: impl IntoIterator<Item = &'a SimulatedTag>) -> Self {
        let field = RfField::default();
        let store = FakeStore::default();
        tags.into_iter().for_each(|tag| field.place(tag, NEAR));
        let reader = ConnectedReader::new(FakeDriver::new(&field), &settings("llrp://192.0.2.10"));
        Self { poller: poller(&store), field, store, reader }
    }

    /// Polls so many times, and gives the last poll.
    async fn poll(&mut self, times: usize) -> PollResult {
        for _ in 0..times {
            let next = self.poller.poll(&mut self.reader).await.unwrap();
            self.reader.driver.idle(next).await.unwrap();
        }
        self.store.get().polls.last().unwrap().clone()
    }

    /// Imitates a restart of the service: only what was stored is remembered.
    fn restart(&mut self) {
        self.poller = poller(&self.store);
    }

    /// Takes a tag away for long enough to be missed, and puts one in its place.
    async fn swap(&mut self, old: &SimulatedTag, new: &SimulatedTag) {
        self.field.remove(old);
        self.poll(2).await;
        self.field.place(new, NEAR);
    }

    fn status(&self) -> ReaderStatus {
        self.poller.status(&self.reader.driver.info())
    }
}
