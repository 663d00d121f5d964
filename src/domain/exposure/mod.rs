//! Decides whether a bottle was kept well, from the samples that `evidence` has chosen for it.
//!
//! An [`Evidence`] lists the bottle's [`Feed`]s: which sensors count for it, when, and in which role.
//! Their samples are merged into one [`Timeline`]. A [`Walk`] adds that up against a [`Policy`], whole
//! or in parts, into [`ExposureTotals`]. A [`Judgement`] gives the verdict with its reasons.
//!
//! Nothing here does I/O: the samples and the time are passed in. `docs/verdict.md` states the
//! rules for users, and defines *witness*, *suspect*, *covered* and *gap*.

mod bin;
mod chart;
mod disclosures;
mod evidence;
mod feed;
mod forecast;
mod gaps;
mod integrals;
mod judgement;
mod policy;
mod reasons;
mod rule;
mod sensor;
mod series;
mod staff_changes;
mod summary;
mod tally;
#[cfg(test)]
mod tests;
mod timeline;
mod totals;
mod wording;

pub use bin::{Bin, PackedBins};
pub use chart::{Bucket, Chart, ChartBuilder, ChartGap};
pub use disclosures::{Disclosure, DisclosureKind};
pub use evidence::Evidence;
pub use feed::{Doubt, Feed, FeedPlace, FeedRole, SensorAssignment, Source, ZonePeriod};
pub use forecast::{BottleGroup, Countdown, Forecast, RuleUsage};
pub use judgement::{Judgement, RuleUse, Verdict};
pub use policy::{Policies, Policy};
pub use reasons::{Reason, ReasonKind};
pub use rule::TemperatureLimit;
pub use sensor::{CorrectedSensor, Offset, Void};
pub use series::SensorSeries;
pub use staff_changes::{ChangeNote, StaffChange, Vouch};
pub use summary::{LastExceedances, Mismatch, Summary, Surroundings, Walk};
pub use tally::Extremes;
pub use timeline::{Timeline, TimelinePoint};
pub use totals::ExposureTotals;
pub use wording::Wording;
