//! The last step of reading a logger's file: turns its readings into checked samples, one series
//! for each sensor.

use super::rows::{BadRows, RawReading};
use super::series::SeriesReport;
use super::{LoggerFile, LoggerSeries, RowReport, Unit};
use crate::domain::units::{Period, Sample, Temperature, Timestamp};
use crate::formats::{Notes, Refusal, SHOWN_ROWS};

/// Sorts readings into their series, leaving out those that are implausible or not wanted.
pub struct SeriesCollector {
    series: Vec<LoggerSeries>,
    /// The time of each series' last row, whether or not it was kept.
    latest: Vec<Option<i64>>,
    reports: Vec<SeriesReport>,
    first_rows: Vec<RowReport>,
    wanted: Period,
    unwanted: usize,
    implausible: BadRows,
    notes: Notes,
}

impl SeriesCollector {
    pub fn new(reports: Vec<SeriesReport>, wanted: Period, notes: Notes) -> Self {
        let empty = |it: &SeriesReport| LoggerSeries { sensor: it.name.clone(), samples: vec![] };
        Self {
            series: reports.iter().map(empty).collect(),
            latest: vec![None; reports.len()],
            reports,
            first_rows: Vec::new(),
            wanted,
            unwanted: 0,
            implausible: BadRows::default(),
            notes,
        }
    }

    pub fn latest(&self, reading: &RawReading) -> Option<i64> {
        self.latest[reading.sensor]
    }

    pub fn add(
        &mut self,
        reading: &RawReading,
        at: i64,
        unit: Unit,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        self.latest[reading.sensor] = Some(at);
        let refuse = |cause| Refusal::Line { line: reading.line, cause };
        if at < 0 {
            return Err(refuse("the date is before 1970; was the logger's clock set?".into()));
        }
        let at = Timestamp::from_unix(at);
        if !self.wanted.contains(at) {
            self.unwanted += 1;
            return Ok(());
        }
        // Refuse the whole file: if one time is in the future, the others are wrong too.
        at.check(now).map_err(|future| {
            refuse(format!("{future}; check `timezone`, `date_order` and the logger's clock"))
        })?;
        match unit.temperature(reading.degrees).filter(|t| Temperature::PLAUSIBLE.contains(t)) {
            Some(temperature) => {
                let LoggerSeries { sensor, samples } = &mut self.series[reading.sensor];
                samples.push(Sample { at, temperature });
                if self.first_rows.len() < SHOWN_ROWS {
                    let series = sensor.clone();
                    self.first_rows.push(RowReport {
                        line: reading.line,
                        series,
                        at,
                        celsius: temperature,
                    });
                }
            }
            None => {
                let cause = format!("{:?} {unit} is outside -60 to 100 °C", reading.degrees);
                self.implausible.add(reading.line, cause, &mut self.notes);
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<LoggerFile, Refusal> {
        let Self { mut series, mut notes, unwanted, reports, first_rows, .. } = self;
        let count = |series: &[LoggerSeries]| series.iter().map(|s| s.samples.len()).sum::<usize>();
        let read = count(&series);
        self.implausible.check(read, "check `unit` and `column`")?;
        if read == 0 {
            return Err(Refusal::File("the file has no readings between `from` and `to`".into()));
        }
        series.retain(|series| !series.samples.is_empty());
        for LoggerSeries { samples, .. } in &mut series {
            Sample::normalise(samples);
        }
        if unwanted > 0 {
            notes.assume(format!("Readings outside `from` and `to` were left out: {unwanted}."));
        }
        if let repeats @ 1.. = read - count(&series) {
            notes.assume(format!(
                "Readings that repeat a time: {repeats}. The value further from 13 °C was kept."
            ));
        }
        Ok(LoggerFile { series, all_series: reports, first_rows, notes })
    }
}
