//! Seeded tests of the whole verdict against a model cellar, which knows where its bottle really
//! was and how warm each place was.
//!
//! The rules get only what the model's readers and thermometers report, despite outages, a shadowed
//! tag (one that other bottles block), faulty sensors and a shipment. The verdict is then compared
//! with the truth.

use std::sync::Arc;

use fastrand::Rng;
use jiff::tz::TimeZone;

use super::*;
use crate::domain::exposure::{
    CorrectedSensor, Disclosure, DisclosureKind, ExposureTotals, Judgement, Offset, Timeline,
    Verdict, Void, Vouch, Wording,
};
use crate::domain::presence::{
    Movements, Observer, Presence, SightingEntry, SightingEvent, Statement, ZoneRules, log,
};
use crate::domain::units::{
    AmendmentId, CorrectionId, ImportId, LotId, Sample, Scale, Seconds, SensorId, Temperature,
    Timestamp, ZoneId,
};

const SEEDS: u64 = 1000;
const HOURS: usize = 24 * 30;
/// Places are numbered from 0: two watched zones, a store with a door reader, a till and a van.
/// Each has one thermometer, with the same number.
const STORE: usize = 2;
const VAN: usize = 4;
const LOT: LotId = LotId(1);

type Hours = std::ops::Range<usize>;

fn hour(hour: usize) -> Timestamp {
    Timestamp::from_unix(1_785_542_400) + Seconds::hours(hour as i64)
}

fn hours(range: &Hours) -> Period {
    Period { from: hour(range.start), to: hour(range.end) }
}

fn random_hours(random: &mut Rng, max_hours: usize) -> Hours {
    let from = random.usize(..HOURS - 1);
    from..(from + random.usize(1..=max_hours)).min(HOURS)
}

#[derive(Clone)]
struct ModelCellar {
    /// Where the bottle really was in each hour.
    place: Vec<usize>,
    /// What each thermometer recorded.
    samples: Vec<Vec<Sample>>,
    /// This field and those below are what the service has been told.
    sensors: Vec<CorrectedSensor>,
    log: Vec<SightingEntry>,
    max_unseen: Option<Seconds>,
    lot: Option<Period>,
    undone_by: Option<ImportId>,
    statements: Vec<Statement>,
    amendments: Vec<AmendmentFacts>,
    notes: Vec<ChangeNote>,
    vouches: Vec<Vouch>,
}

impl ModelCellar {
    fn new(random: &mut Rng) -> Self {
        let mut cellar = Self {
            place: Vec::new(),
            samples: Vec::new(),
            sensors: (0..=VAN as i64)
                .map(|id| CorrectedSensor::new(SensorId(id), id.to_string()))
                .collect(),
            log: Vec::new(),
            max_unseen: random.bool().then_some(Seconds::days(2)),
            lot: None,
            undone_by: None,
            statements: Vec::new(),
            amendments: Vec::new(),
            notes: Vec::new(),
            vouches: Vec::new(),
        };
        // A power cut stops the readers and the coolers together.
        let power_cuts: Vec<_> = (0..random.u8(..3)).map(|_| random_hours(random, 40)).collect();
        let shadows: Vec<_> = (0..random.u8(..3)).map(|_| random_hours(random, 40)).collect();
        cellar.samples = (0..=VAN).map(|_| random_samples(random, &power_cuts)).collect();
        cellar.sensors[VAN].is_logger = true;
        while cellar.place.len() < HOURS {
            cellar.move_bottle(random, &power_cuts, &shadows);
        }
        cellar
    }

    fn rules(&self, zone: usize) -> ZoneRules {
        let presence = [Presence::Watched, Presence::Watched, Presence::LastSeen, Presence::Till];
        ZoneRules {
            id: ZoneId(zone as i64),
            presence: presence[zone],
            missing_after: Seconds::minutes(30),
            max_unseen: self.max_unseen.filter(|_| zone == STORE),
        }
    }

    /// Tries to move the bottle to a random place for a random time, and logs what the readers
    /// hear.
    ///
    /// The rules cannot cope with two cases, so the model avoids them: a trip that no reader sees,
    /// and a tag that is shadowed from the moment it comes in from the store or from a lot with no
    /// end. The store's door and the till always hear the bottle.
    fn move_bottle(&mut self, random: &mut Rng, power_cuts: &[Hours], shadows: &[Hours]) {
        let from = self.place.len();
        let came_from = self.place.last().copied();
        let place = random.usize(..=VAN);
        let max_hours = [300, 300, 300, 30, 100][place];
        let time = from..(from + random.usize(1..=max_hours)).min(HOURS);
        let is_during = |times: &[Hours], at: &usize| times.iter().any(|it| it.contains(at));
        let first_poll = time.clone().find(|at| !is_during(power_cuts, at));
        let is_taken_to_be_elsewhere =
            self.movements().current().is_some_and(|it| !it.is_watched())
                || came_from == Some(VAN) && self.lot.is_some_and(|lot| lot.to == Timestamp::MAX);
        let is_heard = |at: &usize| {
            place >= STORE
                || is_taken_to_be_elsewhere && Some(*at) == first_poll
                || !is_during(power_cuts, at) && !is_during(shadows, at)
        };
        let is_possible = match place {
            VAN => self.lot.is_none(),
            // The bottle must be heard at least once. Otherwise the rules could not tell its time
            // in a watched zone from a stop at the till.
            _ => time.clone().any(|at| is_heard(&at)),
        };
        if !is_possible || came_from == Some(place) {
            return;
        }
        self.place.extend(time.clone().map(|_| place));
        if place == VAN {
            // The lot may have no end, but only if the bottle's record starts with it.
            let is_open = from == 0 && random.bool();
            self.lot =
                Some(Period::between(Some(hour(from)), (!is_open).then_some(hour(time.end))));
            return;
        }
        let zone = self.rules(place);
        let event = SightingEvent::Seen(Some(zone), Observer::Antenna);
        let heard = time.clone().filter(is_heard).filter_map(|at| match place {
            STORE => {
                (at == from || random.u8(..30) == 0).then(|| SightingEntry::at(hour(at), event))
            }
            _ => Some(SightingEntry {
                from: hour(at),
                to: hour(at + 1) - Seconds((at + 1 == time.end).into()),
                event,
            }),
        });
        let mut entries: Vec<_> = heard.collect();
        // A shadowed tag may be found missing, or the reader may be down and find nothing.
        let breaks = entries.windows(2).filter(|pair| place < STORE && pair[1].from > pair[0].to);
        let missed = breaks
            .map(|pair| SightingEntry::at(pair[0].to + Seconds(1), SightingEvent::Missed(zone.id)));
        let missed: Vec<_> = missed.filter(|_| random.bool()).collect();
        entries.extend(missed);
        if let Some(back) = first_poll.filter(|at| place < STORE && *at > from && is_heard(at)) {
            let down = (0..back).rev().take_while(|at| is_during(power_cuts, at)).last().unwrap();
            entries.push(SightingEntry {
                from: hour(down),
                to: hour(back),
                event: SightingEvent::Unwatched(zone.id),
            });
        }
        random.shuffle(&mut entries);
        log::add(&mut self.log, entries);
    }

    fn movements(&self) -> Movements {
        Movements::new(&self.log, &self.statements, &[])
    }

    fn assigned(&self, place: usize) -> Vec<SensorAssignment> {
        let sensor = Arc::new(self.sensors[place].clone());
        let undone_by = self.undone_by.filter(|_| place == VAN);
        vec![SensorAssignment { sensor, period: Period::ALWAYS, undone_by }]
    }

    fn judge(&self) -> Judgement {
        let Movements { stays, visits, first_seen, .. } = self.movements();
        let zone = |place: usize| ZoneFacts {
            id: ZoneId(place as i64),
            name: "zone".into(),
            sensors: self.assigned(place).into(),
            vouches: if place == 0 { self.vouches.clone() } else { Vec::new() },
        };
        let lot = |span| LotFacts {
            id: LOT,
            name: "lot".into(),
            span,
            first_sample: None,
            reason: None,
            sensors: self.assigned(VAN),
        };
        let facts = Facts {
            first_seen,
            stays,
            visits,
            sightings: self.log.clone(),
            lots: self.lot.map(lot).into_iter().collect(),
            zones: (0..VAN).map(zone).collect(),
            amendments: self.amendments.clone(),
            notes: self.notes.clone(),
            ..Facts::default()
        };
        let policy = Policy::default();
        let evidence = facts.evidence(&policy);
        let samples = |id: SensorId| &self.samples[id.0 as usize][..];
        let timeline = Timeline::new(&evidence, &policy, Period::ALWAYS, hour(HOURS), samples);
        let totals = ExposureTotals::replay(&evidence, &policy, &timeline);
        let wording = Wording { zone: TimeZone::UTC, scale: Scale::Celsius };
        totals.judge(&evidence, ("default", &policy), hour(HOURS), &wording)
    }

    /// For each rule, how long the thermometer in the bottle's true place read beyond the limit.
    /// The time before the bottle's record began is left out.
    fn true_harm(&self) -> Vec<Seconds> {
        let start =
            self.movements().first_seen.into_iter().chain(self.lot.map(|lot| lot.from)).min();
        let recorded = self.place.iter().enumerate().filter_map(|(at, place)| {
            let own = &self.samples[*place];
            let index = own.binary_search_by_key(&hour(at), |sample| sample.at).ok()?;
            (Some(hour(at)) >= start).then_some(own[index].temperature)
        });
        let hours_beyond = |limit: crate::domain::exposure::TemperatureLimit| {
            recorded.clone().filter(|it| limit.is_passed_by(*it)).count()
        };
        Policy::default()
            .rules
            .iter()
            .map(|rule| Seconds::hours(hours_beyond(rule.limit) as i64))
            .collect()
    }

    /// Does what staff might do to make a bottle look better, around the hours `time`.
    fn correct(&mut self, random: &mut Rng, number: i64, time: Hours) {
        let period = hours(&time);
        let place = self.place[time.start];
        let id = CorrectionId(number);
        let mut note =
            |change, period| self.notes.push(ChangeNote { change, period, reason: None });
        let amendment = |kind, period| AmendmentFacts {
            id: AmendmentId(number),
            kind,
            period,
            reason: None,
            made_at: hour(HOURS),
            withdrawn_at: None,
            lot: None,
            removed: Vec::new(),
            added: Vec::new(),
        };
        match (random.u8(..7), self.lot) {
            (0 | 1, _) => {
                let retires = random.u8(..4) == 0;
                let period = Period::between(Some(period.from), (!retires).then_some(period.to));
                note(StaffChange::Void(id), period);
                self.sensors[place].voids.push(Void { id, period, retires });
            }
            (2, _) => {
                note(StaffChange::Offset(id), period);
                self.sensors[place]
                    .offsets
                    .insert(0, Offset { id, period, add: Temperature::degrees(-10) });
            }
            (3, _) => self.vouches.push(Vouch { id, period, reason: String::new() }),
            (4, Some(_)) if self.undone_by.is_none() => {
                note(StaffChange::UndoneImport(ImportId(1)), Period::ALWAYS);
                self.undone_by = Some(ImportId(1));
            }
            (5, Some(span)) => {
                let removed = self.assigned(VAN);
                self.amendments.push(AmendmentFacts {
                    lot: Some(LOT),
                    removed,
                    ..amendment(AmendmentKind::Lot, span)
                });
                self.lot = span.overlap(Period::between(Some(period.to), None));
            }
            _ => {
                self.statements.push(Statement {
                    id: AmendmentId(number),
                    zone: random.bool().then(|| ZoneId(random.i64(0..3))),
                    period,
                    made_at: hour(HOURS),
                    overruled: self.movements().zones_during(period),
                });
                self.amendments.push(amendment(AmendmentKind::Stay, period));
            }
        }
    }
}

/// One thermometer's hourly samples: mostly 13 °C, with heat or frost, silences and wild values.
fn random_samples(random: &mut Rng, power_cuts: &[Hours]) -> Vec<Sample> {
    let mut celsius = [Some(13); HOURS + 1];
    let own = (0..random.u8(..2)).map(|_| random_hours(random, 30)).collect::<Vec<_>>();
    for time in own.iter().chain(power_cuts) {
        celsius[time.clone()].fill(random.choice([-8, 13, 13, 26, 29, 31, 41]));
    }
    for _ in 0..random.u8(..3) {
        celsius[random_hours(random, 30)].fill(None);
    }
    if random.u8(..8) == 0 {
        celsius[random.usize(..HOURS)] = Some(85);
    }
    let sample = |(at, celsius): (_, Option<_>)| {
        Some(Sample { at: hour(at), temperature: Temperature::degrees(celsius?) })
    };
    celsius.into_iter().enumerate().filter_map(sample).collect()
}

#[test]
fn a_bottle_is_never_ok_if_a_thermometer_where_it_really_lay_recorded_enough_to_reach_a_rule() {
    let mut harmed = 0;
    let mut ok = 0;
    for seed in 0..SEEDS {
        let cellar = ModelCellar::new(&mut Rng::with_seed(seed));
        let judgement = cellar.judge();
        let mut is_harmed = false;
        for (rule, truth) in judgement.rules.iter().zip(cellar.true_harm()) {
            // A hearing that ends with the hour falls a second short of it.
            let counted = rule.possible_seconds + Seconds::minutes(1);
            assert!(counted >= truth, "seed {seed}: {truth} were recorded, but {rule:?}");
            is_harmed |= truth >= rule.limit_seconds;
        }
        assert!(!is_harmed || judgement.verdict != Verdict::Ok, "seed {seed}");
        harmed += usize::from(is_harmed);
        ok += usize::from(judgement.verdict == Verdict::Ok);
    }
    assert!(harmed > 250 && ok > 150, "the cellars are too alike: {harmed} harmed and {ok} ok");
}

#[test]
fn no_correction_improves_a_verdict_without_a_disclosure() {
    let mut improved = 0;
    for seed in 0..SEEDS {
        let random = &mut Rng::with_seed(seed);
        let mut cellar = ModelCellar::new(random);
        let untouched = cellar.judge();
        let is_new_disclosure = |it: &Disclosure| {
            matches!(it.kind, DisclosureKind::Correction | DisclosureKind::Vouch)
                && !untouched.disclosures.contains(it)
        };
        for number in 1..=2 {
            // Aim most corrections at the time of the most serious reason.
            let trouble = untouched.reasons.first().and_then(|reason| reason.from.zip(reason.to));
            let index = |at: Timestamp| ((at - hour(0)).0 / 3600) as usize;
            let time = match trouble.filter(|_| random.u8(..4) > 0) {
                Some((from, to)) => index(from).min(HOURS - 1)..(index(to) + 1).min(HOURS),
                None => random_hours(random, 200),
            };
            cellar.correct(random, number, time);
            let corrected = cellar.judge();
            if corrected.verdict < untouched.verdict {
                let was = &untouched.summary;
                let is = &corrected.summary;
                assert!(
                    corrected.disclosures.iter().any(is_new_disclosure),
                    "seed {seed}: {was:?} became {is:?}"
                );
                improved += 1;
            }
        }
    }
    assert!(improved > 200, "only {improved} corrections improved a verdict");
}
