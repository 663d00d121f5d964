//! Checks readings from any source other than our RFID readers, and turns them into a [`Batch`].

use serde::Deserialize;
use utoipa::ToSchema;

use super::reports::{Batch, Origin, SightingReport, TagRef};
use super::tag::Epc;
use super::units::{Implausible, Name, Sample, Temperature, Timestamp};

/// `epc` with `celsius` is a stopper's sample, and with `zone` a sighting; it may be both.
/// `zone` with `celsius` and no `epc` is a zone's sample.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Reading {
    pub epc: Option<Epc>,
    pub zone: Option<Name>,
    /// Which of the zone's thermometers it was. By default, one named as the zone is.
    pub sensor: Option<Name>,
    pub at: Timestamp,
    pub celsius: Option<Temperature>,
}

/// Why a reading may not be stored. Each message follows the name of the [`field`](Self::field).
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ReadingError {
    #[error("needs at least two of `epc`, `zone` and `celsius`")]
    TooFewFields,
    #[error("names a zone's thermometer, and cannot go with `epc`")]
    SensorWithEpc,
    #[error("is a chip's factory EPC: the stopper is not encoded")]
    FactoryEpc,
    #[error(transparent)]
    Implausible(#[from] Implausible),
}

/// The first reading in a list that may not be stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct InvalidReading {
    pub index: usize,
    pub error: ReadingError,
}

impl ReadingError {
    /// The field at fault, or `None` if it is the reading as a whole.
    pub fn field(self) -> Option<&'static str> {
        match self {
            Self::TooFewFields => None,
            Self::SensorWithEpc => Some("sensor"),
            Self::FactoryEpc => Some("epc"),
            Self::Implausible(Implausible::Temperature(_)) => Some("celsius"),
            Self::Implausible(Implausible::Future(_)) => Some("at"),
        }
    }
}

impl Reading {
    pub fn check(&self, now: Timestamp) -> Result<(), ReadingError> {
        let given = [self.epc.is_some(), self.zone.is_some(), self.celsius.is_some()];
        if given.into_iter().filter(|is_given| *is_given).count() < 2 {
            return Err(ReadingError::TooFewFields);
        }
        if self.epc.is_some() && self.sensor.is_some() {
            return Err(ReadingError::SensorWithEpc);
        }
        if self.epc.as_ref().is_some_and(Epc::is_factory_default) {
            return Err(ReadingError::FactoryEpc);
        }
        if let Some(temperature) = self.celsius {
            Sample { at: self.at, temperature }.check(now)?;
        } else {
            self.at.check(now)?;
        }
        Ok(())
    }
}

/// Fails unless every reading passes [`Reading::check`].
pub fn to_batch(readings: Vec<Reading>, now: Timestamp) -> Result<Batch, InvalidReading> {
    let mut batch = Batch::default();
    for (index, reading) in readings.into_iter().enumerate() {
        reading.check(now).map_err(|error| InvalidReading { index, error })?;
        let Reading { epc, zone, sensor, at, celsius } = reading;
        let origin = match (epc.map(|epc| TagRef { epc, tid: None }), zone) {
            (Some(tag), zone) => {
                if zone.is_some() {
                    batch.sightings.push(SightingReport::external(tag.clone(), at, zone));
                }
                Origin::Tag(tag)
            }
            (None, Some(zone)) => Origin::Thermometer { zone, name: sensor },
            (None, None) => continue,
        };
        let Some(sample) = celsius.map(|temperature| Sample { at, temperature }) else { continue };
        match batch.samples.last_mut() {
            Some((last, samples)) if *last == origin => samples.push(sample),
            _ => batch.samples.push((origin, vec![sample])),
        }
    }
    Ok(batch)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Seconds;

    const NOW: Timestamp = Timestamp::from_unix(1_000_000);

    /// An empty string leaves its field out.
    fn reading(epc: &str, zone: &str, celsius: Option<i8>) -> Reading {
        Reading {
            epc: (!epc.is_empty()).then(|| epc.parse().unwrap()),
            zone: zone.parse().ok(),
            sensor: None,
            at: NOW,
            celsius: celsius.map(Temperature::degrees),
        }
    }

    fn sample(celsius: i8) -> Sample {
        Sample { at: NOW, temperature: Temperature::degrees(celsius) }
    }

    #[test]
    fn a_stoppers_reading_is_a_sample_a_sighting_or_both() {
        let tag = TagRef { epc: "AA".parse().unwrap(), tid: None };
        let readings = vec![
            reading("AA", "", Some(12)),
            reading("AA", "rack", None),
            reading("AA", "shop", Some(13)),
        ];
        let batch = to_batch(readings, NOW).unwrap();
        let seen_in = |zone: &str| SightingReport::external(tag.clone(), NOW, zone.parse().ok());
        assert_eq!(batch.sightings, [seen_in("rack"), seen_in("shop")]);
        assert_eq!(batch.samples, [(Origin::Tag(tag), vec![sample(12), sample(13)])]);
    }

    #[test]
    fn a_reading_without_an_epc_is_a_thermometers_sample() {
        let door = Reading { sensor: "door".parse().ok(), ..reading("", "rack", Some(15)) };
        let batch = to_batch(vec![reading("", "rack", Some(12)), door], NOW).unwrap();
        let origin = |name: &str| Origin::Thermometer {
            zone: "rack".parse().unwrap(),
            name: name.parse().ok(),
        };
        let expected = [(origin(""), vec![sample(12)]), (origin("door"), vec![sample(15)])];
        assert_eq!(batch.samples, expected);
        assert!(batch.sightings.is_empty());
    }

    #[test]
    fn an_error_names_the_first_bad_reading_and_its_field() {
        let good = reading("AA", "rack", Some(12));
        let future = NOW + Seconds(301);
        for (bad, field, message) in [
            (reading("AA", "", None), None, "at least two"),
            (reading("", "", Some(12)), None, "at least two"),
            (Reading { sensor: "door".parse().ok(), ..good.clone() }, Some("sensor"), "cannot go"),
            (reading("3005FB63AC1F3681EC880468", "rack", None), Some("epc"), "factory EPC"),
            (reading("AA", "", Some(101)), Some("celsius"), "outside -60 to 100"),
            (Reading { at: future, ..good.clone() }, Some("at"), "ahead of our clock"),
            (Reading { at: future, ..reading("AA", "rack", None) }, Some("at"), "ahead of our"),
        ] {
            let readings = vec![good.clone(), bad.clone(), bad];
            let InvalidReading { index, error } = to_batch(readings, NOW).unwrap_err();
            assert_eq!((index, error.field()), (1, field));
            assert!(error.to_string().contains(message), "{error}");
        }
    }
}
