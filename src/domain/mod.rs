//! Every rule of the cellar, as pure functions: no I/O and no clock. Callers pass in the time.

pub mod alerts;
pub mod evidence;
pub mod exposure;
pub mod presence;
pub mod reader_status;
pub mod tag;
pub mod units;
pub mod wine;
