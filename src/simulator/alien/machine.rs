//! The reader's command interpreter and its settings. It does no I/O.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use super::options::{Model, Options};
use super::radio::{Listed, Radio};
use crate::rfid::protocol::alien::taglist::NO_TAGS;
use crate::rfid::protocol::alien::{Block, Code, Format, Masks, strip_word};
use crate::simulator::field::Field;
use Model::{Alr8800, Alr9800, Alr9900};

/// What a setting may be set to.
enum Takes {
    Nothing,
    Anything,
    Number(RangeInclusive<i32>),
    OneOf(&'static [&'static str]),
}

const SWITCH: Takes = Takes::OneOf(&["ON", "OFF"]);

/// Each setting's name, the first model to have it, its default and its values.
const SETTINGS: &[(&str, Model, &str, Takes)] = &[
    ("ReaderName", Alr9800, "Alien RFID Reader", Takes::Anything),
    ("ReaderVersion", Alr9800, "00.00.00.00", Takes::Nothing),
    ("MaxAntenna", Alr9800, "3", Takes::Nothing),
    ("AntennaSequence", Alr9800, "0", Takes::Anything),
    ("ProgAntenna", Alr9800, "0", Takes::Number(0..=3)),
    ("RFLevel", Alr8800, "316", Takes::Number(166..=316)),
    ("AcquireMode", Alr9800, "Inventory", Takes::OneOf(&["Inventory", "Global Scroll"])),
    ("TagType", Alr9800, "16", Takes::Number(1..=31)),
    ("PersistTime", Alr9800, "-1", Takes::Number(-1..=86_400)),
    ("TagListAntennaCombine", Alr9800, "ON", SWITCH),
    ("TagListFormat", Alr9800, "Text", Takes::OneOf(&["Text", "Terse", "Custom"])),
    ("TagListCustomFormat", Alr9800, "%i", Takes::Anything),
    ("AutoMode", Alr9800, "OFF", SWITCH),
    ("NotifyMode", Alr9800, "OFF", SWITCH),
    ("TagStreamMode", Alr9900, "OFF", SWITCH),
    ("AcqG2Select", Alr8800, "1", Takes::Number(0..=255)),
    ("AcqG2Mask", Alr8800, "00", Takes::Anything),
    ("AcqG2MaskAction", Alr8800, "Include", Takes::OneOf(&["Include", "Exclude"])),
    ("AcqG2TagData", Alr9900, "0", Takes::Anything),
    ("AcqG2OpsMode", Alr9900, "OFF", SWITCH),
];

/// What the `left_running` option finds.
const LEFT_BEHIND: &[(&str, &str)] = &[
    ("AutoMode", "ON"),
    ("NotifyMode", "ON"),
    ("TagStreamMode", "ON"),
    ("PersistTime", "3600"),
    ("TagListFormat", "Terse"),
    ("AcqG2Select", "0"),
    ("AcqG2MaskAction", "Exclude"),
    ("AcqG2Mask", "1 32 8 FF"),
];

/// The reader's clock has never been set, which is common.
const CLOCK: &str = "1970/01/01 00:00:00.000";

pub struct Machine {
    options: Options,
    settings: BTreeMap<&'static str, String>,
    radio: Radio,
    /// The tags kept from earlier inventories, while `PersistTime` is positive.
    remembered: Vec<Listed>,
    /// A moment, and the uptime at that moment.
    uptime: (Instant, Duration),
}

impl Machine {
    pub fn new(field: Field, options: &Options) -> Self {
        let mut machine = Self {
            options: options.clone(),
            settings: BTreeMap::new(),
            radio: Radio::new(field, options.masks),
            remembered: Vec::new(),
            uptime: (Instant::now(), Duration::ZERO),
        };
        machine.reboot();
        machine.uptime.1 = Duration::from_hours(24);
        if options.left_running {
            for (name, value) in LEFT_BEHIND {
                let _ = machine.set(name, value); // An older model lacks some of them.
            }
            machine.remembered = machine.inventory();
        }
        machine
    }

    pub fn reboot(&mut self) {
        let known = SETTINGS.iter().filter(|(_, since, ..)| *since <= self.options.model);
        self.settings = known.map(|(name, _, default, _)| (*name, default.to_string())).collect();
        self.settings.insert("ReaderType", self.options.model.reader_type().into());
        self.settings.insert("NetworkTimeout", self.options.idle_timeout.seconds().0.to_string());
        self.radio.reset();
        self.remembered.clear();
        self.uptime = (Instant::now(), Duration::ZERO);
    }

    /// What the reader sends unasked, between one command and the next.
    pub fn pushed(&self) -> &'static str {
        match (self.is("AutoMode", "ON"), self.is("NotifyMode", "ON")) {
            (true, true) => {
                "#Alien RFID Reader Auto Notification Message\r\n#Reason: TIMED MESSAGE\r\n\
                 Tag:DEAD BEEF, Count:1, Ant:0\r\n#End of Notification Message\r\n\0"
            }
            (true, false) if self.is("TagStreamMode", "ON") => "DEAD BEEF,0,1\r\n",
            _ => "",
        }
    }

    /// The reply to a command, without its ending.
    pub fn execute(&mut self, line: &str) -> String {
        let line = line.trim();
        let reply = if let Some((name, value)) = line.split_once('=') {
            self.set(strip_word(name, "set ").unwrap_or(name).trim(), value.trim())
        } else if let Some(name) = strip_word(line, "get ").or_else(|| line.strip_suffix('?')) {
            self.get(name.split_whitespace().next().unwrap_or_default())
        } else {
            self.act(&line.to_ascii_lowercase())
        };
        reply.unwrap_or_else(|code| error(self.options.model, code))
    }

    fn act(&mut self, line: &str) -> Result<String, Code> {
        match line {
            "" => Ok(String::new()),
            "t" => Ok(self.tag_list()),
            "clear taglist" => {
                self.remembered.clear();
                Ok("Tag List has been cleared!".into())
            }
            "service llrp status" if self.options.model >= Alr9900 => {
                Ok(if self.options.llrp_running { "R d 15 llrp" } else { "s d 15 llrp" }.into())
            }
            _ => Err(Code::UNKNOWN_COMMAND),
        }
    }

    fn get(&mut self, name: &str) -> Result<String, Code> {
        match name.to_ascii_lowercase().as_str() {
            "taglist" => Ok(self.tag_list()),
            "uptime" => {
                let (then, uptime) = self.uptime;
                Ok(format!("Uptime (secs) = {}", (uptime + then.elapsed()).as_secs()))
            }
            _ => {
                let setting = self.settings.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
                let (name, value) = setting.ok_or(Code::UNKNOWN_COMMAND)?;
                Ok(format!("{name} = {value}"))
            }
        }
    }

    fn set(&mut self, name: &str, value: &str) -> Result<String, Code> {
        let port = self.settings["ProgAntenna"].parse().unwrap_or_default();
        match name.to_ascii_lowercase().as_str() {
            _ if self.options.model < Alr8800 => {}
            "g2read" | "g2write" if self.options.llrp_running => return Err(Code::LLRP_RUNNING),
            "g2read" => return self.radio.read(port, value),
            "g2write" => return self.radio.write(port, value),
            _ => {}
        }
        let (name, _, _, takes) = SETTINGS
            .iter()
            .find(|(key, since, ..)| key.eq_ignore_ascii_case(name) && *since <= self.options.model)
            .ok_or(Code::UNKNOWN_COMMAND)?;
        let value = match takes {
            Takes::Nothing => None,
            Takes::Anything => Some(value.to_owned()),
            Takes::Number(range) => {
                value.parse().ok().filter(|n| range.contains(n)).map(|n: i32| n.to_string())
            }
            Takes::OneOf(words) => {
                words.iter().find(|word| word.eq_ignore_ascii_case(value)).map(|w| w.to_string())
            }
        };
        let value = self.apply(name, value.ok_or(Code::OUT_OF_RANGE)?)?;
        self.settings.insert(name, value);
        self.get(name)
    }

    /// Passes a setting on to the radio, and gives the value that the reader will show.
    fn apply(&mut self, name: &str, value: String) -> Result<String, Code> {
        match name {
            "AcqG2Mask" => {
                return Ok(self.radio.set_masks(Masks::parse(&value).ok_or(Code::BAD_MASK)?));
            }
            "AntennaSequence" => {
                let ports = value.split([' ', ',']).filter(|port| !port.is_empty());
                let ports = ports.map(|port| port.parse().ok().filter(|port| *port <= 3));
                let ports = ports.collect::<Option<Vec<_>>>().filter(|ports| !ports.is_empty());
                self.radio.sequence = ports.ok_or(Code::OUT_OF_RANGE)?;
            }
            "AcqG2TagData" if value == "0" => self.radio.blocks.clear(),
            "AcqG2TagData" => {
                let blocks = value.split('|').map(Block::parse).collect::<Option<Vec<_>>>();
                self.radio.blocks = blocks.filter(|b| b.len() <= 4).ok_or(Code::MALFORMED)?;
            }
            "AcqG2Select" => self.radio.selects = value != "0",
            "AcqG2MaskAction" => self.radio.excludes = value == "Exclude",
            _ => {}
        }
        Ok(value)
    }

    fn is(&self, name: &str, value: &str) -> bool {
        self.settings.get(name).is_some_and(|set| set == value)
    }

    fn inventory(&mut self) -> Vec<Listed> {
        if self.options.llrp_running { Vec::new() } else { self.radio.inventory() }
    }

    fn tag_list(&mut self) -> String {
        let mut tags = std::mem::take(&mut self.remembered);
        tags.extend(self.inventory());
        let combined = self.is("TagListAntennaCombine", "ON");
        let key = |tag: &Listed| (tag.epc.clone(), if combined { 0 } else { tag.port });
        let entries: BTreeMap<_, _> = tags.into_iter().map(|tag| (key(&tag), tag)).collect();

        let text = format!("Tag:%i, Disc:{CLOCK}, Last:{CLOCK}, Count:%r, Ant:%a, Proto:%p");
        let (template, has_data) = match self.settings["TagListFormat"].as_str() {
            "Custom" => (self.settings["TagListCustomFormat"].as_str(), false),
            "Terse" => ("%i,%a,%r", false),
            _ => (text.as_str(), true),
        };
        let format = Format::new(template);
        let line = |tag: &Listed| tag.print(&format, self.options.model >= Alr9900, has_data);
        let lines: Vec<_> = entries.values().map(line).collect();
        if !self.is("PersistTime", "-1") && !self.is("PersistTime", "0") {
            self.remembered = entries.into_values().collect();
        }
        if lines.is_empty() { NO_TAGS.into() } else { lines.join("\r\n") }
    }
}

/// The wording of errors 1, 134, 154 and 259 is a real reader's. The rest is ours.
pub fn error(model: Model, code: Code) -> String {
    let text = match code {
        Code::UNKNOWN_COMMAND => "Command not understood.",
        Code::OUT_OF_RANGE => "Value out of range.",
        Code::MALFORMED | Code::BAD_MASK => "Malformed arguments.",
        Code::LINE_TOO_LONG => "Line too long.",
        Code::NO_TAG => "No Tag Found.",
        Code::READ_FAILED => "Read error.",
        Code::TAG_OVERRUN => "(Tag Error) Memory overrun or unsupported PC value.",
        _ => "Operation failed.",
    };
    if model == Alr9800 { format!("Error: {text}") } else { format!("Error {}: {text}", code.0) }
}
