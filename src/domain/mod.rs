//! Every rule of the cellar, as pure functions: no I/O and no clock. Callers pass in the time.

pub mod access;
pub mod alerts;
pub mod bottles;
pub mod clock;
pub mod corrections;
pub mod evidence;
pub mod exposure;
pub mod imports;
pub mod known_tags;
pub mod lots;
pub mod presence;
pub mod reader_status;
pub mod readings;
pub mod reports;
pub mod sales;
pub mod summaries;
pub mod tag;
pub mod units;
pub mod verdicts;
pub mod whereabouts;
pub mod wine;
