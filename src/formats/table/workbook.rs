//! Reads the sheets of an xlsx, xls or ods workbook, with every cell as the text that a CSV file
//! would hold.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{
    Data, DataRef, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsx,
};

use super::workbook_size::{self, MAX_PARTS};
use super::{Table, xls_size};
use crate::formats::Refusal;

const ZIP_START: &[u8] = b"PK\x03\x04";
/// Of a compound file, which is an xls workbook or any workbook with a password.
const COMPOUND_START: &[u8] = b"\xD0\xCF\x11\xE0";

pub struct Workbook<'a>(Sheets<Cursor<&'a [u8]>>);

impl<'a> Workbook<'a> {
    /// `None` if the file does not start as a workbook does.
    pub fn open(file: &'a [u8]) -> Result<Option<Self>, Refusal> {
        let reader = Cursor::new(file);
        let sheets = if file.starts_with(COMPOUND_START) {
            xls_size::check(file)?;
            Sheets::Xls(call_calamine(|| Xls::new(reader))?)
        } else if !file.starts_with(ZIP_START) {
            return Ok(None);
        } else {
            workbook_size::check_zip(file)?;
            match workbook_size::check_if_ods(file)? {
                true => Sheets::Ods(call_calamine(|| Ods::new(reader))?),
                false => Sheets::Xlsx(call_calamine(|| Xlsx::new(reader))?),
            }
        };
        Ok(Some(Self(sheets)))
    }

    /// Leaves out charts and hidden sheets.
    pub fn sheet_names(&self) -> Vec<String> {
        (self.0.sheets_metadata().iter())
            .filter(|s| s.typ == SheetType::WorkSheet && s.visible == SheetVisible::Visible)
            .map(|sheet| sheet.name.clone())
            .take(MAX_PARTS)
            .collect()
    }

    /// Calamine's ranges are dense, so one far-off cell can cost gigabytes. Only xlsx can be read
    /// cell by cell instead, and the others' sizes were checked on opening.
    pub fn sheet(&mut self, name: &str) -> Result<Table, Refusal> {
        let mut table = Table::default();
        if let Sheets::Xlsx(workbook) = &mut self.0 {
            let mut cells = workbook.worksheet_cells_reader(name).map_err(refuse_as_damaged)?;
            while let Some(cell) = cells.next_cell().map_err(refuse_as_damaged)? {
                let (row, column) = cell.get_position();
                table.push(row.saturating_add(1), column as usize, &as_text(cell.get_value()))?;
            }
            return Ok(table);
        }
        let range = self.0.worksheet_range(name).map_err(refuse_as_damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            let line = top.saturating_add(row as u32 + 1);
            table.push(line, left as usize + column, &as_text(&borrowed(value)))?;
        }
        Ok(table)
    }
}

/// Calamine reads all of an xls or ods file on opening it, and indexes its records by what they say. If that
/// panics, the file is damaged.
fn call_calamine<T, E: Display>(open: impl FnOnce() -> Result<T, E>) -> Result<T, Refusal> {
    let outcome = catch_unwind(AssertUnwindSafe(open));
    outcome.map_err(|_| refuse_as_damaged("a record cannot be read"))?.map_err(refuse_as_damaged)
}

pub fn refuse_as_damaged(error: impl Display) -> Refusal {
    Refusal::File(format!(
        "the file is not a sound xlsx, xls or ods workbook, or has a password ({error}); save it as \
         plain xlsx or CSV"
    ))
}

fn borrowed(value: &Data) -> DataRef<'_> {
    match value {
        Data::String(text) | Data::DateTimeIso(text) => DataRef::SharedString(text),
        // An ods file has a time of day as a duration, such as `PT14H30M00S`.
        Data::DurationIso(text) => {
            let time = text.trim_start_matches("PT").trim_end_matches('S');
            DataRef::String(time.replace(['H', 'M'], ":"))
        }
        Data::Int(number) => DataRef::Int(*number),
        Data::Float(number) => DataRef::Float(*number),
        Data::Bool(truth) => DataRef::Bool(*truth),
        Data::DateTime(moment) => DataRef::DateTime(*moment),
        Data::Error(error) => DataRef::Error(error.clone()),
        Data::Empty => DataRef::Empty,
    }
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
