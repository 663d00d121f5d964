//! What one attempt to add up or chart a timeline draws on: zones' histories, and samples.

use super::excerpt::Excerpt;
use super::phase::Phases;
use super::subject::Inputs;
use super::{Context, Error, Result, SampleSource, Subject, if_loaded};
use crate::domain::exposure::{Evidence, FeedPlace};
use crate::domain::units::Period;

pub struct Sources<'a, 's> {
    pub subject: Subject<'a>,
    /// The subject's inputs, but only with the near sensors.
    pub near: Inputs<'a>,
    pub phases: Phases<'a>,
    pub samples: &'s mut dyn SampleSource,
    /// False once something has been left out because its samples are not loaded.
    pub is_loaded: bool,
}

impl<'a, 's> Sources<'a, 's> {
    /// `near` is the subject's [`near_evidence`].
    pub fn new<'c: 'a>(
        subject: Subject<'a>,
        near: &'a Evidence,
        context: &'s mut Context<'c>,
    ) -> Self {
        Self {
            subject,
            near: Inputs::new(near, subject.inputs.policy, subject.inputs.digest),
            phases: Phases::new(subject, context.zones),
            samples: context.samples,
            is_loaded: true,
        }
    }

    /// `None` if its samples are not loaded. The attempt then goes on, to find what else it lacks.
    pub fn excerpt(&mut self, inputs: Inputs<'a>, period: Period) -> Result<Option<Excerpt<'a>>> {
        let excerpt = if_loaded(Excerpt::new(inputs, period, self.subject.as_of, self.samples))?;
        self.is_loaded &= excerpt.is_some();
        Ok(excerpt)
    }

    /// Fails if anything has been left out.
    pub fn check_loaded(&self) -> Result<()> {
        if self.is_loaded { Ok(()) } else { Err(Error::NotLoaded) }
    }
}

/// The evidence without its zones. Its feeds are those of the *near* sensors: the bottle's own and
/// its lots'.
pub fn near_evidence(evidence: &Evidence) -> Evidence {
    let near = evidence.feeds.iter().filter(|feed| !matches!(feed.place, FeedPlace::Zone(_)));
    Evidence {
        left_at: evidence.left_at,
        feeds: near.cloned().collect(),
        absences: evidence.absences.clone(),
        ..Evidence::default()
    }
}
