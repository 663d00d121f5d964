//! Raises alerts and sends them to staff, while the wine can still be saved. `docs/alerts.md`
//! describes alerts for users.
//!
//! Code that stores readings knows nothing of alerts. Instead, a periodic [`sweep`] compares what
//! is stored with the alerts that are active. So a crash cannot lose an alert, whichever instance
//! saw its cause. The sweep's messages go into an outbox table, from which each destination's
//! [`OutboxSender`] sends them.

mod faults;
mod mail;
mod messages;
mod send_failure;
mod sender;
mod sensor_faults;
mod settings;
mod sweep;
mod webhook;
mod zones;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde_json::json;
use tokio::time::{Instant, sleep};

use sender::OutboxSender;
pub use settings::AlertSettings;

use super::clock::Clock;
use crate::domain::exposure::{Policies, Wording};
use crate::domain::units::AlertId;
use crate::postgres::with_timeout;
use crate::store::alerts::{self, Alert, outbox};
use crate::store::{self, Db, audit, log_failure};

/// The limit for one sweep or one delivery. Past it, the database connection is assumed to have
/// stopped answering.
const STEP_TIMEOUT: Duration = Duration::from_mins(5);

/// The background task that raises and sends alerts, with the settings that it needs.
#[derive(Debug)]
pub struct Alerter {
    settings: AlertSettings,
    policies: Policies,
    wording: Wording,
    clock: Clock,
    /// The address of the alerts page, if `public_url` is set.
    url: Option<String>,
    senders: Vec<OutboxSender>,
    failing_messages: Gauge,
    given_up_messages: Gauge,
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
            clock: Clock::default(),
            url: public_url.map(|root| format!("{root}/alerts")),
            senders: OutboxSender::all(settings)?,
            failing_messages: Gauge::default(),
            given_up_messages: Gauge::default(),
        })
    }

    /// Makes it raise an alert while `clock` is behind.
    pub fn watching(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        let help = "Messages about alerts that have failed, and will be tried again";
        registry.register("alert_messages_failing", help, self.failing_messages.clone());
        let help = "Messages about alerts that were refused or given up in the last three days";
        registry.register("alert_messages_undelivered", help, self.given_up_messages.clone());
    }

    /// Sweeps and sends until the future is dropped. Every instance runs this.
    pub async fn run(self: Arc<Self>, db: Db) {
        let senders = self.senders.iter().map(|sender| sender.run(&db, &self.wording));
        join(self.sweep_for_ever(&db), join_all(senders)).await;
    }

    async fn sweep_for_ever(&self, db: &Db) {
        let mut caches = faults::SweepCaches::default();
        loop {
            let started = Instant::now();
            if let Err(error) = with_timeout(STEP_TIMEOUT, sweep::run(db, self, &mut caches)).await
            {
                log_failure(&error, "cannot bring alerts up to date");
            }
            if let Err(error) = with_timeout(STEP_TIMEOUT, self.count_undelivered(db)).await {
                log_failure(&error, "cannot read the outbox");
            }
            // The pause grows with the time that the sweep took, so sweeps are rarer when many
            // bottles are in trouble. The search through the stoppers limits its own rate, so its
            // time is left out, lest it delay other alerts.
            let search_time = std::mem::take(&mut caches.stoppers.search_time);
            let pause = started.elapsed().saturating_sub(search_time) * 20;
            sleep(pause.clamp(Duration::from_secs(1), Duration::from_secs(30))).await;
        }
    }

    async fn count_undelivered(&self, db: &Db) -> store::Result<()> {
        let all = outbox::undelivered(&mut *db.acquire().await?).await?;
        for (gauge, is_given_up) in
            [(&self.failing_messages, false), (&self.given_up_messages, true)]
        {
            gauge.set(
                all.iter().filter(|it| it.is_given_up == is_given_up).map(|it| it.messages).sum(),
            );
        }
        Ok(())
    }
}

/// Records that somebody knows of the alert. An alert that is not open is left unchanged.
pub async fn acknowledge(db: &Db, id: AlertId, actor: &str) -> store::Result<Alert> {
    let mut tx = db.begin().await?;
    if alerts::acknowledge(&mut tx, id, actor).await? {
        audit::record(&mut tx, actor, "alert.acknowledge", json!({"alert": id})).await?;
    }
    let alert = alerts::get(&mut tx, id).await?;
    tx.commit().await?;
    Ok(alert)
}
