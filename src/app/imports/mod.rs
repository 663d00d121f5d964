//! From a file to stored data and a report: what the API, the pages and the command line share.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::Semaphore;
use utoipa::{IntoParams, ToSchema};

use crate::domain::exposure::{Chart, Life, Policies, Timeline};
use crate::domain::units::{ImportId, Name, Period, Sample, Temperature, Timestamp};
use crate::formats::inventory::{self, StockList};
use crate::formats::logger::{self, DateOrder, Hints, Log, Unit};
use crate::formats::{Notes, Refusal};
use crate::store::bottles::BottleRef;
use crate::store::imports::temperatures::{self, Target};
use crate::store::imports::{self, Kind, stock_list};
use crate::store::{self, Db};

/// A file takes several times its size while it is read, so only this many are read at once.
static READING: Semaphore = Semaphore::const_new(2);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{name}: {cause}")]
    Parameter { name: &'static str, cause: &'static str },
    #[error(transparent)]
    File(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] store::Error),
}

#[derive(Debug, Clone, Default, Deserialize, IntoParams, clap::Args)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct TemperatureOptions {
    /// The bottle that the logger was on
    #[arg(long)]
    pub bottle: Option<BottleRef>,
    /// The lot that it travelled with
    #[arg(long)]
    pub lot: Option<Name>,
    /// The zone that it measured
    #[arg(long)]
    pub zone: Option<Name>,
    /// A name for the logger. Files under one name are one sensor
    #[arg(long)]
    pub sensor: Option<Name>,
    /// Such as Europe/Lisbon or +02:00, if the file gives none. By default the configured one
    #[arg(long, allow_hyphen_values = true)]
    pub timezone: Option<String>,
    /// The order in dates such as 03/08/26, if the file does not show it
    #[arg(long)]
    #[param(inline)]
    pub date_order: Option<DateOrder>,
    /// The unit, if the file names none
    #[arg(long)]
    #[param(inline)]
    pub unit: Option<Unit>,
    /// The column of temperatures, by its heading or its number from 1
    #[arg(long)]
    pub column: Option<String>,
    /// The sheet of a workbook, if several hold readings
    #[arg(long)]
    pub sheet: Option<String>,
    /// Leave out readings before this time
    #[arg(long)]
    pub from: Option<Timestamp>,
    /// Leave out readings from this time on
    #[arg(long)]
    pub to: Option<Timestamp>,
    /// Report, but store nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Debug, Clone, Default, Deserialize, IntoParams, clap::Args)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ListOptions {
    /// The sheet of a workbook, if several hold a list
    #[arg(long)]
    pub sheet: Option<String>,
    /// Report, but store nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct TemperatureReport {
    /// For undoing it. Null for a dry run.
    pub id: Option<ImportId>,
    pub readings: usize,
    pub first: Option<Sample>,
    pub last: Option<Sample>,
    pub min_celsius: Option<Temperature>,
    pub max_celsius: Option<Temperature>,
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
    #[serde(flatten)]
    pub notes: Notes,
}

/// Where imports go, and who makes them.
#[derive(Debug, Clone, Copy)]
pub struct Destination<'a> {
    pub db: &'a Db,
    pub policies: &'a Policies,
    pub actor: &'a str,
}

impl TemperatureOptions {
    /// `None` only in a dry run.
    pub fn target(&self) -> Result<Option<Target>, Error> {
        let Self { bottle, lot, zone, dry_run, .. } = self.clone();
        let named = [bottle.map(Target::Bottle), lot.map(Target::Lot), zone.map(Target::Zone)];
        let mut named = named.into_iter().flatten();
        match (named.next(), named.next()) {
            (target, None) if target.is_some() || dry_run => Ok(target),
            _ => Err(Error::Parameter {
                name: "bottle",
                cause: "give exactly one of `bottle`, `lot` and `zone`",
            }),
        }
    }

    /// `configured` is the time zone of last resort.
    pub async fn read(&self, file: &[u8], configured: &TimeZone) -> Result<Log, Error> {
        let Self { timezone, date_order, unit, column, sheet, from, to, .. } = self.clone();
        let unknown = Error::Parameter {
            name: "timezone",
            cause: "is not a time zone such as Europe/Lisbon, or an offset such as +02:00",
        };
        let timezone = timezone.map(|zone| logger::parse_time_zone(&zone).ok_or(unknown));
        let hints =
            Hints { timezone: timezone.transpose()?, date_order, unit, column, sheet, from, to };
        in_turn(|| logger::read(file, &hints, configured, Timestamp::now())).await
    }

    pub async fn store(&self, log: Log, to: Destination<'_>) -> Result<TemperatureReport, Error> {
        let mut report = TemperatureReport::of(&log);
        report.chart =
            self.dry_run.then(|| tokio::task::block_in_place(|| chart(&log, to.policies)));
        let Some(target) = self.target()? else { return Ok(report) };
        let mut tx = to.db.begin().await?;
        let (logger, notes) = (self.sensor.as_ref(), &mut report.notes);
        let id =
            temperatures::store(&mut tx, &target, logger, log.series, to.policies, to.actor, notes)
                .await?;
        report.id = finish(tx, id, json!(report), self.dry_run).await?;
        Ok(report)
    }
}

impl TemperatureReport {
    pub fn of(log: &Log) -> Self {
        Self {
            id: None,
            readings: log.samples().count(),
            first: log.samples().min_by_key(|sample| sample.at),
            last: log.samples().max_by_key(|sample| sample.at),
            min_celsius: log.samples().map(|sample| sample.temperature).min(),
            max_celsius: log.samples().map(|sample| sample.temperature).max(),
            chart: None,
            notes: log.notes.clone(),
        }
    }
}

impl ListOptions {
    pub async fn read(&self, file: &[u8]) -> Result<StockList, Error> {
        in_turn(|| inventory::read(file, self.sheet.as_deref())).await
    }

    pub async fn store(
        &self,
        kind: Kind,
        list: StockList,
        to: Destination<'_>,
    ) -> Result<ListReport, Error> {
        for entry in &list.entries {
            if let Some(Err((field, cause))) =
                entry.wine.as_ref().map(|wine| wine.check(to.policies))
            {
                let cause = format!("{field}: {cause}");
                return Err(Refusal::Line { line: entry.line, cause }.into());
            }
        }
        let (bottles, StockList { entries, mut notes }) = (list.bottles(), list);
        let mut tx = to.db.begin().await?;
        let stock_list::Stored { id, new_wines, new_bottles } =
            stock_list::store(&mut tx, kind, &entries, to.actor, &mut notes).await?;
        let rows = entries.len();
        let mut report = ListReport { id: None, rows, bottles, new_wines, new_bottles, notes };
        report.id = finish(tx, id, json!(report), self.dry_run).await?;
        Ok(report)
    }
}

/// As the chart of a bottle that knew nothing else.
fn chart(log: &Log, policies: &Policies) -> Chart {
    const BUCKETS: u32 = 300;
    let (_, policy) = policies.choose(None, None);
    let timeline = Timeline::of_file(log.samples(), policy);
    let end = timeline.span().map_or(Timestamp::MIN, |(_, last)| last);
    Chart::new(&Life::default(), policy, &timeline, end, Period::ALWAYS, BUCKETS)
}

async fn in_turn<T>(read: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Error> {
    let _turn = READING.acquire().await;
    Ok(tokio::task::block_in_place(read)?)
}

/// A dry run does all that a real one does, and then rolls it back.
async fn finish(
    mut tx: sqlx::PgTransaction<'_>,
    id: ImportId,
    mut report: serde_json::Value,
    is_dry_run: bool,
) -> store::Result<Option<ImportId>> {
    if is_dry_run {
        tx.rollback().await?;
        return Ok(None);
    }
    report["id"] = json!(id);
    imports::save_report(&mut tx, id, report).await?;
    tx.commit().await?;
    Ok(Some(id))
}
