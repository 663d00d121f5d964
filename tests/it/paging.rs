//! Lists and counts in a cellar too large to be counted for each request.

use regex::Regex;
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

    let (visitor, row) =
        (service.visitor("keeper", "staff").await, Regex::new(r#"id="bottle-(\w+)""#).unwrap());
    for (page, serials) in [(1, 1..51), (52, 2551..2601), (53, 2601..2651), (999, 5101..BOTTLES)] {
        let text = visitor.get(&format!("/bottles?page={page}")).await.text;
        let shown: Vec<_> = row.captures_iter(&text).map(|found| found[1].to_owned()).collect();
        assert_eq!(shown, serials.map(epc).collect::<Vec<_>>(), "page {page}");
        assert!(text.contains("5,119 bottles"), "page {page}");
    }

    let whole = epc(0x123A);
    for (digits, matches) in
        [(&whole[..23], 16), (&whole[..22], 256), (&whole[19..], 1), ("F0123A", 0)]
    {
        let found = service.items(&format!("bottles?q={digits}&limit=1000")).await;
        assert_eq!(found.len(), matches, "{digits}");
    }
}
