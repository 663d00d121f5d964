//! Builds a reader's notes: the problems with its antennas and tags that an installer should know
//! of, each with its remedy.

use super::tag_cache::{CachedTag, ChipState, MAX_TAGS, TagCache};
use crate::rfid::chip::InvalidMeasurement;
use crate::rfid::gen2::AccessFailure;
use crate::rfid::reader::ReaderInfo;

#[derive(Clone, Copy, PartialEq)]
enum TagProblem {
    Invalid(InvalidMeasurement),
    Unsupported,
    Unreadable,
}

/// The text for each problem. It follows a count, such as "3 tags".
const ADVICE: [(TagProblem, &str); 6] = [
    (
        TagProblem::Invalid(InvalidMeasurement::PowerTooLow),
        "had too little power to measure. Raise power_dbm, or move the antenna closer.",
    ),
    (
        TagProblem::Invalid(InvalidMeasurement::PowerTooHigh),
        "had too much power to measure well. Lower power_dbm by 2 to 5, or move the antenna away.",
    ),
    (
        TagProblem::Invalid(InvalidMeasurement::BadCalibration),
        "gave a damaged calibration, and so no temperature. Replace the stopper.",
    ),
    (
        TagProblem::Invalid(InvalidMeasurement::NotMeasured),
        "answered without a measurement. If that lasts, this reader cannot trigger the chip: \
         give the zone a thermometer.",
    ),
    (
        TagProblem::Unsupported,
        "cannot be read by this reader beyond the EPC, so there is no temperature and no check for \
         clones. Update its firmware, or give the zone a thermometer.",
    ),
    (
        TagProblem::Unreadable,
        "can be heard but not read. Raise power_dbm or move the antenna closer; for loggers, try a \
         lower max_read_words.",
    ),
];

pub fn notes(info: &ReaderInfo, tag_cache: &TagCache, hears_blank_tags: bool) -> Vec<String> {
    let mut notes = info.notes.clone();
    notes.extend(info.disconnected.iter().map(|antenna| {
        format!("Antenna {} is disconnected. If it should be in use, check its cable.", antenna.0)
    }));
    let problems: Vec<TagProblem> =
        tag_cache.present().filter_map(|(_, entry)| problem(entry)).collect();
    for (problem, advice) in ADVICE {
        match problems.iter().filter(|other| **other == problem).count() {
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
    // Two chips are a bottle and its clone. More may be from a maker whose factory EPC we do not know.
    if let Some((epc, _)) = tag_cache.present().find(|(_, entry)| entry.chips.len() > 2) {
        notes.push(format!(
            "Several chips have the EPC {epc}, so it is held as a suspected clone. If they are blank \
             tags, give each its own EPC with `corkwatch tag encode --overwrite`."
        ));
    }
    if tag_cache.overflowed() {
        notes.push(format!(
            "The reader reports over {MAX_TAGS} tags, and the rest are ignored. Set epc_prefixes."
        ));
    }
    notes
}

fn problem(entry: &CachedTag) -> Option<TagProblem> {
    let failure = entry.scheduled_reads().find_map(|read| read.schedule.persistent_failure());
    match failure.or(entry.identification.persistent_failure()) {
        Some(AccessFailure::Unsupported) => Some(TagProblem::Unsupported),
        Some(_) => Some(TagProblem::Unreadable),
        None => entry.scheduled_reads().find_map(|read| match &read.state {
            ChipState::Sensor(sensor) => sensor.invalid.map(TagProblem::Invalid),
            ChipState::Logger(_) => None,
        }),
    }
}
