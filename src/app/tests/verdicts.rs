//! Tests that verdicts from checkpoints and from the cache equal those worked out from the start,
//! throughout a cellar's random history.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use fastrand::Rng;

use super::{TestDatabase, bottles_of};
use crate::app::imports::temperatures::{self, Target};
use crate::app::lots::NewLot;
use crate::app::readings::Recorder;
use crate::app::verdicts::{VerdictUpdater, of_bottle};
use crate::app::{amendments, corrections, evidence, imports, lots, setup, statements};
use crate::domain::corrections::NewCorrection;
use crate::domain::exposure::{ExposureTotals, Policies, Timeline, Verdict, Wording};
use crate::domain::presence::ZoneSettings;
use crate::domain::reports::{Batch, Origin, SightingReport, TagRef};
use crate::domain::tag::Epc;
use crate::domain::units::{
    BottleId, ImportId, Name, Period, Remark, Sample, Scale, Seconds, Temperature, Timestamp,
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
    policies: Policies,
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
            policies: Policies::default(),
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
        let stored =
            temperatures::store(&mut tx, &target, logger, log, &self.policies, "test", notes);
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
        let recorder = Recorder::new(self.db.clone(), Arc::new(self.policies.clone()));
        recorder.record(batch).await.unwrap();
    }

    async fn save_policies(&self) {
        let mut tx = self.db.begin().await.unwrap();
        store::verdicts::save_policies(&mut tx, &self.policies).await.unwrap();
        tx.commit().await.unwrap();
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
        let evidence = evidence::of_bottle(conn, bottle, &self.policies).await.unwrap().evidence;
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
                corrections::make(db, correction, period, &reason, "test").await.unwrap();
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
                    corrections::withdraw(db, correction.id, &reason, "test").await.unwrap();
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
                self.policies = toml::from_str(Self::pick(&mut self.random, &written)).unwrap();
                self.save_policies().await;
            }
        }
    }

    /// Returns the replayed verdict, and whether a checkpoint was used for the other.
    async fn compare(&self, bottle: BottleId, as_of: Timestamp) -> (Verdict, bool) {
        let conn = &mut self.db.acquire().await.unwrap();
        let wording = Wording { zone: jiff::tz::TimeZone::UTC, scale: Scale::Celsius };
        let assessment = of_bottle(conn, bottle, &self.policies, Some(as_of)).await.unwrap();
        let evidence = &assessment.bottle.evidence;
        let policy = assessment.bottle.policy(&self.policies);
        let mut replay = ExposureTotals::new(policy.1);
        let whole = series::load(
            conn,
            Vec::from_iter(evidence.series().map(|(id, _)| (id, Some(Period::ALWAYS)))),
        );
        let mut samples = HashMap::new();
        evidence::unpack(evidence, &whole.await.unwrap(), &mut samples).unwrap();
        let timeline = Timeline::new(evidence, policy.1, Period::ALWAYS, as_of, |id| &samples[&id]);
        replay.finish(evidence, policy.1, &timeline);
        let replayed = replay.judge(evidence, policy, as_of, &wording);
        assert_eq!(assessment.judge(&self.policies, &wording), replayed);
        (replayed.verdict, assessment.resumed_at.is_some())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn checkpointed_and_cached_verdicts_equal_a_full_replay() {
    let database = TestDatabase::start().await;
    let db = database.db.clone();
    let mut updater = VerdictUpdater::try_start(&db, &Policies::default()).await.unwrap().unwrap();
    let mut resumed = 0;
    let mut verdicts = std::collections::BTreeSet::new();
    for seed in 1..=SEEDS {
        let mut cellar = Cellar::new(db.clone(), seed).await;
        cellar.save_policies().await;
        let whole = Period { from: cellar.now - Seconds::hours(HOURS), to: cellar.now };
        cellar.send_samples(cellar.stopper(0), whole).await;
        for _ in 0..40 {
            cellar.change_something().await;
            // Before the updater has run, the checkpoints that the change has spoilt are still there.
            let past = cellar.period().to;
            let mut replayed = Vec::new();
            for &bottle in &cellar.bottles {
                let (verdict, has_resumed) = cellar.compare(bottle, Timestamp::now()).await;
                resumed +=
                    usize::from(has_resumed) + usize::from(cellar.compare(bottle, past).await.1);
                replayed.push(verdict);
            }
            updater.take_changes().await.unwrap();
            while updater.update_due(&cellar.policies).await.unwrap() {}
            let listed =
                bottles::get_all(&mut db.acquire().await.unwrap(), &cellar.bottles).await.unwrap();
            assert_eq!(
                listed.iter().map(|bottle| bottle.verdict).collect::<Vec<_>>(),
                replayed,
                "seed {seed}"
            );
            verdicts.extend(replayed);
        }
        let conn = &mut db.acquire().await.unwrap();
        let evidence =
            evidence::of_bottle(conn, cellar.bottles[0], &cellar.policies).await.unwrap().evidence;
        let own = evidence
            .feeds
            .iter()
            .find(|feed| feed.place == crate::domain::exposure::FeedPlace::Stopper)
            .unwrap()
            .sensor
            .id;
        let stored =
            series::load(conn, [(own, Some(Period::ALWAYS))]).await.unwrap().samples(own).unwrap();
        assert!(stored.iter().map(|sample| (sample.at, sample.temperature)).eq(cellar.sent));
    }
    assert!(resumed > 300, "only {resumed} of 960 verdicts used a checkpoint");
    assert_eq!(verdicts.len(), 4, "only {verdicts:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_updater_with_other_policies_than_the_last_judges_every_bottle_again() {
    let database = TestDatabase::start().await;
    let cellar = Cellar::new(database.db.clone(), 1).await;
    let sample = |hours| Sample {
        at: cellar.now - Seconds::hours(hours),
        temperature: Temperature::degrees(15),
    };
    let batch = Batch {
        samples: vec![(cellar.stopper(0), (0..48).map(sample).collect())],
        ..Batch::default()
    };
    cellar.record(&batch).await;
    let strict = "default.rules = [{ above = 14, for = '1d', verdict = 'exposed' }]";
    for (written, expected) in [("", Verdict::Ok), (strict, Verdict::Exposed)] {
        let policies = toml::from_str(written).unwrap();
        // Postgres takes a moment to notice that the last updater has gone.
        let mut updater = loop {
            if let Some(updater) = VerdictUpdater::try_start(&cellar.db, &policies).await.unwrap() {
                break updater;
            }
        };
        updater.take_changes().await.unwrap();
        updater.update_due(&policies).await.unwrap();
        let listed = bottles::get(&mut cellar.db.acquire().await.unwrap(), cellar.bottles[0]).await;
        assert_eq!(listed.unwrap().verdict, expected);
    }
}
