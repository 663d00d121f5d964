//! Decides whether a bottle was kept well, from the samples that `evidence` has chosen for it.
//!
//! An [`Evidence`] lists the bottle's [`Feed`]s: which sensors count for it, when, and in which role.
//! Their samples are merged into one [`Timeline`]. An [`ExposureTotals`] adds that up against a [`Policy`],
//! and a [`Judgement`] gives the verdict with its reasons.
//!
//! Nothing here does I/O: the samples and the time are passed in. `docs/verdict.md` states the
//! rules for users, and defines *witness*, *suspect*, *covered* and *gap*.

mod chart;
mod disclosures;
mod evidence;
mod feed;
mod fingerprint;
mod forecast;
mod gaps;
mod judgement;
mod policy;
mod reasons;
mod rule;
mod sensor;
mod series;
mod staff_changes;
mod tally;
#[cfg(test)]
mod tests;
mod timeline;
mod totals;
mod wording;

pub use chart::{Bucket, Chart, ChartGap};
pub use disclosures::{Disclosure, DisclosureKind};
pub use evidence::Evidence;
pub use feed::{Doubt, Feed, FeedPlace, FeedRole, Source};
pub use fingerprint::Fingerprint;
pub use forecast::{BottleGroup, Countdown, Forecast, RuleUsage};
pub use judgement::{Judgement, RuleUse, Verdict};
pub use policy::{Policies, Policy};
pub use reasons::{Reason, ReasonKind};
pub use rule::TemperatureLimit;
pub use sensor::{CorrectedSensor, Offset, Void};
pub use staff_changes::{ChangeNote, StaffChange, Vouch};
pub use timeline::{Timeline, TimelinePoint};
pub use totals::ExposureTotals;
pub use wording::Wording;
