//! Tells staff what is wrong while the wine can still be saved. `docs/alerts.md` describes it for users.
//!
//! Nothing that writes readings knows of alerts. A [`sweep`] compares the stored state of things with
//! the alerts that stand, so an alert is not lost to a crash, whichever instance saw its cause.
//! What it has to say goes into an outbox, from which a [`Courier`] for each destination sends it.

mod courier;
mod faults;
mod mail;
mod sensor_faults;
mod settings;
mod sweep;
mod webhook;
mod words;
mod zones;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use tokio::time::{Instant, sleep};

use courier::Courier;
pub use settings::AlertSettings;

use crate::domain::exposure::{Policies, Wording};
use crate::store::{Db, log_failure, with_timeout};

/// A step that takes longer is taken to be on a connection that has gone silent.
const LONGEST_STEP: Duration = Duration::from_mins(5);

/// All that raising and sending alerts needs from the configuration.
#[derive(Debug)]
pub struct Alerter {
    settings: AlertSettings,
    policies: Policies,
    wording: Wording,
    /// The page that shows alerts.
    url: Option<String>,
    couriers: Vec<Courier>,
}

impl Alerter {
    pub fn new(
        settings: &AlertSettings,
        policies: &Policies,
        wording: Wording,
        public_url: Option<impl std::fmt::Display>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            policies: policies.clone(),
            wording,
            url: public_url.map(|root| format!("{root}/alerts")),
            couriers: Courier::all(settings)?,
        })
    }

    /// Runs on every instance, for ever.
    pub async fn run(self: Arc<Self>, db: Db) {
        let couriers = self.couriers.iter().map(|courier| courier.run(&db, &self.wording));
        join(self.keep_watch(&db), join_all(couriers)).await;
    }

    async fn keep_watch(&self, db: &Db) {
        let mut caches = faults::Caches::default();
        loop {
            let started = Instant::now();
            if let Err(error) = with_timeout(LONGEST_STEP, sweep::run(db, self, &mut caches)).await
            {
                log_failure(&error, "cannot bring alerts up to date");
            }
            // With many bottles in trouble a sweep takes longer, and so is made less often.
            // A search through the stoppers has its own pace, and must not hold up other alerts.
            let search_time = std::mem::take(&mut caches.stoppers.search_time);
            let rest = started.elapsed().saturating_sub(search_time) * 20;
            sleep(rest.clamp(Duration::from_secs(1), Duration::from_secs(30))).await;
        }
    }
}
