//! The simulated Alien reader's command interpreter and settings. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use super::options::{Model, Options};
use super::radio::{ListedTag, Radio};
use crate::rfid::protocol::alien::taglist::NO_TAGS;
use crate::rfid::protocol::alien::{CustomFormat, ErrorCode, MaskList, MemoryBlock, strip_word};
use crate::simulator::field::RfField;
use Model::{Alr8800, Alr9800, Alr9900};

/// What a setting may be set to.
enum AllowedValues {
    ReadOnly,
    Anything,
    Number(RangeInclusive<i32>),
    OneOf(&'static [&'static str]),
}

const ON_OFF: AllowedValues = AllowedValues::OneOf(&["ON", "OFF"]);

/// Each setting's name, the first model to have it, its default and its values.
const SETTINGS: &[(&str, Model, &str, AllowedValues)] = &[
    ("ReaderName", Alr9800, "Alien RFID Reader", AllowedValues::Anything),
    ("ReaderVersion", Alr9800, "00.00.00.00", AllowedValues::ReadOnly),
    ("MaxAntenna", Alr9800, "3", AllowedValues::ReadOnly),
    ("AntennaSequence", Alr9800, "0", AllowedValues::Anything),
    ("ProgAntenna", Alr9800, "0", AllowedValues::Number(0..=3)),
    ("RFLevel", Alr8800, "316", AllowedValues::Number(166..=316)),
    ("AcquireMode", Alr9800, "Inventory", AllowedValues::OneOf(&["Inventory", "Global Scroll"])),
    ("TagType", Alr9800, "16", AllowedValues::Number(1..=31)),
    ("PersistTime", Alr9800, "-1", AllowedValues::Number(-1..=86_400)),
    ("TagListAntennaCombine", Alr9800, "ON", ON_OFF),
    ("TagListFormat", Alr9800, "Text", AllowedValues::OneOf(&["Text", "Terse", "Custom"])),
    ("TagListCustomFormat", Alr9800, "%i", AllowedValues::Anything),
    ("AutoMode", Alr9800, "OFF", ON_OFF),
    ("NotifyMode", Alr9800, "OFF", ON_OFF),
    ("TagStreamMode", Alr9900, "OFF", ON_OFF),
    ("AcqG2Select", Alr8800, "1", AllowedValues::Number(0..=255)),
    ("AcqG2Mask", Alr8800, "00", AllowedValues::Anything),
    ("AcqG2MaskAction", Alr8800, "Include", AllowedValues::Anything),
    ("AcqG2MaskAntenna", Alr9900, "0F", AllowedValues::Anything),
    ("AcqG2Session", Alr8800, "1", AllowedValues::Number(0..=3)),
    ("AcqG2Cycles", Alr9800, "1", AllowedValues::Number(0..=255)),
    ("AcqG2Count", Alr9800, "1", AllowedValues::Number(0..=255)),
    ("AcqG2Target", Alr9900, "A", AllowedValues::OneOf(&["A", "B", "AB"])),
    ("AcqG2SL", Alr9900, "All", AllowedValues::OneOf(&["All", "SL", "nSL"])),
    ("AcqG2AntennaCombine", Alr9900, "ON", ON_OFF),
    ("AcqTime", Alr9900, "0", AllowedValues::Number(0..=30_000)),
    ("SpeedFilter", Alr9900, "0", AllowedValues::Anything),
    ("RSSIFilter", Alr9900, "0", AllowedValues::Anything),
    ("TagAuth", Alr9900, "OFF", AllowedValues::Anything),
    ("RFAttenuation", Alr8800, "0", AllowedValues::Number(0..=150)),
    ("AcqG2TagData", Alr9900, "0", AllowedValues::Anything),
    ("AcqG2OpsMode", Alr9900, "OFF", ON_OFF),
];

/// The settings that the reader starts with under the `left_running` option.
const LEFT_RUNNING_SETTINGS: &[(&str, &str)] = &[
    ("AutoMode", "ON"),
    ("NotifyMode", "ON"),
    ("TagStreamMode", "ON"),
    ("PersistTime", "3600"),
    ("TagListFormat", "Terse"),
    ("AcqG2Select", "0"),
    ("AcqG2MaskAction", "Exclude"),
    ("AcqG2Mask", "1 32 8 FF"),
];

/// With any other value of one of these, no tag is listed. The simulated tags lie still, have no SL
/// flag set, and cannot be authenticated.
const PASS_ALL_TAGS: [(&str, &str); 4] =
    [("SpeedFilter", "0"), ("AcqG2SL", "All"), ("AcqG2Target", "A"), ("TagAuth", "OFF")];
/// How long a read takes, when `AcqTime` limits an inventory.
const MILLIS_PER_READ: usize = 4;

/// The time in every tag list. The reader's clock has never been set, which is common on real
/// readers.
const CLOCK_TEXT: &str = "1970/01/01 00:00:00.000";

pub struct CommandInterpreter {
    options: Options,
    settings: BTreeMap<&'static str, String>,
    radio: Radio,
    /// The tags kept from earlier inventories, while `PersistTime` is positive.
    persisted_tags: Vec<ListedTag>,
    /// A moment, and the uptime at that moment.
    uptime: (Instant, Duration),
}

impl CommandInterpreter {
    pub fn new(field: RfField, options: &Options) -> Self {
        let mut interpreter = Self {
            options: Options { locks_settings: false, ..options.clone() },
            settings: BTreeMap::new(),
            radio: Radio::new(field, options.masks),
            persisted_tags: Vec::new(),
            uptime: (Instant::now(), Duration::ZERO),
        };
        interpreter.reboot();
        interpreter.uptime.1 = Duration::from_hours(24);
        if options.left_running {
            for (name, value) in LEFT_RUNNING_SETTINGS {
                let _ = interpreter.set(name, value); // An older model lacks some of them.
            }
            interpreter.persisted_tags = interpreter.inventory();
        }
        for (name, value) in &options.settings {
            if interpreter.set(name, value).is_err() {
                tracing::warn!(
                    name,
                    value,
                    "the simulated Alien reader does not take this setting"
                );
            }
        }
        interpreter.options.locks_settings = options.locks_settings;
        interpreter
    }

    pub fn reboot(&mut self) {
        let known = SETTINGS.iter().filter(|(_, since, ..)| *since <= self.options.model);
        self.settings = known.map(|(name, _, default, _)| (*name, default.to_string())).collect();
        self.settings.insert("ReaderType", self.options.model.reader_type().into());
        self.settings.insert("NetworkTimeout", self.options.idle_timeout.seconds().0.to_string());
        self.radio.reset();
        self.persisted_tags.clear();
        self.uptime = (Instant::now(), Duration::ZERO);
    }

    /// What the reader sends unasked, between one command and the next.
    pub fn unsolicited_output(&self) -> &'static str {
        match (self.is("AutoMode", "ON"), self.is("NotifyMode", "ON")) {
            (true, true) => {
                "#Alien RFID Reader Auto Notification Message\r\n#Reason: TIMED MESSAGE\r\n\
                 Tag:DEAD BEEF, Count:1, Ant:0\r\n#End of Notification Message\r\n\0"
            }
            (true, false) if self.is("TagStreamMode", "ON") => "DEAD BEEF,0,1\r\n",
            _ => "",
        }
    }

    /// Runs a command, and returns its reply without the closing line break and NUL.
    pub fn execute(&mut self, line: &str) -> String {
        let line = line.trim();
        let reply = if let Some((name, value)) = line.split_once('=') {
            self.set(strip_word(name, "set ").unwrap_or(name).trim(), value.trim())
        } else if let Some(name) = strip_word(line, "get ").or_else(|| line.strip_suffix('?')) {
            self.get(name.split_whitespace().next().unwrap_or_default())
        } else {
            self.run_action(&line.to_ascii_lowercase())
        };
        reply.unwrap_or_else(|code| error_text(self.options.model, code))
    }

    fn run_action(&mut self, line: &str) -> Result<String, ErrorCode> {
        match line {
            "" => Ok(String::new()),
            "t" => Ok(self.tag_list()),
            "clear taglist" => {
                self.persisted_tags.clear();
                Ok("Tag List has been cleared!".into())
            }
            "service llrp status" if self.options.model >= Alr9900 => {
                Ok(if self.options.llrp_running { "R d 15 llrp" } else { "s d 15 llrp" }.into())
            }
            _ => Err(ErrorCode::UNKNOWN_COMMAND),
        }
    }

    fn get(&mut self, name: &str) -> Result<String, ErrorCode> {
        match name.to_ascii_lowercase().as_str() {
            "taglist" => Ok(self.tag_list()),
            "uptime" => {
                let (then, uptime) = self.uptime;
                Ok(format!("Uptime (secs) = {}", (uptime + then.elapsed()).as_secs()))
            }
            _ => {
                let setting = self.settings.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
                let (name, value) = setting.ok_or(ErrorCode::UNKNOWN_COMMAND)?;
                Ok(format!("{name} = {value}"))
            }
        }
    }

    fn set(&mut self, name: &str, value: &str) -> Result<String, ErrorCode> {
        let port = self.settings["ProgAntenna"].parse().unwrap_or_default();
        match name.to_ascii_lowercase().as_str() {
            _ if self.options.model < Alr8800 => {}
            "g2read" | "g2write" if self.options.llrp_running => {
                return Err(ErrorCode::LLRP_RUNNING);
            }
            "g2read" => return self.radio.read(port, value),
            "g2write" => return self.radio.write(port, value),
            _ => {}
        }
        let (name, _, _, allowed) = SETTINGS
            .iter()
            .find(|(key, since, ..)| key.eq_ignore_ascii_case(name) && *since <= self.options.model)
            .ok_or(ErrorCode::UNKNOWN_COMMAND)?;
        let value = match allowed {
            _ if self.options.locks_settings && self.options.settings.contains_key(*name) => None,
            AllowedValues::ReadOnly => None,
            AllowedValues::Anything => Some(value.to_owned()),
            AllowedValues::Number(range) => {
                value.parse().ok().filter(|n| range.contains(n)).map(|n: i32| n.to_string())
            }
            AllowedValues::OneOf(words) => {
                words.iter().find(|word| word.eq_ignore_ascii_case(value)).map(|w| w.to_string())
            }
        };
        let value = self.apply(name, value.ok_or(ErrorCode::OUT_OF_RANGE)?)?;
        self.settings.insert(name, value);
        let reply = self.get(name)?;
        Ok(match self.options.misnames_custom_format {
            true => reply.replace("TagListCustomFormat", "TagListFormat"),
            false => reply,
        })
    }

    /// Passes a setting on to the radio, and gives the value that the reader will show.
    fn apply(&mut self, name: &str, value: String) -> Result<String, ErrorCode> {
        match name {
            "AcqG2Mask" => {
                return Ok(self
                    .radio
                    .set_masks(MaskList::parse(&value).ok_or(ErrorCode::BAD_MASK)?));
            }
            "AntennaSequence" => {
                let ports = value.split([' ', ',']).filter(|port| !port.is_empty());
                let ports = ports.map(|port| port.parse().ok().filter(|port| *port <= 3));
                let ports = ports.collect::<Option<Vec<_>>>().filter(|ports| !ports.is_empty());
                self.radio.antenna_sequence = ports.ok_or(ErrorCode::OUT_OF_RANGE)?;
            }
            "AcqG2TagData" if value == "0" => self.radio.blocks.clear(),
            "AcqG2TagData" => {
                let blocks = value.split('|').map(MemoryBlock::parse).collect::<Option<Vec<_>>>();
                self.radio.blocks = blocks.filter(|b| b.len() <= 4).ok_or(ErrorCode::MALFORMED)?;
            }
            "AcqG2Select" => self.radio.sends_selects = value != "0",
            "AcqG2MaskAction" => self.radio.set_actions(&value).ok_or(ErrorCode::OUT_OF_RANGE)?,
            "AcqG2MaskAntenna" => {
                self.radio.masked_ports =
                    u8::from_str_radix(&value, 16).map_err(|_| ErrorCode::OUT_OF_RANGE)?;
            }
            _ => {}
        }
        Ok(value)
    }

    fn is(&self, name: &str, value: &str) -> bool {
        self.settings.get(name).is_some_and(|set| set == value)
    }

    fn inventory(&mut self) -> Vec<ListedTag> {
        let is_changed = |(name, value)| self.settings.get(name).is_some_and(|set| set != value);
        if self.options.llrp_running
            || PASS_ALL_TAGS.into_iter().any(is_changed)
            || self.is("AcqG2Cycles", "0")
            || self.is("AcqG2Count", "0")
        {
            return Vec::new();
        }
        let mut tags = self.radio.inventory();
        if self.is("AcqG2AntennaCombine", "ON") && !self.is("AcqG2Session", "0") {
            let mut counted = BTreeSet::new();
            tags.retain(|tag| counted.insert(tag.epc.clone()));
        }
        if let [lowest, highest] = self.numbers("RSSIFilter")[..] {
            tags.retain(|tag| (lowest..=highest).contains(&(tag.signal() as usize)));
        }
        if let [millis @ (1..)] = self.numbers("AcqTime")[..] {
            tags.truncate(millis / MILLIS_PER_READ);
        }
        tags
    }

    fn numbers(&self, name: &str) -> Vec<usize> {
        let words = self.settings.get(name).into_iter().flat_map(|value| value.split([' ', ',']));
        words.filter_map(|word| word.parse().ok()).collect()
    }

    fn tag_list(&mut self) -> String {
        let mut tags = std::mem::take(&mut self.persisted_tags);
        tags.extend(self.inventory());
        let combined = self.is("TagListAntennaCombine", "ON");
        let key = |tag: &ListedTag| (tag.epc.clone(), if combined { 0 } else { tag.port });
        let entries: BTreeMap<_, _> = tags.into_iter().map(|tag| (key(&tag), tag)).collect();

        let text =
            format!("Tag:%i, Disc:{CLOCK_TEXT}, Last:{CLOCK_TEXT}, Count:%r, Ant:%a, Proto:%p");
        let (template, has_data) = match self.settings["TagListFormat"].as_str() {
            "Custom" => (self.settings["TagListCustomFormat"].as_str(), false),
            "Terse" => ("%i,%a,%r", false),
            _ => (text.as_str(), true),
        };
        let format = CustomFormat::new(template);
        let line = |tag: &ListedTag| tag.print(&format, self.options.model >= Alr9900, has_data);
        let lines: Vec<_> = entries.values().map(line).collect();
        if !self.is("PersistTime", "-1") && !self.is("PersistTime", "0") {
            self.persisted_tags = entries.into_values().collect();
        }
        if lines.is_empty() { NO_TAGS.into() } else { lines.join("\r\n") }
    }
}

/// The wording of errors 1, 134, 154 and 259 is a real reader's. The rest is ours.
pub fn error_text(model: Model, code: ErrorCode) -> String {
    let text = match code {
        ErrorCode::UNKNOWN_COMMAND => "Command not understood.",
        ErrorCode::OUT_OF_RANGE => "Value out of range.",
        ErrorCode::MALFORMED | ErrorCode::BAD_MASK => "Malformed arguments.",
        ErrorCode::LINE_TOO_LONG => "Line too long.",
        ErrorCode::NO_TAG => "No Tag Found.",
        ErrorCode::READ_FAILED => "Read error.",
        ErrorCode::TAG_OVERRUN => "(Tag Error) Memory overrun or unsupported PC value.",
        _ => "Operation failed.",
    };
    if model == Alr9800 { format!("Error: {text}") } else { format!("Error {}: {text}", code.0) }
}
