//! Tests of connecting, staying connected, and noticing when the reader is gone.

use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::time::Instant;

use super::*;
use crate::rfid::protocol::llrp::{Message, MessageType, StatusCode};

fn after(millis: u64) -> Instant {
    Instant::now() + Duration::from_millis(millis)
}

/// The error from connecting to a server that sends these bytes and then nothing.
async fn error_from(bytes: &str) -> String {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let settings = settings(&format!("llrp://{}", listener.local_addr().unwrap()));
    let server = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.write_all(&hex::decode(bytes.replace(' ', "")).unwrap()).await.unwrap();
        stream
    };
    tokio::join!(LlrpDriver::connect(&settings, TIMING), server).0.err().unwrap().to_string()
}

#[tokio::test]
async fn a_second_client_is_busy_until_the_first_has_closed() {
    let fixture = Fixture::with(&[]).await;
    fixture.add(1, 1);
    let mut first = fixture.connect().await;
    assert!(matches!(fixture.try_connect().await, Err(DriverError::Busy)));
    assert_eq!(inventory_of(&mut first).await.len(), 1);
    first.close().await;
    assert_eq!(inventory_of(&mut fixture.connect().await).await.len(), 1);
}

#[tokio::test]
async fn closing_leaves_no_spec_behind() {
    let fixture = Fixture::with(&[]).await;
    let mut driver = fixture.connect().await;
    let id = driver.add_shared_run().await.unwrap();
    driver.close().await;

    let transport = crate::rfid::reader::Transport::open(&fixture.settings).await.unwrap();
    let connection = super::super::LlrpConnection::new(transport, TIMING);
    let mut next = super::super::LlrpSession::open(connection).await.unwrap();
    let answer = next.request(&Message::Control(MessageType::DELETE_ROSPEC, id)).await.unwrap();
    assert_eq!(answer.unwrap_err().code, StatusCode::FIELD_ERROR);
}

#[tokio::test]
async fn stays_connected_through_a_long_wait_with_or_without_keepalives() {
    for quirks in [&[][..], &[Quirk::RefusesSettings]] {
        let fixture = Fixture::with(quirks).await;
        let timing = ConnectionTiming { keepalive_interval: Duration::from_millis(20), ..TIMING };
        let mut driver = LlrpDriver::connect(&fixture.settings, timing).await.unwrap();
        driver.idle(after(600)).await.unwrap();
        fixture.add(1, 1);
        assert_eq!(inventory_of(&mut driver).await.len(), 1);
    }
}

#[tokio::test]
async fn a_cut_connection_is_noticed_at_once_and_can_be_made_again() {
    let fixture = Fixture::with(&[]).await;
    fixture.add(1, 1);
    let mut driver = fixture.connect().await;
    fixture.reader.cut();
    let error = driver.idle(after(60_000)).await.unwrap_err();
    assert!(matches!(error, DriverError::Closed | DriverError::Io(_)), "{error}");
    assert_eq!(inventory_of(&mut fixture.connect().await).await.len(), 1);
}

#[tokio::test]
async fn silence_is_a_fault_between_polls_during_one_and_on_connecting() {
    let fixture = Fixture::with(&[]).await;
    let mut driver = fixture.connect().await;
    driver.session.connection.timing = ConnectionTiming::default();
    fixture.reader.set_silent(true);
    tokio::time::pause();
    let start = Instant::now();
    assert!(matches!(driver.idle(after(3_600_000)).await, Err(DriverError::Silent { .. })));
    assert!(start.elapsed() < Duration::from_secs(21));
    assert_eq!(
        driver.inventory().await.unwrap_err().to_string(),
        "The reader was silent for 10 s while we waited for its answer to ADD_ROSPEC."
    );
    driver.close().await;
    tokio::time::resume();

    let short_timeout = ConnectionTiming { response_timeout: Duration::from_millis(50), ..TIMING };
    let error = LlrpDriver::connect(&fixture.settings, short_timeout).await.err().unwrap();
    assert!(error.to_string().contains("waited for its greeting."), "{error}");
    fixture.reader.set_silent(false);
    assert_eq!(inventory_of(&mut fixture.connect().await).await, [].into());
}

#[tokio::test]
async fn bad_bytes_are_named_in_a_sentence() {
    let garbled = Fixture::with(&[Quirk::Garbled]).await.try_connect().await.err().unwrap();
    assert!(matches!(garbled, DriverError::BadBytes { .. }), "{garbled}");
    assert_eq!(
        error_from("043f 00100001 00000000").await,
        "The reader sent something that is not LLRP: \
         a message claims 1048577 bytes, outside the limits of 10 to 1048576."
    );
    assert_eq!(
        error_from("043f 0000000a 00000000").await,
        "The reader sent something that is not LLRP: \
         READER_EVENT_NOTIFICATION is malformed, as it lacks its Notification."
    );
}

#[tokio::test]
async fn reports_the_readers_refusal_or_close_event() {
    let greeting = |status| format!("043f 00000014 00000000  00f6 000a 0100 0006 {status}");
    assert_eq!(
        error_from(&greeting("0003")).await,
        "The reader refused the connection: no reason given (status 3)."
    );
    let leaving = format!("{} 043f 00000012 00000000  00f6 0008 0101 0004", greeting("0000"));
    assert_eq!(error_from(&leaving).await, "The reader closed the connection.");
}
