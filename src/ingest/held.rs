//! Keeps batches that were stamped while the clock was behind, and gives them their true times once
//! it is set.
//!
//! The steady clock says how long ago a batch was made, but it starts again with the machine. So each
//! folder of held batches has in its name the machine's boot ID, a number for its order, and how far
//! the wrong clock was from the steady one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{fs, io};

use prometheus_client::metrics::counter::Counter;

use super::backlog::{Backlog, MAX_WRITE_SPAN};
use super::batches::report_count;
use crate::domain::reports::Batch;
use crate::domain::units::Seconds;

#[derive(Debug)]
pub(super) struct HeldBatches {
    folder: PathBuf,
    limit: u64,
    boot_id: String,
    /// By their numbers.
    groups: BTreeMap<u32, Group>,
    lost: Counter,
}

/// The batches of one setting of the clock.
#[derive(Debug)]
struct Group {
    clock_offset: Seconds,
    folder: PathBuf,
    backlog: Backlog,
}

impl HeldBatches {
    /// Each group takes up to `limit` bytes. Reports that cannot be kept are counted in `lost`.
    pub fn open(folder: &Path, limit: u64, lost: Counter) -> io::Result<Self> {
        let boot_id = fs::read_to_string("/proc/sys/kernel/random/boot_id");
        let boot_id = boot_id.map_or_else(|_| fastrand::u64(..).to_string(), |id| id.trim().into());
        let mut held =
            Self { folder: folder.into(), limit, boot_id, groups: BTreeMap::new(), lost };
        for entry in fs::read_dir(folder).into_iter().flatten() {
            let name = entry?.file_name();
            match held.parse_name(&name.to_string_lossy()) {
                Some((number, clock_offset)) => held.open_group(number, clock_offset)?,
                None => tracing::warn!(
                    folder = %folder.join(name).display(),
                    "these readings cannot be dated, since the machine restarted before its clock was set"
                ),
            }
        }
        Ok(held)
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// Also moves to disk what has been in memory for a second, so call it even with an empty batch.
    pub fn push(&mut self, batch: Batch, clock_offset: Seconds) {
        let last = self.groups.last_key_value();
        if !batch.is_empty() && last.is_none_or(|(_, group)| group.clock_offset != clock_offset) {
            let number = last.map_or(0, |(number, _)| number + 1);
            if let Err(error) = self.open_group(number, clock_offset) {
                self.lost.inc_by(report_count(&batch) as u64);
                return tracing::error!(%error, "cannot hold readings back, so they are lost");
            }
        }
        let now = Instant::now();
        if let Some(mut last) = self.groups.last_entry() {
            last.get_mut().backlog.push(batch, now);
        }
        if self.groups.values().any(|group| group.backlog.is_overdue(now)) {
            self.spill();
        }
    }

    /// Moves everything to disk. Returns how many reports are still only in memory.
    pub fn spill(&mut self) -> usize {
        self.groups.values_mut().map(|group| group.backlog.spill(Instant::now())).sum()
    }

    /// Passes every batch to `store`, oldest first, as a clock with this offset would have stamped it.
    pub fn release(&mut self, clock_offset: Seconds, mut store: impl FnMut(Batch)) {
        while let Some((_, mut group)) = self.groups.pop_first() {
            while let Some(mut write) = group.backlog.begin_write() {
                write.batch.shift(clock_offset - group.clock_offset);
                store(std::mem::take(&mut write.batch));
                group.backlog.finish_write(&write, &Batch::default());
            }
            // This fails if a damaged file was set aside there, which has been logged.
            let _ = fs::remove_dir(group.folder.join("set-aside"))
                .and_then(|()| fs::remove_dir(&group.folder));
        }
    }

    fn open_group(&mut self, number: u32, clock_offset: Seconds) -> io::Result<()> {
        let folder = self.folder.join(format!("{}_{number}_{}", self.boot_id, clock_offset.0));
        let mut backlog = Backlog::open(&folder, self.limit, MAX_WRITE_SPAN)?;
        backlog.count_losses_in(self.lost.clone());
        self.groups.insert(number, Group { clock_offset, folder, backlog });
        Ok(())
    }

    /// `None` for a folder from before the machine last started.
    fn parse_name(&self, name: &str) -> Option<(u32, Seconds)> {
        let (number, offset) =
            name.strip_prefix(&self.boot_id)?.strip_prefix('_')?.split_once('_')?;
        Some((number.parse().ok()?, Seconds(offset.parse().ok()?)))
    }
}
