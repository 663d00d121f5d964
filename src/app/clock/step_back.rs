//! Makes the database follow a clock that has gone back, so that nothing waits for a time that was
//! never reached.

use serde_json::json;

use super::Clock;
use crate::domain::clock::{StepBack, redate};
use crate::domain::exposure::Policies;
use crate::domain::units::{Seconds, Timestamp};
use crate::postgres::Lock;
use crate::store::series::{self, future};
use crate::store::{Db, Result, audit, clock, whereabouts};

/// How many series or bottles one transaction changes.
const CHUNK_SIZE: usize = 200;

impl Clock {
    /// Call this once all that was stamped before the step is stored. It can be interrupted and repeated.
    pub async fn follow_step_back(
        &self,
        db: &Db,
        policies: &Policies,
        step: StepBack,
    ) -> Result<()> {
        let now = self.now()?;
        let mut detail = json!({});
        if let Some(jump) = step.jump {
            let sensors = redate_samples(db, policies, jump, now).await?;
            let bottles = redate_sightings(db, jump, now).await?;
            detail =
                json!({"was_ahead_by": jump.to_string(), "sensors": sensors, "bottles": bottles});
        }
        let mut tx = db.begin().await?;
        Lock::Alerts.hold(&mut tx).await?;
        if let Some(jump) = step.jump {
            clock::forget_log_positions(&mut tx, jump).await?;
        }
        clock::reset_timers(&mut tx, Timestamp::now()).await?;
        audit::record(&mut tx, "corkwatch", "clock.step_back", detail).await?;
        tx.commit().await?;
        self.watch().record.step_back.take_if(|pending| *pending == step);
        Ok(())
    }
}

/// Returns how many sensors had samples in the future.
async fn redate_samples(
    db: &Db,
    policies: &Policies,
    jump: Seconds,
    now: Timestamp,
) -> Result<usize> {
    let cutoff = now + Timestamp::CLOCK_TOLERANCE;
    let sensors = future::sensors(&mut *db.acquire().await?, cutoff).await?;
    for chunk in sensors.chunks(CHUNK_SIZE) {
        let mut tx = db.begin().await?;
        let mut taken = Vec::new();
        for &sensor in chunk {
            let mut samples = future::take(&mut tx, sensor, cutoff).await?;
            samples.iter_mut().for_each(|sample| sample.at = redate(sample.at, jump, now));
            taken.push((sensor, samples));
        }
        let incoming = taken.iter().map(|(sensor, samples)| (*sensor, &samples[..]));
        series::append(&mut tx, incoming.collect(), policies).await?;
        tx.commit().await?;
    }
    Ok(sensors.len())
}

/// Returns how many bottles had been seen in the future.
async fn redate_sightings(db: &Db, jump: Seconds, now: Timestamp) -> Result<usize> {
    let cutoff = now + Timestamp::CLOCK_TOLERANCE;
    let ids = clock::bottles_seen_after(&mut *db.acquire().await?, cutoff).await?;
    for chunk in ids.chunks(CHUNK_SIZE) {
        let mut tx = db.begin().await?;
        let mut bottles = whereabouts::load(&mut tx, chunk).await?;
        bottles.iter_mut().for_each(|bottle| bottle.redate_log(|at| redate(at, jump, now)));
        whereabouts::save(&mut tx, bottles).await?;
        tx.commit().await?;
    }
    Ok(ids.len())
}
