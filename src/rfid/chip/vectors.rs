//! Tests the chips' decoders against test vectors from outside the project. Fields that we never
//! read, such as the chips' own alarm limits, are not compared.

use serde_json::Value;

use super::em4325::Em4325;
use super::magnus::{Calibration, Magnus};
use super::opus::{self, Opus};
use super::rt0005::Rt0005;
use super::tests::rt0005_status;
use super::*;
use crate::domain::units::{Sample, Seconds, Timestamp};
use crate::rfid::gen2::{self, Pc};
use crate::testing::vector_json;

fn cases(file: &str, list: &str) -> Vec<Value> {
    let cases = vector_json(&format!("tags/{file}.json"))[list].as_array().unwrap().clone();
    assert!(!cases.is_empty());
    cases
}

fn word(hex: &str) -> u16 {
    u16::from_str_radix(hex, 16).unwrap()
}

fn words(value: &Value) -> Vec<u16> {
    value.as_str().unwrap().split(' ').map(word).collect()
}

fn celsius(case: &Value) -> Option<Temperature> {
    case["celsius"].as_f64().and_then(Temperature::from_celsius)
}

fn time(value: &Value) -> Option<Timestamp> {
    value.as_str().map(|text| text.parse().unwrap())
}

fn assert_decodes_single_words(logger: &dyn Logger, cases: Vec<Value>) {
    for case in cases {
        let sample = logger.decode_sample(&words(&case["word"]), Timestamp::MIN);
        assert_eq!(sample.map(|sample| sample.temperature), celsius(&case), "{case}");
    }
}

fn assert_decodes_log(logger: &dyn Logger, status: &LogStatus, log: &Value, samples: &Value) {
    let layout = status.layout.unwrap();
    let decoded: Vec<Sample> = (0..status.stored)
        .zip(words(log).chunks(layout.words_per_record.into()))
        .map(|(index, record)| logger.decode_sample(record, layout.time(index)).unwrap())
        .collect();
    let expected = samples.as_array().unwrap().iter().map(|sample| Sample {
        at: time(&sample["time"]).unwrap(),
        temperature: celsius(sample).unwrap(),
    });
    assert_eq!(decoded, expected.collect::<Vec<_>>());
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn tids_and_pc_words() {
    let tid = |case: &Value| case["tid"].as_str().unwrap().parse::<Tid>().unwrap();
    for case in cases("tid_pc", "tids") {
        let model = tid(&case).model().unwrap();
        assert_eq!([model.designer, model.number], ["mdid", "model"].map(|f| words(&case[f])[0]));
        let chip = Chip::recognise(&"3034".parse().unwrap(), &tid(&case), &TagSettings::default());
        assert_eq!(chip.map(|chip| chip.name).as_deref(), case["chip"].as_str());
    }
    for case in cases("tid_pc", "bad_tids") {
        assert_eq!(tid(&case).model(), None);
    }
    for case in cases("tid_pc", "pc_words") {
        let pc = Pc(words(&case["pc"])[0]);
        assert_eq!(case["length_words"], pc.words());
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn em4325() {
    for case in cases("em4325", "sensor_data") {
        let got = Em4325 { plain_reads: true }.decode(&words(&case["user_100_to_101"]), &[]);
        let expected = celsius(&case).filter(|value| Temperature::PLAUSIBLE.contains(value));
        assert_eq!(got.temperature.ok(), expected, "{case}");
        assert_eq!(case["low_battery"], got.low_battery);
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn magnus_s3() {
    let calibration = |case: &Value| Calibration::decode(&words(&case["user_8_to_B"]));
    for case in cases("magnus_s3", "crc16") {
        let bytes = hex::decode(case["bytes_hex"].as_str().unwrap()).unwrap();
        assert_eq!(gen2::CRC.checksum(&bytes), words(&case["crc"])[0]);
    }
    for case in cases("magnus_s3", "calibrations") {
        let [a, b, c, d] = ["code1", "temp1", "code2", "temp2"].map(|f| case[f].as_f64().unwrap());
        assert_eq!(calibration(&case), Some(Calibration([(a, b), (c, d)])));
    }
    for case in cases("magnus_s3", "bad_calibrations") {
        assert_eq!(calibration(&case), None, "{case}");
    }
    for case in cases("magnus_s3", "readings") {
        let codes = words(&case["reserved_C_to_E"]);
        let expected = match case["verdict"].as_str().unwrap() {
            "ok" => Ok(celsius(&case).unwrap()),
            "power_too_low" => Err(InvalidMeasurement::PowerTooLow),
            "power_too_high" => Err(InvalidMeasurement::PowerTooHigh),
            _ => Err(InvalidMeasurement::NotMeasured),
        };
        assert_eq!(Magnus.decode(&codes, &words(&case["user_8_to_B"])).temperature, expected);
        if let Some(exact) = case["celsius"].as_f64() {
            assert!((calibration(&case).unwrap().celsius(codes[2]) - exact).abs() < 0.001);
        }
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn opus() {
    for case in cases("opus", "intervals") {
        let interval =
            opus::interval(case["fast_table"] == true, case["code"].as_u64().unwrap() as u16);
        assert_eq!(interval, case["seconds"].as_i64().map(Seconds));
    }
    assert_decodes_single_words(&Opus, cases("opus", "sample_words"));
    for case in [cases("opus", "snapshots"), cases("opus", "logs")].concat() {
        let state = case.get("user_0_to_7").map_or(vec![6, 0, 0], |user| words(user)[5..].to_vec());
        let status = Opus.decode_status(&[words(&case["tid_08_to_1F"]), state].concat()).unwrap();
        let layout = status.layout.unwrap();
        assert_eq!(status.armed_at, time(&case["armed_at"]));
        assert_eq!(status.state == LogState::Idle, case["state"] == "sleep");
        assert_eq!(case["stored"], status.stored);
        assert_eq!(case["capacity"], layout.capacity);
        assert_eq!(case["interval_seconds"], layout.interval.0);
        if let Some(log) = case.get("user_from_A0") {
            assert_decodes_log(&Opus, &status, log, &case["samples"]);
        }
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn rt0005() {
    assert_decodes_single_words(&Rt0005, cases("caen", "temperatures"));
    for case in cases("caen", "status") {
        let status = rt0005_status(&[(0x51, words(&case["word"])[0])]);
        assert_eq!(case["memory_full"], status.state == LogState::Full);
        assert_eq!(case["battery_level"] == 1, status.low_battery);
    }
    for case in cases("caen", "logs") {
        let registers = case["registers"].as_object().unwrap().iter();
        let registers: Vec<_> = registers.map(|(at, value)| (word(at), words(value)[0])).collect();
        let status = rt0005_status(&registers);
        assert_decodes_log(&Rt0005, &status, &case["log_from_8A"], &case["samples"]);
    }
}
