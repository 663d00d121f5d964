//! Helpers for the text of cells: matching it whatever its case, accents, punctuation or decimal
//! mark, and keeping a spreadsheet from running it.

use std::borrow::Cow;

use crate::domain::units::fold_for_search;

/// `text` in lower case, without accents or full-width forms. Variables called `folded` hold such
/// text. The usual cell of digits is not copied.
pub fn fold_text(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        fold_for_search(text).replace(['−', '–'], "-").into()
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        text.to_ascii_lowercase().into()
    } else {
        text.into()
    }
}

/// Only the letters and digits of the folded text, so that `Bottle size` equals `BottleSize`.
pub fn letters_and_digits(text: &str) -> String {
    fold_text(text).chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The folded words of a heading or a name, so that `TotalQuantity`, `total_quantity` and
/// `Total quantity 2` have the same.
pub fn words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    for c in text.chars() {
        if c.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(c);
    }
    let folded = fold_text(&spaced);
    folded.split(|c: char| !c.is_alphabetic()).filter(|w| !w.is_empty()).map(Into::into).collect()
}

/// `text`, cut to `most` characters.
pub fn shortened(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Parses a finite number with a decimal point or comma. Thousands separators are not handled,
/// since no measurement that we read is large enough to have one.
pub fn parse_number(folded: &str) -> Option<f64> {
    let plain = folded.parse().or_else(|_| folded.replacen(',', ".", 1).parse::<f64>());
    plain.ok().filter(|number| number.is_finite())
}

/// Finds the meaning of `word` in a table of meanings, each with its space-separated spellings.
pub fn look_up<T: Copy>(table: &[(T, &str)], word: &str) -> Option<T> {
    let entry = table.iter().find(|(_, spellings)| is_listed_in(spellings, word));
    entry.map(|(meaning, _)| *meaning)
}

pub fn is_listed_in(spellings: &str, word: &str) -> bool {
    spellings.split(' ').any(|spelling| spelling == word)
}

/// Whether a spreadsheet would run this cell as a formula, once any leading apostrophes are taken
/// off (OWASP, CSV Injection).
fn is_formula(cell: &str) -> bool {
    cell.trim_start_matches('\'')
        .starts_with(['=', '+', '-', '@', '\t', '\r', '＝', '＋', '－', '＠'])
}

/// Puts an apostrophe before a formula, which makes it text.
pub fn escape_formula(cell: &str) -> Cow<'_, str> {
    if is_formula(cell) { format!("'{cell}").into() } else { cell.into() }
}

/// Undoes [`escape_formula`].
pub fn unescape_formula(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell)
}

/// Declares a regular expression that is compiled on first use.
macro_rules! pattern {
    ($(#[$doc:meta])* $name:ident = $($part:literal)+) => {
        $(#[$doc])*
        static $name: std::sync::LazyLock<regex::Regex> = std::sync::LazyLock::new(|| {
            regex::Regex::new(concat!($($part),+)).expect("the pattern is well formed")
        });
    };
}

pub(super) use pattern;
