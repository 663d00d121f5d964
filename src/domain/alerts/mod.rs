//! The kinds and states of alerts, and the rules for when one opens, gets worse and clears.

pub mod delivery;
pub mod excursion;
pub mod lifecycle;
pub mod plausibility;
pub mod range;
pub mod unknown;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::tag::Condition;

/// The conditions in which a logger is losing samples, or soon will.
pub const LOGGER_FAULTS: [Condition; 4] =
    [Condition::LogNearlyFull, Condition::LogFull, Condition::NotLogging, Condition::LowBattery];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlertKind {
    /// A zone is outside its range.
    Temperature,
    /// One or more of a zone's sensors have stopped reporting.
    SilentSensor,
    /// A sensor goes on sending, but a void sets its samples aside.
    VoidedSensor,
    /// A zone's sensor repeats one value for weeks, or jumps back and forth.
    FaultySensor,
    ReaderOffline,
    /// Bottles turned `unknown`.
    Unknown,
    /// Bottles turned `watch`.
    Watch,
    /// Bottles turned `exposed`.
    Exposed,
    Missing,
    /// Another chip answered under a bottle's EPC.
    Clone,
    /// A logger is nearly full, full, stopped or low on battery.
    Logger,
    /// Sold bottles' verdicts differ from those on their certificates.
    SaleChanged,
    /// The clock of a machine that runs the service is behind.
    Clock,
}

impl AlertKind {
    pub fn title(self) -> &'static str {
        match self {
            Self::Temperature => "Temperature out of range",
            Self::SilentSensor => "Silent sensor",
            Self::VoidedSensor => "Voided sensor still sending",
            Self::FaultySensor => "Faulty sensor",
            Self::ReaderOffline => "Reader offline",
            Self::Unknown => "Bottles unknown",
            Self::Watch => "Bottles to watch",
            Self::Exposed => "Bottles exposed",
            Self::Missing => "Bottles missing",
            Self::Clone => "Suspected clone",
            Self::Logger => "Logger needs attention",
            Self::SaleChanged => "Verdict changed after a sale",
            Self::Clock => "Wrong clock",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlertState {
    Open,
    /// Somebody knows of it, but its cause remains.
    Acknowledged,
    Cleared,
}
