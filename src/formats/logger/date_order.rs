//! Works out from a whole file whether its dates put the day, the month or the year first.

use super::RawReading;
use super::date_time::{DateOrder, Day, SECONDS_PER_DAY};
use super::layout::TableLayout;
use crate::domain::units::Timestamp;
use crate::formats::cell_text::{fold_text, pattern};
use crate::formats::{Notes, Refusal};

const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// If the date changes between two readings less than this far apart, the logger ran across
/// midnight. Steps of a whole day prove nothing: they are as likely to be monthly checks with day
/// and month swapped.
const MAX_OVERNIGHT_SECONDS: i64 = 20 * 3600;
/// A two-digit year rarely comes first. That order is not asked about if it would make the file this
/// much older than another does.
const IMPLAUSIBLE_AGE_YEARS: i16 = 10;

pattern!(
    PATTERN_IN_HEADING = r"(?:^|[^-./a-z])(?:(dd|tt|jj)[-./]mm|(yy|aa)[-./]mm|mm[-./]dd)[-./]"
);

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
    now: Timestamp,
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
    let year_in = |order: DateOrder| example.day.read(order).map_or(0, |date| date.year());
    let newest_year = fitting.iter().map(|order| year_in(*order)).max().unwrap_or(0);
    let is_future = example.local_seconds(DateOrder::Ymd) > Some(now.unix() + SECONDS_PER_DAY);
    if fitting.len() > 1
        && (is_future || newest_year - year_in(DateOrder::Ymd) >= IMPLAUSIBLE_AGE_YEARS)
    {
        fitting.retain(|order| *order != DateOrder::Ymd);
    }
    let give_same_dates =
        |a, b| ambiguous().all(|reading| reading.day.read(a) == reading.day.read(b));
    fitting.dedup_by(|a, b| give_same_dates(*a, *b));
    let order = match fitting[..] {
        [only] => only,
        _ => (in_heading(layout).filter(|order| invalid_in(*order).next().is_none()))
            .ok_or_else(|| ask(example.day, &fitting))?,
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
        let folded = fold_text(heading);
        let found = PATTERN_IN_HEADING.captures(&folded)?;
        Some(match (found.get(1), found.get(2)) {
            (Some(_), _) => DateOrder::Dmy,
            (_, Some(_)) => DateOrder::Ymd,
            _ => DateOrder::Mdy,
        })
    })
}

fn ask(example: Day, orders: &[DateOrder]) -> Refusal {
    let choices = orders.iter().filter_map(|order| {
        let (value, meaning) = order.value_and_meaning();
        let date = example.read(*order)?;
        Some((value.into(), format!("{meaning}: it starts on {}", date.strftime("%-d %B %Y"))))
    });
    Refusal::ask("date_order", "the dates can be read in more than one order", choices)
}
