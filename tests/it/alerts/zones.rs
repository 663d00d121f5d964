//! Tests temperature alerts for zones that return briefly to their range or have no thermometer,
//! and how the pages show a zone's excursions.

use serde_json::{Value, json};

use super::{by_minute, post_temperature_now, subjects, wait_for_alert, wait_for_sweep};
use crate::harness::*;

/// The page that the alert's page links to under these words.
async fn follow_link(staff: &Session, alert: &Value, words: &str) -> String {
    let page = staff.get(&format!("/alerts/{}", alert["id"])).await.text;
    let (before, _) = page.split_once(&format!("\">{words}")).unwrap_or_else(|| panic!("{page}"));
    let answer = staff.get(&before.rsplit('"').next().unwrap().replace("&amp;", "&")).await;
    assert_eq!(answer.status, 200, "{}", answer.text);
    answer.text
}

#[tokio::test]
async fn a_zone_that_dips_each_half_hour_has_one_alert_and_one_excursion() {
    let service = Service::with("[alerts]\nclear_after = '0s'").await;
    let minutes = || (0..36 * 60).step_by(5);
    // The newest sample is the start of a dip.
    let dipping = |minute| if minute % 30 == 0 { 19.0 } else { 27.0 };
    service.post_readings(by_minute(&json!({"zone": "shop"}), minutes(), dipping)).await;
    let door = |minute| if minute % 30 == 0 { 27.0 } else { 19.0 };
    service.post_readings(by_minute(&json!({"zone": "hall"}), minutes(), door)).await;
    let opened = wait_for_alert(&service, "temperature", "open", "Zone shop rose to 27 °C").await;

    for celsius in [27.0, 19.0] {
        post_temperature_now(&service, "shop", celsius).await;
        assert_eq!(subjects(&service, "temperature").await, ["shop"]);
        wait_for_alert(&service, "temperature", "open", "").await;
    }
    let page =
        follow_link(&service.new_session("ann", "staff").await, &opened, "See the zone").await;
    assert!(page.contains("Bottles here during this excursion"), "{page}");
    assert_eq!(page.matches("at its worst").count(), 1);
}

#[tokio::test]
async fn a_zone_that_dipped_clears_once_it_stays_inside_and_a_door_does_not_reopen_it() {
    let service = Service::with("[alerts]\nclear_after = '0s'").await;
    let dipping = |minute| if minute % 30 == 0 { 19.0 } else { 27.0 };
    let shop = json!({"zone": "shop"});
    service.post_readings(by_minute(&shop, (10..300).step_by(5), dipping)).await;
    wait_for_alert(&service, "temperature", "open", "shop").await;
    service.post_readings(by_minute(&shop, [7], |_| 19.0)).await;
    wait_for_alert(&service, "temperature", "cleared", "shop").await;
    post_temperature_now(&service, "shop", 27.0).await;
    assert_eq!(subjects(&service, "temperature").await, ["shop"]);
}

#[tokio::test]
async fn stoppers_stand_in_where_no_thermometer_is_reporting() {
    let service = Service::with("[alerts]\nclear_after = '0s'\nzones.vault.above = 16").await;
    let stock = async |serial, zone, arrival, celsius| {
        let mut readings = samples(json!({"epc": epc(serial)}), 0..3, |_| celsius);
        readings.push(sighting(&epc(serial), zone, arrival));
        service.post_readings(readings).await;
    };
    service.post_readings(samples(json!({"zone": "measured"}), 0..3, |_| 13.0)).await;
    service.post_readings(samples(json!({"zone": "silent"}), 5..8, |_| 13.0)).await;
    stock(1, "measured", 3, 27.0).await;
    stock(2, "silent", 3, -1.0).await;
    stock(3, "just arrived", 0, 27.0).await;
    for serial in 10..60 {
        stock(serial, "vault", 3, 13.0).await;
    }
    stock(4, "vault", 3, 18.0).await;
    let opened = wait_for_alert(
        &service,
        "temperature",
        "open",
        "vault rose to 18 °C (limit 16 °C). Stoppers",
    )
    .await;
    assert_eq!(subjects(&service, "temperature").await, ["silent", "vault"]);
    let page =
        follow_link(&service.new_session("ann", "staff").await, &opened, "See the chart").await;
    assert!(page.contains(&epc(4)), "{page}");

    service.post_readings(by_minute(&json!({"epc": epc(4)}), [-1], |_| 13.0)).await;
    post_temperature_now(&service, "silent", 13.0).await;
    service.wait_for("alerts?kind=temperature&active=true", "/items", json!([])).await;
}

#[tokio::test]
async fn a_zones_page_and_card_use_its_alert_range() {
    let service = Service::with("[alerts]\nzones.cellar.above = 16").await;
    let warm = |hour| if hour < 5 { 18.0 } else { 13.0 };
    service.post_readings(samples(json!({"zone": "cellar", "sensor": "door"}), 0..20, warm)).await;
    let cool = json!({"zone": "cellar", "sensor": "floor"});
    service.post_readings(by_minute(&cool, (0..600).step_by(5), |_| 13.0)).await;
    // This is beyond a rule of the default policy, but inside the default range.
    service.post_readings(samples(json!({"zone": "shop"}), 0..20, |_| 21.0)).await;
    let opened = wait_for_alert(&service, "temperature", "open", "cellar").await;
    wait_for_sweep(&service).await;

    let staff = service.new_session("ann", "staff").await;
    let cellar = follow_link(&staff, &opened, "See the zone").await;
    assert!(cellar.contains("Bottles here during this excursion"), "{cellar}");
    assert!(
        cellar.contains(">16 °C</text>") && cellar.contains("Time past a threshold"),
        "{cellar}"
    );
    assert_eq!(cellar.matches("at its worst").count(), 1);
    let shop = staff.get("/zones/shop").await.text;
    assert!(
        shop.contains("No reading in this period") && !shop.contains("Time past a threshold"),
        "{shop}"
    );
    let cards = staff.get("/zones").await.text;
    assert!(
        cards.contains("beyond\" href=\"/zones/cellar")
            && !cards.contains("beyond\" href=\"/zones/shop")
    );
}
