//! Sends an alert as mail. It is plain text, so a name can never be taken for markup.

use anyhow::{Context, anyhow, ensure};
use lettre::message::header::{ContentType, MIME_VERSION_1_0};
use lettre::message::{Mailbox, Message};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use serde::Deserialize;

use super::messages;
use super::send_failure::SendFailure;
use crate::domain::alerts::delivery::Retry;
use crate::domain::exposure::{Verdict, Wording};
use crate::domain::units::Secret;
use crate::domain::wine::Wine;
use crate::store::alerts::outbox::{Delivery, Notice, NoticeBottle};

type SmtpTransport = AsyncSmtpTransport<Tokio1Executor>;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MailSettings {
    url: Secret,
    from: String,
    to: Vec<String>,
}

impl MailSettings {
    pub fn check(&self) -> anyhow::Result<()> {
        self.recipients().map(drop)
    }

    pub fn recipients(&self) -> anyhow::Result<Vec<MailRecipient>> {
        let transport = SmtpTransport::from_url(self.url.expose()).map_err(|error| {
            anyhow!(
                "url must be like smtps://user:password@host or smtp://host?tls=required: {error}"
            )
        })?;
        let transport = transport.build();
        let from = mailbox(&self.from).context("from")?;
        ensure!(!self.to.is_empty(), "to must not be empty");
        let recipient = |to: &String| {
            let to = mailbox(to).context("to")?;
            Ok(MailRecipient { transport: transport.clone(), from: from.clone(), to })
        };
        self.to.iter().map(recipient).collect()
    }
}

fn mailbox(text: &str) -> anyhow::Result<Mailbox> {
    text.parse().map_err(|_| anyhow!("{text:?} is not a mail address"))
}

pub struct MailRecipient {
    transport: SmtpTransport,
    from: Mailbox,
    pub to: Mailbox,
}

impl MailRecipient {
    pub async fn send(&self, delivery: &Delivery, wording: &Wording) -> Result<(), SendFailure> {
        let message = Message::builder()
            .from(self.from.clone())
            .to(self.to.clone())
            .message_id(Some(format!("<{}@{}>", delivery.message_id, self.from.email.domain())))
            .subject(format!("[Corkwatch] {}", messages::headline(&delivery.notice)))
            .header(MIME_VERSION_1_0)
            .header(ContentType::TEXT_PLAIN)
            .body(body(&delivery.notice, wording))
            .map_err(|error| SendFailure::new(error, Retry::Never))?;
        self.transport.send(message).await.map(drop).map_err(|error| {
            let retry = if error.is_permanent() {
                Retry::Never
            } else {
                Retry::with_backoff(delivery.tries)
            };
            SendFailure::new(error, retry)
        })
    }
}

impl std::fmt::Debug for MailRecipient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MailRecipient").field("to", &self.to).finish_non_exhaustive()
    }
}

fn body(Notice { alert, bottles, url, .. }: &Notice, wording: &Wording) -> String {
    let mut lines = vec![alert.message.clone(), String::new()];
    lines.push(format!("Opened: {}", messages::local_time(alert.opened_at, wording)));
    lines.extend(
        alert.cleared_at.map(|at| format!("Cleared: {}", messages::local_time(at, wording))),
    );
    lines.extend(url.clone());
    if !bottles.is_empty() {
        lines.push(format!("\nIt concerns {}:", messages::bottles(alert.bottles)));
        lines.extend(bottles.iter().map(bottle_line));
        let unlisted = alert.bottles - bottles.len() as i64;
        lines.extend((unlisted > 0).then(|| format!("and {unlisted} more")));
    }
    lines.join("\n") + "\n"
}

fn bottle_line(NoticeBottle { epc, wine, verdict }: &NoticeBottle) -> String {
    let verdict = match verdict {
        Verdict::Ok => "ok",
        Verdict::Unknown => "unknown",
        Verdict::Watch => "watch",
        Verdict::Exposed => "exposed",
    };
    let name = wine.as_ref().map(Wine::title).unwrap_or_default();
    format!("{epc}  {verdict:7}  {name}").trim_end().to_owned()
}
