//! Importing a file, from its bytes to stored data and a report, and undoing that.

mod options;
mod reports;
mod stock_list;
pub(super) mod temperatures;

use jiff::tz::TimeZone;
use serde_json::json;
use tokio::sync::Semaphore;

pub use options::{ListOptions, TemperatureOptions};
pub use reports::{ListReport, TemperatureReport};
use temperatures::Target;

use crate::domain::exposure::{Chart, Evidence, Policies, Timeline};
use crate::domain::imports::{ImportKind, SavedMapping};
use crate::domain::units::{ImportId, Period, Timestamp};
use crate::formats::inventory::{self, ListHints, StockList};
use crate::formats::logger::{self, Hints, LoggerFile};
use crate::formats::{BadLines, FileHints, Notes, Refusal, SHOWN_ROWS};
use crate::store::imports::{self, Digest, Import, mappings};
use crate::store::{self, Db, Transaction, audit};

/// A file takes several times its size while it is read, so only this many are read at once.
static READ_PERMITS: Semaphore = Semaphore::const_new(2);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{name}: {cause}")]
    Parameter { name: &'static str, cause: &'static str },
    #[error(transparent)]
    File(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// Who is importing, and into which database.
#[derive(Debug, Clone, Copy)]
pub struct Importer<'a> {
    pub db: &'a Db,
    pub policies: &'a Policies,
    pub actor: &'a str,
}

impl Importer<'_> {
    pub async fn saved_mappings(&self) -> Result<Vec<SavedMapping>, Error> {
        let mut conn = self.db.acquire().await.map_err(store::Error::from)?;
        Ok(mappings::all(&mut conn).await?)
    }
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

    /// `configured` is the time zone to use if neither the file nor the options give one.
    pub async fn read(
        &self,
        file: &[u8],
        configured: &TimeZone,
        saved: Vec<SavedMapping>,
    ) -> Result<LoggerFile, Error> {
        let Self { timezone, date_order, unit, column, series, from, to, .. } = self.clone();
        if from.zip(to).is_some_and(|(from, to)| from >= to) {
            return Err(Error::Parameter { name: "to", cause: "must be later than `from`" });
        }
        let unknown = Error::Parameter {
            name: "timezone",
            cause: "is not a time zone such as Europe/Lisbon, or an offset such as +02:00",
        };
        let timezone = timezone.map(|zone| logger::parse_time_zone(&zone).ok_or(unknown));
        let timezone = timezone.transpose()?;
        let Self { sheet, encoding, columns, .. } = self.clone();
        let file_hints = FileHints { sheet, encoding, columns, saved };
        let hints =
            Hints { file: file_hints, timezone, date_order, unit, column, series, from, to };
        with_permit(|| logger::read(file, &hints, configured, Timestamp::now())).await
    }

    pub async fn store(
        &self,
        log: LoggerFile,
        by: Importer<'_>,
    ) -> Result<TemperatureReport, Error> {
        let mut report = TemperatureReport::of(&log);
        report.chart =
            self.dry_run.then(|| tokio::task::block_in_place(|| chart(&log, by.policies)));
        let Some(target) = self.target()? else { return Ok(report) };
        let mut tx = by.db.begin().await.map_err(store::Error::from)?;
        let logger = self.sensor.as_ref();
        let notes = &mut report.notes;
        let id =
            temperatures::store(&mut tx, &target, logger, log.series, by.policies, by.actor, notes)
                .await?;
        report.id = finish(tx, id, json!(report), &report.notes, self.dry_run).await?;
        Ok(report)
    }
}

impl ListOptions {
    /// `region` is the configured time zone, which suggests a code page.
    pub async fn read(
        &self,
        file: &[u8],
        region: &TimeZone,
        saved: Vec<SavedMapping>,
    ) -> Result<StockList, Error> {
        let Self { sheet, encoding, columns, totals, quantity_unit, .. } = self.clone();
        let hints = ListHints {
            file: FileHints { sheet, encoding, columns, saved },
            totals,
            quantity_unit,
        };
        with_permit(|| inventory::read(file, &hints, region)).await
    }

    pub async fn store(
        &self,
        kind: ImportKind,
        list: StockList,
        by: Importer<'_>,
    ) -> Result<ListReport, Error> {
        let mut faults = BadLines::default();
        for entry in &list.entries {
            if let Some(Err((field, cause))) =
                entry.wine.as_ref().map(|wine| wine.check(by.policies))
            {
                faults.add(entry.line, format_args!("{field}: {cause}"));
            }
        }
        faults.check()?;
        let bottles = list.bottles();
        let StockList { entries, mut notes } = list;
        let mut tx = by.db.begin().await.map_err(store::Error::from)?;
        let stock_list::StoredList { id, new_wines, new_bottles } =
            stock_list::store(&mut tx, kind, &entries, by.actor, &mut notes).await?;
        let rows = entries.len();
        let first_rows = entries.iter().take(SHOWN_ROWS).map(Into::into).collect();
        let mut report =
            ListReport { id: None, rows, bottles, new_wines, new_bottles, first_rows, notes };
        report.id = finish(tx, id, json!(report), &report.notes, self.dry_run).await?;
        Ok(report)
    }
}

/// The chart of a bottle whose only samples are these.
fn chart(log: &LoggerFile, policies: &Policies) -> Chart {
    const BUCKETS: u32 = 300;
    let policy = policies.default_policy();
    let timeline = Timeline::of_file(log.samples(), policy);
    Chart::replay(&Evidence::default(), policy, &timeline, Timestamp::MIN, Period::ALWAYS, BUCKETS)
}

async fn with_permit<T>(read: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Error> {
    let _permit = READ_PERMITS.acquire().await;
    Ok(tokio::task::block_in_place(read)?)
}

/// A dry run does all that a real one does, and then rolls it back.
async fn finish(
    mut tx: Transaction<'_>,
    id: ImportId,
    mut report: serde_json::Value,
    notes: &Notes,
    is_dry_run: bool,
) -> store::Result<Option<ImportId>> {
    if is_dry_run {
        tx.rollback().await?;
        return Ok(None);
    }
    if let Some(mapping) = &notes.mapping_to_save {
        mappings::save(&mut tx, mapping).await?;
    }
    report["id"] = json!(id);
    imports::save_report(&mut tx, id, report).await?;
    tx.commit().await?;
    Ok(Some(id))
}

/// Takes back what an import did, but nothing that was done since. Undoing it again does nothing.
pub async fn undo(
    db: &Db,
    id: ImportId,
    actor: &str,
    reason: Option<&str>,
) -> store::Result<Import> {
    let mut tx = db.begin().await?;
    imports::lock(&mut tx).await?;
    let import = imports::get(&mut tx, id).await?;
    if import.undone_at.is_none() {
        imports::mark_undone(&mut tx, id, actor, reason).await?;
        match import.kind {
            ImportKind::Temperatures => imports::sensors::withdraw(&mut tx, id).await?,
            ImportKind::Wines | ImportKind::Bottles => stock_list::undo(&mut tx, id).await?,
        }
        let detail = json!({"import": id, "reason": reason});
        audit::record(&mut tx, actor, "import.undo", detail).await?;
    }
    let import = imports::get(&mut tx, id).await?;
    tx.commit().await?;
    Ok(import)
}

/// Adds an import to the list of imports and to the audit trail.
async fn record(
    tx: &mut Transaction<'_>,
    kind: ImportKind,
    target: Option<&str>,
    digest: &Digest,
    actor: &str,
) -> store::Result<ImportId> {
    let id = imports::insert(tx, kind, target, digest, actor).await?;
    audit::record(tx, actor, "import", json!({"import": id, "kind": kind, "target": target}))
        .await?;
    Ok(id)
}

fn already_stored(id: ImportId) -> String {
    format!("The same data is already stored as import {id}, so nothing was changed.")
}
