//! Signs a page with Ed25519, and checks a saved copy.
//!
//! The page's head gains `<meta name="corkwatch-signature" content="FORMAT KEY SIGNATURE">`. The
//! signature covers every other element, attribute, word and style rule.

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use hex::FromHex;

use super::canonical::{self, HtmlToken, UnexpectedMarkup};

const META_NAME: &str = "corkwatch-signature";
const FORMAT: &str = "1";

/// An Ed25519 public key, written in hexadecimal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    pub fn of(key: &SigningKey) -> Self {
        Self(key.verifying_key().to_bytes())
    }
}

impl FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits: String = text.split_whitespace().collect();
        FromHex::from_hex(digits).map(Self).map_err(|_| "a key is 64 hexadecimal digits")
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

/// A page that is unchanged since `key` signed it. The page cannot prove whose key that is.
#[derive(Debug, PartialEq)]
pub struct Verified {
    pub title: String,
    pub key: PublicKey,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum VerifyError {
    #[error(
        "this is not a certificate saved as HTML; a PDF, a picture or a single-file web archive cannot be checked"
    )]
    NotACertificate,
    #[error("it is signed in format {0}, which needs a later release of corkwatch")]
    Format(u16),
    #[error("the page was changed after it was signed: {0}")]
    Markup(#[from] UnexpectedMarkup),
    #[error("the page was changed after it was signed")]
    Changed,
}

pub fn sign(page: &str, key: &SigningKey) -> Result<String, UnexpectedMarkup> {
    let signature = hex::encode(key.sign(&signed_bytes(&canonical::tokens(page)?)).to_bytes());
    let key = PublicKey::of(key);
    let meta =
        format!("<meta name=\"{META_NAME}\" content=\"{FORMAT} {key} {signature}\">\n</head>");
    Ok(page.replacen("</head>", &meta, 1))
}

pub fn verify(page: &str) -> Result<Verified, VerifyError> {
    if !page.trim_start().starts_with('<') || !page.contains(META_NAME) {
        return Err(VerifyError::NotACertificate);
    }
    let mut tokens = canonical::tokens(page)?;
    let content = take_signature_meta(&mut tokens).ok_or(VerifyError::Changed)?;
    let (format, content) = content.split_once(' ').ok_or(VerifyError::Changed)?;
    if format != FORMAT {
        return Err(format.parse().map_or(VerifyError::Changed, VerifyError::Format));
    }
    let key = verified_key(content, &tokens).ok_or(VerifyError::Changed)?;
    let title = tokens.windows(2).find_map(|pair| match pair {
        [HtmlToken::Open(name, _), HtmlToken::Text(title)] if name == "title" => {
            Some(title.clone())
        }
        _ => None,
    });
    Ok(Verified { title: title.unwrap_or_default(), key })
}

/// Removes the signature's element, which must be the last in the head, and gives its content.
fn take_signature_meta(tokens: &mut Vec<HtmlToken>) -> Option<String> {
    let end =
        tokens.iter().position(|token| matches!(token, HtmlToken::Close(name) if name == "head"));
    let HtmlToken::Open(name, mut attributes) = tokens.remove(end?.checked_sub(1)?) else {
        return None;
    };
    let is_ours = name == "meta" && attributes.remove("name")? == META_NAME;
    attributes.remove("content").filter(|_| is_ours && attributes.is_empty())
}

fn verified_key(content: &str, tokens: &[HtmlToken]) -> Option<PublicKey> {
    let (key, signature) = content.split_once(' ')?;
    let key: PublicKey = key.parse().ok()?;
    let signature = Signature::from_bytes(&FromHex::from_hex(signature).ok()?);
    VerifyingKey::from_bytes(&key.0).ok()?.verify_strict(&signed_bytes(tokens), &signature).ok()?;
    Some(key)
}

fn signed_bytes(tokens: &[HtmlToken]) -> Vec<u8> {
    serde_json::to_vec(&(META_NAME, FORMAT, tokens)).expect("plain data always serialises")
}
