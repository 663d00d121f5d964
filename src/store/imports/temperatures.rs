//! A logger's file, stored as series of their own, so that it can be withdrawn whole.

use super::Kind;
use crate::domain::exposure::Policies;
use crate::domain::units::{
    BottleId, ImportId, LotId, Name, Period, Sample, SensorId, Timestamp, ZoneId,
};
use crate::formats::Notes;
use crate::formats::logger::Series;
use crate::store::bottles::{self, BottleRef, Match};
use crate::store::changes::{self, Change};
use crate::store::types::column;
use crate::store::{Connection, Error, Result, lots, series, zones};

/// What a file's temperatures are of.
#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Bottle(BottleRef),
    Lot(Name),
    Zone(Name),
}

/// A target that exists. One of the ids is set.
#[derive(Default)]
struct Place {
    bottle: Option<BottleId>,
    lot: Option<LotId>,
    zone: Option<ZoneId>,
    label: String,
}

/// Stores `log`, unless it is stored already. `logger` is the user's name for the device.
pub async fn store(
    conn: &mut Connection,
    target: &Target,
    logger: Option<&Name>,
    log: Vec<Series>,
    policies: &Policies,
    actor: &str,
    notes: &mut Notes,
) -> Result<ImportId> {
    super::take_turn(conn).await?;
    let place = find_or_create(conn, target, &log, notes).await?;
    let content = column(&log, |series| (&series.sensor, &series.samples));
    let digest = super::digest(&(place.bottle, place.lot, place.zone, logger, content));
    let same = sqlx::query_scalar("SELECT id FROM imports WHERE digest = $1 AND undone_at IS NULL");
    if let Some(id) = same.bind(&digest).fetch_optional(&mut *conn).await? {
        notes.assume(super::already(id));
        return Ok(id);
    }
    let id = super::record(conn, Kind::Temperatures, Some(&place.label), &digest, actor).await?;
    if reinstate(conn, id, &digest).await? {
        return Ok(id);
    }
    let mut earlier = earlier_sensors(conn, &place, &log).await?;
    let mut incoming = Vec::new();
    for Series { sensor, samples } in &log {
        let given = format!("{} {sensor}", logger.map_or("", |name| name));
        let given: String = given.trim().chars().filter(|c| !c.is_control()).take(400).collect();
        let is_same = |other: &Earlier| match logger {
            Some(_) => other.name == given && !contradict(&other.samples, samples),
            None => (given.is_empty() || other.name == given) && agree(&other.samples, samples),
        };
        let (name, same_as) = match earlier.iter().find(|other| is_same(other)) {
            Some(other) => (other.name.clone(), Some(other.witness)),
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
        earlier.retain(|other| Some(other.witness) != same_as);
        incoming.push((add_sensor(conn, id, &place, &name, same_as).await?, &samples[..]));
    }
    series::append(conn, incoming, policies).await?;
    Ok(id)
}

/// If the same file was imported and undone, lets its sensors speak again as those of `import`, and
/// says so. Buyers are then no longer told that it was withdrawn.
async fn reinstate(conn: &mut Connection, import: ImportId, digest: &[u8]) -> Result<bool> {
    let query = sqlx::query_scalar(
        "WITH reinstated AS (
             UPDATE sensors s SET is_withdrawn = false FROM import_sensors
             WHERE s.id = sensor_id AND import_id = (SELECT max(id) FROM imports WHERE digest = $2 AND id <> $1)
             RETURNING s.id
         )
         INSERT INTO import_sensors (import_id, sensor_id) SELECT $1, id FROM reinstated RETURNING sensor_id",
    );
    let sensors: Vec<SensorId> = query.bind(import).bind(digest).fetch_all(&mut *conn).await?;
    changes::note(conn, Change::Sensors(&sensors)).await?;
    Ok(!sensors.is_empty())
}

/// Naming a zone or an EPC creates it, but a slip in the name must show.
async fn find_or_create(
    conn: &mut Connection,
    target: &Target,
    log: &[Series],
    notes: &mut Notes,
) -> Result<Place> {
    let mut new = |what: &str| notes.assume(format!("The {what} was not known, and is new."));
    match target {
        Target::Bottle(code) => {
            let codes = std::slice::from_ref(code);
            if bottles::find(conn, codes).await? == [Match::None] {
                new("bottle");
                bottles::create_unseen(conn, codes).await?;
            }
            let id = bottles::require(conn, code).await?;
            let label = format!("bottle {}", bottles::get(conn, id).await?.epc);
            Ok(Place { bottle: Some(id), label, ..Place::default() })
        }
        Target::Zone(name) => {
            if matches!(zones::find(conn, name).await, Err(Error::NotFound(_))) {
                new("zone");
            }
            let zone = Some(zones::find_or_create(conn, name).await?.id);
            Ok(Place { zone, label: format!("zone \"{name}\""), ..Place::default() })
        }
        Target::Lot(name) => {
            let lot = lots::get(conn, name).await?;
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
            Ok(Place { lot: Some(lot.id), label: format!("lot \"{name}\""), ..Place::default() })
        }
    }
}

/// In °C, between two series of one logger.
const LARGEST_DISAGREEMENT: f64 = 3.0;

/// A file or thermometer that speaks for the same place.
struct Earlier {
    /// The id that all exports of its logger share.
    witness: SensorId,
    name: String,
    /// Around the time of the new file.
    samples: Vec<Sample>,
}

async fn earlier_sensors(
    conn: &mut Connection,
    place: &Place,
    log: &[Series],
) -> Result<Vec<Earlier>> {
    let query = sqlx::query_as(
        "SELECT id, coalesce(same_as, id), name FROM sensors
         WHERE name IS NOT NULL AND NOT is_withdrawn AND id = ANY(ARRAY(
             SELECT id FROM sensors WHERE bottle_id = $1
             UNION ALL SELECT sensor_id FROM lot_sensors WHERE lot_id = $2
             UNION ALL SELECT sensor_id FROM zone_sensors WHERE zone_id = $3
         )) ORDER BY id",
    );
    let rows: Vec<(SensorId, SensorId, String)> =
        query.bind(place.bottle).bind(place.lot).bind(place.zone).fetch_all(&mut *conn).await?;
    let times = || log.iter().flat_map(|series| &series.samples).map(|sample| sample.at);
    let span = times()
        .max()
        .and_then(|last| Period::through(last).overlap(Period::between(times().min(), None)));
    let loaded = series::load(conn, column(&rows, |(id, ..)| (*id, span))).await?;
    let earlier = |(id, witness, name)| Ok(Earlier { witness, name, samples: loaded.samples(id)? });
    loaded.crunch(1, || rows.into_iter().map(earlier).collect())
}

/// Whether two series are exports of one logger: they overlap, and are alike wherever they do.
fn agree(a: &[Sample], b: &[Sample]) -> bool {
    let (Some((a0, b0)), Some((a1, b1))) = (a.first().zip(b.first()), a.last().zip(b.last()))
    else {
        return false;
    };
    let shared = a0.at.max(b0.at)..=a1.at.min(b1.at);
    let [a, b] = [a, b].map(|series| series.iter().filter(|sample| shared.contains(&sample.at)));
    a.clone().next().is_some() && a.eq(b)
}

/// Whether a sample of either series is far from the two of the other between which it falls. As one
/// series, the milder samples would cut short the time that the others count for.
fn contradict(a: &[Sample], b: &[Sample]) -> bool {
    let is_at_odds = |sample: &Sample, others: &[Sample]| {
        let Err(index @ 1..) = others.binary_search_by_key(&sample.at, |other| other.at) else {
            return false;
        };
        let Some([before, after]) = others.get(index - 1..=index) else { return false };
        let [own, before, after] = [sample, before, after].map(|it| it.temperature.celsius());
        (own - own.clamp(before.min(after), before.max(after))).abs() > LARGEST_DISAGREEMENT
    };
    a.iter().any(|sample| is_at_odds(sample, b)) || b.iter().any(|sample| is_at_odds(sample, a))
}

async fn add_sensor(
    conn: &mut Connection,
    import: ImportId,
    place: &Place,
    name: &str,
    same_as: Option<SensorId>,
) -> Result<SensorId> {
    let query = sqlx::query_scalar(
        "WITH new AS (
             INSERT INTO sensors (name, same_as, bottle_id, is_logger) VALUES ($2, $3, $4, true) RETURNING id
         ), of_lot AS (
             INSERT INTO lot_sensors (lot_id, sensor_id) SELECT $5, id FROM new WHERE $5 IS NOT NULL
         ), of_zone AS (
             INSERT INTO zone_sensors (zone_id, sensor_id, from_at, to_at)
             SELECT $6, id, $7, $8 FROM new WHERE $6 IS NOT NULL
         )
         INSERT INTO import_sensors (import_id, sensor_id) SELECT $1, id FROM new RETURNING sensor_id",
    );
    let query = query.bind(import).bind(name).bind(same_as);
    let query = query.bind(place.bottle).bind(place.lot).bind(place.zone);
    Ok(query.bind(Timestamp::MIN).bind(Timestamp::MAX).fetch_one(conn).await?)
}

/// The samples stay, but speak for nothing.
pub(super) async fn undo(conn: &mut Connection, import: ImportId) -> Result<()> {
    let query = sqlx::query_scalar(
        "UPDATE sensors s SET is_withdrawn = true FROM import_sensors
         WHERE import_id = $1 AND s.id = sensor_id RETURNING s.id",
    );
    let sensors: Vec<SensorId> = query.bind(import).fetch_all(&mut *conn).await?;
    changes::note(conn, Change::Sensors(&sensors)).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Temperature;

    fn series(samples: &[(i64, i8)]) -> Vec<Sample> {
        let sample = |&(at, celsius)| Sample {
            at: Timestamp::from_unix(at),
            temperature: Temperature::degrees(celsius),
        };
        samples.iter().map(sample).collect()
    }

    #[test]
    fn only_exports_that_are_alike_where_they_overlap_are_one_logger() {
        let first = series(&[(10, 13), (20, 14), (30, 15)]);
        assert!(agree(&first, &series(&[(20, 14), (30, 15), (40, 30)])));
        assert!(!agree(&first, &series(&[(20, 14), (30, 16)])));
        assert!(!agree(&first, &series(&[(20, 14), (25, 14), (30, 15)])));
        assert!(!agree(&first, &series(&[(40, 15)])));
    }
}
