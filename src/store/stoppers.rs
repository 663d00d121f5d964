//! Changes to which chip stands for a bottle: new stoppers and rulings on clones, and taking either
//! back. Call each function in a transaction.

use super::amendments::{self, Attribution, Details};
use super::db::Lock;
use super::{Connection, Error, Result, sensor_tags, statements, verdicts, whereabouts};
use crate::domain::evidence::AmendmentKind;
use crate::domain::exposure::{Policies, Verdict};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{AmendmentId, BottleId, Period, Seconds, SensorId, Timestamp, WineId};

/// A tag that was first heard longer ago is taken to be on a real bottle, and no loose stopper.
const LOOSE_FOR: Seconds = Seconds::days(7);

/// Gives a bottle a new stopper, which carries its history on from now. Fitting one that it had
/// before takes back every fitting since. Returns the EPC that it had.
pub async fn fit(
    conn: &mut Connection,
    id: BottleId,
    epc: &Epc,
    policies: &Policies,
    act: Attribution<'_>,
) -> Result<Epc> {
    Lock::NewTags.hold(conn).await?;
    let old = whereabouts::open_one(conn, id).await?.require_in_stock()?.clone();
    let replaced_by = sqlx::query_scalar(
        "SELECT a.id FROM amended_bottles m JOIN amendments a ON a.id = amendment_id JOIN sensors s ON s.id = ANY(removed)
         WHERE m.bottle_id = $1 AND kind = 'stopper' AND withdrawn_at IS NULL AND s.epc = $2",
    );
    if let Some(fitting) = replaced_by.bind(id).bind(epc).fetch_optional(&mut *conn).await? {
        take_back(conn, id, fitting, act).await?;
        return Ok(old);
    }

    let loose = find_loose_stopper(conn, id, epc, policies, act.at).await?;
    sensor_tags::set_aside(conn, &Vec::from_iter(loose.map(|(bottle, _)| bottle))).await?;
    let fitted = sqlx::query_scalar(
        "INSERT INTO sensors AS s (epc, bottle_id, fitted_at) VALUES ($2, $1, $3)
         ON CONFLICT (epc) DO UPDATE SET bottle_id = $1, fitted_at = $3
         WHERE s.bottle_id IS NULL AND NOT EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id AND to_at > $3)
         RETURNING id",
    );
    let added = fitted.bind(id).bind(epc).bind(act.at).fetch_optional(&mut *conn).await?;
    if added.is_none() {
        return Err(Error::Conflict(format!(
            "the tag {epc} already belongs to a bottle or a zone; if that bottle is only a loose \
             stopper, take it out of stock first"
        )));
    }
    let retired =
        sqlx::query_scalar("UPDATE sensors SET retired_at = $2 WHERE epc = $1 RETURNING id");
    let removed = retired.bind(&old).bind(act.at).fetch_all(&mut *conn).await?;
    sensor_tags::give_epc(conn, id, epc).await?;
    let wine_id = loose.and_then(|(_, wine)| wine);
    let details = Details { removed, added, wine_id, ..Details::default() };
    amendments::record(conn, &[id], (AmendmentKind::Stopper, act.moment()), &details, act).await?;
    Ok(old)
}

/// A reader may have heard the loose stopper, and made a bottle of it. That bottle has no wine, or
/// ours by its GTIN. Unless staff have taken it out of stock, it must also be new and unharmed, lest
/// a slip of the scanner give a real bottle this one's history.
async fn find_loose_stopper(
    conn: &mut Connection,
    ours: BottleId,
    epc: &Epc,
    policies: &Policies,
    now: Timestamp,
) -> Result<Option<(BottleId, Option<WineId>)>> {
    let query = sqlx::query_as(
        "SELECT id, wine_id FROM bottles b WHERE epc = $2 AND id <> $1
             AND (wine_id IS NULL OR wine_id = (SELECT wine_id FROM bottles WHERE id = $1))
             AND (status = 'removed' OR status <> 'sold' AND $3 AND coalesce(first_seen, now()) > $4)
             AND NOT EXISTS (SELECT FROM lot_bottles WHERE bottle_id = b.id)
             AND NOT EXISTS (SELECT FROM absences WHERE bottle_id = b.id)
             AND NOT EXISTS (SELECT FROM sensors WHERE bottle_id = b.id AND epc IS DISTINCT FROM b.epc)
         FOR NO KEY UPDATE",
    );
    let query = query.bind(ours).bind(epc).bind(is_unblemished(conn, epc, policies, now).await?);
    Ok(query.bind(now - LOOSE_FOR).fetch_optional(conn).await?)
}

/// Whether the bottle with this tag, if there is one, has neither harm nor an old sample to its name.
async fn is_unblemished(
    conn: &mut Connection,
    epc: &Epc,
    policies: &Policies,
    now: Timestamp,
) -> Result<bool> {
    let found = sqlx::query_scalar("SELECT id FROM bottles WHERE epc = $1").bind(epc);
    let Some(id) = found.fetch_optional(&mut *conn).await? else { return Ok(true) };
    let assessment = verdicts::of_bottle(conn, id, policies, None).await?;
    Ok(assessment.verdict(policies) < Verdict::Watch
        && assessment.first_sample().is_none_or(|at| now - at < LOOSE_FOR))
}

/// Takes back a fitting and all later ones, newest first.
pub(super) async fn take_back(
    conn: &mut Connection,
    bottle: BottleId,
    fitting: AmendmentId,
    act: Attribution<'_>,
) -> Result<()> {
    Lock::NewTags.hold(conn).await?;
    whereabouts::open_one(conn, bottle).await?.require_in_stock()?;
    let fittings = sqlx::query_scalar(
        "SELECT id FROM amended_bottles JOIN amendments ON id = amendment_id
         WHERE bottle_id = $1 AND kind = 'stopper' AND id >= $2 AND withdrawn_at IS NULL ORDER BY id DESC",
    );
    for id in fittings.bind(bottle).bind(fitting).fetch_all(&mut *conn).await? {
        let details = amendments::mark_withdrawn(conn, bottle, id, act).await?;
        let added = require_present_tag(conn, bottle, details.added).await?;
        let refitted = sqlx::query_scalar(
            "UPDATE sensors SET retired_at = NULL WHERE id = ANY($1) AND epc IS NOT NULL RETURNING epc",
        );
        let old: Option<Epc> = refitted.bind(&details.removed).fetch_optional(&mut *conn).await?;
        sensor_tags::give_epc(conn, bottle, &old.ok_or_else(chip_has_changed)?).await?;
        if !sensor_tags::restore(conn, added, details.wine_id).await? {
            release(conn, added, "the former stopper ").await?;
        }
    }
    Ok(())
}

/// Clears a bottle's clone mark until the other chip is seen again, and returns that chip. If staff
/// rule that the `second_is_genuine`, what was recorded until now is the copy's: its samples are set
/// aside, and the bottle's stays become a gap.
pub async fn clear_clone_mark(
    conn: &mut Connection,
    id: BottleId,
    second_is_genuine: bool,
    act: Attribution<'_>,
) -> Result<Option<Tid>> {
    Lock::NewTags.hold(conn).await?;
    let cleared = sqlx::query_as(
        "WITH marked AS (
             SELECT s.id, s.clone_tid FROM sensors s JOIN bottles b USING (epc)
             WHERE b.id = $1 AND clone_tid IS NOT NULL FOR NO KEY UPDATE OF s
         )
         UPDATE sensors s SET clone_tid = NULL, clone_seen_at = now()
         FROM marked WHERE s.id = marked.id RETURNING s.id, marked.clone_tid",
    );
    let cleared: Option<(SensorId, Tid)> = cleared.bind(id).fetch_optional(&mut *conn).await?;
    let Some((first, second)) = cleared else { return Ok(None) };
    let mut details = Details { tid: Some(second.clone()), ..Details::default() };
    if second_is_genuine {
        release(conn, first, "a copy of ").await?;
        let adopted = sqlx::query_scalar(
            "WITH rewound AS (DELETE FROM log_positions WHERE tid = $2)
             INSERT INTO sensors (epc, bottle_id, tid, fitted_at, clone_seen_at)
             SELECT epc, id, $2, (SELECT fitted_at FROM sensors WHERE id = $3), now() FROM bottles WHERE id = $1
             RETURNING id",
        );
        details.added =
            Some(adopted.bind(id).bind(&second).bind(first).fetch_one(&mut *conn).await?);
        details.removed = vec![first];
        let bottle = whereabouts::open_one(conn, id).await?;
        statements::add(conn, bottle, None, (AmendmentKind::Clone, Period::ALWAYS), details, act)
            .await?;
    } else {
        amendments::record(conn, &[id], (AmendmentKind::Clone, act.moment()), &details, act)
            .await?;
    }
    Ok(Some(second))
}

/// Takes back a ruling on a clone: the first chip is the bottle's again, and the mark is back.
pub(super) async fn restore_clone_mark(
    conn: &mut Connection,
    bottle: BottleId,
    ruling: AmendmentId,
    act: Attribution<'_>,
) -> Result<()> {
    Lock::NewTags.hold(conn).await?;
    let details = amendments::mark_withdrawn(conn, bottle, ruling, act).await?;
    if details.added.is_some() {
        let second = require_present_tag(conn, bottle, details.added).await?;
        release(conn, second, "a copy of ").await?;
        let query = sqlx::query(
            "UPDATE sensors s SET epc = b.epc, bottle_id = b.id, name = NULL FROM bottles b
             WHERE b.id = $1 AND s.id = ANY($2)",
        );
        query.bind(bottle).bind(&details.removed).execute(&mut *conn).await?;
    }
    let query = sqlx::query(
        "UPDATE sensors s SET clone_tid = coalesce(clone_tid, $2) FROM bottles b WHERE b.id = $1 AND s.epc = b.epc",
    );
    query.bind(bottle).bind(&details.tid).execute(&mut *conn).await?;
    whereabouts::refresh(conn, &[bottle]).await
}

/// Takes a sensor from its bottle and frees its EPC. It keeps its samples, under a name that is
/// `prefix` and the EPC.
async fn release(conn: &mut Connection, sensor: SensorId, prefix: &str) -> Result<()> {
    let query = sqlx::query(
        "UPDATE sensors SET epc = NULL, bottle_id = NULL, name = $2 || upper(encode(epc, 'hex')) WHERE id = $1",
    );
    query.bind(sensor).bind(prefix).execute(conn).await?;
    Ok(())
}

async fn require_present_tag(
    conn: &mut Connection,
    bottle: BottleId,
    tag: Option<SensorId>,
) -> Result<SensorId> {
    let query = sqlx::query_scalar(
        "SELECT s.id FROM sensors s JOIN bottles b USING (epc) WHERE b.id = $1 AND s.id = $2",
    );
    query.bind(bottle).bind(tag).fetch_optional(conn).await?.ok_or_else(chip_has_changed)
}

fn chip_has_changed() -> Error {
    Error::Conflict(
        "the bottle's chip has changed again since then; take that change back first".into(),
    )
}
