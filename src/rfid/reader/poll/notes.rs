//! What an installer should know about a reader's field, with the remedy.

use super::roster::{Entry, MOST_TAGS, Roster, Work};
use crate::rfid::chip::Invalid;
use crate::rfid::gen2::Failure;
use crate::rfid::reader::ReaderInfo;

#[derive(Clone, Copy, PartialEq)]
enum Trouble {
    Invalid(Invalid),
    Unsupported,
    Unreadable,
}

/// Each follows the number of tags.
const ADVICE: [(Trouble, &str); 6] = [
    (
        Trouble::Invalid(Invalid::PowerTooLow),
        "had too little power to measure. Raise power_dbm, or move the antenna closer.",
    ),
    (
        Trouble::Invalid(Invalid::PowerTooHigh),
        "had too much power to measure well. Lower power_dbm by 2 to 5, or move the antenna away.",
    ),
    (
        Trouble::Invalid(Invalid::BadCalibration),
        "gave a damaged calibration, and so no temperature. Replace the stopper.",
    ),
    (
        Trouble::Invalid(Invalid::NotMeasured),
        "answered without a measurement. If that lasts, this reader cannot trigger the chip: \
         give the zone a thermometer.",
    ),
    (
        Trouble::Unsupported,
        "cannot be read by this reader beyond the EPC, so there is no temperature and no check for \
         clones. Update its firmware, or give the zone a thermometer.",
    ),
    (
        Trouble::Unreadable,
        "can be heard but not read. Raise power_dbm or move the antenna closer; for loggers, try a \
         lower max_read_words.",
    ),
];

pub fn notes(info: &ReaderInfo, roster: &Roster, hears_blank_tags: bool) -> Vec<String> {
    let mut notes = info.notes.clone();
    notes.extend(info.disconnected.iter().map(|antenna| {
        format!("Antenna {} is disconnected. If it should be in use, check its cable.", antenna.0)
    }));
    let troubles: Vec<Trouble> = roster.present().filter_map(|(_, entry)| trouble(entry)).collect();
    for (trouble, advice) in ADVICE {
        match troubles.iter().filter(|other| **other == trouble).count() {
            0 => {}
            1 => notes.push(format!("1 tag {advice}")),
            count => notes.push(format!("{count} tags {advice}")),
        }
    }
    if hears_blank_tags {
        notes.push(
            "A tag is not encoded: it has its factory EPC, and is no bottle until \
             `corkwatch tag encode` gives it one."
                .into(),
        );
    }
    if roster.overflowed() {
        notes.push(format!(
            "The reader reports over {MOST_TAGS} tags, and the rest are ignored. Set epc_prefixes."
        ));
    }
    notes
}

fn trouble(entry: &Entry) -> Option<Trouble> {
    let failure = entry.duties().find_map(|duty| duty.schedule.trouble());
    match failure.or(entry.identification.trouble()) {
        Some(Failure::Unsupported) => Some(Trouble::Unsupported),
        Some(_) => Some(Trouble::Unreadable),
        None => entry.duties().find_map(|duty| match &duty.work {
            Work::Measure(gauge) => gauge.invalid.map(Trouble::Invalid),
            Work::Download(_) => None,
        }),
    }
}
