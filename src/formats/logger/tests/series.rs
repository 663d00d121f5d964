//! Tests of telling a file's temperatures from its other columns and series.

use proptest::prelude::*;

use super::*;
use crate::formats::test_files::{Column, rearranged};

/// A file with a row for each series at each of three times. Each series is its labels and its value.
fn long_form(headings: &str, series: &[(&str, f64)]) -> String {
    let rows = (10..13).flat_map(|hour| {
        series.iter().map(move |(labels, value)| format!("2026-08-03 {hour}:00,{labels},{value}\n"))
    });
    format!("Time,{headings}\n{}", String::from_iter(rows))
}

/// Each sensor's name and first temperature.
fn sensors(file: &str, hints: &Hints) -> Vec<String> {
    let log = read_with(file, hints).unwrap_or_else(|refusal| panic!("{file}: {refusal}"));
    let show = |it: &LoggerSeries| format!("{} {}", it.sensor, it.samples[0].temperature.celsius());
    log.series.iter().map(show).collect()
}

#[test]
fn only_the_series_that_are_shown_to_be_temperatures_are_read() {
    for (headings, series, expected) in [
        (
            "entity_id,state",
            &[("cave_temperature", 12.5), ("cave_lumen", 31.0)][..],
            &["cave_temperature 12.5"][..],
        ),
        ("Grootheid,Meting", &[("Feuchte", 70.5), ("Temperatur", 12.5)], &["Temperatur 12.5"]),
        ("Name,Unit,Value", &[("A,°C", 12.5), ("B,%", 70.5), ("C,°F", 50.0)], &["A 12.5", "C 10"]),
        (
            "_field,site,_value",
            &[("humidity,cave", 70.5), ("temperature,cave", 12.5), ("temperature,shop", 20.5)],
            &["temperature cave 12.5", "temperature shop 20.5"],
        ),
        (
            "entity_id,state",
            &[
                ("battery_room_temperature", 28.5),
                ("rack_temperature_battery", 90.0),
                ("wind_cellar_temp", 12.5),
            ],
            &["battery_room_temperature 28.5", "wind_cellar_temp 12.5"],
        ),
        ("Where,Temp °C", &[("North", 12.5), ("Humidor", 19.5)], &["North 12.5", "Humidor 19.5"]),
        (
            "entity_id,state",
            &[("cave_temp", 12.5), ("shed_thermometer", 31.0), ("cave_temp_calibration", -0.5)],
            &["cave_temp 12.5", "shed_thermometer 31"],
        ),
        ("Box,Temp °C", &[("7", 12.5), ("9", 19.5)], &["7 12.5", "9 19.5"]),
    ] {
        assert_eq!(sensors(&long_form(headings, series), &Hints::default()), expected);
    }
}

#[test]
fn each_series_can_be_included_or_left_out() {
    let file =
        long_form("entity_id,state", &[("attic_temp", 30.5), ("cave_temp", 12.5), ("probe", 14.5)]);
    let listed = read_with(&file, &Hints::default()).unwrap().all_series;
    let listed = Vec::from_iter(listed.iter().map(|it| (it.name.as_str(), it.included, it.values)));
    assert_eq!(listed, [("attic_temp", true, 3), ("cave_temp", true, 3), ("probe", false, 3)]);
    let chosen = Hints { series: Some("cave_temp,3".into()), ..Hints::default() };
    assert_eq!(sensors(&file, &chosen), ["cave_temp 12.5", "probe 14.5"]);
}

#[test]
fn series_that_say_nothing_and_lie_far_apart_are_asked_about() {
    let file = long_form("Series,Value", &[("A", 12.5), ("B", 70.5)]);
    let outcome = read_with(file, &Hints { unit: Some(Unit::Celsius), ..Hints::default() });
    let Err(Refusal::Ambiguous(asked)) = outcome else { panic!("{outcome:?}") };
    assert_eq!((asked.parameter, &*asked.choices[1].label), ("series", "B: 70.5 to 70.5"));
}

#[test]
fn a_series_that_only_mentions_temperature_and_lies_far_off_is_asked_about() {
    for (headings, series) in [
        ("_field,_measurement,_value", [("temp_c,temperature", 13.0), ("soc,temperature", 88.0)]),
        ("entity_id,state", [("cave_temperature", 13.0), ("cave_temperature_snr", 72.0)]),
    ] {
        assert_eq!(question(&long_form(headings, &series)).0, "series");
    }
}

#[test]
fn a_weather_stations_wind_direction_is_no_sensor() {
    let row = |(hour, wind)| format!("2026-08-03 {hour}:00,30,59,7.1,99,12.5,952.1,1.1,{wind}\n");
    let file = String::from_iter((10..).zip(["N", "NW", "0", "N", "W"]).map(row));
    assert_eq!(question(&file).1, ["2", "3", "4", "5", "6", "8"]);
    assert_eq!(sensors(&file, &Hints { column: Some("6".into()), ..Hints::default() }), [" 12.5"]);
}

#[test]
fn several_columns_can_be_sensors_at_once() {
    let file = "Time,Air °C,Probe °F\n2026-08-03 10:00,12.5,50";
    let columns = Some("temperature:Air,temperature:3".into());
    let hints = Hints { file: FileHints { columns, ..FileHints::default() }, ..Hints::default() };
    assert_eq!(sensors(file, &hints), ["Air °C 12.5", "Probe °F 10"]);
}

#[test]
fn a_question_offers_only_likely_columns_and_shows_their_values() {
    let file = "Time,Ch1,UV,Light (lx),Ch2,Ch3\n2026-08-03 10:00,12.5,3,20,-200,14\n\
                2026-08-03 11:00,12.7,4,21,-200,14";
    let Err(Refusal::Unrecognised(asked)) = read_with(file, &Hints::default()) else { panic!() };
    let labels = Vec::from_iter(asked.choices.iter().map(|choice| choice.label.as_str()));
    assert_eq!(labels, ["Ch1: 12.5; 12.7", "Ch3: 14"]);
}

#[test]
fn a_header_of_several_rows_keeps_its_names() {
    let file = "TIMESTAMP,Panel,Air\nTS,Deg C,Deg C\n,Smp,Avg\n2026-08-03 10:00,21.5,12.5";
    assert_eq!(question(file).1, ["Panel Deg C Smp", "Air Deg C Avg"]);
}

const FIELDS: [Column<3>; 2] = [
    (&["Time", "Datum", "Čas", ""], ["2026-08-03 10:00", "2026-08-03 11:00", "2026-08-03 12:00"]),
    (&["Temp °C", "Température", "Cave (C)", "Ch1", "Value", ""], ["12.5", "13", "14.5"]),
];

const PADDING: [Column<3>; 7] = [
    (&["Humidity", "rF %", "Vlhkost", "Ch2"], ["70.5", "71", "69"]),
    (&["Dew point °C", "Taupunkt", "DP"], ["7.1", "7.4", "8"]),
    (&["Battery", "Vcc (V)", "Temp sensor battery"], ["3.1", "3.1", "3"]),
    (&["No", "#", "Poř."], ["1", "2", "3"]),
    (&["High alarm °C", "Temp limit", "Max"], ["18", "18", "18"]),
    (&["Exported", "Start time"], ["2026-09-01 08:00", "2026-09-01 08:00", "2026-09-01 08:00"]),
    (&["Status", "Stav"], ["OK", "OK", "Door open"]),
];

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn shuffled_renamed_and_padded_columns_give_the_right_log_or_a_question(
        file in rearranged(&FIELDS, &PADDING)
    ) {
        const RIGHT: [&str; 3] =
            ["2026-08-03T10:00:00Z 12.5", "2026-08-03T11:00:00Z 13", "2026-08-03T12:00:00Z 14.5"];
        match read_with(&file, &Hints::default()) {
            Err(Refusal::Ambiguous(_) | Refusal::Unrecognised(_)) => {}
            outcome => {
                let outcome = outcome.map(|log| shown(&log));
                prop_assert_eq!(outcome, Ok(RIGHT.map(String::from).to_vec()), "{}", file);
            }
        }
    }
}
