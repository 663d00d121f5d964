//! Parses the date, time of day and UTC offset in one cell. The order of day and month is left for
//! `date_order` to decide from the whole file.

use jiff::civil::Date;
use jiff::tz::Offset;
use serde::Deserialize;
use smallvec::SmallVec;

use super::vocabulary::{DateWord, word};
use crate::formats::cell_text::{fold_text, parse_number};

pub const SECONDS_PER_DAY: i64 = 86_400;

/// The order of the fields in a date such as `04/08/21`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, utoipa::ToSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Day {
    Known(Date),
    /// Three numbers whose order is not yet known. The first two have at most two digits.
    Ambiguous([i16; 3]),
}

impl Day {
    pub fn read(self, order: DateOrder) -> Option<Date> {
        match (self, order) {
            (Self::Known(date), _) => Some(date),
            (Self::Ambiguous([day, month, year]), DateOrder::Dmy)
            | (Self::Ambiguous([month, day, year]), DateOrder::Mdy)
            | (Self::Ambiguous([year, month, day]), DateOrder::Ymd) => {
                date(year.into(), month.into(), day.into())
            }
        }
    }
}

/// Two-digit years from 69 on are in the 1900s and the others in the 2000s, as in POSIX `strptime`.
fn date(year: i64, month: i64, day: i64) -> Option<Date> {
    let year = match year {
        0..69 => year + 2000,
        69..100 => year + 1900,
        1900..3000 => year,
        _ => return None,
    };
    Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok()
}

/// The parts of a date and time that one cell gives.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct WrittenTime {
    pub day: Option<Day>,
    /// Seconds since midnight, before `is_afternoon` is applied.
    pub time: Option<i32>,
    pub is_afternoon: Option<bool>,
    pub offset: Option<Offset>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum DateToken {
    Number { value: i64, digits: usize },
    Punctuation(char),
    DateWord(DateWord),
}

use DateToken::{Number, Punctuation};

impl WrittenTime {
    /// `None` if any part of the cell is not understood, because an unknown word might mean
    /// "afternoon".
    pub fn parse(cell: &str) -> Option<Self> {
        let tokens = tokens(&fold_text(Some(cell).filter(|cell| cell.len() <= 100)?))?;
        let mut written = Self::default();
        let mut fields = SmallVec::<[(i64, usize); 4]>::new();
        let mut month = None;
        let mut rest = &tokens[..];
        while let [token, after @ ..] = rest {
            let has_date = fields.len() == 3 || month.is_some() && fields.len() == 2;
            if written.time.is_none()
                && let Some((time, after)) = time_of_day(rest, has_date)
            {
                written.time = Some(time);
                rest = after;
                continue;
            }
            let may_be_offset = written.time.is_some() && (has_date || fields.is_empty());
            if may_be_offset && let Some((offset, after)) = offset(rest) {
                written.offset = Some(offset);
                rest = after;
                continue;
            }
            match *token {
                Number { value, digits: 8 } if fields.is_empty() => {
                    fields.extend([(value / 10_000, 4), (value / 100 % 100, 2), (value % 100, 2)]);
                }
                Number { value, digits } => fields.push((value, digits)),
                DateToken::DateWord(DateWord::Month(number)) => month = Some(number),
                DateToken::DateWord(DateWord::Afternoon(is)) => written.is_afternoon = Some(is),
                DateToken::DateWord(DateWord::Zone(hours)) => {
                    written.offset = Offset::from_hours(hours).ok()
                }
                DateToken::DateWord(DateWord::Filler) | Punctuation(_) => {}
            }
            rest = after;
        }
        written.day = match (month.map(i64::from), &fields[..]) {
            (None, []) => None,
            (_, &[(year, 4), (month, _), (day, _)])
            | (Some(month), &([(year, 4), (day, _)] | [(day, ..=2), (year, 2 | 4)])) => {
                Some(Day::Known(date(year, month, day)?))
            }
            (_, &[(a @ 1.., ..=2), (b @ 1..=31, ..=2), (c, 2 | 4)]) => {
                Some(Day::Ambiguous([a, b, c].map(|field| field as i16)))
            }
            _ => return None,
        };
        (written != Self::default()).then_some(written)
    }

    /// A Unix time in seconds or milliseconds, or a spreadsheet's count of days, from 2000 to 2100.
    pub fn from_number(cell: &str) -> Option<Self> {
        const UNIX_EPOCH_SERIAL: f64 = 25_569.0;
        let number = parse_number(cell)?;
        let (seconds, offset) = match number {
            36_526.0..73_051.0 => {
                (((number - UNIX_EPOCH_SERIAL) * SECONDS_PER_DAY as f64).round(), None)
            }
            9.467e8..4.102e9 => (number, Some(Offset::UTC)),
            9.467e11..4.102e12 => (number / 1000.0, Some(Offset::UTC)),
            _ => return None,
        };
        let moment = Offset::UTC.to_datetime(jiff::Timestamp::from_second(seconds as i64).ok()?);
        let time =
            (offset.is_some() || number.fract() > 0.0).then_some(seconds as i64 % SECONDS_PER_DAY);
        let day = Some(Day::Known(moment.date()));
        let time = time.map(|time| time as i32);
        Some(Self { day, time, is_afternoon: None, offset })
    }

    /// Seconds since midnight. A missing time is midnight, which spreadsheets leave out.
    pub fn second_of_day(self) -> i64 {
        const NOON: i64 = SECONDS_PER_DAY / 2;
        let time = i64::from(self.time.unwrap_or(0));
        match self.is_afternoon {
            Some(true) if time < NOON => time + NOON,
            Some(false) if time / 3600 == 12 => time - NOON,
            _ => time,
        }
    }
}

fn tokens(text: &str) -> Option<SmallVec<[DateToken; 24]>> {
    let mut tokens = SmallVec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length;
        if first.is_ascii_digit() {
            length = rest.bytes().take_while(u8::is_ascii_digit).count();
            tokens.push(Number { value: rest[..length].parse().ok()?, digits: length });
        } else if first.is_alphabetic() {
            let meaning;
            (meaning, length) = word(rest)?;
            tokens.push(meaning.map_or(Punctuation(':'), DateToken::DateWord));
        } else if " :./-+,()_'".contains(first) {
            length = 1;
            tokens.push(Punctuation(first));
        } else {
            return None;
        }
        rest = &rest[length..];
    }
    Some(tokens)
}

/// `14:30` or `14:30:15.250`; after a date also `14.30.15`, `143015` and `2 PM`.
fn time_of_day(tokens: &[DateToken], has_date: bool) -> Option<(i32, &[DateToken])> {
    let (hour, minute, second, rest) = match *tokens {
        [
            Number { value: hour, .. },
            Punctuation(mark),
            Number { value: minute, digits: 2 },
            ref rest @ ..,
        ] if mark == ':' || has_date && mark == '.' => match *rest {
            [Punctuation(again), Number { value, digits: 2 }, ref rest @ ..] if again == mark => {
                match rest {
                    [Punctuation('.' | ','), Number { .. }, rest @ ..] | rest => {
                        (hour, minute, value, rest)
                    }
                }
            }
            _ => (hour, minute, 0, rest),
        },
        [Number { value, digits: 6 }, ref rest @ ..] if has_date => {
            (value / 10_000, value / 100 % 100, value % 100, rest)
        }
        [
            Number { value, .. },
            Punctuation(' '),
            DateToken::DateWord(DateWord::Afternoon(_)),
            ..,
        ] if has_date => (value, 0, 0, &tokens[1..]),
        _ => return None,
    };
    let is_valid = hour < 24 && minute < 60 && second < 60 || (hour, minute, second) == (24, 0, 0);
    is_valid.then(|| ((hour * 3600 + minute * 60 + second) as i32, rest))
}

/// `+02:00`, `+0200` or `+2`.
fn offset(tokens: &[DateToken]) -> Option<(Offset, &[DateToken])> {
    let [Punctuation(sign @ ('+' | '-')), Number { value, digits }, ref rest @ ..] = *tokens else {
        return None;
    };
    let (hours, minutes, rest) = match (digits, rest) {
        (4, _) => (value / 100, value % 100, rest),
        (_, [Punctuation(':'), Number { value: minutes, .. }, rest @ ..]) => {
            (value, *minutes, rest)
        }
        _ => (value, 0, rest),
    };
    Some((signed_offset(sign == '-', hours, minutes)?, rest))
}

pub fn signed_offset(is_west: bool, hours: i64, minutes: i64) -> Option<Offset> {
    let seconds = (hours <= 14 && minutes < 60).then(|| (hours * 60 + minutes) as i32 * 60)?;
    Offset::from_seconds(if is_west { -seconds } else { seconds }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cell: &str) -> Option<(String, i64, Option<i32>)> {
        let written = WrittenTime::parse(cell).or_else(|| WrittenTime::from_number(cell))?;
        let date = written.day?.read(DateOrder::Dmy)?.to_string();
        Some((
            date,
            written.second_of_day() / 60,
            written.offset.map(|offset| offset.seconds() / 60),
        ))
    }

    #[test]
    fn reads_one_afternoon_in_many_spellings() {
        for cell in [
            "2026-08-03 14:30",
            "2026/8/3 14:30:00.250",
            "03.08.26 14.30.00",
            "3/8/2026 2:30:00 PM",
            "3/8/2026 2:30\u{202f}p.\u{a0}m.",
            "03.08.2026 02:30 nachm.",
            "3/8/2026 2:30 μ.μ.",
            "2026/8/3 下午 02:30:00",
            "2026年8月3日 午後2時30分",
            "2026. 8. 3. 오후 2:30",
            "Monday, August 3rd, 2026 at 2:30pm",
            "Mon Aug 3 14:30:00 CST 2026",
            "3 août 2026 à 14h30",
            "3 de agosto de 2026 14:30",
            "03-Aug-26 14:30",
            "14:30 03-08-2026",
            "20260803T143000",
            "46237.604166667",
        ] {
            assert_eq!(read(cell), Some(("2026-08-03".into(), 870, None)), "{cell}");
        }
    }

    #[test]
    fn twelve_is_the_first_hour_of_its_half_of_the_day() {
        assert_eq!(read("3/8/26 12:05 AM").unwrap().1, 5);
        assert_eq!(read("3/8/26 12:05 PM").unwrap().1, 725);
    }

    #[test]
    fn reads_offsets() {
        for (tail, minutes) in
            [("Z", 0), ("+05:30", 330), (" -0400", -240), (" GMT+2", 120), (" CEST", 120)]
        {
            assert_eq!(read(&format!("2026-08-03T14:30:00{tail}")).unwrap().2, Some(minutes));
        }
        assert_eq!(read("1785767400000"), Some(("2026-08-03".into(), 870, Some(0))));
    }

    #[test]
    fn refuses_what_it_does_not_wholly_understand() {
        for cell in ["12.5", "2026-02-30 10:00", "3/8/26 25:00", "3/8/26 2:30 xy", "4.7.04o", ""] {
            assert_eq!(read(cell), None, "{cell}");
        }
    }
}
