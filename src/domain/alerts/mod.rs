//! When an alert opens and when it clears.

pub mod excursion;
pub mod plausibility;
pub mod range;
pub mod unknown;
