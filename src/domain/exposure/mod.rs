//! Was this bottle kept well? Judges the samples that `evidence` has chosen for it.
//!
//! A bottle's [`Life`] says which sensors speak for it, when, and how surely. Their samples make one
//! [`Timeline`], a [`Fold`] adds the timeline up against a [`Policy`], and a [`Judgement`] puts the
//! result into words. Pure: the samples and the time are handed in. `docs/verdict.md` states the
//! rules for users.

mod chart;
mod disclosures;
mod fold;
mod forecast;
mod gaps;
mod judgement;
mod life;
mod policy;
mod reasons;
mod sensor;
mod series;
mod tally;
#[cfg(test)]
mod tests;
mod timeline;

pub use chart::{Bucket, Chart, ChartGap};
pub use disclosures::{Disclosure, DisclosureKind};
pub use fold::Fold;
pub use forecast::{BottleGroup, Countdown, Forecast, Usage};
pub use judgement::{Judgement, RuleUse, Verdict};
pub use life::{Change, Doubt, Feed, Fingerprint, Life, Note, Place, Role, Source, Vouch};
pub use policy::{Limit, Policies, Policy};
pub use reasons::{Reason, ReasonKind, Wording};
pub use sensor::{Offset, Sensor, Void};
pub use timeline::{Point, Timeline};
