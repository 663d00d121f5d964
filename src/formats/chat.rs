//! Writes a message as the webhooks of chat services take it. Its text stays text: it can mention
//! nobody, and hide no link.

use serde::Deserialize;
use serde_json::{Value, json};

/// Even escaped and with a link, so many fit Discord's 2,000 characters and ntfy's 4,096 bytes.
const MAX_CHARACTERS: usize = 800;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ChatService {
    Slack,
    Teams,
    Discord,
    Ntfy,
}

impl ChatService {
    /// The media type and the body of a request.
    pub fn body(self, text: &str, link: Option<&str>) -> (&'static str, String) {
        let text = match text.char_indices().nth(MAX_CHARACTERS) {
            Some((end, _)) => format!("{}…", &text[..end]),
            None => text.to_owned(),
        };
        let with_link = |text: String| text + &link.map(|it| format!("\n{it}")).unwrap_or_default();
        let body = match self {
            Self::Ntfy => return ("text/plain; charset=utf-8", with_link(text)),
            Self::Slack => json!({"text": escape_for_slack(&with_link(text)), "mrkdwn": false}),
            Self::Discord => json!({
                "content": with_link(escape_markdown(&text)),
                "allowed_mentions": {"parse": []},
            }),
            Self::Teams => adaptive_card(&text, link),
        };
        ("application/json", body.to_string())
    }
}

fn escape_for_slack(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn escape_markdown(text: &str) -> String {
    let escape = |c: char| r"\*_~`|<>[]#".contains(c).then_some('\\').into_iter().chain([c]);
    text.chars().flat_map(escape).collect()
}

/// A `TextRun` is shown as it is, where a `TextBlock` would be read as Markdown.
fn adaptive_card(text: &str, link: Option<&str>) -> Value {
    let paragraph =
        |line| json!({"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]});
    let button = |url| json!({"type": "Action.OpenUrl", "title": "Open Corkwatch", "url": url});
    json!({
        "type": "message",
        "attachments": [{
            "contentType": "application/vnd.microsoft.card.adaptive",
            "content": {
                "type": "AdaptiveCard",
                "version": "1.2",
                "body": Vec::from_iter(text.lines().map(paragraph)),
                "actions": Vec::from_iter(link.map(button)),
            },
        }],
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn json_body(service: ChatService, text: &str) -> Value {
        serde_json::from_str(&service.body(text, Some("https://a.test/a_b")).1).unwrap()
    }

    #[test]
    fn a_name_can_neither_mention_anybody_nor_hide_a_link() {
        let name = "<!channel> [a](b) & @everyone";
        let slack = json_body(ChatService::Slack, name);
        assert_eq!(slack["text"], "&lt;!channel&gt; [a](b) &amp; @everyone\nhttps://a.test/a_b");
        let discord = json_body(ChatService::Discord, name);
        assert_eq!(discord["content"], "\\<!channel\\> \\[a\\](b) & @everyone\nhttps://a.test/a_b");
        assert_eq!(discord["allowed_mentions"], json!({"parse": []}));
        let card = &json_body(ChatService::Teams, name)["attachments"][0]["content"];
        assert_eq!(card["body"][0]["inlines"][0], json!({"type": "TextRun", "text": name}));
    }

    #[test]
    fn a_long_text_is_cut_to_what_the_services_take() {
        let link = "a".repeat(310);
        assert!(ChatService::Ntfy.body(&"🍷".repeat(5000), Some(&link)).1.len() <= 4096);
        let (_, body) = ChatService::Discord.body(&"*".repeat(5000), Some(&link));
        let body: Value = serde_json::from_str(&body).unwrap();
        assert!(body["content"].as_str().unwrap().encode_utf16().count() <= 2000);
    }
}
