//! Tests of chip recognition, the `[tags]` settings and the chips' decoders.

use proptest::collection::vec;
use proptest::prelude::*;

use super::opus::Opus;
use super::rt0005::Rt0005;
use super::*;
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::gen2::Bank;
use crate::testing::seeded;

const LAYOUT: &str = "[[layouts]]
    name = 'workshop'
    tid_prefix = 'E200600'
    bank = 'user'
    word = 4
    scale = 0.0625
";

fn recognise(settings: &str, epc: &str, tid: &str) -> Option<Chip> {
    let settings = toml::from_str(settings).unwrap();
    Chip::recognise(&epc.parse().unwrap(), &tid.parse().unwrap(), &settings)
}

fn sensor(settings: &str, tid: &str) -> Arc<dyn Sensor> {
    match recognise(settings, "3034", tid).unwrap().role {
        ChipRole::Sensor(sensor) => sensor,
        _ => panic!("{tid} is no sensor"),
    }
}

#[test]
fn a_name_by_prefix_applies_only_to_chips_that_we_cannot_recognise() {
    let settings = "chips = [{ chip = 'rt0005', epc_prefix = '303' }]";
    let name = |epc, tid| recognise(settings, epc, tid).map(|chip| chip.name);
    assert_eq!(name("3034", "E2012005").as_deref(), Some("rt0005"));
    assert_eq!(name("3034", "E2006003").as_deref(), Some("ucode_g2xm"));
    assert_eq!(name("3044", "E2012005"), None);
}

#[test]
fn an_em4325_is_written_to_first_unless_plain_reads_are_allowed() {
    let writes = |settings| {
        matches!(sensor(settings, "E280B040").script().operations[0], Operation::Write { .. })
    };
    assert!(writes("") && !writes("em4325_plain_reads = true"));
}

#[test]
fn a_layout_takes_its_field_sign_and_marker_from_the_configuration() {
    let settings = format!("{LAYOUT}bits = 12\nshift = 4\nsigned = true\nno_value = 0x7F");
    let layout = sensor(&settings, "E2006003");
    assert_eq!(layout.script(), [Operation::read(Bank::User, 4, 1)].into());
    let read = |word| layout.decode(&[word], &[]).temperature.map(Temperature::celsius);
    assert_eq!([read(0x0C8F), read(0xFB00)], [Ok(12.5), Ok(-5.0)]);
    assert_eq!([read(0x07F0), read(0x7FF0)], [Err(InvalidMeasurement::NotMeasured); 2]);

    let wide = sensor(&format!("{LAYOUT}bits = 16\nshift = 8\noffset = -40"), "E2006003");
    assert_eq!(wide.decode(&[0xFF03, 0x50FF], &[]).temperature, Ok(Temperature::CELLAR));
}

#[test]
fn says_what_is_wrong_with_the_settings() {
    for (settings, expected_message) in [
        (format!("{LAYOUT}bits = 0"), "at least 1"),
        (format!("{LAYOUT}bits = 30\nshift = 3"), "at most 32"),
        (format!("{LAYOUT}bits = 8\nno_value = 256"), "must fit"),
        (format!("{LAYOUT}bits = 8\nsign = true"), "unknown field `sign`"),
        ("chips = [{ chip = 'rt5', tid_prefix = 'E2' }]".into(), "opus, rt0005"),
        ("chips = [{ chip = 'rt0005' }]".into(), "epc_prefix or tid_prefix"),
        ("chips = [{ chip = 'rt0005', tid_prefix = '' }]".into(), "hexadecimal"),
    ] {
        let error = toml::from_str::<TagSettings>(&settings).unwrap_err();
        assert!(error.message().contains(expected_message), "{error}");
    }
}

const NOON: Timestamp = Timestamp::from_unix(1_740_830_400);

/// The status of an RT0005 that logs every 600 s from noon, with `changes` made to its registers.
fn rt0005(changes: &[(u16, u16)]) -> LogStatus {
    let low = NOON.unix() as u16;
    let high = (NOON.unix() >> 16) as u16;
    let usual = [(0x0A, 0x14), (0x10, 1), (0x11, 1), (0x23, 600), (0x51, 3), (0x67, 7)];
    rt0005_status(&[&usual[..], &[(0x6A, low), (0x6B, high)], changes].concat())
}

pub fn rt0005_status(registers: &[(u16, u16)]) -> LogStatus {
    let value = |at| registers.iter().rfind(|(address, _)| *address == at).map_or(0, |r| r.1);
    let words = Rt0005.status_script().operations.into_iter().flat_map(|read| match read {
        Operation::Read { word, count, .. } => (word..word + count).map(value),
        Operation::Write { .. } => panic!("reading a status must not write"),
    });
    Rt0005.decode_status(&words.collect::<Vec<_>>()).unwrap()
}

#[test]
fn an_rt0005_whose_bins_disagree_gives_no_times() {
    assert!(rt0005(&[(0x10, 3), (0x11, 3), (0x24, 600)]).layout.is_some());
    assert!(rt0005(&[(0x10, 3), (0x11, 3), (0x12, 3), (0x24, 60)]).layout.is_some());
    assert_eq!(rt0005(&[(0x10, 3), (0x11, 3), (0x24, 60)]).layout, None);
    assert_eq!(rt0005(&[(0x10, 3), (0x11, 1), (0x24, 600)]).layout, None);
    assert_eq!(rt0005(&[(0x10, 3), (0x11, 3), (0x12, 1), (0x24, 600)]).layout, None);
    assert_eq!(rt0005(&[(0x67, 3959)]).layout, None);
}

#[test]
fn a_running_clock_is_corrected_only_when_over_five_minutes_off() {
    // Seven samples put its clock between 13:00 and 13:10.
    let offset = |minutes| rt0005(&[]).clock_offset(NOON + Seconds::minutes(minutes));
    assert_eq!([offset(55), offset(75)], [Seconds::ZERO; 2]);
    assert_eq!([offset(5), offset(125)], [Seconds::hours(-1), Seconds::hours(1)]);
}

#[test]
fn a_logger_that_may_have_stopped_is_never_moved_later() {
    for stopped in [(0x51, 1), (0x51, 7), (0x0A, 0x10)] {
        assert_eq!(rt0005(&[stopped]).clock_offset(NOON + Seconds::days(60)), Seconds::ZERO);
        assert_eq!(rt0005(&[stopped]).clock_offset(NOON), Seconds::hours(-1));
    }
}

#[test]
fn an_opus_started_by_touch_counts_from_the_touch() {
    let mut words = [0; 27];
    words[0] = 0x0008;
    words[5] = 1;
    words[6] = 2;
    words[9] = 0x67C2;
    words[10] = 0x4E00;
    let status = Opus.decode_status(&words).unwrap();
    assert_eq!(status.layout.unwrap().first_at - status.armed_at.unwrap(), Seconds(65_538 * 30));
}

/// Random words with many small values. With uniform ones, a sample count would almost never fit a
/// capacity.
fn words(length: std::ops::Range<usize>) -> impl Strategy<Value = Vec<u16>> {
    vec(prop_oneof![any::<u16>(), 0..8u16, Just(1), Just(0xFFFF)], length)
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_sensor_gives_a_plausible_temperature_or_none(
        words in words(0..5),
        calibration in prop_oneof![words(0..6), Just(vec![0xC603, 0x9068, 0x9B3E, 0x5604])],
        bits in 1..=32u32,
    ) {
        let settings = format!("{LAYOUT}bits = {bits}\nsigned = true");
        for tid in ["E280B040", "E282403D", "E2006003"] {
            if let Ok(value) = sensor(&settings, tid).decode(&words, &calibration).temperature {
                prop_assert!(Temperature::PLAUSIBLE.contains(&value));
            }
        }
    }

    #[test]
    fn any_status_keeps_a_download_inside_the_log(
        words in prop_oneof![words(0..60), words(27..28), words(52..53)],
        now: u32,
    ) {
        let now = Timestamp::from_unix(now.into());
        for (logger, end) in [(&Opus as &dyn Logger, 0x10A0), (&Rt0005, 0x1000)] {
            logger.decode_sample(&words[..words.len().min(3)], now);
            logger.arming_steps(&words, &"3034".parse().unwrap(), Seconds(600), now).ok();
            let Some(status) = logger.decode_status(&words) else { continue };
            status.clock_offset(now);
            if let Some(layout) = status.layout {
                let read = layout.read(0..status.stored);
                let fits = matches!(read, Operation::Read { word, count, .. } if word + count <= end);
                prop_assert!(fits, "{:?}", read);
            }
        }
    }
}
