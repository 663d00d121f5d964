//! Parses a reader's URL into its protocol, address and login. Nothing here ever prints a password,
//! not even in an error.

use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Deserializer, de};
use url::{Host, Url};

use crate::tls::Fingerprint;

/// `llrp://HOST[:PORT]`, `llrps://HOST[:PORT][?sha256=FINGERPRINT]`,
/// `alien://[USER:PASSWORD@]HOST[:PORT][?login=false]` or `alien+serial:///DEVICE[?baud=N]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReaderUrl {
    pub protocol: Protocol,
    pub address: Address,
    /// `None` where the reader asks for none: LLRP, a serial port, or an adapter in front of one.
    pub login: Option<Login>,
    pub tls: Option<Tls>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tls {
    /// Of the reader's certificate. With `None`, any certificate is accepted.
    pub fingerprint: Option<Fingerprint>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Llrp,
    Alien,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Address {
    Tcp { host: String, port: u16 },
    Serial { path: String, baud: u32 },
}

/// Neither part holds a control character, so each is safe to send as a line.
#[derive(Clone, PartialEq, Eq)]
pub struct Login {
    pub user: String,
    pub password: String,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadUrl {
    #[error(
        "the reader URL is malformed ({0}); it should look like llrp://192.0.2.10:5084, \
         and any / ? # or @ in a password must be percent-encoded"
    )]
    Malformed(url::ParseError),
    #[error("a reader URL starts with llrp://, llrps://, alien:// or alien+serial://")]
    Scheme,
    #[error(
        "the reader URL needs a host, with nothing after the port; \
         any / ? # or @ in a password must be percent-encoded"
    )]
    Host,
    #[error("a serial URL has three slashes and a device, as in alien+serial:///dev/ttyUSB0")]
    Device,
    #[error("only an alien:// URL that logs in takes a user name and password")]
    NeedlessLogin,
    #[error("the user name and password must be text without control characters")]
    Login,
    #[error(
        "the only options are ?sha256=FINGERPRINT for llrps://, ?login=false for alien:// \
         and ?baud=115200 for alien+serial://"
    )]
    Option,
    #[error("a certificate's sha256 fingerprint has 64 hexadecimal digits")]
    Fingerprint,
}

impl ReaderUrl {
    pub fn is_serial(&self) -> bool {
        matches!(self.address, Address::Serial { .. })
    }
}

impl FromStr for ReaderUrl {
    type Err = BadUrl;

    fn from_str(text: &str) -> Result<Self, BadUrl> {
        if !text.contains("://") {
            return Err(BadUrl::Scheme);
        }
        let url = Url::parse(text).map_err(BadUrl::Malformed)?;
        let option = url.query().map(|query| query.split_once('=').unwrap_or((query, "")));
        let (protocol, address, logs_in) = match (url.scheme(), option) {
            ("llrp", None) => (Protocol::Llrp, tcp(&url, 5084)?, false),
            ("llrps", None | Some(("sha256", _))) => (Protocol::Llrp, tcp(&url, 5085)?, false),
            ("alien", None | Some(("login", "true"))) => (Protocol::Alien, tcp(&url, 23)?, true),
            ("alien", Some(("login", "false"))) => (Protocol::Alien, tcp(&url, 23)?, false),
            ("alien+serial", None) => (Protocol::Alien, serial(&url, "115200")?, false),
            ("alien+serial", Some(("baud", baud))) => (Protocol::Alien, serial(&url, baud)?, false),
            ("llrp" | "llrps" | "alien" | "alien+serial", _) => return Err(BadUrl::Option),
            _ => return Err(BadUrl::Scheme),
        };
        if !logs_in && (!url.username().is_empty() || url.password().is_some()) {
            return Err(BadUrl::NeedlessLogin);
        }
        let login = logs_in.then(|| login(&url)).transpose()?;
        let tls = (url.scheme() == "llrps").then(|| tls(option.map(|(_, value)| value)));
        Ok(Self { protocol, address, login, tls: tls.transpose()? })
    }
}

fn tls(fingerprint: Option<&str>) -> Result<Tls, BadUrl> {
    let parse = |text| Fingerprint::parse(text).ok_or(BadUrl::Fingerprint);
    Ok(Tls { fingerprint: fingerprint.map(parse).transpose()? })
}

fn tcp(url: &Url, default_port: u16) -> Result<Address, BadUrl> {
    let host = match url.host() {
        _ if !matches!(url.path(), "" | "/") || url.fragment().is_some() => None,
        Some(Host::Ipv6(address)) => Some(address.to_string()),
        host => host.map(|host| host.to_string()),
    };
    Ok(Address::Tcp { host: host.ok_or(BadUrl::Host)?, port: url.port().unwrap_or(default_port) })
}

fn serial(url: &Url, baud: &str) -> Result<Address, BadUrl> {
    let path = decode(url.path()).filter(|path| path.len() > 1 && url.host().is_none());
    let baud = baud.parse().ok().filter(|baud| *baud > 0);
    Ok(Address::Serial { path: path.ok_or(BadUrl::Device)?, baud: baud.ok_or(BadUrl::Option)? })
}

/// A missing user name or password defaults to Alien's factory setting (Reader Interface Guide,
/// 2016).
fn login(url: &Url) -> Result<Login, BadUrl> {
    let user = Some(url.username()).filter(|user| !user.is_empty()).unwrap_or("alien");
    let parts = decode(user).zip(decode(url.password().unwrap_or("password")));
    parts.map(|(user, password)| Login { user, password }).ok_or(BadUrl::Login)
}

fn decode(text: &str) -> Option<String> {
    let text = percent_decode_str(text).decode_utf8().ok()?;
    (!text.contains(char::is_control)).then(|| text.into_owned())
}

impl fmt::Display for ReaderUrl {
    /// Leaves out the login.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = &self.address;
        match (self.protocol, address, &self.login) {
            (Protocol::Llrp, ..) => match self.tls.map(|tls| tls.fingerprint) {
                None => write!(f, "llrp://{address}"),
                Some(None) => write!(f, "llrps://{address}"),
                Some(Some(fingerprint)) => write!(f, "llrps://{address}?sha256={fingerprint}"),
            },
            (_, Address::Serial { baud, .. }, _) => {
                write!(f, "alien+serial://{address}?baud={baud}")
            }
            (.., Some(_)) => write!(f, "alien://{address}"),
            (.., None) => write!(f, "alien://{address}?login=false"),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "{host}:{port}"),
            Self::Serial { path, .. } => f.write_str(path),
        }
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login").field("user", &self.user).finish_non_exhaustive()
    }
}

impl<'de> Deserialize<'de> for ReaderUrl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fills_in_the_usual_port_and_speed() {
        for (text, full) in [
            ("llrp://reader.example", "llrp://reader.example:5084"),
            ("LLRP://[2001:db8::1]:14150/", "llrp://[2001:db8::1]:14150"),
            ("llrps://192.0.2.10", "llrps://192.0.2.10:5085"),
            ("alien://192.0.2.11", "alien://192.0.2.11:23"),
            ("alien://192.0.2.11:4001?login=false", "alien://192.0.2.11:4001?login=false"),
            ("alien+serial:///dev/ttyUSB0", "alien+serial:///dev/ttyUSB0?baud=115200"),
        ] {
            assert_eq!(text.parse::<ReaderUrl>().unwrap().to_string(), full);
        }
    }

    #[test]
    fn decodes_a_password_and_never_prints_it() {
        let url: ReaderUrl = "alien://cellar:s3cret%2F@192.0.2.11".parse().unwrap();
        assert_eq!(url.login.as_ref().unwrap().password, "s3cret/");
        assert!(!format!("{url} {url:?}").contains("s3cret"));
    }

    #[test]
    fn names_the_fault_without_repeating_the_url() {
        for (text, fault) in [
            ("alien:s3cret@192.0.2.11", BadUrl::Scheme),
            ("http://a:s3cret@192.0.2.11", BadUrl::Scheme),
            ("alien://a:s3cret/x@192.0.2.11", BadUrl::Malformed(url::ParseError::InvalidPort)),
            ("alien://a:12/s3cret@192.0.2.11", BadUrl::Host),
            ("alien://a:12#s3cret@192.0.2.11", BadUrl::Host),
            ("alien://a:s3cret%0D%0AReboot@192.0.2.11", BadUrl::Login),
            ("alien://192.0.2.11?password=s3cret", BadUrl::Option),
            ("llrp://a:s3cret@192.0.2.11", BadUrl::NeedlessLogin),
            ("llrps://192.0.2.10?sha256=AB:CD", BadUrl::Fingerprint),
            ("alien+serial://dev/ttyUSB0", BadUrl::Device),
            ("alien+serial:///dev/ttyUSB0?baud=0", BadUrl::Option),
        ] {
            assert!(!fault.to_string().contains("s3cret"));
            assert_eq!(text.parse::<ReaderUrl>(), Err(fault), "{text}");
        }
    }
}
