//! Tests every route with every role and with none, and that no page treats users' text as markup.

use std::collections::BTreeSet;

use regex::Regex;
use reqwest::{Method, RequestBuilder};
use serde_json::json;

use crate::harness::*;

const NOBODY: &str = "nobody";
const ADMIN: &[&str] = &["admin"];
const STAFF: &[&str] = &["admin", "staff"];
const CHECKOUT: &[&str] = &["admin", "staff", "checkout"];
const INGEST: &[&str] = &["admin", "staff", "ingest"];
const ANY_ROLE: &[&str] = &["admin", "staff", "checkout", "ingest"];
const ANYBODY: &[&str] = &["admin", "staff", "checkout", "ingest", NOBODY];

/// Who may call each route of the OpenAPI document. A path with no leading slash is under `/api/v1`.
const API: [(&[&str], &str); 6] = [
    (ANYBODY, "GET /healthz, GET /readyz, GET /certificates/key, GET /certificates/{token}"),
    (ANY_ROLE, "GET /metrics"),
    (INGEST, "POST readings"),
    (
        CHECKOUT,
        "GET bottles, GET bottles/{id}, GET bottles/{id}/chart, GET bottles/{id}/epcis,
         GET bottles/{id}/history, GET bottles/{id}/stays, GET bottles/{id}/verdict, GET events,
         POST checkout/verify, GET sales, POST sales, GET sales/{id}, GET sales/{id}/evidence,
         POST returns",
    ),
    (
        STAFF,
        "PATCH bottles/{id}, POST bottles/{id}/clear-clone, POST bottles/{id}/stays,
         PUT bottles/{id}/stopper, POST moves, POST removals, POST restocks,
         GET bottles/{id}/amendments, POST amendments/{id}/withdraw,
         GET corrections, POST corrections, POST corrections/{id}/withdraw,
         GET sensors, PATCH sensors/{id},
         GET zones, GET zones/{name}, GET zones/{name}/bottles, GET zones/{name}/chart,
         GET zones/{name}/history, GET lots, GET lots/{name}, PUT lots/{name}, GET lots/{name}/chart,
         GET wines, POST wines, GET wines/{id}, PATCH wines/{id}, DELETE wines/{id},
         POST wines/{id}/bottles, GET stock, GET imports, GET imports/{id}, DELETE imports/{id},
         POST imports/bottles, POST imports/temperatures, POST imports/wines,
         GET alerts, GET alerts/{id}, GET alerts/{id}/bottles, POST alerts/{id}/acknowledge,
         GET readers, DELETE readers/{name}, GET audit",
    ),
    (
        ADMIN,
        "GET keys, POST keys, DELETE keys/{name},
         GET users, POST users, PATCH users/{name}, DELETE users/{name}, POST clock/confirm",
    ),
];

/// The same for the pages, which take a session and never a key.
const PAGES: [(&[&str], &str); 3] = [
    (
        CHECKOUT,
        "GET /, GET /bottles, GET /bottles/{id}, GET /till, GET /sales, GET /account,
         PUT /account/password",
    ),
    (
        STAFF,
        "GET /selection, GET /zones, GET /zones/{name}, GET /lots, GET /lots/{name}, GET /wines,
         GET /import, POST /import/preview, GET /alerts, GET /alerts/{id}, GET /audit,
         GET /wine-choices",
    ),
    (ADMIN, "GET /users"),
];

fn routes<'a>(table: &'a [(&[&str], &str)]) -> Vec<(&'a [&'a str], Method, &'a str)> {
    let rows = table.iter().flat_map(|(roles, routes)| routes.split(',').map(move |r| (roles, r)));
    rows.map(|(roles, route)| {
        let (method, path) = route.trim().split_once(' ').unwrap();
        (*roles, method.parse().unwrap(), path)
    })
    .collect()
}

fn variable() -> Regex {
    Regex::new(r"\{\w+\}").unwrap()
}

/// The status, with 200 for any request that passed the role check. The requests name nothing that
/// exists, so they change nothing.
async fn outcome(request: RequestBuilder) -> u16 {
    let response = request.send().await.unwrap();
    let is_sent_to_sign_in =
        response.headers().get("location").is_some_and(|to| to.as_bytes().starts_with(b"/sign-in"));
    match response.status().as_u16() {
        _ if is_sent_to_sign_in => 401,
        404 if response.text().await.unwrap().contains("no such route") => 404,
        200..400 | 400 | 404 | 422 => 200,
        status => status,
    }
}

#[tokio::test]
async fn every_route_admits_its_roles_and_no_others() {
    let service = Service::start().await;
    let mut documented = BTreeSet::new();
    for (path, methods) in service.get("/openapi.json").await.ok()["paths"].as_object().unwrap() {
        let path = path.trim_start_matches("/api/v1/");
        let methods = methods.as_object().unwrap().keys();
        documented.extend(methods.map(|method| format!("{} {path}", method.to_uppercase())));
    }
    let tabled = routes(&API).into_iter().map(|(_, method, path)| format!("{method} {path}"));
    let tabled = tabled.collect();
    let strays: Vec<_> = documented.symmetric_difference(&tabled).collect();
    assert!(strays.is_empty(), "in the table or in /openapi.json, but not both: {strays:?}");

    let variable = variable();
    for role in ANYBODY {
        let key = service.post("keys", json!({"name": role, "role": role})).await.json();
        let with_key = service.with_key(key["key"].as_str());
        let expected = |roles: &[&str]| match role {
            _ if roles.contains(role) => 200,
            &NOBODY => 401,
            _ => 403,
        };
        let person = if CHECKOUT.contains(role) {
            Some(service.new_session(role, role).await)
        } else {
            None
        };
        for (table, is_api) in [(&API[..], true), (&PAGES[..], false)] {
            for (roles, method, route) in routes(table) {
                let path = variable.replace(route, "0");
                let by_key = outcome(with_key.request(method.clone(), &path)).await;
                let wanted = if is_api { expected(roles) } else { 401 };
                assert_eq!(by_key, wanted, "{method} {route} with the key of {role}");
                if let Some(person) = &person {
                    let by_session = outcome(person.request(method.clone(), &path)).await;
                    let wanted = if route == "/metrics" { 401 } else { expected(roles) };
                    assert_eq!(by_session, wanted, "{method} {route} signed in as {role}");
                }
            }
        }
    }
}

const MARKUP: &str = "<script>alert(1)</script>\"'";

/// Puts [`MARKUP`] wherever a user can put text.
async fn name_everything_in_markup(service: &Service) {
    let name = percent_encoding::utf8_percent_encode(MARKUP, percent_encoding::NON_ALPHANUMERIC);
    let bottles = [epc(1), epc(2), epc(3)];
    let heat = |hour| if hour < 24 { 35.0 } else { 13.0 };
    service.post_readings(bottles.iter().map(|epc| sighting(epc, MARKUP, 200))).await;
    service.post_readings(samples(json!({"zone": MARKUP, "sensor": MARKUP}), 0..100, heat)).await;
    let wine = json!({"name": MARKUP, "producer": MARKUP, "style": MARKUP});
    let wine = &service.post("wines", wine).await.ok()["id"];
    service.post(&format!("wines/{wine}/bottles"), json!({"bottles": bottles})).await.ok();
    service.put(&format!("lots/{name}"), json!({"bottles": bottles})).await.ok();
    let import = service.request(Method::POST, &format!("imports/temperatures?lot={name}"));
    let file = format!("time,temperature °C\n{},13\n{},13\n", hours_ago(2), hours_ago(1));
    Answer::to(import.body(file)).await.ok();
    let from = hours_ago(200);
    let to = hours_ago(150);
    let vouch = json!({"kind": "vouch", "zone": MARKUP, "from": from, "to": to, "reason": MARKUP});
    service.post("corrections", vouch).await.ok();
    service.post("keys", json!({"name": MARKUP, "role": "ingest"})).await.ok();
    service.post("removals", json!({"bottles": [epc(2)], "reason": MARKUP})).await.ok();
    let sale = service.request(Method::POST, "sales").header("idempotency-key", "1");
    Answer::to(sale.json(&json!({"bottles": [epc(3)], "override_reason": MARKUP}))).await.ok();
    service.wait_for("alerts", "/items/0/state", "open").await;
}

#[tokio::test]
async fn every_link_leads_to_a_page_of_the_table_where_users_text_stays_text() {
    let service = Service::with("timezone = 'Asia/Tokyo'\ntemperature_scale = 'fahrenheit'").await;
    name_everything_in_markup(&service).await;
    let link = Regex::new(r#"<a [^>]*href="(/[^"\#]*)"#).unwrap();
    let inline_code = Regex::new(r"<script>|<style| style=| on[a-z]+=|</script>.'").unwrap();
    let celsius = Regex::new(r"\d.°C").unwrap();
    let variable = variable();
    let pattern =
        |path| Regex::new(&format!(r"^{}(\?|$)", variable.replace(path, "[^/]+"))).unwrap();
    let pages: Vec<_> =
        routes(&PAGES).into_iter().map(|(.., path)| (path, pattern(path))).collect();

    for (role, name, expected_pages) in [("admin", MARKUP, 16), ("checkout", "shop", 5)] {
        let session = service.new_session(name, role).await;
        let starts = [format!("/till?codes={}%0A<script>", epc(1)), "/bottles?show=all".into()];
        let mut queue = Vec::from(starts);
        let mut reached = BTreeSet::new();
        let mut queued = BTreeSet::from(["/".to_owned()]);
        queue.extend((role == "admin").then(|| "/".to_owned()));
        while let Some(address) = queue.pop() {
            let Answer { status, text, .. } = session.get(&address).await;
            assert_eq!(status, 200, "{address} as {role}");
            if ["/certificates/", "/api/"].iter().any(|other| address.starts_with(other)) {
                continue;
            }
            assert_eq!(inline_code.find(&text), None, "in {address}");
            assert_eq!(celsius.find(&text), None, "in {address}");
            let page = pages.iter().find(|(_, pattern)| pattern.is_match(&address));
            reached.insert(page.unwrap_or_else(|| panic!("{address} is not in the table")).0);
            let links = link.captures_iter(&text).map(|found| found[1].to_owned());
            queue.extend(links.filter(|link| queued.insert(link.clone())));
        }
        assert_eq!(reached.len(), expected_pages, "{reached:?}");
        let bottle = session.get(&format!("/bottles/{}", epc(1))).await.text;
        assert!(bottle.contains("<h1>&#60;script&#62;alert(1)") && bottle.contains("95.0\u{a0}°F"));
    }
}
