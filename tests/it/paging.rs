//! Tests lists and counts in a cellar too large to be counted for each request.

use regex::Regex;
use reqwest::Method;
use serde_json::json;

use crate::harness::*;

const BOTTLES: u32 = 5_120;

#[tokio::test]
async fn a_large_cellar_is_counted_paged_from_either_end_and_searched() {
    let service = Service::start().await;
    service.post_readings((0..BOTTLES).map(|serial| sighting(&epc(serial), "hall", 1))).await;
    service.wait_for("zones/hall", "/bottles", BOTTLES).await;
    service.post("removals", json!({"bottles": [epc(0)], "reason": "drunk"})).await.ok();
    service.wait_for("zones/hall", "/bottles", BOTTLES - 1).await;

    let session = service.new_session("keeper", "staff").await;
    let row = Regex::new(r#"id="bottle-(\w+)""#).unwrap();
    // The first list's total comes from the saved counts. The second is counted on request.
    for filter in [String::new(), format!("q={}", &epc(0)[..16])] {
        for (page, serials) in
            [(1, 1..51), (52, 2551..2601), (53, 2601..2651), (usize::MAX, 5101..BOTTLES)]
        {
            let text = session.get(&format!("/bottles?page={page}&{filter}")).await.text;
            let shown: Vec<_> = row.captures_iter(&text).map(|found| found[1].to_owned()).collect();
            assert_eq!(shown, serials.map(epc).collect::<Vec<_>>(), "page {page} of {filter}");
            assert!(text.contains("5,119 bottles"), "page {page} of {filter}");
        }
    }

    let whole = epc(0x123A);
    for (digits, matches) in
        [(&whole[..23], 16), (&whole[..22], 256), (&whole[19..], 1), ("F0123A", 0)]
    {
        let found = service.items(&format!("bottles?q={digits}&limit=1000")).await;
        assert_eq!(found.len(), matches, "{digits}");
    }
}

#[tokio::test]
async fn a_zones_page_counts_each_visitor_once_by_what_became_of_it() {
    let service = Service::start().await;
    let mut readings = vec![sighting(&epc(1), "porch", 30), sighting(&epc(1), "hall", 20)];
    for (serial, zone, celsius) in
        [(1, "hall", 13.0), (2, "hall", 13.0), (3, "hall", 45.0), (4, "porch", 45.0)]
    {
        readings.push(sighting(&epc(serial), zone, 48));
        readings.extend(samples(json!({"epc": epc(serial)}), 0..=48, |_| celsius));
    }
    readings.push(sighting(&epc(5), "hall", 48));
    service.post_readings(readings).await;
    let sale = service.request(Method::POST, "sales").header("idempotency-key", "first");
    Answer::to(sale.json(&json!({"bottles": [epc(2)]}))).await.ok();
    service.wait_for("bottles", "/items/2/verdict", "exposed").await;

    let page = service.new_session("keeper", "staff").await.get("/zones/hall").await.text;
    let tally = page.split(r#"<p class="tally">"#).nth(1).unwrap().split("</p>").next().unwrap();
    let words = Regex::new("<[^>]*>").unwrap().replace_all(tally, " ");
    assert_eq!(
        words.split_whitespace().collect::<Vec<_>>().join(" "),
        "Exposed 1 Unknown 1 Kept well 2 1 of them sold"
    );
    assert!(page.contains("What became of 4 bottles"));
}
