//! A zone's settings, and the rules that they give for how long a sighting there counts.

use serde::{Deserialize, Serialize};

use crate::domain::tag::Epc;
use crate::domain::units::{Interval, Name, Seconds, ZoneId};

/// How bottles are tracked in a zone, which decides what it means when a bottle is not heard there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    /// Antennas see the bottles all the time, so a bottle that is not heard has gone.
    Watched,
    /// A door reader or a handheld sees them now and then, so a bottle stays where it was last seen.
    LastSeen,
    /// The shop's counter. A sighting there starts no stay. It ends the bottle's current stay only
    /// if the bottle is heard nowhere but at tills for longer than `missing_after`.
    Till,
}

/// What a sighting in a zone means. Each sighting is stored with the rules that applied to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct ZoneRules {
    pub id: ZoneId,
    pub presence: Presence,
    pub missing_after: Seconds,
    pub max_unseen: Option<Seconds>,
}

impl ZoneRules {
    /// How long a stay lasts after its last sighting. `None` means for ever.
    pub fn grace(self) -> Option<Seconds> {
        match self.presence {
            Presence::LastSeen => self.max_unseen,
            Presence::Watched | Presence::Till => Some(Seconds::ZERO),
        }
    }

    pub fn is_till(self) -> bool {
        self.presence == Presence::Till
    }
}

/// One `[[zones]]` table of the configuration.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ZoneSettings {
    pub name: Name,
    /// Tags that measure the zone and are not bottles.
    #[serde(default)]
    pub sensors: Vec<Epc>,
    pub presence: Option<Presence>,
    #[serde(default = "default_missing_after")]
    pub missing_after: Interval,
    /// How long a stay in a `last_seen` zone lasts after its last sighting. For ever by default.
    pub max_unseen: Option<Interval>,
}

impl ZoneSettings {
    pub fn new(name: Name) -> Self {
        Self {
            name,
            sensors: Vec::new(),
            presence: None,
            missing_after: default_missing_after(),
            max_unseen: None,
        }
    }
}

fn default_missing_after() -> Interval {
    Seconds::minutes(30).into()
}
