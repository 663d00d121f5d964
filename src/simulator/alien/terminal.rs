//! One client's conversation with the reader: lines, login, echo and prompts. It does no I/O.

use super::machine::{Machine, error};
use super::options::Options;
use crate::rfid::protocol::alien::{Code, QUIET};

/// A real reader's limit is not known. Alien's Java library cuts commands at this length.
const LONGEST_LINE: usize = 300;

enum Stage {
    Username,
    Password { user_known: bool },
    Commands,
    Ended,
}

pub struct Terminal<'a> {
    options: &'a Options,
    stage: Stage,
    can_quit: bool,
    line: Vec<u8>,
}

impl<'a> Terminal<'a> {
    /// A connection to the command port, and what the reader says first.
    pub fn network(options: &'a Options) -> (Self, String) {
        let rule = "*".repeat(47);
        let banner = format!(
            "{rule}\r\n*\r\n* Alien Technology : RFID Reader \r\n*\r\n{rule}\r\n\r\nUsername>\0"
        );
        (Self { options, stage: Stage::Username, can_quit: true, line: Vec::new() }, banner)
    }

    pub fn serial(options: &'a Options) -> Self {
        Self { options, stage: Stage::Commands, can_quit: false, line: Vec::new() }
    }

    /// Whether the client has said `quit`.
    pub fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Ended)
    }

    /// Takes bytes from the client, and returns the answers to the lines that they finish.
    pub fn feed(&mut self, bytes: &[u8], machine: &mut Machine) -> String {
        let mut output = String::new();
        for &byte in bytes {
            if byte == b'\n' {
                let line = std::mem::take(&mut self.line);
                output += &self.answer(&String::from_utf8_lossy(&line), machine);
            } else if byte != b'\r' && self.line.len() <= LONGEST_LINE {
                self.line.push(byte);
            }
        }
        output
    }

    fn answer(&mut self, line: &str, machine: &mut Machine) -> String {
        let (quiet, line) = line.strip_prefix(QUIET).map_or((false, line), |line| (true, line));
        let echoes = !quiet || self.options.always_echoes;
        let echo = if echoes { format!("{line}\r\n") } else { String::new() };
        let prompt = |prompt| if quiet { "" } else { prompt };
        match self.stage {
            Stage::Username => {
                self.stage = Stage::Password { user_known: line == self.options.username };
                format!("{echo}\r\n{}\0", prompt("Password>"))
            }
            Stage::Password { user_known } => {
                let echo = if quiet { echo } else { "*".repeat(line.len()) };
                if user_known && line == self.options.password {
                    self.stage = Stage::Commands;
                    return format!("{echo}\r\n{}\0", prompt("Alien>"));
                }
                self.stage = Stage::Username;
                format!("{echo}\r\nError: Invalid Username and/or Password\r\n\r\nUsername>\0")
            }
            Stage::Commands if self.can_quit && is_quit(line) => {
                self.stage = Stage::Ended;
                format!("{echo}Goodbye!\r\n\0")
            }
            Stage::Commands => {
                let pushed = machine.pushed();
                let reply = if line.len() >= LONGEST_LINE {
                    error(self.options.model, Code::LINE_TOO_LONG)
                } else {
                    machine.execute(line)
                };
                format!("{pushed}{echo}{reply}\r\n\0{}", prompt("\r\nAlien>"))
            }
            Stage::Ended => String::new(),
        }
    }
}

fn is_quit(line: &str) -> bool {
    ["q", "quit"].iter().any(|word| line.trim().eq_ignore_ascii_case(word))
}
