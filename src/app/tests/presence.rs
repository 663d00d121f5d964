//! Tests sightings together with the search for missing bottles.

use super::TestDatabase;
use crate::app::{missing, setup};
use crate::domain::bottles::BottleStatus;
use crate::domain::presence::{Presence, ZoneSettings};
use crate::domain::reports::{AntennaReport, Batch, Port, Run, SightingReport, TagRef};
use crate::domain::tag::Antenna;
use crate::domain::units::{Name, Seconds, Timestamp};

#[tokio::test(flavor = "multi_thread")]
async fn time_at_a_till_makes_no_bottle_missing_but_is_no_part_of_a_stay() {
    let database = TestDatabase::start().await;
    let conn = &mut database.db.acquire().await.unwrap();
    let start = Timestamp::now() - Seconds::days(1);
    let [rack, till] = ["rack", "till"].map(|name| name.parse::<Name>().unwrap());
    for (name, presence) in [(&rack, Presence::Watched), (&till, Presence::Till)] {
        let zone = ZoneSettings { presence: Some(presence), ..ZoneSettings::new(name.clone()) };
        let mut tx = database.db.begin().await.unwrap();
        setup::configure_zone(&mut tx, &zone, start).await.unwrap();
        tx.commit().await.unwrap();
    }
    let port = |zone: &Name| Port { reader: zone.to_string(), antenna: Antenna(1) };
    for (minutes, zone) in [(0, &rack), (10, &rack), (60, &till), (70, &rack)] {
        let at = start + Seconds::minutes(minutes);
        let tag = TagRef { epc: "AA".parse().unwrap(), tid: None };
        let working = Run { since: start, at };
        let batch = Batch {
            sightings: vec![SightingReport {
                tag,
                at,
                zone: Some(zone.clone()),
                antenna: Some(port(zone)),
                since: None,
                is_tid_confirmed: false,
            }],
            antennas: vec![AntennaReport {
                port: port(&rack),
                zone: Some(rack.clone()),
                working,
                hearing: None,
            }],
            ..Batch::default()
        };
        database.recorder.record(&batch).await.unwrap();
        missing::sweep(&database.db).await.unwrap();
        let status = sqlx::query_scalar::<_, BottleStatus>("SELECT status FROM bottles");
        assert_eq!(
            status.fetch_one(&mut **conn).await.unwrap(),
            BottleStatus::Present,
            "{minutes}"
        );
    }
    let stays = sqlx::query_as("SELECT from_at, last_seen FROM stays ORDER BY from_at");
    let stays: Vec<(Timestamp, Timestamp)> = stays.fetch_all(&mut **conn).await.unwrap();
    let at = |minutes| start + Seconds::minutes(minutes);
    assert_eq!(stays, [(at(0), at(10)), (at(70), at(70))]);
}
