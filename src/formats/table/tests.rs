//! Tests of reading tables: separators, encodings, workbooks and size limits.

use super::*;
use crate::formats::test_files;

fn lines(file: &[u8]) -> Result<Vec<String>, Refusal> {
    lines_with(file, &FileHints::default(), "UTC")
}

fn lines_with(file: &[u8], hints: &FileHints, region: &str) -> Result<Vec<String>, Refusal> {
    read(file, hints, &TimeZone::get(region).unwrap(), |table, _| {
        let show =
            |row: TableRow<'_>| format!("{}:{}", row.line, Vec::from_iter(row.cells()).join("|"));
        Ok(table.rows_from(0).map(show).collect())
    })
}

#[test]
fn counts_lines_across_every_line_end_and_quoted_breaks() {
    let file = b"a,b\r\n\r\n\"c\r\nd\", \"e,\"\"f\"\"\"\r,,\n,g,";
    assert_eq!(lines(file).unwrap(), ["1:a|b", "3:c\r\nd|e,\"f\"", "6:|g"]);
}

#[test]
fn a_stray_quote_does_not_swallow_later_rows() {
    assert_eq!(lines(b"\"a,1\n\"b\" c,2\nd,3").unwrap(), ["1:\"a|1", "2:\"b\" c|2", "3:d|3"]);
}

#[test]
fn decimal_commas_are_not_separators() {
    assert_eq!(lines(b"1,5;2,5\n3,5;4,5").unwrap(), ["1:1,5|2,5", "2:3,5|4,5"]);
}

#[test]
fn reads_legacy_code_pages() {
    for (text, encoding) in [
        ("Temp °C", encoding_rs::WINDOWS_1252),
        ("Château Léoville Poyferré", encoding_rs::WINDOWS_1252),
        ("Красное сухое вино из Краснодара", encoding_rs::WINDOWS_1251),
        ("山梨県のワインと温度の記録", encoding_rs::SHIFT_JIS),
    ] {
        assert_eq!(lines(&encoding.encode(text).0).unwrap(), [format!("1:{text}")]);
    }
    let mixed = ["Côte Rôtie Réserve No".as_bytes(), b"\xEBl"].concat();
    assert_eq!(lines(&mixed).unwrap(), ["1:Côte Rôtie Réserve Noël"]);
}

#[test]
fn a_few_accents_are_read_in_the_regions_code_page_unless_another_is_given() {
    let file = b"\x8Cil de Perdrix,6";
    let first = |hints, region| lines_with(file, hints, region).unwrap().remove(0);
    let none = FileHints::default();
    assert_eq!(first(&none, "Europe/Paris"), "1:Œil de Perdrix|6");
    assert_eq!(first(&none, "Europe/Warsaw"), "1:Śil de Perdrix|6");
    let given = FileHints { encoding: Some("latin1".into()), ..FileHints::default() };
    assert_eq!(first(&given, "Europe/Warsaw"), "1:Œil de Perdrix|6");
    let unknown = FileHints { encoding: Some("morse".into()), ..FileHints::default() };
    assert!(lines_with(file, &unknown, "UTC").unwrap_err().to_string().contains("not an encoding"));
}

#[test]
fn a_cell_that_is_missing_between_spaces_moves_no_other() {
    let file = "Time    Air in  RH\n------  ------  --\n10:00     12.5  70\n11:00           71\n12:00     12.6  72";
    let expected = ["1:Time|Air in|RH", "3:10:00|12.5|70", "4:11:00||71", "5:12:00|12.6|72"];
    assert_eq!(lines(file.as_bytes()).unwrap(), expected);
}

#[test]
fn reads_an_ods_file_unless_its_repeats_are_past_the_limit() {
    let ods = |repeats: u32| {
        test_files::ods(&format!(
            r#"<table:table-row table:number-rows-repeated="{repeats}">
                 <table:table-cell office:value-type="time" office:time-value="PT14H30M00S"/>
                 <table:table-cell table:number-columns-repeated="2"/>
                 <table:table-cell office:value-type="float" office:value="12.5"/>
                 <table:table-cell table:number-columns-repeated="16000"/>
               </table:table-row>
               <table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>"#
        ))
    };
    assert_eq!(lines(&ods(2)).unwrap(), ["1:14:30:00|||12.5", "2:14:30:00|||12.5"]);
    assert_eq!(lines(&ods(1_000_001)), Err(Refusal::TooMany { limit: 4_000_000, what: "cells" }));
}

#[test]
fn refuses_an_xls_file_that_would_take_far_more_memory_than_its_size() {
    let far_off = test_files::xls(&hex::decode("03020e00ffffff0000000000000000000000").unwrap());
    assert_eq!(lines(&far_off), Err(Refusal::TooMany { limit: 4_000_000, what: "cells" }));

    // A string of one character, one of 8,000 that goes on in a second record, and 32,001 cells of the second.
    let strings =
        format!("fc000f00{}01000061401f003c00411f00{}", "00".repeat(8), "61".repeat(8000));
    let cells = "fd000a0000000000000001000000".repeat(32_001);
    let repetitive = test_files::xls(&hex::decode(strings + &cells).unwrap());
    let too_much = Refusal::TooMany { limit: MAX_UNPACKED_BYTES, what: "bytes of text" };
    assert_eq!(lines(&repetitive), Err(too_much));
}

#[test]
fn a_workbooks_dates_and_long_numbers_become_text() {
    let file = test_files::sheet_of("@46237.41666666666,@46237,@0.5,12.5,303400000000000000000001");
    assert_eq!(lines(&file).unwrap(), ["1:2026-08-03 10:00:00|2026-08-03|12:00:00|12.5|3.034E23"]);
}

#[test]
fn asks_which_sheet_when_several_hold_a_table() {
    let rows = [vec!["a".to_owned()]];
    let file = test_files::workbook(&[("May", &rows), ("June", &rows)]);
    let message = "several sheets hold a table; give `sheet` as \"May\" or \"June\"";
    assert_eq!(lines(&file).unwrap_err().to_string(), message);
    let june = FileHints { sheet: Some("june".into()), ..FileHints::default() };
    assert_eq!(lines_with(&file, &june, "UTC").unwrap(), ["1:a"]);
}

#[test]
fn says_what_a_file_is_when_it_is_no_table() {
    for (file, cause) in [
        (&b" \n,,\n"[..], "empty"),
        (b"%PDF-1.7", "PDF"),
        (b"\n<!DOCTYPE html>", "HTML"),
        (b"\xD0\xCF\x11\xE0", "xls"),
        (br#"{"type": "EPCISDocument"}"#, "an EPCIS document"),
        (b"{\"a\": 1}\n{\"a\": 2}", "JSON"),
        (b"PK\x03\x04 cut short", "not a sound xlsx"),
        (&[1, 2, 3, 4].repeat(50), "not text"),
    ] {
        assert!(lines(file).unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[test]
fn refuses_a_file_past_a_limit() {
    assert_eq!(lines(&vec![0; MAX_FILE_BYTES + 1]), Err(Refusal::TooLarge));
    let wide = "a,".repeat(MAX_COLUMNS + 1);
    assert_eq!(lines(wide.as_bytes()), Err(Refusal::TooMany { limit: 1000, what: "columns" }));
}

#[test]
fn refuses_a_workbook_that_would_unpack_past_the_limit() {
    /// Where an entry of the central directory keeps the unpacked size (PKWARE APPNOTE 4.3.12).
    const SIZE: usize = 24;
    let mut file = test_files::sheet_of("a");
    let entry = file.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    file[entry + SIZE..][..4].copy_from_slice(&(MAX_UNPACKED_BYTES as u32 + 1).to_le_bytes());
    assert_eq!(lines(&file), Err(Refusal::TooMany { limit: 256, what: "MB unpacked" }));
}
