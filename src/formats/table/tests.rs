//! Tests of reading tables: separators, encodings, workbooks and size limits.

use super::*;
use crate::formats::test_files;

fn lines(file: &[u8]) -> Result<Vec<String>, Refusal> {
    read(file, None, |table, _| {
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
    assert_eq!(read(&file, Some("june"), |table, _| Ok(table.rows.len())), Ok(1));
}

#[test]
fn says_what_a_file_is_when_it_is_no_table() {
    for (file, cause) in [
        (&b" \n,,\n"[..], "empty"),
        (b"%PDF-1.7", "PDF"),
        (b"\n<!DOCTYPE html>", "HTML"),
        (b"\xD0\xCF\x11\xE0", "xls"),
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
