//! The two busy users of the assessor: the batcher, which answers requests for verdicts, and the
//! updater, which keeps the cached verdicts up to date.

mod batcher;
mod updater;

pub use batcher::VerdictBatcher;
pub use updater::VerdictUpdater;
