//! The options of a simulated Alien reader: its model, and which habits and faults of real readers
//! it has.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::domain::units::Interval;

/// The default is a well-behaved ALR-8800 with the factory's login.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub model: Model,
    pub username: String,
    pub password: String,
    /// Whether the reader asks for a login. Turn it off to simulate a serial-to-network adapter. A
    /// serial port never asks.
    pub login: bool,
    /// `NetworkTimeout`: a TCP client that says nothing for this long is dropped.
    pub idle_timeout: Interval,
    pub second_client: SecondClient,
    pub masks: MaskBehaviour,
    /// Echoes even the commands that ask it not to, as old firmware may.
    pub always_echoes: bool,
    /// Starts as another program left it: streaming reads, with a mask set and tags remembered.
    pub left_running: bool,
    /// Settings that it starts with, such as `SpeedFilter = "1 -1"`.
    pub settings: BTreeMap<String, String>,
    /// It refuses to change any of `settings`.
    pub locks_settings: bool,
    /// Shows a new `TagListCustomFormat` as `TagListFormat = ...`, as Alien's guide prints it.
    pub misnames_custom_format: bool,
    /// The reader's LLRP service holds the radio, so every tag list is empty.
    pub llrp_running: bool,
    /// What it sends is unreadable, as at the wrong baud rate.
    pub garbled: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            model: Model::default(),
            username: "alien".into(),
            password: "password".into(),
            login: true,
            idle_timeout: Interval::from_secs(90),
            second_client: SecondClient::default(),
            masks: MaskBehaviour::default(),
            always_echoes: false,
            left_running: false,
            settings: BTreeMap::new(),
            locks_settings: false,
            misnames_custom_format: false,
            llrp_running: false,
            garbled: false,
        }
    }
}

impl std::fmt::Debug for Options {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Options").field("model", &self.model).finish_non_exhaustive()
    }
}

/// The models, oldest first. Each has all the commands of those before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub enum Model {
    /// Firmware of early 2006: tag lists only, and errors without numbers.
    #[serde(rename = "ALR-9800")]
    Alr9800,
    /// Adds masks, `G2Read` and `G2Write`.
    #[default]
    #[serde(rename = "ALR-8800")]
    Alr8800,
    /// Adds signal strength, `AcqG2TagData` and an LLRP service.
    #[serde(rename = "ALR-9900")]
    Alr9900,
}

impl Model {
    pub(super) fn reader_type(self) -> &'static str {
        match self {
            Self::Alr9800 => "Alien RFID Tag Reader, Model: ALR-9800",
            Self::Alr8800 => "Alien RFID Tag Reader, Model: ALR-8800 (Four Antenna / Gen 2)",
            Self::Alr9900 => "Alien RFID Tag Reader, Model: ALR-9900 (Four Antenna / Gen 2)",
        }
    }
}

/// What happens when a client connects while another is being served. Real readers differ.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SecondClient {
    /// The new client is told that the reader is busy, in text with no closing NUL.
    #[default]
    Busy,
    /// The new client is disconnected with no message.
    Closed,
    /// The new client is accepted, and the first is dropped.
    Evicts,
}

/// How `AcqG2Mask` behaves. Where several tags can answer a `G2Read`, any of them does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MaskBehaviour {
    /// Masks are joined as `AcqG2MaskAction` says.
    #[default]
    Work,
    /// `AcqG2MaskAction` takes only `Include` and `Exclude`, so one of several masks is enough.
    AnyOf,
    /// The reply shows that no mask was set.
    NotSet,
    /// The reply shows the mask, but it has no effect.
    Ignored,
    /// It filters tag lists, but not `G2Read` and `G2Write`.
    ListsOnly,
    /// One time in three the reply shows the new mask, but the old one stays, or none does.
    Unreliable,
}
