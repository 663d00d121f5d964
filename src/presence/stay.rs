//! A bottle's stays, kept right as sightings arrive, in whatever order.

use crate::units::{AntennaId, Period, Seconds, Timestamp, ZoneId};

/// How many separate sightings a stay remembers: more than a year of daily rounds.
pub(super) const MOST_MARKS: usize = 400;
/// A longer pause between an antenna's sightings is a silence, in which the bottle may have been away.
const LONGEST_PAUSE: Seconds = Seconds::minutes(30);
const MOST_SILENCES: usize = 50;

/// What a sighting says about the time around it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    /// An antenna that watches the zone heard the bottle. Only that antenna can find it missing.
    Watching(AntennaId),
    /// A door reader, a handheld or a person saw it at this moment.
    Passing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sighting {
    pub at: Timestamp,
    pub zone: ZoneId,
    /// How long a stay there outlasts its last sighting: zero if watched, `None` for ever.
    pub grace: Option<Seconds>,
    pub evidence: Evidence,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stay {
    pub zone: ZoneId,
    pub from: Timestamp,
    pub last_seen: Timestamp,
    pub grace: Option<Seconds>,
    /// Set when the bottle went missing or left the stock, or staff ended the stay.
    pub closed_at: Option<Timestamp>,
    /// The antenna that watches, or watched, the bottle.
    pub antenna: Option<AntennaId>,
    /// Passing sightings after `from`, so that a late one elsewhere can split the stay rightly.
    pub marks: Vec<Timestamp>,
    /// The latest times in which no antenna vouched for it, such as its reader's outages.
    pub silences: Vec<Period>,
    /// The bottle has been out of the zone since its last sighting there, but is not missing.
    pub is_interrupted: bool,
}

impl Stay {
    fn begin(sighting: Sighting) -> Self {
        let Sighting { at, zone, grace, .. } = sighting;
        let mut stay = Self {
            zone,
            from: at,
            last_seen: at,
            grace,
            closed_at: None,
            antenna: None,
            marks: Vec::new(),
            silences: Vec::new(),
            is_interrupted: false,
        };
        stay.include(sighting);
        stay
    }

    fn include(&mut self, Sighting { at, grace, evidence, .. }: Sighting) {
        let unheard_since = if self.antenna.is_some() { self.last_seen } else { self.from };
        if at >= self.last_seen {
            (self.last_seen, self.grace) = (at, grace);
        }
        match evidence {
            Evidence::Watching(antenna) => self.antenna = Some(antenna),
            Evidence::Passing => self.mark(at),
        }
        if self.antenna.is_some() && at - unheard_since > LONGEST_PAUSE {
            self.note_silence(Period { from: unheard_since, to: at });
        }
    }

    fn note_silence(&mut self, silence: Period) {
        self.silences.push(silence);
        self.silences.drain(..self.silences.len().saturating_sub(MOST_SILENCES));
    }

    fn mark(&mut self, at: Timestamp) {
        if let (true, Err(index)) = (at > self.from, self.marks.binary_search(&at)) {
            self.marks.insert(index, at);
        }
        let spread = |index: &usize| self.marks[index + 1] - self.marks[index - 1];
        if self.marks.len() > MOST_MARKS
            && let Some(least_telling) = (1..self.marks.len() - 1).min_by_key(spread)
        {
            self.marks.remove(least_telling);
        }
    }

    /// Whether a sighting in the same zone at `at` continues this stay. In a watched zone only
    /// being found missing ends it, because the silence may have been the reader's.
    fn reaches(&self, at: Timestamp) -> bool {
        let unseen = at - self.last_seen;
        unseen <= Seconds::ZERO
            || self.closed_at.is_none_or(|end| at < end)
                && !self.is_interrupted
                && self.grace.is_none_or(|grace| grace == Seconds::ZERO || unseen <= grace)
    }

    /// Whether a report from elsewhere must give way to what this stay knows of that moment. An
    /// antenna outranks a stray report, and of two reports for one second the first stands.
    fn is_sure_of(&self, at: Timestamp) -> bool {
        let is_silent = self.silences.iter().any(|silence| silence.from < at && at < silence.to);
        self.antenna.is_some() && !is_silent
            || [self.from, self.last_seen].contains(&at)
            || self.marks.contains(&at)
    }

    /// Cuts off and returns the sightings after `at`.
    fn split_off(&mut self, at: Timestamp) -> Self {
        if let Some(Period { from, to }) = self.silences.iter().copied().find(|s| s.contains(at)) {
            self.mark(from);
            self.mark(to);
        }
        let mut marks = self.marks.split_off(self.marks.partition_point(|mark| *mark <= at));
        let from = if marks.is_empty() { self.last_seen } else { marks.remove(0) };
        let mut later = Self { from, marks, ..self.clone() };
        self.last_seen = self.marks.last().copied().unwrap_or(self.from);
        (self.closed_at, self.is_interrupted) = (None, false);
        self.clip_silences();
        later.clip_silences();
        later
    }

    fn clip_silences(&mut self) {
        let own = Period { from: self.from, to: self.last_seen };
        self.silences = self.silences.iter().filter_map(|silence| silence.overlap(own)).collect();
    }

    fn absorb(&mut self, later: Self) {
        if self.antenna.is_some() {
            self.note_silence(Period { from: self.last_seen, to: later.last_seen });
        }
        std::iter::once(later.from).chain(later.marks).for_each(|at| self.mark(at));
        (self.last_seen, self.grace) = (later.last_seen, later.grace);
        (self.closed_at, self.is_interrupted) = (later.closed_at, later.is_interrupted);
    }
}

/// One bottle's stays, oldest first.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Stays(Vec<Stay>);

impl Stays {
    pub fn new(mut stays: Vec<Stay>) -> Self {
        stays.sort_by_key(|stay| stay.from);
        Self(stays)
    }

    /// The stay that the bottle is in, unless it is missing or gone.
    pub fn current(&self) -> Option<&Stay> {
        self.0.last().filter(|stay| stay.closed_at.is_none())
    }

    /// Each stay with the time it lasted. One with no end yet lasts until [`Timestamp::MAX`].
    pub fn periods(&self) -> impl Iterator<Item = (&Stay, Period)> {
        self.0.iter().enumerate().map(|(index, stay)| {
            let lapse = stay.grace.map(|grace| stay.last_seen + grace);
            let next = self.0.get(index + 1).map(|next| next.from);
            let end = [lapse, stay.closed_at, next].into_iter().flatten().min();
            // A sighting from a fast clock may lie past the moment when the stay was closed.
            (stay, Period::between(Some(stay.from), end.map(|end| end.max(stay.from))))
        })
    }

    pub fn see(&mut self, sighting: Sighting) {
        let Sighting { at, zone, .. } = sighting;
        let next = self.0.partition_point(|stay| stay.from <= at);
        let mut before = self.0[..next].last_mut();
        if let Some(stay) = before.take_if(|stay| stay.zone == zone && stay.reaches(at)) {
            stay.include(sighting);
            return self.join(next - 1);
        }
        let mut new = Stay::begin(sighting);
        match before {
            Some(stay) if at > stay.last_seen => {
                // Whatever ended the stay before it ends this one, such as a sale.
                new.closed_at = stay.closed_at.filter(|end| *end > at);
            }
            Some(stay) if stay.is_sure_of(at) => return,
            Some(stay) => {
                let later = stay.split_off(at);
                // A stay that a correction cut short may have nothing left but the cut.
                if self.0.get(next).is_none_or(|following| later.from < following.from) {
                    self.0.insert(next, later);
                }
            }
            None => {}
        }
        self.0.insert(next, new);
        self.join(next);
    }

    /// Ends the current stay no later than `at`.
    pub fn close(&mut self, at: Timestamp) {
        if let Some(stay) = self.0.last_mut() {
            stay.closed_at.get_or_insert(at.max(stay.from));
        }
    }

    /// Keeps the current stay from growing: the next sighting in its zone will start another.
    pub fn interrupt(&mut self) {
        if let Some(stay) = self.0.last_mut() {
            stay.is_interrupted = true;
        }
    }

    /// States where the bottle was during `period`, or that nobody knows. Other stays give way.
    /// `place` is a zone with its grace, which matters only if the period has no end.
    pub fn correct(
        &mut self,
        period: Period,
        place: Option<(ZoneId, Option<Seconds>)>,
        now: Timestamp,
    ) {
        let mut kept = Vec::new();
        for (stay, lasted) in self.periods() {
            if lasted.from < period.from {
                let mut head = stay.clone();
                if lasted.to > period.from || period.to == Timestamp::MAX {
                    head.marks.retain(|mark| *mark < period.from);
                    head.closed_at = Some(lasted.to.min(period.from));
                    // A watched stay ends at its last sighting, so that may be the cut itself.
                    head.last_seen = head.last_seen.min(period.from);
                    head.clip_silences();
                } else {
                    head.is_interrupted |=
                        head.grace == Some(Seconds::ZERO) && self.current() == Some(stay);
                }
                kept.push(head);
            }
            if period.to < Timestamp::MAX && (lasted.to > period.to || lasted.from >= period.to) {
                let mut tail = stay.clone();
                tail.from = tail.from.max(period.to);
                tail.marks.retain(|mark| *mark > tail.from);
                if tail.last_seen < tail.from {
                    tail.grace = tail.grace.map(|_| lasted.to - tail.from);
                    tail.last_seen = tail.from;
                }
                tail.clip_silences();
                kept.push(tail);
            }
        }
        kept.extend(place.map(|(zone, grace)| {
            let seen = Sighting { at: period.from, zone, grace, evidence: Evidence::Passing };
            let stay = Stay::begin(seen);
            match period.to {
                Timestamp::MAX => Stay { last_seen: now.max(period.from), ..stay },
                to => Stay { last_seen: to - Seconds(1), grace: None, closed_at: Some(to), ..stay },
            }
        }));
        *self = Self::new(kept);
    }

    /// Makes the stay at `index` and the next one a single stay, if nothing lies between them.
    fn join(&mut self, index: usize) {
        if let [stay, next, ..] = &self.0[index..]
            && stay.zone == next.zone
            && stay.reaches(next.from)
            && next.antenna.is_none()
        {
            let next = self.0.remove(index + 1);
            self.0[index].absorb(next);
        }
    }
}
