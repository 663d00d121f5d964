//! Refuses an xls file that would take far more memory than its size, before calamine opens it. The
//! records and their numbers are from [MS-XLS], section 2.4.

use std::collections::BTreeSet;
use std::io::{Cursor, Read};
use std::iter;

use super::MAX_UNPACKED_BYTES;
use super::workbook::refuse_as_damaged;
use super::workbook_size::Area;
use crate::formats::Refusal;

const START_OF_SHEET: usize = 0x0809;
const PLACE_OF_SHEET: usize = 0x0085;
const SHARED_STRINGS: usize = 0x00FC;
const CONTINUATION: usize = 0x003C;
const SHARED_STRING_CELL: usize = 0x00FD;
const SEVERAL_NUMBERS: usize = 0x00BD;
/// Formula, LabelSst, RString, Number, Label, BoolErr and RK.
const ONE_CELL: [usize; 7] = [0x0006, SHARED_STRING_CELL, 0x00D6, 0x0203, 0x0204, 0x0205, 0x027E];

struct Record<'a> {
    offset: usize,
    kind: usize,
    data: &'a [u8],
}

pub fn check(file: &[u8]) -> Result<(), Refusal> {
    let mut compound = cfb::CompoundFile::open(Cursor::new(file)).map_err(refuse_as_damaged)?;
    let name = if compound.is_stream("Workbook") { "Workbook" } else { "Book" };
    let mut stream = Vec::new();
    let opened = compound.open_stream(name).map_err(refuse_as_damaged)?;
    opened.take(file.len() as u64).read_to_end(&mut stream).map_err(refuse_as_damaged)?;
    check_places_of_sheets(&stream)?;

    let string_lengths = shared_string_lengths(&stream);
    let mut area = Area::default();
    let mut text_bytes = 0;
    for Record { kind, data, .. } in records(&stream) {
        let last_column = match kind {
            SEVERAL_NUMBERS => number(data, data.len().saturating_sub(2), 2),
            _ => number(data, 2, 2).filter(|_| ONE_CELL.contains(&kind)),
        };
        if kind == START_OF_SHEET {
            area.next_sheet();
        } else if let Some((row, column)) = number(data, 0, 2).zip(last_column) {
            area.include(row + 1, column + 1)?;
        }
        // Calamine copies a shared string into each of its cells.
        let string = number(data, 6, 4).filter(|_| kind == SHARED_STRING_CELL);
        text_bytes += string.and_then(|index| string_lengths.get(index)).unwrap_or(&0);
        if text_bytes > MAX_UNPACKED_BYTES {
            return Err(Refusal::TooMany { limit: MAX_UNPACKED_BYTES, what: "bytes of text" });
        }
    }
    Ok(())
}

/// Calamine reads a sheet from wherever the list of sheets says, and as often as it says.
fn check_places_of_sheets(stream: &[u8]) -> Result<(), Refusal> {
    let of_kind = |kind| records(stream).filter(move |record| record.kind == kind);
    let mut starts = BTreeSet::from_iter(of_kind(START_OF_SHEET).map(|record| record.offset));
    let mut places = of_kind(PLACE_OF_SHEET).filter_map(|record| number(record.data, 0, 4));
    match places.all(|place| starts.remove(&place)) {
        true => Ok(()),
        false => Err(refuse_as_damaged("a sheet is not where the list of sheets says")),
    }
}

fn records(stream: &[u8]) -> impl Iterator<Item = Record<'_>> {
    let at = |offset: usize| {
        let data = stream.get(offset + 4..)?.get(..number(stream, offset + 2, 2)?)?;
        Some(Record { offset, kind: number(stream, offset, 2)?, data })
    };
    iter::successors(at(0), move |last| at(last.offset + 4 + last.data.len()))
}

/// The little-endian number of `size` bytes at `offset`.
fn number(bytes: &[u8], offset: usize, size: usize) -> Option<usize> {
    let bytes = bytes.get(offset..offset + size)?;
    Some(bytes.iter().rev().fold(0, |number, byte| number << 8 | usize::from(*byte)))
}

/// How many characters each shared string has (section 2.5.293).
fn shared_string_lengths(stream: &[u8]) -> Vec<usize> {
    const TABLE_HEADER_BYTES: usize = 8;
    let parts = records(stream).skip_while(|record| record.kind != SHARED_STRINGS);
    let parts = parts.take_while(|record| [SHARED_STRINGS, CONTINUATION].contains(&record.kind));
    let mut bytes = parts.flat_map(|part| part.data.iter().enumerate()).skip(TABLE_HEADER_BYTES);
    let next_length = || {
        let mut take = |size: usize| {
            (0..size).try_fold(0, |sum, at| Some(sum | usize::from(*bytes.next()?.1) << (8 * at)))
        };
        let length = take(2)?;
        let flags = take(1)?;
        let formatting_bytes = if flags & 8 == 0 { 0 } else { take(2)? * 4 };
        let phonetic_bytes = if flags & 4 == 0 { 0 } else { take(4)? };
        let mut is_wide = flags & 1 == 1;
        for _ in 0..length {
            // Where characters go on in the next record, a byte says again how wide they are.
            if let (0, flags) = bytes.next()? {
                is_wide = flags & 1 == 1;
                bytes.next()?;
            }
            if is_wide {
                bytes.next()?;
            }
        }
        bytes.by_ref().take(formatting_bytes + phonetic_bytes).for_each(drop);
        Some(length)
    };
    iter::from_fn(next_length).collect()
}
