//! Sends the outbox's messages to one destination, and tries each again until it has arrived.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::time::{sleep, timeout};

use super::mail::MailRecipient;
use super::webhook::Webhook;
use super::{AlertSettings, STEP_TIMEOUT};
use crate::domain::access::SecretHash;
use crate::domain::exposure::Wording;
use crate::domain::units::Seconds;
use crate::postgres::with_timeout;
use crate::store::alerts::outbox::{self, Delivery, DestinationId};
use crate::store::{self, Db, log_failure};

const SEND_TIMEOUT: Duration = Duration::from_secs(30);
/// How long other instances leave a message alone after this one has taken it. It is longer than
/// one attempt can take.
const DELIVERY_LEASE_DURATION: Seconds = Seconds::minutes(1);
const MAX_RETRY_DELAY: Seconds = Seconds::minutes(10);

#[derive(Debug)]
pub struct OutboxSender {
    pub destination: DestinationId,
    /// The destination's name in logs.
    name: String,
    channel: DeliveryChannel,
}

#[derive(Debug)]
enum DeliveryChannel {
    Webhook(Box<Webhook>),
    Mail(Box<MailRecipient>),
}

impl OutboxSender {
    /// One sender for each destination. Each recipient of mail is a destination, so that one bad
    /// address does not stop the others' mail.
    pub fn all(settings: &AlertSettings) -> anyhow::Result<Vec<Self>> {
        let mut senders = Vec::new();
        for (index, webhook) in settings.webhooks.iter().enumerate() {
            let name = format!("alerts.webhooks[{index}]");
            let channel =
                DeliveryChannel::Webhook(Box::new(Webhook::new(webhook).context(name.clone())?));
            senders.push(Self::new(webhook.url.expose(), name, channel));
        }
        if let Some(mail) = &settings.mail {
            for recipient in mail.recipients().context("alerts.mail")? {
                let name = format!("mailto:{}", recipient.to.email);
                senders.push(Self::new(
                    &name,
                    name.clone(),
                    DeliveryChannel::Mail(Box::new(recipient)),
                ));
            }
        }
        let mut seen = HashSet::new();
        senders.retain(|sender| seen.insert(sender.destination));
        Ok(senders)
    }

    fn new(address: &str, name: String, channel: DeliveryChannel) -> Self {
        Self { destination: DestinationId(SecretHash::of(address)), name, channel }
    }

    pub async fn run(&self, db: &Db, wording: &Wording) {
        loop {
            match with_timeout(STEP_TIMEOUT, self.send_next(db, wording)).await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => log_failure(&error, "cannot read the outbox"),
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// Tries to send the next message, and returns false if none is due. It holds no database
    /// connection while it waits for the destination.
    async fn send_next(&self, db: &Db, wording: &Wording) -> store::Result<bool> {
        let taken =
            outbox::take_next(&mut *db.acquire().await?, self.destination, DELIVERY_LEASE_DURATION)
                .await?;
        let Some(delivery) = taken else { return Ok(false) };
        match self.send(&delivery, wording).await {
            Ok(()) => outbox::remove(&mut *db.acquire().await?, delivery.id).await?,
            Err(error) => {
                let alert = delivery.notice.alert.id;
                let wait = retry_delay(delivery.tries);
                let error = format!("{error:#}");
                tracing::warn!(%alert, to = self.name, error, "cannot send an alert; trying again in {wait}");
                outbox::postpone(&mut *db.acquire().await?, delivery.id, wait).await?;
            }
        }
        Ok(true)
    }

    async fn send(&self, delivery: &Delivery, wording: &Wording) -> anyhow::Result<()> {
        let sending = async {
            match &self.channel {
                DeliveryChannel::Webhook(webhook) => webhook.send(delivery).await,
                DeliveryChannel::Mail(recipient) => recipient.send(delivery, wording).await,
            }
        };
        timeout(SEND_TIMEOUT, sending)
            .await
            .map_err(|_| anyhow!("no answer in {SEND_TIMEOUT:?}"))?
    }
}

fn retry_delay(tries: i32) -> Seconds {
    Seconds(2_i64.saturating_pow(tries.unsigned_abs())).min(MAX_RETRY_DELAY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_ten_minutes() {
        assert_eq!([1, 2, 9, 10, 500].map(|tries| retry_delay(tries).0), [2, 4, 512, 600, 600]);
    }
}
