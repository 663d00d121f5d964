//! Tests the verdicts that the API gives for posted readings.

use serde_json::{Value, json};

use crate::harness::*;

const MONTH: std::ops::RangeInclusive<i64> = 0..=720;

fn month_with(bottle: &str, celsius: f64, is_odd: impl Fn(i64) -> bool) -> Vec<Value> {
    samples(json!({"epc": bottle}), MONTH, |hour| if is_odd(hour) { celsius } else { 13.0 })
}

fn steady(bottle: &str, hours: impl IntoIterator<Item = i64>) -> Vec<Value> {
    samples(json!({"epc": bottle}), hours, |_| 13.0)
}

#[tokio::test]
async fn the_documented_examples_give_their_verdicts() {
    type History = fn(&str) -> Vec<Value>;
    let examples: [(&str, &str, History); 13] = [
        ("ok", "Kept well: watched for 30 days, at 13 °C.", |b| steady(b, MONTH)),
        ("watch", "17 h above 28 °C", |b| month_with(b, 31.0, |hour| (100..117).contains(&hour))),
        ("exposed", "18 h above 30 °C", |b| {
            month_with(b, 31.0, |hour| (100..118).contains(&hour))
        }),
        ("exposed", "18 h above 30 °C", |b| month_with(b, 31.0, |hour| hour % 40 == 7)),
        ("watch", "18 h above 28 °C", |b| month_with(b, 30.0, |hour| (100..118).contains(&hour))),
        ("ok", "between 13 °C and 35 °C", |b| month_with(b, 35.0, |hour| hour == 100)),
        ("watch", "possibly 5 days above 30 °C", |b| {
            let room = samples(json!({"zone": "attic"}), MONTH, |hour| {
                if (100..220).contains(&hour) { 35.0 } else { 13.0 }
            });
            [steady(b, MONTH), room, vec![sighting(b, "attic", 720)]].concat()
        }),
        ("watch", "possibly 20 h above 39 °C", |b| {
            samples(json!({"epc": b}), MONTH.filter(|hour| !(101..120).contains(hour)), |hour| {
                if hour == 120 { 41.0 } else { 13.0 }
            })
        }),
        ("unknown", "not watched for 49 h", |b| {
            steady(b, MONTH.filter(|hour| !(101..149).contains(hour)))
        }),
        ("unknown", "not watched for 3 days", |b| steady(b, 72..=792)),
        ("unknown", "watched for only 2 h", |b| steady(b, 0..=2)),
        ("unknown", "% of the time", |b| steady(b, (0..187).map(|n| n * 47).chain(8743..8791))),
        ("exposed", "in zone garage", |b| {
            let sensor = |name, celsius| {
                samples(json!({"zone": "garage", "sensor": name}), 0..=120, move |_| celsius)
            };
            [sensor("floor", 13.0), sensor("roof", 35.0), vec![sighting(b, "garage", 120)]].concat()
        }),
    ];
    let service = Service::start().await;
    for (serial, (verdict, reason, history)) in (0..).zip(examples) {
        service.post_readings(history(&epc(serial))).await;
        let answer = service.verdict(&epc(serial)).await;
        assert_eq!(answer["verdict"], verdict, "example {serial}: {answer:#}");
        assert!(answer.to_string().contains(reason), "example {serial}: {answer:#}");
    }
    // The list must come to say the same, and so must the checkpoints that are made on the way.
    let expected = examples.map(|(verdict, ..)| verdict);
    eventually("the list", async || {
        (pluck(&service.items("bottles").await, "verdict") == expected).then_some(())
    })
    .await;
    for (serial, verdict) in (0..).zip(expected) {
        assert_eq!(service.verdict(&epc(serial)).await["verdict"], verdict);
    }
    assert_eq!(pluck(&service.items("bottles?verdict=exposed").await, "epc"), [2, 3, 12].map(epc));
}

#[tokio::test]
#[ignore = "needs CORKWATCH_VECTORS"]
async fn a_year_outdoors_in_greensboro_is_exposed() {
    let year = std::fs::read_to_string(vector("climate/greensboro_tmy3.csv")).unwrap();
    let dry_bulb: Vec<f64> = year
        .lines()
        .skip(2)
        .map(|line| line.split(',').nth(31).unwrap().parse().unwrap())
        .collect();
    let service = Service::start().await;
    service
        .post_readings(samples(json!({"epc": epc(1)}), 0..8760, |hour| {
            dry_bulb[8759 - hour as usize]
        }))
        .await;
    let answer = service.verdict(&epc(1)).await;
    let hours_above = |celsius: f64| {
        let rule = answer["rules"].as_array().unwrap().iter().find(|rule| rule["above"] == celsius);
        rule.unwrap()["seconds"].as_f64().unwrap() / 3600.0
    };
    assert_eq!(answer["verdict"], "exposed");
    assert_eq!((hours_above(30.0), hours_above(25.0)), (234.0, 1171.0));
    assert_eq!(answer["history"]["mkt_celsius"], 18.95);
}

#[tokio::test]
async fn as_of_judges_the_past_and_the_future() {
    let service = Service::start().await;
    service.post_readings(month_with(&epc(1), 31.0, |hour| (100..118).contains(&hour))).await;
    service.post_readings(steady(&epc(2), MONTH)).await;
    service.wait_for("bottles", "/items/1/verdict", "ok").await;
    for (serial, hours, verdict) in [
        (1, 719, "unknown"),
        (1, 200, "ok"),
        (1, 100, "watch"),
        (1, 99, "exposed"),
        (2, -49, "unknown"),
    ] {
        let answer = service
            .get(&format!("bottles/{}/verdict?as_of={}", epc(serial), hours_ago(hours)))
            .await
            .ok();
        assert_eq!(
            (&answer["verdict"], &answer["as_of"]),
            (&json!(verdict), &json!(hours_ago(hours)))
        );
    }
}

#[tokio::test]
async fn silence_alone_changes_a_listed_verdict_and_a_new_policy_changes_them_all() {
    let mut service = Service::start().await;
    service.post_readings(month_with(&epc(1), 19.0, |hour| hour > 700)).await;
    service.wait_for("bottles", "/items/0/verdict", "ok").await;
    service
        .restart("policies.default.rules = [{ above = 18, for = '10h', verdict = 'exposed' }]")
        .await;
    service.wait_for("bottles", "/items/0/verdict", "exposed").await;

    service
        .restart("[policies.default]\nmax_interval = '8s'\nmax_gap = '8s'\nmin_history = '2s'")
        .await;
    let now = jiff::Timestamp::now().as_second();
    let reading = |age| json!({"epc": epc(2), "at": jiff::Timestamp::from_second(now - age).unwrap(), "celsius": 13});
    service.post_readings((0..5).map(reading)).await;
    service.wait_for("bottles", "/items/1/verdict", "ok").await;
    service.wait_for("bottles", "/items/1/verdict", "unknown").await;
}

#[tokio::test]
async fn the_till_is_told_what_to_do_with_each_bottle() {
    let service = Service::start().await;
    for (serial, celsius) in [(1, 13.0), (2, 29.0), (3, 40.0), (4, 13.0)] {
        service
            .post_readings(month_with(&epc(serial), celsius, |hour| (1..8).contains(&hour)))
            .await;
    }
    service.post_readings(steady(&epc(5), 0..2)).await;
    service.post("removals", json!({"bottles": [epc(4)], "reason": "broken"})).await.ok();
    let codes = [epc(1), epc(2), epc(3), epc(4), epc(5), epc(6), "merlot".into()];
    let answer = service.post("checkout/verify", json!({"bottles": codes})).await.ok();
    let items = answer["items"].as_array().unwrap();
    assert_eq!(pluck(items, "id"), codes);
    assert_eq!(
        pluck(items, "decision"),
        ["sell", "review", "hold", "hold", "review", "review", "review"]
    );
    assert!(items[2]["message"].as_str().unwrap().contains("7 h above 39 °C (limit 6 h)"));
    service.get(&format!("bottles/{}", epc(6))).await.refused(404, "no bottle");
}

#[tokio::test]
async fn verdicts_asked_for_at_once_are_each_their_own_and_reflect_the_last_commit() {
    let service = Service::start().await;
    let ask = async |serial: u32| {
        for hours in 1..=20 {
            service
                .post_readings(samples(json!({"epc": epc(serial)}), [hours], |_| serial.into()))
                .await;
            let first = epc(serial);
            let second = epc(serial);
            let unknown = format!("bottles/{}/verdict", epc(99));
            let (first, second, unknown) = tokio::join!(
                service.verdict(&first),
                service.verdict(&second),
                service.get(&unknown)
            );
            for verdict in [first, second] {
                assert_eq!(verdict["epc"], epc(serial));
                assert_eq!(verdict["history"]["samples"], hours);
                assert_eq!(verdict["history"]["max_celsius"], f64::from(serial));
            }
            unknown.refused(404, "there is no bottle");
        }
    };
    futures_util::future::join_all((8..16).map(ask)).await;
}
