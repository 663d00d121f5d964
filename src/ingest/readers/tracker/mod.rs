//! Turns the polls of all readers into batches, and leaves out what is not worth storing. It does
//! no I/O and reads no clock: callers pass in the time.

mod antennas;
mod chips;
mod numbering;
mod reader;
mod sightings;
#[cfg(test)]
mod tests;
mod till;
mod windows;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use antennas::PollTime;
use chips::ChipFilter;
use numbering::Numbering;
use reader::TrackedReader;
use sightings::{Hearing, ReadySighting, SightingFilter};
use till::TillTracker;
use windows::SampleWindows;

use super::placement::ReaderPlacement;
use crate::domain::exposure::Policies;
use crate::domain::presence::ZoneHearing;
use crate::domain::reports::{Batch, ChipReport, Origin, Port, SightingReport, TagRef};
use crate::domain::units::{Name, Sample, Seconds, Timestamp};
use crate::rfid::reader::output::{HeardTag, PollResult, TagReading, TidCheck};

#[derive(Debug)]
pub(super) struct Tracker {
    readers: BTreeMap<String, TrackedReader>,
    tags: TrackedTags,
    /// When held sightings and antenna reports were last released. That is done once a second.
    released_at: Timestamp,
    /// What the next batch holds so far.
    batch: Batch,
}

/// The state that all readers share, because several of them may hear one tag.
#[derive(Debug)]
struct TrackedTags {
    sample_interval: Seconds,
    policies: Arc<Policies>,
    reader_names: Numbering<String>,
    zone_names: Numbering<Name>,
    windows: SampleWindows,
    sightings: SightingFilter,
    chips: ChipFilter,
}

impl Tracker {
    pub fn new(sample_interval: Seconds, policies: Arc<Policies>) -> Self {
        let tags = TrackedTags {
            sample_interval,
            policies,
            reader_names: Numbering::new(),
            zone_names: Numbering::new(),
            windows: SampleWindows::new(sample_interval),
            sightings: SightingFilter::default(),
            chips: ChipFilter::default(),
        };
        Self {
            readers: BTreeMap::new(),
            tags,
            released_at: Timestamp::MIN,
            batch: Batch::default(),
        }
    }

    /// Any earlier reader of the same name must have been removed. The new reader's antennas begin
    /// new runs of polls, so the time in between counts as an outage.
    pub fn add_reader(&mut self, placement: ReaderPlacement) {
        let TrackedTags { reader_names, zone_names, sightings, .. } = &mut self.tags;
        let number = reader_names.number(&placement.reader);
        // If an antenna is now in another zone, its tags move there with the first poll. Waiting
        // for the old zone to miss them for several polls could make them missing.
        sightings.forget(|hearing| {
            let old_zone = hearing.zone.map(|zone| zone_names.name(zone));
            hearing.reader == number
                && old_zone != placement.zone_of(hearing.antenna).map(|zone| &zone.name)
        });
        self.readers.insert(placement.reader.clone(), TrackedReader::new(number, placement));
    }

    /// Puts everything that is held for this reader into the next batch. Its bottles do not go
    /// missing, because that is measured in the time that their antenna reports having worked.
    pub fn remove_reader(&mut self, name: &str, now: Timestamp) {
        let Some(mut reader) = self.readers.remove(name) else { return };
        self.tags.sightings.end_spans_of(reader.number, now);
        let samples = self.tags.windows.close_those_of(reader.number);
        self.batch.samples.extend(samples.into_iter().map(to_batch_entry));
        self.batch.antennas.extend(reader.antenna_reports());
        self.batch.tills.extend(reader.tills.into_values().filter_map(TillTracker::final_report));
    }

    /// Takes one poll of the reader called `name`. `clock` is the time on a monotonic clock.
    ///
    /// A till's report and the samples that its reader took in that poll go into one batch, so the
    /// till never lists a bottle without them.
    pub fn add_poll(&mut self, name: &str, poll: PollResult, clock: Duration) {
        let reader = self.readers.get_mut(name).expect("a reader is removed after its last poll");
        let now = PollTime { at: poll.at, clock };
        let cadence = reader.measure_cadence(clock);
        reader.note_antennas(&poll, now);
        if reader.antennas.have_new_run() {
            // The end of an outage must be stored no later than the sightings that follow it.
            self.released_at = Timestamp::MIN;
        }
        self.batch.tills.extend(reader.note_tills(&poll, cadence));
        self.tags.note_sightings(reader, poll.heard, now, cadence);
        for reading in poll.readings {
            self.tags.note_reading(reader, reading, poll.at, &mut self.batch);
        }
    }

    /// What is ready to be stored at `now`.
    pub fn take_due(&mut self, now: Timestamp) -> Batch {
        if std::mem::replace(&mut self.released_at, now) != now {
            self.tags.sightings.release(now);
            self.tags.chips.forget_old(now);
            // Antennas are reported together with the sightings that are due. Otherwise an antenna
            // could seem to have listened in vain for a bottle that it heard.
            for reader in self.readers.values_mut() {
                self.batch.antennas.extend(reader.antenna_reports());
            }
        }
        self.batch.samples.extend(self.tags.windows.close(now).into_iter().map(to_batch_entry));
        for sighting in self.tags.sightings.take_ready() {
            self.batch.sightings.push(self.tags.to_report(sighting));
        }
        std::mem::take(&mut self.batch)
    }

    /// Everything that is held, including the samples of windows that have not ended.
    pub fn take_all(&mut self) -> Batch {
        self.take_due(Timestamp::MAX)
    }

    /// Takes everything, and forgets every time that it knew. Only the readers stay.
    pub fn start_afresh(&mut self) -> Batch {
        let batch = self.take_all();
        let new = Self::new(self.tags.sample_interval, self.tags.policies.clone());
        for reader in std::mem::replace(self, new).readers.into_values() {
            self.add_reader(reader.placement);
        }
        batch
    }
}

impl TrackedTags {
    fn note_sightings(
        &mut self,
        reader: &TrackedReader,
        mut heard: Vec<HeardTag>,
        now: PollTime,
        cadence: Duration,
    ) {
        let placement = &reader.placement;
        if !placement.antennas.is_empty() {
            // The strongest antenna goes first, so that a new tag is placed in that one's zone.
            let strength = |heard: &HeardTag| heard.rssi.map_or(f32::MIN, |rssi| rssi.0);
            heard.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        }
        for HeardTag { epc, tid, tid_check, antenna, rssi, .. } in heard {
            let zone = placement.zone_of(antenna).map(|zone| self.zone_names.number(&zone.name));
            let zone_hearing = zone.filter(|_| !placement.is_till(antenna)).map(|zone| {
                ZoneHearing { zone, reader: reader.number, signal: rssi, at: now.clock, cadence }
            });
            let hearing = Hearing {
                at: now.at,
                reader: reader.number,
                antenna,
                zone,
                max_delay: placement.max_delay(antenna).min(self.sample_interval),
                three_polls: Seconds((cadence * 3).as_secs_f64().ceil() as i64),
                is_tid_confirmed: tid_check == TidCheck::Confirmed,
            };
            self.sightings.hear(TagRef { epc, tid }, hearing, zone_hearing);
        }
    }

    /// Adds to `batch` whatever must be stored at once.
    fn note_reading(
        &mut self,
        reader: &mut TrackedReader,
        TagReading { identity, temperature, conditions }: TagReading,
        at: Timestamp,
        batch: &mut Batch,
    ) {
        let read = temperature.and_then(|temperature| Sample { at, temperature }.check(at).ok());
        if let Some(read) = read {
            let tag = TagRef { epc: identity.epc.clone(), tid: Some(identity.tid.clone()) };
            if let Some(sample) = self.note_temperature(reader, &tag, read) {
                batch.samples.push(to_batch_entry((tag, sample)));
            }
        }
        let report = ChipReport { identity, at, conditions };
        if self.chips.should_report(&report) {
            batch.chips.push(report);
        }
    }

    /// Returns the sample to store at once, if any.
    fn note_temperature(
        &mut self,
        reader: &mut TrackedReader,
        tag: &TagRef,
        read: Sample,
    ) -> Option<Sample> {
        let Some(till) = reader.tills.values_mut().find(|till| till.is_in_last_poll(&tag.epc))
        else {
            let is_harmful = !self.policies.is_harmless(read.temperature);
            return self.windows.add(reader.number, tag, read, is_harmful);
        };
        if !till.should_store(tag, read, self.sample_interval) {
            return None;
        }
        self.windows.note_till_sample(tag, read.at);
        Some(read)
    }

    fn to_report(&self, ReadySighting { tag, hearing, since }: ReadySighting) -> SightingReport {
        let reader = self.reader_names.name(hearing.reader).clone();
        SightingReport {
            tag,
            at: hearing.at,
            since,
            zone: hearing.zone.map(|zone| self.zone_names.name(zone).clone()),
            antenna: Some(Port { reader, antenna: hearing.antenna }),
            is_tid_confirmed: hearing.is_tid_confirmed,
        }
    }
}

fn to_batch_entry((tag, sample): (TagRef, Sample)) -> (Origin, Vec<Sample>) {
    (Origin::Tag(tag), vec![sample])
}
