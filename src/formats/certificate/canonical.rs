//! Reduces a certificate's HTML to the tokens that stay the same when a browser saves the page. The
//! signature covers these tokens.
//!
//! A browser writes a page out afresh: it spells characters and empty elements its own way, breaks
//! lines, and notes where the page came from. All of that is undone here, and nothing else. This
//! reads only the plain HTML that we and browsers write. A forgiving parser would be the wrong tool,
//! because whatever it passed over, a browser might show.

use serde::Serialize;
use std::collections::BTreeMap;

/// A tag or a run of text. Signature format 1 signs these as JSON, so the variants' names and
/// shapes must not change.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum HtmlToken {
    Open(String, BTreeMap<String, String>),
    Close(String),
    Text(String),
}

/// Markup that no certificate has.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("unexpected markup on line {line}")]
pub struct UnexpectedMarkup {
    line: usize,
}

pub fn tokens(page: &str) -> Result<Vec<HtmlToken>, UnexpectedMarkup> {
    let mut tokenizer =
        HtmlTokenizer { rest: page, tokens: Vec::new(), open_svgs: 0, is_in_body: false };
    match tokenizer.document() {
        Some(()) => Ok(tokenizer.tokens),
        None => Err(UnexpectedMarkup {
            line: page[..page.len() - tokenizer.rest.len()].split('\n').count(),
        }),
    }
}

struct HtmlTokenizer<'a> {
    rest: &'a str,
    tokens: Vec<HtmlToken>,
    open_svgs: usize,
    is_in_body: bool,
}

impl<'a> HtmlTokenizer<'a> {
    fn document(&mut self) -> Option<()> {
        self.skip_comments()?;
        self.consume("<!doctype html>").then_some(())?;
        self.skip_comments()?;
        while !self.rest.is_empty() {
            if self.consume("</") {
                self.end_tag()?;
            } else if self.consume("<") {
                self.start_tag()?;
            } else {
                let text = collapse_whitespace(&unescape(self.take_while(|c| c != '<'))?);
                if self.is_in_body || text != " " {
                    self.tokens.push(HtmlToken::Text(text));
                }
            }
        }
        Some(())
    }

    /// Comments are accepted only before the first element. A later one might be shown, as it is
    /// inside a title.
    fn skip_comments(&mut self) -> Option<()> {
        self.skip_space();
        while self.consume("<!--") {
            (self.take_while(|c| c != '>').ends_with("--") && self.consume(">")).then_some(())?;
            self.skip_space();
        }
        Some(())
    }

    fn start_tag(&mut self) -> Option<()> {
        let name = self.name()?;
        let mut attributes = BTreeMap::new();
        let is_empty = loop {
            self.skip_space();
            if self.consume(">") {
                break false;
            } else if self.consume("/>") {
                break true;
            }
            let attribute = self.name()?;
            let mut value = String::new();
            if self.consume("=\"") {
                value = unescape(self.take_while(|c| c != '"'))?;
                self.consume("\"").then_some(())?;
            }
            attributes.insert(attribute, value).is_none().then_some(())?;
        };
        if name == "meta" && declares_utf8(&attributes) && !self.is_in_body {
            return Some(());
        }
        self.open_svgs += usize::from(name == "svg");
        self.is_in_body |= name == "body";
        self.tokens.push(HtmlToken::Open(name.clone(), attributes));
        // Outside SVG, the slash of `<p/>` means nothing.
        if is_empty && self.open_svgs > 0 {
            self.close(name);
        } else if name == "style" {
            // A browser reads no character references in a style sheet.
            let sheet = collapse_whitespace(self.take_while(|c| c != '<'));
            self.tokens.push(HtmlToken::Text(sheet));
        }
        Some(())
    }

    fn end_tag(&mut self) -> Option<()> {
        let name = self.name()?;
        self.consume(">").then(|| self.close(name))
    }

    fn close(&mut self, name: String) {
        if name == "svg" {
            self.open_svgs = self.open_svgs.saturating_sub(1);
        } else if name == "body" {
            // Browsers move the file's last line breaks to here.
            self.tokens.pop_if(|last| matches!(last, HtmlToken::Text(text) if text == " "));
            self.is_in_body = false;
        }
        self.tokens.push(HtmlToken::Close(name));
    }

    fn name(&mut self) -> Option<String> {
        self.rest.starts_with(|c: char| c.is_ascii_alphabetic()).then(|| {
            self.take_while(|c| c.is_ascii_alphanumeric() || "-:".contains(c)).to_ascii_lowercase()
        })
    }

    fn skip_space(&mut self) {
        self.take_while(|c| c.is_ascii_whitespace());
    }

    fn consume(&mut self, expected: &str) -> bool {
        let found = self.rest.split_at_checked(expected.len());
        let found = found.filter(|(start, _)| start.eq_ignore_ascii_case(expected));
        found.map(|(_, rest)| self.rest = rest).is_some()
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|c| !is_wanted(c)).unwrap_or(self.rest.len());
        let taken;
        (taken, self.rest) = self.rest.split_at(end);
        taken
    }
}

/// Browsers put their own declaration of the encoding in place of ours.
fn declares_utf8(attributes: &BTreeMap<String, String>) -> bool {
    let is = |name: &str, expected: &str| {
        attributes.get(name).is_some_and(|value| value.eq_ignore_ascii_case(expected))
    };
    match attributes.len() {
        1 => is("charset", "utf-8"),
        2 => is("http-equiv", "content-type") && is("content", "text/html; charset=utf-8"),
        _ => false,
    }
}

fn unescape(text: &str) -> Option<String> {
    let mut parts = text.split('&');
    let mut plain = parts.next()?.to_owned();
    for part in parts {
        let (reference, rest) = part.split_once(';')?;
        plain.push(match reference {
            "amp" | "#38" => '&',
            "lt" | "#60" => '<',
            "gt" | "#62" => '>',
            "quot" | "#34" => '"',
            "apos" | "#39" => '\'',
            "nbsp" | "#160" => '\u{A0}',
            _ => return None,
        });
        plain.push_str(rest);
    }
    Some(plain)
}

/// Turns each run of white space into one space, as a browser shows it.
fn collapse_whitespace(text: &str) -> String {
    let spaced = text.chars().map(|c| if c.is_ascii_whitespace() { ' ' } else { c });
    let mut characters: Vec<_> = spaced.collect();
    characters.dedup_by(|next, kept| (*next, *kept) == (' ', ' '));
    characters.into_iter().collect()
}
