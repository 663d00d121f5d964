//! The buyer's certificate: one self-contained HTML page that carries its own signature.
//!
//! The page itself is signed, so nothing that it shows can differ from what was signed. This module
//! does no I/O: the sale, the key and the saved page are passed in.

mod canonical;
mod page;
mod signature;

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::SigningKey;

pub use page::content_security_policy;
pub use signature::{PublicKey, Verified, verify};

use crate::domain::exposure::{Verdict, Wording};
use crate::domain::sales::evidence::CertifiedSale;
use crate::domain::units::{Name, serde_as_text};

/// The merchant who issues certificates, and the address at which buyers find them.
#[derive(Debug, Clone, Default)]
pub struct Issuer {
    pub merchant: Option<Name>,
    pub public_url: Option<PublicUrl>,
}

impl Issuer {
    /// The signed page of the certificate whose address ends in `token`. `verdict_now` is the verdict
    /// for the time of the sale, by all that is known today.
    pub fn issue(
        &self,
        sold: &CertifiedSale,
        verdict_now: Verdict,
        token: &str,
        wording: &Wording,
        key: &SigningKey,
    ) -> anyhow::Result<String> {
        let root = self.public_url.as_ref().map_or(&sold.public_url, |url| &url.0);
        let address = format!("{root}/certificates/{token}");
        let page = page::render(
            sold,
            verdict_now,
            self.merchant.as_deref(),
            &address,
            wording,
            PublicKey::of(key),
        )?;
        Ok(signature::sign(&page, key)?)
    }
}

/// The address at which people reach the service, with no slash at its end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicUrl(String);

impl FromStr for PublicUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |url: &url::Url| {
            matches!(url.scheme(), "http" | "https")
                && !url.authority().contains('@')
                && url.query().or(url.fragment()).is_none()
                && url.as_str().len() <= 300
        };
        let url = text.parse().ok().filter(is_plain);
        url.map(|url| Self(url.as_str().trim_end_matches('/').to_owned())).ok_or(
            r#"must be an address such as "https://cellar.example.com", with no login or query"#,
        )
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

serde_as_text!(PublicUrl);

#[cfg(test)]
mod tests;
