//! From polls to batches. Pure: the time is handed in.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::antennas::{Antennas, Moment};
use super::chips::Chips;
use super::sightings::{Hearing, Sightings};
use super::windows::Windows;
use crate::presence::Claim;
use crate::reader::sink::{Heard, Round, TagReading};
use crate::store::antennas::Port;
use crate::store::batch::{Batch, Origin, SightingReport, TagRef};
use crate::store::tags::ChipReport;
use crate::store::tills::TillReport;
use crate::tag::{Antenna, Epc};
use crate::units::{Name, Sample, Seconds, Timestamp};

/// Where one reader's antennas are.
#[derive(Debug, Clone)]
pub struct Layout {
    pub reader: String,
    pub poll_interval: Duration,
    /// For every antenna that `antennas` does not name.
    pub zone: Option<Placement>,
    pub antennas: BTreeMap<Antenna, Placement>,
}

#[derive(Debug, Clone)]
pub struct Placement {
    pub zone: Name,
    /// The same for all placements in one zone, and different for each zone.
    pub index: usize,
    pub is_till: bool,
    pub missing_after: Seconds,
}

impl Layout {
    fn placement(&self, antenna: Antenna) -> Option<&Placement> {
        self.antennas.get(&antenna).or(self.zone.as_ref())
    }

    fn zone_of(&self, antenna: Antenna) -> Option<Name> {
        self.placement(antenna).map(|place| place.zone.clone())
    }

    /// The longest that an antenna's news may wait, and the longest pause that is not an outage.
    /// Well under `missing_after`, so that neither can make a bottle missing.
    fn slack(&self, antenna: Antenna) -> Seconds {
        self.placement(antenna)
            .map_or(Seconds::minutes(5), |place| Seconds(place.missing_after.0 / 4))
    }
}

#[derive(Debug)]
struct Reader {
    layout: Layout,
    antennas: Antennas,
    last_poll: Option<Duration>,
    tills: BTreeMap<Name, Till>,
}

#[derive(Debug, Default)]
struct Till {
    last_poll: BTreeSet<Epc>,
    reported: Option<TillReport>,
}

#[derive(Debug)]
pub(super) struct Tracker {
    sample_interval: Seconds,
    readers: Vec<Reader>,
    windows: Windows,
    sightings: Sightings,
    chips: Chips,
    /// When held things were last looked over.
    swept_at: Timestamp,
    batch: Batch,
}

impl Tracker {
    pub fn new(sample_interval: Seconds, layouts: Vec<Layout>) -> Self {
        let reader = |layout: Layout| {
            let tills =
                layout.zone.iter().chain(layout.antennas.values()).filter(|place| place.is_till);
            let tills = tills.map(|place| (place.zone.clone(), Till::default())).collect();
            Reader { layout, antennas: Antennas::default(), last_poll: None, tills }
        };
        Self {
            sample_interval,
            readers: layouts.into_iter().map(reader).collect(),
            windows: Windows::new(sample_interval),
            sightings: Sightings::default(),
            chips: Chips::default(),
            swept_at: Timestamp::MIN,
            batch: Batch::default(),
        }
    }

    /// `clock` is the time on a steady clock.
    pub fn take_round(&mut self, reader: usize, round: Round, clock: Duration) {
        let now = Moment { at: round.at, clock };
        let cadence = self.readers[reader].cadence(clock);
        self.readers[reader].note_antennas(&round, now);
        self.batch.tills.extend(self.readers[reader].note_tills(&round, cadence));
        self.note_sightings(reader, round.heard, now, cadence);
        round.readings.into_iter().for_each(|reading| self.note_reading(reading, round.at));
    }

    /// What is ready to be stored at `now`.
    pub fn take_due(&mut self, now: Timestamp) -> Batch {
        if std::mem::replace(&mut self.swept_at, now) != now {
            self.sightings.release(now);
            self.chips.forget_old(now);
            // After the sightings, so that no antenna is said to have worked past one still held.
            for Reader { layout, antennas, .. } in &mut self.readers {
                self.batch
                    .antennas
                    .extend(antennas.reports(&layout.reader, |antenna| layout.zone_of(antenna)));
            }
        }
        let samples = self.windows.close(now).into_iter();
        self.batch.samples.extend(samples.map(|(tag, sample)| (Origin::Tag(tag), vec![sample])));
        for (tag, Hearing { at, reader, antenna, .. }) in self.sightings.take_ready() {
            let layout = &self.readers[reader].layout;
            let zone = layout.zone_of(antenna);
            let antenna = Some(Port { reader: layout.reader.clone(), antenna });
            self.batch.sightings.push(SightingReport { tag, at, zone, antenna });
        }
        std::mem::take(&mut self.batch)
    }

    /// Everything, open windows included.
    pub fn take_all(&mut self) -> Batch {
        self.take_due(Timestamp::MAX)
    }

    fn note_sightings(
        &mut self,
        reader: usize,
        mut heard: Vec<Heard>,
        now: Moment,
        cadence: Duration,
    ) {
        let layout = &self.readers[reader].layout;
        if !layout.antennas.is_empty() {
            // The strongest antenna speaks first, and so gets a tag that is new to us.
            let strength = |heard: &Heard| heard.rssi.map_or(f32::MIN, |rssi| rssi.0);
            heard.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        }
        for Heard { epc, tid, antenna, rssi } in heard {
            let place = layout.placement(antenna).filter(|place| !place.is_till);
            let signal = rssi.map(|rssi| rssi.0);
            let claim = place.map(|place| Claim {
                zone: place.index,
                reader,
                signal,
                at: now.clock,
                cadence,
            });
            let hold = layout.slack(antenna).min(self.sample_interval);
            self.sightings.hear(
                TagRef { epc, tid },
                Hearing { at: now.at, reader, antenna, hold },
                claim,
            );
        }
    }

    fn note_reading(
        &mut self,
        TagReading { identity, temperature, conditions }: TagReading,
        at: Timestamp,
    ) {
        let sample = temperature.and_then(|temperature| Sample { at, temperature }.check(at).ok());
        if let Some(sample) = sample {
            let tag = TagRef { epc: identity.epc.clone(), tid: Some(identity.tid.clone()) };
            self.windows.add(tag, sample);
        }
        let report = ChipReport { identity, at, conditions };
        if self.chips.is_news(&report) {
            self.batch.chips.push(report);
        }
    }
}

impl Reader {
    /// How long this reader takes from poll to poll: on a slow link, longer than it was asked to.
    fn cadence(&mut self, clock: Duration) -> Duration {
        let asked = self.layout.poll_interval;
        let measured =
            self.last_poll.replace(clock).map_or(asked, |last| clock.saturating_sub(last));
        // Any longer, and it was an outage.
        measured.clamp(asked, asked + Duration::from_mins(2))
    }

    fn note_antennas(&mut self, round: &Round, now: Moment) {
        for &antenna in &round.working {
            let slack = Duration::from_secs(self.layout.slack(antenna).0.unsigned_abs());
            let heard_any = round.heard.iter().any(|heard| heard.antenna == antenna);
            self.antennas.worked(antenna, heard_any, now, slack.max(self.layout.poll_interval * 3));
        }
    }

    /// Reports for the tills whose contents have changed, or whose last report is getting old.
    fn note_tills(&mut self, round: &Round, cadence: Duration) -> Vec<TillReport> {
        let lifetime = Seconds(5 + 3 * cadence.as_secs() as i64);
        let mut reports = Vec::new();
        for (zone, till) in &mut self.tills {
            let is_here =
                |antenna| self.layout.placement(antenna).is_some_and(|place| place.zone == *zone);
            let heard = round.heard.iter().filter(|heard| is_here(heard.antenna));
            let before = std::mem::replace(
                &mut till.last_poll,
                heard.map(|heard| heard.epc.clone()).collect(),
            );
            let epcs: Vec<_> = till.last_poll.union(&before).cloned().collect();
            let is_news =
                till.reported.as_ref().is_none_or(|last| last.epcs != epcs || last.at != round.at);
            if is_news && round.working.iter().any(|antenna| is_here(*antenna)) {
                let (zone, reader) = (zone.clone(), self.layout.reader.clone());
                let report = TillReport {
                    zone,
                    reader,
                    epcs,
                    at: round.at,
                    valid_until: round.at + lifetime,
                };
                reports.push(till.reported.insert(report).clone());
            }
        }
        reports
    }
}
