//! Single sensors' recent samples. Alerts look at each sensor alone, and so need no bottle's timeline.

use std::collections::HashMap;

use crate::domain::units::{Period, Sample, SensorId, Temperature, Timestamp};
use crate::store::types::column;
use crate::store::{Connection, Result, series};

/// Which values to give. Void samples are left out of both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Values {
    Calibrated,
    /// As the sensor sent them. A calibration would make a stuck sensor seem to have moved.
    Raw,
}

#[derive(sqlx::FromRow)]
struct Correction {
    sensor_id: SensorId,
    from_at: Timestamp,
    to_at: Timestamp,
    /// `None` for a void.
    add: Option<Temperature>,
}

/// Each sensor's samples from the time given for it, oldest first.
pub async fn since(
    conn: &mut Connection,
    wanted: &[(SensorId, Timestamp)],
    values: Values,
) -> Result<HashMap<SensorId, Vec<Sample>>> {
    if wanted.is_empty() {
        return Ok(HashMap::new());
    }
    let corrections: Vec<Correction> = sqlx::query_as(
        "SELECT sensor_id, from_at, to_at, add FROM corrections
         WHERE sensor_id = ANY($1) AND withdrawn_at IS NULL AND (kind = 'void' OR kind = 'offset' AND $2)
         ORDER BY id DESC",
    )
    .bind(column(wanted, |(id, _)| *id))
    .bind(values == Values::Calibrated)
    .fetch_all(&mut *conn)
    .await?;
    let periods = column(wanted, |(id, from)| (*id, Some(Period::between(Some(*from), None))));
    let loaded = series::load(conn, periods).await?;
    let of_sensor = |&(id, from): &(SensorId, Timestamp)| {
        // One damaged block must not stop every alert. The judge of verdicts logs it as an error.
        let stored = loaded.samples(id).unwrap_or_else(|error| {
            tracing::debug!(sensor = %id, %error, "cannot read a sensor's samples");
            Vec::new()
        });
        let own: Vec<_> = corrections.iter().filter(|it| it.sensor_id == id).collect();
        let recent = stored.into_iter().filter(|sample| sample.at >= from);
        (id, recent.filter_map(|sample| correct(sample, &own)).collect())
    };
    Ok(loaded.crunch(0, || wanted.iter().map(of_sensor).collect()))
}

/// `corrections` are newest first, since the newest offset applies.
fn correct(sample: Sample, corrections: &[&Correction]) -> Option<Sample> {
    let mut offset = None;
    for correction in corrections {
        if (correction.from_at..correction.to_at).contains(&sample.at) {
            offset = offset.or(Some(correction.add?.hundredths()));
        }
    }
    let hundredths = sample.temperature.hundredths().saturating_add(offset.unwrap_or(0));
    Some(Sample { temperature: Temperature::from_hundredths(hundredths), ..sample })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_offset_applies_and_any_void_hides_a_sample() {
        let correction = |from, to, add: Option<i8>| Correction {
            sensor_id: SensorId(1),
            from_at: Timestamp::from_unix(from),
            to_at: Timestamp::from_unix(to),
            add: add.map(Temperature::degrees),
        };
        let all = [correction(2, 4, Some(2)), correction(1, 5, Some(-1)), correction(3, 4, None)];
        let corrected = [0, 1, 2, 3, 4].map(|at| {
            let sample = Sample { at: Timestamp::from_unix(at), temperature: Temperature::CELLAR };
            correct(sample, &all.each_ref()).map(|sample| sample.temperature.celsius())
        });
        assert_eq!(corrected, [Some(13.0), Some(12.0), Some(15.0), None, Some(12.0)]);
    }
}
