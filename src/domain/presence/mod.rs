//! Where a bottle is and was, from the times and places at which it was seen. Pure.
//!
//! A bottle's log of [`Entry`]s and staff's [`Statement`]s are the facts, and are kept. Its
//! [`Movements`] are worked out from them, so the order in which they came does not matter.

mod locator;
pub mod log;
mod movements;
mod replay;
mod statement;
mod stay;
#[cfg(test)]
mod tests;
mod zone;

pub use locator::{Claim, Locator};
pub use log::{Entry, Event, Observer};
pub use movements::{Movements, Visit, VisitKind};
pub use statement::Statement;
pub use stay::Stay;
pub use zone::{Presence, ZoneRules, ZoneSettings};
