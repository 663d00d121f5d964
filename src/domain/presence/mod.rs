//! Works out where a bottle is and was, from the times and places at which it was seen. No I/O.
//!
//! The stored facts are a bottle's log of sightings ([`SightingEntry`]) and staff's [`Statement`]s. Its
//! [`Movements`] are derived from those, so the order in which the facts arrived does not matter.

mod locator;
pub mod log;
mod movements;
mod replay;
mod statement;
mod stay;
#[cfg(test)]
mod tests;
mod zone;

pub use locator::{Locator, ZoneHearing};
pub use log::{Observer, SightingEntry, SightingEvent};
pub use movements::{Movements, Visit, VisitKind};
pub use statement::Statement;
pub use stay::Stay;
pub use zone::{Presence, ZoneRules, ZoneSettings};
