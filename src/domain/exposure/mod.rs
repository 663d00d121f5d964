//! Was this bottle kept well? Judges the samples that `evidence` has chosen for it.
//!
//! A bottle's [`Life`] says which sensors speak for it, when, and how surely. Their samples make one
//! [`Timeline`], a [`Fold`] adds the timeline up against a [`Policy`], and a [`Judgement`] puts the
//! result into words. Pure: the samples and the time are handed in. `docs/verdict.md` states the
//! rules for users.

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
