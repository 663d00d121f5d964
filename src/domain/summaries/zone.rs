//! A zone's history: the section of each of its days, as for a bottle that never left it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::excerpt::Excerpt;
use super::section::{Basis, PolicyDigest, SavedSection, Section};
use super::subject::Inputs;
use super::{DAY, Error, PAGE, Result, SampleSource};
use crate::domain::exposure::{Bin, Evidence, FeedPlace, PackedBins, Policy, SensorAssignment};
use crate::domain::units::{Period, Seconds, SensorId, Timestamp, ZoneId};
use crate::domain::verdicts::series_head::SeriesHeads;

/// A zone's sensors, and the policy by which its history is added up.
#[derive(Debug)]
pub struct ZoneSubject<'a> {
    pub zone: ZoneId,
    evidence: Evidence,
    policy: &'a Policy,
    digest: PolicyDigest,
    horizon: Timestamp,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct ZoneDay {
    saved: SavedSection,
    /// A bin for each hour that has samples.
    hours: PackedBins,
}

/// The days of a page. The last page of a history ends at its horizon.
#[derive(Debug)]
pub struct ZonePage {
    whole: SavedSection,
    days: Vec<Arc<ZoneDay>>,
    /// The bins of its days that have samples. A long chart reads all of them, so they are kept together.
    bins: Vec<Bin>,
    is_stored: AtomicBool,
}

#[derive(Debug)]
pub struct ZoneHistory {
    digest: PolicyDigest,
    /// From the start of the page of its first sample to its horizon.
    period: Period,
    /// Oldest first. A page whose samples could not be read is left out.
    pages: Vec<Arc<ZonePage>>,
    /// All the pages joined, unless one is left out. It is checked in their place.
    whole: Option<SavedSection>,
}

impl<'a> ZoneSubject<'a> {
    pub fn new(
        zone: ZoneId,
        sensors: &[SensorAssignment],
        (policy, digest): (&'a Policy, PolicyDigest),
        now: Timestamp,
    ) -> Self {
        let evidence = Evidence::of_place(FeedPlace::Zone(zone), sensors);
        Self { zone, evidence, policy, digest, horizon: super::horizon(now) }
    }

    pub fn series(&self) -> impl Iterator<Item = SensorId> {
        self.evidence.series().map(|(series, _)| series)
    }

    pub fn digest(&self) -> PolicyDigest {
        self.digest
    }

    fn inputs(&self) -> Inputs<'_> {
        Inputs::new(&self.evidence, self.policy, self.digest)
    }

    fn period(&self, heads: &SeriesHeads) -> Period {
        let start = self.inputs().start(heads).unwrap_or(self.horizon);
        Period { from: start.min(self.horizon - Seconds(1)).floor(PAGE), to: self.horizon }
    }
}

impl ZoneHistory {
    /// Reuses every page and day among the `known` that is still right, and replays the other days
    /// as far as `source` has their samples.
    pub fn new(
        subject: &ZoneSubject<'_>,
        known: &[Arc<ZonePage>],
        source: &mut dyn SampleSource,
    ) -> Result<Self> {
        let inputs = subject.inputs();
        let period = subject.period(source.heads());
        let mut pages = Vec::new();
        for page in period.split(PAGE) {
            let known = known.iter().filter(|it| it.period().from == page.from);
            pages.extend(ZonePage::new(page, inputs, known, source)?);
        }
        let mut whole = None;
        if pages.len() == period.split(PAGE).count() {
            let joined = Section::join(pages.iter().map(|page| &page.whole.section), inputs)?;
            whole = joined.map(|section| SavedSection::new(section, inputs, source.heads()));
        }
        Ok(Self { digest: subject.digest, period, pages, whole })
    }

    /// Whether it is complete, and working it out again would give the same.
    pub fn is_current(&self, subject: &ZoneSubject<'_>, heads: &SeriesHeads) -> bool {
        self.digest == subject.digest
            && self.period == subject.period(heads)
            && self.whole.as_ref().is_some_and(|whole| whole.is_current(subject.inputs(), heads))
    }

    pub fn digest(&self) -> PolicyDigest {
        self.digest
    }

    pub fn pages(&self) -> &[Arc<ZonePage>] {
        &self.pages
    }

    pub fn has_page(&self, period: Period) -> bool {
        self.page_at(period.from).is_some_and(|page| page.period() == period)
    }

    /// How many of its pages are left out.
    pub fn missing_pages(&self) -> usize {
        self.period.split(PAGE).count() - self.pages.len()
    }

    /// The section for exactly `period`, which is a day or a page.
    pub(super) fn section(&self, period: Period, inputs: Inputs<'_>) -> Option<Cow<'_, Section>> {
        if period.to + inputs.max_interval <= self.period.from {
            return Some(Cow::Owned(Section::blank(period, inputs)));
        }
        let whole = &self.page_at(period.from)?.whole.section;
        let section = if whole.period == period { whole } else { &self.day(period)?.saved.section };
        Some(Cow::Borrowed(section))
    }

    /// The bins of the days in `period`.
    pub(super) fn day_bins(&self, period: Period) -> &[Bin] {
        let bins = self.page_at(period.from).map_or(&[][..], |page| &page.bins);
        &bins[period.range_in(bins, |bin| bin.first)]
    }

    /// The bins of the hours of the day that has a sample `at` this moment.
    pub(super) fn hour_bins(&self, at: Timestamp) -> impl Iterator<Item = Bin> {
        let day = self.page_at(at).and_then(|page| page.day_at(at));
        day.into_iter().flat_map(|day| day.hours.iter())
    }

    /// The bin of each day that has samples, oldest first.
    pub fn all_day_bins(&self) -> impl Iterator<Item = &Bin> {
        self.pages.iter().flat_map(|page| &page.bins)
    }

    fn page_at(&self, at: Timestamp) -> Option<&ZonePage> {
        let index = match self.whole {
            Some(_) => usize::try_from((at - self.period.from).0 / PAGE.0).ok()?,
            None => self.pages.partition_point(|page| page.period().to <= at),
        };
        self.pages.get(index).map(Arc::as_ref).filter(|page| page.period().contains(at))
    }

    fn day(&self, period: Period) -> Option<&ZoneDay> {
        self.page_at(period.from)?.day(period).map(Arc::as_ref)
    }
}

impl ZonePage {
    /// `None` if it needs samples that are not loaded, or are damaged.
    fn new<'a>(
        period: Period,
        inputs: Inputs<'_>,
        known: impl Iterator<Item = &'a Arc<Self>> + Clone,
        source: &mut dyn SampleSource,
    ) -> Result<Option<Arc<Self>>> {
        let heads = source.heads();
        let is_current = |saved: &SavedSection| saved.is_current(inputs, heads);
        if let Some(page) = known.clone().find(|it| it.period() == period && is_current(&it.whole))
        {
            return Ok(Some(page.clone()));
        }
        let known_day = |day| {
            let mut versions = known.clone().filter_map(|page| page.day(day));
            (day, versions.find(|it| is_current(&it.saved)).cloned())
        };
        let known_days = Vec::from_iter(period.split(DAY).map(known_day));
        let mut days = Vec::with_capacity(known_days.len());
        for run in known_days.chunk_by(|a, b| a.1.is_none() && b.1.is_none()) {
            match &run[0] {
                (_, Some(day)) => days.push(day.clone()),
                (first, None) => {
                    let period = first.hull(run[run.len() - 1].0);
                    match replay_days(period, inputs, source) {
                        // Damaged samples must stop only the bottles that were there at that time.
                        Err(Error::NotLoaded | Error::Unreadable(_)) => {}
                        replayed => days.extend(replayed?),
                    }
                }
            }
        }
        if days.len() < known_days.len() {
            return Ok(None);
        }
        let whole = Section::join(days.iter().map(|day| &day.saved.section), inputs)?;
        let whole = whole.map(|section| SavedSection::new(section, inputs, source.heads()));
        Ok(whole.map(|whole| Arc::new(Self::of_days(whole, days, false))))
    }

    fn of_days(whole: SavedSection, days: Vec<Arc<ZoneDay>>, is_stored: bool) -> Self {
        let bins = days.iter().filter_map(|day| day.saved.section.summary.bin).collect();
        Self { whole, days, bins, is_stored: is_stored.into() }
    }

    pub fn period(&self) -> Period {
        self.whole.section.period
    }

    /// Whether it has all its days, so that it changes only if its samples or corrections do.
    pub fn is_full(&self) -> bool {
        self.period().length() == PAGE
    }

    /// The policy under which it is right. `None` if nothing happened in it, so that other policies
    /// may use it too.
    pub fn policy(&self) -> Option<PolicyDigest> {
        if let Basis::Policy(digest) = self.whole.section.basis { Some(digest) } else { None }
    }

    /// The addresses of its days. Pages share days, so these tell how much memory several take.
    pub fn day_addresses(&self) -> impl Iterator<Item = usize> {
        self.days.iter().map(|day| Arc::as_ptr(day).addr())
    }

    pub fn is_stored(&self) -> bool {
        self.is_stored.load(Ordering::Relaxed)
    }

    pub fn mark_stored(&self) {
        self.is_stored.store(true, Ordering::Relaxed);
    }

    pub fn encode(&self) -> Vec<u8> {
        super::encode(&(&self.whole, Vec::from_iter(self.days.iter().map(Arc::as_ref))))
    }

    /// `None` for data of another version, or that is damaged.
    pub fn decode(data: &[u8]) -> Option<Self> {
        let (whole, days): (_, Vec<ZoneDay>) = super::decode(data)?;
        Some(Self::of_days(whole, days.into_iter().map(Arc::new).collect(), true))
    }

    fn day(&self, period: Period) -> Option<&Arc<ZoneDay>> {
        self.day_at(period.from).filter(|day| day.saved.section.period == period)
    }

    fn day_at(&self, at: Timestamp) -> Option<&Arc<ZoneDay>> {
        self.days.get(usize::try_from((at - self.period().from).0 / DAY.0).ok()?)
    }
}

fn replay_days(
    period: Period,
    inputs: Inputs<'_>,
    source: &mut dyn SampleSource,
) -> Result<Vec<Arc<ZoneDay>>> {
    let excerpt = Excerpt::new(inputs, period, Timestamp::MAX, source)?;
    let of_hour = |hour| {
        let mut total = None;
        excerpt.timeline.bins(hour).for_each(|bin| bin.add_to(&mut total));
        total
    };
    let day = |section: Section| {
        let hours = PackedBins::new(section.period.split(Seconds::hours(1)).filter_map(of_hour));
        Arc::new(ZoneDay { saved: SavedSection::new(section, inputs, source.heads()), hours })
    };
    Ok(excerpt.days(source.heads()).into_iter().map(day).collect())
}
