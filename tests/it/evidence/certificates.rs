//! Tests what the certificate and the staff's pages show of the evidence.

use super::*;
use crate::sales::{certificate, sell};

async fn sold(service: &Service, serial: u32) -> Value {
    let basket = json!({"bottles": [epc(serial)], "override_reason": "the buyer knows"});
    sell(service, &epc(serial), basket).await.ok()
}

#[track_caller]
fn assert_says(page: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(page.contains(phrase), "no {phrase:?} in {page}");
    }
}

#[tokio::test]
async fn a_certificate_says_since_when_and_how_old_the_wine_was_then() {
    let service = Service::start().await;
    service.post_readings([cool_room("cellar"), sightings(1, "cellar", TEN_DAYS)].concat()).await;
    let start: jiff::Timestamp = hours_ago(240).parse().unwrap();
    let vintage = start.to_zoned_datetime(jiff::tz::TimeZone::UTC).year() - 12;
    let wine = service.post("wines", json!({"name": "Brut", "vintage": vintage})).await.ok();
    service.post(&format!("wines/{}/bottles", wine["id"]), json!({"bottles": [epc(1)]})).await.ok();

    let page = certificate(&service, &sold(&service, 1).await).await.text;
    let heading = format!("<h2>Kept well since {}</h2>", start.strftime("%-d %B %Y"));
    assert_says(
        &page,
        &[&heading, "about 12 years old when its record began", "100% of its record"],
    );
    assert!(!page.contains("What was assumed or corrected"));
}

#[tokio::test]
async fn the_bottles_page_the_till_and_the_certificate_all_show_the_disclosures() {
    let policy = "policies.default.rules = [{ above = 24, for = '5h', verdict = 'watch' }]";
    let service = Service::with(policy).await;
    service
        .post_readings([room("cellar", 45.0, 101..=110), sightings(1, "cellar", [240])].concat())
        .await;
    let sensor = service.sensor_in("cellar").await;
    let void = json!({
        "kind": "void", "sensor": sensor, "from": hours_ago(110), "to": hours_ago(100),
        "reason": "it lay on a <b>lamp</b>",
    });
    service.post("corrections", void).await.ok();

    let staff = service.new_session("clerk", "staff").await;
    let bottle = staff.get(&format!("/bottles/{}", epc(1))).await.text;
    let till = staff.get(&format!("/till?codes={}", epc(1))).await.text;
    let signed = certificate(&service, &sold(&service, 1).await).await.text;
    for page in [&bottle, &till, &signed] {
        assert_says(
            page,
            &["45 °C were set aside", "lamp", "assumed to have stayed", "own policy"],
        );
        assert!(!page.contains("<b>lamp"));
    }
    assert_says(&signed, &["above 24 °C for 5 h", "above 50 °C for 1 h", "only assumed"]);
    assert!(!signed.contains("% of its record") && !signed.contains("cellar"));
}

#[tokio::test]
async fn a_power_cut_is_on_the_certificate() {
    let service = Service::with("zones = [{ name = 'cellar', presence = 'watched' }]").await;
    let seen = sightings(1, "cellar", 21..=240);
    service.post_readings([room("cellar", 45.0, 1..=20), seen].concat()).await;
    let page = certificate(&service, &sold(&service, 1).await).await.text;
    assert_says(&page, &["May have suffered", "Possibly 20 h above 39 °C", "Possibly as high as"]);
    assert!(!page.contains("Kept well"));
}
