//! Parses the cells of a stock list, as people and spreadsheets write them. Each error is the end
//! of a sentence that begins with the cell and its heading.

use crate::domain::tag::{BottleCode, Gtin};
use crate::domain::units::Name;
use crate::domain::wine::{SIZES_ML, VINTAGES};
use crate::formats::cell_text::{
    fold_text, is_listed_in, letters_and_digits, look_up, parse_number, pattern, unescape_formula,
    words,
};

const MAX_QUANTITY: f64 = 1_000_000.0;

pattern!(EXPONENT = r"^\d(?:[.,]\d+[eE]\+?|[eE]\+|E)\d{1,2}$");
pattern! {
    /// An amount with its unit, and perhaps the number of bottles in a pack before or after it.
    SIZE = r"(?:(\d{1,2}) ?[x×/*] ?)?([\d.,]*\d) ?(ml|cl|dl|lit(?:re|er|ro)s?|ltr?|l)(?:$|[^a-z])(?: ?[x×*] ?(\d{1,2}))?"
}
pattern!(BARE_SIZE = r"^(?:(\d{1,2}) ?[x×*] ?)?([\d.,]+)()()$");
pattern!(COUNT_WITH_WORD = r"^(\d+) ?(?:x|b|bt|btl|btls|bts|bot|bott[a-z]*|bouteilles?|fl|flaschen?|"
    r"fles(?:sen)?|garrafas?|botellas?|st|stk|stuck|pcs?|units?|uds?|un|pz)\.?$");
pattern!(ONE_YEAR = r"^\D{0,12}(\d{4})\D{0,12}$");
pattern!(THOUSANDS = r"^[1-9]\d{0,2}(?:[,.' ]\d{3})+$");

pub fn name(cell: &str) -> Result<Name, String> {
    unescape_formula(cell).replace('\u{a0}', " ").parse::<Name>().map_err(|bad| bad.to_string())
}

/// `name` followed by `detail`, unless that would be too long for a name.
pub fn longer_name(name: &Name, detail: &str) -> Name {
    let plain = Vec::from_iter(unescape_formula(detail).split_whitespace()).join(" ");
    format!("{name} {plain}").trim_end().parse().unwrap_or_else(|_| name.clone())
}

/// `None` for a non-vintage wine, which CellarTracker writes as 1001.
pub fn vintage(cell: &str) -> Result<Option<i16>, String> {
    const NONE: &str = " nv nonvintage mv sa sansannee na none unknown 0 1001 9999";
    let with_words = || ONE_YEAR.captures(cell).and_then(|found| whole(&found[1]));
    match whole(&ungrouped(cell)).or_else(with_words).map(|year| year as i16) {
        Some(year) if VINTAGES.contains(&year) => Ok(Some(year)),
        Some(1001) => Ok(None),
        _ if is_listed_in(NONE, &letters_and_digits(cell)) => Ok(None),
        _ => Err("is not a year of four digits, or NV".into()),
    }
}

pub fn quantity(cell: &str) -> Result<u32, String> {
    if may_be_thousands(cell) {
        return Err("could be units or thousands; write it without separators".into());
    }
    let with_word =
        || COUNT_WITH_WORD.captures(&fold_text(cell)).and_then(|found| whole(&found[1]));
    let count = whole(&ungrouped(cell)).or_else(with_word).map(|count| count as u32);
    count.ok_or("is not a whole number from 0 to 1,000,000".into())
}

/// Whether the cell is such as `6.000`.
pub fn may_be_thousands(cell: &str) -> bool {
    [".000", ",000"].iter().any(|zeros| cell.ends_with(zeros)) && THOUSANDS.is_match(cell)
}

/// Removes the thousands separators from a whole number. A spreadsheet may put them even in a year.
fn ungrouped(cell: &str) -> String {
    if THOUSANDS.is_match(&fold_text(cell)) { letters_and_digits(cell) } else { cell.to_owned() }
}

fn whole(cell: &str) -> Option<f64> {
    parse_number(&fold_text(cell)).filter(|n| n.fract() == 0.0 && (0.0..=MAX_QUANTITY).contains(n))
}

/// A bottle's size, and how many such bottles the cell speaks of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Size {
    pub ml: i32,
    pub bottles: u32,
}

/// Parses a size, whatever words are beside it. A bare number is in the unit that ends the `heading`
/// or, failing that, in whichever of ml, cl and l gives a realistic bottle.
pub fn size(cell: &str, heading: &str) -> Result<Size, String> {
    const NAMED: [(i32, &str); 4] = [
        (375, "half halfbottle demi"),
        (750, "bottle standard bouteille"),
        (1500, "magnum"),
        (3000, "doublemagnum"),
    ];
    let measured = || {
        let folded = fold_text(cell);
        let found = BARE_SIZE.captures(&folded).or_else(|| SIZE.captures(&folded))?;
        let amount = parse_number(&found[2])?;
        let in_heading = || {
            let heading = letters_and_digits(heading);
            ["ml", "cl", "l"].into_iter().find(|unit| heading.ends_with(unit))
        };
        let factor = match Some(&found[3]).filter(|unit| !unit.is_empty()).or_else(in_heading) {
            Some("ml") if THOUSANDS.is_match(&found[2]) => 1000.0,
            Some("ml") => 1.0,
            Some("cl") => 10.0,
            Some("dl") => 100.0,
            None if amount > 150.0 => 1.0,
            None if amount > 30.0 => 10.0,
            _ => 1000.0,
        };
        let pack = [1, 4].into_iter().find_map(|group| found.get(group)?.as_str().parse().ok());
        let ml = Some((amount * factor).round() as i32).filter(|ml| SIZES_ML.contains(ml))?;
        Some(Size { ml, bottles: pack.unwrap_or(1).max(1) })
    };
    let named = || look_up(&NAMED, &letters_and_digits(cell)).map(|ml| Size { ml, bottles: 1 });
    measured().or_else(named).ok_or("is not a size such as 750 ml or 1.5 l".into())
}

/// Whether a cell or a heading has a word for a case of bottles.
pub fn speaks_of_cases(text: &str) -> bool {
    const WORDS: &str = "case cases carton cartons caisse caisses kiste kisten karton kartons caja cajas \
        caixa caixas cassa casse cartoni doos dozen box boxes pack packs cs cx cbo owc ohk";
    words(text).iter().any(|word| is_listed_in(WORDS, word))
}

/// The bottles in a unit such as `6`, `Case of 12` or `Bottle`. `None` for a case of no stated size.
pub fn pack(cell: &str) -> Option<u32> {
    pattern!(PACK = r"(?:^|[^\d.,])([1-9]\d?)(?:$|[^\d.,])");
    if let Some(bottles) = whole(cell).filter(|bottles| (1.0..100.0).contains(bottles)) {
        return Some(bottles as u32);
    }
    match size(cell, "") {
        Ok(size) if size.bottles > 1 => Some(size.bottles),
        _ if speaks_of_cases(cell) => PACK.captures(cell)?[1].parse().ok(),
        _ => Some(1),
    }
}

/// Whether the cell only says "as above".
pub fn is_ditto(cell: &str) -> bool {
    cell.len() < 6 && is_listed_in("\" '' ” „ 〃 idem id. dito ditto", &cell.to_lowercase())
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
        ("consumed", "0 0.0 consumed drunk drank bu getrunken bevuto bebido"),
        (
            "pending",
            "-1 -1.0 pending ordered onorder backorder preorder enprimeur primeur commande encommande \
             bestellt ordinato pedido encomendado",
        ),
        ("sold or removed", "sold removed vendu verkauft vendido venduto verkocht"),
    ];
    let plain = fold_text(state).replace(|c: char| " ()_".contains(c), "");
    look_up(&STATES, plain.trim_end_matches('.'))
        .or_else(|| look_up(&STATES, &plain.replace('-', "")))
}
