//! Finds the time zone of a logger's clock, and converts its times to UTC.

use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::date_time::signed_offset;
use super::stated_zone::StatedZone;
use crate::formats::cell_text::{fold_text, pattern};
use crate::formats::{Notes, Refusal};

pattern!(OFFSET = r"(?:^|utc|gmt|[ (:])\s*([+-])\s*(\d\d?)(?::?(\d\d))?(?:$|[^.,\d])");

/// A time zone's name, such as `Europe/Lisbon`, or an offset, such as `+02:00` or `UTC-4`.
pub fn parse_time_zone(text: &str) -> Option<TimeZone> {
    // A plus sign that was not escaped in a URL arrives as a space.
    let folded = fold_text(text).replace(' ', "+");
    let is_offset = ["+", "-", "utc", "gmt"].iter().any(|start| folded.starts_with(start));
    let offset = offset_in(&folded).filter(|_| is_offset);
    offset.map(TimeZone::fixed).or_else(|| TimeZone::get(text.trim()).ok())
}

pub fn offset_in(folded: &str) -> Option<Offset> {
    let found = OFFSET.captures(folded)?;
    let minutes = found.get(3).map_or(Ok(0), |minutes| minutes.as_str().parse());
    signed_offset(&found[1] == "-", found[2].parse().ok()?, minutes.ok()?)
}

/// The time zone of the times that carry no offset: the file's, else the `given` one, else the
/// `configured` one. `local_times` are those times, in seconds since 1970 on the logger's clock.
///
/// A reading in the hour that summer time skips shows that the logger does not follow summer time.
/// The result is then the fixed offset of its earliest reading.
pub fn detect(
    stated: Option<StatedZone>,
    given: Option<&TimeZone>,
    configured: &TimeZone,
    local_times: impl Iterator<Item = i64> + Clone,
    notes: &mut Notes,
) -> Result<TimeZone, Refusal> {
    let Some(first) = local_times.clone().min() else {
        notes.assume("Every time in the file has its own time zone offset.");
        return Ok(TimeZone::UTC);
    };
    let (zone, source) = match (stated, given) {
        (Some(StatedZone::Clear(zone)), Some(_)) => {
            (zone, "as the file says, which comes before `timezone`")
        }
        (Some(StatedZone::Clear(zone)), None) => (zone, "as the file says"),
        (_, Some(zone)) => (zone.clone(), "as given"),
        (Some(StatedZone::Unclear { words, mut likely }), None)
            if likely.is_empty()
                || likely.iter().any(|it| offsets(it, first) != offsets(configured, first)) =>
        {
            likely.extend([configured.clone(), TimeZone::UTC]);
            return Err(ask(&words, &likely));
        }
        (_, None) => (configured.clone(), "the configured one; give `timezone` for another"),
    };
    notes.assume(format!("Times are in the time zone {}, {source}.", name(&zone)));
    let is_skipped =
        |local_seconds| matches!(offsets(&zone, local_seconds), AmbiguousOffset::Gap { .. });
    if zone.to_fixed_offset().is_ok() || !{ local_times }.any(is_skipped) {
        return Ok(zone);
    }
    let (AmbiguousOffset::Unambiguous { offset }
    | AmbiguousOffset::Gap { before: offset, .. }
    | AmbiguousOffset::Fold { before: offset, .. }) = offsets(&zone, first);
    let kept = TimeZone::fixed(offset);
    notes.assume(format!(
        "The logger ran through the hour that the clocks skipped, so it stayed at {} throughout.",
        name(&kept)
    ));
    Ok(kept)
}

fn ask(words: &str, zones: &[TimeZone]) -> Refusal {
    let mut names = Vec::new();
    for name in zones.iter().map(name) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let doubt = format!("the file says {words}, which does not settle the time zone of its times");
    Refusal::ask("timezone", doubt, names.into_iter().map(|name| (name.clone(), name)))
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
