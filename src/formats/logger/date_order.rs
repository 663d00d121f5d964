//! Works out from a whole file whether its dates put the day, the month or the year first.

use super::RawReading;
use super::date_time::{DateOrder, Day};
use super::layout::TableLayout;
use crate::formats::cell_text::{fold_text, pattern};
use crate::formats::{Notes, Refusal};

const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// If the date changes between two readings less than this far apart, the logger ran across
/// midnight. Steps of a whole day prove nothing: they are as likely to be monthly checks with day
/// and month swapped.
const MAX_OVERNIGHT_SECONDS: i64 = 20 * 3600;

pattern!(PATTERN_IN_HEADING = r"(?:^|[^-./a-z])(?:(dd|tt|jj)[-./]mm|mm[-./]dd)[-./]");

impl DateOrder {
    /// The value of the `date_order` parameter, and its meaning in words.
    fn value_and_meaning(self) -> (&'static str, &'static str) {
        match self {
            Self::Dmy => ("dmy", "day, month, year"),
            Self::Mdy => ("mdy", "month, day, year"),
            Self::Ymd => ("ymd", "year, month, day"),
        }
    }
}

/// The order of the file's dates. It must make every date valid. Unless the user has `given` it,
/// the order with the most runs across midnight wins, and then the one in the heading. Failing
/// that, the user is asked.
pub fn detect(
    readings: &[RawReading],
    layout: &TableLayout<'_>,
    given: Option<DateOrder>,
    notes: &mut Notes,
) -> Result<DateOrder, Refusal> {
    let ambiguous = || readings.iter().filter(|reading| matches!(reading.day, Day::Ambiguous(_)));
    let Some(example) = ambiguous().next() else { return Ok(DateOrder::Ymd) };
    let invalid_in = |order| ambiguous().filter(move |reading| reading.day.read(order).is_none());
    let order = given.unwrap_or_else(|| {
        ORDERS.into_iter().min_by_key(|order| invalid_in(*order).count()).unwrap_or(DateOrder::Dmy)
    });
    if let Some(RawReading { line, .. }) = invalid_in(order).next() {
        let (_, meaning) = order.value_and_meaning();
        let cause = match given {
            Some(_) => format!("the date cannot be {meaning}; check `date_order`"),
            None => format!("the date cannot be {meaning}, as most others are; correct it"),
        };
        return Err(Refusal::Line { line: *line, cause });
    }
    if given.is_some() {
        return Ok(order);
    }

    let mut fitting = ORDERS.to_vec();
    fitting.retain(|order| invalid_in(*order).next().is_none());
    let most = fitting.iter().map(|order| count_midnight_crossings(readings, *order)).max();
    fitting.retain(|order| Some(count_midnight_crossings(readings, *order)) == most);
    if fitting.len() > 1 {
        // A two-digit year rarely comes first, so that order loses any tie.
        fitting.retain(|order| *order != DateOrder::Ymd);
    }
    let give_same_dates =
        |a, b| ambiguous().all(|reading| reading.day.read(a) == reading.day.read(b));
    let order = match fitting[..] {
        [a, b] if !give_same_dates(a, b) => {
            in_heading(layout).ok_or_else(|| ask(example.day, &fitting))?
        }
        _ => fitting[0],
    };
    notes.assume(format!("Dates are {}.", order.value_and_meaning().1));
    Ok(order)
}

/// How often one reading runs on to the next across midnight, if dates are in this order.
fn count_midnight_crossings(readings: &[RawReading], order: DateOrder) -> usize {
    let changes = readings.windows(2).filter(|pair| pair[0].day != pair[1].day);
    let steps = changes
        .filter_map(|pair| Some(pair[1].local_seconds(order)? - pair[0].local_seconds(order)?));
    steps.filter(|step| step.abs() < MAX_OVERNIGHT_SECONDS).count()
}

fn in_heading(layout: &TableLayout<'_>) -> Option<DateOrder> {
    layout.time_headings().find_map(|heading| {
        let is_day_first = PATTERN_IN_HEADING.captures(&fold_text(heading))?.get(1).is_some();
        Some(if is_day_first { DateOrder::Dmy } else { DateOrder::Mdy })
    })
}

fn ask(example: Day, orders: &[DateOrder]) -> Refusal {
    let choices = orders.iter().filter_map(|order| {
        let (value, meaning) = order.value_and_meaning();
        let date = example.read(*order)?;
        Some((value.into(), format!("{meaning}: it starts on {}", date.strftime("%-d %B %Y"))))
    });
    Refusal::ask("date_order", "the dates could have the day or the month first", choices)
}
