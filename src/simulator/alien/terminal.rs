//! One client's session with the simulated Alien reader: lines, login, echo and prompts. It does no
//! I/O.

use super::interpreter::{CommandInterpreter, error_text};
use super::options::Options;
use crate::rfid::protocol::alien::{ErrorCode, QUIET_PREFIX};

/// A real reader's limit is not known. Alien's Java library cuts commands at this length.
const MAX_LINE_BYTES: usize = 300;

enum LoginStage {
    Username,
    Password { user_known: bool },
    Commands,
    Ended,
}

pub struct Terminal<'a> {
    options: &'a Options,
    stage: LoginStage,
    can_quit: bool,
    line: Vec<u8>,
}

impl<'a> Terminal<'a> {
    /// A session on the network command port, and the banner that the reader sends first.
    pub fn network(options: &'a Options) -> (Self, String) {
        let rule = "*".repeat(47);
        let banner = format!(
            "{rule}\r\n*\r\n* Alien Technology : RFID Reader \r\n*\r\n{rule}\r\n\r\nUsername>\0"
        );
        (Self { options, stage: LoginStage::Username, can_quit: true, line: Vec::new() }, banner)
    }

    pub fn serial(options: &'a Options) -> Self {
        Self { options, stage: LoginStage::Commands, can_quit: false, line: Vec::new() }
    }

    /// Whether the client has said `quit`.
    pub fn has_ended(&self) -> bool {
        matches!(self.stage, LoginStage::Ended)
    }

    /// Takes bytes from the client, and returns the answers to the lines that they finish.
    pub fn receive(&mut self, bytes: &[u8], interpreter: &mut CommandInterpreter) -> String {
        let mut output = String::new();
        for &byte in bytes {
            if byte == b'\n' {
                let line = std::mem::take(&mut self.line);
                output += &self.answer(&String::from_utf8_lossy(&line), interpreter);
            } else if byte != b'\r' && self.line.len() <= MAX_LINE_BYTES {
                self.line.push(byte);
            }
        }
        output
    }

    fn answer(&mut self, line: &str, interpreter: &mut CommandInterpreter) -> String {
        let (quiet, line) =
            line.strip_prefix(QUIET_PREFIX).map_or((false, line), |line| (true, line));
        let echoes = !quiet || self.options.always_echoes;
        let echo = if echoes { format!("{line}\r\n") } else { String::new() };
        let prompt = |prompt| if quiet { "" } else { prompt };
        match self.stage {
            LoginStage::Username => {
                self.stage = LoginStage::Password { user_known: line == self.options.username };
                format!("{echo}\r\n{}\0", prompt("Password>"))
            }
            LoginStage::Password { user_known } => {
                let echo = if quiet { echo } else { "*".repeat(line.len()) };
                if user_known && line == self.options.password {
                    self.stage = LoginStage::Commands;
                    return format!("{echo}\r\n{}\0", prompt("Alien>"));
                }
                self.stage = LoginStage::Username;
                format!("{echo}\r\nError: Invalid Username and/or Password\r\n\r\nUsername>\0")
            }
            LoginStage::Commands if self.can_quit && is_quit(line) => {
                self.stage = LoginStage::Ended;
                format!("{echo}Goodbye!\r\n\0")
            }
            LoginStage::Commands => {
                let unsolicited_output = interpreter.unsolicited_output();
                let reply = if line.len() >= MAX_LINE_BYTES {
                    error_text(self.options.model, ErrorCode::LINE_TOO_LONG)
                } else {
                    interpreter.execute(line)
                };
                format!("{unsolicited_output}{echo}{reply}\r\n\0{}", prompt("\r\nAlien>"))
            }
            LoginStage::Ended => String::new(),
        }
    }
}

fn is_quit(line: &str) -> bool {
    ["q", "quit"].iter().any(|word| line.trim().eq_ignore_ascii_case(word))
}
