//! Connecting, listing tags, and everything that can go wrong with a link.

use std::sync::Mutex;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use super::*;
use crate::domain::units::Interval;
use crate::simulator::alien::SecondClient;

async fn complaint(settings: &ReaderSettings) -> String {
    connect(settings).await.err().expect("it connected").to_string()
}

/// What ends a wait for a poll that is far off.
async fn interruption(driver: &mut Alien) -> String {
    driver.idle(Instant::now() + Duration::from_secs(120)).await.unwrap_err().to_string()
}

#[track_caller]
fn assert_says(sentence: String, words: &str) {
    assert!(sentence.contains(words) && sentence.ends_with('.'), "{sentence}");
}

/// A server that says `greeting` and then only listens.
async fn impostor(greeting: Vec<u8>) -> ReaderSettings {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("alien://alien:hunter2@{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        let (mut client, _) = listener.accept().await?;
        client.write_all(&greeting).await?;
        client.read_to_end(&mut Vec::new()).await
    });
    settings(&url)
}

#[tokio::test]
async fn lists_tags_on_every_link_and_model() {
    for via in EVERY_LINK {
        for (kind, name, rssi) in [
            (Model::Alr9800, "Alien ALR-9800", None),
            (Model::Alr8800, "Alien ALR-8800", None),
            (Model::Alr9900, "Alien ALR-9900", Some(Rssi(-61.5))),
        ] {
            let options = Options { always_echoes: kind == Model::Alr9800, ..model(kind) };
            let bench = Bench::start(via, options, &[]).await;
            let mut driver = bench.connect().await;
            assert_eq!(driver.info().model, name);
            assert_eq!(driver.inventory().await.unwrap(), Inventory::default());

            let antennas = [Antenna(1), Antenna(4)];
            bench.field.place(&bottles(1)[0], &antennas.map(|antenna| (antenna, Rssi(-61.5))));
            let expected = antennas.map(|antenna| Sighting { epc: epc(0), antenna, rssi });
            assert_eq!(driver.inventory().await.unwrap().tags, expected, "{via:?} {name}");
            driver.close().await;
            assert_eq!(listed(&mut bench.connect().await).await.len(), 2);
        }
    }
}

#[tokio::test]
async fn takes_over_a_reader_that_was_left_streaming_and_remembering() {
    for via in EVERY_LINK {
        let tags = bottles(2);
        let options = Options { left_running: true, ..model(Model::Alr9900) };
        let bench = Bench::start(via, options, &tags).await;
        let mut driver = bench.connect().await;
        assert_eq!(listed(&mut driver).await, [epc(0), epc(1)]);
        bench.field.remove(&tags[0]);
        assert_eq!(listed(&mut driver).await, [epc(1)]);
    }
}

#[tokio::test]
async fn polls_only_antennas_with_a_zone_and_notes_settings_that_the_reader_cannot_meet() {
    let mut bench = Bench::start(Via::Network, Options::default(), &bottles(1)).await;
    bench.settings.antennas = [(Antenna(2), "shop".into()), (Antenna(9), "bar".into())].into();
    bench.settings.power_dbm = Some(5.0);
    let mut driver = bench.connect().await;
    assert_eq!(listed(&mut driver).await, []);
    let ReaderInfo { antennas, notes, .. } = driver.info();
    assert_eq!(antennas, [Antenna(2)]);
    assert!(notes[0].contains("5 dBm") && notes[1].contains("no antenna 9"), "{notes:?}");
    driver.close().await;

    bench.settings.power_dbm = Some(27.5);
    assert_eq!(bench.connect().await.console.get("RFLevel").await.unwrap().unwrap(), "275");
}

#[tokio::test]
async fn a_full_list_is_not_taken_for_the_whole_field() {
    let bench = Bench::start(Via::Serial, Options::default(), &bottles(6000)).await;
    assert!(bench.connect().await.inventory().await.unwrap().incomplete);
}

#[tokio::test]
async fn a_reader_whose_radio_llrp_has_is_not_an_empty_rack() {
    let options = Options { llrp_running: true, ..model(Model::Alr9900) };
    let bench = Bench::start(Via::Network, options, &bottles(1)).await;
    assert_says(complaint(&bench.settings).await, "LLRP service");
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().extend(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn no_password_reaches_the_log_or_an_error_even_if_the_reader_echoes_it() {
    let log = Log::default();
    let writer = log.clone();
    let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
    let _guard = tracing::subscriber::set_default(subscriber);
    // With a lone subscriber, tracing lets another test's thread decide that nobody is listening.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());

    let options =
        Options { password: "hunter2 @busy".into(), always_echoes: true, ..Options::default() };
    let mut bench = Bench::start(Via::Network, options, &[]).await;
    bench.settings.wire_log = true;
    bench.connect().await.close().await;
    bench.settings.url.login.as_mut().unwrap().password = "hunter2".into();
    assert_says(complaint(&bench.settings).await, "did not accept the user name and password");
    let echo = complaint(&impostor(b"Username>\0\0\0hunter2\0".into()).await).await;
    assert!(echo.contains("login") && !echo.contains("hunter2"), "{echo}");

    let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
    assert!(log.contains("PersistTime") && !log.contains("hunter2"), "{log}");
}

#[tokio::test]
async fn says_when_a_login_is_needed() {
    let mut bench = Bench::start(Via::Network, Options::default(), &[]).await;
    bench.settings.url.login = None;
    assert_says(complaint(&bench.settings).await, "Take ?login=false out");
}

#[tokio::test]
async fn says_when_the_connection_is_refused() {
    let deaf = TcpSocket::new_v4().unwrap();
    deaf.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let settings = settings(&format!("alien://{}", deaf.local_addr().unwrap()));
    assert_says(complaint(&settings).await, "was refused");
}

#[tokio::test]
async fn says_when_what_answers_is_not_an_alien_reader() {
    let garbled = Bench::start(Via::Serial, Options { garbled: true, ..Options::default() }, &[]);
    let garbled = garbled.await;
    let (other, flood) =
        (impostor(b"220 ready\r\n".into()).await, impostor(vec![b'x'; 6 << 20]).await);
    let (garbled, other) = tokio::join!(complaint(&garbled.settings), complaint(&other));
    assert_says(garbled, "check the baud rate");
    assert_says(other, r#"it starts "220 ready\r\n"; check the port"#);
    assert_says(complaint(&flood).await, "ran past 5 MiB");
}

#[tokio::test]
async fn a_second_client_is_told_why_it_cannot_get_in() {
    for (second_client, words) in
        [(SecondClient::Busy, "busy with another client"), (SecondClient::Closed, "another client")]
    {
        let options = Options { second_client, ..Options::default() };
        let bench = Bench::start(Via::Network, options, &bottles(1)).await;
        let mut first = bench.connect().await;
        assert_says(complaint(&bench.settings).await, words);
        assert_eq!(listed(&mut first).await, [epc(0)]);
    }
}

#[tokio::test]
async fn an_evicted_client_is_told_why() {
    let options = Options { second_client: SecondClient::Evicts, ..Options::default() };
    let bench = Bench::start(Via::Network, options, &[]).await;
    let (mut first, _second) = (bench.connect().await, bench.connect().await);
    assert_says(interruption(&mut first).await, "serving another client");
}

#[tokio::test]
async fn outlasts_the_idle_timeout_only_while_it_keeps_the_link_alive() {
    let options = Options { idle_timeout: Interval::from_secs(4), ..Options::default() };
    let bench = Bench::start(Via::Network, options, &[]).await;
    let mut driver = bench.connect().await;
    driver.idle(Instant::now() + Duration::from_secs(5)).await.unwrap();
    driver.keep_alive = Duration::from_secs(600);
    assert_says(interruption(&mut driver).await, "heard nothing for too long");
}

#[tokio::test]
async fn notices_a_silent_link_in_a_poll_and_between_polls() {
    for via in EVERY_LINK {
        for polling in [true, false] {
            let bench = Bench::start(via, Options::default(), &[]).await;
            let mut driver = bench.connect().await;
            bench.reader.set_silent(true);
            tokio::time::pause();
            let sentence = match polling {
                true => driver.inventory().await.unwrap_err().to_string(),
                false => interruption(&mut driver).await,
            };
            tokio::time::resume();
            assert_says(sentence, "was silent for 10 s");
        }
    }
}

#[tokio::test]
async fn notices_a_restart_and_works_after_it() {
    for via in EVERY_LINK {
        let bench = Bench::start(via, Options::default(), &bottles(1)).await;
        let mut driver = bench.connect().await;
        bench.reader.reboot();
        assert_says(interruption(&mut driver).await, "restarted");
        driver.close().await;
        bench.reader.reboot();
        assert_eq!(listed(&mut bench.connect().await).await, [epc(0)], "{via:?}");
    }
}

#[tokio::test]
async fn notices_a_restart_whose_boot_text_was_lost() {
    let bench = Bench::start(Via::Adapter, Options::default(), &[]).await;
    let mut driver = bench.connect().await;
    bench.reader.set_silent(true);
    bench.reader.reboot();
    driver.idle(Instant::now() + Duration::from_millis(50)).await.unwrap();
    bench.reader.set_silent(false);
    assert!(matches!(driver.inventory().await, Err(DriverError::Restarted)));
}

#[tokio::test]
async fn works_again_after_the_link_is_cut() {
    for via in EVERY_LINK {
        let bench = Bench::start(via, Options::default(), &bottles(1)).await;
        let mut driver = bench.connect().await;
        bench.reader.cut().await.unwrap();
        assert!(driver.inventory().await.is_err());
        driver.close().await;
        assert_eq!(listed(&mut bench.connect().await).await, [epc(0)]);
    }
}

#[tokio::test]
async fn follows_a_usb_adapter_that_is_unplugged_and_plugged_in_again() {
    let bench = Bench::start(Via::Serial, Options::default(), &bottles(1)).await;
    let mut driver = bench.connect().await;
    assert_says(complaint(&bench.settings).await, "another program may be using it");
    bench.reader.unplug().await.unwrap();
    assert_says(interruption(&mut driver).await, "has gone");
    driver.close().await;
    assert_says(complaint(&bench.settings).await, "does not exist");
    bench.reader.plug().await.unwrap();
    assert_eq!(listed(&mut bench.connect().await).await, [epc(0)]);
}
