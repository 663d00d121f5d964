//! Tests of connecting, listing tags, and the ways in which a connection can fail.

use std::sync::Mutex;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use super::*;
use crate::domain::units::Interval;
use crate::simulator::alien::SecondClient;

async fn connect_error(settings: &ReaderSettings) -> String {
    connect(settings).await.err().expect("it connected").to_string()
}

/// The error that interrupts a long wait between polls.
async fn idle_error(driver: &mut AlienDriver) -> String {
    driver.idle(Instant::now() + Duration::from_secs(120)).await.unwrap_err().to_string()
}

#[track_caller]
fn assert_error_contains(sentence: String, words: &str) {
    assert!(sentence.contains(words) && sentence.ends_with('.'), "{sentence}");
}

/// A server that says `greeting` and then only listens.
async fn fake_server(greeting: Vec<u8>) -> ReaderSettings {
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
async fn lists_tags_on_every_transport_and_model() {
    for transport in EVERY_TRANSPORT {
        for (kind, name, rssi) in [
            (Model::Alr9800, "Alien ALR-9800", None),
            (Model::Alr8800, "Alien ALR-8800", None),
            (Model::Alr9900, "Alien ALR-9900", Some(Rssi(3192.9))),
        ] {
            let options = Options { always_echoes: kind == Model::Alr9800, ..model(kind) };
            let fixture = Fixture::start(transport, options, &[]).await;
            let mut driver = fixture.connect().await;
            assert_eq!(driver.info().model, name);
            assert_eq!(driver.inventory().await.unwrap(), Inventory::default());

            let antennas = [Antenna(1), Antenna(4)];
            fixture.field.place(&bottles(1)[0], &antennas.map(|antenna| (antenna, Rssi(-61.5))));
            let expected = antennas.map(|antenna| InventoryEntry { epc: epc(0), antenna, rssi });
            assert_eq!(driver.inventory().await.unwrap().tags, expected, "{transport:?} {name}");
            driver.close().await;
            assert_eq!(listed(&mut fixture.connect().await).await.len(), 2);
        }
    }
}

#[tokio::test]
async fn takes_over_a_reader_that_was_left_streaming_and_persisting_tags() {
    for transport in EVERY_TRANSPORT {
        let tags = bottles(2);
        let options = Options { left_running: true, ..model(Model::Alr9900) };
        let fixture = Fixture::start(transport, options, &tags).await;
        let mut driver = fixture.connect().await;
        assert_eq!(listed(&mut driver).await, [epc(0), epc(1)]);
        fixture.field.remove(&tags[0]);
        assert_eq!(listed(&mut driver).await, [epc(1)]);
    }
}

#[tokio::test]
async fn polls_only_antennas_with_a_zone_and_notes_settings_that_the_reader_cannot_meet() {
    let mut fixture = Fixture::start(TransportKind::Network, Options::default(), &bottles(1)).await;
    fixture.settings.antennas = [(Antenna(2), "shop".into()), (Antenna(9), "bar".into())].into();
    fixture.settings.power_dbm = Some(5.0);
    let mut driver = fixture.connect().await;
    assert_eq!(listed(&mut driver).await, []);
    let ReaderInfo { antennas, notes, .. } = driver.info();
    assert_eq!(antennas, [Antenna(2)]);
    assert!(notes[0].contains("5 dBm") && notes[1].contains("no antenna 9"), "{notes:?}");
    driver.close().await;

    fixture.settings.power_dbm = Some(27.5);
    assert_eq!(fixture.connect().await.client.get("RFLevel").await.unwrap().unwrap(), "275");
}

#[tokio::test]
async fn a_full_tag_list_makes_the_inventory_incomplete() {
    let fixture = Fixture::start(TransportKind::Serial, Options::default(), &bottles(6000)).await;
    assert!(fixture.connect().await.inventory().await.unwrap().incomplete);
}

#[tokio::test]
async fn reports_an_error_when_the_llrp_service_holds_the_radio() {
    let options = Options { llrp_running: true, ..model(Model::Alr9900) };
    let fixture = Fixture::start(TransportKind::Network, options, &bottles(1)).await;
    assert_error_contains(connect_error(&fixture.settings).await, "LLRP service");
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
    // With only one subscriber, tracing lets another test's thread cache that an event has no
    // listener. A second subscriber prevents that.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());

    let options =
        Options { password: "hunter2 @busy".into(), always_echoes: true, ..Options::default() };
    let mut fixture = Fixture::start(TransportKind::Network, options, &[]).await;
    fixture.settings.wire_log = true;
    fixture.connect().await.close().await;
    fixture.settings.url.login.as_mut().unwrap().password = "hunter2".into();
    assert_error_contains(
        connect_error(&fixture.settings).await,
        "did not accept the user name and password",
    );
    let echo = connect_error(&fake_server(b"Username>\0\0\0hunter2\0".into()).await).await;
    assert!(echo.contains("login") && !echo.contains("hunter2"), "{echo}");

    let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
    assert!(log.contains("PersistTime") && !log.contains("hunter2"), "{log}");
}

#[tokio::test]
async fn says_when_a_login_is_needed() {
    let mut fixture = Fixture::start(TransportKind::Network, Options::default(), &[]).await;
    fixture.settings.url.login = None;
    assert_error_contains(connect_error(&fixture.settings).await, "Take ?login=false out");
}

#[tokio::test]
async fn says_when_the_connection_is_refused() {
    let not_listening = TcpSocket::new_v4().unwrap();
    not_listening.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let settings = settings(&format!("alien://{}", not_listening.local_addr().unwrap()));
    assert_error_contains(connect_error(&settings).await, "was refused");
}

#[tokio::test]
async fn says_when_what_answers_is_not_an_alien_reader() {
    let garbled =
        Fixture::start(TransportKind::Serial, Options { garbled: true, ..Options::default() }, &[]);
    let garbled = garbled.await;
    let other = fake_server(b"220 ready\r\n".into()).await;
    let oversized = fake_server(vec![b'x'; 6 << 20]).await;
    let (garbled, other) = tokio::join!(connect_error(&garbled.settings), connect_error(&other));
    assert_error_contains(garbled, "check the baud rate");
    assert_error_contains(other, r#"it starts "220 ready\r\n"; check the port"#);
    assert_error_contains(connect_error(&oversized).await, "ran past 5 MiB");
}

#[tokio::test]
async fn a_second_client_is_told_why_it_cannot_get_in() {
    for (second_client, words) in
        [(SecondClient::Busy, "busy with another client"), (SecondClient::Closed, "another client")]
    {
        let options = Options { second_client, ..Options::default() };
        let fixture = Fixture::start(TransportKind::Network, options, &bottles(1)).await;
        let mut first = fixture.connect().await;
        assert_error_contains(connect_error(&fixture.settings).await, words);
        assert_eq!(listed(&mut first).await, [epc(0)]);
    }
}

#[tokio::test]
async fn an_evicted_client_is_told_why() {
    let options = Options { second_client: SecondClient::Evicts, ..Options::default() };
    let fixture = Fixture::start(TransportKind::Network, options, &[]).await;
    let mut first = fixture.connect().await;
    let _second = fixture.connect().await;
    assert_error_contains(idle_error(&mut first).await, "serving another client");
}

#[tokio::test]
async fn outlasts_the_idle_timeout_only_while_it_sends_keep_alives() {
    let options = Options { idle_timeout: Interval::from_secs(4), ..Options::default() };
    let fixture = Fixture::start(TransportKind::Network, options, &[]).await;
    let mut driver = fixture.connect().await;
    driver.idle(Instant::now() + Duration::from_secs(5)).await.unwrap();
    driver.keep_alive_interval = Duration::from_secs(600);
    assert_error_contains(idle_error(&mut driver).await, "heard nothing for too long");
}

#[tokio::test]
async fn notices_a_silent_reader_in_a_poll_and_between_polls() {
    for transport in EVERY_TRANSPORT {
        for polling in [true, false] {
            let fixture = Fixture::start(transport, Options::default(), &[]).await;
            let mut driver = fixture.connect().await;
            fixture.reader.set_silent(true);
            tokio::time::pause();
            let sentence = match polling {
                true => driver.inventory().await.unwrap_err().to_string(),
                false => idle_error(&mut driver).await,
            };
            tokio::time::resume();
            assert_error_contains(sentence, "was silent for 10 s");
        }
    }
}

#[tokio::test]
async fn notices_a_restart_and_works_after_it() {
    for transport in EVERY_TRANSPORT {
        let fixture = Fixture::start(transport, Options::default(), &bottles(1)).await;
        let mut driver = fixture.connect().await;
        fixture.reader.reboot();
        assert_error_contains(idle_error(&mut driver).await, "restarted");
        driver.close().await;
        fixture.reader.reboot();
        assert_eq!(listed(&mut fixture.connect().await).await, [epc(0)], "{transport:?}");
    }
}

#[tokio::test]
async fn notices_a_restart_whose_boot_text_was_lost() {
    let fixture = Fixture::start(TransportKind::Adapter, Options::default(), &[]).await;
    let mut driver = fixture.connect().await;
    fixture.reader.set_silent(true);
    fixture.reader.reboot();
    driver.idle(Instant::now() + Duration::from_millis(50)).await.unwrap();
    fixture.reader.set_silent(false);
    assert!(matches!(driver.inventory().await, Err(DriverError::Restarted)));
}

#[tokio::test]
async fn works_again_after_the_connection_is_cut() {
    for transport in EVERY_TRANSPORT {
        let fixture = Fixture::start(transport, Options::default(), &bottles(1)).await;
        let mut driver = fixture.connect().await;
        fixture.reader.cut().await.unwrap();
        assert!(driver.inventory().await.is_err());
        driver.close().await;
        assert_eq!(listed(&mut fixture.connect().await).await, [epc(0)]);
    }
}

#[tokio::test]
async fn follows_a_usb_adapter_that_is_unplugged_and_plugged_in_again() {
    let fixture = Fixture::start(TransportKind::Serial, Options::default(), &bottles(1)).await;
    let mut driver = fixture.connect().await;
    assert_error_contains(
        connect_error(&fixture.settings).await,
        "another program may be using it",
    );
    fixture.reader.unplug().await.unwrap();
    assert_error_contains(idle_error(&mut driver).await, "has gone");
    driver.close().await;
    assert_error_contains(connect_error(&fixture.settings).await, "does not exist");
    fixture.reader.plug().await.unwrap();
    assert_eq!(listed(&mut fixture.connect().await).await, [epc(0)]);
}
