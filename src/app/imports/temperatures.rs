//! Stores the series that were read from a logger's file.

use crate::app::bottles::create_unseen;
use crate::domain::bottles::{BottleRef, Match};
use crate::domain::exposure::Policies;
use crate::domain::imports::ImportKind;
use crate::domain::imports::same_logger::EarlierSensor;
use crate::domain::units::{ImportId, Name, Period};
use crate::formats::Notes;
use crate::formats::logger::LoggerSeries;
use crate::store::imports::sensors::{self, Measured, NamedSensor};
use crate::store::imports::{self, Digest};
use crate::store::{Connection, Error, Result, Transaction, bottles, lots, series, zones};

/// What a file's temperatures are of.
#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Bottle(BottleRef),
    Lot(Name),
    Zone(Name),
}

/// Stores `log`, unless it is stored already. `logger` is the user's name for the device.
pub async fn store(
    tx: &mut Transaction<'_>,
    target: &Target,
    logger: Option<&Name>,
    log: Vec<LoggerSeries>,
    policies: &Policies,
    actor: &str,
    notes: &mut Notes,
) -> Result<ImportId> {
    imports::lock(tx).await?;
    let (measured, label) = find_or_create(tx, target, &log, notes).await?;
    let content: Vec<_> = log.iter().map(|series| (&series.sensor, &series.samples)).collect();
    let digest = Digest::of(&(measured.bottle, measured.lot, measured.zone, logger, content));
    if let Some(id) = imports::find_same(tx, &digest).await? {
        notes.assume(super::already_stored(id));
        return Ok(id);
    }
    let id = super::record(tx, ImportKind::Temperatures, Some(&label), &digest, actor).await?;
    if sensors::reinstate(tx, id, &digest).await? {
        return Ok(id);
    }
    let mut earlier = earlier_sensors(tx, measured, &log).await?;
    let mut incoming = Vec::new();
    for LoggerSeries { sensor, samples } in &log {
        let given = format!("{} {sensor}", logger.map_or("", |name| name));
        let given: String = given.trim().chars().filter(|c| !c.is_control()).take(400).collect();
        let is_same =
            |other: &EarlierSensor| other.is_same_logger(&given, logger.is_some(), samples);
        let (name, same_as) = match earlier.iter().find(|other| is_same(other)) {
            Some(other) => (other.name.clone(), Some(other.shared_id)),
            None if given.is_empty() => (format!("import {id}"), None),
            None if logger.is_some() && earlier.iter().any(|other| other.name == given) => {
                notes.assume(format!(
                    "The file contradicts what \"{given}\" measured at the same times, so it is \
                     taken to be from another logger."
                ));
                (format!("{given} (import {id})"), None)
            }
            None => (given, None),
        };
        earlier.retain(|other| Some(other.shared_id) != same_as);
        incoming.push((sensors::insert(tx, id, measured, &name, same_as).await?, &samples[..]));
    }
    series::append(tx, incoming, policies).await?;
    Ok(id)
}

/// Also returns what the list of imports calls the target. A zone or an EPC that is not known is
/// made, with a note, so that a slip in its name shows.
async fn find_or_create(
    tx: &mut Transaction<'_>,
    target: &Target,
    log: &[LoggerSeries],
    notes: &mut Notes,
) -> Result<(Measured, String)> {
    let mut new = |what: &str| notes.assume(format!("The {what} was not known, and is new."));
    match target {
        Target::Bottle(code) => {
            let codes = std::slice::from_ref(code);
            if bottles::find(tx, codes).await? == [Match::None] {
                new("bottle");
                create_unseen(tx, codes).await?;
            }
            let id = bottles::require(tx, code).await?;
            let label = format!("bottle {}", bottles::get(tx, id).await?.epc);
            Ok((Measured { bottle: Some(id), ..Measured::default() }, label))
        }
        Target::Zone(name) => {
            if matches!(zones::find(tx, name).await, Err(Error::NotFound(_))) {
                new("zone");
            }
            let zone = Some(zones::find_or_create(tx, name).await?.id);
            Ok((Measured { zone, ..Measured::default() }, format!("zone \"{name}\"")))
        }
        Target::Lot(name) => {
            let lot = lots::get(tx, name).await?;
            if lot.bottles == 0 {
                notes.assume("The lot has no bottles yet, so no verdict changes until it has.");
            }
            let last = log.iter().filter_map(|series| series.samples.last()).map(|it| it.at).max();
            if let Some(last) = last.filter(|_| lot.to.is_none()) {
                notes.assume(format!(
                    "The lot has no end, so its logger may be taken to speak for bottles that it has \
                     left. The file ends at {last}, and the lot's page offers that as its end."
                ));
            }
            let span = Period::between(lot.from, lot.to);
            let samples = log.iter().flat_map(|series| &series.samples);
            if let outside @ 1.. = samples.filter(|sample| !span.contains(sample.at)).count() {
                notes.assume(format!("Readings outside the lot's span do not count: {outside}."));
            }
            Ok((Measured { lot: Some(lot.id), ..Measured::default() }, format!("lot \"{name}\"")))
        }
    }
}

/// The other sensors of the same bottle, lot or zone, with their samples from the time of `log`.
async fn earlier_sensors(
    conn: &mut Connection,
    measured: Measured,
    log: &[LoggerSeries],
) -> Result<Vec<EarlierSensor>> {
    let others = sensors::of_same_place(conn, measured).await?;
    let times = || log.iter().flat_map(|series| &series.samples).map(|sample| sample.at);
    let span = times()
        .max()
        .and_then(|last| Period::through(last).overlap(Period::between(times().min(), None)));
    let wanted: Vec<_> = others.iter().map(|sensor| (sensor.id, span)).collect();
    series::load(conn, wanted).await?.process(1, |loaded| {
        let earlier = |NamedSensor { id, shared_id, name }| {
            Ok(EarlierSensor { shared_id, name, samples: loaded.samples(id)? })
        };
        others.into_iter().map(earlier).collect()
    })
}
