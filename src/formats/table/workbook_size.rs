//! Refuses a workbook that would take far more memory than its file, before calamine opens it.

use std::io::{self, BufReader, Cursor, Read};

use quick_xml::events::{BytesStart, Event};

use super::MAX_UNPACKED_BYTES;
use super::workbook::refuse_as_damaged;
use crate::formats::Refusal;

pub const MAX_PARTS: usize = 1000;
/// Calamine holds every cell of an xls or ods file, the empty ones too, at 32 bytes each.
const MAX_DENSE_CELLS: usize = 4_000_000;

/// Guards against zip bombs. Every part is really unpacked, and the output discarded, since the
/// sizes that an archive declares may be false.
pub fn check_zip(file: &[u8]) -> Result<(), Refusal> {
    let mut archive = zip::ZipArchive::new(Cursor::new(file)).map_err(refuse_as_damaged)?;
    if archive.len() > MAX_PARTS {
        return Err(Refusal::TooMany { limit: MAX_PARTS, what: "parts" });
    }
    let too_large =
        || Refusal::TooMany { limit: MAX_UNPACKED_BYTES / 1_000_000, what: "MB unpacked" };
    let mut bytes_left = MAX_UNPACKED_BYTES as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(refuse_as_damaged)?;
        if part.size() > bytes_left {
            return Err(too_large());
        }
        let size =
            io::copy(&mut part.take(bytes_left + 1), &mut io::sink()).map_err(refuse_as_damaged)?;
        bytes_left = bytes_left.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

/// Says whether the archive is an ods file. There a row or cell can stand for any number of repeats.
pub fn check_if_ods(file: &[u8]) -> Result<bool, Refusal> {
    let mut archive = zip::ZipArchive::new(Cursor::new(file)).map_err(refuse_as_damaged)?;
    let Ok(content) = archive.by_name("content.xml") else { return Ok(false) };
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(content));
    reader.config_mut().expand_empty_elements = true;
    let mut area = Area::default();
    let mut text_bytes = 0_usize;
    // How far the sheet and the row reach, with the repeats of the present row and cell.
    let [mut rows, mut row_repeats, mut columns, mut cell_repeats] = [0_usize; 4];
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer).map_err(refuse_as_damaged)?;
        let mut bytes = event.len();
        match &event {
            Event::Eof => return Ok(true),
            Event::Start(element) => match element.name().as_ref() {
                "table:table" => {
                    area.next_sheet();
                    rows = 0;
                }
                "table:table-row" => {
                    row_repeats = number(element, "table:number-rows-repeated");
                    rows = rows.saturating_add(row_repeats);
                    columns = 0;
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    cell_repeats = number(element, "table:number-columns-repeated");
                    columns = columns.saturating_add(cell_repeats);
                    if element.contains("value") || element.contains("formula") {
                        area.include(rows, columns)?;
                    } else {
                        cell_repeats = 0;
                    }
                }
                "text:s" => bytes = number(element, "text:c"),
                _ => continue,
            },
            Event::End(_) => continue,
            _ => {}
        }
        let copies = if columns > 0 { row_repeats.saturating_mul(cell_repeats) } else { 0 };
        text_bytes = text_bytes.saturating_add(bytes.saturating_mul(copies));
        if text_bytes > MAX_UNPACKED_BYTES {
            return Err(Refusal::TooMany { limit: MAX_UNPACKED_BYTES, what: "bytes of text" });
        }
    }
}

/// An attribute that counts something, which is 1 if it is left out.
fn number(element: &BytesStart<'_>, name: &str) -> usize {
    let found = element.try_get_attribute(name).ok().flatten();
    found.and_then(|attribute| attribute.value.parse().ok()).unwrap_or(1)
}

/// Adds up the rectangles that hold each sheet's cells.
#[derive(Default)]
pub struct Area {
    earlier_sheets: usize,
    rows: usize,
    columns: usize,
}

impl Area {
    pub fn next_sheet(&mut self) {
        *self = Self { earlier_sheets: self.cells(), ..Self::default() };
    }

    pub fn include(&mut self, rows: usize, columns: usize) -> Result<(), Refusal> {
        self.rows = self.rows.max(rows);
        self.columns = self.columns.max(columns);
        match self.cells() > MAX_DENSE_CELLS {
            true => Err(Refusal::TooMany { limit: MAX_DENSE_CELLS, what: "cells" }),
            false => Ok(()),
        }
    }

    fn cells(&self) -> usize {
        self.earlier_sheets.saturating_add(self.rows.saturating_mul(self.columns))
    }
}
