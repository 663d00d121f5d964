//! Gathers, for each bottle, which sensors spoke for it and when, and reads its timeline.

use std::collections::hash_map::{Entry, HashMap};

use super::{Connection, Result, series};
use crate::exposure::{Chart, Feed, Life, Offset, Place, Point, Policies, Policy, Vouch, merge};
use crate::tag::Epc;
use crate::units::{
    BottleId, CorrectionId, LotId, Period, Seconds, SensorId, Temperature, Timestamp, ZoneId,
};

/// A bottle with all that its verdict depends on, but for the samples.
#[derive(Debug)]
pub struct Subject {
    pub id: BottleId,
    pub epc: Epc,
    policy: Option<String>,
    style: Option<String>,
    pub life: Life,
    /// Its newest checkpoint.
    pub(super) checkpoint: Option<Vec<u8>>,
}

impl Subject {
    pub fn policy<'a>(&self, policies: &'a Policies) -> (&'a str, &'a Policy) {
        policies.choose(self.policy.as_deref(), self.style.as_deref())
    }
}

/// An array of [`FeedRecord`]s, from a query for the columns of `f`. Records cost Postgres half of
/// what JSON does.
macro_rules! feeds {
    ($periods:literal) => {
        concat!(
            "ARRAY(SELECT (
                 (s.id, coalesce(s.same_as, s.id), coalesce(s.name, upper(encode(s.epc, 'hex'))), s.is_logger),
                 (f.lot_id, f.zone_id, f.name), (f.from_at, f.to_at), f.may_grow,
                 ARRAY(SELECT (id, (from_at, to_at), add) FROM corrections
                     WHERE sensor_id = coalesce(s.same_as, s.id) AND withdrawn_at IS NULL)
             ) FROM (", $periods, ") AS f (sensor_id, lot_id, zone_id, name, from_at, to_at, may_grow)
             JOIN sensors s ON s.id = f.sensor_id WHERE NOT s.is_withdrawn)"
        )
    };
}

/// Either end may be open.
type Span = (Option<Timestamp>, Option<Timestamp>);

/// A sensor, its place, when it was there, whether that may grow, and its voids and offsets.
type FeedRecord = (
    (SensorId, SensorId, String, bool),
    (Option<LotId>, Option<ZoneId>, Option<String>),
    Span,
    bool,
    Vec<(CorrectionId, Span, Option<Temperature>)>,
);

#[derive(sqlx::FromRow)]
struct Row {
    id: BottleId,
    epc: Epc,
    policy: Option<String>,
    style: Option<String>,
    first_seen: Option<Timestamp>,
    left_at: Option<Timestamp>,
    checkpoint: Option<Vec<u8>>,
    feeds: Vec<FeedRecord>,
    absences: Vec<Span>,
    vouches: Vec<(CorrectionId, Span, String)>,
}

/// A [`Row`] for each bottle `b` that meets the condition.
macro_rules! lives {
    ($condition:literal) => {
        concat!(
            "SELECT b.id, b.epc, w.policy, w.style, b.first_seen, b.left_at,
                 (SELECT data FROM checkpoints WHERE bottle_id = b.id ORDER BY horizon DESC LIMIT 1) AS checkpoint,
                 ARRAY(SELECT (from_at, to_at) FROM absences WHERE bottle_id = b.id) AS absences,
                 ARRAY(
                     SELECT (c.id, (v.from_at, v.to_at), c.reason)
                     FROM vouched_bottles v JOIN corrections c ON c.id = v.correction_id
                     WHERE v.bottle_id = b.id AND c.withdrawn_at IS NULL
                 ) AS vouches, ",
            feeds!(
                "SELECT id, NULL::bigint, NULL::bigint, NULL, fitted_at, retired_at, false FROM sensors WHERE bottle_id = b.id
                 UNION ALL
                 SELECT ls.sensor_id, l.id, NULL, l.name, l.from_at, l.to_at, false
                 FROM lot_bottles lb JOIN lots l ON l.id = lb.lot_id JOIN lot_sensors ls USING (lot_id)
                 WHERE lb.bottle_id = b.id
                 UNION ALL
                 SELECT zs.sensor_id, NULL, z.id, z.name,
                     greatest(st.from_at, zs.from_at), least(st.to_at, zs.to_at), st.is_open AND zs.to_at > st.to_at
                 FROM stays st JOIN zones z ON z.id = st.zone_id JOIN zone_sensors zs USING (zone_id)
                 WHERE st.bottle_id = b.id AND zs.to_at > st.from_at AND (st.is_open OR zs.from_at < st.to_at)"
            ),
            " AS feeds FROM bottles b LEFT JOIN wines w ON w.id = b.wine_id WHERE ", $condition
        )
    };
}

/// In no particular order.
pub async fn of_bottles(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Subject>> {
    let rows: Vec<Row> = sqlx::query_as(lives!("b.id = ANY($1)")).bind(ids).fetch_all(conn).await?;
    Ok(rows.into_iter().map(Subject::from).collect())
}

/// The same for the bottles that these stoppers close now.
pub async fn of_stoppers(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<Subject>> {
    let rows: Vec<Row> =
        sqlx::query_as(lives!("b.epc = ANY($1)")).bind(epcs).fetch_all(conn).await?;
    Ok(rows.into_iter().map(Subject::from).collect())
}

pub async fn of_bottle(conn: &mut Connection, id: BottleId) -> Result<Subject> {
    let subject = of_bottles(conn, &[id]).await?.pop();
    subject.ok_or_else(super::bottles::gone)
}

/// A zone's own history, as the life of a bottle that never left it.
pub async fn of_zone(conn: &mut Connection, zone: ZoneId) -> Result<Life> {
    let query = sqlx::query_scalar(concat!(
        "SELECT ",
        feeds!(
            "SELECT sensor_id, NULL::bigint, zone_id, NULL, from_at, to_at, false FROM zone_sensors WHERE zone_id = $1"
        )
    ));
    let feeds: Vec<_> = query.bind(zone).fetch_one(conn).await?;
    Ok(Life { feeds: feeds.into_iter().map(feed).collect(), ..Life::default() })
}

/// A lot's own history, as the life of a bottle that knew nothing else.
pub async fn of_lot(conn: &mut Connection, lot: LotId) -> Result<Life> {
    let query = sqlx::query_scalar(concat!(
        "SELECT ",
        feeds!(
            "SELECT sensor_id, id, NULL::bigint, NULL, from_at, to_at, false
             FROM lots JOIN lot_sensors ON lot_id = id WHERE id = $1"
        )
    ));
    let feeds: Vec<_> = query.bind(lot).fetch_one(conn).await?;
    let feeds: Vec<_> = feeds.into_iter().map(feed).collect();
    let left_at = feeds.first().map(|feed| feed.period.to - Seconds(1));
    Ok(Life { feeds, left_at, ..Life::default() })
}

impl From<Row> for Subject {
    fn from(mut row: Row) -> Self {
        row.absences.sort_unstable();
        row.vouches.sort_unstable();
        let vouch = |(id, span, reason)| Vouch { id, period: period(span), reason };
        let life = Life {
            first_seen: row.first_seen,
            left_at: row.left_at,
            feeds: row.feeds.into_iter().map(feed).collect(),
            absences: row.absences.into_iter().map(period).collect(),
            vouches: row.vouches.into_iter().map(vouch).collect(),
        };
        let Row { id, epc, policy, style, checkpoint, .. } = row;
        Self { id, epc, policy, style, life, checkpoint }
    }
}

fn feed((sensor, place, span, may_grow, mut corrections): FeedRecord) -> Feed {
    let ((series, sensor, sensor_name, is_logger), (lot, zone, place_name)) = (sensor, place);
    corrections.sort_unstable();
    let voids = corrections.iter().filter(|(.., add)| add.is_none());
    let offset =
        |&(_, span, add): &(_, _, Option<_>)| Some(Offset { period: period(span), add: add? });
    Feed {
        series,
        sensor,
        sensor_name,
        place: lot.map(Place::Lot).or(zone.map(Place::Zone)).unwrap_or(Place::Stopper),
        place_name,
        period: period(span),
        may_grow,
        is_logger,
        voids: voids.map(|(_, span, _)| period(*span)).collect(),
        offsets: corrections.iter().rev().filter_map(offset).collect(),
    }
}

fn period((from, to): Span) -> Period {
    Period::between(from, to)
}

/// The part of a timeline that lies in `within`. It ends when the bottle left the stock.
pub async fn timeline(conn: &mut Connection, life: &Life, within: Period) -> Result<Vec<Point>> {
    let Some(within) = within.overlap(Period::through(life.end(Timestamp::MAX))) else {
        return Ok(Vec::new());
    };
    let wanted: Vec<_> =
        life.feeds.iter().map(|feed| (feed.series, feed.period.overlap(within))).collect();
    let loaded = series::load(conn, wanted).await?;
    loaded.crunch(1, || {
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
