//! Finds what a logger's file says about its time zone: in a heading, a column, or the text around its table.

use jiff::tz::{Offset, TimeZone};

use super::columns::common_value;
use super::date_time::signed_offset;
use super::layout::TableLayout;
use super::time_zone::offset_in;
use super::vocabulary::{DateWord, word};
use crate::formats::cell_text::{fold_text, is_listed_in, pattern};
use crate::formats::outcome::quoted;
use crate::formats::table::TableRow;

pattern!(ZONE_NAME = r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+");
pattern!(
    ZONE_SETTING = r"time.?zone|zeitzone|fuseau|zona horaria|fuso|tijdzone|utc.offset|^tz\b|时区"
);
pattern!(OFFSET_LABEL = r"(?i)(?:utc|gmt).offset|offset (?:from|to) (?:utc|gmt)");
pattern! {
    /// An offset such as `-300` may be minutes, or hours and minutes.
    THREE_DIGIT_OFFSET = r"(?:^|utc|gmt|[ (:])[+-]\d{3}\b"
}
pattern!(
    ZONE_IN_WORDS =
        r"\b(eastern|central|mountain|pacific|european|standard|daylight|summer) time\b"
);
pattern!(LOCAL = r"local|lokal|ortszeit|none|n/a");
pattern!(ABBREVIATION = r"\b(?:UTC|MES?Z|[A-Z]{2,3}T)\b");
pattern!(TIME_OF_DAY = r"(?:^|[^-+\d] ?)\d\d?:\d\d");
pattern! {
    /// How Windows names a zone. The offset is that of winter, and the city may have summer time.
    WINDOWS_NAME = r"\((?:UTC|GMT)[+-]\d\d:\d\d\) ([A-Z][a-z]+)"
}
pattern! {
    /// How Q-tag loggers state their offset. Without the decimals, it could be a warehouse's zone.
    HOURS_SETTING = r"^zone:? ([+-]?)(\d\d?)[.,]00$"
}

/// The abbreviations of zones with summer time, or whose abbreviation others have too.
const ZONES: [(&str, &str); 14] = [
    ("America/Los_Angeles", "PST PDT"),
    ("America/Denver", "MST MDT"),
    ("America/Chicago", "CST CDT"),
    ("America/New_York", "EST EDT"),
    ("Europe/London", "GMT BST"),
    ("Europe/Lisbon", "WET WEST"),
    ("Europe/Paris", "CET CEST MEZ MESZ"),
    ("Europe/Athens", "EET EEST"),
    ("Australia/Sydney", "AEST AEDT"),
    ("Pacific/Auckland", "NZST NZDT"),
    ("Asia/Shanghai", "CST"),
    ("Asia/Kolkata", "IST"),
    ("Europe/Dublin", "IST"),
    ("Asia/Jerusalem", "IST"),
];

pub enum StatedZone {
    Clear(TimeZone),
    /// The file's `words`, in quotes, and the zones that they may mean.
    Unclear {
        words: String,
        likely: Vec<TimeZone>,
    },
}

/// `rows` are dated rows from all over the file.
pub fn find(layout: &TableLayout<'_>, rows: &[TableRow<'_>]) -> Option<StatedZone> {
    let in_headings = layout.time_headings().find_map(|heading| in_text(heading, true));
    let in_cells = || {
        let columns =
            [Some(layout.time_columns.date), layout.time_columns.time].into_iter().flatten();
        // A cell's own offset is used where it is read, so only a name with several meanings is left.
        let first = rows
            .first()
            .filter(|row| layout.time_columns.read(**row).is_some_and(|it| it.offset.is_none()))?;
        columns.map(|column| first.cell(column)).find_map(by_abbreviations)
    };
    in_headings
        .or_else(in_cells)
        .or_else(|| in_column(layout, rows))
        .or_else(|| around_table(layout))
}

fn in_column(layout: &TableLayout<'_>, rows: &[TableRow<'_>]) -> Option<StatedZone> {
    let is_about_zone = |heading| ZONE_SETTING.is_match(&fold_text(heading));
    let width = rows.first()?.width();
    let column = (0..width)
        .find(|it| !layout.time_columns.uses(*it) && layout.headings(*it).any(is_about_zone))?;
    let mut cells =
        Vec::from_iter(rows.iter().map(|row| row.cell(column)).filter(|it| !it.is_empty()));
    cells.sort_unstable();
    cells.dedup();
    let text = cells.join(" / ");
    let stated = if cells.len() == 1 { in_text(&text, true) } else { by_abbreviations(&text) };
    stated.or_else(|| (!cells.is_empty()).then(|| unclear(&text, Vec::new())))
}

/// A line that sets the zone comes before one that only mentions a zone. Beside a time of day, a zone
/// may be only that of the export.
fn around_table(layout: &TableLayout<'_>) -> Option<StatedZone> {
    let rows = layout.preamble().chain(layout.trailer());
    let lines =
        Vec::from_iter(rows.map(|row| Vec::from_iter(row.cells()).join(" ").trim().to_owned()));
    let undated = lines.iter().filter(|line| !TIME_OF_DAY.is_match(line));
    if let Some(zone) = common_value(undated.filter_map(|line| by_name(line))) {
        return Some(StatedZone::Clear(zone));
    }
    let setting = lines.iter().find_map(|line| {
        let folded = fold_text(line);
        if let Some(found) = HOURS_SETTING.captures(&folded) {
            let offset = signed_offset(&found[1] == "-", found[2].parse().ok()?, 0);
            return offset.map(TimeZone::fixed).map(StatedZone::Clear);
        }
        if let Some(unclear) = by_windows_name(line) {
            return Some(unclear);
        }
        if let Some(found) = ZONE_IN_WORDS.captures(&folded) {
            let likely = TimeZone::get(&format!("US/{}", &found[1]))
                .ok()
                .filter(|_| !folded.contains("austral"));
            return in_text(line, true).or_else(|| Some(unclear(line, Vec::from_iter(likely))));
        }
        let value = &folded[ZONE_SETTING.find(&folded)?.end()..];
        let has_value = value.contains(char::is_alphanumeric) && !LOCAL.is_match(value);
        in_text(line, true).or_else(|| has_value.then(|| unclear(line, Vec::new())))
    });
    setting.or_else(|| {
        let mentions = lines.iter().filter_map(|line| match in_text(line, false)? {
            StatedZone::Clear(zone) => Some((line, zone)),
            StatedZone::Unclear { .. } => None,
        });
        let mentions = Vec::from_iter(mentions);
        let (line, _) = mentions.first()?;
        let zones = || mentions.iter().map(|(_, zone)| zone.clone());
        let is_setting = mentions.iter().any(|(line, _)| !TIME_OF_DAY.is_match(line));
        Some(match common_value(zones()).filter(|_| is_setting) {
            Some(zone) => StatedZone::Clear(zone),
            None => unclear(line, zones().collect()),
        })
    })
}

/// Unless the text `is_about_time`, an offset counts only after `UTC` or `GMT`.
fn in_text(text: &str, is_about_time: bool) -> Option<StatedZone> {
    let text = &*OFFSET_LABEL.replace_all(text, "offset");
    let folded = fold_text(text);
    let after_utc =
        ["utc", "gmt"].iter().find_map(|word| folded.find(word)).map(|at| &folded[at..]);
    let offset = after_utc.or(is_about_time.then_some(&folded)).and_then(offset_in);
    let in_lower_case = || {
        let words = folded.split(|c: char| !c.is_alphabetic()).filter(|name| name.len() > 1);
        common_value(words.filter_map(fixed_zone)).filter(|_| is_about_time)
    };
    (by_name(text).map(StatedZone::Clear))
        .or_else(|| THREE_DIGIT_OFFSET.is_match(&folded).then(|| unclear(text, Vec::new())))
        .or_else(|| by_windows_name(text))
        .or(offset.map(TimeZone::fixed).map(StatedZone::Clear))
        .or_else(|| by_abbreviations(text))
        .or_else(|| in_lower_case().map(StatedZone::Clear))
}

fn by_name(text: &str) -> Option<TimeZone> {
    ZONE_NAME.find_iter(text).find_map(|name| TimeZone::get(name.as_str()).ok())
}

fn by_windows_name(text: &str) -> Option<StatedZone> {
    let found = WINDOWS_NAME.captures(text)?;
    let regions = ["Europe", "America", "Asia", "Australia", "Africa", "Pacific", "US"];
    let city = regions.iter().find_map(|it| TimeZone::get(&format!("{it}/{}", &found[1])).ok());
    let fixed = offset_in(&fold_text(&found[0])).map(TimeZone::fixed);
    Some(unclear(text, city.into_iter().chain(fixed).collect()))
}

/// One abbreviation is a fixed offset. A pair, such as `PST/PDT`, is a zone with summer time.
fn by_abbreviations(text: &str) -> Option<StatedZone> {
    let text_without_joins = text.replace('_', " ");
    let found = ABBREVIATION.find_iter(&text_without_joins);
    let is_known = |name: &&str| {
        fixed_zone(&name.to_lowercase()).is_some()
            || ZONES.iter().any(|(_, names)| is_listed_in(names, name))
            || text.contains(&format!("({name})"))
    };
    let mut names = Vec::from_iter(found.map(|name| name.as_str()).filter(is_known));
    names.dedup();
    if names.is_empty() {
        return None;
    }
    let has_all = |(_, known): &&(&str, &str)| names.iter().all(|name| is_listed_in(known, name));
    let zones = Vec::from_iter(
        ZONES.iter().filter(has_all).filter_map(|(zone, _)| TimeZone::get(zone).ok()),
    );
    let fixed = common_value(names.iter().map(|name| fixed_zone(&name.to_lowercase()))).flatten();
    Some(match (fixed, &zones[..]) {
        (Some(zone), _) => StatedZone::Clear(zone),
        (None, [zone]) => StatedZone::Clear(zone.clone()),
        (None, _) => unclear(text, zones),
    })
}

fn fixed_zone(folded: &str) -> Option<TimeZone> {
    match word(folded)? {
        (Some(DateWord::Zone(hours)), _) => Offset::from_hours(hours).ok().map(TimeZone::fixed),
        _ => None,
    }
}

fn unclear(text: &str, likely: Vec<TimeZone>) -> StatedZone {
    StatedZone::Unclear { words: quoted(text), likely }
}
