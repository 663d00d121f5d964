//! Connects to an Alien reader, finds out what it can do, and undoes whatever its last client left
//! set.
//!
//! Features are probed, never taken from the model's name: firmware of many ages is in use.

use std::time::Duration;

use super::AlienDriver;
use super::command_client::CommandClient;
use super::connection::AlienConnection;
use super::inventory_settings::{self, Shortcomings};
use super::memory::MemorySupport;
use crate::rfid::protocol::alien::{self, AntennaPort, Command};
use crate::rfid::reader::{DriverError, ReaderSettings};

/// For a reader that does not give `MaxAntenna`. No model has more than four ports.
const DEFAULT_LAST_PORT: u8 = 3;
/// `AntennaSequence` takes no more than eight ports.
const MAX_PORT: u8 = 7;

/// The longest that we go without sending a command. It also bounds how soon a dead connection is
/// noticed between polls.
const MAX_KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(15);

pub async fn connect(settings: &ReaderSettings) -> Result<AlienDriver, DriverError> {
    let (mut connection, reader_type) = AlienConnection::open(settings).await?;
    connection.turn_off_while_streaming("AutoMode").await?;
    connection.turn_off_while_streaming("NotifyMode").await?;
    // Signal strength came with the same firmware as tag streams.
    let has_rssi = connection.turn_off_while_streaming("TagStreamMode").await?;
    connection.synchronise().await?;

    // This format is a quarter of the length of the Text format, which matters on a serial line.
    let template = if has_rssi { "%k,%a,%m" } else { "%k,%a" };
    let mut client = CommandClient::new(connection, template);
    client.require_setting("AutoMode", "OFF").await?;
    // With any other value the reader would go on listing a bottle after it has gone.
    client.require_setting("PersistTime", "-1").await?;
    client.require_setting("TagListCustomFormat", template).await?;
    let Shortcomings { mut notes, may_hide_tags } =
        inventory_settings::apply(&mut client, settings).await?;
    client.command(Command::ClearTagList).await?.ok();

    let last_port = client.get("MaxAntenna").await?.and_then(|port| port.parse::<u8>().ok());
    let last_port = last_port.map_or(DEFAULT_LAST_PORT, |port| port.min(MAX_PORT));
    let idle_timeout = client.get("NetworkTimeout").await?.and_then(|secs| secs.parse().ok());
    let idle_timeout = idle_timeout.filter(|secs| *secs > 0).map(Duration::from_secs);
    let mut driver = AlienDriver {
        model: format!("Alien {:.40}", alien::model(&reader_type)),
        firmware: client.get("ReaderVersion").await?.map(|version| format!("{version:.40}")),
        ports: ports(settings, last_port, &mut notes)?,
        notes,
        may_hide_tags,
        keep_alive_interval: idle_timeout
            .map_or(MAX_KEEP_ALIVE_INTERVAL, |timeout| MAX_KEEP_ALIVE_INTERVAL.min(timeout / 3)),
        logged_in: settings.url.login.is_some(),
        uptime: None,
        memory: MemorySupport::probe(&mut client).await?,
        client,
        in_sync: true,
    };
    driver.check_uptime().await?;
    driver.check_llrp().await?;
    Ok(driver)
}

/// The ports to poll: all of them, unless the settings give zones to only some.
fn ports(
    settings: &ReaderSettings,
    last: u8,
    notes: &mut Vec<String>,
) -> Result<Vec<AntennaPort>, DriverError> {
    let count = u16::from(last) + 1;
    if let Some(absent) = settings.antennas.keys().find(|antenna| antenna.0 > count) {
        notes.push(format!(
            "The reader has no antenna {}: they count from 1 to {count}. Correct its antennas setting.",
            absent.0
        ));
    }
    let all = settings.zone.is_some() || settings.antennas.is_empty();
    let wanted = |port: &AntennaPort| all || settings.antennas.contains_key(&super::antenna(*port));
    let ports: Vec<_> = (0..=last).map(AntennaPort).filter(wanted).collect();
    if ports.is_empty() { Err(DriverError::Unusable(notes.join(" "))) } else { Ok(ports) }
}
