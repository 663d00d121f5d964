//! Tests of reading loggers' files, from small examples and from real exports.

mod series;
mod zones;

use proptest::prelude::*;
use regex::Regex;

use super::*;
use crate::domain::units::Temperature;
use crate::formats::test_files;
use crate::testing::{seeded, vector, vector_json};

fn read_with(file: impl AsRef<[u8]>, hints: &Hints) -> Result<LoggerFile, Refusal> {
    read(file.as_ref(), hints, &TimeZone::UTC, "2026-12-21T00:00:00Z".parse().unwrap())
}

fn shown(log: &LoggerFile) -> Vec<String> {
    log.samples().map(|s| format!("{} {}", s.at, s.temperature.celsius())).collect()
}

fn readings(file: impl AsRef<[u8]>) -> Vec<String> {
    shown(&read_with(file, &Hints::default()).unwrap())
}

fn refusal(file: &str) -> String {
    read_with(file, &Hints::default()).unwrap_err().to_string()
}

/// The parameter asked for, and its choices.
fn question(file: &str) -> (&'static str, Vec<String>) {
    match read_with(file, &Hints::default()) {
        Err(Refusal::Ambiguous(asked) | Refusal::Unrecognised(asked)) => {
            (asked.parameter, asked.choices.into_iter().map(|choice| choice.value).collect())
        }
        other => panic!("{other:?}"),
    }
}

const EXPECTED_READINGS: [&str; 2] = ["2026-08-03T23:30:00Z 12.5", "2026-08-04T00:00:00Z -5"];

#[test]
fn finds_the_same_readings_in_many_layouts() {
    for file in [
        "Time,Temp C\n2026-08-03 23:30,12.5\n2026-08-04,-5",
        "Zeit;Temperatur [°C];rF %\n03.08.2026 23:30;12,5;60\n04.08.2026 00:00;\u{2212}5,0;61",
        "No,Date,Time,RH %,Dew point °F,Air °F\n1,8/3/26,11:30 PM,60,40,54.5\n2,8/4/26,12:00 AM,61,41,23",
        "Date,Time,,Temp\n3/8/26,11:30,PM,12.5 ℃\n4/8/26,12:00,AM,-5 ℃",
        "Time,Air,Dew point\n,°F,°F\n2026-08-03 23:30,54.5,40\n2026-08-04 00:00,23,20",
        "Stamp,Unit,Value\n2026-08-03 23:30,F,54.5\n2026-08-04 00:00,C,-5",
        "Unit: F\nTime zone: UTC+02:00\nTime,T\n2026-08-04 01:30,54.5\n2026-08-04 02:00,23\nEnd",
        "\"Date Time, GMT-04:00\",Celsius\n2026-08-03 20:00,-5\n2026-08-03 19:30,12.5",
        "Local time,Time,°C\n2026-08-04 01:30,2026-08-03T23:30Z,12.5\n2026-08-04 02:00,2026-08-04T00:00Z,-5",
        "Exported,Time,°C\n2026-09-01 08:00,2026-08-03 23:30,12.5\n2026-09-01 08:00,2026-08-04 00:00,-5",
        "Limit,2026-08-01 10:00,30\nNo,Time,°C\n1,2026-08-03 23:30,12.5\n2,2026-08-04 00:00,-5",
        "Time,°C\n2026-08-03 23:30,12.5\n2026-08-04 00:00,(5.0)",
        "Time,°C\n2026-08-03 23:30,12.5\n2026-08-04 00:00,5-",
        "Started,46237.5\nNo,Date,°C\n1,46237.979166667,12.5\n2,46238,-5",
        "No  Time              °C\n1   2026-08-03 23:30  12.5\n2   2026-08-04 00:00  -5",
        "Time,°C\n2026-08-03 23:30,12.5 H\n2026-08-04 00:00,-5*",
        "timestamp,temperature_c\n1785799800,12.5\n1785801600,-5",
        "2026-08-03 23:30,12.5°C\n2026-08-04 00:00,-5°C",
        "Time,°C\n2026-08-03 23:30,12.5\nTime,°C\n2026-08-04 00:00,-5\nAverage,3.75",
        "entity_id,state,last_changed\nsensor.cave_temperature,12.5,2026-08-03T23:30:00.000Z\n\
         sensor.cave_temperature,-5,2026-08-04T00:00:00.000Z\nsensor.cave_humidity,70,2026-08-04T00:00:00Z",
    ] {
        let outcome = read_with(file, &Hints::default()).map(|log| shown(&log));
        assert_eq!(outcome, Ok(EXPECTED_READINGS.map(String::from).to_vec()), "{file}");
    }
    assert_eq!(
        readings(test_files::sheet_of("Time,°C\n@46237.979166667,12.5\n@46238,-5")),
        EXPECTED_READINGS
    );
}

#[test]
fn reads_a_file_however_it_was_saved() {
    let file =
        "Logger 7\nTime,\"Temp, °C\",Event\n03/08/2026 23:30,12.5,\n04/08/2026 00:00,-5,Stop";
    for (name, file) in test_files::variants(&test_files::cells(file.as_bytes(), b',')) {
        assert_eq!(readings(file), EXPECTED_READINGS, "{name}");
    }
}

#[test]
fn asks_for_the_date_order_unless_there_is_evidence() {
    let one_day = "Time,°C\n03/08/26 10:00,12\n03/08/26 11:00,12";
    assert_eq!(question(one_day), ("date_order", vec!["dmy".into(), "mdy".into()]));
    assert_eq!(question("Time,°C\n01/02/26 10:00,12\n01/03/26 10:00,12").0, "date_order");
    assert_eq!(question("Time,°C\n26/08/03 10:00,12").1, ["dmy", "ymd"]);
    let hints = Hints { date_order: Some(DateOrder::Mdy), ..Hints::default() };
    assert_eq!(shown(&read_with(one_day, &hints).unwrap())[0], "2026-03-08T10:00:00Z 12");
    for (file, first) in [
        ("Time,°C\n03/08/26 10:00,12\n03/13/26 10:00,12", "2026-03-08"),
        ("Time,°C\n24/08/03 23:00,12\n24/08/04 00:00,12", "2024-08-03"),
        ("Time (dd/mm/yy),°C\n03/08/26 10:00,12", "2026-08-03"),
        ("Time,°C\n05/05/26 10:00,12", "2026-05-05"),
    ] {
        assert!(readings(file)[0].starts_with(first), "{file}");
    }
}

#[test]
fn asks_for_the_unit_when_either_is_believable() {
    let file = "Time,Temperature rack F\n2026-08-03 10:00,55";
    assert_eq!(question(file), ("unit", vec!["c".into(), "f".into()]));
    let hints = Hints { unit: Some(Unit::Fahrenheit), ..Hints::default() };
    assert_eq!(shown(&read_with(file, &hints).unwrap()), ["2026-08-03T10:00:00Z 12.78"]);
    let clash = read_with("Time,°C\n2026-08-03 10:00,55", &hints).unwrap_err();
    assert!(clash.to_string().contains("the file says Celsius"));
}

#[test]
fn says_so_when_it_takes_cool_bare_numbers_for_celsius() {
    let log = read_with("Time,Temp\n2026-08-03 10:00,13", &Hints::default()).unwrap();
    assert!(log.notes.assumptions[0].starts_with("The file names no unit. It was read as Celsius"));
}

#[test]
fn asks_for_the_column_and_takes_any_of_its_choices() {
    let file = "Time,Air °C,Probe °C,Probe °C\n2026-08-03 10:00,10,20,30";
    let (parameter, choices) = question(file);
    assert_eq!((parameter, &choices[..]), ("column", &["Air °C", "3", "4"].map(String::from)[..]));
    for (column, celsius) in choices.into_iter().chain(["air".into()]).zip([10, 20, 30, 10]) {
        let log = read_with(file, &Hints { column: Some(column), ..Hints::default() }).unwrap();
        assert_eq!(shown(&log), [format!("2026-08-03T10:00:00Z {celsius}")]);
    }
    assert_eq!(question("Time,Value\n2026-08-03 10:00,13").0, "column");
}

#[test]
fn lists_the_rows_that_it_leaves_out() {
    let file = "Time,°C\n#VALUE!,12\n2026-08-03 10:00,13\n2026-08-03 11:00,\n2026-08-03 12:00,NaN\n\
                2026-08-03 13:00,-888\n2026-08-03 14:00,14\n2026-08-03 14:00,35";
    let log = read_with(file, &Hints::default()).unwrap();
    assert_eq!(shown(&log), ["2026-08-03T10:00:00Z 13", "2026-08-03T14:00:00Z 35"]);
    assert_eq!(log.notes.skipped.iter().map(|row| row.line).collect::<Vec<_>>(), [2, 4, 5, 6]);
}

#[test]
fn takes_only_the_readings_from_and_to() {
    let [from, to] = ["2026-08-03T11:00:00Z", "2026-08-03T12:00:00Z"].map(|at| at.parse().ok());
    let file = "Time,°C\n2026-08-03 10:00,30\n2026-08-03 11:00,13\n2026-08-03 12:00,30";
    let log = read_with(file, &Hints { from, to, ..Hints::default() }).unwrap();
    assert_eq!(shown(&log), ["2026-08-03T11:00:00Z 13"]);
}

#[test]
fn refuses_what_it_would_misread() {
    for (file, cause) in [
        ("Time,°C", "no readings"),
        ("Date,°C\n2026-08-03,13", "no time of day"),
        ("Time,Humidity\n2026-08-03 10:00,13", "measure something else"),
        ("Time,°C\n2026-08-03 10:00,286.15", "line 2: 286.15 Celsius is outside"),
        ("Time,°C\n2026-08-03 10:00,13\n2026-08-03 11:00,>70", "beyond the logger's range"),
        ("Time,°C\n2026-08-03 10:00,13\n2026-08-03 11:00,38.2 (door)", "beyond all the others"),
        ("Time,°C\n2027-08-03 10:00,13", "ahead of our clock"),
        ("Time,°C\n2026-08-03 10:00,12,5", "decimal commas"),
        ("Time,°C\n2026-08-03 11:00,1\n2026-08-03 12:00,1\n2026-08-03 01:00,1", "no AM or PM"),
        ("Time,°C\n13/08/2026 10:00,1\n14/08/2026 10:00,1\n08/15/2026 10:00,1", "line 4: the date"),
        ("Time,°C\n2026-08-03 10:00,13\nTime,°F\n2026-08-03 11:00,55", "line 3: a second table"),
        ("Time,°C\n2026-08-03 10:00,13\n11:00,35\n12:00,35", "line 3: \"11:00\" is not a date"),
    ] {
        assert!(refusal(file).contains(cause), "{file}: {}", refusal(file));
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_damaged_file_never_panics_or_gives_an_implausible_sample(
        edits in prop::collection::vec((0..100_usize, "[0-9,;:/\"\n°é+. -]{0,12}"), 1..6)
    ) {
        let mut file = b"Zone: 1.00\nDate,Time,Temp (C)\n13/08/26,10:00 PM,12.5\n14/08/26,1:00 AM,13\n".to_vec();
        for (at, text) in edits {
            let at = at % file.len();
            file.splice(at..at, text.bytes());
        }
        if let Ok(log) = read_with(&file, &Hints::default()) {
            prop_assert!(log.samples().all(|sample| sample.check(Timestamp::MAX).is_ok()));
        }
    }
}

/// Each real export, and the figures expected of it.
fn exports() -> Vec<(String, Vec<u8>, serde_json::Value)> {
    let expected = vector_json("loggers/expected.json");
    let files = expected["files"].as_object().unwrap().iter().map(|(name, figures)| {
        (name.clone(), std::fs::read(vector(&format!("loggers/{name}"))).unwrap(), figures.clone())
    });
    files.collect()
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn real_exports_give_their_figures_with_no_hint() {
    for (name, file, expected) in exports() {
        let outcome = read_with(&file, &Hints::default());
        if expected["readings"] == 0 {
            assert!(matches!(outcome, Err(Refusal::NoTable(_))), "{name}: {outcome:?}");
            continue;
        }
        let log = outcome.unwrap_or_else(|refusal| panic!("{name}: {refusal}"));
        let samples: Vec<_> = log.samples().collect();
        let unit = if expected["unit"] == "F" { Unit::Fahrenheit } else { Unit::Celsius };
        let degrees = |value: &serde_json::Value| unit.temperature(value.as_f64().unwrap());
        let offset = expected["time_zone"].as_str().unwrap_or("Z");
        for (end, sample) in [("first", samples[0]), ("last", samples[samples.len() - 1])] {
            let at = format!("{}{offset}", expected[end]["time"].as_str().unwrap());
            assert_eq!(sample.at, at.parse().unwrap(), "{name}");
            assert_eq!(Some(sample.temperature), degrees(&expected[end]["value"]), "{name}");
        }
        let values = || samples.iter().map(|sample| sample.temperature);
        let mean = values().map(Temperature::celsius).sum::<f64>() / samples.len() as f64;
        assert_eq!(expected["readings"], samples.len(), "{name}");
        assert_eq!(expected["rows_without_temperature"], log.notes.skipped_rows, "{name}");
        assert_eq!(values().min(), degrees(&expected["min"]), "{name}");
        assert_eq!(values().max(), degrees(&expected["max"]), "{name}");
        assert!((mean - expected["mean_c"].as_f64().unwrap()).abs() < 0.006, "{name}");
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn real_exports_read_the_same_when_saved_again() {
    let iso_date = Regex::new(r"^(\d{4})-(\d\d)-(\d\d)").unwrap();
    let decimal = Regex::new(r"^(-?\d+)\.(\d+)$").unwrap();
    for (name, file, expected) in exports() {
        if expected["readings"] == 0 {
            continue;
        }
        let original = read_with(&file, &Hints::default()).unwrap();
        let rows = test_files::cells(&file, expected["delimiter"].as_str().unwrap().as_bytes()[0]);
        let respell = |pattern: &Regex, spelling: &str| {
            let cell = |cell: &String| pattern.replace(cell, spelling).into_owned();
            let rows: Vec<_> = rows.iter().map(|row| row.iter().map(cell).collect()).collect();
            test_files::join(&rows, ";", "\r\n").into_bytes()
        };
        let mut variants = test_files::variants(&rows);
        variants.push(("decimal commas", respell(&decimal, "$1,$2")));
        variants
            .extend(["$3.$2.$1", "$2/$3/$1", "$1/$2/$3"].map(|to| (to, respell(&iso_date, to))));
        for (variant, file) in variants {
            let series = read_with(file, &Hints::default()).map(|log| log.series);
            assert!(
                series.as_ref() == Ok(&original.series),
                "{name}, {variant}: {:?}",
                series.err()
            );
        }
    }
}
