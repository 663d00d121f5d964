//! Times the decoding of LLRP reports of 100 tags. With `CORKWATCH_PYTHON` set, it also times sllurp
//! on the same bytes.

use std::error::Error;
use std::hint::black_box;
use std::process::Command;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use corkwatch_fuzz::rfid::protocol::llrp::{Bits, Frame, Message, TagReportData, Version};

const TAGS: u8 = 100;
/// The fastest of many short trials is the one least disturbed by other programs.
const TRIALS: usize = 2000;
const TRIAL_DURATION: Duration = Duration::from_millis(1);
const BASELINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/peers/sllurp_speed.py");

fn main() -> Result<(), Box<dyn Error>> {
    let report = Message::Report((0..TAGS).map(record).collect());
    let mut bytes = Vec::new();
    report.encode(Version::V1_0_1, 1, &mut bytes)?;
    assert_eq!(decode(&bytes), report);

    let ours = (0..TRIALS).map(|_| records_per_second(&bytes)).fold(0.0, f64::max);
    println!("corkwatch: {ours:.0} records/s");
    if let Some(python) = std::env::var_os("CORKWATCH_PYTHON") {
        let output = Command::new(python).args([BASELINE, &hex::encode(&bytes)]).output()?;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let theirs: f64 = String::from_utf8(output.stdout)?.trim().parse()?;
        println!("sllurp: {theirs:.0} records/s\nratio: {:.0}", ours / theirs);
    }
    Ok(())
}

fn record(serial: u8) -> TagReportData {
    TagReportData {
        epc: Bits::from_bytes(&[serial; 12]),
        ro_spec: Some(1),
        antenna: Some(u16::from(serial % 4) + 1),
        peak_rssi: Some(-50),
        first_seen: Some(1_800_000_000_000_000),
        last_seen: Some(1_800_000_000_500_000),
        seen_count: Some(3),
        ..TagReportData::default()
    }
}

/// Decodes one message. The time includes copying it into a buffer, as reading a socket would.
fn decode(bytes: &[u8]) -> Message {
    Frame::split(&mut BytesMut::from(bytes)).unwrap().unwrap().message().unwrap()
}

fn records_per_second(bytes: &[u8]) -> f64 {
    let start = Instant::now();
    let mut reports = 0;
    while start.elapsed() < TRIAL_DURATION {
        black_box(decode(black_box(bytes)));
        reports += 1;
    }
    f64::from(reports * u32::from(TAGS)) / start.elapsed().as_secs_f64()
}
