//! Custom formats: the templates, such as `%k,%a`, that say how a reader prints each tag.

/// Something that a reader can print about a tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TagField {
    Id,
    /// The ID with a space after every word.
    SpacedId,
    /// Counted from 0.
    Antenna,
    Rssi,
    Count,
    Protocol,
    /// A block of `AcqG2TagData`, counted from 0.
    Data(usize),
    /// Times, speeds and other fields that we ignore. A reader's clock has no time zone and is
    /// often wrong, so we use our own.
    Other,
}

impl TagField {
    /// From the table of tokens in the Reader Interface Guide, 2016.
    fn from_token(token: &str) -> Self {
        match token {
            "%k" | "${TAGID}" => Self::Id,
            "%i" | "${TAGIDW}" => Self::SpacedId,
            "%a" | "${TX}" => Self::Antenna,
            "%m" | "${RSSI}" => Self::Rssi,
            "%r" | "${COUNT}" => Self::Count,
            "%p" | "${PROTO#}" => Self::Protocol,
            _ => Self::Other,
        }
    }

    /// From a label of the Text format, or an element of the XML one.
    pub(super) fn from_label(label: &str) -> Self {
        match label.to_ascii_lowercase().as_str() {
            "tag" | "tagid" => Self::SpacedId,
            "ant" | "antenna" => Self::Antenna,
            "rssi" => Self::Rssi,
            "count" | "readcount" => Self::Count,
            "proto" | "protocol" => Self::Protocol,
            "d1" => Self::Data(0),
            "d2" => Self::Data(1),
            "d3" => Self::Data(2),
            "d4" => Self::Data(3),
            _ => Self::Other,
        }
    }
}

/// A template, cut into its tokens and the text around them.
#[derive(Debug, Clone)]
pub struct CustomFormat<'a> {
    prefix: &'a str,
    /// Each token, and the text between it and the next.
    tokens: Vec<(&'a str, &'a str)>,
}

impl<'a> CustomFormat<'a> {
    pub fn new(template: &'a str) -> Self {
        let (prefix, mut rest) = split_at_token(template);
        let mut tokens = Vec::new();
        while let Some(length) = token_length(rest) {
            let (token, after) = rest.split_at(length);
            let (text, next) = split_at_token(after);
            tokens.push((token, text));
            rest = next;
        }
        Self { prefix, tokens }
    }

    /// Splits a line that was printed with this template into its fields. `None` if the line does
    /// not fit the template.
    pub fn split<'l>(&self, line: &'l str) -> Option<Vec<(TagField, &'l str)>> {
        let mut rest = line.strip_prefix(self.prefix)?;
        let mut fields = Vec::with_capacity(self.tokens.len());
        for &(token, text) in &self.tokens {
            let (value, after) = if text.is_empty() { (rest, "") } else { rest.split_once(text)? };
            fields.push((TagField::from_token(token), value.trim()));
            rest = after;
        }
        rest.is_empty().then_some(fields)
    }

    /// Prints a line in this format. A token for which `value` returns `None` is printed unchanged.
    pub fn print(&self, value: impl Fn(TagField) -> Option<String>) -> String {
        let mut line = self.prefix.to_owned();
        for &(token, text) in &self.tokens {
            line.extend([value(TagField::from_token(token)).as_deref().unwrap_or(token), text]);
        }
        line
    }
}

fn split_at_token(text: &str) -> (&str, &str) {
    let start =
        text.char_indices().map(|(at, _)| at).find(|&at| token_length(&text[at..]).is_some());
    text.split_at(start.unwrap_or(text.len()))
}

/// The length of the token that `text` starts with.
fn token_length(text: &str) -> Option<usize> {
    match text.as_bytes() {
        [b'%', letter, ..] if letter.is_ascii_alphabetic() => Some(2),
        [b'$', b'{', ..] => text.find('}').map(|end| end + 1),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_what_it_prints() {
        let format = CustomFormat::new("100% id=${TAGID}; %a %q.");
        let line = format.print(|field| match field {
            TagField::Id => Some("C033".into()),
            TagField::Antenna => Some("2".into()),
            _ => None,
        });
        assert_eq!(line, "100% id=C033; 2 %q.");
        let fields = [(TagField::Id, "C033"), (TagField::Antenna, "2"), (TagField::Other, "%q")];
        assert_eq!(format.split(&line).unwrap(), fields);
        assert_eq!(format.split("100% id=C033"), None);
    }
}
