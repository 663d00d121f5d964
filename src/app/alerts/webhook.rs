//! Posts an alert as our own JSON or as a chat message, signed in the manner of the Standard Webhooks
//! specification.

use anyhow::{Context, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::{Client, header, redirect};
use serde::Deserialize;
use sha2::Sha256;
use url::Url;

use super::messages;
use super::send_failure::SendFailure;
use crate::domain::alerts::delivery::Retry;
use crate::domain::units::{Secret, Timestamp};
use crate::formats::chat::ChatService;
use crate::store::alerts::outbox::Delivery;

const MIN_KEY_BYTES: usize = 16;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    /// Kept as a secret, because many services put a token in the path.
    pub url: Secret,
    secret: Option<Secret>,
    /// `None` for our own JSON.
    format: Option<ChatService>,
}

impl WebhookSettings {
    pub fn parse(&self) -> anyhow::Result<(Url, Option<Hmac<Sha256>>)> {
        let url = Url::parse(self.url.expose()).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.context("url must be an address that starts with https:// or http://")?;
        let Some(secret) = &self.secret else {
            ensure!(self.format.is_some(), "it needs a secret, or the format of a chat service");
            return Ok((url, None));
        };
        let key = match secret.expose().strip_prefix("whsec_") {
            Some(key) => {
                BASE64_STANDARD.decode(key).ok().context("secret must be base64 after whsec_")?
            }
            None => secret.expose().into(),
        };
        ensure!(key.len() >= MIN_KEY_BYTES, "secret must have at least {MIN_KEY_BYTES} bytes");
        Ok((url, Some(Hmac::new_from_slice(&key).expect("HMAC takes a key of any length"))))
    }
}

pub struct Webhook {
    client: Client,
    url: Url,
    key: Option<Hmac<Sha256>>,
    format: Option<ChatService>,
}

impl Webhook {
    pub fn new(settings: &WebhookSettings) -> anyhow::Result<Self> {
        let (url, key) = settings.parse()?;
        // Only the configuration says where an alert goes, so redirects and the environment's proxy
        // settings are ignored.
        let client = Client::builder().redirect(redirect::Policy::none()).no_proxy();
        let client = client.user_agent(concat!("corkwatch/", env!("CARGO_PKG_VERSION"))).build()?;
        Ok(Self { client, url, key, format: settings.format })
    }

    pub async fn send(&self, delivery: &Delivery) -> Result<(), SendFailure> {
        let Delivery { message_id, notice, tries, .. } = delivery;
        let (media_type, body) = match self.format {
            Some(service) => {
                let text = format!("{}\n{}", messages::headline(notice), notice.alert.message);
                service.body(&text, notice.url.as_deref())
            }
            None => {
                ("application/json", serde_json::to_string(notice).expect("plain data serialises"))
            }
        };
        let now = Timestamp::now().unix();
        let mut request = (self.client.post(self.url.clone()))
            .header(header::CONTENT_TYPE, media_type)
            .header("webhook-id", message_id)
            .header("webhook-timestamp", now);
        if let Some(key) = self.key.clone() {
            let signature = key.chain_update(format!("{message_id}.{now}.{body}")).finalize();
            let signature = BASE64_STANDARD.encode(signature.into_bytes());
            request = request.header("webhook-signature", format!("v1,{signature}"));
        }
        let answer = request.body(body).send().await.map_err(|error| {
            SendFailure::new(anyhow::Error::from(error.without_url()), Retry::with_backoff(*tries))
        })?;
        let status = answer.status();
        if status.is_success() {
            return Ok(());
        }
        let retry_after = answer.headers().get(header::RETRY_AFTER).and_then(|it| it.to_str().ok());
        let retry = Retry::after_http(status.as_u16(), retry_after, *tries, Timestamp::now());
        Err(SendFailure::new(format!("it answered {status}"), retry))
    }
}

impl std::fmt::Debug for Webhook {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Webhook").field("host", &self.url.host_str()).finish_non_exhaustive()
    }
}
