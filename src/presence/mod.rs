//! Where a bottle is and was, from the times and places at which it was seen. Pure.

mod locator;
mod stay;
mod zone;

pub use locator::{Claim, Locator};
pub use stay::{Evidence, Sighting, Stay, Stays};
pub use zone::{Presence, ZoneSettings};
