//! Sends the outbox's messages to one destination, and tries each again until it has arrived or is
//! refused for good.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Context;
use tokio::time::{sleep, timeout};

use super::mail::MailRecipient;
use super::send_failure::SendFailure;
use super::webhook::Webhook;
use super::{AlertSettings, STEP_TIMEOUT};
use crate::domain::access::SecretHash;
use crate::domain::alerts::delivery::Retry;
use crate::domain::exposure::Wording;
use crate::domain::units::Seconds;
use crate::postgres::with_timeout;
use crate::store::alerts::outbox::{self, Delivery, DestinationId};
use crate::store::{self, Db, log_failure};

const SEND_TIMEOUT: Duration = Duration::from_secs(30);
/// How long other instances leave a message alone after this one has taken it. It is longer than
/// one attempt can take.
const DELIVERY_LEASE_DURATION: Seconds = Seconds::minutes(1);

#[derive(Debug)]
pub struct OutboxSender {
    pub destination: DestinationId,
    /// The destination's name in logs and on the dashboard.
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
        let Err(SendFailure { cause, retry }) = self.send(&delivery, wording).await else {
            outbox::remove(&mut *db.acquire().await?, delivery.id).await?;
            return Ok(true);
        };
        let alert = delivery.notice.alert.id;
        match retry {
            Retry::After(wait) | Retry::AllAfter(wait) => {
                tracing::warn!(%alert, to = self.name, error = cause, "cannot send an alert; trying again in {wait}");
            }
            Retry::Never => {
                tracing::error!(%alert, to = self.name, error = cause, "an alert was refused, and is not sent again");
            }
        }
        let conn = &mut *db.acquire().await?;
        outbox::save_failure(conn, delivery.id, &self.name, &cause, retry).await?;
        Ok(true)
    }

    async fn send(&self, delivery: &Delivery, wording: &Wording) -> Result<(), SendFailure> {
        let sending = async {
            match &self.channel {
                DeliveryChannel::Webhook(webhook) => webhook.send(delivery).await,
                DeliveryChannel::Mail(recipient) => recipient.send(delivery, wording).await,
            }
        };
        timeout(SEND_TIMEOUT, sending).await.map_err(|_| {
            let retry = Retry::with_backoff(delivery.tries);
            SendFailure::new(format!("no answer in {SEND_TIMEOUT:?}"), retry)
        })?
    }
}
