//! Finds the rows of a stock list that add up others, in whatever language they are labelled.

use std::collections::BTreeSet;

use crate::formats::outcome::Question;
use crate::formats::{Notes, Refusal};

/// What the search needs to know of a row.
#[derive(Debug, Clone, Copy)]
pub struct RowShape {
    pub line: u32,
    /// 0 if it has none.
    pub quantity: u64,
    /// How many of its cells describe a wine. A total has few.
    pub details: usize,
    /// Whether it starts with a word such as "Total".
    pub is_called_total: bool,
}

/// The sum of some rows.
#[derive(Default)]
struct Sum {
    quantity: u64,
    rows: usize,
}

impl Sum {
    fn add(&mut self, row: &RowShape) {
        self.quantity += row.quantity;
        self.rows += usize::from(row.quantity > 0);
    }

    fn is(&self, row: &RowShape, min_rows: usize) -> bool {
        self.rows >= min_rows && self.quantity == row.quantity
    }
}

/// The lines of the totals. `stated` is the user's list of them, such as `12,40` or `none`.
pub fn find(
    rows: &[RowShape],
    stated: Option<&str>,
    notes: &mut Notes,
) -> Result<BTreeSet<u32>, Refusal> {
    let stated = stated.map(parse_lines).transpose()?;
    let counted = || rows.iter().filter(|row| row.quantity > 0 && !row.is_called_total);
    let mut details = Vec::from_iter(counted().map(|row| row.details));
    details.sort_unstable();
    let usual = details.get(details.len() / 2).copied().unwrap_or(0);
    let first_line = counted().next().map(|row| row.line);
    let last_line = counted().next_back().map(|row| row.line);
    let everything: u64 = counted().map(|row| row.quantity).sum();

    let mut totals = BTreeSet::new();
    let mut section = Sum::default();
    let mut whole = Sum::default();
    let has_few_details = |row: &RowShape| usual > 1 && row.details * 2 <= usual;
    for (index, row) in rows.iter().enumerate() {
        let is_sparse = has_few_details(row);
        // A grouped list has each total above its rows.
        let mut below = Sum::default();
        let group = rows[index + 1..].iter().take_while(|it| is_sparse && !has_few_details(it));
        group.for_each(|it| below.add(it));
        let is_last = Some(row.line) == last_line;
        let is_sum_of_rest =
            Some(row.line) == first_line && details.len() > 2 && row.quantity * 2 == everything;
        let min_section_rows = if totals.is_empty() { 2 } else { 1 };
        let is_sum = section.is(row, min_section_rows)
            || below.is(row, min_section_rows)
            || whole.is(row, 2)
            || is_sum_of_rest;
        let is_total = match &stated {
            _ if row.is_called_total => true,
            Some(lines) => lines.contains(&row.line),
            None => is_sum && is_sparse || is_last && whole.is(row, 2) && row.details < usual,
        };
        if is_total {
            totals.insert(row.line);
            section = Sum::default();
            continue;
        }
        if is_last && stated.is_none() {
            // The fuller the row, and the fewer the rows above it, the likelier it is chance.
            let is_suspect = whole.is(row, if usual > 1 { 5 } else { 3 })
                || is_sparse && whole.rows > 3 && row.quantity * 2 >= whole.quantity;
            if is_suspect {
                return Err(ask(row, totals));
            } else if whole.is(row, 2) && usual < 2 {
                notes.assume(format!(
                    "Line {} is the sum of those above it, but was read as a wine.",
                    row.line
                ));
            }
        }
        section.add(row);
        whole.add(row);
    }
    Ok(totals)
}

fn parse_lines(text: &str) -> Result<BTreeSet<u32>, Refusal> {
    let lines = text.split(',').map(str::trim).filter(|line| *line != "none").map(str::parse);
    lines
        .collect::<Result<_, _>>()
        .map_err(|_| Refusal::File("`totals`: give lines such as 12,40, or none".into()))
}

fn ask(row: &RowShape, mut totals: BTreeSet<u32>) -> Refusal {
    let list = |lines: &BTreeSet<u32>| match lines.is_empty() {
        true => "none".to_owned(),
        false => Vec::from_iter(lines.iter().map(u32::to_string)).join(","),
    };
    let as_wine = (list(&totals), "It is a wine".to_owned());
    totals.insert(row.line);
    let as_total = (list(&totals), "It is a total".to_owned());
    let doubt = format!(
        "line {}, with {} bottles, may be a total of those above it",
        row.line, row.quantity
    );
    Refusal::Ambiguous(Question::new("totals", doubt, [as_total, as_wine]))
}
