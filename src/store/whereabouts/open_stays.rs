//! Loads and saves only the present stay of each bottle, with the tail of its log. A sighting that
//! lengthens the stay then reads and rewrites one row.

use super::lock;
use super::save::note_impacts;
use crate::domain::presence::Stay;
use crate::domain::units::{AntennaId, BottleId, Period, Seconds, Timestamp, ZoneId};
use crate::domain::verdicts::cache::Impact;
use crate::domain::whereabouts::OpenStay;
use crate::store::stay_records::{Silences, periods};
use crate::store::types::column;
use crate::store::{Result, Transaction, sightings};

/// Locks all the bottles, and loads the stays of those whose log has a tail.
pub async fn load(tx: &mut Transaction<'_>, ids: &[BottleId]) -> Result<Vec<OpenStay>> {
    // The lock is a statement of its own, so that the next one sees what its last holder wrote.
    lock(tx, ids).await?;
    let query = sqlx::query!(
        r#"SELECT id AS "bottle!: BottleId", zone_id AS "zone!: ZoneId", from_at AS "from!", to_at AS "to!",
             last_seen AS "last_seen!", grace AS "grace?: Seconds", antenna_id AS "antenna?: AntennaId",
             silences AS "silences!", log_tail AS "tail!"
         FROM unnest($1::bigint[]) AS id,
             LATERAL (SELECT * FROM stays WHERE bottle_id = id ORDER BY from_at DESC LIMIT 1) latest
         WHERE log_tail IS NOT NULL"#,
        ids as _,
    );
    let stays = query.fetch_all(&mut **tx).await?.into_iter().map(|row| {
        let stay = Stay {
            zone: row.zone,
            period: Period { from: row.from, to: row.to },
            last_seen: row.last_seen,
            grace: row.grace,
            is_open: true,
            is_interrupted: false,
            silences: periods(&row.silences),
        };
        let tail = sightings::unpack_all(&[row.tail])?;
        Ok(OpenStay {
            bottle: row.bottle,
            stay,
            antenna: row.antenna,
            tail,
            has_new_silences: false,
        })
    });
    stays.collect()
}

/// Saves stays that have been lengthened, and queues their verdicts. Each impact was worked out with
/// `recently`.
pub async fn save(
    tx: &mut Transaction<'_>,
    lengthened: &[(OpenStay, Impact)],
    recently: Timestamp,
) -> Result<()> {
    if lengthened.is_empty() {
        return Ok(());
    }
    let rows = column(lengthened, |(row, _)| row);
    // An empty slice leaves a stay the silences that it has.
    let changed =
        rows.iter().map(|row| if row.has_new_silences { &row.stay.silences[..] } else { &[] });
    let silences = Silences::of(changed);
    sqlx::query!(
        "UPDATE stays s SET to_at = n.to_at, last_seen = n.last_seen, grace = n.grace, antenna_id = n.antenna_id,
             log_tail = n.log_tail,
             silences = CASE WHEN n.first <= n.last THEN ($10::timestamptz[])[n.first : n.last] ELSE s.silences END
         FROM (
             SELECT unnest($1::bigint[]), unnest($2::timestamptz[]), unnest($3::timestamptz[]), unnest($4::timestamptz[]),
                 unnest($5::bigint[]), unnest($6::bigint[]), unnest($7::bytea[]), unnest($8::integer[]), unnest($9::integer[])
         ) AS n (id, from_at, to_at, last_seen, grace, antenna_id, log_tail, first, last)
         WHERE (s.bottle_id, s.from_at) = (n.id, n.from_at)",
        column(&rows, |row| row.bottle) as _,
        column(&rows, |row| row.stay.period.from),
        column(&rows, |row| row.stay.period.to),
        column(&rows, |row| row.stay.last_seen),
        column(&rows, |row| row.stay.grace) as _,
        column(&rows, |row| row.antenna) as _,
        &column(&rows, |row| sightings::pack(&row.tail)),
        &silences.firsts,
        &silences.lasts,
        silences.ends,
    )
    .execute(&mut **tx)
    .await?;
    note_impacts(tx, &column(lengthened, |(row, impact)| (row.bottle, *impact)), recently).await
}
