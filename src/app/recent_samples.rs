//! Loads single sensors' recent samples, for checks that need no bottle's timeline.

use std::collections::HashMap;

use crate::domain::corrections::correct;
use crate::domain::units::{Period, Sample, SensorId, Timestamp};
use crate::store::series::{self, LoadedSeries};
use crate::store::{Connection, Result, corrections};

/// Whether to apply calibration offsets. Voided samples are left out either way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SampleValues {
    Calibrated,
    /// As the sensor sent them. A calibration would make a stuck sensor seem to have moved.
    Raw,
}

/// Each sensor's samples from the time given for it, oldest first.
pub async fn since(
    conn: &mut Connection,
    wanted: &[(SensorId, Timestamp)],
    values: SampleValues,
) -> Result<HashMap<SensorId, Vec<Sample>>> {
    if wanted.is_empty() {
        return Ok(HashMap::new());
    }
    let ids: Vec<_> = wanted.iter().map(|(id, _)| *id).collect();
    let mut corrections = corrections::of_sensors(conn, &ids).await?;
    if values == SampleValues::Raw {
        corrections.values_mut().for_each(|own| own.retain(|correction| correction.add.is_none()));
    }
    let periods = wanted.iter().map(|(id, from)| (*id, Some(Period::between(Some(*from), None))));
    let mut loaded = series::load(conn, Vec::from_iter(periods)).await?;
    let of_sensor = |loaded: &LoadedSeries, &(id, from): &(SensorId, Timestamp)| {
        // One damaged block must not stop every alert. The verdict updater logs it as an error.
        let stored = loaded.samples(id).unwrap_or_else(|error| {
            tracing::debug!(sensor = %id, %error, "cannot read a sensor's samples");
            Vec::new()
        });
        let own = corrections.get(&id).map_or(&[][..], Vec::as_slice);
        let recent = stored.into_iter().filter(|sample| sample.at >= from);
        (id, recent.filter_map(|sample| correct(sample, own)).collect())
    };
    Ok(loaded.process(0, |loaded| wanted.iter().map(|it| of_sensor(loaded, it)).collect()))
}
