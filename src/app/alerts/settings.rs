//! The `[alerts]` table of the configuration.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, ensure};
use serde::Deserialize;

use super::mail::MailSettings;
use super::webhook::WebhookSettings;
use crate::domain::alerts::range::AlertRange;
use crate::domain::units::{Interval, Name, Seconds, Temperature};

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AlertSettings {
    above: Temperature,
    below: Temperature,
    r#for: Interval,
    zones: BTreeMap<Name, ZoneRange>,
    pub(super) silent_after: Interval,
    pub(super) offline_after: Interval,
    pub(super) clear_after: Interval,
    pub(super) webhooks: Vec<WebhookSettings>,
    pub(super) mail: Option<MailSettings>,
}

/// One zone's overrides of the general alert range.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ZoneRange {
    above: Option<Temperature>,
    below: Option<Temperature>,
    r#for: Option<Interval>,
}

impl Default for AlertSettings {
    /// The default range is our own choice. It is wide enough for a shop floor and a Champagne
    /// fridge, yet inside 0 °C to 25 °C, outside which the default policy allows only a day or two.
    fn default() -> Self {
        Self {
            above: Temperature::degrees(22),
            below: Temperature::degrees(2),
            r#for: Seconds::minutes(30).into(),
            zones: BTreeMap::new(),
            silent_after: Seconds::hours(2).into(),
            offline_after: Seconds::minutes(5).into(),
            clear_after: Seconds::minutes(10).into(),
            webhooks: Vec::new(),
            mail: None,
        }
    }
}

impl AlertSettings {
    /// A one-line summary for `corkwatch config check`. It has no addresses, since they may be
    /// secret.
    pub fn summary(&self) -> String {
        let Self { above, below, r#for, webhooks, mail, .. } = self;
        let mail = if mail.is_some() { "on" } else { "off" };
        format!(
            "outside {below} to {above} for {}; webhooks: {}; mail: {mail}",
            r#for,
            webhooks.len()
        )
    }

    /// How far back a zone's samples can affect its temperature alert. That is the window in which
    /// time outside the range is added up, plus a dip before the window, plus the longest wait for
    /// the sample that began the dip.
    pub fn lookback(&self, zone: &Name) -> Seconds {
        let range = self.range(zone);
        range.window() + range.max_time_outside + self.silent_after.seconds()
    }

    pub fn range(&self, zone: &Name) -> AlertRange {
        self.range_with_defaults(self.zones.get(zone).copied().unwrap_or_default())
    }

    /// Checks the rules that deserializing each key cannot. The error never quotes a secret.
    pub fn check(&self) -> anyhow::Result<()> {
        let zones = self.zones.iter().map(|(name, own)| (format!("alerts.zones.{name}"), *own));
        for (table, own) in [("alerts".into(), ZoneRange::default())].into_iter().chain(zones) {
            let AlertRange { below, above, .. } = self.range_with_defaults(own);
            ensure!(below < above, "{table}: below ({below}) must be less than above ({above})");
        }
        ensure!(
            self.silent_after.seconds() > Seconds::ZERO,
            "alerts.silent_after must be at least \"1s\""
        );
        let mut urls = BTreeSet::new();
        for (index, webhook) in self.webhooks.iter().enumerate() {
            let (url, _) = webhook.parse().with_context(|| format!("alerts.webhooks[{index}]"))?;
            ensure!(urls.insert(url), "alerts.webhooks[{index}]: an earlier one has the same url");
        }
        self.mail.iter().try_for_each(MailSettings::check).context("alerts.mail")
    }

    fn range_with_defaults(&self, own: ZoneRange) -> AlertRange {
        AlertRange {
            above: own.above.unwrap_or(self.above),
            below: own.below.unwrap_or(self.below),
            max_time_outside: own.r#for.unwrap_or(self.r#for).seconds(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_takes_from_the_general_range_what_it_does_not_set() {
        let settings: AlertSettings = toml::from_str("for = '1h'\nzones.vault.above = 15").unwrap();
        let [above, below] = [15, 2].map(Temperature::degrees);
        let expected = AlertRange { above, below, max_time_outside: Seconds::hours(1) };
        assert_eq!(settings.range(&"vault".parse().unwrap()), expected);
    }

    #[test]
    fn names_the_cause_of_a_mistake_and_never_a_secret() {
        let hook = |url, secret| format!("[[webhooks]]\nurl = '{url}'\nsecret = '{secret}'\n");
        let mail = |url, to| format!("[mail]\nurl = '{url}'\nfrom = 'a@b.test'\nto = [{to}]");
        let good = hook("https://a.test/hunter2", "hunter2-hunter2-hunter2");
        for (text, cause) in [
            ("zones.freezer.above = -5".into(), "alerts.zones.freezer: below (2 °C)"),
            (hook("file:///hunter2", "hunter2-hunter2-hunter2"), "webhooks[0]: url"),
            (hook("https://a.test", "hunter2"), "at least 16"),
            (hook("https://a.test", "whsec_hunter2!"), "base64"),
            ("[[webhooks]]\nurl = 'https://a.test/hunter2'".into(), "needs a secret"),
            (good.repeat(2), "webhooks[1]: an earlier one"),
            (mail("http://me:hunter2@a.test", "'c@d.test'"), "alerts.mail: url"),
            (mail("smtp://a.test", "'nobody'"), "\"nobody\" is not a mail address"),
            (mail("smtp://a.test", ""), "must not be empty"),
        ] {
            let settings: AlertSettings = toml::from_str(&text).unwrap();
            let output = format!("{:#} {settings:?}", settings.check().unwrap_err());
            assert!(output.contains(cause) && !output.contains("hunter2"), "{text}: {output}");
        }
    }
}
