//! The words used in dates and column headings, in the languages of the wine trade. They are
//! matched against text that has been through [`fold_text`].

use std::sync::LazyLock;

use foldhash::HashMap;
use regex::Regex;

use super::Unit;
use crate::formats::cell_text::{fold_text, is_listed_in, parse_number, pattern, words};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateWord {
    Month(i8),
    Afternoon(bool),
    /// Hours east of Greenwich.
    Zone(i8),
    Filler,
}

const MONTHS: [&str; 12] = [
    "jan january janv janvier januar janner ene enero janeiro gen gennaio januari",
    "feb february fev fevr fevrier februar febrero fevereiro febbraio februari",
    "mar march mars marz mrz marzo marco mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo maio mag maggio mei",
    "jun june juin juni junio junho giu giugno",
    "jul july juil juillet juli julio julho lug luglio",
    "aug august aout ago agosto augustus",
    "sep sept september septembre septiembre set setembro settembre",
    "oct october octobre okt oktober octubre out outubro ott ottobre",
    "nov november novembre noviembre novembro",
    "dec december decembre dez dezember dic diciembre dezembro dicembre",
];

/// Time zone abbreviations by their hours east of UTC. CST, BST and IST are left out, because each
/// has several meanings.
const ZONES: [(i8, &str); 12] = [
    (-8, "pst"),
    (-7, "pdt mst"),
    (-6, "mdt"),
    (-5, "est"),
    (-4, "edt"),
    (0, "z utc gmt wet"),
    (1, "cet mez west"),
    (2, "cest mesz eet sast"),
    (3, "eest"),
    (9, "jst kst"),
    (10, "aest"),
    (11, "aedt"),
];

const OTHER_WORDS: [(Option<DateWord>, &str); 4] = [
    (None, "h 时 時"),
    (Some(DateWord::Afternoon(false)), "am vorm vm fm dop öö πμ 上午 午前 오전 ص"),
    (Some(DateWord::Afternoon(true)), "pm nachm nm em odp ös μμ 下午 午後 오후 م"),
    (
        Some(DateWord::Filler),
        "t at of st nd rd th er à às de del las um uhr klo kl г 年 月 日 分 秒 년 월 일 \
         cst cdt bst ist mon tue wed thu fri sat sun mo di mi do fr sa so lun mer jeu ven sam dim \
         monday tuesday wednesday thursday friday saturday sunday",
    ),
];

/// The meaning of each word. `None` is a word that separates the hour from the minute, as in
/// `14h30`.
static WORDS: LazyLock<HashMap<String, Option<DateWord>>> = LazyLock::new(|| {
    let months = (1..).zip(MONTHS).map(|(month, names)| (Some(DateWord::Month(month)), names));
    let zones = ZONES.map(|(hours, names)| (Some(DateWord::Zone(hours)), names));
    (months.chain(zones).chain(OTHER_WORDS))
        .flat_map(|(word, names)| names.split(' ').map(move |name| (fold_text(name).into(), word)))
        .collect()
});

pattern!(DOTTED_HALF_DAY = r"^(?:([aπ])|[pμ])\. ?[mμ]\b");

/// The meaning and length of the word that starts the folded `text`.
pub fn word(text: &str) -> Option<(Option<DateWord>, usize)> {
    let length = text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len());
    if text[length..].starts_with('.')
        && let Some(found) = DOTTED_HALF_DAY.captures(text)
    {
        return Some((Some(DateWord::Afternoon(found.get(1).is_none())), found[0].len()));
    }
    Some((*WORDS.get(&text[..length])?, length))
}

pattern!(TIME = r"time|date|datum|zeit|heure|horodat|fecha|hora|tijd|epoch|unix|^(?:data|ora|at|ts)\b"
    r"|дата|время|时间|時間|日時|日期");
pattern!(
    TEMPERATURE = r"temp(?:[^os]|$)|^t ?\d?$|th?ermomet|^t ?°$|teplota|lampotila|homerseklet|темп|温度|溫度|気温"
);
pattern! {
    /// Values that are in degrees, but are not a measurement of the air or the wine.
    DERIVED = r"dew|taupunkt|rosee|rocio|orvalho|rugiada|dauwpunt|露点|heat.?index|wet.?bulb|feels|apparent"
    r"|chill|set.?point|target|sollwert|consigne|offset|[ck]alibr|kinetic|mkt"
}
pattern! {
    /// The same in a heading. In a sensor's name, these may only say where it is.
    LIMIT = r"alarm|alert|limit|threshold"
}
pattern!(OTHER_QUANTITY = r"%|hum[ie]d|umid|feucht|vocht|湿度|batt|volt|spannung|tension|press|druck|power|energy|pm2|co2"
    r"|light|illumin|signal|moisture|precip|radiation|speed|link.?quality|uptime"
    r"|(?:^|[^a-z])(?:rh|hr|hum|lux|uv[abi]?|vpd|rssi|lqi|hpa|kwh|rain|wind)(?:$|[^a-z])");
pattern! {
    /// A unit in brackets that is no temperature's, such as `(mW/cm²)`.
    OTHER_UNIT = r"[(\[] ?(?:[a-zµμ]{1,4}/[a-z]{1,3}\d?|m?v|m?a|k?w|k?pa|m?bar|pp[mb]|lx|dbm?|mm|mph|psi) ?[)\]]"
}
pattern!(ROW_NUMBER = r"^\W*(?:#|no|nr|n°|num|index|idx|id|record|row|entry.?id|table)\W*$");
pattern!(SENSOR = r"^(?:sensor|entity|device|probe|logger|channel|serial|source|capteur|sonde|fuhler"
    r"|location|room|zone|station|series)[ _]?(?:id|name|number|no)?$");
pattern! {
    /// The heading of a column whose cells say what each row measures.
    QUANTITY_COLUMN = r"field|param|variab|quantity|type|metric|element|phenomen|class|grandeur|grosse"
}
pattern!(
    VALUE_COLUMN =
        r"^_?(?:value|state|reading|measurement|wert|messwert|valeur|valor|valore|waarde)$"
);
pattern!(STATUS_COLUMN = r"flag|quality|qualit|status|event|comment|note|remark");
pattern!(UNIT_COLUMN = r"^(?:units?|uom|einheit|unite|unidade?|unita|unit.of.measure(?:ment)?)$");
pattern! {
    /// A bare `c` or `f` counts as a unit only where it cannot be the name of a rack or a probe.
    UNIT = r"(celsius|centigrad)|(fahrenheit)"
    r"|(?:[°¡*(\[\u{fffd}]|\bo|(?:deg|degrees?|grad|temp|temperature?a?|\bt)[ _,./-]*) ?"
    r"(?:([cс])|(f))(?:$|[^a-z0-9])"
}

pub fn names_time(text: &str) -> bool {
    TIME.is_match(&fold_text(text))
}

pub fn names_sensor(heading: &str) -> bool {
    SENSOR.is_match(&fold_text(heading))
}

pub fn names_quantities(heading: &str) -> bool {
    QUANTITY_COLUMN.is_match(&fold_text(heading))
}

pub fn names_values(heading: &str) -> bool {
    VALUE_COLUMN.is_match(&fold_text(heading))
}

pub fn names_status(heading: &str) -> bool {
    STATUS_COLUMN.is_match(&fold_text(heading))
}

pub fn names_row_numbers(heading: &str) -> bool {
    ROW_NUMBER.is_match(&fold_text(heading))
}

pub fn names_unit(heading: &str) -> bool {
    UNIT_COLUMN.is_match(&fold_text(heading))
}

/// What a heading or the name of a sensor says is measured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MeasuredQuantity {
    Temperature,
    Unnamed,
    Other,
}

/// What a heading says.
pub fn quantity(text: &str) -> MeasuredQuantity {
    let folded = fold_text(text);
    if DERIVED.is_match(&folded) || LIMIT.is_match(&folded) {
        MeasuredQuantity::Other
    } else if units(text).next().is_some() {
        MeasuredQuantity::Temperature
    } else if OTHER_QUANTITY.is_match(&folded) || OTHER_UNIT.is_match(&folded) {
        MeasuredQuantity::Other
    } else if TEMPERATURE.is_match(&folded) {
        MeasuredQuantity::Temperature
    } else {
        MeasuredQuantity::Unnamed
    }
}

/// What a sensor's name says. A name often has other words for its place or its device, and then ends
/// with its quantity: `battery_room_temperature`, but `temperature_sensor_battery`.
pub fn quantity_in_name(name: &str) -> MeasuredQuantity {
    let folded = fold_text(name);
    let last = |pattern: &Regex| pattern.find_iter(&folded).last().map(|found| found.start());
    let other = last(&OTHER_QUANTITY).max(last(&LIMIT));
    match (last(&TEMPERATURE), other) {
        _ if DERIVED.is_match(&folded) => MeasuredQuantity::Other,
        (Some(ours), Some(other)) if ours > other => MeasuredQuantity::Temperature,
        // As in `temperature_battery_room`, where the other word is not the last.
        (Some(_), Some(other)) if words(&folded[other..]).len() > 1 && last(&LIMIT).is_none() => {
            MeasuredQuantity::Unnamed
        }
        _ => quantity(name),
    }
}

/// Whether a name ends by saying that it is a temperature, as `cellar_temp_c` does and `temperature_rack`
/// does not.
pub fn ends_with_temperature(name: &str) -> bool {
    let last = words(name).into_iter().rfind(|word| bare_unit(word).is_none());
    last.is_some_and(|word| TEMPERATURE.is_match(&word))
}

/// Every unit that `text` mentions.
pub fn units(text: &str) -> impl Iterator<Item = Unit> + use<> {
    let folded = fold_text(text);
    let mentioned = UNIT.captures_iter(&folded).map(|found| {
        if found.get(1).or(found.get(3)).is_some() { Unit::Celsius } else { Unit::Fahrenheit }
    });
    bare_unit(&folded).into_iter().chain(mentioned).collect::<Vec<_>>().into_iter()
}

/// The unit, if a folded cell holds a unit and nothing else.
pub fn bare_unit(folded: &str) -> Option<Unit> {
    match folded.trim_start_matches("deg").trim_start_matches(['°', 'o', '*', ' ']) {
        "c" | "с" | "cel" | "celsius" => Some(Unit::Celsius),
        "f" | "fahrenheit" => Some(Unit::Fahrenheit),
        _ => None,
    }
}

/// What loggers write after a reading that is beyond a limit.
const ALARM_MARKS: &str = "* ** ! ↑ ↓ h l hi lo high low alarm";

/// Parses a cell as a number, with the unit that is written beside it if there is one.
pub fn degrees(cell: &str) -> Option<(f64, Option<Unit>)> {
    let folded = fold_text(cell);
    // Accounting formats write a negative number as `(5.0)` or `5-`.
    let bracketed = folded.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    if let Some(size) = bracketed.or(folded.strip_suffix('-')) {
        return parse_number(size).filter(|size| *size >= 0.0).map(|size| (-size, None));
    }
    let end = folded.rfind(|c: char| c.is_ascii_digit())? + 1;
    let unit = match folded[end..].trim_start() {
        "" | "°" => None,
        mark if is_listed_in(ALARM_MARKS, mark) => None,
        unit => Some(bare_unit(unit)?),
    };
    Some((parse_number(&folded[..end])?, unit))
}
