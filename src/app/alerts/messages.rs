//! The sentences that alerts are made of. Each is worded so that it stays true after the alert has
//! cleared, except for the forecast.

use crate::domain::alerts::AlertKind;
use crate::domain::alerts::excursion::Excursion;
use crate::domain::alerts::plausibility::SensorSymptom;
use crate::domain::alerts::range::AlertRange;
use crate::domain::exposure::{Countdown, Forecast, Wording};
use crate::domain::tag::Epc;
use crate::domain::units::{Seconds, Temperature, Timestamp};
use crate::store::alerts::Alert;
use crate::store::alerts::outbox::{Notice, Occasion};
use crate::store::alerts::sensors::{VoidedSensor, ZoneSensor};
use crate::store::alerts::troubles::TroubleCount;

/// A message names this many sensors, and only counts the rest.
const MAX_NAMED_SENSORS: usize = 5;
/// A forecast is rounded to a multiple of this. It is no more exact than that, and without rounding
/// its text would change in every sweep.
const FORECAST_ROUNDING: Seconds = Seconds::minutes(10);

pub fn out_of_range(
    zone: &str,
    excursion: &Excursion,
    range: AlertRange,
    wording: &Wording,
) -> String {
    let peak = excursion.peak;
    let (change, limit) =
        if peak < range.below { ("fell", range.below) } else { ("rose", range.above) };
    let [peak, limit] = [peak, limit].map(|temperature| wording.scale.show(temperature));
    let source = match excursion.raised_by {
        Some(_) => " Stoppers raised this alert, as no thermometer was reporting.",
        None => "",
    };
    format!("Zone {zone} {change} to {peak} (limit {limit}).{source}")
}

/// Says how many bottles were harmed. It is appended to [`out_of_range`].
pub fn harm(counts: &[TroubleCount]) -> String {
    let sentence = |count: &TroubleCount| {
        format!(" {} {}.", bottles(count.bottles), what_happened(count.kind))
    };
    counts.iter().map(sentence).collect()
}

/// Says how long the bottles have left, and is appended to [`harm`]. Empty if no bottle would get a
/// worse verdict.
pub fn forecast(temperature: Temperature, forecast: Forecast, wording: &Wording) -> String {
    let first = |countdown: Countdown, verdict| {
        let who = match countdown.bottles {
            1 => bottles(1),
            count => format!("the first of {}", bottles(count)),
        };
        format!("{who} turns {verdict} {}", time_left(countdown.left))
    };
    let outlook = match (forecast.watch, forecast.exposed) {
        (None, None) => return String::new(),
        (Some(watch), None) => first(watch, "watch"),
        (None, Some(exposed)) => first(exposed, "exposed"),
        (Some(watch), Some(exposed)) if watch.bottles == exposed.bottles => {
            format!("{}, and exposed {}", first(watch, "watch"), time_left(exposed.left))
        }
        (Some(watch), Some(exposed)) => {
            format!("{}, and {}", first(watch, "watch"), first(exposed, "exposed"))
        }
    };
    format!(" It is at {}: at this temperature {outlook}.", wording.scale.show(temperature))
}

fn time_left(left: Seconds) -> String {
    match (left.0 + FORECAST_ROUNDING.0 / 2) / FORECAST_ROUNDING.0 {
        0 => "within minutes".to_owned(),
        steps => format!("in {}", Seconds(steps * FORECAST_ROUNDING.0)),
    }
}

pub fn silent(zone: &str, sensors: &[&ZoneSensor], wording: &Wording) -> String {
    let named = sensors.iter().map(|sensor| match sensor.at {
        Some(at) => format!("{} (last heard {})", sensor.name, local_time(at, wording)),
        None => format!("{} (never heard)", sensor.name),
    });
    format!("No temperature came from {} in zone {zone}.", first_few(named))
}

/// `sensors` are those of one zone, or else a single stopper or logger.
pub fn voided(sensors: &[VoidedSensor]) -> String {
    let named = sensors.iter().map(|it| format!("{} (correction {})", it.name, it.void));
    let zone = sensors.iter().find_map(|sensor| sensor.zone.as_ref());
    let place = zone.map(|zone| format!(" in zone {zone}")).unwrap_or_default();
    let remedy = match zone {
        Some(_) => "take it down and retire it",
        None if sensors.iter().any(|sensor| sensor.is_stopper) => "fit a new stopper",
        None => "give its lot another logger",
    };
    format!(
        "Readings went on coming from {}{place}, but a void kept them from counting for any bottle. \
         If the sensor was mended or replaced, withdraw the void and make one that ends at that time. \
         If it is still faulty, {remedy}.",
        first_few(named)
    )
}

pub fn faulty(zone: &str, sensors: &[(&ZoneSensor, SensorSymptom)], wording: &Wording) -> String {
    let named = sensors.iter().map(|(sensor, symptom)| match *symptom {
        SensorSymptom::Stuck(value) => {
            format!("{} (stuck at {} for four weeks)", sensor.name, wording.scale.show(value))
        }
        SensorSymptom::Jumping => {
            format!(
                "{} (jumping back and forth, as two thermometers under one name do)",
                sensor.name
            )
        }
    });
    format!(
        "Doubtful readings came from {} in zone {zone}. Compare them with another thermometer, \
         and see that each thermometer has a name of its own. False readings count until they are voided.",
        first_few(named)
    )
}

fn first_few(names: impl ExactSizeIterator<Item = String>) -> String {
    let unnamed = names.len().saturating_sub(MAX_NAMED_SENSORS);
    let rest = (unnamed > 0).then(|| format!("and {unnamed} more"));
    names.take(MAX_NAMED_SENSORS).chain(rest).collect::<Vec<_>>().join(", ")
}

pub fn offline(reader: &str, error: Option<&str>) -> String {
    format!("Reader {reader} went offline. {}", error.unwrap_or_default()).trim_end().to_owned()
}

pub fn logger(epc: &Epc, conditions: &[String]) -> String {
    format!("Logger {epc} needs attention: {}.", conditions.join(", ").replace('_', " "))
}

/// The message of an alert about bottles, as opposed to one about a zone, sensor or reader.
pub fn bottle_trouble(alert: &Alert, counts: &[TroubleCount]) -> String {
    let place = alert.subject.as_ref().map(|zone| format!(" in zone {zone}")).unwrap_or_default();
    let details: Vec<_> = (counts.iter().filter(|count| !count.detail.is_empty()))
        .map(|count| format!("{} ({})", count.detail.replace('_', " "), count.bottles))
        .collect();
    let colon = if details.is_empty() { "" } else { ": " };
    let advice = match alert.kind {
        AlertKind::Unknown => " Too little was measured: check the thermometers and readers.",
        _ => "",
    };
    format!(
        "{}{place} {}{colon}{}.{advice}",
        bottles(alert.bottles),
        what_happened(alert.kind),
        details.join(", ")
    )
}

fn what_happened(kind: AlertKind) -> &'static str {
    match kind {
        AlertKind::Unknown => "became unknown",
        AlertKind::Watch => "may have suffered",
        AlertKind::Exposed => "became exposed",
        AlertKind::Missing => "went missing",
        AlertKind::Clone => "may have been cloned",
        AlertKind::Logger => "reported a logger fault",
        AlertKind::SaleChanged => "got another verdict after being sold",
        AlertKind::Temperature
        | AlertKind::Clock
        | AlertKind::SilentSensor
        | AlertKind::VoidedSensor
        | AlertKind::FaultySensor
        | AlertKind::ReaderOffline => "may be affected",
    }
}

pub fn bottles(count: i64) -> String {
    format!("{count} bottle{}", if count == 1 { "" } else { "s" })
}

/// A message's first line, such as `Cleared: Temperature out of range (cellar)`.
pub fn headline(Notice { r#type, alert, .. }: &Notice) -> String {
    let occasion = match r#type {
        Occasion::Opened => "Alert",
        Occasion::Worsened => "Worse",
        Occasion::Cleared => "Cleared",
    };
    let about = alert.subject.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
    format!("{occasion}: {}{about}", alert.kind.title())
}

/// Such as `3 August 2026, 14:05 WEST`.
pub fn local_time(at: Timestamp, wording: &Wording) -> String {
    at.in_zone(&wording.zone).strftime("%-d %B %Y, %H:%M %Z").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Scale;

    #[test]
    fn a_forecast_is_rounded_and_counts_the_bottles_of_each_verdict() {
        let wording = Wording { zone: jiff::tz::TimeZone::UTC, scale: Scale::Fahrenheit };
        let sentence_for = |parts: [Option<(i64, i64)>; 2]| {
            let [watch, exposed] = parts.map(|part| {
                part.map(|(bottles, minutes)| Countdown {
                    bottles,
                    left: Seconds::minutes(minutes),
                })
            });
            forecast(Temperature::degrees(35), Forecast { watch, exposed }, &wording)
        };
        assert_eq!(sentence_for([None, None]), "");
        for (parts, outlook) in [
            (
                [Some((240, 116)), Some((240, 904))],
                "the first of 240 bottles turns watch in 2 h, and exposed in 15 h",
            ),
            (
                [Some((1, 4)), Some((3, 75))],
                "1 bottle turns watch within minutes, and the first of 3 bottles turns exposed in 1 h 20 min",
            ),
            ([None, Some((2, 5))], "the first of 2 bottles turns exposed in 10 min"),
        ] {
            assert_eq!(
                sentence_for(parts),
                format!(" It is at 95 °F: at this temperature {outlook}.")
            );
        }
    }
}
