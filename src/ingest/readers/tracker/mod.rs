//! Turns the polls of all readers into batches, and leaves out what is not worth storing. It does
//! no I/O and reads no clock: callers pass in the time.

mod antennas;
mod chips;
mod sightings;
mod till;
mod windows;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use self::antennas::{AntennaRuns, PollTime};
use self::chips::ChipFilter;
use self::sightings::{Hearing, ReadySighting, SightingFilter};
use self::till::TillTracker;
use self::windows::SampleWindows;
use crate::domain::exposure::Policies;
use crate::domain::presence::ZoneHearing;
use crate::domain::reports::{Batch, ChipReport, Origin, Port, SightingReport, TagRef, TillReport};
use crate::domain::tag::Antenna;
use crate::domain::units::{Name, Sample, Seconds, Timestamp};
use crate::rfid::reader::sink::{Heard, Round, TagReading, TidCheck};

/// Where one reader's antennas are.
#[derive(Debug, Clone)]
pub struct ReaderPlacement {
    pub reader: String,
    pub poll_interval: Duration,
    /// For every antenna that `antennas` does not name.
    pub zone: Option<AntennaZone>,
    pub antennas: BTreeMap<Antenna, AntennaZone>,
}

#[derive(Debug, Clone)]
pub struct AntennaZone {
    pub zone: Name,
    /// The same for all placements in one zone, and different for each zone.
    pub index: usize,
    pub is_till: bool,
    pub missing_after: Seconds,
}

impl ReaderPlacement {
    fn zone_of(&self, antenna: Antenna) -> Option<&AntennaZone> {
        self.antennas.get(&antenna).or(self.zone.as_ref())
    }

    pub fn is_till(&self, antenna: Antenna) -> bool {
        self.zone_of(antenna).is_some_and(|antenna_zone| antenna_zone.is_till)
    }

    fn zone_name_of(&self, antenna: Antenna) -> Option<Name> {
        self.zone_of(antenna).map(|antenna_zone| antenna_zone.zone.clone())
    }

    /// The longest that an antenna's news may wait, and the longest pause that is not an outage.
    /// Well under `missing_after`, so that neither can make a bottle missing.
    fn max_delay(&self, antenna: Antenna) -> Seconds {
        self.zone_of(antenna)
            .map_or(Seconds::minutes(5), |antenna_zone| Seconds(antenna_zone.missing_after.0 / 4))
    }
}

#[derive(Debug)]
struct TrackedReader {
    placement: ReaderPlacement,
    antennas: AntennaRuns,
    last_poll: Option<Duration>,
    tills: BTreeMap<Name, TillTracker>,
}

#[derive(Debug)]
pub struct Tracker {
    sample_interval: Seconds,
    policies: Arc<Policies>,
    readers: Vec<TrackedReader>,
    windows: SampleWindows,
    sightings: SightingFilter,
    chips: ChipFilter,
    /// When held sightings and antenna reports were last released. That is done once a second.
    released_at: Timestamp,
    batch: Batch,
}

impl Tracker {
    pub fn new(
        sample_interval: Seconds,
        policies: Arc<Policies>,
        placements: Vec<ReaderPlacement>,
    ) -> Self {
        let reader = |placement: ReaderPlacement| {
            let tills = placement
                .zone
                .iter()
                .chain(placement.antennas.values())
                .filter(|antenna_zone| antenna_zone.is_till);
            let till = |zone: &Name| TillTracker::new(zone.clone(), placement.reader.clone());
            let tills = tills
                .map(|antenna_zone| (antenna_zone.zone.clone(), till(&antenna_zone.zone)))
                .collect();
            TrackedReader { placement, antennas: AntennaRuns::default(), last_poll: None, tills }
        };
        Self {
            sample_interval,
            policies,
            readers: placements.into_iter().map(reader).collect(),
            windows: SampleWindows::new(sample_interval),
            sightings: SightingFilter::default(),
            chips: ChipFilter::default(),
            released_at: Timestamp::MIN,
            batch: Batch::default(),
        }
    }

    /// `clock` is the time on a steady clock. A till's report and the samples that its reader took
    /// in that poll go into one batch, so the till never lists a bottle without them.
    pub fn take_round(&mut self, reader: usize, round: Round, clock: Duration) {
        let now = PollTime { at: round.at, clock };
        let cadence = self.readers[reader].cadence(clock);
        self.readers[reader].note_antennas(&round, now);
        if self.readers[reader].antennas.have_new_run() {
            // The end of an outage must be stored no later than the sightings that follow it.
            self.released_at = Timestamp::MIN;
        }
        self.batch.tills.extend(self.readers[reader].note_tills(&round, cadence));
        self.note_sightings(reader, round.heard, now, cadence);
        for reading in round.readings {
            self.note_reading(reader, reading, round.at);
        }
    }

    /// What is ready to be stored at `now`.
    pub fn take_due(&mut self, now: Timestamp) -> Batch {
        if std::mem::replace(&mut self.released_at, now) != now {
            self.sightings.release(now);
            self.chips.forget_old(now);
            // Antennas are reported after the sightings are released. Otherwise an antenna could
            // seem to have listened in vain for a bottle whose sighting is due.
            for TrackedReader { placement, antennas, .. } in &mut self.readers {
                self.batch.antennas.extend(
                    antennas.reports(&placement.reader, |antenna| placement.zone_name_of(antenna)),
                );
            }
        }
        let samples = self.windows.close(now).into_iter();
        self.batch.samples.extend(samples.map(|(tag, sample)| (Origin::Tag(tag), vec![sample])));
        for ReadySighting { tag, hearing, since } in self.sightings.take_ready() {
            let placement = &self.readers[hearing.reader].placement;
            self.batch.sightings.push(SightingReport {
                tag,
                at: hearing.at,
                since,
                zone: placement.zone_name_of(hearing.antenna),
                antenna: Some(Port { reader: placement.reader.clone(), antenna: hearing.antenna }),
                is_tid_confirmed: hearing.is_tid_confirmed,
            });
        }
        std::mem::take(&mut self.batch)
    }

    /// Everything that is held, including the samples of windows that have not ended.
    pub fn take_all(&mut self) -> Batch {
        self.take_due(Timestamp::MAX)
    }

    fn note_sightings(
        &mut self,
        reader: usize,
        mut heard: Vec<Heard>,
        now: PollTime,
        cadence: Duration,
    ) {
        let placement = &self.readers[reader].placement;
        if !placement.antennas.is_empty() {
            // The strongest antenna goes first, so that a tag with no track yet is placed in its
            // zone.
            let strength = |heard: &Heard| heard.rssi.map_or(f32::MIN, |rssi| rssi.0);
            heard.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        }
        for Heard { epc, tid, tid_check, antenna, rssi, .. } in heard {
            let antenna_zone = placement.zone_of(antenna);
            let signal = rssi.map(|rssi| rssi.0);
            let zone_hearing =
                antenna_zone.filter(|antenna_zone| !antenna_zone.is_till).map(|antenna_zone| {
                    ZoneHearing { zone: antenna_zone.index, reader, signal, at: now.clock, cadence }
                });
            let hearing = Hearing {
                at: now.at,
                reader,
                antenna,
                zone: antenna_zone.map(|antenna_zone| antenna_zone.index),
                max_delay: placement.max_delay(antenna).min(self.sample_interval),
                three_polls: Seconds((cadence * 3).as_secs_f64().ceil() as i64),
                is_tid_confirmed: tid_check == TidCheck::Confirmed,
            };
            self.sightings.hear(TagRef { epc, tid }, hearing, zone_hearing);
        }
    }

    fn note_reading(
        &mut self,
        reader: usize,
        TagReading { identity, temperature, conditions }: TagReading,
        at: Timestamp,
    ) {
        let read = temperature.and_then(|temperature| Sample { at, temperature }.check(at).ok());
        if let Some(read) = read {
            let tag = TagRef { epc: identity.epc.clone(), tid: Some(identity.tid.clone()) };
            if let Some(sample) = self.note_temperature(reader, &tag, read) {
                self.batch.samples.push((Origin::Tag(tag), vec![sample]));
            }
        }
        let report = ChipReport { identity, at, conditions };
        if self.chips.should_report(&report) {
            self.batch.chips.push(report);
        }
    }

    /// Returns the sample to store at once, if any.
    fn note_temperature(&mut self, reader: usize, tag: &TagRef, read: Sample) -> Option<Sample> {
        let mut tills = self.readers[reader].tills.values_mut();
        let Some(till) = tills.find(|till| till.is_in_last_poll(&tag.epc)) else {
            return self.windows.add(tag, read, !self.policies.is_harmless(read.temperature));
        };
        if !till.should_store(tag, read, self.sample_interval) {
            return None;
        }
        self.windows.note_till_sample(tag, read.at);
        Some(read)
    }
}

impl TrackedReader {
    /// How long this reader takes from poll to poll: on a slow link, longer than it was asked to.
    fn cadence(&mut self, clock: Duration) -> Duration {
        let asked = self.placement.poll_interval;
        let measured =
            self.last_poll.replace(clock).map_or(asked, |last| clock.saturating_sub(last));
        // A longer pause was an outage, not a slow poll.
        measured.clamp(asked, asked + Duration::from_mins(2))
    }

    fn note_antennas(&mut self, round: &Round, now: PollTime) {
        for &antenna in &round.working {
            let max_delay = Duration::from_secs(self.placement.max_delay(antenna).0.unsigned_abs());
            let heard_any = round.heard.iter().any(|heard| heard.antenna == antenna);
            self.antennas.note_poll(
                antenna,
                heard_any,
                now,
                max_delay.max(self.placement.poll_interval * 3),
            );
        }
    }

    /// Reports for the tills whose contents have changed, or whose last report is getting old.
    fn note_tills(&mut self, round: &Round, cadence: Duration) -> Vec<TillReport> {
        let mut reports = Vec::new();
        for (zone, till) in &mut self.tills {
            let is_here = |antenna| {
                self.placement
                    .zone_of(antenna)
                    .is_some_and(|antenna_zone| antenna_zone.zone == *zone)
            };
            let mut heard = round.heard.iter().filter(|heard| is_here(heard.antenna)).peekable();
            // A poll that lost reports cannot say that the till is empty, but what it found holds.
            let has_result =
                heard.peek().is_some() || round.working.iter().any(|antenna| is_here(*antenna));
            till.note_poll(heard);
            if has_result {
                reports.extend(till.report(round.at, cadence));
            }
        }
        reports
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::tag::Identity;
    use crate::domain::units::Temperature;

    const SHELF: Antenna = Antenna(1);
    const TILL: Antenna = Antenna(2);

    fn tracker(sample_interval: Seconds) -> Tracker {
        let antenna_zone = |zone: &str, index, is_till| AntennaZone {
            zone: zone.parse().unwrap(),
            index,
            is_till,
            missing_after: Seconds::minutes(30),
        };
        let placement = ReaderPlacement {
            reader: "shop".into(),
            poll_interval: Duration::from_secs(10),
            zone: None,
            antennas: [
                (SHELF, antenna_zone("shelf", 0, false)),
                (TILL, antenna_zone("till", 1, true)),
            ]
            .into(),
        };
        Tracker::new(sample_interval, Arc::default(), vec![placement])
    }

    /// Polls one stopper, and gives what is then due.
    fn poll(tracker: &mut Tracker, second: i64, antenna: Antenna, celsius: i8) -> Batch {
        let identity = Identity {
            epc: "AA".parse().unwrap(),
            tid: "E201".parse().unwrap(),
            chip: None,
            is_logger: false,
        };
        let heard = Heard {
            epc: identity.epc.clone(),
            tid: Some(identity.tid.clone()),
            tid_check: TidCheck::Confirmed,
            is_read_pending: false,
            antenna,
            rssi: None,
        };
        let temperature = Some(Temperature::degrees(celsius));
        let at = Timestamp::from_unix(second);
        let round = Round {
            at,
            working: vec![SHELF, TILL],
            heard: vec![heard],
            readings: vec![TagReading { identity, temperature, conditions: None }],
        };
        tracker.take_round(0, round, Duration::from_secs(second as u64));
        tracker.take_due(at)
    }

    fn sample_times(batch: &Batch) -> Vec<i64> {
        batch.samples.iter().flat_map(|(_, own)| own).map(|sample| sample.at.unix()).collect()
    }

    #[test]
    fn a_tills_reading_is_in_the_batch_that_lists_the_bottle_and_in_no_window() {
        let mut tracker = tracker(Seconds(300));
        let batch = poll(&mut tracker, 410, TILL, 13);
        assert_eq!(batch.tills[0].epcs.len(), 1);
        assert_eq!(sample_times(&batch), [410]);
        assert!(poll(&mut tracker, 420, TILL, 13).samples.is_empty());
        assert!(tracker.take_all().samples.is_empty());
    }

    #[test]
    fn a_shelfs_first_reading_waits_in_its_window_unless_it_is_harmful() {
        for (celsius, expected) in [(13, vec![]), (45, vec![300]), (-10, vec![300])] {
            let batch = poll(&mut tracker(Seconds(300)), 410, SHELF, celsius);
            assert_eq!(sample_times(&batch), expected, "{celsius}");
        }
    }

    #[test]
    fn an_outage_of_the_reader_is_a_break_though_it_makes_the_poll_look_slow() {
        let mut tracker = tracker(Seconds(1));
        let since = [100, 110, 210, 220].map(|second| {
            poll(&mut tracker, second, SHELF, 13).sightings[0].since.map(Timestamp::unix)
        });
        assert_eq!(since, [None, Some(100), None, Some(210)]);
    }
}
