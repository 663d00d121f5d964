//! Keeps the verdicts that lists and counts show, and the checkpoints.

use std::collections::{BTreeMap, HashMap};

use sha2::{Digest, Sha256};
use sqlx::Connection as _;

use super::assess::{Assessment, MONTH, Purpose, assess};
use crate::domain::alerts::unknown::UnknownState;
use crate::domain::exposure::{Policies, Usage, Verdict};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Seconds, Timestamp};
use crate::store::changes::{self, Change, RECENT};
use crate::store::db::Lock;
use crate::store::events::{self, Event, Kind};
use crate::store::types::column;
use crate::store::{Connection, Db, Error, Result, census, lives};

/// Every bottle in stock is judged at least this often, which keeps its checkpoint recent.
const LONGEST_REST: Seconds = Seconds::days(1);
const AT_ONCE: i64 = 500;

/// The sole right, among all instances, to write cached verdicts and checkpoints. It lasts as long
/// as its connection, through which all of those writes go.
#[derive(Debug)]
pub struct VerdictUpdater(Connection);

impl VerdictUpdater {
    /// `None` while another instance is the judge.
    pub async fn appoint(db: &Db, policies: &Policies) -> Result<Option<Self>> {
        let mut conn = db.dedicated().await?;
        if !Lock::Judge.try_keep(&mut conn).await? {
            return Ok(None);
        }
        let mut tx = conn.begin().await?;
        adopt_policies(&mut tx, policies).await?;
        tx.commit().await?;
        Ok(Some(Self(conn)))
    }

    /// Makes due the verdicts that writers may have changed since the last call.
    pub async fn take_changes(&mut self) -> Result<()> {
        let mut tx = self.0.begin().await?;
        changes::drain(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    pub async fn take_census(&mut self) -> Result<()> {
        let mut tx = self.0.begin().await?;
        census::take(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// Judges some of the bottles that are due, longest due first. Returns whether there may be more.
    pub async fn judge_due(&mut self, policies: &Policies) -> Result<bool> {
        let due: Vec<BottleId> = sqlx::query_scalar(
            "SELECT bottle_id FROM verdicts WHERE due_at <= now() ORDER BY due_at LIMIT $1",
        )
        .bind(AT_ONCE)
        .fetch_all(&mut self.0)
        .await?;
        match self.judge(&due, policies).await {
            // One damaged block must not leave every other bottle unjudged.
            Err(Error::Corrupt(_)) => {
                for id in &due {
                    self.judge_or_give_up(*id, policies).await?;
                }
            }
            outcome => outcome?,
        }
        Ok(due.len() as i64 == AT_ONCE)
    }

    async fn judge_or_give_up(&mut self, id: BottleId, policies: &Policies) -> Result<()> {
        match self.judge(&[id], policies).await {
            Err(error @ Error::Corrupt(_)) => {
                tracing::error!(bottle = %id, %error, "cannot judge a bottle");
                sqlx::query(
                    "UPDATE verdicts SET due_at = now() + interval '1 hour', is_settled = true,
                         verdict = CASE verdict WHEN 'ok' THEN 'unknown' ELSE verdict END,
                         was_known = was_known OR verdict <> 'unknown',
                         alert_unknown_at = CASE verdict WHEN 'ok' THEN now() ELSE alert_unknown_at END
                     WHERE bottle_id = $1",
                )
                .bind(id)
                .execute(&mut self.0)
                .await?;
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn judge(&mut self, ids: &[BottleId], policies: &Policies) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let subjects = lives::of_bottles(&mut self.0, ids, policies).await?;
        let assessments = assess(&mut self.0, subjects, policies, Purpose::Cache).await?;
        let mut tx = self.0.begin().await?;
        save_checkpoints(&mut tx, &assessments).await?;
        save_verdicts(&mut tx, &assessments, policies).await?;
        Ok(tx.commit().await?)
    }
}

async fn save_checkpoints(conn: &mut Connection, assessments: &[Assessment]) -> Result<()> {
    let renewed: Vec<_> = assessments.iter().filter(|a| !a.checkpoints.is_empty()).collect();
    if renewed.is_empty() {
        return Ok(());
    }
    let first_to_go = |assessment: &&Assessment| match assessment.resumed_at {
        Some(horizon) if horizon == horizon.floor(MONTH) => horizon + Seconds(1),
        horizon => horizon.unwrap_or(Timestamp::MIN),
    };
    sqlx::query(
        "DELETE FROM checkpoints c USING unnest($1::bigint[], $2::timestamptz[]) AS n (id, horizon)
         WHERE c.bottle_id = n.id AND c.horizon >= n.horizon",
    )
    .bind(column(&renewed, |assessment| assessment.subject.id))
    .bind(column(&renewed, first_to_go))
    .execute(&mut *conn)
    .await?;
    let new: Vec<_> =
        renewed.iter().flat_map(|a| a.checkpoints.iter().map(|c| (a.subject.id, c))).collect();
    sqlx::query(
        "INSERT INTO checkpoints (bottle_id, horizon, data)
         SELECT n.* FROM unnest($1::bigint[], $2::timestamptz[], $3::bytea[]) AS n (id, horizon, data)
         JOIN bottles USING (id)",
    )
    .bind(column(&new, |(id, _)| *id))
    .bind(column(&new, |(_, checkpoint)| checkpoint.horizon))
    .bind(column(&new, |(_, checkpoint)| checkpoint.encode()))
    .execute(conn)
    .await?;
    Ok(())
}

/// A bottle's row in `verdicts`.
struct Cached<'a> {
    id: BottleId,
    due_at: Timestamp,
    is_settled: bool,
    state: UnknownState,
    policy: &'a str,
    usage: Usage,
}

impl<'a> Cached<'a> {
    fn new(assessment: &Assessment, before: UnknownState, policies: &'a Policies) -> Self {
        let Assessment { subject, as_of, fold, is_calm, .. } = assessment;
        let life = &subject.life;
        let (policy_name, policy) = subject.policy(policies);
        let verdict = assessment.verdict(policies);
        let has_left = life.left_at.is_some_and(|at| at <= *as_of);
        let mut due_at = Timestamp::MAX;
        let mut has_long_gap = false;
        if !has_left {
            due_at = fold.expiry(life, policy, *as_of, *as_of + LONGEST_REST);
        }
        if !has_left && verdict == Verdict::Unknown {
            // A gap that grows too long leaves this verdict as it is, but must raise an alert.
            match fold.long_gap_at(life, policy, *as_of, due_at) {
                Some(at) if at > *as_of => due_at = at,
                found => has_long_gap = found.is_some(),
            }
        }
        let mut state = before.next(verdict, has_long_gap, Timestamp::now());
        // This keeps sold bottles out of the index that every sweep for alerts reads.
        state.alert_unknown_at.take_if(|_| has_left);
        let is_long_gone = life.left_at.is_some_and(|at| at + RECENT + RECENT < *as_of);
        Self {
            id: subject.id,
            due_at,
            is_settled: is_long_gone || *is_calm && verdict != Verdict::Unknown,
            state,
            policy: policy_name,
            usage: fold.usage(life, policy, *as_of),
        }
    }
}

async fn unknown_states(
    conn: &mut Connection,
    ids: Vec<BottleId>,
) -> Result<HashMap<BottleId, UnknownState>> {
    let query = sqlx::query_as(
        "SELECT bottle_id, verdict, was_known, alert_unknown_at FROM verdicts WHERE bottle_id = ANY($1)",
    );
    let entry = |(id, verdict, was_known, alert_unknown_at)| {
        (id, UnknownState { verdict, was_known, alert_unknown_at })
    };
    Ok(query.bind(ids).fetch_all(conn).await?.into_iter().map(entry).collect())
}

/// Such as `{0,3600}`. Postgres has no array of arrays of different lengths, so each is sent as text.
fn array_literal(seconds: &[Seconds]) -> String {
    format!("{{{}}}", column(seconds, |seconds| seconds.0.to_string()).join(","))
}

async fn save_verdicts(
    conn: &mut Connection,
    assessments: &[Assessment],
    policies: &Policies,
) -> Result<()> {
    let before = unknown_states(conn, column(assessments, |it| it.subject.id)).await?;
    let row = |it: &Assessment| Some(Cached::new(it, *before.get(&it.subject.id)?, policies));
    let rows: Vec<_> = tokio::task::block_in_place(|| assessments.iter().filter_map(row).collect());
    let changed: Vec<(Verdict, Epc)> = sqlx::query_as(
        "WITH saved AS (
             UPDATE verdicts v
             SET verdict = n.verdict, due_at = n.due_at, is_settled = n.is_settled,
                 changed_at = CASE WHEN v.verdict = n.verdict AND v.changed_at IS NOT NULL THEN v.changed_at ELSE now() END,
                 was_known = n.was_known, alert_unknown_at = n.alert_unknown_at, policy = n.policy,
                 certain_seconds = n.certain::bigint[], possible_seconds = n.possible::bigint[],
                 last_sample_at = n.last_sample_at, judged_at = n.judged_at
             FROM unnest($1::bigint[], $2::text[], $3::timestamptz[], $4::boolean[], $5::boolean[], $6::timestamptz[],
                     $7::text[], $8::text[], $9::text[], $10::timestamptz[], $11::timestamptz[])
                 AS n (id, verdict, due_at, is_settled, was_known, alert_unknown_at,
                     policy, certain, possible, last_sample_at, judged_at)
             WHERE v.bottle_id = n.id
             RETURNING n.id, n.verdict, v.changed_at
         )
         SELECT saved.verdict, epc FROM saved JOIN bottles USING (id) WHERE changed_at = now()",
    )
    .bind(column(&rows, |row| row.id))
    .bind(column(&rows, |row| row.state.verdict))
    .bind(column(&rows, |row| row.due_at))
    .bind(column(&rows, |row| row.is_settled))
    .bind(column(&rows, |row| row.state.was_known))
    .bind(column(&rows, |row| row.state.alert_unknown_at))
    .bind(column(&rows, |row| row.policy))
    .bind(column(&rows, |row| array_literal(&row.usage.certain)))
    .bind(column(&rows, |row| array_literal(&row.usage.possible)))
    .bind(column(&rows, |row| row.usage.last_sample_at))
    .bind(column(&rows, |row| row.usage.judged_at))
    .fetch_all(&mut *conn)
    .await?;
    let mut by_verdict: BTreeMap<_, Vec<_>> = BTreeMap::new();
    changed.into_iter().for_each(|(verdict, epc)| by_verdict.entry(verdict).or_default().push(epc));
    for (verdict, epcs) in by_verdict {
        events::publish(
            conn,
            Event { verdict: Some(verdict), ..Event::about(Kind::Verdict, epcs) },
        )
        .await?;
    }
    Ok(())
}

/// Refuses the policies if a wine names one that is gone, since the default might be laxer.
pub async fn check_policies(conn: &mut Connection, policies: &Policies) -> Result<()> {
    let orphan: Option<(String, String)> = sqlx::query_as(
        "SELECT name, policy FROM wines WHERE policy <> ALL($1) AND policy IS NOT NULL LIMIT 1",
    )
    .bind(policies.names().collect::<Vec<_>>())
    .fetch_optional(&mut *conn)
    .await?;
    if let Some((wine, policy)) = orphan {
        return Err(Error::Invalid(format!(
            "the wine {wine:?} is judged by the policy {policy:?}, which is not in the configuration"
        )));
    }
    Ok(())
}

/// Has every bottle judged again if the last judge had other policies, as in a rolling restart.
pub(super) async fn adopt_policies(conn: &mut Connection, policies: &Policies) -> Result<()> {
    let digest =
        Sha256::digest(postcard::to_stdvec(policies).expect("plain data always serialises"));
    let saved = sqlx::query(
        "INSERT INTO settings (name, value) VALUES ('policies', $1)
         ON CONFLICT (name) DO UPDATE SET value = $1 WHERE settings.value <> $1",
    );
    if saved.bind(hex::encode(digest)).execute(&mut *conn).await?.rows_affected() > 0 {
        changes::note(conn, Change::All).await?;
    }
    Ok(())
}
