//! Decides from all of a zone's sensors together whether an excursion begins or continues. An
//! excursion is a time outside the alert range that is long enough for a temperature alert.

use super::range::AlertRange;
use crate::domain::units::{BottleId, Sample, Temperature, Timestamp};

/// The recent samples of one of the zone's thermometers, or of a stopper that stands in for one.
#[derive(Debug, Clone)]
pub struct SensorSamples {
    /// Taken in the zone, oldest first. The newest sample is included however old it is.
    pub samples: Vec<Sample>,
    /// The bottle, if the sensor is a stopper.
    pub bottle: Option<BottleId>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Excursion {
    /// The temperature furthest outside the range so far.
    pub peak: Temperature,
    /// The bottle whose stopper began the excursion, if no thermometer did.
    pub raised_by: Option<BottleId>,
    /// The samples of the sensor that is furthest outside the range, up to its last one outside.
    /// Empty if the zone is inside its range or silent: there is then nothing to forecast from.
    pub forecast_samples: Vec<Sample>,
}

/// What is known of one zone at one moment.
#[derive(Debug)]
pub struct ZoneReadings<'a> {
    pub range: AlertRange,
    pub sources: &'a [SensorSamples],
    /// A sensor with no sample since this moment is silent.
    pub silence_cutoff: Timestamp,
    pub now: Timestamp,
}

impl ZoneReadings<'_> {
    /// The excursion that begins now, if any, in a zone that has no alert. `cleared_at` is when the
    /// zone's last alert cleared, if that was recent.
    pub fn new_excursion(&self, cleared_at: Option<Timestamp>) -> Option<Excursion> {
        let Self { range, now, .. } = *self;
        let from = cleared_at.unwrap_or(Timestamp::MIN).max(now - range.window());
        let reporting = self.reporting();
        let exceeding =
            reporting.iter().filter(|it| range.is_exceeded_by(&it.samples, cleared_at, now));
        let values = exceeding.flat_map(|source| {
            // The last sample before `from` gives the temperature at `from`.
            let first = source.samples.partition_point(|it| it.at <= from).saturating_sub(1);
            source.samples[first..].iter().map(|sample| (sample.temperature, source.bottle))
        });
        let (peak, raised_by) = values.max_by_key(|(value, _)| range.excess(*value))?;
        Some(Excursion { peak, raised_by, forecast_samples: self.forecast_samples() })
    }

    /// The excursion of a zone that has an alert, whose `peak` so far is given. `None` once the
    /// zone is back in its range.
    pub fn continued_excursion(
        &self,
        peak: Option<Temperature>,
        raised_by: Option<BottleId>,
    ) -> Option<Excursion> {
        let Self { range, now, .. } = *self;
        let mut sources = self.reporting();
        if sources.is_empty() {
            // Silence is not recovery: if no sensor is reporting, their last samples still count.
            sources.extend(self.sources);
        }
        let newest = sources.iter().filter_map(|source| Some(source.samples.last()?.temperature));
        let worst = newest.max_by_key(|value| range.excess(*value))?;
        let is_dipping = sources.iter().any(|source| range.is_dipping(&source.samples, now));
        let peak = std::cmp::max_by_key(peak.unwrap_or(worst), worst, |value| range.excess(*value));
        (is_dipping || !range.has_recovered_at(worst)).then(|| Excursion {
            peak,
            raised_by,
            forecast_samples: self.forecast_samples(),
        })
    }

    /// The thermometers that are reporting, or else the stoppers that are.
    fn reporting(&self) -> Vec<&SensorSamples> {
        let is_recent = |source: &&SensorSamples| {
            source.samples.last().is_some_and(|it| it.at >= self.silence_cutoff)
        };
        let (thermometers, stoppers): (Vec<_>, Vec<_>) =
            self.sources.iter().filter(is_recent).partition(|source| source.bottle.is_none());
        if thermometers.is_empty() { stoppers } else { thermometers }
    }

    fn forecast_samples(&self) -> Vec<Sample> {
        let Self { range, now, .. } = *self;
        let outside =
            self.reporting().into_iter().filter_map(|SensorSamples { samples, .. }| {
                let last =
                    samples.iter().rposition(|sample| range.is_outside(sample.temperature))?;
                let is_current = last + 1 == samples.len() || range.is_dipping(samples, now);
                is_current.then(|| (range.excess(samples[last].temperature), &samples[..=last]))
            });
        let furthest = outside.max_by_key(|(excess, _)| *excess);
        furthest.map(|(_, samples)| samples.to_vec()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Seconds;

    const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
    const STOPPER: Option<BottleId> = Some(BottleId(7));

    /// `history` has pairs of minutes ago and degrees Celsius.
    fn source(bottle: Option<BottleId>, history: &[(i64, i8)]) -> SensorSamples {
        let sample = |&(minutes, celsius): &(i64, i8)| Sample {
            at: NOW - Seconds::minutes(minutes),
            temperature: Temperature::degrees(celsius),
        };
        SensorSamples { samples: history.iter().map(sample).collect(), bottle }
    }

    fn zone(sources: &[SensorSamples]) -> ZoneReadings<'_> {
        let [above, below] = [22, 2].map(Temperature::degrees);
        let range = AlertRange { above, below, max_time_outside: Seconds::minutes(30) };
        ZoneReadings { range, sources, silence_cutoff: NOW - Seconds::hours(2), now: NOW }
    }

    #[test]
    fn stoppers_count_only_while_no_thermometer_is_reporting() {
        let hot = source(STOPPER, &[(60, 30), (0, 29)]);
        assert_eq!(zone(&[source(None, &[(119, 13)]), hot.clone()]).new_excursion(None), None);
        let excursion = zone(&[source(None, &[(121, 13)]), hot]).new_excursion(None).unwrap();
        assert_eq!((excursion.peak.celsius(), excursion.raised_by), (30.0, STOPPER));
    }

    #[test]
    fn silence_neither_begins_an_excursion_nor_ends_one() {
        for bottle in [None, STOPPER] {
            let sources = [source(bottle, &[(200, 30)])];
            assert_eq!(zone(&sources).new_excursion(None), None);
            assert_eq!(
                zone(&sources).continued_excursion(None, bottle).unwrap().forecast_samples,
                []
            );
        }
    }

    #[test]
    fn a_zone_that_dips_each_half_hour_has_one_excursion_until_it_recovers() {
        let recovery = 36 * 60;
        let celsius = |minute| if minute >= recovery || minute % 30 >= 18 { 15 } else { 27 };
        let mut is_open = false;
        let mut changes = Vec::new();
        for minute in 0..recovery + 120 {
            let history: Vec<_> =
                ((minute - 210).max(0)..=minute).map(|at| (minute - at, celsius(at))).collect();
            let sources = [source(None, &history)];
            let zone = zone(&sources);
            let excursion = if is_open {
                zone.continued_excursion(None, None)
            } else {
                zone.new_excursion(None)
            };
            if let Some(Excursion { forecast_samples, .. }) = &excursion {
                assert_eq!(forecast_samples.last().unwrap().temperature, Temperature::degrees(27));
            }
            if excursion.is_some() != is_open {
                is_open = !is_open;
                changes.push(minute);
            }
        }
        assert_eq!(changes, [42, recovery + 1]);
    }

    #[test]
    fn a_zone_just_inside_its_range_keeps_its_excursion_but_has_nothing_to_forecast_from() {
        let sources = [source(None, &[(60, 30), (0, 22)])];
        let peak = Temperature::degrees(30);
        let expected = Excursion { peak, raised_by: None, forecast_samples: Vec::new() };
        assert_eq!(zone(&sources).continued_excursion(Some(peak), None), Some(expected));
    }
}
