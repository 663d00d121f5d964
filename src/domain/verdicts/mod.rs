//! How verdicts are got without adding up a bottle's whole history each time: checkpoints of the
//! sums, and a cached verdict for lists. `exposure` has the rules of the verdict itself.

pub mod assessment;
pub mod cache;
pub mod checkpoint;
pub mod series_head;
