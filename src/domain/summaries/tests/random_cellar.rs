//! A random bottle in a random cellar, whose past keeps being changed.

use std::sync::Arc;

use fastrand::Rng;

use crate::domain::exposure::{
    ChangeNote, CorrectedSensor, Doubt, Evidence, Feed, FeedPlace, FeedRole, Offset, Policies,
    Policy, SensorAssignment, StaffChange, Void, Vouch, ZonePeriod,
};
use crate::domain::summaries::MemoryStore;
use crate::domain::units::{
    AmendmentId, CorrectionId, ImportId, LotId, Period, Periods, Sample, Seconds, SensorId,
    Temperature, Timestamp, ZoneId,
};

const START: Timestamp = Timestamp::from_unix(1_785_542_400);
const PLACES: [FeedPlace; 5] = [
    FeedPlace::Zone(ZoneId(0)),
    FeedPlace::Zone(ZoneId(1)),
    FeedPlace::Zone(ZoneId(2)),
    FeedPlace::Lot(LotId(0)),
    FeedPlace::Stopper,
];
const POLICIES: [&str; 7] = [
    "",
    "default.max_interval = '3h'",
    "default.max_interval = '30h'\ndefault.max_gap = '5d'",
    "default.min_excursion = '3h'",
    "default.max_gap = '6h'",
    "default.rules = [{ above = 14, for = '30d', verdict = 'watch' }]",
    "default.rules = [{ above = 30, for = '9d', verdict = 'watch' }]\ndefault.safety_rules = false",
];

struct Sensor {
    corrected: CorrectedSensor,
    /// Where it has been assigned, and when.
    places: Vec<(FeedPlace, Period)>,
    undone_by: Option<ImportId>,
    interval: Seconds,
    /// When it takes its next sample.
    due: Timestamp,
    /// Until when it is warm or cold, and how much.
    excursion: (Timestamp, i8),
}

pub struct RandomCellar {
    random: Rng,
    pub store: MemoryStore,
    pub now: Timestamp,
    pub policy: Policy,
    /// One sample in so many begins a silence, and as many begin an excursion.
    samples_per_fault: u32,
    sensors: Vec<Sensor>,
    /// When each place counts for the bottle, and how.
    roles: Vec<(FeedPlace, Period, FeedRole)>,
    /// All else that the evidence has.
    rest: Evidence,
}

impl RandomCellar {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut cellar = Self {
            store: MemoryStore::default(),
            now: START + Seconds::days(random.i64(5..80)),
            policy: Policy::default(),
            samples_per_fault: [40, 300, 5000][random.usize(..3)],
            sensors: Vec::new(),
            roles: Vec::new(),
            rest: Evidence::default(),
            random,
        };
        for place in PLACES {
            let most = if matches!(place, FeedPlace::Zone(_)) { 4 } else { 2 };
            (0..cellar.random.u8(..most)).for_each(|_| cellar.add_sensor(place));
        }
        cellar.roles.push((FeedPlace::Stopper, Period::ALWAYS, FeedRole::Witness));
        let mut from = cellar.moment().min(cellar.moment());
        cellar.rest.first_seen = Some(from).filter(|_| cellar.random.u8(..8) > 0);
        for _ in 0..cellar.random.u8(1..5) {
            cellar.move_at(from);
            from = from.max(cellar.moment()) + Seconds(1);
        }
        cellar.pass(Seconds::ZERO);
        cellar
    }

    pub fn evidence(&self) -> Evidence {
        let mut evidence = self.rest.clone();
        let absences = Periods::from_iter(evidence.absences.iter().copied());
        let shared = Vec::from_iter(self.sensors.iter().map(|it| Arc::new(it.corrected.clone())));
        for &(place, period, role) in &self.roles {
            let mut sensors = Vec::new();
            for (Sensor { places, undone_by, .. }, sensor) in self.sensors.iter().zip(&shared) {
                sensors.extend(places.iter().filter(|it| it.0 == place).map(|&(_, period)| {
                    SensorAssignment { sensor: sensor.clone(), period, undone_by: *undone_by }
                }));
            }
            let is_own = place == FeedPlace::Stopper;
            for period in if is_own { vec![period] } else { absences.missing_from(period) } {
                let feeds = sensors.iter().filter_map(|it| it.feed(place, period, role));
                evidence.feeds.extend(feeds.map(|feed| Feed {
                    place_name: Some(format!("{place:?}").into()),
                    travels_along: feed.travels_along || matches!(place, FeedPlace::Lot(_)),
                    ..feed
                }));
                if let FeedPlace::Zone(zone) = place {
                    let sensors = sensors.clone().into();
                    evidence.zones.push(ZonePeriod { zone, sensors, period, role });
                }
            }
        }
        evidence
    }

    /// A moment so far. Many are at or near midnight, where summaries meet.
    pub fn moment(&mut self) -> Timestamp {
        let at = START + Seconds(self.random.i64(0..=(self.now - START).0));
        let step = self.pick(&[0, 0, 1, -1, 600, -600, 3600, -3600, 40_000, -40_000]);
        if self.random.bool() { at } else { at.floor(Seconds::days(1)) + Seconds(step) }
    }

    pub fn period(&mut self) -> Period {
        let from = self.moment();
        let to = match self.random.u8(..4) {
            0 => Timestamp::MAX,
            1 => self.moment().max(from + Seconds(1)),
            _ => from + Seconds(self.random.i64(1..400_000)),
        };
        Period { from, to }
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())].clone()
    }

    pub fn change_something(&mut self) {
        let period = self.period();
        let place = self.pick(&PLACES);
        let id = CorrectionId(self.random.i64(0..i64::MAX));
        let index = self.random.usize(..self.sensors.len().max(1));
        let choice = self.random.u8(..22);
        let time = Seconds(self.pick(&[600, 7_000, 90_000, 900_000]));
        let add = Temperature::degrees(self.pick(&[-1, 1, 9]));
        let temperature = Temperature::degrees(self.pick(&[12, 13, 26, 60]));
        let mut note = |change| self.rest.notes.push(ChangeNote { change, period, reason: None });
        match (choice, self.sensors.get_mut(index)) {
            (0, Some(sensor)) => {
                let retires = period.to == Timestamp::MAX;
                sensor.corrected.voids.push(Void { id, period, retires });
                note(StaffChange::Void(id));
            }
            (1 | 2, Some(sensor)) => {
                sensor.corrected.offsets.insert(0, Offset { id, period, add });
                note(StaffChange::Offset(id));
            }
            (3, Some(sensor)) => {
                sensor.corrected.voids.pop();
                sensor.corrected.offsets.pop();
            }
            (4, Some(sensor)) => sensor.corrected.stops.push(period.from),
            (5, Some(sensor)) => sensor.corrected.max_interval = Some(Seconds::hours(40)),
            (6, Some(sensor)) => {
                sensor.undone_by = Some(ImportId(id.0));
                note(StaffChange::UndoneImport(ImportId(id.0)));
            }
            (7, Some(sensor)) => {
                self.store.add(sensor.corrected.id, [Sample { at: period.from, temperature }]);
            }
            // The sensor goes to another place, where the bottle may be going too.
            (8, Some(sensor)) if sensor.places.len() == 1 && sensor.places[0].0 != place => {
                sensor.places[0].1.to = period.from;
                sensor.places.push((place, Period::between(Some(period.from), None)));
                self.roles.push((place, period, FeedRole::Witness));
            }
            (9, _) => {
                let change = StaffChange::StatedStay(AmendmentId(id.0));
                note(change);
                let suspects =
                    [Doubt::LastZone, Doubt::Visit, Doubt::OpenLot].map(FeedRole::Suspect);
                let others = [FeedRole::Counted, FeedRole::SetAside(change), FeedRole::Witness];
                let role = self.pick(&[suspects, others].concat());
                self.roles.push((place, period, role));
            }
            (10, _) => self.roles.push((PLACES[3], period, FeedRole::Witness)),
            (11, _) => self.move_at(period.from),
            (12, _) => self.add_sensor(place),
            (13, _) => self.rest.vouches.push(Vouch { id, period, reason: "flood".into() }),
            (14, _) if period.to < self.now => self.rest.absences.push(period),
            (15, _) => self.rest.left_at = self.rest.left_at.xor(Some(period.from)),
            (16..19, _) => {
                let policies: Policies = toml::from_str(self.pick(&POLICIES)).unwrap();
                self.policy = policies.default_policy().clone();
            }
            _ => self.pass(time),
        }
    }

    /// The bottle leaves its zone, may go unseen for a while, and is then in another or in none.
    fn move_at(&mut self, at: Timestamp) {
        let unseen =
            Period { from: at, to: at + Seconds(self.pick(&[0, 0, 900, 50_000, 900_000])) };
        let is_stay = |it: &&mut (FeedPlace, Period, FeedRole)| matches!(it, (FeedPlace::Zone(_), period, FeedRole::Witness) if period.to > at);
        let mut last = None;
        for (place, period, _) in self.roles.iter_mut().filter(is_stay) {
            period.to = at;
            last = Some(*place);
        }
        self.roles.extend(last.map(|zone| (zone, unseen, FeedRole::Suspect(Doubt::LastZone))));
        let next = self.pick(&PLACES[..3]);
        self.roles.push((next, unseen, FeedRole::Suspect(Doubt::NextZone)));
        let role = match self.random.u8(..6) {
            0 => FeedRole::Suspect(Doubt::LastZone),
            _ => FeedRole::Witness,
        };
        self.roles.push((next, Period::between(Some(unseen.to), None), role));
    }

    fn add_sensor(&mut self, place: FeedPlace) {
        let id = SensorId(self.sensors.len() as i64);
        let mut corrected = CorrectedSensor::new(id, id.to_string());
        corrected.is_logger = self.random.bool();
        let minutes = self.pick(&[15, 30, 60, 60, 60, 240, 720, 780, 4000]);
        let due = if self.random.bool() { START } else { self.moment() };
        let assigned = if self.random.u8(..5) == 0 { self.period() } else { Period::ALWAYS };
        self.sensors.push(Sensor {
            corrected,
            places: vec![(place, assigned)],
            undone_by: None,
            interval: Seconds::minutes(minutes),
            due,
            excursion: (Timestamp::MIN, 0),
        });
    }

    /// Lets `time` pass, and has every sensor send the samples that are due.
    fn pass(&mut self, time: Seconds) {
        self.now = self.now + time;
        let random = &mut self.random;
        for sensor in &mut self.sensors {
            let mut samples = Vec::new();
            while sensor.due <= self.now {
                let at = sensor.due;
                sensor.due = at + sensor.interval;
                match random.u32(..self.samples_per_fault) {
                    0 => sensor.due = at + Seconds::hours([4, 13, 60, 300][random.usize(..4)]),
                    1 => {
                        let until = at + Seconds([1, 1, 1700, 20_000, 300_000][random.usize(..5)]);
                        sensor.excursion = (until, [-8, 21, 29, 31, 51][random.usize(..5)]);
                    }
                    _ => {}
                }
                let (until, celsius) = sensor.excursion;
                let usual = if at < until { i16::from(celsius) * 100 } else { 1300 };
                let temperature = Temperature::from_hundredths(usual + random.i16(-110..110));
                samples.push(Sample { at, temperature });
            }
            self.store.add(sensor.corrected.id, samples);
        }
    }
}
