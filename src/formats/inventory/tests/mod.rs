//! Tests of reading stock lists, from small examples and from real exports.

mod columns;
mod rows;

use super::*;
use crate::formats::outcome::Question;
use crate::formats::test_files;
use crate::testing::{vector, vector_json};

const LIST: &str = "Producer,Wine,Vintage,Type,Size,EAN,Qty,Location\n\
                    Quinta do Vale,\"Reserva, \"\"Velha\"\"\",2016,Red,\"1,5 L\",614141000012,6,Cave\n\
                    Maison Léa,Brut Réserve,NV,Sparkling,75cl,,12,\n";

fn read_with(file: impl AsRef<[u8]>, hints: ListHints) -> Result<StockList, Refusal> {
    read(file.as_ref(), &hints, &TimeZone::UTC)
}

fn read_plain(file: impl AsRef<[u8]>) -> Result<StockList, Refusal> {
    read_with(file, ListHints::default())
}

fn with_columns(file: &str, columns: &str) -> Result<StockList, Refusal> {
    let file_hints = FileHints { columns: Some(columns.into()), ..FileHints::default() };
    read_with(file, ListHints { file: file_hints, ..ListHints::default() })
}

fn question(file: &str) -> Question {
    match read_plain(file) {
        Err(Refusal::Ambiguous(asked) | Refusal::Unrecognised(asked)) => asked,
        other => panic!("{file}: {other:?}"),
    }
}

/// Each row's name, vintage, size and quantity.
fn shown(list: &StockList) -> Vec<String> {
    let show = |entry: &StockListEntry| {
        let wine = entry.wine.as_ref().unwrap();
        let numbers = wine.vintage.map(i32::from).into_iter().chain(wine.size_ml);
        let numbers = String::from_iter(numbers.map(|number| format!(" {number}")));
        format!("{}{numbers} ×{}", wine.name, entry.in_stock)
    };
    list.entries.iter().map(show).collect()
}

fn list(file: impl AsRef<[u8]>) -> StockList {
    read_plain(file).unwrap()
}

fn wines(list: &StockList) -> Vec<(Option<&WineFacts>, u32)> {
    list.entries.iter().map(|entry| (entry.wine.as_ref(), entry.in_stock)).collect()
}

#[test]
fn reads_an_ordinary_spreadsheet_however_it_was_saved() {
    let name = |text: &str| text.parse().ok();
    let red = WineFacts {
        producer: name("Quinta do Vale"),
        vintage: Some(2016),
        style: name("Red"),
        size_ml: Some(1500),
        gtin: "00614141000012".parse().ok(),
        ..WineFacts::named(name("Reserva, \"Velha\"").unwrap())
    };
    let sparkling = WineFacts {
        producer: name("Maison Léa"),
        style: name("Sparkling"),
        size_ml: Some(750),
        ..WineFacts::named(name("Brut Réserve").unwrap())
    };
    for (variant, file) in test_files::variants(&test_files::cells(LIST.as_bytes(), b',')) {
        assert_eq!(wines(&list(file)), [(Some(&red), 6), (Some(&sparkling), 12)], "{variant}");
    }
}

#[test]
fn consumed_and_pending_bottles_are_not_stock() {
    let list = list("Wine,Status,Location\nA,,Cave\nA,Consumed,Cave\nA,-1,\nA,,(pending)\nTotal,,");
    assert_eq!((list.entries.len(), list.bottles(), list.notes.skipped_rows), (4, 1, 4));
}

#[test]
fn a_bottle_that_is_listed_twice_counts_once() {
    let list = list("EPC,Wine\n3034ab,A\n30 34 AB,A");
    assert_eq!((list.bottles(), &*list.notes.skipped[0].reason), (1, "repeats line 2"));
}

#[test]
fn an_epc_that_became_a_number_is_refused_with_that_explanation() {
    let workbook = test_files::sheet_of("EPC,Wine\n303400000000000000000001,A");
    for file in [&b"EPC,Wine\n3.03E+23,A"[..], b"EPC;Wine\n3,03E+23;A", b"EPC\n3E+23", &workbook] {
        let message = read_plain(file).unwrap_err().to_string();
        assert!(
            message.starts_with("line 2:") && message.contains("by a spreadsheet"),
            "{message}"
        );
    }
    let kept = list("EPC\n'303400000000000000000001\n\"=\"\"30340000000000000000E002\"\"\"");
    assert_eq!(kept.entries.iter().filter(|entry| entry.bottle.is_some()).count(), 2);
}

#[test]
fn a_bad_value_is_refused_with_its_line_and_heading() {
    for (file, cause) in [
        ("Wine,Qty\nA,6.000\nB,2", "line 2: \"6.000\" under \"Qty\" could be units or thousands"),
        ("EPC,Qty\n3034,6", "one EPC is one bottle"),
        ("Wine,Qty\n", "no row names a wine"),
        ("Time,°C\n2026-08-03 10:00,13", "not a list of wines"),
    ] {
        let message = read_plain(file).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn thousands_separators_do_not_change_a_year_a_gtin_or_a_count() {
    let header = "Wine;Year;EAN;Qty\n";
    let grouped = list(format!("{header}A;2.016;614,141,000,012;1\u{a0}200"));
    assert_eq!(wines(&grouped), wines(&list(format!("{header}A;2016;0614141000012;1200"))));
}

#[test]
fn a_wine_with_no_name_takes_its_producers() {
    let list = list("Producer,Wine,Qty\nChâteau Léa,,6\nBordeaux,,");
    assert_eq!(&*list.entries[0].wine.as_ref().unwrap().name, "Château Léa");
    assert_eq!(list.entries.len(), 1);
}

#[test]
fn sizes_are_read_in_any_unit() {
    for cell in
        ["1500", "1,500 ml", "150cl", "150", "1.5L", "1,5", "Magnum", "Magnum (1.5 L)", "15 dl"]
    {
        assert_eq!(cells::size(cell, "Size").map(|it| it.ml), Ok(1500), "{cell}");
    }
    assert_eq!(cells::size("50", "Size (ml)").map(|it| it.ml), Ok(50));
}

#[test]
fn a_wine_is_the_same_with_or_without_its_producer_in_its_name() {
    let list = list(
        "Producer,Wine,Type\nLéa,Brut,White\nLéa,LEA brut,White Wine\n,Léa Brut,\nLéa,Brut,Rosé",
    );
    let wines: Vec<_> = list.entries.iter().flat_map(|entry| &entry.wine).collect();
    assert!(wines.iter().all(|wine| wine.key() == wines[0].key()));
    let agreeing: Vec<_> = wines.iter().map(|wine| wine.agrees_with(wines[0])).collect();
    assert_eq!(agreeing, [true, true, true, false]);
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn real_exports_give_their_figures_however_they_were_saved() {
    for (name, expected) in vector_json("inventory/expected.json")["files"].as_object().unwrap() {
        let file = std::fs::read(vector(&format!("inventory/{name}"))).unwrap();
        if expected["rows"] == 0 {
            assert!(read_plain(&file).unwrap_err().to_string().contains("log in"));
            continue;
        }
        let original = list(&file);
        assert_eq!(expected["rows"], original.entries.len(), "{name}");
        assert_eq!(expected["bottles_in_stock"], original.bottles(), "{name}");
        let facts: Vec<_> = original.entries.iter().flat_map(|entry| &entry.wine).collect();
        for (end, wine) in [("first", facts[0]), ("last", facts[facts.len() - 1])] {
            let vintage = wine.vintage.map(|year| year.to_string()).unwrap_or_default();
            assert_eq!(expected[end], serde_json::json!({"wine": wine.name, "vintage": vintage}));
        }
        let undated = facts.iter().filter(|wine| wine.vintage.is_none()).count();
        assert_eq!(expected["rows_without_vintage"], undated, "{name}");
        for (style, count) in expected["rows_by_type"].as_object().into_iter().flatten() {
            let rows = facts.iter().filter(|wine| wine.style.as_deref() == Some(style));
            assert_eq!(*count, rows.count(), "{name}");
        }
        let rows = test_files::cells(&file, expected["delimiter"].as_str().unwrap().as_bytes()[0]);
        for (variant, file) in test_files::variants(&rows) {
            assert_eq!(wines(&list(file)), wines(&original), "{name}, {variant}");
        }
    }
}
