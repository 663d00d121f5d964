//! Splits text whose columns are set apart by spaces. An empty cell leaves no mark there, so a row
//! with fewer cells than the others must not simply be filled from the left.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{MAX_COLUMNS, Table};
use crate::formats::Refusal;
use crate::formats::cell_text::pattern;

const MAX_PROBED_LINES: usize = 4000;

pattern!(GAP_CELL = r"[^ \t]+(?: [^ \t]+)*");

/// A cell's text, and where in its line it lies, in characters.
type Piece<'a> = (&'a str, Range<usize>);

/// Each line with its number, except those that only draw a rule.
fn lines(text: &str) -> impl Iterator<Item = (u32, &str)> {
    let numbered = (1..).zip(text.split(if text.contains('\n') { '\n' } else { '\r' }));
    numbered
        .map(|(number, line)| (number, line.trim_end()))
        .filter(|(_, line)| line.contains(|c: char| !c.is_whitespace() && !"-=+_".contains(c)))
}

/// The commonest of the counts over 1. Of equals, it takes the highest.
fn usual_count(counts: impl Iterator<Item = usize>) -> Option<usize> {
    let mut lines = BTreeMap::<_, usize>::new();
    for count in counts.take(MAX_PROBED_LINES).filter(|count| *count > 1) {
        *lines.entry(count).or_default() += 1;
    }
    lines.into_iter().max_by_key(|(_, lines)| *lines).map(|(count, _)| count)
}

fn pieces(line: &str) -> Vec<Piece<'_>> {
    let mut bytes = 0;
    let mut chars = 0;
    let pieces = GAP_CELL.find_iter(line).take(MAX_COLUMNS + 1).map(|found| {
        let start = chars + line[bytes..found.start()].chars().count();
        bytes = found.end();
        chars = start + found.as_str().chars().count();
        (found.as_str(), start..chars)
    });
    pieces.collect()
}

/// In a row with an unusual number of cells, each goes to the column that it is nearest to.
pub fn split_at_gaps(text: &str) -> Result<Table, Refusal> {
    let mut table = Table::default();
    let rows = || lines(text).map(|(number, line)| (number, pieces(line)));
    let usual = usual_count(rows().map(|(_, row)| row.len()));
    let Some((_, mut model)) = rows().find(|(_, row)| Some(row.len()) == usual) else {
        return Ok(table);
    };
    for (number, row) in rows() {
        if row.len() == model.len() {
            model.clone_from(&row);
        }
        let nearest = |(_, place): &Piece<'_>| {
            let after = model.partition_point(|(_, it)| it.end <= place.start).min(model.len() - 1);
            let distance = |column: &usize| {
                let other = &model[*column].1;
                other.start.saturating_sub(place.end) + place.start.saturating_sub(other.end)
            };
            [after, after.saturating_sub(1)].into_iter().min_by_key(distance).unwrap_or(after)
        };
        for cell in row.chunk_by(|a, b| nearest(a) == nearest(b)) {
            let text = Vec::from_iter(cell.iter().map(|(text, _)| *text)).join(" ");
            table.push(number, nearest(&cell[0]), &text)?;
        }
    }
    Ok(table)
}

/// Gives an empty table unless every line that starts with a digit has as many words. A header with
/// another number of words stays one cell, since its words cannot be matched to columns.
pub fn split_at_spaces(text: &str) -> Result<Table, Refusal> {
    let mut table = Table::default();
    let is_data = |line: &&str| line.trim_start().starts_with(|c: char| c.is_ascii_digit());
    let counts =
        || lines(text).map(|it| it.1).filter(is_data).map(|it| it.split_whitespace().count());
    let Some(usual) = usual_count(counts()).filter(|usual| counts().all(|it| it == *usual)) else {
        return Ok(table);
    };
    for (number, line) in lines(text) {
        if line.split_whitespace().count() == usual {
            let mut words = line.split_whitespace().enumerate();
            words.try_for_each(|(column, word)| table.push(number, column, word))?;
        } else {
            table.push(number, 0, line)?;
        }
    }
    Ok(table)
}
