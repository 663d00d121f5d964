//! What a user can say about a file that is being imported. The API, the pages and the command line
//! share these options.

use serde::Deserialize;
use utoipa::IntoParams;

use crate::domain::bottles::BottleRef;
use crate::domain::units::{Name, Timestamp};
use crate::formats::logger::{DateOrder, Unit};

#[derive(Debug, Clone, Default, Deserialize, IntoParams, clap::Args)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct TemperatureOptions {
    /// The bottle that the logger was on
    #[arg(long)]
    pub bottle: Option<BottleRef>,
    /// The lot that it travelled with
    #[arg(long)]
    pub lot: Option<Name>,
    /// The zone that it measured
    #[arg(long)]
    pub zone: Option<Name>,
    /// A name for the logger. Files under one name are one sensor
    #[arg(long)]
    pub sensor: Option<Name>,
    /// Such as Europe/Lisbon or +02:00, if the file gives none. By default the configured one
    #[arg(long, allow_hyphen_values = true)]
    pub timezone: Option<String>,
    /// The order in dates such as 03/08/26, if the file does not show it
    #[arg(long)]
    #[param(inline)]
    pub date_order: Option<DateOrder>,
    /// The unit, if the file names none
    #[arg(long)]
    #[param(inline)]
    pub unit: Option<Unit>,
    /// The column of temperatures, by its heading or its number from 1
    #[arg(long)]
    pub column: Option<String>,
    /// The sheet of a workbook, if several hold readings
    #[arg(long)]
    pub sheet: Option<String>,
    /// Leave out readings before this time
    #[arg(long)]
    pub from: Option<Timestamp>,
    /// Leave out readings from this time on
    #[arg(long)]
    pub to: Option<Timestamp>,
    /// Report, but store nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Debug, Clone, Default, Deserialize, IntoParams, clap::Args)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ListOptions {
    /// The sheet of a workbook, if several hold a list
    #[arg(long)]
    pub sheet: Option<String>,
    /// Report, but store nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}
