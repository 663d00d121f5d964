//! Decides whether a bottle was kept well, from the samples that `evidence` has chosen for it.
//!
//! A [`Life`] lists the bottle's [`Feed`]s: which sensors count for it, when, and in which role.
//! Their samples are merged into one [`Timeline`]. A [`Fold`] adds that up against a [`Policy`],
//! and a [`Judgement`] gives the verdict with its reasons.
//!
//! Nothing here does I/O: the samples and the time are passed in. `docs/verdict.md` states the
//! rules for users, and defines *witness*, *suspect*, *covered* and *gap*.

mod chart;
mod disclosures;
mod feed;
mod fingerprint;
mod fold;
mod forecast;
mod gaps;
mod judgement;
mod life;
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
mod wording;

pub use chart::{Bucket, Chart, ChartGap};
pub use disclosures::{Disclosure, DisclosureKind};
pub use feed::{Doubt, Feed, Place, Role, Source};
pub use fingerprint::Fingerprint;
pub use fold::Fold;
pub use forecast::{BottleGroup, Countdown, Forecast, Usage};
pub use judgement::{Judgement, RuleUse, Verdict};
pub use life::Life;
pub use policy::{Policies, Policy};
pub use reasons::{Reason, ReasonKind};
pub use rule::Limit;
pub use sensor::{Offset, Sensor, Void};
pub use staff_changes::{Change, Note, Vouch};
pub use timeline::{Point, Timeline};
pub use wording::Wording;
