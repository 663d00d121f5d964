//! Posts an alert as JSON, signed in the manner of the Standard Webhooks specification.

use anyhow::{Context, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::{Client, header, redirect};
use serde::Deserialize;
use sha2::Sha256;
use url::Url;

use crate::domain::units::{Secret, Timestamp};
use crate::store::alerts::outbox::Delivery;

const MIN_KEY_BYTES: usize = 16;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    /// Kept as a secret, because many services put a token in the path.
    pub url: Secret,
    secret: Secret,
}

impl WebhookSettings {
    pub fn parse(&self) -> anyhow::Result<(Url, Hmac<Sha256>)> {
        let url = Url::parse(self.url.expose()).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.context("url must be an address that starts with https:// or http://")?;
        let key = match self.secret.expose().strip_prefix("whsec_") {
            Some(key) => {
                BASE64_STANDARD.decode(key).ok().context("secret must be base64 after whsec_")?
            }
            None => self.secret.expose().into(),
        };
        ensure!(key.len() >= MIN_KEY_BYTES, "secret must have at least {MIN_KEY_BYTES} bytes");
        Ok((url, Hmac::new_from_slice(&key).expect("HMAC takes a key of any length")))
    }
}

pub struct Webhook {
    client: Client,
    url: Url,
    key: Hmac<Sha256>,
}

impl Webhook {
    pub fn new(settings: &WebhookSettings) -> anyhow::Result<Self> {
        let (url, key) = settings.parse()?;
        // Only the configuration says where an alert goes, so redirects and the environment's proxy
        // settings are ignored.
        let client = Client::builder().redirect(redirect::Policy::none()).no_proxy();
        let client = client.user_agent(concat!("corkwatch/", env!("CARGO_PKG_VERSION"))).build()?;
        Ok(Self { client, url, key })
    }

    pub async fn send(&self, Delivery { message_id, notice, .. }: &Delivery) -> anyhow::Result<()> {
        let body = serde_json::to_string(notice)?;
        let now = Timestamp::now().unix();
        let signature = self.key.clone().chain_update(format!("{message_id}.{now}.{body}"));
        let signature = BASE64_STANDARD.encode(signature.finalize().into_bytes());
        let request = (self.client.post(self.url.clone()))
            .header(header::CONTENT_TYPE, "application/json")
            .header("webhook-id", message_id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", format!("v1,{signature}"))
            .body(body);
        let status = request.send().await.map_err(reqwest::Error::without_url)?.status();
        ensure!(status.is_success(), "it answered {status}");
        Ok(())
    }
}

impl std::fmt::Debug for Webhook {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Webhook").field("host", &self.url.host_str()).finish_non_exhaustive()
    }
}
