//! Tests that sightings give the same stays in whatever order they arrive.

use super::*;

#[tokio::test]
async fn a_short_visit_that_is_posted_a_year_late_is_as_short_as_it_was() {
    let service = Service::start().await;
    let visit = |serial| {
        let seen =
            |zone, minutes| json!({"epc": epc(serial), "zone": zone, "at": minutes_ago(minutes)});
        vec![seen("kitchen", 4000 * 60 + 10)]
    };
    let year = |serial| sightings(serial, "cellar", 0..=8760);
    service.post_readings([visit(1), year(1)].concat()).await;
    for month in year(2).rchunks(720) {
        service.post_readings(month.to_vec()).await;
    }
    service.post_readings(visit(2)).await;

    let in_order = service.items(&format!("bottles/{}/stays", epc(1))).await;
    assert_eq!(pluck(&in_order, "zone"), ["cellar", "kitchen", "cellar"]);
    assert_eq!(seconds(&in_order[1]["to"]) - seconds(&in_order[1]["from"]), 600);
    assert_eq!(service.items(&format!("bottles/{}/stays", epc(2))).await, in_order);
}

#[tokio::test]
async fn any_order_of_arrival_gives_the_same_stays_and_verdict() {
    let zones = "zones = [
        { name = 'rack', presence = 'watched' },
        { name = 'store', max_unseen = '5h' },
        { name = 'till', presence = 'till' },
    ]";
    let service = Service::with(zones).await;
    let names = ["rack", "store", "till", "hall"];
    service.post_readings(names.iter().flat_map(|zone| room(zone, 29.0, 100..=110))).await;
    for seed in 0..5 {
        let mut random = fastrand::Rng::with_seed(seed.into());
        let mut zone = names[0];
        let mut seen = Vec::new();
        for hour in TEN_DAYS.rev() {
            if random.u8(..8) == 0 {
                zone = random.choice(names).unwrap();
            }
            seen.extend((random.u8(..4) > 0).then_some((zone, hour)));
        }
        let mut answers = Vec::new();
        for serial in [2 * seed, 2 * seed + 1] {
            for some in seen.chunks(7) {
                let readings = some.iter().map(|(zone, hour)| sighting(&epc(serial), zone, *hour));
                service.post_readings(readings).await;
            }
            let Judged(mut verdict) = judge(&service, serial).await;
            verdict["epc"].take();
            answers.push((service.items(&format!("bottles/{}/stays", epc(serial))).await, verdict));
            random.shuffle(&mut seen);
        }
        assert!(answers[0].0.len() > 5, "seed {seed}");
        assert_eq!(answers[0], answers[1], "seed {seed}");
    }
}
