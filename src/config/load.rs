//! Reads the configuration file, and overrides its settings with `CORKWATCH_` environment
//! variables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use regex::Regex;
use toml::{Table, Value};

use super::Config;

const VARIABLE_PREFIX: &str = "CORKWATCH_";
const ADMIN_KEY_VARIABLE: &str = "CORKWATCH_ADMIN_KEY";
const CONFIG_FILE_VARIABLE: &str = "CORKWATCH_CONFIG";
/// Read by the command line, since logging starts before the file is read.
const LOG_FORMAT_VARIABLE: &str = "CORKWATCH_LOG_FORMAT";
const DEFAULT_CONFIG_FILE: &str = "/etc/corkwatch/corkwatch.toml";

#[derive(Debug, Clone, clap::Args)]
pub struct ConfigArgs {
    /// The configuration file [default: /etc/corkwatch/corkwatch.toml, if it exists]
    #[arg(long, value_name = "FILE", env = CONFIG_FILE_VARIABLE, global = true)]
    pub config: Option<PathBuf>,
}

impl ConfigArgs {
    pub fn file(&self) -> Option<&Path> {
        self.config.as_deref().or(Some(Path::new(DEFAULT_CONFIG_FILE)).filter(|path| path.exists()))
    }

    pub fn load(&self) -> anyhow::Result<Config> {
        let Some(path) = self.file() else { return from_environment_and_text("") };
        from_environment_and_text(&read_text(path)?)
            .with_context(|| format!("in {} or the environment", path.display()))
    }
}

fn from_environment_and_text(text: &str) -> anyhow::Result<Config> {
    let is_set = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((
            name.into_string().ok()?,
            value.into_string().ok().filter(|value| !value.is_empty())?,
        ))
    };
    parse(text, &std::env::vars_os().filter_map(is_set).collect())
}

pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).map_err(anyhow::Error::from);
    bytes
        .and_then(|bytes| decode(&bytes))
        .with_context(|| format!("cannot read {}", path.display()))
}

/// TOML is UTF-8, but editors on Windows save other things.
fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    let (mut text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    if is_malformed {
        let line = text.lines().take_while(|line| !line.contains('\u{FFFD}')).count() + 1;
        let has_valid_non_ascii = text.contains(|c: char| !c.is_ascii() && c != '\u{FFFD}');
        ensure!(
            !has_valid_non_ascii,
            "line {line} is not UTF-8, as other lines are; type it again"
        );
        tracing::warn!(
            "line {line} of the configuration is not UTF-8, so all is read as Windows-1252"
        );
        text = encoding_rs::WINDOWS_1252.decode(bytes).0;
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn parse(text: &str, environment: &BTreeMap<String, String>) -> anyhow::Result<Config> {
    let with_line_number = |error: &toml::de::Error, path: String| {
        let line = error
            .span()
            .and_then(|span| text.get(..span.start))
            .map(|before| before.matches('\n').count() + 1);
        anyhow!("line {}: {}", line.unwrap_or(1), message_without_password(error, path))
    };
    let mut table: Table = text.parse().map_err(|error| with_line_number(&error, String::new()))?;
    let file =
        toml::Deserializer::parse(text).map_err(|error| with_line_number(&error, String::new()))?;
    let mut config: Config = serde_path_to_error::deserialize(file)
        .map_err(|error| with_line_number(error.inner(), error.path().to_string()))?;

    let database_url = environment
        .get_key_value("DATABASE_URL")
        .map(|(name, value)| (name, "DATABASE_URL", value));
    let prefixed = environment.iter().filter(|(name, _)| {
        ![ADMIN_KEY_VARIABLE, CONFIG_FILE_VARIABLE, LOG_FORMAT_VARIABLE].contains(&name.as_str())
    });
    let prefixed = prefixed
        .filter_map(|(name, value)| Some((name, name.strip_prefix(VARIABLE_PREFIX)?, value)));
    for (name, key, value) in database_url.into_iter().chain(prefixed) {
        let key = key.to_lowercase();
        // A misspelt key inside the value is an error, since the rest of the value would be lost.
        let is_misnamed = |error: &toml::de::Error| {
            key.split("__")
                .any(|part| error.message().starts_with(&format!("unknown field `{part}`")))
        };
        match with_override(&table, &key, value) {
            Ok(changed) => (table, config) = changed,
            Err(error) if is_misnamed(&error) => {
                tracing::warn!("{name} is not a setting, and is ignored");
            }
            Err(error) => return Err(anyhow!(message_without_password(&error, name.clone()))),
        }
    }
    config.admin_key = environment.get(ADMIN_KEY_VARIABLE).map(|key| key.trim().to_owned().into());
    config.complete()
}

/// Returns the configuration with `key` set to `text`. In `key`, `__` separates a table from a key
/// inside it. `text` is tried as a string, then as a TOML value, then as a list with commas.
fn with_override(table: &Table, key: &str, text: &str) -> Result<(Table, Config), toml::de::Error> {
    let attempt = |value: Value| {
        let mut table = table.clone();
        set(&mut table, key, value);
        table.clone().try_into().map(|config| (table, config))
    };
    attempt(text.into()).or_else(|as_text| {
        let list = Value::from(text.split(',').map(str::trim).collect::<Vec<_>>());
        let as_toml = text.parse::<Value>().ok().map(attempt);
        match as_toml {
            Some(Ok(changed)) => Ok(changed),
            Some(Err(error)) if text.starts_with(['[', '{']) => Err(error),
            _ => attempt(list).map_err(|_| as_text),
        }
    })
}

fn set(table: &mut Table, key: &str, value: Value) {
    let Some((outer, inner)) = key.split_once("__") else {
        table.insert(key.to_owned(), value);
        return;
    };
    let mut nested = table.get(outer).and_then(Value::as_table).cloned().unwrap_or_default();
    set(&mut nested, inner, value);
    table.insert(outer.to_owned(), nested.into());
}

/// The error's message after its key, with any URL's credentials hidden. The parser's full report
/// is not used, because it quotes the line, which may hold a password.
fn message_without_password(error: &toml::de::Error, key: String) -> String {
    let credentials = Regex::new(r"://.*@").expect("the pattern is valid");
    let message = credentials.replace_all(error.message(), "://***@");
    if matches!(key.as_str(), "" | ".") {
        message.into_owned()
    } else {
        format!("{key}: {message}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::presence::Presence;

    const READER: &str = "[[readers]]\nname = 'rack'\nurl = 'alien://alien:hunter2@192.0.2.1'\n";

    fn load(text: &str, environment: &[(&str, &str)]) -> anyhow::Result<Config> {
        parse(
            text,
            &environment
                .iter()
                .map(|(name, value)| (name.to_string(), value.to_string()))
                .collect(),
        )
    }

    #[test]
    fn a_misspelt_key_inside_a_variables_value_is_an_error() {
        let rules = r#"[{abve = 20, for = "1h", verdict = "exposed"}]"#;
        let environment = [("CORKWATCH_POLICIES__DEFAULT__RULES".into(), rules.into())].into();
        assert!(parse("", &environment).unwrap_err().to_string().contains("`abve`"));
    }

    #[test]
    fn the_environment_overrides_the_file_and_its_unknown_names_are_ignored() {
        let environment = [
            ("CORKWATCH_SAMPLE_INTERVAL", "1s"),
            ("CORKWATCH_EPC_PREFIXES", "3034"),
            ("CORKWATCH_POLICIES__DEFAULT__MIN_COVERAGE", "0.5"),
            ("CORKWATCH_COLOUR", "red"),
            ("DATABASE_URL", "postgres://db/general"),
            ("CORKWATCH_DATABASE_URL", "postgres://db/ours"),
        ];
        let config = load("sample_interval = '1m'", &environment).unwrap();
        assert_eq!(config.sample_interval.to_string(), "1s");
        assert_eq!(config.epc_prefixes.len(), 1);
        assert_eq!(config.policies.default_policy().min_coverage, 0.5);
        assert_eq!(config.database_url.unwrap().expose(), "postgres://db/ours");
    }

    #[test]
    fn a_zone_named_on_a_reader_is_watched_unless_it_says_otherwise() {
        let text = format!(
            "{READER}zone = 'cellar'\nantennas.2 = 'door'\n[[zones]]\nname = 'door'\npresence = 'last_seen'"
        );
        let zones = load(&text, &[]).unwrap().zones;
        let presences: Vec<_> =
            zones.iter().map(|zone| (&*zone.name, zone.presence.unwrap())).collect();
        assert_eq!(presences, [("door", Presence::LastSeen), ("cellar", Presence::Watched)]);
    }

    #[test]
    fn names_the_cause_of_a_mistake_and_never_a_password() {
        for (text, cause) in [
            ("\nlisen = '127.0.0.1:80'".into(), "line 2: lisen: unknown field `lisen`"),
            ("timezone = 'Lisbon'".into(), "not a time zone"),
            ("sample_interval = '500ms'".into(), "whole number of seconds"),
            ("database_url = 'mysql://root:hunter2@db'".into(), "database_url"),
            ("readers = 'alien://alien:hunter2@192.0.2.1'".into(), "readers: invalid type"),
            (READER.replace(".1'", ".1"), "line 3"),
            (READER.repeat(2), "two readers are named \"rack\""),
            (format!("{READER}zone = 'a'\npoll_interval = '1h'"), "twice poll_interval"),
        ] {
            let error = format!("{:#}", load(&text, &[]).unwrap_err());
            assert!(error.contains(cause) && !error.contains("hunter2"), "{text}: {error}");
        }
        assert!(
            load("", &[(ADMIN_KEY_VARIABLE, "short")])
                .unwrap_err()
                .to_string()
                .contains("16 characters")
        );
    }

    #[test]
    fn reads_a_file_as_windows_saves_it() {
        let text = "[[zones]]\r\nname = 'Réserve'\r\n";
        let utf16: Vec<u8> =
            format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [
            utf16,
            format!("\u{FEFF}{text}").into(),
            encoding_rs::WINDOWS_1252.encode(text).0.into(),
        ] {
            assert_eq!(&*load(&decode(&bytes).unwrap(), &[]).unwrap().zones[0].name, "Réserve");
        }
        let mixed = decode(b"# R\xC3\xA9serve\n# R\xE9serve").unwrap_err();
        assert!(mixed.to_string().starts_with("line 2 is not UTF-8"), "{mixed}");
    }
}
