//! Remembers which sensor each EPC names, which would otherwise cost as much as storing its sample.
//!
//! Only committed facts are kept, and only for as long as the database's [`Era`] lasts.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::batch::TagRef;
use super::{Connection, Result};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::SensorId;

/// They take 17 MB. Any more are looked up each time.
const MOST_TAGS: usize = 220_000;

/// Ends when any EPC ceases to name its sensor, when the database may have been put back to an
/// earlier state (a crash resets its statistics), and each day, so that sold bottles make room.
#[derive(Debug, Clone, Default, PartialEq, sqlx::Type)]
#[sqlx(transparent)]
pub(super) struct Era(String);

impl Era {
    pub async fn current(conn: &mut Connection) -> Result<Self> {
        let query = sqlx::query_scalar(
            "SELECT concat_ws(' ', (SELECT value FROM settings WHERE name = 'tags'),
                 pg_postmaster_start_time(), pg_stat_get_bgwriter_stat_reset_time(),
                 pg_relation_filenode('sensors'), current_date)",
        );
        Ok(query.fetch_one(conn).await?)
    }
}

#[derive(Debug, Default)]
pub(super) struct Register(Mutex<Known>);

#[derive(Debug, Default)]
pub(super) struct Known {
    era: Era,
    tags: foldhash::HashMap<Epc, (SensorId, Option<Tid>)>,
}

impl Register {
    pub fn during(&self, era: &Era) -> MutexGuard<'_, Known> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if known.era != *era {
            *known = Known { era: era.clone(), ..Known::default() };
        }
        known
    }
}

impl Known {
    /// `None` if the database must be asked, as for any chip that might be a clone.
    pub fn sensor(&self, TagRef { epc, tid }: &TagRef) -> Option<SensorId> {
        let (sensor, bound) = self.tags.get(epc)?;
        (tid.is_none() || tid == bound).then_some(*sensor)
    }

    /// It must have been read after the era was.
    pub fn learn(&mut self, epc: &Epc, sensor: SensorId, bound: Option<&Tid>) {
        if self.tags.len() < MOST_TAGS {
            self.tags.insert(epc.clone(), (sensor, bound.cloned()));
        }
    }
}
