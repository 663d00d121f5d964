//! Reads the sheets of an xlsx workbook, with every cell as the text that a CSV file would hold.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::{MAX_UNPACKED_BYTES, Table};
use crate::formats::Refusal;

const MAX_PARTS: usize = 1000;

pub struct Workbook<'a>(Xlsx<Cursor<&'a [u8]>>);

impl<'a> Workbook<'a> {
    pub fn open(file: &'a [u8]) -> Result<Self, Refusal> {
        check_expansion(file)?;
        Xlsx::new(Cursor::new(file)).map(Self).map_err(refuse_as_damaged)
    }

    /// Leaves out charts and hidden sheets.
    pub fn sheet_names(&self) -> Vec<String> {
        (self.0.sheets_metadata().iter())
            .filter(|s| s.typ == SheetType::WorkSheet && s.visible == SheetVisible::Visible)
            .map(|sheet| sheet.name.clone())
            .take(MAX_PARTS)
            .collect()
    }

    /// Reads one sheet cell by cell. Calamine's ranges are dense, so with those one far-off cell
    /// would cost gigabytes.
    pub fn sheet(&mut self, name: &str) -> Result<Table, Refusal> {
        let mut cells = self.0.worksheet_cells_reader(name).map_err(refuse_as_damaged)?;
        let mut table = Table::default();
        while let Some(cell) = cells.next_cell().map_err(refuse_as_damaged)? {
            let (row, column) = cell.get_position();
            table.push(row.saturating_add(1), column as usize, &as_text(cell.get_value()))?;
        }
        Ok(table)
    }
}

/// Guards against zip bombs. Every part is really unpacked, and the output discarded, since the
/// sizes that an archive declares may be false.
fn check_expansion(file: &[u8]) -> Result<(), Refusal> {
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

fn refuse_as_damaged(error: impl Display) -> Refusal {
    Refusal::File(format!(
        "the file is not a sound xlsx workbook ({error}); save it as xlsx or CSV"
    ))
}

fn as_text<'a>(value: &'a DataRef<'_>) -> Cow<'a, str> {
    match value {
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.into()
        }
        DataRef::SharedString(text) => (*text).into(),
        // A spreadsheet keeps 15 digits. Writing more would pass off a rounded EPC as a whole one.
        DataRef::Float(number) if number.abs() >= 1e15 => format!("{number:E}").into(),
        DataRef::Float(number) => number.to_string().into(),
        DataRef::Int(number) => number.to_string().into(),
        DataRef::Bool(truth) => truth.to_string().into(),
        DataRef::DateTime(moment) => moment_as_text(moment).into(),
        DataRef::Error(error) => error.to_string().into(),
        DataRef::Empty => "".into(),
    }
}

fn moment_as_text(moment: &ExcelDateTime) -> String {
    /// The serial number of 31 December 9999.
    const LAST_DAY: f64 = 2_958_465.0;
    let days = moment.as_f64();
    if !(0.0..LAST_DAY).contains(&days) {
        return days.to_string();
    }
    // Times are fractions of a day, so 10:00 may be stored as 09:59:59.9999.
    let second = (days.fract() * 86_400.0).round().min(86_399.0) as u32;
    let time = format!("{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60);
    let (year, month, day, hour, ..) = moment.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    match second {
        _ if days < 1.0 => time,
        0 => date,
        // Calamine has rounded up into the next day.
        86_399 if hour == 0 => date,
        _ => format!("{date} {time}"),
    }
}
