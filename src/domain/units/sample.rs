//! A temperature sample, and the checks that every sample must pass before it is stored.

use serde::{Deserialize, Serialize};

use super::{Temperature, Timestamp};

/// One temperature that one sensor measured, and when it did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Sample {
    pub at: Timestamp,
    #[serde(rename = "celsius")]
    pub temperature: Temperature,
}

/// Why a sample may not be stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Implausible {
    #[error("{0} is outside -60 to 100 °C")]
    Temperature(Temperature),
    #[error("{0} is more than 5 minutes ahead of our clock")]
    Future(Timestamp),
}

impl Sample {
    /// Checks what every stored sample must satisfy, wherever it comes from.
    pub fn check(self, now: Timestamp) -> Result<Self, Implausible> {
        if !Temperature::PLAUSIBLE.contains(&self.temperature) {
            return Err(Implausible::Temperature(self.temperature));
        }
        self.at.check(now).map(|_| self)
    }

    /// Sorts samples by time. Where several share a second, keeps the [`Temperature::worse`] value.
    pub fn normalise(samples: &mut Vec<Self>) {
        samples.sort_by_key(|sample| sample.at);
        samples.dedup_by(|duplicate, kept| {
            if duplicate.at == kept.at {
                kept.temperature = kept.temperature.worse(duplicate.temperature);
            }
            duplicate.at == kept.at
        });
    }
}
