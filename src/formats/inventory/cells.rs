//! Parses the cells of a stock list, as people and spreadsheets write them. Each error is the end
//! of a sentence that begins with the cell and its heading.

use crate::domain::tag::{BottleCode, Gtin};
use crate::domain::units::Name;
use crate::domain::wine::{SIZES_ML, VINTAGES};
use crate::formats::cell_text::{
    fold_text, is_listed_in, letters_and_digits, look_up, parse_number, pattern,
};
use crate::formats::export::unescape_formula;

const MAX_QUANTITY: f64 = 1_000_000.0;

pattern!(EXPONENT = r"^\d(?:[.,]\d+[eE]\+?|[eE]\+|E)\d{1,2}$");
pattern!(SIZE = r"^([\d.,]+) ?(ml|cl|l|lt|ltr|lit(?:re|er)s?)?\.?$");
pattern!(THOUSANDS = r"^[1-9]\d{0,2}(?:[,.' ]\d{3})+$");

pub fn name(cell: &str) -> Result<Name, String> {
    unescape_formula(cell).replace('\u{a0}', " ").parse::<Name>().map_err(|bad| bad.to_string())
}

/// `None` for a non-vintage wine, which CellarTracker writes as 1001.
pub fn vintage(cell: &str) -> Result<Option<i16>, String> {
    const NONE: &str = " nv nonvintage mv sa sansannee na none unknown 0 1001 9999";
    match whole(&ungrouped(cell)).map(|year| year as i16) {
        Some(year) if VINTAGES.contains(&year) => Ok(Some(year)),
        Some(1001) => Ok(None),
        _ if is_listed_in(NONE, &letters_and_digits(cell)) => Ok(None),
        _ => Err("is not a year of four digits, or NV".into()),
    }
}

pub fn quantity(cell: &str) -> Result<u32, String> {
    if THOUSANDS.is_match(cell) && [".000", ",000"].iter().any(|zeros| cell.ends_with(zeros)) {
        return Err("could be units or thousands; write it without separators".into());
    }
    let count = whole(&ungrouped(cell)).map(|count| count as u32);
    count.ok_or("is not a whole number from 0 to 1,000,000".into())
}

/// Removes the thousands separators from a whole number. A spreadsheet may put them even in a year.
fn ungrouped(cell: &str) -> String {
    if THOUSANDS.is_match(&fold_text(cell)) { letters_and_digits(cell) } else { cell.to_owned() }
}

fn whole(cell: &str) -> Option<f64> {
    parse_number(&fold_text(cell)).filter(|n| n.fract() == 0.0 && (0.0..=MAX_QUANTITY).contains(n))
}

/// Parses a bottle size. A bare number is in the unit that ends the `heading` or, failing that, in
/// whichever of ml, cl and l gives a realistic bottle.
pub fn size_ml(cell: &str, heading: &str) -> Result<i32, String> {
    const NAMED: [(i32, &str); 4] = [
        (375, "half halfbottle demi"),
        (750, "bottle standard bouteille"),
        (1500, "magnum"),
        (3000, "doublemagnum"),
    ];
    let measured = || {
        let folded = fold_text(cell);
        let heading = letters_and_digits(heading);
        let found = SIZE.captures(&folded)?;
        let amount = parse_number(&found[1])?;
        let in_heading = ["ml", "cl", "l"].into_iter().find(|unit| heading.ends_with(unit));
        let factor = match found.get(2).map(|unit| unit.as_str()).or(in_heading) {
            Some("ml") if THOUSANDS.is_match(&found[1]) => 1000.0,
            Some("ml") => 1.0,
            Some("cl") => 10.0,
            None if amount > 150.0 => 1.0,
            None if amount > 30.0 => 10.0,
            _ => 1000.0,
        };
        Some((amount * factor).round() as i32).filter(|ml| SIZES_ML.contains(ml))
    };
    let size = measured().or_else(|| look_up(&NAMED, &letters_and_digits(cell)));
    size.ok_or("is not a size such as 750 ml or 1.5 l".into())
}

/// Parses a GTIN, and restores the leading zeros that a spreadsheet drops.
pub fn gtin(cell: &str) -> Result<Gtin, String> {
    let digits = ungrouped(code(cell)?).replace([' ', '-'], "");
    let digits = if digits.len() >= 7 { format!("{digits:0>14}") } else { digits };
    digits.parse::<Gtin>().map_err(|bad| format!("is wrong: {bad}"))
}

pub fn bottle(cell: &str) -> Result<BottleCode, String> {
    code(cell)?.parse::<BottleCode>().map_err(|bad| format!("is wrong: {bad}"))
}

/// Strips the marks that keep a long code as text in a spreadsheet: `'3034…` or `="3034…"`. Refuses
/// a code that a spreadsheet has rounded to a number such as `3.03E+23`.
fn code(cell: &str) -> Result<&str, String> {
    if EXPONENT.is_match(cell) {
        return Err("was turned into a number by a spreadsheet, and has lost digits; format the \
                    column as text and enter the codes again"
            .into());
    }
    Ok(cell.trim_start_matches(['\'', '=']).trim_matches('"'))
}

/// Why a bottle in this state is not in stock, if it is not. CellarTracker's states are 1 (in
/// stock), 0 (consumed) and -1 (pending).
pub fn not_in_stock_reason(state: &str) -> Option<&'static str> {
    const STATES: [(&str, &str); 3] = [
        ("consumed", "0 0.0 consumed drunk drank"),
        ("pending", "-1 -1.0 pending (pending) ordered"),
        ("sold or removed", "sold removed"),
    ];
    look_up(&STATES, fold_text(state).trim_end_matches('.'))
}
