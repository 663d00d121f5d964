//! Gathers, for each bottle, which sensors spoke for it and when, and reads its timeline.

use std::collections::hash_map::{Entry, HashMap};

use sqlx::types::Json;

use super::{Connection, Result, series};
use crate::exposure::{Chart, Feed, Life, Point, Policies, Policy, merge};
use crate::tag::Epc;
use crate::units::{BottleId, Period, Timestamp};

/// A bottle with all that its verdict depends on, but for the samples.
#[derive(Debug, sqlx::FromRow)]
pub struct Subject {
    pub id: BottleId,
    pub epc: Epc,
    policy: Option<String>,
    style: Option<String>,
    #[sqlx(json)]
    pub life: Life,
    /// Its newest checkpoint.
    pub(super) checkpoint: Option<Vec<u8>>,
}

impl Subject {
    pub fn policy<'a>(&self, policies: &'a Policies) -> (&'a str, &'a Policy) {
        policies.choose(self.policy.as_deref(), self.style.as_deref())
    }
}

const LIVES: &str = "
    SELECT b.id, b.epc, w.policy, w.style,
        (SELECT data FROM checkpoints WHERE bottle_id = b.id ORDER BY horizon DESC LIMIT 1) AS checkpoint,
        json_build_object(
            'first_seen', b.first_seen,
            'left_at', b.left_at,
            'feeds', ARRAY(
                SELECT to_json(feed) FROM (
                SELECT s.*, f.place, f.name AS place_name, period(f.from_at, f.to_at), f.may_grow
                FROM (
                    SELECT id, '\"stopper\"'::json, NULL, coalesce(fitted_at, $2), coalesce(retired_at, $3), false
                    FROM sensors WHERE bottle_id = b.id
                    UNION ALL
                    SELECT ls.sensor_id, json_build_object('lot', l.id), l.name, l.from_at, l.to_at, false
                    FROM lot_bottles lb JOIN lots l ON l.id = lb.lot_id JOIN lot_sensors ls USING (lot_id)
                    WHERE lb.bottle_id = b.id
                    UNION ALL
                    SELECT zs.sensor_id, json_build_object('zone', z.id), z.name,
                        greatest(st.from_at, zs.from_at), least(st.to_at, zs.to_at), st.is_open AND zs.to_at > st.to_at
                    FROM stays st JOIN zones z ON z.id = st.zone_id JOIN zone_sensors zs USING (zone_id)
                    WHERE st.bottle_id = b.id AND zs.to_at > st.from_at AND (st.is_open OR zs.from_at < st.to_at)
                ) AS f (sensor_id, place, name, from_at, to_at, may_grow)
                JOIN live_sensors s ON s.series = f.sensor_id
                ) feed
            ),
            'absences', ARRAY(SELECT period(from_at, to_at) FROM absences WHERE bottle_id = b.id ORDER BY from_at),
            'vouches', ARRAY(
                SELECT json_build_object('id', c.id, 'period', period(v.from_at, v.to_at), 'reason', c.reason)
                FROM vouched_bottles v JOIN corrections c ON c.id = v.correction_id
                WHERE v.bottle_id = b.id AND c.withdrawn_at IS NULL ORDER BY c.id, v.from_at
            )
        ) AS life
    FROM bottles b LEFT JOIN wines w ON w.id = b.wine_id
    WHERE b.id = ANY($1)";

/// In no particular order.
pub async fn of_bottles(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Subject>> {
    let query = sqlx::query_as(LIVES).bind(ids).bind(Timestamp::MIN).bind(Timestamp::MAX);
    Ok(query.fetch_all(conn).await?)
}

pub async fn of_bottle(conn: &mut Connection, id: BottleId) -> Result<Subject> {
    let subject = of_bottles(conn, &[id]).await?.pop();
    subject.ok_or_else(super::bottles::gone)
}

/// The life of a bottle that had never left these sensors' place: a zone's or a lot's own history.
pub(super) fn of_place(feeds: Vec<Json<Feed>>) -> Life {
    Life { feeds: feeds.into_iter().map(|feed| feed.0).collect(), ..Life::default() }
}

/// The part of a timeline that lies in `within`. It ends when the bottle left the stock.
pub async fn timeline(conn: &mut Connection, life: &Life, within: Period) -> Result<Vec<Point>> {
    let Some(within) = within.overlap(Period::through(life.end(Timestamp::MAX))) else {
        return Ok(Vec::new());
    };
    let wanted: Vec<_> =
        life.feeds.iter().map(|feed| (feed.series, feed.period.overlap(within))).collect();
    let loaded = series::load(conn, wanted).await?;
    loaded.crunch(|| {
        let mut samples = HashMap::new();
        for feed in &life.feeds {
            if let Entry::Vacant(entry) = samples.entry(feed.series) {
                entry.insert(loaded.samples(feed.series)?);
            }
        }
        Ok(merge(life, within, |id| &samples[&id]))
    })
}

/// The part `view` of a timeline, in at most `buckets` buckets.
pub async fn chart(
    conn: &mut Connection,
    life: &Life,
    policy: &Policy,
    view: Period,
    buckets: u32,
) -> Result<Chart> {
    // Whether the view begins or ends in a gap depends on samples outside it.
    let points = timeline(conn, life, Period::ALWAYS).await?;
    let now =
        points.last().map(|point| point.at).into_iter().fold(Timestamp::now(), Timestamp::max);
    Ok(tokio::task::block_in_place(|| {
        Chart::new(life, policy, &points, life.end(now), view, buckets)
    }))
}
