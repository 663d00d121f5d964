//! What an import answers.

use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::exposure::Chart;
use crate::domain::units::{ImportId, Name, Sample, Temperature};
use crate::domain::wine::WineFacts;
use crate::formats::Notes;
use crate::formats::inventory::StockListEntry;
use crate::formats::logger::{LoggerFile, RowReport, SeriesReport};

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct TemperatureReport {
    /// For undoing it. Null for a dry run.
    pub id: Option<ImportId>,
    pub readings: usize,
    pub first: Option<Sample>,
    pub last: Option<Sample>,
    pub min_celsius: Option<Temperature>,
    pub max_celsius: Option<Temperature>,
    /// Every series in the file, also those that were left out.
    pub series: Vec<SeriesReport>,
    pub first_rows: Vec<RowReport>,
    /// The curve, in a dry run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chart: Option<Chart>,
    #[serde(flatten)]
    pub notes: Notes,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct ListReport {
    /// For undoing it. Null for a dry run.
    pub id: Option<ImportId>,
    /// Every row that names a wine or a bottle.
    pub rows: usize,
    /// Those in stock, and so not the consumed or pending ones.
    pub bottles: u64,
    pub new_wines: usize,
    pub new_bottles: usize,
    pub first_rows: Vec<ListRow>,
    #[serde(flatten)]
    pub notes: Notes,
}

/// A row of a list as it was understood.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct ListRow {
    pub line: u32,
    pub wine: Option<WineFacts>,
    pub epc: Option<String>,
    pub location: Option<Name>,
    /// How many the row adds to the stock.
    pub bottles: u32,
}

impl TemperatureReport {
    pub fn of(log: &LoggerFile) -> Self {
        Self {
            id: None,
            readings: log.samples().count(),
            first: log.samples().min_by_key(|sample| sample.at),
            last: log.samples().max_by_key(|sample| sample.at),
            min_celsius: log.samples().map(|sample| sample.temperature).min(),
            max_celsius: log.samples().map(|sample| sample.temperature).max(),
            series: log.all_series.clone(),
            first_rows: log.first_rows.clone(),
            chart: None,
            notes: log.notes.clone(),
        }
    }
}

impl From<&StockListEntry> for ListRow {
    fn from(StockListEntry { line, wine, bottle, location, in_stock }: &StockListEntry) -> Self {
        let epc = bottle.as_ref().map(ToString::to_string);
        Self {
            line: *line,
            wine: wine.clone(),
            epc,
            location: location.clone(),
            bottles: *in_stock,
        }
    }
}
