//! Was this bottle kept well? The only place where the rules live.
//!
//! A bottle's [`Life`] says which sensors spoke for it and when. [`merge`] makes their samples one
//! timeline, a [`Fold`] adds the timeline up against a [`Policy`], and a [`Judgement`] puts the
//! result into words. Pure: the samples and the time are handed in. `docs/verdict.md` states the
//! rules for users.

mod chart;
mod fold;
mod forecast;
mod judgement;
mod life;
mod policy;
mod reasons;
#[cfg(test)]
mod tests;
mod timeline;

pub use chart::{Bucket, Chart, ChartGap};
pub use fold::Fold;
pub use forecast::{BottleGroup, Countdown, Forecast, Usage};
pub use judgement::{Judgement, RuleUse, Verdict};
pub use life::{Feed, Fingerprint, Life, Offset, Place, Source, Vouch};
pub use policy::{Limit, Policies, Policy};
pub use reasons::{Reason, ReasonKind, Wording};
pub use timeline::{Point, merge};
