//! The sentences that alerts are made of. They stay true after the alert has cleared.

use super::temperature::Range;
use crate::exposure::Wording;
use crate::store::alerts::sensors::ZoneSensor;
use crate::store::alerts::troubles::Tally;
use crate::store::alerts::{Alert, Kind};
use crate::tag::Epc;
use crate::units::{Temperature, Timestamp};

/// More silent sensors than this are only counted.
const MOST_NAMED: usize = 5;

pub fn out_of_range(zone: &str, peak: Temperature, range: Range, wording: &Wording) -> String {
    let (change, limit) =
        if peak < range.below { ("fell", range.below) } else { ("rose", range.above) };
    let [peak, limit] = [peak, limit].map(|temperature| wording.scale.show(temperature));
    format!("Zone {zone} {change} to {peak} (limit {limit}).")
}

/// Follows [`out_of_range`].
pub fn harm(tallies: &[Tally]) -> String {
    let sentence = |tally: &Tally| format!(" {} {}.", bottles(tally.bottles), befell(tally.kind));
    tallies.iter().map(sentence).collect()
}

pub fn silent(zone: &str, sensors: &[&ZoneSensor], wording: &Wording) -> String {
    let named = sensors.iter().take(MOST_NAMED).map(|sensor| match sensor.at {
        Some(at) => format!("{} (last heard {})", sensor.name, moment(at, wording)),
        None => format!("{} (never heard)", sensor.name),
    });
    let unnamed = sensors.len().saturating_sub(MOST_NAMED);
    let names: Vec<_> = named.chain((unnamed > 0).then(|| format!("and {unnamed} more"))).collect();
    format!("No temperature came from {} in zone {zone}.", names.join(", "))
}

pub fn offline(reader: &str, error: Option<&str>) -> String {
    format!("Reader {reader} went offline. {}", error.unwrap_or_default()).trim_end().to_owned()
}

pub fn logger(epc: &Epc, conditions: &[String]) -> String {
    format!("Logger {epc} needs attention: {}.", conditions.join(", ").replace('_', " "))
}

pub fn troubled(alert: &Alert, tallies: &[Tally]) -> String {
    let place = alert.subject.as_ref().map(|zone| format!(" in zone {zone}")).unwrap_or_default();
    let details: Vec<_> = (tallies.iter().filter(|tally| !tally.detail.is_empty()))
        .map(|tally| format!("{} ({})", tally.detail.replace('_', " "), tally.bottles))
        .collect();
    let colon = if details.is_empty() { "" } else { ": " };
    format!(
        "{}{place} {}{colon}{}.",
        bottles(alert.bottles),
        befell(alert.kind),
        details.join(", ")
    )
}

fn befell(kind: Kind) -> &'static str {
    match kind {
        Kind::Watch => "may have suffered",
        Kind::Exposed => "became exposed",
        Kind::Missing => "went missing",
        Kind::Clone => "may have been cloned",
        Kind::Logger => "reported a logger fault",
        Kind::SaleChanged => "got another verdict after being sold",
        Kind::Temperature | Kind::SilentSensor | Kind::ReaderOffline => "may be affected",
    }
}

pub fn bottles(count: i64) -> String {
    format!("{count} bottle{}", if count == 1 { "" } else { "s" })
}

/// Such as `3 August 2026, 14:05 WEST`.
pub fn moment(at: Timestamp, wording: &Wording) -> String {
    at.in_zone(&wording.zone).strftime("%-d %B %Y, %H:%M %Z").to_string()
}
