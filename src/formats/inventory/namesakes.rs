//! Keeps apart the rows that would become one wine, but differ in a column that was not understood.

use foldhash::HashMap;

use super::columns::Columns;
use super::fields::StockField::{Detail, Size, Vintage};
use super::{StockListEntry, cells};
use crate::formats::cell_text::letters_and_digits;
use crate::formats::outcome::{Question, name_some, quoted};
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

/// The indexes of rows that are one wine so far. Each group has at least two.
type Groups = Vec<Vec<usize>>;

/// Adds to the wines' names what tells them apart. `rows` has the row of each entry, and `titles` the
/// last producer or title of a section at or above it.
pub fn tell_apart(
    entries: &mut [StockListEntry],
    rows: &[TableRow<'_>],
    titles: &[String],
    columns: &mut Columns,
    notes: &mut Notes,
) -> Result<(), Refusal> {
    let mut groups = namesakes(entries);
    let mut varying = Vec::new();
    let mut order = Vec::from_iter(columns.mapping.all());
    order
        .sort_by_key(|it| (columns.field_of(*it).is_none(), !columns.meanings[*it].describes_wine));
    for column in order {
        let field = columns.field_of(column);
        // Of a vintage or a size, only what could not be read can differ here.
        let text = |index: usize| match (field, rows[index].cell(column)) {
            (Some(Vintage), cell) if cells::vintage(cell).is_err() => cell,
            (Some(Size), cell) if cells::size(cell, "").is_err() => cell,
            (Some(Detail) | None, cell) => cell,
            _ => "",
        };
        let Some([a, b]) = groups.iter().find_map(|group| first_difference(group, text)) else {
            continue;
        };
        let meaning = columns.meanings[column];
        let is_open = columns.mapping.is_open(column);
        let is_word = columns.values[column].are_words();
        if field.is_some() || is_open && meaning.describes_wine && is_word {
            groups = split(groups, entries, text);
            if field.is_none() {
                columns.assign(Detail, column);
            }
            let title = columns.mapping.title(column);
            notes.assume(format!(
                "Rows that differ only in {title} are different wines, and have it in their names."
            ));
        } else if is_open && is_word && !meaning.is_unrelated && !columns.identifies_rows() {
            return Err(ask(columns, column, [rows[a], rows[b]]));
        } else {
            varying.push(columns.mapping.title(column));
        }
    }
    let title = |index: usize| titles[index].as_str();
    if let Some([a, b]) = groups.iter().find_map(|group| first_difference(group, title)) {
        notes.assume(format!(
            "Lines {} and {} were taken for one wine although they stand under {} and {}. If those \
             are producers, write them in every row.",
            rows[a].line,
            rows[b].line,
            quoted(title(a)),
            quoted(title(b)),
        ));
    }
    if let count @ 1.. = varying.len() {
        let titles = name_some(varying.into_iter(), count, ", ");
        notes
            .assume(format!("Some rows were taken for one wine although they differ in {titles}."));
    }
    Ok(())
}

fn namesakes(entries: &[StockListEntry]) -> Groups {
    let mut by_wine: HashMap<_, Vec<usize>> = HashMap::default();
    for (index, wine) in
        entries.iter().enumerate().filter_map(|(index, it)| Some((index, it.wine.as_ref()?)))
    {
        let style = wine.style.as_deref().map(letters_and_digits);
        by_wine.entry((wine.key(), style, wine.gtin)).or_default().push(index);
    }
    let mut groups = Vec::from_iter(by_wine.into_values().filter(|group| group.len() > 1));
    groups.sort_unstable();
    groups
}

fn first_difference<'a>(group: &[usize], text: impl Fn(usize) -> &'a str) -> Option<[usize; 2]> {
    let first = text(group[0]);
    let differs = |other: &&usize| {
        text(**other) != first && letters_and_digits(text(**other)) != letters_and_digits(first)
    };
    Some([group[0], *group.iter().find(differs)?])
}

fn split<'a>(
    groups: Groups,
    entries: &mut [StockListEntry],
    text: impl Fn(usize) -> &'a str + Copy,
) -> Groups {
    let mut smaller = Groups::new();
    for mut group in groups {
        if first_difference(&group, text).is_none() {
            smaller.push(group);
            continue;
        }
        for &index in &group {
            if let Some(wine) = &mut entries[index].wine {
                wine.name = cells::longer_name(&wine.name, text(index));
            }
        }
        let key = |index: &usize| letters_and_digits(text(*index));
        group.sort_by_cached_key(key);
        smaller.extend(
            group.chunk_by(|a, b| key(a) == key(b)).filter(|it| it.len() > 1).map(Vec::from),
        );
    }
    smaller
}

fn ask(columns: &Columns, column: usize, [a, b]: [TableRow<'_>; 2]) -> Refusal {
    let mapping = &columns.mapping;
    let doubt = format!(
        "lines {} and {} seem to be one wine, but have {} and {} in {}",
        a.line,
        b.line,
        quoted(a.cell(column)),
        quoted(b.cell(column)),
        mapping.title(column),
    );
    let choices = [
        (mapping.with(Some(Detail), Some(column)), "They are different wines".to_owned()),
        (mapping.with(None, Some(column)), "They are the same wine".to_owned()),
    ];
    Refusal::Ambiguous(Question::new("columns", doubt, choices))
}
