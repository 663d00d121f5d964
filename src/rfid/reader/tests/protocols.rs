//! Runs the same tests over LLRP, Alien's protocol on TCP, and Alien's protocol on a pty.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::*;
use crate::domain::tag::encode_sgtin;
use crate::domain::units::Interval;
use crate::rfid::reader::prepare::{TagName, arm, encode};
use crate::rfid::reader::probe::probe;
use crate::rfid::reader::{self, ReaderState};
use crate::simulator::{alien, llrp};
use crate::testing::when_port_is_free;

macro_rules! on_every_protocol {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use super::ProtocolFixture;

            #[tokio::test]
            async fn llrp() {
                super::$test(ProtocolFixture::llrp().await).await;
            }

            #[tokio::test]
            async fn alien_tcp() {
                super::$test(ProtocolFixture::alien_tcp().await).await;
            }

            #[tokio::test]
            async fn old_alien_serial() {
                super::$test(ProtocolFixture::old_alien_serial()).await;
            }
        }
    )*};
}

on_every_protocol!(
    a_full_log_is_stored_once_through_failed_reads_and_a_cut,
    every_chip_is_read_in_one_field,
    a_thousand_tags_stay_heard_while_logs_download,
    a_blank_logger_is_encoded_and_armed,
);

enum AnySimulator {
    Llrp(llrp::LlrpSimulator),
    Alien(alien::AlienSimulator),
}

struct ProtocolFixture {
    field: RfField,
    reader: AnySimulator,
    settings: ReaderSettings,
    _folder: Option<tempfile::TempDir>,
}

impl ProtocolFixture {
    fn new(field: RfField, reader: AnySimulator) -> Self {
        let mut settings = match &reader {
            AnySimulator::Llrp(reader) => settings(&reader.url()),
            AnySimulator::Alien(reader) => settings(reader.url()),
        };
        settings.poll_interval = Interval::from_millis(200);
        Self { field, reader, settings, _folder: None }
    }

    async fn llrp() -> Self {
        let field = RfField::default();
        let listen = (Ipv4Addr::LOCALHOST, 0).into();
        let reader = llrp::LlrpSimulator::start(listen, field.clone(), Default::default()).await;
        Self::new(field, AnySimulator::Llrp(reader.unwrap()))
    }

    async fn alien_tcp() -> Self {
        let field = RfField::default();
        let listen = (Ipv4Addr::LOCALHOST, 0).into();
        let options = alien::Options { model: alien::Model::Alr9900, ..Default::default() };
        let reader = alien::AlienSimulator::listen(listen, field.clone(), options).await;
        Self::new(field, AnySimulator::Alien(reader.unwrap()))
    }

    /// An old model, which reaches tag memory only with masks and `G2Read`.
    fn old_alien_serial() -> Self {
        let field = RfField::default();
        let folder = tempfile::tempdir().unwrap();
        let options = alien::Options { model: alien::Model::Alr8800, ..Default::default() };
        let reader =
            alien::AlienSimulator::serial(&folder.path().join("tty"), field.clone(), options);
        Self { _folder: Some(folder), ..Self::new(field, AnySimulator::Alien(reader.unwrap())) }
    }

    async fn cut(&self) {
        match &self.reader {
            AnySimulator::Llrp(reader) => reader.cut(),
            AnySimulator::Alien(reader) => reader.cut().await.unwrap(),
        }
    }

    /// Runs the reader's task while `test` lasts.
    async fn serve(
        &self,
        store: &FakeStore,
        test: impl AsyncFnOnce(watch::Receiver<ReaderStatus>),
    ) {
        let (status, watched) = watch::channel(ReaderStatus::default());
        let settings = self.settings.clone();
        let stop = CancellationToken::new();
        let task =
            reader::run(settings, tag_settings(), vec![], store.clone(), status, stop.clone());
        let task = tokio::spawn(task);
        test(watched).await;
        stop.cancel();
        task.await.unwrap();
    }

    async fn connect(&self) -> ConnectedReader<impl Driver> {
        let driver = when_port_is_free(async || reader::connect(&self.settings).await).await;
        ConnectedReader::new(driver, &self.settings)
    }
}

async fn wait_until(what: &str, holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_mins(5);
    while !holds() {
        assert!(Instant::now() < deadline, "never saw {what}");
        sleep(Duration::from_millis(20)).await;
    }
}

async fn a_full_log_is_stored_once_through_failed_reads_and_a_cut(fixture: ProtocolFixture) {
    let store = FakeStore::default();
    let run = run_of(4096, Seconds::hours(1));
    let tag = opus(1, run);
    let flaky = TagFaults { failure_rate: 0.2, ..TagFaults::default() };
    // It leaves the field part of the way through, so that the cut cannot come too late.
    tag.set_faults(TagFaults { drops_out_after: Some(90), ..flaky.clone() });
    fixture.field.place(&tag, NEAR);
    fixture
        .serve(&store, async |mut status| {
            wait_until("the first samples", || !store.log(1).is_empty()).await;
            fixture.cut().await;
            status.wait_for(|status| status.state == ReaderState::Offline).await.unwrap();
            assert!(store.log(1).len() < 4096);
            tag.set_faults(flaky);
            wait_until("the whole log", || store.log(1).len() >= 4096).await;
        })
        .await;
    assert_eq!(store.log(1), true_samples(run, 4096));

    tag.take_history();
    store.get().polls.clear();
    let looked_at_it = || store.readings().iter().any(|reading| reading.conditions.is_some());
    fixture.serve(&store, async |_| wait_until("a second pass", looked_at_it).await).await;
    assert_eq!((log_words_read(&tag), store.log(1).len()), (0, 4096));
}

async fn every_chip_is_read_in_one_field(fixture: ProtocolFixture) {
    let run = run_of(100, Seconds::hours(1));
    let tags = [
        SimulatedTag::g2xm(&epc(1), 1),
        SimulatedTag::em4325(&epc(2), 2, constant_temperature(-3)),
        SimulatedTag::magnus_s3(&epc(3), 3, constant_temperature(14)),
        opus(4, run),
        rt0005(5, run),
        SimulatedTag::plain(&epc(6), vec![0xE2FF, 0xF001, 0, 6], vec![0, 1725]),
    ];
    for (tag, port) in tags.iter().zip([1, 2].into_iter().cycle()) {
        fixture.field.place(tag, &[(Antenna(port), Rssi(-50.0))]);
    }
    let found = probe(&mut fixture.connect().await, tag_settings()).await.unwrap().tags;
    let log = true_samples(run, 100);
    let last = Some(log[99].temperature.celsius());
    let expected = [
        ("ucode_g2xm", 1, None),
        ("em4325", 2, Some(-3.0)),
        ("magnus_s3", 1, Some(14.0)),
        ("opus", 2, last),
        ("rt0005", 1, last),
        ("workshop", 2, Some(17.25)),
    ];
    let summary = found.iter().map(|tag| {
        (tag.chip.as_deref().unwrap_or("?"), tag.antenna.0, tag.celsius.map(Temperature::celsius))
    });
    assert_eq!(summary.collect::<Vec<_>>(), expected);
    assert!(found.iter().zip(&tags).all(|(found, tag)| found.tid == Some(tag.tid())));
    assert!(found[3..5].iter().all(|tag| tag.log.as_ref() == Some(&log)));
}

/// This ends before every tag is identified. The `sensors` tests have the long run, in simulated
/// time.
async fn a_thousand_tags_stay_heard_while_logs_download(fixture: ProtocolFixture) {
    let store = FakeStore::default();
    let run = run_of(2048, Seconds::hours(1));
    let tag = |serial| match serial {
        0..2 => opus(serial, run),
        2..6 => SimulatedTag::em4325(&epc(serial), serial, constant_temperature(12)),
        _ => SimulatedTag::g2xm(&epc(serial), serial),
    };
    (0..1000).for_each(|serial| fixture.field.place(&tag(serial), NEAR));
    let downloaded = || (0..2).all(|serial| store.log(serial).len() == 2048);
    fixture.serve(&store, async |_| wait_until("both logs", downloaded).await).await;
    let measured = store.readings().into_iter().filter(|reading| reading.temperature.is_some());
    assert_eq!(measured.map(|reading| reading.identity.epc).collect::<BTreeSet<_>>().len(), 4);
    let polls = &store.get().polls;
    assert!(!polls.is_empty(), "the first poll waited for the downloads");
    assert!(polls.iter().all(|poll| poll.heard.len() == 1000));
}

async fn a_blank_logger_is_encoded_and_armed(fixture: ProtocolFixture) {
    let blank = FACTORY_EPC.parse().unwrap();
    let tags = [
        SimulatedTag::g2xm(&blank, 1),
        SimulatedTag::opus(&blank, 2, constant_temperature(12)),
        SimulatedTag::rt0005(&blank, 3, constant_temperature(12)),
    ];
    tags.iter().for_each(|tag| fixture.field.place(tag, NEAR));
    let long = encode_sgtin("9521234000426".parse().unwrap(), 7, "L7-001").unwrap();
    let mut reader = fixture.connect().await;
    for (tag, new) in tags[1..].iter().zip([epc(2), long]) {
        encode(&mut reader, &TagName::Tid(tag.tid()), &new, false).await.unwrap();
        arm(&mut reader, &TagName::Epc(new), &tag_settings(), Seconds::hours(1), false)
            .await
            .unwrap();
    }
    let found = probe(&mut reader, tag_settings()).await.unwrap().tags;
    let summary =
        found.iter().map(|tag| (tag.epc.serial().unwrap(), tag.log.as_ref().map(Vec::len)));
    let expected =
        [("2".into(), Some(1)), ("L7-001".into(), Some(1)), (blank.serial().unwrap(), None)];
    assert_eq!(summary.collect::<Vec<_>>(), expected);
    assert_eq!(found[2].tid, Some(tags[0].tid()));
}
