//! Sets everything that decides which tags an Alien reader lists, whatever the factory or an earlier
//! client left there. The values and the form in which a reader shows them are from the Reader
//! Interface Guide of 2016, chapter 4.

use super::command_client::{CommandClient, normalise};
use crate::rfid::gen2::Session;
use crate::rfid::protocol::alien::Command;
use crate::rfid::reader::{DriverError, ReaderSettings};

/// The factory's. Any session will do, since each inventory begins with a Select that wakes all tags.
const DEFAULT_SESSION: Session = Session(1);
/// In tenths of a decibel. Some models leave the factory with 10.
const MIN_NOTABLE_ATTENUATION: u16 = 30;

/// With any other value, a tag that is present may be missing from a list, or from an antenna's part of it.
const NEEDED_FOR_WHOLE_LIST: [(&str, &str); 15] = [
    ("AcquireMode", "Inventory"),
    ("TagType", "16"),
    ("TagListAntennaCombine", "OFF"),
    ("AcqG2AntennaCombine", "OFF"),
    ("AcqG2Cycles", "1"),
    // The second and third rounds find the tags whose replies collided.
    ("AcqG2Count", "3"),
    // 1,024 slots, where the factory allows 128.
    ("AcqG2QMax", "10"),
    ("AcqG2Select", "1"),
    ("AcqG2Target", "A"),
    ("AcqG2SL", "All"),
    ("AcqG2MaskAntenna", "0F"),
    ("AcqTime", "0"),
    ("SpeedFilter", "0"),
    ("RSSIFilter", "0"),
    ("TagAuth", "OFF"),
];

const OTHERS: [(&str, &str); 4] = [
    ("AcqG2Q", "3"),
    ("AcqG2AccessPwd", "00 00 00 00"),
    ("TagDataFormatGroupSize", "2"),
    // Operations left here would run on every tag that we list.
    ("AcqG2OpsMode", "OFF"),
];

/// What the reader would not take.
#[derive(Default)]
pub struct Shortcomings {
    pub notes: Vec<String>,
    pub may_hide_tags: bool,
}

pub async fn apply(
    client: &mut CommandClient,
    settings: &ReaderSettings,
) -> Result<Shortcomings, DriverError> {
    let mut found = Shortcomings::default();
    for (name, value) in NEEDED_FOR_WHOLE_LIST {
        if let Some(kept) = set_if_known(client, name, value).await? {
            found.may_hide_tags = true;
            found.notes.push(format!(
                "The reader keeps {name} at {kept:.40} instead of {value}, which may hide tags, so \
                 none counts as gone. Reset it to its factory settings."
            ));
        }
    }
    let session = settings.session.unwrap_or(DEFAULT_SESSION).0.to_string();
    for (name, value) in OTHERS.into_iter().chain([("AcqG2Session", &*session)]) {
        if let Some(kept) = set_if_known(client, name, value).await? {
            found.notes.push(format!("The reader keeps {name} at {kept:.40} instead of {value}."));
        }
    }
    // These Select actions pass a tag only if it fits every mask. `Include` passes one that fits any.
    if set_if_known(client, "AcqG2MaskAction", "0 | 2").await?.is_some() {
        client.require_setting("AcqG2MaskAction", "Include").await?;
    }
    found.notes.extend(set_power(client, settings.power_dbm).await?);
    Ok(found)
}

/// Returns the value that the reader has instead, if any. Firmware that lacks a setting does not need it.
async fn set_if_known(
    client: &mut CommandClient,
    name: &'static str,
    value: &str,
) -> Result<Option<String>, DriverError> {
    let reply = match client.command(Command::Set(name, value)).await? {
        Ok(reply) => Some(reply),
        Err(_) => client.command(Command::Get(name)).await?.ok(),
    };
    let shown = reply.and_then(|reply| reply.value(name).ok().map(str::to_owned));
    Ok(shown.filter(|shown| normalise(shown) != normalise(value)))
}

/// Returns a note, if there is one. We never raise the power unasked, because an installer may have
/// lowered it to keep within the law.
async fn set_power(
    client: &mut CommandClient,
    dbm: Option<f64>,
) -> Result<Option<String>, DriverError> {
    if let Some(dbm) = dbm {
        let refusal = client.set("RFLevel", &format!("{:.0}", dbm * 10.0)).await?.err();
        return Ok(refusal.map(|refusal| {
            format!(
                "The reader refused a power of {dbm} dBm ({refusal}) and keeps its own. \
                 Change power_dbm."
            )
        }));
    }
    let reply = client.command(Command::Get("RFAttenuation")).await?.ok();
    let numbers = reply.iter().flat_map(|reply| reply.text().split(|c: char| !c.is_ascii_digit()));
    let highest = numbers.filter_map(|number| number.parse::<u16>().ok()).max();
    Ok(highest.filter(|tenths| *tenths >= MIN_NOTABLE_ATTENUATION).map(|tenths| {
        format!(
            "The reader's RFAttenuation lowers its power by {} dB, so it may miss tags. Set \
             power_dbm to choose the power.",
            tenths / 10
        )
    }))
}
