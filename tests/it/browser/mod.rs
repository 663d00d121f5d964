//! Tests the pages in a real browser.

mod chromium;

use std::io::Write;

use chromium::{ALT_029, Browser, CTRL_BRACKET, ENTER, HOME};
use serde_json::json;

use crate::harness::*;

const MARKUP: &str = "<script>alert(1)</script>";

/// Gives a bottle ten days at 13 °C, of which `hot_hours` were at 34 °C, and a wine of this name.
async fn stock(service: &Service, serial: u32, wine: &str, hot_hours: i64) {
    let celsius = |hour| if (100..100 + hot_hours).contains(&hour) { 34.0 } else { 13.0 };
    service.post_readings(samples(json!({"epc": epc(serial)}), 0..240, celsius)).await;
    let wine = &service.post("wines", json!({"name": wine})).await.ok()["id"];
    service.post(&format!("wines/{wine}/bottles"), json!({"bottles": [epc(serial)]})).await.ok();
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn staff_find_an_exposed_bottle_read_its_chart_and_import_a_loggers_file() {
    let service = Service::with("timezone = 'Asia/Tokyo'").await;
    stock(&service, 1, "Kept Cool", 0).await;
    let browser = Browser::signed_in(&service, "staff", "/").await;
    browser.see("h2", "Nothing needs attention").await;

    stock(&service, 2, MARKUP, 20).await;
    browser.click(".verdicts a[href$=exposed]", "1").await;
    browser.click(".bottles a", MARKUP).await;
    browser.see("h1", MARKUP).await;
    browser.see(".summary", "20 h above 30 °C").await;
    browser.see(".plot figcaption", "Time past a threshold").await;
    browser.type_in(".canvas", HOME).await;
    browser.see(".tip", "13.0").await;
    browser.click(".verdict a", "Show").await;
    browser.see(".segments a:last-child:not([aria-current])", "All").await;
    browser.click(".canvas", "").await;
    browser.see(".tip", "34.0").await;

    // Day or month first? The file cannot say. Its last hour is after the journey.
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let rows = (0..12).map(|hour| format!("03/04/2025 {hour:02}:00,{}\n", 20 + hour));
    write!(file, "Time,Temperature °C\n{}", rows.collect::<String>()).unwrap();
    browser.click("a", "Import a logger file").await;
    browser.type_in("#file", file.path().to_str().unwrap()).await;
    browser.click("#question button", "April").await;
    browser.see("#preview .plot", "").await;
    browser.see("#preview dd", "3 Apr 2025, 11:00").await;
    browser.set("#import [name=to]", "2025-04-03T10:30").await;
    browser.see("#preview dd", "3 Apr 2025, 10:00").await;
    browser.click("#confirm:enabled", "").await;
    browser.see("#imports", "11 readings").await;
    let first = format!("bottles/{}/history?limit=1", epc(2));
    assert_eq!(service.items(&first).await[0]["at"], "2025-04-02T15:00:00Z");

    browser.click("#imports button", "Undo").await;
    browser.type_in("dialog[open] [name=reason]", &format!("Wrong file & bottle{ENTER}")).await;
    browser.see("#imports", "Undone by user staff").await;
    assert_eq!(service.items(&first).await[0]["at"], hours_ago(239));
    assert_eq!(service.items("imports").await[0]["undo_reason"], "Wrong file & bottle");
    browser.finish(&["422"]).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn staff_correct_a_lists_columns_and_leave_a_series_out() {
    let service = Service::start().await;
    let browser = Browser::signed_in(&service, "staff", "/import?zone=cave").await;
    let folder = tempfile::tempdir().unwrap();
    let drop_file = async |name: &str, kind: &str, text: String| {
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        browser.set("#kind", kind).await;
        browser.type_in("#file", path.to_str().unwrap()).await;
    };
    drop_file("may.csv", "wines", format!("Wine,Qty,Left,{MARKUP}\nBrut,12,7,A1")).await;
    browser.see("#first-rows .number", "12").await;
    browser.see("#preview h3", "2 ignored").await;
    browser.see("#columns label", MARKUP).await;
    browser.set("#column-3", "quantity").await;
    browser.see("#first-rows .number", "7").await;
    browser.click("#confirm:enabled", "").await;
    browser.see("#imports", "7 bottles").await;

    drop_file("june.csv", "wines", format!("Wine,Qty,Left,{MARKUP}\nRosé,12,9,A2")).await;
    browser.see("#first-rows .number", "9").await;
    browser.see("#preview li", "as you chose them for an earlier file").await;
    browser.click("#confirm:enabled", "").await;
    browser.see("#imports", "9 bottles").await;

    let rows = (1..4).map(|hour| format!("{0},Cave,13\n{0},Roof,40\n", hours_ago(hour)));
    let log = format!("Time,Sensor,°C\n{}", String::from_iter(rows));
    drop_file("log.csv", "temperatures", log).await;
    browser.see("#first-rows", "Roof").await;
    browser.click("#series label", "Roof").await;
    browser.see("#preview li", "left out: \"Roof\"").await;
    browser.click("#confirm:enabled", "").await;
    browser.see("#imports", "3 readings").await;
    browser.finish(&[]).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_bottle_arrives_at_the_till_is_sold_and_has_a_certificate() {
    let scenario = |zone: &str| {
        format!(
            "readers = [{{ name = 'counter', kind = 'llrp', antennas = ['till'] }}]
             bottles = [{{ zone = '{zone}', epc = '{}' }}]",
            epc(1)
        )
    };
    let mut shop = Simulation::start(&scenario("shelf"), &[]);
    let service = Service::with(&format!(
        "zones = [{{ name = 'till', presence = 'till' }}]
         readers = [{{ name = 'counter', url = '{}', zone = 'till', poll_interval = '500ms' }}]",
        shop.url("counter").await
    ))
    .await;
    stock(&service, 1, MARKUP, 0).await;
    stock(&service, 2, "Left in the Sun", 20).await;
    let browser = Browser::signed_in(&service, "checkout", "/").await;
    browser.see(".waiting", "Put bottles on the antenna").await;

    shop.restart("counter", &scenario("till"), &[]).await;
    browser.see(".check.good", MARKUP).await;
    browser.type_in("#scan input", &format!("{}{ENTER}", epc(2))).await;
    browser.see(".check.bad .decision", "Hold").await;
    browser.see("[name=sell]", "Sell 1 bottle").await;
    browser.click(".check.bad label", "Sell anyway").await;
    browser.click("[name=sell]", "Sell 2 bottles").await;
    browser.type_in("[name=override_reason]", &format!("For cooking{ENTER}")).await;
    browser.see("#receipt", "Sold: 2 bottles").await;
    let sales = service.items("sales").await;
    assert_eq!(pluck(&sales, "override_reason"), ["For cooking"]);
    assert_eq!(sales[0]["sold_by"], "user checkout");

    browser.click("#receipt tr:has(.good) a", "Certificate").await;
    let tab = eventually("a new tab", async || browser.page.windows().await.ok()?.get(1).cloned());
    browser.page.switch_to_window(tab.await).await.unwrap();
    browser.see("h1", MARKUP).await;
    browser.see(".plot", "Stopper").await;

    browser.go("/sales").await;
    browser.click("tr:has(.good) button", "Take back").await;
    browser.click("dialog .primary", "Take back").await;
    browser.see("tr:has(.good)", "Returned").await;
    browser.finish(&[]).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_traces_an_excursion_and_acts_on_many_bottles_at_once() {
    let service = Service::with("temperature_scale = 'fahrenheit'").await;
    let celsius = |hour| if (50..70).contains(&hour) { 34.0 } else { 13.0 };
    service.post_readings(samples(json!({"zone": "cellar"}), 0..200, celsius)).await;
    let arrival = |serial| sighting(&epc(serial), "cellar", if serial < 60 { 199 } else { 40 });
    service.post_readings((0..120).map(arrival)).await;
    service.post("wines", json!({"name": "Rosé"})).await.ok();
    let browser = Browser::signed_in(&service, "admin", "/zones/cellar").await;
    browser.click(".concerns a", "93.2\u{a0}°F").await;
    browser.see("#visitors", "What became of 60 bottles").await;

    browser.click("#sections a", "Bottles").await;
    browser.see(".heading", "120 bottles").await;
    browser.set("[name=verdict]", "exposed").await;
    browser.see(".heading", "60 bottles").await;
    browser.click("[data-choose-page]", "").await;
    browser.click("#bulk label", "All 60").await;
    browser.click("#bulk button", "Assign a wine").await;
    browser.click("dialog option", "Rosé").await;
    browser.click("dialog .primary", "Assign").await;
    browser.see("#toast", "assigned").await;
    assert_eq!(service.items("bottles?q=rose&verdict=exposed").await.len(), 60);
    assert_eq!(service.items("bottles?q=rose").await.len(), 60);

    // A tick stays with its bottle when the rows above it go.
    browser.click(&format!("[data-choice][value='{}']", epc(5)), "").await;
    service.post("removals", json!({"bottles": [epc(0)], "reason": "drunk"})).await.ok();
    browser.see(".heading", "59 bottles").await;
    browser.click("#bulk button", "Move").await;
    browser.type_in("dialog[open] [name=zone]", &format!("quarantine{ENTER}")).await;
    browser.click(".bottles a", "Rosé").await;
    service.wait_for("bottles?zone=quarantine", "/items/0/epc", epc(5)).await;

    browser.click("button", "Calibrate a sensor").await;
    browser.type_in("dialog[open] [name=celsius]", "-9").await;
    browser.type_in("dialog[open] [name=reason]", &format!("It reads high{ENTER}")).await;
    browser.see(".verdict", "Watch").await;
    assert_eq!(service.items("corrections").await[0]["celsius"], -5.0);

    browser.go("/users").await;
    browser.click("button", "Make a key").await;
    browser.type_in("dialog[open] [name=name]", &format!("till-1{ENTER}")).await;
    let key = browser.see("#new-key textarea", "").await.prop("value").await.unwrap();
    assert_eq!(service.with_key(key.as_deref()).get("bottles").await.status, 200);
    browser.finish(&[]).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn staff_give_a_lot_its_end_and_withdraw_a_new_stopper() {
    let service = Service::with("timezone = 'Asia/Tokyo'").await;
    service.put("lots/ship", json!({"bottles": [epc(1)]})).await.ok();
    let file = "Time,Temperature (°C)\n2025-04-03T08:00:00Z,14\n2025-04-03T09:30:00Z,15\n";
    service.upload("imports/temperatures?lot=ship", file).await.ok();
    let browser = Browser::signed_in(&service, "staff", "/lots/ship").await;
    browser.click("button", "Give it an end").await;
    browser.click("dialog[open] .primary", "Save").await;
    service.wait_for("lots/ship", "/to", "2025-04-03T09:30:01Z").await;
    assert_eq!(service.verdict(&epc(1)).await["disclosures"], json!([]));

    let stopper = json!({"epc": epc(2), "reason": MARKUP});
    service.put(&format!("bottles/{}/stopper", epc(1)), stopper).await.ok();
    browser.go(&format!("/bottles/{}", epc(2))).await;
    browser.see(".verdict li", MARKUP).await;
    browser.click("button", "Withdraw").await;
    browser.type_in("dialog[open] [name=reason]", &format!("A slip{ENTER}")).await;
    service.wait_for("bottles", "/items/0/epc", epc(1)).await;
    browser.see("td", "Withdrawn by user staff").await;
    browser.finish(&[]).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_scanners_group_separator_ends_the_serial_number() {
    let service = Service::start().await;
    stock(&service, 1, "First", 20).await;
    stock(&service, 2, "Second", 20).await;
    let browser = Browser::signed_in(&service, "checkout", "/till").await;
    for (serial, separator, wine) in [(1, CTRL_BRACKET, "First"), (2, ALT_029, "Second")] {
        let scan = format!("]d2018061414112345821{serial}{separator}10L7{ENTER}");
        browser.type_in("#scan input", &scan).await;
        browser.click(&format!(".check.bad:nth-child({serial}) label"), "Sell anyway").await;
        browser.see(".check.bad h2", wine).await;
    }
    browser.type_in("[name=override_reason]", &format!("For cooking{ENTER}")).await;
    browser.see("#receipt", "Sold: 2 bottles").await;
    assert_eq!(pluck(&service.items("bottles").await, "status"), ["sold", "sold"]);
    browser.finish(&[]).await;
}
