//! For tests: series in memory, with the zones' histories that have been worked out from them.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Context, Error, Result, SampleSource, Subject, ZoneHistory, ZonePage, ZoneSubject};
use crate::domain::units::{Period, Periods, Sample, SensorId, Timestamp, ZoneId};
use crate::domain::verdicts::series_head::SeriesHeads;

/// Like the database, it gives only the samples that an earlier attempt has asked for.
#[derive(Debug, Default)]
pub struct MemoryStore {
    series: HashMap<SensorId, Vec<Sample>>,
    heads: SeriesHeads,
    loaded: HashMap<SensorId, Periods>,
    missing: Vec<(SensorId, Period)>,
    /// Each zone's latest pages, as they would be stored.
    pages: HashMap<ZoneId, Vec<Vec<u8>>>,
    /// How many samples the last attempt that succeeded has read, without those for zones' histories.
    pub samples_read: usize,
    /// How many have been read for zones' histories since this was last reset.
    pub samples_read_for_zones: usize,
}

impl MemoryStore {
    pub fn add(&mut self, id: SensorId, samples: impl IntoIterator<Item = Sample>) {
        let all = self.series.entry(id).or_default();
        let head = self.heads.0.entry(id).or_default();
        let old = all.len();
        all.extend(samples);
        let Some(since) = all[old..].iter().map(|sample| sample.at).min() else { return };
        if head.span.is_some_and(|(_, last)| since <= last) {
            head.edits.record(since);
        }
        Sample::normalise(all);
        head.span = Some((all[0].at, all[all.len() - 1].at));
    }

    pub fn all(&self, id: SensorId) -> &[Sample] {
        self.series.get(&id).map_or(&[], Vec::as_slice)
    }

    /// Brings the subject's zones up to date, and repeats `attempt` until it has all its samples.
    pub fn attempt<T>(
        &mut self,
        subject: Subject<'_>,
        now: Timestamp,
        attempt: impl Fn(&Subject, &mut Context) -> Result<T>,
    ) -> T {
        let mut zones = HashMap::new();
        for (id, sensors) in subject.zones() {
            let zone = ZoneSubject::new(id, sensors, subject.policy(), now);
            zones.entry(id).or_insert_with(|| vec![Arc::new(self.history(&zone))]);
        }
        self.until_loaded(|store| attempt(&subject, &mut Context::new(store, &zones, now)))
    }

    fn history(&mut self, zone: &ZoneSubject<'_>) -> ZoneHistory {
        let stored = self.pages.remove(&zone.zone).unwrap_or_default();
        let known = Vec::from_iter(stored.iter().map(|it| Arc::new(ZonePage::decode(it).unwrap())));
        let history = self.until_loaded(|store| {
            let history = ZoneHistory::new(zone, &known, store)?;
            if history.missing_pages() == 0 { Ok(history) } else { Err(Error::NotLoaded) }
        });
        assert!(history.is_current(zone, &self.heads));
        self.samples_read_for_zones += self.samples_read;
        self.pages.insert(zone.zone, history.pages().iter().map(|page| page.encode()).collect());
        history
    }

    fn until_loaded<T>(&mut self, mut attempt: impl FnMut(&mut Self) -> Result<T>) -> T {
        self.loaded.clear();
        loop {
            self.samples_read = 0;
            match attempt(self) {
                Err(Error::NotLoaded) => assert!(!self.missing.is_empty()),
                outcome => return outcome.unwrap(),
            }
            for (id, period) in self.take_missing() {
                let loaded = self.loaded.entry(id).or_default();
                *loaded = loaded.iter().chain([period]).collect();
            }
        }
    }
}

impl SampleSource for MemoryStore {
    fn heads(&self) -> &SeriesHeads {
        &self.heads
    }

    fn take_missing(&mut self) -> Vec<(SensorId, Period)> {
        std::mem::take(&mut self.missing)
    }

    fn samples_in(&mut self, id: SensorId, period: Period) -> Result<Vec<Sample>> {
        if !self.loaded.get(&id).is_some_and(|loaded| loaded.missing_from(period).is_empty()) {
            self.missing.push((id, period));
            return Err(Error::NotLoaded);
        }
        let all = self.all(id);
        let samples = all[period.range_in(all, |sample| sample.at)].to_vec();
        self.samples_read += samples.len();
        Ok(samples)
    }
}
