//! Arms a logger: erases its log, and starts a new one.

use std::time::Duration;

use super::find::{FoundTag, find};
use super::{MAX_ATTEMPTS, PrepareError, TagName};
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::TagSettings;
use crate::rfid::chip::{
    ArmingStep, CannotArm, Chip, ChipRole, LogState, LogStatus, Logger, RecordLayout,
};
use crate::rfid::gen2::{Bank, Operation, Script};
use crate::rfid::reader::{ConnectedReader, Driver};

/// The time between reads of a logger that is waking up, erasing its memory or starting its log.
const WAIT_INTERVAL: Duration = Duration::from_millis(200);
const MAX_WAIT_READS: usize = 25;

/// Arms the logger, and returns the tag and the layout of its new log, as read back from it.
pub async fn arm(
    reader: &mut ConnectedReader<impl Driver>,
    name: &TagName,
    settings: &TagSettings,
    interval: Seconds,
    discard_log: bool,
) -> Result<(FoundTag, RecordLayout), PrepareError> {
    let tag = find(reader, name).await?;
    let Some(Chip { role: ChipRole::Logger(logger), .. }) =
        Chip::recognise(&tag.epc, &tag.tid, settings)
    else {
        return Err(PrepareError::NotALogger);
    };
    let (words, before) = status(reader, &tag, logger).await?;
    let now = Timestamp::now();
    let steps = logger.arming_steps(&words, &tag.epc, interval, now)?;
    if !discard_log && (before.stored > 0 || before.state == LogState::Logging) {
        return Err(PrepareError::HasLog(before.stored));
    }
    for step in steps {
        run_step(reader, &tag, step).await?;
    }
    // An Opus can take a second to show that it is armed.
    for _ in 0..MAX_WAIT_READS {
        let (_, after) = status(reader, &tag, logger).await?;
        let is_running = after.state == LogState::Logging && after.armed_at == Some(now);
        if let Some(layout) = after.layout.filter(|it| is_running && it.interval == interval) {
            return Ok((tag, layout));
        }
        tokio::time::sleep(WAIT_INTERVAL).await;
    }
    Err(PrepareError::StepNotDone("start logging"))
}

async fn status(
    reader: &mut ConnectedReader<impl Driver>,
    tag: &FoundTag,
    logger: &dyn Logger,
) -> Result<(Vec<u16>, LogStatus), PrepareError> {
    let words = tag.read(reader, logger.status_script()).await?;
    let status = logger.decode_status(&words).ok_or(CannotArm::Status)?;
    Ok((words, status))
}

async fn run_step(
    reader: &mut ConnectedReader<impl Driver>,
    tag: &FoundTag,
    step: ArmingStep,
) -> Result<(), PrepareError> {
    match step {
        ArmingStep::SendSelect(select) => {
            // The read only gives the reader a reason to send the Select. It may well fail.
            let operations = vec![Operation::read(Bank::Tid, 0, 1)];
            reader.run(vec![tag.access(Script { selects: vec![select], operations })]).await?;
            Ok(())
        }
        ArmingStep::WriteCommand { bank, word, value } => {
            tag.write(reader, Operation::write(bank, word, &[value])).await?;
            Ok(())
        }
        ArmingStep::WriteAndVerify { bank, word, data } => {
            let mut failure = None;
            for _ in 0..MAX_ATTEMPTS {
                failure = tag.write(reader, Operation::write(bank, word, &data)).await?;
                if tag.read(reader, [Operation::read(bank, word, data.len() as u16)]).await? == data
                {
                    return Ok(());
                }
            }
            Err(PrepareError::NotWritten(failure))
        }
        ArmingStep::WaitFor { bank, word, value, what } => {
            for _ in 0..MAX_WAIT_READS {
                if tag.read(reader, [Operation::read(bank, word, 1)]).await? == [value] {
                    return Ok(());
                }
                tokio::time::sleep(WAIT_INTERVAL).await;
            }
            Err(PrepareError::StepNotDone(what))
        }
    }
}
