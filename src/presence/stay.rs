//! A bottle's stays, kept right as sightings arrive, in whatever order.

use serde::{Deserialize, Serialize};

use crate::units::{AntennaId, Period, Seconds, Timestamp, ZoneId};

/// How many separate sightings a stay remembers: more than a year of daily rounds.
const MOST_MARKS: usize = 400;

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

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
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
        };
        stay.include(sighting);
        stay
    }

    fn include(&mut self, Sighting { at, grace, evidence, .. }: Sighting) {
        if at >= self.last_seen {
            (self.last_seen, self.grace) = (at, grace);
        }
        match evidence {
            Evidence::Watching(antenna) => self.antenna = Some(antenna),
            Evidence::Passing => self.mark(at),
        }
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
            || self.closed_at.is_none()
                && self.grace.is_none_or(|grace| grace == Seconds::ZERO || unseen <= grace)
    }

    /// Cuts off and returns the sightings after `at`.
    fn split_off(&mut self, at: Timestamp) -> Self {
        let mut marks = self.marks.split_off(self.marks.partition_point(|mark| *mark <= at));
        let from = if marks.is_empty() { self.last_seen } else { marks.remove(0) };
        let later = Self { from, marks, ..self.clone() };
        (self.last_seen, self.closed_at) = (self.marks.last().copied().unwrap_or(self.from), None);
        later
    }

    fn absorb(&mut self, later: Self) {
        std::iter::once(later.from).chain(later.marks).for_each(|at| self.mark(at));
        (self.last_seen, self.grace) = (later.last_seen, later.grace);
        (self.closed_at, self.antenna) = (later.closed_at, later.antenna.or(self.antenna));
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
            (stay, Period::between(Some(stay.from), end))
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
        if let Some(stay) = before.filter(|stay| at <= stay.last_seen) {
            // An antenna that heard the bottle before and after outranks a stray report, and of
            // two reports for one second the first stands.
            if stay.antenna.is_some() || at == stay.from || stay.marks.contains(&at) {
                return;
            }
            let later = stay.split_off(at);
            self.0.insert(next, later);
        }
        self.0.insert(next, Stay::begin(sighting));
        self.join(next);
    }

    /// Ends the current stay no later than `at`.
    pub fn close(&mut self, at: Timestamp) {
        if let Some(stay) = self.0.last_mut() {
            stay.closed_at.get_or_insert(at.max(stay.from));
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const WATCHED: i64 = 0;
    const STORE: i64 = 1;
    const DOCK: i64 = 2;
    const OPEN: i64 = Timestamp::MAX.unix();

    fn at(second: i64) -> Timestamp {
        Timestamp::from_unix(second)
    }

    fn passing(zone: i64, second: i64) -> Sighting {
        let grace = [Some(Seconds::ZERO), None, Some(Seconds(10))][zone as usize];
        Sighting { at: at(second), zone: ZoneId(zone), grace, evidence: Evidence::Passing }
    }

    fn heard(second: i64) -> Sighting {
        Sighting { evidence: Evidence::Watching(AntennaId(1)), ..passing(WATCHED, second) }
    }

    fn after(sightings: impl IntoIterator<Item = Sighting>) -> Stays {
        let mut stays = Stays::default();
        sightings.into_iter().for_each(|sighting| stays.see(sighting));
        stays
    }

    fn spans(stays: &Stays) -> Vec<(i64, i64, i64)> {
        stays.periods().map(|(stay, p)| (stay.zone.0, p.from.unix(), p.to.unix())).collect()
    }

    #[test]
    fn a_watched_stay_runs_from_first_sighting_to_last_across_an_outage() {
        let stays = after([heard(100), heard(110), heard(90_000), passing(STORE, 95_000)]);
        assert_eq!(spans(&stays), [(WATCHED, 100, 90_000), (STORE, 95_000, OPEN)]);
    }

    #[test]
    fn a_bottle_that_was_missing_starts_a_new_stay() {
        let mut stays = after([heard(100), heard(110)]);
        stays.close(at(110));
        assert_eq!(stays.current(), None);
        stays.see(heard(5000));
        assert_eq!(spans(&stays), [(WATCHED, 100, 110), (WATCHED, 5000, 5000)]);
    }

    #[test]
    fn a_stay_lapses_after_the_zones_longest_silence() {
        let stays = after([passing(DOCK, 100), passing(DOCK, 108), passing(DOCK, 200)]);
        assert_eq!(spans(&stays), [(DOCK, 100, 118), (DOCK, 200, 210)]);
    }

    #[test]
    fn a_late_sighting_splits_a_stay_unless_an_antenna_was_watching() {
        let stays = after([passing(STORE, 100), passing(STORE, 300), passing(DOCK, 200)]);
        assert_eq!(spans(&stays), [(STORE, 100, 200), (DOCK, 200, 210), (STORE, 300, OPEN)]);
        let stays = after([heard(100), heard(300), passing(DOCK, 200)]);
        assert_eq!(spans(&stays), [(WATCHED, 100, 300)]);
    }

    #[test]
    fn a_correction_cuts_into_the_stays_around_it() {
        let mut stays = after([heard(100), heard(500)]);
        let period = Period { from: at(200), to: at(300) };
        stays.correct(period, Some((ZoneId(DOCK), Some(Seconds(10)))), at(600));
        assert_eq!(spans(&stays), [(WATCHED, 100, 200), (DOCK, 200, 300), (WATCHED, 300, 500)]);
        stays.correct(period, None, at(600));
        stays.see(heard(700));
        assert_eq!(spans(&stays), [(WATCHED, 100, 200), (WATCHED, 300, 700)]);
    }

    #[test]
    fn a_bottle_by_a_door_reader_does_not_grow_without_bound() {
        let stays = after((0..1000).map(|second| passing(STORE, second)));
        assert_eq!(stays.current().unwrap().marks.len(), MOST_MARKS);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn order_and_repetition_of_passing_sightings_do_not_matter(
            (sorted, shuffled) in prop::collection::btree_map(0..120_i64, 0..3_i64, 1..20)
                .prop_flat_map(|zones| {
                    let sorted: Vec<_> = zones.iter().map(|(at, zone)| passing(*zone, *at)).collect();
                    (Just(sorted.clone()), Just(sorted.repeat(2)).prop_shuffle())
                })
        ) {
            prop_assert_eq!(spans(&after(shuffled)), spans(&after(sorted)));
        }
    }
}
