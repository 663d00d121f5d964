//! Builds files for tests: one table, saved in the many ways that people and programs save it.

use std::io::{Cursor, Write};

use encoding_rs::WINDOWS_1252;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use quick_xml::escape::escape;

/// Splits a text file into rows of cells at `separator`.
pub fn cells(file: &[u8], separator: u8) -> Vec<Vec<String>> {
    let text = match str::from_utf8(file) {
        Ok(text) => text.into(),
        Err(_) => WINDOWS_1252.decode(file).0,
    };
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader.delimiter(separator).has_headers(false).flexible(true);
    reader.from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

pub fn join(rows: &[Vec<String>], separator: &str, newline: &str) -> String {
    let quote = |cell: &String| match cell.contains([separator.as_bytes()[0].into(), '"', '\n']) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell.clone(),
    };
    let lines = rows.iter().map(|row| row.iter().map(quote).collect::<Vec<_>>().join(separator));
    lines.map(|line| line + newline).collect()
}

/// The same table saved in many ways, each with a name for failure messages.
pub fn variants(rows: &[Vec<String>]) -> Vec<(&'static str, Vec<u8>)> {
    let plain = join(rows, ",", "\n");
    let tabs = join(rows, "\t", "\r\n");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| tabs.encode_utf16().flat_map(bytes);
    let mut variants = vec![
        ("byte-order mark", format!("\u{feff}{plain}").into()),
        ("Unicode text", [0xFF, 0xFE].into_iter().chain(utf16(u16::to_le_bytes)).collect()),
        ("unmarked UTF-16", utf16(u16::to_be_bytes).collect()),
        ("semicolons", format!("sep=;\r\n{}", join(rows, ";", "\r\n")).into()),
        ("bars and CR", join(rows, "|", "\r").into()),
        ("spaces after commas", join(rows, ", ", "\n").into()),
        ("blank rows", join(rows, ",", ",\n\n,,\n").into()),
        ("title", format!("Report; spring, final\n\n{plain}").into()),
        ("workbook", workbook(&[("Notes", &[vec!["Made on Friday".into()]]), ("Data", rows)])),
    ];
    if let (bytes, _, false) = WINDOWS_1252.encode(&plain) {
        variants.push(("windows-1252", bytes.into()));
    }
    variants
}

/// The headings that a column may have, and its cells.
pub type Column<const ROWS: usize> = (&'static [&'static str], [&'static str; ROWS]);

/// CSV files of all the `fields` and some of the `padding`, in any order and under any of their headings.
pub fn rearranged<const ROWS: usize>(
    fields: &'static [Column<ROWS>],
    padding: &'static [Column<ROWS>],
) -> impl Strategy<Value = String> {
    let renamed = |padding: Vec<Column<ROWS>>| {
        let columns = fields.iter().copied().chain(padding);
        Vec::from_iter(columns.map(|(headings, cells)| (select(headings), Just(cells))))
    };
    subsequence(padding, 0..5).prop_flat_map(renamed).prop_shuffle().prop_map(|columns| {
        let header = Vec::from_iter(columns.iter().map(|(heading, _)| *heading));
        let rows = (0..ROWS).map(|row| Vec::from_iter(columns.iter().map(|(_, cells)| cells[row])));
        [header].into_iter().chain(rows).map(|cells| cells.join(",") + "\n").collect()
    })
}

/// An xlsx file with these sheets. Numbers become numeric cells, and a number after `@` is
/// formatted as a date and time.
pub fn workbook(sheets: &[(&str, &[Vec<String>])]) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{RELATION}/{kind}" Target="{target}"/>"#)
    };
    let mut names = String::new();
    let mut relations = String::new();
    let mut parts = Vec::new();
    for (id, (name, rows)) in (1..).zip(sheets) {
        names += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="r{id}"/>"#);
        relations += &relation(id, "worksheet", &format!("worksheets/sheet{id}.xml"));
        let rows = rows.iter().map(|row| row.iter().map(|cell| xml(cell)).collect::<String>());
        let rows: String = rows.map(|cells| format!("<row>{cells}</row>")).collect();
        let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
        parts.push((format!("xl/worksheets/sheet{id}.xml"), sheet));
    }
    let root = relation(1, "officeDocument", "xl/workbook.xml");
    let formats = r#"<cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs>"#;
    let book = format!(r#"<workbook xmlns:r="{RELATION}"><sheets>{names}</sheets></workbook>"#);
    parts.extend([
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        (
            "xl/_rels/workbook.xml.rels".into(),
            format!("<Relationships>{relations}</Relationships>"),
        ),
        ("xl/styles.xml".into(), format!("<styleSheet>{formats}</styleSheet>")),
        ("xl/workbook.xml".into(), book),
    ]);
    archive(parts)
}

/// An ods file of one sheet, from the XML of its rows.
pub fn ods(rows: &str) -> Vec<u8> {
    let rows: String = rows.lines().map(str::trim).collect();
    let content = format!(
        r#"<office:document-content><table:table table:name="A">{rows}</table:table></office:document-content>"#
    );
    archive(vec![
        ("mimetype".into(), "application/vnd.oasis.opendocument.spreadsheet".into()),
        ("META-INF/manifest.xml".into(), "<manifest:manifest/>".into()),
        ("content.xml".into(), content),
    ])
}

/// An xls file of these records.
pub fn xls(records: &[u8]) -> Vec<u8> {
    let mut compound = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    compound.create_stream("Workbook").unwrap().write_all(records).unwrap();
    compound.into_inner().into_inner()
}

fn archive(parts: Vec<(String, String)>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default();
    for (path, content) in parts {
        archive
            .start_file(path, stored.compression_method(zip::CompressionMethod::Stored))
            .unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn xml(cell: &str) -> String {
    match cell.strip_prefix('@') {
        Some(days) => format!(r#"<c s="1"><v>{days}</v></c>"#),
        None if cell.parse::<f64>().is_ok() => format!("<c><v>{cell}</v></c>"),
        None => format!(r#"<c t="inlineStr"><is><t>{}</t></is></c>"#, escape(cell)),
    }
}

/// A workbook of one sheet, from lines of cells with commas between.
pub fn sheet_of(text: &str) -> Vec<u8> {
    workbook(&[("Sheet1", &cells(text.as_bytes(), b','))])
}
