//! Where a bottle is and was, from the times and places at which it was seen. Pure.

mod locator;
mod stay;

use serde::{Deserialize, Serialize};

pub use locator::{Claim, Locator};
pub use stay::{Evidence, Sighting, Stay, Stays};

/// What silence about a bottle means in a zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    /// Antennas see the bottles all the time, so a bottle that is not heard has gone.
    Watched,
    /// A door reader or a handheld sees them now and then, so a bottle stays where it was last seen.
    LastSeen,
    /// The counter. Being there neither starts nor ends a stay.
    Till,
}
