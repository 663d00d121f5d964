//! Fuzzes the readers of loggers' files and of stock lists. No file may cause a panic, every sample
//! must be plausible, and a unit, date order or time zone that a question offers must be accepted.

#![no_main]

use corkwatch_fuzz::domain::units::Timestamp;
use corkwatch_fuzz::formats::Refusal;
use corkwatch_fuzz::formats::inventory::{self, ListHints};
use corkwatch_fuzz::formats::logger::{self, Hints};
use jiff::tz::TimeZone;

const MAX_ANSWERS: usize = 4;

libfuzzer_sys::fuzz_target!(
    // The fuzzer's own hook would stop even at a panic that the reader catches and turns into a refusal.
    init: drop(std::panic::take_hook()),
    |file: &[u8]| {
        read_log(file);
        read_list(file);
    }
);

fn read_log(file: &[u8]) {
    let now = Timestamp::from_unix(1_800_000_000);
    let mut hints = Hints::default();
    for _ in 0..MAX_ANSWERS {
        match logger::read(file, &hints, &TimeZone::UTC, now).map_err(first_choice) {
            Ok(log) => return assert!(log.samples().all(|sample| sample.check(now).is_ok())),
            Err(Some(("column", value))) => hints.column = Some(value),
            Err(Some(("series", value))) => hints.series = Some(value),
            Err(Some(("sheet", value))) => hints.file.sheet = Some(value),
            Err(Some(("timezone", value))) => {
                hints.timezone = Some(logger::parse_time_zone(&value).unwrap());
            }
            Err(Some(("unit", value))) => hints.unit = serde_json::from_value(value.into()).unwrap(),
            Err(Some(("date_order", value))) => {
                hints.date_order = serde_json::from_value(value.into()).unwrap();
            }
            Err(_) => return,
        }
    }
}

fn read_list(file: &[u8]) {
    let mut hints = ListHints::default();
    for _ in 0..MAX_ANSWERS {
        match inventory::read(file, &hints, &TimeZone::UTC).map_err(first_choice) {
            Ok(list) => return assert!(!list.entries.is_empty()),
            Err(Some(("columns", value))) => hints.file.columns = Some(value),
            Err(Some(("totals", value))) => hints.totals = Some(value),
            Err(Some(("sheet", value))) => hints.file.sheet = Some(value),
            Err(Some(("quantity_unit", value))) => {
                hints.quantity_unit = serde_json::from_value(value.into()).unwrap();
            }
            Err(_) => return,
        }
    }
}

/// The parameter that a refusal asks for, and a value for it.
fn first_choice(refusal: Refusal) -> Option<(&'static str, String)> {
    assert!(!refusal.to_string().is_empty());
    let (Refusal::Ambiguous(question) | Refusal::Unrecognised(question)) = refusal else {
        return None;
    };
    Some((question.parameter, question.choices.into_iter().next()?.value))
}
