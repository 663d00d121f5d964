//! Carries the outbox's messages to one destination, until each has arrived.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::time::{sleep, timeout};

use super::mail::Recipient;
use super::webhook::Webhook;
use super::{AlertSettings, LONGEST_STEP};
use crate::domain::exposure::Wording;
use crate::domain::units::Seconds;
use crate::store::alerts::outbox::{self, Delivery, DestinationId};
use crate::store::{self, Db, keys, log_failure, with_timeout};

const PATIENCE: Duration = Duration::from_secs(30);
/// Longer than a try can take. If we die meanwhile, another instance tries after this.
const LEASE: Seconds = Seconds::minutes(1);
const LONGEST_WAIT: Seconds = Seconds::minutes(10);

#[derive(Debug)]
pub struct Courier {
    pub destination: DestinationId,
    /// What logs call it.
    name: String,
    route: Route,
}

#[derive(Debug)]
enum Route {
    Webhook(Box<Webhook>),
    Mail(Box<Recipient>),
}

impl Courier {
    /// Each recipient of mail has a courier of its own, so that a bad address stops no other's mail.
    pub fn all(settings: &AlertSettings) -> anyhow::Result<Vec<Self>> {
        let mut couriers = Vec::new();
        for (index, webhook) in settings.webhooks.iter().enumerate() {
            let name = format!("alerts.webhooks[{index}]");
            let route = Route::Webhook(Box::new(Webhook::new(webhook).context(name.clone())?));
            couriers.push(Self::new(webhook.url.expose(), name, route));
        }
        if let Some(mail) = &settings.mail {
            for recipient in mail.recipients().context("alerts.mail")? {
                let name = format!("mailto:{}", recipient.to.email);
                couriers.push(Self::new(&name, name.clone(), Route::Mail(Box::new(recipient))));
            }
        }
        let mut seen = HashSet::new();
        couriers.retain(|courier| seen.insert(courier.destination));
        Ok(couriers)
    }

    fn new(address: &str, name: String, route: Route) -> Self {
        Self { destination: DestinationId(keys::hash(address)), name, route }
    }

    pub async fn run(&self, db: &Db, wording: &Wording) {
        loop {
            match with_timeout(LONGEST_STEP, self.send_next(db, wording)).await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => log_failure(&error, "cannot read the outbox"),
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// False if nothing is due. No connection is held while a destination is slow to answer.
    async fn send_next(&self, db: &Db, wording: &Wording) -> store::Result<bool> {
        let claimed = outbox::claim(&mut *db.acquire().await?, self.destination, LEASE).await?;
        let Some(delivery) = claimed else { return Ok(false) };
        match self.send(&delivery, wording).await {
            Ok(()) => outbox::finish(&mut *db.acquire().await?, delivery.id).await?,
            Err(error) => {
                let (alert, wait) = (delivery.notice.alert.id, wait_after(delivery.tries));
                let error = format!("{error:#}");
                tracing::warn!(%alert, to = self.name, error, "cannot send an alert; trying again in {wait}");
                outbox::postpone(&mut *db.acquire().await?, delivery.id, wait).await?;
            }
        }
        Ok(true)
    }

    async fn send(&self, delivery: &Delivery, wording: &Wording) -> anyhow::Result<()> {
        let sending = async {
            match &self.route {
                Route::Webhook(webhook) => webhook.send(delivery).await,
                Route::Mail(recipient) => recipient.send(delivery, wording).await,
            }
        };
        timeout(PATIENCE, sending).await.map_err(|_| anyhow!("no answer in {PATIENCE:?}"))?
    }
}

fn wait_after(tries: i32) -> Seconds {
    Seconds(2_i64.saturating_pow(tries.unsigned_abs())).min(LONGEST_WAIT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_ten_minutes() {
        assert_eq!([1, 2, 9, 10, 500].map(|tries| wait_after(tries).0), [2, 4, 512, 600, 600]);
    }
}
