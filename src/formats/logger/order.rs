//! Settles the order of day and month from the evidence of a whole file.

use jiff::civil::Date;

use super::Entry;
use super::layout::Layout;
use super::stamp::{DAY, DateOrder, Day};
use crate::formats::words::{fold, pattern};
use crate::formats::{Notes, Refusal};

const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// A step across midnight this short shows a run of readings. Steps of a whole day do not: they
/// are as likely to be monthly checks with day and month swapped.
const OVERNIGHT: i64 = 20 * 3600;

pattern!(PATTERN_IN_HEADING = r"(?:^|[^-./a-z])(?:(dd|tt|jj)[-./]mm|mm[-./]dd)[-./]");

impl DateOrder {
    /// The value of the parameter, and its meaning.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Dmy => ("dmy", "day, month, year"),
            Self::Mdy => ("mdy", "month, day, year"),
            Self::Ymd => ("ymd", "year, month, day"),
        }
    }
}

pub fn settle(
    entries: &[Entry],
    layout: &Layout<'_>,
    given: Option<DateOrder>,
    notes: &mut Notes,
) -> Result<DateOrder, Refusal> {
    let open = || entries.iter().filter(|entry| matches!(entry.day, Day::Open(_)));
    let Some(example) = open().next() else { return Ok(DateOrder::Ymd) };
    let misfits = |order| open().filter(move |entry| entry.day.read(order).is_none());
    let order = given.unwrap_or_else(|| {
        ORDERS.into_iter().min_by_key(|order| misfits(*order).count()).unwrap_or(DateOrder::Dmy)
    });
    if let Some(Entry { line, .. }) = misfits(order).next() {
        let (_, meaning) = order.words();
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
    fitting.retain(|order| misfits(*order).next().is_none());
    let most = fitting.iter().map(|order| midnights(entries, *order)).max();
    fitting.retain(|order| Some(midnights(entries, *order)) == most);
    if fitting.len() > 1 {
        // A short year comes first so rarely that it takes evidence.
        fitting.retain(|order| *order != DateOrder::Ymd);
    }
    let is_moot = |a, b| open().all(|entry| entry.day.read(a) == entry.day.read(b));
    let order = match fitting[..] {
        [a, b] if !is_moot(a, b) => in_heading(layout).ok_or_else(|| ask(example.day, &fitting))?,
        _ => fitting[0],
    };
    notes.assume(format!("Dates are {}.", order.words().1));
    Ok(order)
}

/// How often one reading runs on to the next across midnight, if dates are in this order.
fn midnights(entries: &[Entry], order: DateOrder) -> usize {
    let changes = entries.windows(2).filter(|pair| pair[0].day != pair[1].day);
    let steps = changes.filter_map(|pair| Some(pair[1].wall(order)? - pair[0].wall(order)?));
    steps.filter(|step| step.abs() < OVERNIGHT).count()
}

fn in_heading(layout: &Layout<'_>) -> Option<DateOrder> {
    layout.clock_headings().find_map(|heading| {
        let is_day_first = PATTERN_IN_HEADING.captures(&fold(heading))?.get(1).is_some();
        Some(if is_day_first { DateOrder::Dmy } else { DateOrder::Mdy })
    })
}

fn ask(example: Day, orders: &[DateOrder]) -> Refusal {
    let choices = orders.iter().filter_map(|order| {
        let ((value, meaning), date) = (order.words(), example.read(*order)?);
        Some((value.into(), format!("{meaning}: it starts on {}", date.strftime("%-d %B %Y"))))
    });
    Refusal::ask("date_order", "the dates could have the day or the month first", choices)
}

impl Entry {
    /// What the logger's clock showed, as seconds since it would have shown 1970.
    pub fn wall(&self, order: DateOrder) -> Option<i64> {
        let midnight = self.day.read(order)?.duration_since(Date::constant(1970, 1, 1));
        Some(midnight.as_secs() + self.second)
    }
}

/// Refuses a 12-hour clock that does not say which half of the day it means.
pub fn check_half_days(entries: &[Entry]) -> Result<(), Refusal> {
    let hour = |entry: &Entry| entry.second / 3600;
    if !entries.iter().all(|entry| (1..=12).contains(&hour(entry))) {
        return Ok(());
    }
    let steps = || {
        let same_day =
            |pair: &&[Entry]| pair[0].day == pair[1].day && pair[0].sensor == pair[1].sensor;
        entries
            .windows(2)
            .filter(same_day)
            .map(|pair| (pair[1].line, pair[1].second - pair[0].second))
    };
    // From 12 to 1 is a leap against the run of the file.
    let run: i64 = steps().filter(|(_, step)| step.abs() <= DAY / 4).map(|(_, s)| s.signum()).sum();
    match steps().find(|(_, step)| step.abs() > DAY / 4 && step.signum() == -run.signum()) {
        Some((line, _)) => Err(Refusal::Line {
            line,
            cause: "the clock has 12 hours but no AM or PM; export it with 24 hours".into(),
        }),
        None => Ok(()),
    }
}
