//! Tests of time zones: those that a file states, those that are given, and summer time.

use super::*;

#[test]
fn a_time_zone_that_the_file_states_is_used_wherever_it_stands() {
    for file in [
        "Time Base: UTC+02:00\nTime,°C\n2026-08-03 12:00,13",
        "Zeitzone;Europe/Berlin\nZeit;°C\n2026-08-03 12:00;13",
        "Time (CET/CEST),°C\n2026-08-03 12:00,13",
        "Time (BST),°C\n2026-08-03 11:00,13",
        "utc_offset_seconds,timezone\n7200,Europe/Paris\n\ntime,t (°C)\n2026-08-03T12:00,13",
        "UTC offset: +02:00\nTime,°C\n2026-08-03 12:00,13",
        "time_utc,°C\n2026-08-03 10:00,13",
        "Time,°C,Time zone\n2026-08-03 06:00,13,America/New_York",
        "Time,°C\n2026-08-03 03:00,13\nAll times are PDT",
    ] {
        let hints = Hints { timezone: parse_time_zone("Asia/Tokyo"), ..Hints::default() };
        let outcome = read_with(file, &hints).map(|log| shown(&log));
        assert_eq!(outcome, Ok(vec!["2026-08-03T10:00:00Z 13".into()]), "{file}");
    }
}

#[test]
fn a_time_zone_that_is_stated_unclearly_is_asked_about() {
    for (file, first_choice) in [
        ("Time (CST),°C\n2026-08-03 12:00,13", "America/Chicago"),
        ("Time,°C\n2026-08-03 12:00 IST,13", "Asia/Kolkata"),
        ("Time zone: Romance Standard Time\nTime,°C\n2026-08-03 12:00,13", "UTC"),
        ("UTC offset (min): -300\nTime,°C\n2026-08-03 12:00,13", "UTC"),
        ("All times are in Eastern Time\nTime,°C\n2026-08-03 12:00,13", "US/Eastern"),
        ("Exported 2026-09-01 08:00 CEST\nTime,°C\n2026-08-03 12:00,13", "UTC+02:00"),
        ("(UTC+01:00) Amsterdam Berlin\nTime,°C\n2026-08-03 12:00,13", "Europe/Amsterdam"),
    ] {
        let (parameter, choices) = question(file);
        assert_eq!((parameter, &*choices[0]), ("timezone", first_choice), "{file}");
    }
}

fn hours_in_lisbon(times: &[&str]) -> Vec<i64> {
    let rows: String = times.iter().map(|time| format!("{time},13\n")).collect();
    let hints = Hints { timezone: parse_time_zone("Europe/Lisbon"), ..Hints::default() };
    let log = read_with(format!("Time,°C\n{rows}"), &hints).unwrap();
    log.samples().map(|sample| sample.at.unix() / 3600 % 24).collect()
}

#[test]
fn keeps_both_readings_of_the_hour_that_happens_twice() {
    let mut times =
        ["2026-10-25 00:00", "2026-10-25 01:00", "2026-10-25 01:00", "2026-10-25 02:00"];
    assert_eq!(hours_in_lisbon(&times), [23, 0, 1, 2]);
    times.reverse();
    assert_eq!(hours_in_lisbon(&times), [23, 0, 1, 2]);
}

#[test]
fn tells_a_logger_that_follows_summer_time_from_one_that_does_not() {
    assert_eq!(hours_in_lisbon(&["2026-03-29 00:00", "2026-03-29 02:00"]), [0, 1]);
    let fixed = ["2026-03-29 00:00", "2026-03-29 01:00", "2026-03-29 02:00"];
    assert_eq!(hours_in_lisbon(&fixed), [0, 1, 2]);
}

#[test]
fn a_time_zone_is_a_name_or_an_offset() {
    let seconds = |text| Some(parse_time_zone(text)?.to_fixed_offset().ok()?.seconds());
    let read = ["+05:30", " 02:00", "UTC-4", "utc", "Mars/Olympus"].map(seconds);
    assert_eq!(read, [Some(19_800), Some(7200), Some(-14_400), Some(0), None]);
}
