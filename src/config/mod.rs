//! The service's settings. `config/corkwatch.toml` describes each of them.

mod load;

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, de};

pub use load::{ConfigArgs, read_text};

use crate::app::alerts::AlertSettings;
use crate::domain::exposure::{Policies, Wording};
use crate::domain::presence::{Presence, ZoneSettings};
use crate::domain::units::{Interval, Name, Scale, Seconds, Secret};
use crate::formats::certificate::{Issuer, PublicUrl};
use crate::postgres::cluster::default_data_dir;
use crate::rfid::reader::ReaderSettings;
use crate::rfid::{HexPrefix, TagSettings};

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub listen: SocketAddr,
    pub public_url: Option<PublicUrl>,
    pub merchant: Option<Name>,
    pub data_dir: PathBuf,
    /// `None` runs the private Postgres.
    pub database_url: Option<Secret>,
    /// The most that the spool may take on disk, in megabytes.
    pub spool_limit_mb: NonZeroU32,
    /// What people call this service, among others on the same database.
    pub instance: String,
    #[serde(deserialize_with = "time_zone")]
    pub timezone: TimeZone,
    pub temperature_scale: Scale,
    pub sample_interval: Interval,
    pub epc_prefixes: Vec<HexPrefix>,
    pub readers: Vec<ReaderSettings>,
    /// Once loaded, this holds every zone that a reader names, too.
    pub zones: Vec<ZoneSettings>,
    pub policies: Policies,
    pub tags: TagSettings,
    pub alerts: AlertSettings,
    /// `CORKWATCH_ADMIN_KEY`. The file cannot set it.
    #[serde(skip)]
    pub admin_key: Option<Secret>,
    /// Lets anybody sign in with one click. No file or variable can set it.
    #[serde(skip)]
    pub is_demo: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            public_url: None,
            merchant: None,
            data_dir: default_data_dir(),
            database_url: None,
            spool_limit_mb: const { NonZeroU32::new(1000).unwrap() },
            instance: nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned(),
            timezone: TimeZone::UTC,
            temperature_scale: Scale::Celsius,
            sample_interval: Seconds::minutes(5).into(),
            epc_prefixes: Vec::new(),
            readers: Vec::new(),
            zones: Vec::new(),
            policies: Policies::default(),
            tags: TagSettings::default(),
            alerts: AlertSettings::default(),
            admin_key: None,
            is_demo: false,
        }
    }
}

impl Config {
    pub fn issuer(&self) -> Issuer {
        Issuer { merchant: self.merchant.clone(), public_url: self.public_url.clone() }
    }

    pub fn wording(&self) -> Wording {
        Wording { zone: self.timezone.clone(), scale: self.temperature_scale }
    }

    /// Adds the zones that readers name, and checks the rules that deserializing each key cannot.
    pub fn complete(mut self) -> anyhow::Result<Self> {
        let sample_interval = self.sample_interval;
        ensure!(
            sample_interval == sample_interval.seconds().into()
                && sample_interval.seconds() > Seconds::ZERO,
            "sample_interval must be a whole number of seconds, and at least \"1s\""
        );
        if let Some(key) = &self.admin_key {
            ensure!(
                key.expose().chars().count() >= 16,
                "CORKWATCH_ADMIN_KEY must have at least 16 characters"
            );
        }
        if let Some(url) = &self.database_url {
            crate::postgres::connect_options(url.expose()).context("database_url")?;
        }
        self.alerts.check()?;
        require_distinct("readers are named", self.readers.iter().map(|reader| &reader.name))?;
        require_distinct(
            "readers have the address",
            self.readers.iter().map(|reader| reader.url.address.to_string()),
        )?;
        require_distinct("zones are named", self.zones.iter().map(|zone| &zone.name))?;
        require_distinct(
            "zones have the sensor",
            self.zones.iter().flat_map(|zone| &zone.sensors),
        )?;
        for reader in &self.readers {
            add_zones_of_reader(reader, &mut self.zones)
                .with_context(|| format!("reader {:?}", reader.name))?;
        }
        for zone in &self.zones {
            let allows_max_unseen = matches!(zone.presence, None | Some(Presence::LastSeen));
            ensure!(
                allows_max_unseen || zone.max_unseen.is_none(),
                "zone \"{}\": max_unseen needs presence = \"last_seen\"",
                zone.name
            );
            ensure!(
                zone.max_unseen.is_none_or(|time| time.seconds() > Seconds::ZERO),
                "zone \"{}\": max_unseen must be at least \"1s\"",
                zone.name
            );
        }
        Ok(self)
    }
}

fn add_zones_of_reader(
    reader: &ReaderSettings,
    zones: &mut Vec<ZoneSettings>,
) -> anyhow::Result<()> {
    reader.name.parse::<Name>().context("name")?;
    for name in reader.zone.iter().chain(reader.antennas.values()) {
        let name: Name = name.parse().context("zone")?;
        let index = zones.iter().position(|zone| zone.name == name).unwrap_or_else(|| {
            zones.push(ZoneSettings::new(name));
            zones.len() - 1
        });
        let zone = &mut zones[index];
        let min_missing_after =
            (reader.poll_interval.duration() * 2).max(std::time::Duration::from_secs(1));
        if *zone.presence.get_or_insert(Presence::Watched) == Presence::Watched
            && zone.missing_after.duration() < min_missing_after
        {
            bail!(
                "missing_after of zone \"{}\" is {}, so one missed poll would make a bottle missing; \
                 make it at least twice poll_interval, and at least \"1s\"",
                zone.name,
                zone.missing_after
            );
        }
    }
    Ok(())
}

fn require_distinct<T: ToString>(
    what_is_shared: &str,
    items: impl Iterator<Item = T>,
) -> anyhow::Result<()> {
    let mut seen = BTreeSet::new();
    match items.map(|item| item.to_string()).find(|item| !seen.insert(item.clone())) {
        Some(twice) => bail!("two {what_is_shared} {twice:?}"),
        None => Ok(()),
    }
}

fn time_zone<'de, D: Deserializer<'de>>(input: D) -> Result<TimeZone, D::Error> {
    let name = String::deserialize(input)?;
    TimeZone::get(&name).map_err(|_| {
        de::Error::custom(format!("{name:?} is not a time zone such as \"Europe/Lisbon\""))
    })
}
