//! Parses one reply from an Alien reader: a setting's value, words of tag memory, or an error.

use std::fmt;

/// The command prompt, as the 2016 and the 2005 editions of the Reader Interface Guide give it.
const PROMPTS: [&str; 2] = ["Alien>", "Alien >"];

/// How much of a reader's text an error message quotes.
const MAX_QUOTED_CHARS: usize = 80;

/// Something that no Alien reader should have sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BadReply {
    #[error("it holds the byte {0:#04X}, which is not text")]
    NotText(u8),
    #[error("expected {expected} but got {got:?}")]
    Unexpected { expected: String, got: String },
    #[error("it lists more than {0} tags")]
    TooManyTags(usize),
}

impl BadReply {
    pub fn unexpected(expected: &str, got: &str) -> Self {
        Self::Unexpected {
            expected: expected.to_owned(),
            got: got.chars().take(MAX_QUOTED_CHARS).collect(),
        }
    }
}

/// The number in `Error 134: No Tag Found.`, from the guide's table of errors. The text after the
/// number varies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ErrorCode(pub u16);

impl ErrorCode {
    pub const UNKNOWN_COMMAND: Self = Self(1);
    pub const OUT_OF_RANGE: Self = Self(10);
    pub const MALFORMED: Self = Self(24);
    pub const BAD_MASK: Self = Self(34);
    pub const LINE_TOO_LONG: Self = Self(37);
    pub const BEYOND_MEMORY: Self = Self(133);
    pub const NO_TAG: Self = Self(134);
    pub const WRITE_FAILED: Self = Self(136);
    pub const LOCKED: Self = Self(137);
    pub const SEVERAL_TAGS: Self = Self(149);
    pub const READ_FAILED: Self = Self(154);
    pub const WRONG_ACCESS_PASSWORD: Self = Self(158);
    pub const TAG_OTHER: Self = Self(256);
    pub const TAG_OVERRUN: Self = Self(259);
    pub const TAG_LOCKED: Self = Self(260);
    pub const TAG_LACKS_POWER: Self = Self(267);
    pub const TAG_UNSPECIFIC: Self = Self(271);
    pub const LLRP_RUNNING: Self = Self(516);
}

/// A reader's answer that it did not carry out a command.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ErrorReply {
    /// `None` from firmware of 2006, which does not number its errors.
    pub code: Option<ErrorCode>,
    pub text: String,
}

impl ErrorReply {
    fn parse(line: &str) -> Option<Self> {
        let (number, text) = strip_word(line, "Error")?.split_once(':')?;
        let code = match number.trim() {
            "" => None,
            digits => Some(ErrorCode(digits.parse().ok()?)),
        };
        Some(Self { code, text: text.trim().chars().take(MAX_QUOTED_CHARS).collect() })
    }
}

impl fmt::Display for ErrorReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code {
            Some(ErrorCode(number)) => write!(f, "Error {number}: {}", self.text),
            None => write!(f, "Error: {}", self.text),
        }
    }
}

/// The lines of a reply, without blank ones, prompts and the echo of its command.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reply(String);

impl Reply {
    /// Parses the bytes before a NUL. `command` is the line that they answer, which old readers
    /// echo.
    pub fn parse(bytes: &[u8], command: &str) -> Result<Self, BadReply> {
        let is_text = |byte: u8| byte.is_ascii_graphic() || b" \t\r\n\x01".contains(&byte);
        if let Some(&byte) = bytes.iter().find(|&&byte| !is_text(byte)) {
            return Err(BadReply::NotText(byte));
        }
        let text = String::from_utf8_lossy(bytes);
        let mut lines =
            text.split(['\r', '\n']).map(strip_prompts).filter(|l| !l.is_empty()).peekable();
        lines.next_if_eq(&command);
        let mut kept = String::with_capacity(bytes.len());
        for line in lines {
            kept.extend([line, "\n"]);
        }
        kept.pop();
        Ok(Self(kept))
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    /// The error in this reply, if it holds one as `Error 1: ...` or as `Name = Error 1: ...`.
    pub fn refusal(&self) -> Option<ErrorReply> {
        self.0.lines().find_map(|line| {
            ErrorReply::parse(line).or_else(|| ErrorReply::parse(line.split_once('=')?.1.trim()))
        })
    }

    /// The value in the line `name = value`. The name may have a unit after it, in brackets.
    pub fn value(&self, name: &str) -> Result<&str, BadReply> {
        let value = self.0.lines().find_map(|line| {
            let (unit, value) = strip_word(line, name)?.split_once('=')?;
            matches!(unit.trim().chars().next(), None | Some('(')).then(|| value.trim())
        });
        value.ok_or_else(|| BadReply::unexpected(name, &self.0))
    }
}

/// `line` without the prompts and the quiet marker that may lead it.
fn strip_prompts(mut line: &str) -> &str {
    loop {
        line = line.trim_matches([' ', '\t', '\x01']);
        match PROMPTS.iter().find_map(|prompt| line.strip_prefix(prompt)) {
            Some(rest) => line = rest,
            None => return line,
        }
    }
}

/// The rest of `line` if it starts with `word`, ignoring case.
pub fn strip_word<'a>(line: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = line.split_at_checked(word.len())?;
    start.eq_ignore_ascii_case(word).then_some(rest)
}

/// Extracts `ALR-9650` from `Alien RFID Tag Reader, Model: ALR-9650 (One Antenna / Gen 2 / 902-928
/// MHz)`.
pub fn model(reader_type: &str) -> &str {
    let named = reader_type.split_once("Model:").map_or(reader_type, |(_, named)| named);
    named.split_once('(').map_or(named, |(model, _)| model).trim()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(text: &str) -> Reply {
        Reply::parse(text.as_bytes(), "get Uptime").unwrap()
    }

    #[test]
    fn drops_prompts_echo_and_blank_lines() {
        for text in [
            "Uptime (secs) = 7\r\n",
            "\r\nAlien>get Uptime\r\nUptime (secs) = 7\r\n\r\n",
            "Alien >\x01get Uptime\nuptime=7",
            "Alien>Alien >Uptime = 7",
        ] {
            assert_eq!(reply(text).value("Uptime"), Ok("7"), "{text:?}");
            assert_eq!(reply(text).text().lines().count(), 1, "{text:?}");
        }
    }

    #[test]
    fn a_value_keeps_its_equals_signs_and_needs_its_whole_name() {
        assert_eq!(reply("MyData = a=b").value("MyData"), Ok("a=b"));
        assert!(reply("AcqG2MaskAction = Include").value("AcqG2Mask").is_err());
    }

    #[test]
    fn knows_every_form_of_error() {
        let code = |text| reply(text).refusal().map(|refusal| refusal.code);
        assert_eq!(code("Error 134: No Tag Found."), Some(Some(ErrorCode::NO_TAG)));
        assert_eq!(code("G2Read = ERROR 154: Read error."), Some(Some(ErrorCode::READ_FAILED)));
        assert_eq!(code("Error: Command not understood."), Some(None));
        assert_eq!(code("ReaderName = Errors: none"), None);
    }

    #[test]
    fn refuses_bytes_that_are_not_text() {
        assert_eq!(Reply::parse(b"Tag:\xF0", ""), Err(BadReply::NotText(0xF0)));
    }
}
