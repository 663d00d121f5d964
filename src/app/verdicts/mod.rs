//! Works out bottles' verdicts from their checkpoints and the samples since.

mod batcher;
mod updater;

use std::collections::HashMap;

pub use batcher::VerdictBatcher;
pub use updater::VerdictUpdater;

use super::evidence;
use crate::domain::exposure::{FeedPlace, Policies};
use crate::domain::units::{BottleId, Timestamp};
use crate::domain::verdicts::assessment::{Assessment, BottleEvidence, PendingAssessment, Purpose};
use crate::store::{Connection, Error, Result, checkpoints, series};

/// How many bottles' samples are loaded at a time when each may need its whole history.
const MAX_BOTTLES_REPLAYED: usize = 50;

/// Reflects everything committed so far. With no `as_of`, bottles are judged as they stand.
pub async fn of_bottles(
    conn: &mut Connection,
    ids: &[BottleId],
    policies: &Policies,
    as_of: Option<Timestamp>,
) -> Result<HashMap<BottleId, Assessment>> {
    let bottles = evidence::of_bottles(conn, ids, policies).await?;
    let assessments =
        assess(conn, bottles, policies, as_of.map_or(Purpose::Now, Purpose::AsOf)).await?;
    Ok(assessments.into_iter().map(|assessment| (assessment.bottle.id, assessment)).collect())
}

pub async fn of_bottle(
    conn: &mut Connection,
    id: BottleId,
    policies: &Policies,
    as_of: Option<Timestamp>,
) -> Result<Assessment> {
    let assessment = of_bottles(conn, &[id], policies, as_of).await?.remove(&id);
    assessment.ok_or_else(Error::bottle_gone)
}

/// The result is in no particular order.
async fn assess(
    conn: &mut Connection,
    bottles: Vec<BottleEvidence>,
    policies: &Policies,
    purpose: Purpose,
) -> Result<Vec<Assessment>> {
    let mut done = Vec::with_capacity(bottles.len());
    let pending =
        bottles.into_iter().map(|bottle| PendingAssessment::new(bottle, policies, purpose));
    let (resumable, mut rest): (Vec<_>, Vec<_>) = pending.partition(PendingAssessment::has_start);
    rest.extend(finish(conn, resumable, &mut done).await?);
    while !rest.is_empty() {
        let mut some = rest.split_off(rest.len().saturating_sub(MAX_BOTTLES_REPLAYED));
        find_older_starts(conn, &mut some).await?;
        // A checkpoint is stale here only if a late sample was stored since it was chosen. That
        // bottle then starts from nothing, which cannot be stale.
        let stale = finish(conn, some, &mut done).await?;
        finish(conn, stale, &mut done).await?;
    }
    Ok(done)
}

/// For bottles whose newest checkpoint is of no use, looks for an older one.
async fn find_older_starts(
    conn: &mut Connection,
    pending: &mut [PendingAssessment<'_>],
) -> Result<()> {
    let bottles = || pending.iter().map(|it| &it.bottle).filter(|bottle| bottle.has_checkpoints());
    let ids: Vec<_> = bottles().map(|bottle| bottle.id).collect();
    if ids.is_empty() {
        return Ok(());
    }
    let all_series = bottles().flat_map(|bottle| bottle.evidence.series());
    let without_samples: Vec<_> = all_series.map(|(series, _)| (series, None)).collect();
    let heads = series::load(conn, without_samples).await?.heads;
    let stored = checkpoints::load(conn, &ids).await?;
    for assessment in pending {
        let id = assessment.bottle.id;
        let own = stored.iter().filter(|checkpoint| checkpoint.bottle_id == id);
        assessment.choose_start(own.map(|checkpoint| &checkpoint.data[..]), &heads);
    }
    Ok(())
}

/// Loads the samples, and adds to `done` each bottle whose checkpoint is still right. Returns the
/// others, without their checkpoints.
async fn finish<'a>(
    conn: &mut Connection,
    pending: Vec<PendingAssessment<'a>>,
    done: &mut Vec<Assessment>,
) -> Result<Vec<PendingAssessment<'a>>> {
    if pending.is_empty() {
        return Ok(pending);
    }
    let needed: Vec<_> = pending.iter().flat_map(PendingAssessment::needed_samples).collect();
    let loaded = series::load(conn, needed).await?;
    loaded.process(pending.len(), || {
        let mut stale = Vec::new();
        let mut samples = HashMap::new();
        for mut next in pending {
            if next.drop_stale_start(&loaded.heads) {
                stale.push(next);
                continue;
            }
            evidence::unpack(&next.bottle.evidence, &loaded, &mut samples)?;
            let assessment = next.finish(&loaded.heads, &samples, Timestamp::now());
            // A zone's or lot's samples stay unpacked for the next bottle.
            for (series, feed) in assessment.bottle.evidence.series() {
                if feed.place == FeedPlace::Stopper {
                    samples.remove(&series);
                }
            }
            done.push(assessment);
        }
        Ok(stale)
    })
}
