//! Staff's statements of where a bottle was. Call each function in a transaction.

use super::amendments::{self, Attribution, Details};
use super::whereabouts::{self, Whereabouts};
use super::{Connection, Result, zones};
use crate::domain::evidence::AmendmentKind;
use crate::domain::presence::{Entry, Event, Observer, Statement, ZoneRules};
use crate::domain::units::{AmendmentId, BottleId, Period, Timestamp};

/// States where a bottle was during `period`, or that nobody knows. Saying the latter of exactly a
/// stated stay takes that stay back.
pub async fn make(
    conn: &mut Connection,
    id: BottleId,
    zone: Option<ZoneRules>,
    period: Period,
    act: Attribution<'_>,
) -> Result<()> {
    zone.map(zones::require_place).transpose()?;
    let bottle = whereabouts::open_one(conn, id).await?;
    let mut newest_first = bottle.statements.iter().rev();
    let struck_out = newest_first.find(|it| it.is_stay_over(period, &bottle.state.movements));
    match struck_out.filter(|_| zone.is_none()) {
        Some(statement) => withdraw(conn, id, statement.id, act).await,
        None => {
            let what = (AmendmentKind::Stay, period);
            add(conn, bottle, zone, what, Details::default(), act).await
        }
    }
}

/// Records an amendment that, whatever else it does, states where the bottle was.
pub(super) async fn add(
    conn: &mut Connection,
    mut bottle: Whereabouts,
    zone: Option<ZoneRules>,
    (kind, period): (AmendmentKind, Period),
    details: Details,
    act: Attribution<'_>,
) -> Result<()> {
    let overruled = bottle.state.movements.zones_during(period);
    let zone_id = zone.map(|zone| zone.id);
    let details = Details { zone_id, overruled: Some(overruled.clone()), ..details };
    let id = amendments::record(conn, &[bottle.id], (kind, period), &details, act).await?;
    let statement = Statement { id, zone: zone_id, period, made_at: act.at, overruled };
    if period.to == Timestamp::MAX {
        let from_now_on = Event::Seen(zone, Observer::Statement(id));
        bottle.add(&[Entry::at(statement.stated().to, from_now_on)]);
    }
    bottle.statements.push(statement);
    whereabouts::save(conn, vec![bottle]).await
}

pub(super) async fn withdraw(
    conn: &mut Connection,
    bottle: BottleId,
    id: AmendmentId,
    act: Attribution<'_>,
) -> Result<()> {
    whereabouts::lock(conn, &[bottle]).await?;
    amendments::mark_withdrawn(conn, bottle, id, act).await?;
    whereabouts::refresh(conn, &[bottle]).await
}
