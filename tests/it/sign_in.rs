//! Tests signing in and out, changes to users and passwords, the limit on wrong guesses, and the
//! refusal of cross-site requests.

use std::io::Write;
use std::process::Stdio;

use reqwest::Method;
use serde_json::json;

use crate::harness::*;

/// Runs `corkwatch user` with `input` on its standard input. The error is its standard error.
fn user_command(service: &Service, args: &[&str], input: &str) -> Result<(), String> {
    let mut command = corkwatch();
    command.arg("user").args(args).env("CORKWATCH_CONFIG", service.config_file());
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    if output.status.success() { Ok(()) } else { Err(String::from_utf8(output.stderr).unwrap()) }
}

#[tokio::test]
async fn the_first_admin_is_made_on_the_command_line_and_gets_a_safe_session() {
    let service = Service::start().await;
    let nobody = service.with_key(None);
    assert_eq!(
        nobody.get("/bottles?q=a").await.headers["location"],
        "/sign-in?next=%2Fbottles%3Fq%3Da"
    );
    let form = nobody.get("/sign-in").await.text;
    assert!(form.contains("corkwatch user create") && !form.contains("demo"));
    assert!(service.process.output().contains("corkwatch user create"));
    assert_eq!(Answer::to(service.sign_in_form("/sign-in/demo", "", "")).await.status, 404);

    let create = ["create", "Propriétaire", "--role", "admin"];
    assert!(user_command(&service, &create, "short\n").unwrap_err().contains("from 10"));
    assert!(user_command(&service, &create, "").unwrap_err().contains("is empty"));
    user_command(&service, &create, &format!("\u{FEFF}{PASSWORD}\r\n")).unwrap();
    assert!(!nobody.get("/sign-in").await.text.contains("corkwatch user create"));

    let answer = service.sign_in(" proprietaire", PASSWORD).await;
    let cookie = answer.headers["set-cookie"].to_str().unwrap();
    assert!(cookie.ends_with("; HttpOnly; SameSite=Lax"), "{cookie}");
    let over_https = nobody.request(Method::POST, "/sign-in");
    let over_https = over_https.header("origin", service.url.replace("http", "https"));
    let over_https = over_https.form(&[("name", "Propriétaire"), ("password", PASSWORD)]);
    assert!(Answer::to(over_https).await.headers["set-cookie"].as_bytes().ends_with(b"; Secure"));

    for (next, place) in [
        ("%2Flots%3Fa%3Db", "/lots?a=b"),
        ("//example.com", "/"),
        ("/%5Cexample.com", "/"),
        ("/%09/example.com", "/"),
        ("https://example.com", "/"),
    ] {
        let form = service.sign_in_form(&format!("/sign-in?next={next}"), "Propriétaire", PASSWORD);
        assert_eq!(Answer::to(form).await.headers["location"], place);
    }

    let admin = Session::from_answer(&service, &answer);
    let page = admin.get("/").await;
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
    assert_eq!((page.status, page.headers["cache-control"].as_bytes()), (200, &b"no-store"[..]));
    let lost = admin.get("/zones/attic").await;
    assert!(
        lost.status == 404 && lost.text.contains("<h1>Not found") && lost.text.contains("attic")
    );

    Answer::to(admin.request(Method::POST, "/sign-out")).await;
    assert_eq!((admin.get("/").await.status, admin.get("bottles").await.status), (303, 401));
    let records = service.get("audit").await.text + &service.get("users").await.text;
    assert!(!(records + &service.process.output()).contains(PASSWORD));
}

#[tokio::test]
async fn only_our_own_pages_can_change_things_with_a_session() {
    let service = Service::start().await;
    let staff = service.new_session("cellar", "staff").await;
    let ours = service.url.as_str();
    for (headers, status) in [
        (&[][..], 403),
        (&[("origin", "null")], 403),
        (&[("origin", "http://127.0.0.1:1")], 403),
        (&[("origin", ours), ("sec-fetch-site", "same-site")], 403),
        (&[("sec-fetch-site", "cross-site")], 403),
        (&[("origin", ours)], 200),
        (&[("origin", "https://cellar.example"), ("sec-fetch-site", "same-origin")], 200),
    ] {
        let request = staff.bare_request(Method::PUT, "lots/spring").json(&json!({"bottles": []}));
        let request = headers.iter().fold(request, |r, (name, value)| r.header(*name, *value));
        assert_eq!(Answer::to(request).await.status, status, "{headers:?}");
    }
    assert_eq!(service.items("audit").await[0]["actor"], "user cellar");

    for path in ["/sign-in", "/sign-out"] {
        let form = [("name", "cellar"), ("password", PASSWORD)];
        let request = staff.bare_request(Method::POST, path).header("origin", "http://127.0.0.1:1");
        Answer::to(request.form(&form)).await.refused(403, "own pages");
    }
    assert_eq!(staff.get("/").await.status, 200);
}

#[tokio::test]
async fn guessing_is_limited_for_any_name_even_side_by_side_and_across_a_restart() {
    let mut service = Service::start().await;
    service.add_user("cellar", "staff").await;
    service.add_user("shop", "checkout").await;
    for name in ["cellar", "nobody\0"] {
        let guesses = (0..14).map(|_| service.sign_in(name, "a wrong guess"));
        let answers = futures_util::future::join_all(guesses).await;
        let count = |status| answers.iter().filter(|answer| answer.status == status).count();
        assert_eq!((count(403), count(429)), (10, 4), "{name}");
    }

    service.restart("").await;
    let refusal = service.sign_in("CELLAR", PASSWORD).await;
    assert!(refusal.status == 429 && refusal.headers.contains_key("retry-after"));
    assert_eq!(service.sign_in("shop", PASSWORD).await.status, 303);
    user_command(&service, &["password", "cellar"], "another long password").unwrap();
    assert_eq!(service.sign_in("cellar", PASSWORD).await.status, 403);
    assert_eq!(service.sign_in("cellar", "another long password").await.status, 303);
}

#[tokio::test]
async fn a_change_to_a_user_reaches_their_sessions_at_once() {
    let service = Service::start().await;
    let change = |name: &str, body| {
        Answer::to(service.request(Method::PATCH, &format!("users/{name}")).json(&body))
    };
    let owner = service.new_session("owner", "admin").await;
    change("owner", json!({"role": "staff"})).await.refused(409, "only admin");
    assert!(service.command(&["user", "remove", "owner"]).unwrap_err().contains("only admin"));
    let duplicate = json!({"name": "Owner", "role": "staff", "password": PASSWORD});
    service.post("users", duplicate).await.refused(409, "already a user");

    let cellar = service.new_session("cellar", "staff").await;
    change("cellar", json!({"role": "ingest"})).await.refused(422, "for keys");
    change("cellar", json!({"role": "checkout"})).await.ok();
    assert_eq!(
        (cellar.get("/zones").await.status, cellar.get("/bottles").await.status),
        (403, 200)
    );
    service.command(&["user", "remove", "cellar"]).unwrap();
    assert_eq!(cellar.get("bottles").await.status, 401);

    let own_change = |current| {
        let body = json!({"current": current, "password": "cafe\u{301} au lait, twice"});
        Answer::to(owner.request(Method::PUT, "/account/password").json(&body))
    };
    own_change("not my password").await.refused(422, "is not your password");
    let renewed = Session::from_answer(&service, &own_change(PASSWORD).await);
    assert_eq!((owner.get("/").await.status, renewed.get("/").await.status), (303, 200));
    assert_eq!(service.sign_in("owner", "café au lait, twice").await.status, 303);
}
