//! Finds the time zone of a logger's clock, and converts its times to UTC.

use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::columns::common_value;
use super::date_time::signed_offset;
use super::layout::TableLayout;
use super::vocabulary::{DateWord, word};
use crate::formats::Notes;
use crate::formats::cell_text::{fold_text, pattern};

pattern!(OFFSET = r"(?:^|utc|gmt|[ (:])\s*([+-])\s*(\d\d?)(?::?(\d\d))?(?:$|[^.,\d])");
pattern!(ZONE_NAME = r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+");
pattern!(ZONE_SETTING = r"time.?zone|zeitzone|fuseau|zona horaria|fuso|tijdzone|utc.offset");
pattern! {
    /// How Q-tag loggers state their offset. Without the decimals, it could be a warehouse's zone.
    HOURS_SETTING = r"^zone:? ([+-]?)(\d\d?)[.,]00$"
}

/// A time zone's name, such as `Europe/Lisbon`, or an offset, such as `+02:00` or `UTC-4`.
pub fn parse_time_zone(text: &str) -> Option<TimeZone> {
    // A plus sign that was not escaped in a URL arrives as a space.
    let folded = fold_text(text).replace(' ', "+");
    let is_offset = ["+", "-", "utc", "gmt"].iter().any(|start| folded.starts_with(start));
    let offset = offset_in(&folded).filter(|_| is_offset);
    offset.map(TimeZone::fixed).or_else(|| TimeZone::get(text.trim()).ok())
}

fn offset_in(folded: &str) -> Option<Offset> {
    let found = OFFSET.captures(folded)?;
    let minutes = found.get(3).map_or(Ok(0), |minutes| minutes.as_str().parse());
    signed_offset(&found[1] == "-", found[2].parse().ok()?, minutes.ok()?)
}

fn mentioned_in(text: &str) -> Option<TimeZone> {
    let folded = fold_text(text);
    let named = ZONE_NAME.find_iter(text).find_map(|name| TimeZone::get(name.as_str()).ok());
    let abbreviated = || {
        let words = folded.split(|c: char| !c.is_alphabetic()).filter(|name| name.len() > 1);
        let hours = common_value(words.filter_map(|name| match word(name)? {
            (Some(DateWord::Zone(hours)), _) => Some(hours),
            _ => None,
        }));
        Offset::from_hours(hours?).ok()
    };
    named.or_else(|| offset_in(&folded).or_else(abbreviated).map(TimeZone::fixed))
}

fn stated(layout: &TableLayout<'_>) -> Option<TimeZone> {
    layout.time_headings().find_map(mentioned_in).or_else(|| {
        layout.preamble().find_map(|row| {
            let line = row.cells().collect::<Vec<_>>().join(" ");
            let folded = fold_text(line.trim());
            if let Some(found) = HOURS_SETTING.captures(&folded) {
                let offset = signed_offset(&found[1] == "-", found[2].parse().ok()?, 0);
                return offset.map(TimeZone::fixed);
            }
            ZONE_SETTING.is_match(&folded).then(|| mentioned_in(&line))?
        })
    })
}

/// The time zone of the times that carry no offset: the file's, else the `given` one, else the
/// `configured` one. `local_times` are those times, in seconds since 1970 on the logger's clock.
///
/// A reading in the hour that summer time skips shows that the logger does not follow summer time.
/// The result is then the fixed offset of its earliest reading.
pub fn detect(
    layout: &TableLayout<'_>,
    given: Option<&TimeZone>,
    configured: &TimeZone,
    local_times: impl Iterator<Item = i64> + Clone,
    notes: &mut Notes,
) -> TimeZone {
    let Some(first) = local_times.clone().min() else {
        notes.assume("Every time in the file has its own time zone offset.");
        return TimeZone::UTC;
    };
    let (zone, source) = match (stated(layout), given) {
        (Some(zone), Some(_)) => (zone, "as the file says, which comes before `timezone`"),
        (Some(zone), None) => (zone, "as the file says"),
        (None, Some(zone)) => (zone.clone(), "as given"),
        (None, None) => (configured.clone(), "the configured one; give `timezone` for another"),
    };
    notes.assume(format!("Times are in the time zone {}, {source}.", name(&zone)));
    let is_skipped =
        |local_seconds| matches!(offsets(&zone, local_seconds), AmbiguousOffset::Gap { .. });
    if zone.to_fixed_offset().is_ok() || !{ local_times }.any(is_skipped) {
        return zone;
    }
    let (AmbiguousOffset::Unambiguous { offset }
    | AmbiguousOffset::Gap { before: offset, .. }
    | AmbiguousOffset::Fold { before: offset, .. }) = offsets(&zone, first);
    let kept = TimeZone::fixed(offset);
    notes.assume(format!(
        "The logger ran through the hour that the clocks skipped, so it stayed at {} throughout.",
        name(&kept)
    ));
    kept
}

fn name(zone: &TimeZone) -> String {
    zone.iana_name().map(String::from).unwrap_or_else(|| {
        format!(
            "UTC{}",
            jiff::Timestamp::UNIX_EPOCH.to_zoned_datetime(zone.clone()).strftime("%:z")
        )
    })
}

fn offsets(zone: &TimeZone, local_seconds: i64) -> AmbiguousOffset {
    let moment = jiff::Timestamp::from_second(local_seconds).unwrap_or_default();
    zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(moment)).offset()
}

/// The Unix time of a reading. In the hour that happens twice when the clocks go back, it takes the
/// first occurrence, unless that is not later than the sensor's `previous` reading.
pub fn to_unix(zone: &TimeZone, local_seconds: i64, previous: Option<i64>) -> i64 {
    let at = |offset: Offset| local_seconds - i64::from(offset.seconds());
    match offsets(zone, local_seconds) {
        AmbiguousOffset::Fold { before, after } if previous >= Some(at(before)) => at(after),
        AmbiguousOffset::Unambiguous { offset }
        | AmbiguousOffset::Gap { before: offset, .. }
        | AmbiguousOffset::Fold { before: offset, .. } => at(offset),
    }
}
