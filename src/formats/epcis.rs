//! Writes a bottle's movements, daily temperatures and verdict as a GS1 EPCIS 2.0 document.

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::domain::exposure::{Judgement, TimelinePoint, Verdict};
use crate::domain::tag::Epc;
use crate::domain::units::{Period, Seconds, Temperature, Timestamp};

const CONTEXT: &str = "https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld";
/// Our namespace for what GS1 has no term or identifier for: verdicts, zones and sensors.
const NAMESPACE: &str = "urn:corkwatch:";

/// Everything about one bottle that goes into its EPCIS document, except its temperatures.
pub struct EpcisInput<'a> {
    pub epc: &'a Epc,
    /// Each stay with the name of its zone. A stay that is still going on ends at
    /// [`Timestamp::MAX`].
    pub stays: &'a [(String, Period)],
    /// Each time that it left the stock, oldest first, until it came back. If it has not, that is
    /// [`Timestamp::MAX`].
    pub exits: &'a [(Exit, Period)],
    pub judgement: &'a Judgement,
}

/// How the bottle left the stock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Sold,
    Removed,
}

/// The events for a bottle's temperatures. Its timeline can be given in parts that end at midnight UTC.
#[derive(Debug, Default)]
pub struct DailyTemperatures(Vec<EpcisEvent>);

impl DailyTemperatures {
    /// `points` are oldest first.
    pub fn add(&mut self, points: &[TimelinePoint]) {
        let day = |point: &TimelinePoint| point.at.floor(Seconds::days(1));
        self.0.extend(points.chunk_by(|a, b| day(a) == day(b)).filter_map(daily_summary));
    }
}

pub fn document(story: &EpcisInput<'_>, temperatures: DailyTemperatures) -> Value {
    let mut others = movements(story);
    others.extend(temperatures.0);
    others.sort_by_key(|(at, _)| *at);
    let events = with_exits(others, story);

    // The Tag Data Standard's raw form stands in for a code that is not GS1's.
    let raw = || format!("urn:epc:raw:{}.x{}", story.epc.bytes().len() * 8, story.epc);
    let id = story.epc.uri().unwrap_or_else(raw);
    let events = events.into_iter().map(|(at, mut event)| {
        event["type"] = json!("ObjectEvent");
        event["action"] = json!("OBSERVE");
        event["eventTime"] = json!(at);
        event["eventTimeZoneOffset"] = json!("+00:00");
        event["epcList"] = json!([id]);
        event
    });
    let mut document = json!({
        "@context": [CONTEXT, {"corkwatch": NAMESPACE}],
        "type": "EPCISDocument",
        "schemaVersion": "2.0",
        "creationDate": story.judgement.as_of,
    });
    // `json!` would copy the list.
    document["epcisBody"]["eventList"] = events.collect();
    document
}

/// The time of an event, and its fields apart from those that all events share.
type EpcisEvent = (Timestamp, Value);

fn movements(story: &EpcisInput<'_>) -> Vec<EpcisEvent> {
    let mut events = Vec::new();
    for (zone, period) in story.stays {
        let name = utf8_percent_encode(zone, NON_ALPHANUMERIC);
        let place = json!({"id": format!("{NAMESPACE}zone:{name}")});
        let arrival = json!({"bizStep": "storing", "readPoint": place, "bizLocation": place});
        events.push((period.from, arrival));
        if period.to < story.judgement.as_of {
            events.push((period.to, json!({"bizStep": "departing", "readPoint": place})));
        }
    }
    events
}

/// Puts the exits, the returns and the verdict among the `others`, which are in order of time.
///
/// An object's state is the disposition of its latest event. So an exit comes after all else of its
/// second, and the verdict of a bottle that has left is dated one second before it left.
fn with_exits(others: Vec<EpcisEvent>, story: &EpcisInput<'_>) -> Vec<EpcisEvent> {
    let step = |step, disposition| json!({"bizStep": step, "disposition": disposition});
    let mut others = others.into_iter().peekable();
    let mut events = Vec::new();
    let mut came_back = Timestamp::MIN;
    for (exit, away) in story.exits {
        let (leaving, coming_back) = match exit {
            Exit::Sold => (step("retail_selling", "retail_sold"), step("receiving", "returned")),
            Exit::Removed => (step("other", "unavailable"), step("receiving", "active")),
        };
        let left = away.from.max(came_back);
        if away.to == Timestamp::MAX {
            events.extend(others);
            events.push(((left - Seconds(1)).max(came_back), verdict(story.judgement)));
            events.sort_by_key(|(at, _)| *at);
            events.push((left, leaving));
            return events;
        }
        came_back = away.to.max(left);
        events.extend(std::iter::from_fn(|| others.next_if(|(at, _)| *at <= left)));
        events.push((left, leaving));
        events.extend(std::iter::from_fn(|| others.next_if(|(at, _)| *at < came_back)));
        events.push((came_back, coming_back));
    }
    events.extend(others);
    events.push((story.judgement.as_of.max(came_back), verdict(story.judgement)));
    events
}

/// One event that sums up a day's samples for each sensor. GS1's examples prefer this to long
/// lists.
fn daily_summary(day: &[TimelinePoint]) -> Option<EpcisEvent> {
    let mut by_sensor = BTreeMap::<_, Vec<&TimelinePoint>>::new();
    for point in day {
        by_sensor.entry((point.place, point.sensor)).or_default().push(point);
    }
    let elements = by_sensor.iter().filter_map(|((place, sensor), points)| {
        let values = || points.iter().map(|point| point.temperature);
        let mean = values().map(Temperature::celsius).sum::<f64>() / points.len() as f64;
        // The standard wants `startTime` to be less than `endTime`.
        let mut metadata = match points[..] {
            [first, .., last] => json!({"startTime": first.at, "endTime": last.at}),
            _ => json!({"time": points.first()?.at}),
        };
        metadata["deviceID"] = json!(format!("{NAMESPACE}sensor:{sensor}"));
        metadata["corkwatch:source"] = json!(place.source());
        Some(json!({
            "sensorMetadata": metadata,
            "sensorReport": [{
                "type": "Temperature",
                "uom": "CEL",
                "minValue": values().min()?,
                "maxValue": values().max()?,
                "meanValue": Temperature::from_celsius(mean)?,
            }],
        }))
    });
    let elements: Vec<_> = elements.collect();
    Some((day.last()?.at, json!({"bizStep": "sensor_reporting", "sensorElementList": elements})))
}

fn verdict(judgement: &Judgement) -> Value {
    let reasons: Vec<_> = judgement.reasons.iter().map(|reason| &reason.message).collect();
    let mut event = json!({
        "bizStep": "inspecting",
        "corkwatch:verdict": judgement.verdict,
        "corkwatch:policy": judgement.policy,
        "corkwatch:reasons": reasons,
    });
    match judgement.verdict {
        Verdict::Ok => event["disposition"] = json!("conformant"),
        Verdict::Exposed => event["disposition"] = json!("non_conformant"),
        // The inspection was neither passed nor failed.
        Verdict::Watch | Verdict::Unknown => {}
    }
    event
}
