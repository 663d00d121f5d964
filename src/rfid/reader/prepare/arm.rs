//! Starting a logger.

use std::time::Duration;

use super::{ATTEMPTS, Found, PrepareError, TagName, find};
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::TagSettings;
use crate::rfid::chip::{CannotArm, Chip, LogState, LogStatus, Logger, Records, Role, Step};
use crate::rfid::gen2::{Bank, Operation, Script};
use crate::rfid::reader::{Driver, Link};

/// Between looks at a logger that is waking up or erasing its memory.
const PAUSE: Duration = Duration::from_millis(200);
const MOST_PAUSES: usize = 25;

/// Gives the tag, and its new log as it describes it.
pub async fn arm(
    link: &mut Link<impl Driver>,
    name: &TagName,
    settings: &TagSettings,
    interval: Seconds,
    discard_log: bool,
) -> Result<(Found, Records), PrepareError> {
    let tag = find(link, name).await?;
    let Some(Chip { role: Role::Logger(logger), .. }) =
        Chip::recognise(&tag.epc, &tag.tid, settings)
    else {
        return Err(PrepareError::NotALogger);
    };
    let (words, before) = status(link, &tag, logger).await?;
    let now = Timestamp::now();
    let steps = logger.arming(&words, &tag.epc, interval, now)?;
    if !discard_log && (before.stored > 0 || before.state == LogState::Logging) {
        return Err(PrepareError::HasLog(before.stored));
    }
    for step in steps {
        take(link, &tag, step).await?;
    }
    let (_, after) = status(link, &tag, logger).await?;
    let is_running = after.state == LogState::Logging && after.armed_at == Some(now);
    let records = after.records.filter(|records| is_running && records.interval == interval);
    Ok((tag, records.ok_or(PrepareError::Unmoved("start logging"))?))
}

async fn status(
    link: &mut Link<impl Driver>,
    tag: &Found,
    logger: &dyn Logger,
) -> Result<(Vec<u16>, LogStatus), PrepareError> {
    let words = tag.read(link, logger.status_script()).await?;
    let status = logger.status(&words).ok_or(CannotArm::Status)?;
    Ok((words, status))
}

async fn take(link: &mut Link<impl Driver>, tag: &Found, step: Step) -> Result<(), PrepareError> {
    match step {
        Step::Signal(select) => {
            // The read only gives the reader a reason to send the Select. It may well fail.
            let operations = vec![Operation::read(Bank::Tid, 0, 1)];
            link.run(vec![tag.access(Script { selects: vec![select], operations })]).await?;
            Ok(())
        }
        Step::Command { bank, word, value } => {
            tag.write(link, Operation::write(bank, word, &[value])).await?;
            Ok(())
        }
        Step::Set { bank, word, data } => {
            let mut failure = None;
            for _ in 0..ATTEMPTS {
                failure = tag.write(link, Operation::write(bank, word, &data)).await?;
                if tag.read(link, [Operation::read(bank, word, data.len() as u16)]).await? == data {
                    return Ok(());
                }
            }
            Err(PrepareError::NotWritten(failure))
        }
        Step::Await { bank, word, value, what } => {
            for _ in 0..MOST_PAUSES {
                if tag.read(link, [Operation::read(bank, word, 1)]).await? == [value] {
                    return Ok(());
                }
                tokio::time::sleep(PAUSE).await;
            }
            Err(PrepareError::Unmoved(what))
        }
    }
}
