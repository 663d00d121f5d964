//! One `[[readers]]` table of the configuration.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, de};

use super::ReaderUrl;
use super::output::Antenna;
use crate::domain::units::Interval;
use crate::rfid::gen2::Session;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReaderSettings {
    pub name: String,
    pub url: ReaderUrl,
    /// The zone of every antenna that `antennas` does not name.
    pub zone: Option<String>,
    /// A zone for each antenna.
    #[serde(default, deserialize_with = "antennas")]
    pub antennas: BTreeMap<Antenna, String>,
    /// From the start of one poll to the start of the next. 10 s by default.
    #[serde(default = "default_poll_interval", deserialize_with = "poll_interval")]
    pub poll_interval: Interval,
    /// Transmit power. By default the reader keeps its own.
    #[serde(default, deserialize_with = "power_dbm")]
    pub power_dbm: Option<f64>,
    /// The Gen2 session of inventories. By default it is 0 over LLRP, and 1 on an Alien reader.
    #[serde(default, deserialize_with = "session")]
    pub session: Option<Session>,
    /// The most words asked for in one read. More makes logs download faster, but no reader
    /// declares its limit. The default of 32 suits every reader that we know of.
    #[serde(default = "default_max_read_words", deserialize_with = "max_read_words")]
    pub max_read_words: u16,
    /// Log every byte to and from the reader, except the login.
    #[serde(default)]
    pub wire_log: bool,
}

impl ReaderSettings {
    /// No region allows more.
    pub const POWER_DBM: RangeInclusive<f64> = 0.0..=36.0;

    /// A reader in no zone, with every default.
    pub fn new(name: impl Into<String>, url: ReaderUrl) -> Self {
        Self {
            name: name.into(),
            url,
            zone: None,
            antennas: BTreeMap::new(),
            poll_interval: default_poll_interval(),
            power_dbm: None,
            session: None,
            max_read_words: default_max_read_words(),
            wire_log: false,
        }
    }
}

fn default_poll_interval() -> Interval {
    Interval::from_secs(10)
}

fn default_max_read_words() -> u16 {
    32
}

fn antennas<'de, D: Deserializer<'de>>(input: D) -> Result<BTreeMap<Antenna, String>, D::Error> {
    let numbered = |(port, zone): (String, String)| match port.parse() {
        Ok(port @ 1..) => Ok((Antenna(port), zone)),
        _ => Err(de::Error::custom(format!("{port:?} is not an antenna: they count from 1"))),
    };
    BTreeMap::deserialize(input)?.into_iter().map(numbered).collect()
}

fn poll_interval<'de, D: Deserializer<'de>>(input: D) -> Result<Interval, D::Error> {
    let range = Interval::from_millis(200)..=Interval::from_secs(86_400);
    within(input, range, "poll_interval must be from 200ms to 24h")
}

fn power_dbm<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    within(input, ReaderSettings::POWER_DBM, "power_dbm must be from 0 to 36").map(Some)
}

fn session<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Session>, D::Error> {
    within(input, 0..=3_i64, "session must be from 0 to 3").map(|n| Some(Session(n as u8)))
}

/// A TID is read in one piece of up to 6 words, and Gen2 counts words in one byte.
fn max_read_words<'de, D: Deserializer<'de>>(input: D) -> Result<u16, D::Error> {
    within(input, 8..=255, "max_read_words must be from 8 to 255")
}

fn within<'de, D: Deserializer<'de>, T: Deserialize<'de> + PartialOrd>(
    input: D,
    range: RangeInclusive<T>,
    message: &str,
) -> Result<T, D::Error> {
    let value = T::deserialize(input)?;
    if range.contains(&value) { Ok(value) } else { Err(de::Error::custom(message)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(extra: &str) -> Result<ReaderSettings, toml::de::Error> {
        toml::from_str(&format!("name = 'rack'\nurl = 'llrp://192.0.2.10'\n{extra}"))
    }

    #[test]
    fn needs_only_a_name_and_a_url() {
        let url = "llrp://192.0.2.10".parse().unwrap();
        assert_eq!(parse("").unwrap(), ReaderSettings::new("rack", url));
        let settings = parse("antennas = { 2 = 'shop' }\npower_dbm = 27").unwrap();
        assert_eq!((&*settings.antennas[&Antenna(2)], settings.power_dbm), ("shop", Some(27.0)));
    }

    #[test]
    fn says_what_is_wrong_with_a_value() {
        for (line, message) in [
            ("antennas = { 0 = 'shop' }", "count from 1"),
            ("poll_interval = '0s'", "from 200ms"),
            ("power_dbm = nan", "from 0 to 36"),
            ("session = 4", "from 0 to 3"),
            ("max_read_words = 0", "from 8 to 255"),
            ("pol_interval = '1s'", "unknown field `pol_interval`"),
        ] {
            assert!(parse(line).unwrap_err().message().contains(message), "{line}");
        }
    }
}
