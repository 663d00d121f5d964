//! Gets and sets an Alien reader's settings and fetches its tag list, over a synchronised
//! connection.

use std::collections::HashMap;

use super::connection::{AlienConnection, ReplyTimeout};
use crate::rfid::protocol::alien::taglist::{self, TagListEntry};
use crate::rfid::protocol::alien::{Command, CustomFormat, ErrorReply, Reply};
use crate::rfid::reader::DriverError;

pub struct CommandClient {
    pub connection: AlienConnection,
    /// The `TagListCustomFormat` that we set.
    template: &'static str,
    /// The values that the reader has confirmed, so that they need not be set again for every tag.
    confirmed: HashMap<&'static str, String>,
}

/// The outer error means that the connection failed. The inner one means that the reader refused
/// the command, and the connection still works.
pub type CommandResult<T> = Result<Result<T, ErrorReply>, DriverError>;

impl CommandClient {
    pub fn new(connection: AlienConnection, template: &'static str) -> Self {
        Self { connection, template, confirmed: HashMap::new() }
    }

    pub async fn command(&mut self, command: Command<'_>) -> CommandResult<Reply> {
        let reply = self.connection.request(command, ReplyTimeout::COMMAND).await?;
        Ok(reply.refusal().map_or(Ok(reply), Err))
    }

    /// Sends `command`, and returns what follows `name =` in the reply.
    pub async fn value(&mut self, command: Command<'_>, name: &str) -> CommandResult<String> {
        Ok(match self.command(command).await? {
            // Alien's guide prints this reply under either name.
            Ok(reply) if name == "TagListCustomFormat" => {
                Ok(reply.value(name).or_else(|_| reply.value("TagListFormat"))?.to_owned())
            }
            Ok(reply) => Ok(reply.value(name)?.to_owned()),
            Err(refusal) => Err(refusal),
        })
    }

    /// `None` if the reader has no such setting.
    pub async fn get(&mut self, name: &'static str) -> Result<Option<String>, DriverError> {
        Ok(self.value(Command::Get(name), name).await?.ok())
    }

    /// Sets a value, and returns it as the reader shows it.
    pub async fn set(&mut self, name: &'static str, value: &str) -> CommandResult<String> {
        self.confirmed.remove(name);
        self.value(Command::Set(name, value), name).await
    }

    /// Sets a value that we cannot work without, so a refusal is a driver error.
    pub async fn require_setting(
        &mut self,
        name: &'static str,
        value: &str,
    ) -> Result<(), DriverError> {
        let refused = |reason| rejected(format!("to set {name} to {value}"), reason);
        self.try_set(name, value).await?.map_err(refused)
    }

    /// Sets a value and checks that the reader shows the same. The inner error says why not.
    pub async fn try_set(
        &mut self,
        name: &'static str,
        value: &str,
    ) -> Result<Result<(), String>, DriverError> {
        if self.confirmed.get(name).is_some_and(|confirmed| confirmed == value) {
            return Ok(Ok(()));
        }
        Ok(match self.set(name, value).await? {
            Ok(shown) if normalise(&shown) == normalise(value) => {
                self.confirmed.insert(name, value.to_owned());
                Ok(())
            }
            Ok(shown) => Err(format!("it shows {shown:.80}")),
            Err(refusal) => Err(refusal.to_string()),
        })
    }

    /// Makes [`try_set`](Self::try_set) send each setting again, in case something else has changed
    /// it.
    pub fn forget_confirmed_settings(&mut self) {
        self.confirmed.clear();
    }

    /// Runs an inventory under the present settings.
    pub async fn tag_list(&mut self) -> Result<Vec<TagListEntry>, DriverError> {
        let reply =
            self.connection.request(Command::Get("TagList"), ReplyTimeout::TAG_LIST).await?;
        match reply.refusal() {
            Some(refusal) => Err(rejected("to list its tags".into(), refusal)),
            None => Ok(taglist::parse(&reply, &CustomFormat::new(self.template))?),
        }
    }
}

pub fn rejected(request: String, reason: impl ToString) -> DriverError {
    DriverError::Rejected { request, reason: reason.to_string().trim_end_matches('.').to_owned() }
}

/// Removes what a reader may change when it shows a value back: case, commas and spaces.
pub fn normalise(value: &str) -> String {
    value.to_ascii_lowercase().replace([' ', ','], "")
}
