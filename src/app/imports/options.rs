//! What a user can say about a file that is being imported. The API, the pages and the command line
//! share these options.

use serde::Deserialize;
use utoipa::IntoParams;

use crate::domain::bottles::BottleRef;
use crate::domain::units::{Name, Timestamp};
use crate::formats::inventory::QuantityUnit;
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
    /// What columns hold, such as temperature:3,temperature:Probe,series:Room. The fields are time,
    /// temperature, series, unit and ignore. It is remembered for these headings; auto forgets it
    #[arg(long)]
    pub columns: Option<String>,
    /// The series to read, by number or name and with commas between, or all
    #[arg(long)]
    pub series: Option<String>,
    /// Such as windows-1252, if the text is not Unicode and was guessed wrongly
    #[arg(long)]
    pub encoding: Option<String>,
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
    /// What columns hold, such as quantity:5,name:Title,ignore:Year,size:none. It is remembered for
    /// these headings; auto forgets it
    #[arg(long)]
    pub columns: Option<String>,
    /// The lines that add up others, such as 12,40, or none
    #[arg(long)]
    pub totals: Option<String>,
    /// What the quantity counts where the size is a pack's, such as 6x75cl
    #[arg(long)]
    #[param(inline)]
    pub quantity_unit: Option<QuantityUnit>,
    /// Such as windows-1252, if the text is not Unicode and was guessed wrongly
    #[arg(long)]
    pub encoding: Option<String>,
    /// The sheet of a workbook, if several hold a list
    #[arg(long)]
    pub sheet: Option<String>,
    /// Report, but store nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}
