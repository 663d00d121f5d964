//! Finds out what a reader can do, and undoes whatever its last client left set.
//!
//! Features are probed, never taken from the model's name: firmware of many ages is in use.

use std::time::Duration;

use super::Alien;
use super::console::Console;
use super::link::Link;
use super::memory::Memory;
use crate::rfid::protocol::alien::{self, Command, Port};
use crate::rfid::reader::{DriverError, ReaderSettings};

/// No model has more than four ports, and `AntennaSequence` takes no more than eight.
const LAST_PORT: u8 = 3;
const LAST_POSSIBLE_PORT: u8 = 7;

/// The longest that we stay quiet, which is also how soon a dead link shows between polls.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// Settings that some firmware lacks, and then needs no telling.
const WHERE_KNOWN: [(&str, &str); 6] = [
    ("AcquireMode", "Inventory"),
    ("TagType", "16"),
    ("TagListAntennaCombine", "OFF"),
    // With 0, masks have no effect.
    ("AcqG2Select", "1"),
    ("AcqG2MaskAction", "Include"),
    // Operations left here would run on every tag that we list.
    ("AcqG2OpsMode", "OFF"),
];

pub async fn connect(settings: &ReaderSettings) -> Result<Alien, DriverError> {
    let (mut link, reader_type) = Link::open(settings).await?;
    link.turn_off_amid_noise("AutoMode").await?;
    link.turn_off_amid_noise("NotifyMode").await?;
    // Signal strength came with the same firmware as tag streams.
    let has_rssi = link.turn_off_amid_noise("TagStreamMode").await?;
    link.catch_up().await?;

    // A quarter of the length of the Text format, which counts on a serial line.
    let template = if has_rssi { "%k,%a,%m" } else { "%k,%a" };
    let mut console = Console::new(link, template);
    console.ensure("AutoMode", "OFF").await?;
    // Anything else would go on listing a bottle after it has gone.
    console.ensure("PersistTime", "-1").await?;
    console.ensure("TagListCustomFormat", template).await?;
    for (name, value) in WHERE_KNOWN {
        console.command(Command::Set(name, value)).await?.ok();
    }
    console.command(Command::ClearTagList).await?.ok();

    let mut notes = Vec::new();
    if let Some(dbm) = settings.power_dbm
        && let Err(refusal) = console.set("RFLevel", &format!("{:.0}", dbm * 10.0)).await?
    {
        notes.push(format!(
            "The reader refused a power of {dbm} dBm ({refusal}) and keeps its own. \
             Change power_dbm."
        ));
    }
    let last_port = console.get("MaxAntenna").await?.and_then(|port| port.parse::<u8>().ok());
    let last_port = last_port.map_or(LAST_PORT, |port| port.min(LAST_POSSIBLE_PORT));
    let idle_timeout = console.get("NetworkTimeout").await?.and_then(|secs| secs.parse().ok());
    let idle_timeout = idle_timeout.filter(|secs| *secs > 0).map(Duration::from_secs);
    let mut driver = Alien {
        model: format!("Alien {:.40}", alien::model(&reader_type)),
        firmware: console.get("ReaderVersion").await?.map(|version| format!("{version:.40}")),
        ports: ports(settings, last_port, &mut notes)?,
        notes,
        keep_alive: idle_timeout.map_or(KEEP_ALIVE, |timeout| KEEP_ALIVE.min(timeout / 3)),
        logged_in: settings.url.login.is_some(),
        uptime: None,
        memory: Memory::probe(&mut console).await?,
        console,
        in_step: true,
    };
    driver.check_uptime().await?;
    driver.check_llrp().await?;
    Ok(driver)
}

/// Every port, unless the settings give zones to only some.
fn ports(
    settings: &ReaderSettings,
    last: u8,
    notes: &mut Vec<String>,
) -> Result<Vec<Port>, DriverError> {
    let count = u16::from(last) + 1;
    if let Some(absent) = settings.antennas.keys().find(|antenna| antenna.0 > count) {
        notes.push(format!(
            "The reader has no antenna {}: they count from 1 to {count}. Correct its antennas setting.",
            absent.0
        ));
    }
    let all = settings.zone.is_some() || settings.antennas.is_empty();
    let wanted = |port: &Port| all || settings.antennas.contains_key(&super::antenna(*port));
    let ports: Vec<_> = (0..=last).map(Port).filter(wanted).collect();
    if ports.is_empty() { Err(DriverError::Unusable(notes.join(" "))) } else { Ok(ports) }
}
