//! A bottle's assessment, and the cached verdict that lists show. `exposure` has the rules of the
//! verdict itself, and `summaries` adds up the timeline.

pub mod assessment;
pub mod cache;
pub mod series_head;
