//! Reads `database_url`.

use sqlx::ConnectOptions as _;
use url::Url;

use super::ConnectOptions;

/// The parameters that sqlx 0.9 reads, beside `options[NAME]`.
const KNOWN_PARAMETERS: [&str; 18] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

/// Neither the error nor the log quotes the URL, which may hold a password.
pub fn connect_options(url: &str) -> anyhow::Result<ConnectOptions> {
    let is_postgres = url.starts_with("postgres://") || url.starts_with("postgresql://");
    anyhow::ensure!(is_postgres, "it must start with postgres://");
    let mut url = Url::parse(url)?;
    // sqlx would log the value of each parameter that it does not know, such as `sslpassword`.
    let (known, unknown): (Vec<_>, Vec<_>) =
        url.query_pairs().into_owned().partition(|(name, _)| {
            KNOWN_PARAMETERS.contains(&name.as_str()) || name.starts_with("options[")
        });
    for (name, _) in unknown {
        tracing::warn!("database_url: the parameter {name:?} is ignored");
    }
    url.query_pairs_mut().clear().extend_pairs(known);
    // sqlx's error has its cause both in its text and as its source, which would be printed twice.
    let options = ConnectOptions::from_url(&url).map_err(|error| anyhow::anyhow!("{error}"))?;
    // PgBouncer refuses this setting, and it does not affect the binary values that we read.
    Ok(options.extra_float_digits(None))
}
