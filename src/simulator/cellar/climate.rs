//! The simulated air temperature in a zone or around a shipment, and what a sensor there measures.

use std::f64::consts::TAU;

use serde::Deserialize;

use super::schedule::{ScenarioTime, Schedule, scheduled};
use super::stateless_rng::StatelessRng;
use crate::domain::units::{Interval, Seconds, Temperature};

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Climate {
    celsius: Temperature,
    /// How far the day's warmest and coolest lie from `celsius`.
    swing: Temperature,
    /// How far a sensor may differ from the air.
    scatter: Temperature,
    episodes: Vec<Episode>,
}

scheduled! {
    /// A period at another temperature, such as a failure of the cooling.
    struct Episode {
        celsius: Temperature,
        ramp: Option<Interval>,
    }
}

impl Default for Climate {
    fn default() -> Self {
        let none = Temperature::degrees(0);
        Self { celsius: Temperature::CELLAR, swing: none, scatter: none, episodes: Vec::new() }
    }
}

impl Climate {
    /// What a sensor measures at `now`. Three quarters of its error is a fixed bias, and the rest
    /// is noise.
    pub fn reading(&self, sensor: StatelessRng, now: ScenarioTime) -> Temperature {
        let error = 0.75 * sensor.within(-1.0..1.0) + 0.25 * sensor.by_time(now).within(-1.0..1.0);
        let (coldest, hottest) = Temperature::PLAUSIBLE.into_inner();
        Temperature::from_celsius(self.air(now) + error * self.scatter.celsius())
            .map_or(hottest, |reading| reading.clamp(coldest, hottest))
    }

    pub fn schedules(&self) -> impl Iterator<Item = Schedule> {
        self.episodes.iter().map(Episode::schedule)
    }

    fn air(&self, now: ScenarioTime) -> f64 {
        let mean = self.episodes.iter().fold(self.celsius.celsius(), |air, episode| {
            let ramp = episode.ramp.map_or(Seconds::ZERO, Interval::seconds);
            air + (episode.celsius.celsius() - air) * episode.schedule().strength(now, ramp)
        });
        let days = now.0.0 as f64 / Seconds::days(1).0 as f64;
        // The slower wave is the weather, which makes one day unlike the next.
        mean + self.swing.celsius() * (0.7 * (TAU * days).sin() + 0.3 * (TAU * days / 11.3).sin())
    }
}
