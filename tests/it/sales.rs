//! Tests sales, returns and the buyer's certificate.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

pub async fn sell(till: &Client, key: &str, body: Value) -> Answer {
    Answer::to(till.request(Method::POST, "sales").header("Idempotency-Key", key).json(&body)).await
}

/// Three days of hourly samples up to now.
pub async fn post_three_days(service: &Service, epc: &str, celsius: f64) {
    service.post_readings(samples(json!({"epc": epc}), 0..72, |_| celsius)).await;
}

async fn till(service: &Service, name: &str) -> Client {
    let key = service.post("keys", json!({"name": name, "role": "checkout"})).await.ok();
    service.with_key(key["key"].as_str())
}

/// The certificate of a sale's first bottle, fetched with no key.
pub async fn certificate(service: &Service, sale: &Value) -> Answer {
    let url = sale["items"][0]["certificate_url"].as_str().unwrap();
    service.with_key(None).get(&url[url.find("/certificates/").unwrap()..]).await
}

#[tokio::test]
async fn a_bottle_is_sold_once_whatever_the_tills_do() {
    let service = Service::start().await;
    let [good, cooked, contested, retried, never_seen] = [1, 2, 3, 4, 5].map(epc);
    for (epc, celsius) in [(&good, 13.0), (&cooked, 35.0), (&contested, 13.0), (&retried, 13.0)] {
        post_three_days(&service, epc, celsius).await;
    }
    let first = till(&service, "till-1").await;
    let second = till(&service, "till-2").await;

    let basket = json!({"bottles": [good, cooked, good.to_lowercase()], "override_reason": " "});
    first.post("sales", basket.clone()).await.refused(400, "Idempotency-Key");
    sell(&first, "a", json!({"bottles": []})).await.refused(422, "must not be empty");
    sell(&first, "a", basket.clone()).await.refused(409, "needs an override_reason");
    assert_eq!(service.get(&format!("bottles/{good}")).await.ok()["status"], "present");

    let basket = json!({"bottles": basket["bottles"], "override_reason": "for cooking"});
    let answer = sell(&first, "a", basket.clone()).await;
    let sale = answer.ok();
    assert_eq!((answer.status, &sale["sold_by"]), (201, &json!("key till-1")));
    assert_eq!(pluck(sale["items"].as_array().unwrap(), "decision"), ["sell", "hold"]);
    let entry = &service.items("audit").await[0];
    assert_eq!(entry["action"], "sale.override");
    assert_eq!(entry["detail"]["reason"], "for cooking");

    assert_eq!(sell(&first, "a", basket.clone()).await.ok(), sale);
    sell(&first, "a", json!({"bottles": [retried]})).await.refused(422, "another request");
    sell(&second, "a", basket).await.refused(409, "Sold already");

    let keys = ["b", "c", "d", "e", "f", "g"];
    let rivals = keys.map(|key| sell(&second, key, json!({"bottles": [contested]})));
    let mut statuses: Vec<_> = join_all(rivals).await.iter().map(|answer| answer.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409]);
    let retries = join_all(keys.map(|_| sell(&first, "h", json!({"bottles": [retried]})))).await;
    assert!(retries.iter().all(|retry| retry.ok() == retries[0].ok()));

    let unseen = sell(&first, "i", json!({"bottles": [never_seen]})).await.ok();
    assert_eq!(unseen["items"][0]["verdict"], "unknown");
    assert!(certificate(&service, &unseen).await.text.contains("Not enough is known"));

    assert_eq!(first.items("sales").await.len(), 4);
    assert_eq!(first.get(&format!("sales/{}", sale["id"])).await.ok(), sale);
    assert_eq!(first.items(&format!("sales?bottle={cooked}")).await, [sale]);
    first.get("sales/999").await.refused(404, "no sale 999");
}

#[tokio::test]
async fn a_certificate_stays_as_signed_and_shows_a_return() {
    let mut service = Service::start().await;
    let bottle = epc(1);
    let other = epc(2);
    post_three_days(&service, &bottle, 13.0).await;
    post_three_days(&service, &other, 13.0).await;
    let basket = json!({"bottles": [bottle, other], "override_reason": "a private remark"});
    let sale = sell(&till(&service, "front-desk").await, "a", basket).await.ok();
    assert!(sale["items"][0]["certificate_url"].as_str().unwrap().starts_with(&service.url));

    let page = certificate(&service, &sale).await;
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'; style-src 'sha256-"), "{policy}");
    assert_eq!(page.headers["referrer-policy"], "no-referrer");
    assert!(page.text.contains("Kept well") && page.text.contains(&bottle));
    for private in [other.as_str(), "front-desk", "a private remark"] {
        assert!(!page.text.contains(private), "{private}");
    }
    let guess = format!("/certificates/{}", "0".repeat(32));
    service.with_key(None).get(&guess).await.refused(404, "no certificate");

    let key = service.command(&["certificate", "key"]).unwrap();
    assert_eq!(service.with_key(None).get("/certificates/key").await.text.trim(), key);
    let file = service.config_file().with_file_name("saved.html");
    let verify = |page: &str, pin: &[&str]| {
        std::fs::write(&file, page).unwrap();
        service.command(&[&["certificate", "verify", file.to_str().unwrap()], pin].concat())
    };
    assert!(verify(&page.text, &["--key", &key]).unwrap().contains("the key you gave"));
    let unpinned = verify(&page.text, &[]).unwrap();
    assert!(unpinned.contains(&key) && unpinned.contains("does not yet show who signed"));
    assert!(verify(&page.text, &["--key", &"1".repeat(64)]).unwrap_err().contains("not with"));
    assert!(verify(&page.text.replace("13 °C", "12 °C"), &[]).unwrap_err().contains("changed"));

    service.post_readings(samples(json!({"epc": bottle}), 20..50, |_| 35.0)).await;
    let path = format!("sales/{}", sale["id"]);
    let revised = service.wait_for(&path, "/items/0/current_verdict", "exposed").await;
    assert_eq!(revised["items"][0]["verdict"], "ok");
    assert_eq!(service.items(&format!("{path}/evidence")).await[0]["history"]["max_celsius"], 13.0);
    assert!(!page.text.contains("has changed since the sale"));
    let later = certificate(&service, &sale).await.text;
    for said in ["has changed since the sale", "it is: Exposed", "<h2>Kept well since"] {
        assert!(later.contains(said), "{said}");
    }
    for signed in [&page.text, &later] {
        verify(signed, &["--key", &key]).unwrap();
    }

    let back = json!({"bottles": [bottle], "reason": "an unwanted gift"});
    service.post("returns", back.clone()).await.ok();
    service.post("returns", back).await.refused(409, "not sold");
    assert_eq!(service.get(&path).await.ok()["items"][0]["return_reason"], "an unwanted gift");
    eventually("the time away to count as a gap", async || {
        service.verdict(&bottle).await.to_string().contains("out of our stock").then_some(())
    })
    .await;
    let again = json!({"bottles": [bottle], "override_reason": "at half price"});
    let resale = sell(&service, "b", again).await.ok();
    assert!(certificate(&service, &resale).await.text.contains("Exposed to harmful"));

    service.restart("public_url = 'https://cellar.example.com/'\nmerchant = 'The Cellar'").await;
    let returned = certificate(&service, &sale).await.text;
    for said in ["Returned on", "The Cellar", "https://cellar.example.com/certificates/", &key] {
        assert!(returned.contains(said), "{said}");
    }
    assert!(!returned.contains("unwanted gift"));
}

#[tokio::test]
async fn a_products_barcode_is_never_a_bottle_unless_a_tag_has_that_epc() {
    let service = Service::start().await;
    post_three_days(&service, &epc(1), 13.0).await;
    let check = async |code| {
        service.post("checkout/verify", json!({"bottles": [code]})).await.ok()["items"][0].clone()
    };
    for code in ["036000291452", "04252614", "96385074", "09521234000426", "0109521234000426"] {
        let item = check(code).await;
        assert_eq!((&item["decision"], &item["epc"]), (&json!("review"), &Value::Null), "{item}");
        assert!(item["message"].as_str().unwrap().contains("names the product"), "{item}");
        let basket = json!({"bottles": [code]});
        sell(&service, code, basket.clone()).await.refused(422, "names the product");
        service.put("lots/coming", basket).await.refused(422, "names the product");
        let stopper = format!("bottles/{}/stopper", epc(1));
        let fitting = json!({"epc": code, "reason": "recorked"});
        service.put(&stopper, fitting).await.refused(422, "names the product");
        let list = service.upload("imports/bottles", format!("EPC,Wine\n{code},Barolo\n"));
        list.await.refused(422, "not one bottle");
    }
    assert_eq!(pluck(&service.items("bottles").await, "epc"), [epc(1)]);

    post_three_days(&service, "036000291452", 35.0).await;
    assert_eq!(check("036000291452").await["decision"], "hold");
    assert_eq!(service.verdict("036000291452").await["verdict"], "exposed");
}
