//! Where a bottle is and was, from the times and places at which it was seen. Pure.

mod locator;
mod stay;
#[cfg(test)]
mod tests;
mod zone;

pub use locator::{Claim, Locator};
pub use stay::{Evidence, Sighting, Stay, Stays};
pub use zone::{Presence, ZoneSettings};
