//! Tests that verdicts and charts from summaries, and cached verdicts, equal those worked out from the start,
//! throughout a cellar's random history.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use fastrand::Rng;

use super::{TestDatabase, bottles_of};
use crate::app::assessor::Assessor;
use crate::app::imports::temperatures::{self, Target};
use crate::app::lots::NewLot;
use crate::app::readings::Recorder;
use crate::app::verdicts::VerdictUpdater;
use crate::app::{amendments, corrections, evidence, imports, lots, setup, statements, timelines};
use crate::domain::corrections::NewCorrection;
use crate::domain::exposure::{Chart, ExposureTotals, Timeline, Verdict, Wording};
use crate::domain::presence::ZoneSettings;
use crate::domain::reports::{Batch, Origin, SightingReport, TagRef};
use crate::domain::tag::Epc;
use crate::domain::units::{
    BottleId, ImportId, Name, Period, Remark, Sample, Scale, Seconds, SensorId, Temperature,
    Timestamp,
};
use crate::formats::Notes;
use crate::formats::logger::LoggerSeries;
use crate::store::amendments::Attribution;
use crate::store::{self, Db, bottles, series, zones};

const SEEDS: u8 = 4;
const HOURS: i64 = 24 * 100;

struct Cellar {
    db: Db,
    random: Rng,
    samples_per_odd_one: u32,
    now: Timestamp,
    assessor: Assessor,
    epcs: Vec<Epc>,
    bottles: Vec<BottleId>,
    places: [Name; 2],
    imports: Vec<ImportId>,
    /// What the first bottle's stopper was sent, worked out without the store.
    sent: BTreeMap<Timestamp, Temperature>,
}

impl Cellar {
    async fn new(db: Db, seed: u8) -> Self {
        let epcs: Vec<_> = (0..4).map(|tag| Epc::new(&[seed, tag]).unwrap()).collect();
        let bottles = bottles_of(&db, &epcs[..3]).await;
        Self {
            random: Rng::with_seed(seed.into()),
            samples_per_odd_one: if seed.is_multiple_of(2) { 1500 } else { 150 },
            now: Timestamp::now(),
            assessor: Assessor::default(),
            bottles,
            places: ["a", "b"].map(|name| format!("{name}{seed}").parse().unwrap()),
            imports: Vec::new(),
            sent: BTreeMap::new(),
            db,
            epcs,
        }
    }

    /// Recent times are likelier, as in life, and many fall on the same hour.
    fn period(&mut self) -> Period {
        let age = (self.random.f64().powi(3) * HOURS as f64) as i64;
        let to = self.now - Seconds::hours(age);
        Period { from: to - Seconds::hours(self.random.i64(1..400)), to }
    }

    fn pick<T: Clone>(random: &mut Rng, items: &[T]) -> T {
        random.choice(items).unwrap().clone()
    }

    fn samples(&mut self, period: Period) -> Vec<Sample> {
        let step = Self::pick(&mut self.random, &[1, 1, 3, 12, 13]);
        let hours = (0..=period.length().0 / 3600).step_by(step);
        hours
            .map(|hour| {
                let is_odd = self.random.u32(..self.samples_per_odd_one) == 0;
                let odd = if is_odd { [-7, 29, 31, 51] } else { [11, 12, 13, 15] };
                let temperature = Temperature::degrees(Self::pick(&mut self.random, &odd));
                Sample { at: period.to - Seconds::hours(hour), temperature }
            })
            .collect()
    }

    /// Half of the files come from one named logger, whose exports then overlap.
    async fn import(&mut self, target: Target, period: Period) {
        let mut samples = self.samples(period);
        samples.reverse();
        let log = vec![LoggerSeries { sensor: String::new(), samples }];
        let logger = self.random.bool().then_some(&self.places[0]);
        let mut tx = self.db.begin().await.unwrap();
        let notes = &mut Notes::default();
        let stored = temperatures::store(
            &mut tx,
            &target,
            logger,
            log,
            &self.assessor.policies,
            "test",
            notes,
        );
        self.imports.push(stored.await.unwrap());
        tx.commit().await.unwrap();
    }

    async fn send_samples(&mut self, origin: Origin, period: Period) {
        let mut samples = self.samples(period);
        self.random.shuffle(&mut samples);
        if origin == self.stopper(0) {
            for Sample { at, temperature } in &samples {
                self.sent
                    .entry(*at)
                    .and_modify(|kept| *kept = kept.worse(*temperature))
                    .or_insert(*temperature);
            }
        }
        let batch = Batch { samples: vec![(origin, samples)], ..Batch::default() };
        for _ in 0..self.random.u8(1..3) {
            self.record(&batch).await;
        }
    }

    async fn record(&self, batch: &Batch) {
        let recorder = Recorder::new(self.db.clone(), self.assessor.policies.clone());
        recorder.record(batch).await.unwrap();
    }

    fn stopper(&self, index: usize) -> Origin {
        Origin::Tag(TagRef { epc: self.epcs[index].clone(), tid: None })
    }

    async fn change_something(&mut self) {
        let period = self.period();
        let index = self.random.usize(..3);
        let bottle = self.bottles[index];
        let place = Self::pick(&mut self.random, &self.places);
        let db = &self.db.clone();
        let reason: Remark = "why not".parse().unwrap();
        let by = Attribution::now("test", None);
        let conn = &mut self.db.acquire().await.unwrap();
        let evidence =
            evidence::of_bottle(conn, bottle, &self.assessor.policies).await.unwrap().evidence;
        let sensor = self.random.choice(&evidence.feeds).unwrap().sensor.id;
        match self.random.u8(..23) {
            0..3 => {
                let tag = Self::pick(&mut self.random, &[0, 1, 3]);
                self.send_samples(self.stopper(tag), period).await;
            }
            3..6 => {
                let name = Self::pick(&mut self.random, &[None, Some(place.clone())])
                    .map(|_| "roof".parse().unwrap());
                self.send_samples(Origin::Thermometer { zone: place, name }, period).await;
            }
            6 | 7 => {
                let tag = TagRef { epc: self.epcs[index].clone(), tid: None };
                let sightings = vec![SightingReport::external(tag, period.from, Some(place))];
                self.record(&Batch { sightings, ..Batch::default() }).await;
            }
            8 | 18 => {
                let mut tx = db.begin().await.unwrap();
                zones::find_or_create(&mut tx, &place).await.unwrap();
                tx.commit().await.unwrap();
                let zone = Some(&place).filter(|_| self.random.bool());
                let period = Period {
                    to: Self::pick(&mut self.random, &[period.to, Timestamp::MAX]),
                    ..period
                };
                statements::make(db, bottle, zone, period, by).await.unwrap();
            }
            9 | 19 => {
                let bottles: Vec<_> =
                    self.epcs[index..3].iter().map(|epc| epc.clone().into()).collect();
                let span = Period {
                    to: Self::pick(&mut self.random, &[period.to, Timestamp::MAX]),
                    ..period
                };
                let plan = NewLot { span, bottles: &bottles, sensors: &self.epcs[3..] };
                lots::put(db, &place, plan, by).await.unwrap();
            }
            20 => {
                let made = store::amendments::list(conn, bottle).await.unwrap();
                if let Some(amendment) = made.iter().find(|made| made.can_be_withdrawn) {
                    amendments::withdraw(db, amendment.id, by).await.unwrap();
                }
            }
            21 | 22 => {
                let max_unseen =
                    Self::pick(&mut self.random, &[None, Some(Seconds::days(3).into())]);
                let zone = ZoneSettings { max_unseen, ..ZoneSettings::new(place) };
                let mut tx = db.begin().await.unwrap();
                setup::configure_zone(&mut tx, &zone, self.now).await.unwrap();
                tx.commit().await.unwrap();
            }
            10 | 11 => {
                let offset = NewCorrection::Offset(sensor, Temperature::degrees(9));
                let correction = Self::pick(
                    &mut self.random,
                    &[NewCorrection::Void(sensor), offset, NewCorrection::VouchForBottle(bottle)],
                );
                corrections::make(db, &self.assessor, correction, period, &reason, "test")
                    .await
                    .unwrap();
            }
            12 => {
                let made = store::corrections::list(
                    conn,
                    Some((bottle, &evidence)),
                    Default::default(),
                    None,
                )
                .await
                .unwrap();
                if let Some(correction) = made.items.iter().find(|made| made.withdrawn_at.is_none())
                {
                    corrections::withdraw(db, &self.assessor, correction.id, &reason, "test")
                        .await
                        .unwrap();
                }
            }
            13 | 14 => {
                let mut targets =
                    vec![Target::Bottle(self.epcs[2].clone().into()), Target::Zone(place.clone())];
                targets
                    .extend(store::lots::get(conn, &place).await.map(|lot| Target::Lot(lot.name)));
                let target = Self::pick(&mut self.random, &targets);
                self.import(target, period).await;
            }
            15 | 16 => {
                if let Some(import) = self.imports.pop() {
                    imports::undo(db, import, "test", None).await.unwrap();
                }
            }
            _ => {
                let written = [
                    "",
                    "default.max_interval = '3h'",
                    "default.min_excursion = '2h'",
                    "default.rules = [{ above = 14, for = '30d', verdict = 'watch' }]",
                ];
                let policies = toml::from_str(Self::pick(&mut self.random, &written)).unwrap();
                self.assessor = Assessor::new(Arc::new(policies), Default::default());
            }
        }
    }

    /// Returns the replayed verdict.
    async fn compare(&self, bottle: BottleId, as_of: Timestamp) -> Verdict {
        let conn = &mut self.db.acquire().await.unwrap();
        let policies = &self.assessor.policies;
        let wording = Wording { zone: jiff::tz::TimeZone::UTC, scale: Scale::Celsius };
        let assessment = self.assessor.of_bottle(conn, bottle, Some(as_of)).await.unwrap();
        let evidence = &assessment.bottle.evidence;
        let (name, policy) = assessment.bottle.policy(policies);
        let whole = Vec::from_iter(evidence.series().map(|(id, _)| (id, Some(Period::ALWAYS))));
        let loaded = series::load(conn, whole).await.unwrap();
        let samples = evidence.series().map(|(id, _)| (id, loaded.samples(id).unwrap()));
        let samples: HashMap<_, _> = samples.collect();
        let timeline = Timeline::new(evidence, policy, Period::ALWAYS, as_of, |id| &samples[&id]);
        let totals = ExposureTotals::replay(evidence, policy, &timeline);
        let replayed = totals.judge(evidence, (name, policy), as_of, &wording);
        assert_eq!(assessment.judge(policies, &wording), replayed);

        let view = Period::between(None, Some(as_of - Seconds(1)));
        let subject = assessment.bottle.subject(policies);
        let asked_at = Timestamp::now().unix();
        let chart = self.assessor.chart(conn, subject, view, 100).await.unwrap();
        let mut moments = (asked_at..=Timestamp::now().unix()).map(Timestamp::from_unix);
        let timeline = timelines::load(conn, evidence, policy, Period::ALWAYS).await.unwrap();
        let replay_at = |now| Chart::replay(evidence, policy, &timeline, now, view, 100);
        assert!(moments.any(|now| replay_at(now) == chart), "{chart:?}");
        replayed.verdict
    }

    /// Starts an updater, as the service does whenever it starts.
    async fn updater(&self) -> VerdictUpdater {
        // Postgres takes a moment to notice that the last updater has gone.
        loop {
            if let Some(it) = VerdictUpdater::try_start(&self.db, &self.assessor).await.unwrap() {
                return it;
            }
        }
    }

    /// Lets the updater catch up, and gives the listed verdicts.
    async fn listed(&self, updater: &mut VerdictUpdater) -> Vec<Verdict> {
        updater.take_changes().await.unwrap();
        updater.update_zones().await.unwrap();
        while updater.update_due().await.unwrap() {}
        let listed = bottles::get_all(&mut self.db.acquire().await.unwrap(), &self.bottles).await;
        listed.unwrap().iter().map(|bottle| bottle.verdict).collect()
    }

    async fn count(&self, query: &'static str) -> i64 {
        let conn = &mut *self.db.acquire().await.unwrap();
        sqlx::query_scalar(query).fetch_one(conn).await.unwrap()
    }

    /// Three days of hourly samples in a zone that has had the first bottle all that time.
    async fn fill_zone(&self, celsius: i8) {
        let tag = TagRef { epc: self.epcs[0].clone(), tid: None };
        let zone = self.places[0].clone();
        let arrival = SightingReport::external(tag, self.now - Seconds::days(3), Some(zone));
        self.record(&Batch { sightings: vec![arrival], ..Batch::default() }).await;
        self.send_to_zone((1..72).map(Seconds::hours), celsius).await;
    }

    async fn send_to_zone(&self, ages: impl IntoIterator<Item = Seconds>, celsius: i8) {
        let sample =
            |age| Sample { at: self.now - age, temperature: Temperature::degrees(celsius) };
        let origin = Origin::Thermometer { zone: self.places[0].clone(), name: None };
        let samples = vec![(origin, ages.into_iter().map(sample).collect())];
        self.record(&Batch { samples, ..Batch::default() }).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn verdicts_from_summaries_and_from_the_cache_equal_a_plain_replay() {
    let database = TestDatabase::start().await;
    let db = database.db.clone();
    let mut verdicts = std::collections::BTreeSet::new();
    for seed in 1..=SEEDS {
        let mut cellar = Cellar::new(db.clone(), seed).await;
        let mut updater = cellar.updater().await;
        let whole = Period { from: cellar.now - Seconds::hours(HOURS), to: cellar.now };
        cellar.send_samples(cellar.stopper(0), whole).await;
        for _ in 0..40 {
            let policies = cellar.assessor.policies.clone();
            cellar.change_something().await;
            if !Arc::ptr_eq(&policies, &cellar.assessor.policies) {
                drop(updater);
                updater = cellar.updater().await;
            }
            // Before the updater has run, the checkpoints that the change has spoilt are still there.
            let past = cellar.period().to;
            let mut replayed = Vec::new();
            for &bottle in &cellar.bottles {
                replayed.push(cellar.compare(bottle, Timestamp::now()).await);
                cellar.compare(bottle, past).await;
            }
            assert_eq!(cellar.listed(&mut updater).await, replayed, "seed {seed}");
            verdicts.extend(replayed);
        }
        let conn = &mut db.acquire().await.unwrap();
        let evidence = evidence::of_bottle(conn, cellar.bottles[0], &cellar.assessor.policies)
            .await
            .unwrap()
            .evidence;
        let own = evidence
            .feeds
            .iter()
            .find(|feed| feed.place == crate::domain::exposure::FeedPlace::Stopper)
            .unwrap()
            .sensor
            .id;
        let stored =
            series::load(conn, [(own, Some(Period::ALWAYS))]).await.unwrap().samples(own).unwrap();
        assert!(
            stored.iter().map(|sample| (sample.at, sample.temperature)).eq(cellar.sent.clone())
        );
        assert!(cellar.count("SELECT count(*) FROM checkpoints").await > i64::from(seed));
        assert!(cellar.count("SELECT count(*) FROM zone_summaries").await > i64::from(seed));
    }
    assert_eq!(verdicts.len(), 4, "only {verdicts:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_updater_with_other_policies_than_the_last_judges_every_bottle_again() {
    let database = TestDatabase::start().await;
    let mut cellar = Cellar::new(database.db.clone(), 1).await;
    cellar.fill_zone(15).await;
    let strict = "default.rules = [{ above = 14, for = '1d', verdict = 'exposed' }]";
    for (written, expected) in [("", Verdict::Ok), (strict, Verdict::Exposed), ("", Verdict::Ok)] {
        cellar.assessor =
            Assessor::new(Arc::new(toml::from_str(written).unwrap()), Default::default());
        assert_eq!(cellar.listed(&mut cellar.updater().await).await[0], expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_sample_that_only_its_offset_puts_beyond_a_limit_reaches_the_lists() {
    let database = TestDatabase::start().await;
    let mut cellar = Cellar::new(database.db.clone(), 1).await;
    let written = "default.min_excursion = '0s'
        default.rules = [{ above = 20, for = '1m', verdict = 'exposed' }]";
    cellar.assessor = Assessor::new(Arc::new(toml::from_str(written).unwrap()), Default::default());
    cellar.fill_zone(13).await;
    let sensor = SensorId(cellar.count("SELECT id FROM sensors WHERE name IS NOT NULL").await);
    let offset = NewCorrection::Offset(sensor, Temperature::degrees(3));
    let made =
        corrections::make(&cellar.db, &cellar.assessor, offset, Period::ALWAYS, "why", "test");
    made.await.unwrap();
    let mut updater = cellar.updater().await;
    assert_eq!(cellar.listed(&mut updater).await[0], Verdict::Ok);
    assert_eq!(cellar.count("SELECT count(*) FROM verdicts WHERE NOT is_settled").await, 0);

    cellar.send_to_zone([5, 2].map(Seconds::minutes), 18).await;
    assert_eq!(cellar.listed(&mut updater).await[0], Verdict::Exposed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sighting_does_not_have_an_unknown_bottle_judged_again() {
    let database = TestDatabase::start().await;
    let cellar = Cellar::new(database.db.clone(), 1).await;
    let mut updater = cellar.updater().await;
    let see = async |age| {
        let tag = TagRef { epc: cellar.epcs[0].clone(), tid: None };
        let sighting =
            SightingReport::external(tag, cellar.now - age, Some(cellar.places[0].clone()));
        cellar.record(&Batch { sightings: vec![sighting], ..Batch::default() }).await;
    };
    see(Seconds::minutes(9)).await;
    assert_eq!(cellar.listed(&mut updater).await[0], Verdict::Unknown);
    see(Seconds::minutes(1)).await;
    updater.take_changes().await.unwrap();
    assert_eq!(cellar.count("SELECT count(*) FROM verdicts WHERE due_at <= now()").await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_block_stops_only_the_bottles_that_were_in_its_zone_at_that_time() {
    let database = TestDatabase::start().await;
    let cellar = Cellar::new(database.db.clone(), 1).await;
    cellar.send_to_zone((72..3000).map(Seconds::hours), 13).await;
    cellar.fill_zone(13).await;
    let tag = TagRef { epc: cellar.epcs[1].clone(), tid: None };
    let at = cellar.now - Seconds::hours(2900);
    let sightings = vec![SightingReport::external(tag, at, Some(cellar.places[0].clone()))];
    cellar.record(&Batch { sightings, ..Batch::default() }).await;
    let damage = "UPDATE blocks SET data = '' WHERE first_at = (SELECT min(first_at) FROM blocks)
        RETURNING sensor_id";
    cellar.count(damage).await;
    let listed = cellar.listed(&mut cellar.updater().await).await;
    assert_eq!(listed[..2], [Verdict::Ok, Verdict::Unknown]);
}
