//! Tests what becomes of a message that its destination does not take, and the chat services' bodies.

use std::time::Duration;

use axum::http::header::RETRY_AFTER;
use serde_json::Value;

use super::receivers::{SECRET, answering, mail_server};
use super::{acknowledge, wait_for_alert};
use crate::harness::*;
use crate::sales::post_three_days;

fn webhook(port: u16) -> String {
    format!("[[alerts.webhooks]]\nurl = 'http://127.0.0.1:{port}/hunter2'\nsecret = '{SECRET}'\n")
}

#[tokio::test]
async fn a_refused_message_is_shown_and_not_repeated_and_holds_up_no_other() {
    let hooks = answering(|earlier| (if earlier == 0 { 410 } else { 200 }, None)).await;
    let broken = answering(|_| (500, None)).await;
    let mails = mail_server().await;
    let service = Service::with(&format!(
        "[alerts]\nclear_after = '1s'\n\
         mail = {{ url = 'smtp://127.0.0.1:{}', from = 'cw@example.com', to = ['nobody@example.com'] }}\n{}{}",
        mails.port,
        webhook(hooks.port),
        webhook(broken.port),
    ))
    .await;
    post_three_days(&service, &epc(1), 35.0).await;
    service.wait_for_metric("alert_messages_undelivered", |messages| messages == 2.0).await;
    assert_eq!(service.metric("alert_messages_failing").await, 1.0);

    let page = service.new_session("keeper", "staff").await.get("/").await.text;
    for said in [
        "1 alert message not delivered to alerts.webhooks[0]",
        "stopped trying. The last failure: it answered 410 Gone",
        "will try again. The last failure: it answered 500",
        "not delivered to mailto:nobody@example.com",
        "no &#60;b&#62;such",
    ] {
        assert!(page.contains(said), "{said} in {page}");
    }
    assert!(!page.contains("hunter2"));

    acknowledge(&service, &wait_for_alert(&service, "exposed", "open", "").await).await;
    wait_for_alert(&service, "exposed", "cleared", "").await;
    post_three_days(&service, &epc(2), 35.0).await;
    let notices = Vec::from_iter(hooks.wait_for(2).await.iter().map(|post| post.notice()));
    assert_eq!(pluck(&notices, "type"), ["alert.opened"; 2]);
    assert_ne!(notices[0], notices[1]);

    service.wait_for_metric("alert_messages_undelivered", |messages| messages == 3.0).await;
    let age = |column| format!("UPDATE outbox SET {column} = {column} - interval '3 days'");
    service.database().sql(&age("created_at")).await;
    service.wait_for_metric("alert_messages_undelivered", |messages| messages == 5.0).await;
    service.database().sql(&age("given_up_at")).await;
    service.wait_for_metric("alert_messages_undelivered", |messages| messages == 0.0).await;
}

#[tokio::test]
async fn retry_after_holds_back_every_message_for_that_destination() {
    let hooks = answering(|earlier| match earlier {
        0 => (429, Some((RETRY_AFTER, "5"))),
        _ => (200, None),
    })
    .await;
    let service = Service::with(&webhook(hooks.port)).await;
    post_three_days(&service, &epc(1), 35.0).await;
    post_three_days(&service, &epc(2), 26.0).await;
    let posts = hooks.wait_for(3).await;
    assert!(posts[1].at - posts[0].at >= Duration::from_secs(5));
}

#[tokio::test]
async fn each_chat_service_gets_its_own_body() {
    let hooks = answering(|_| (204, None)).await;
    let formats = ["discord", "ntfy", "slack", "teams"].map(|format| {
        let url = format!("http://127.0.0.1:{}/{format}", hooks.port);
        format!("[[alerts.webhooks]]\nurl = '{url}'\nformat = '{format}'\n")
    });
    let service =
        Service::with(&format!("public_url = 'https://a.test'\n{}", formats.concat())).await;
    post_three_days(&service, &epc(1), 35.0).await;
    let mut posts = hooks.wait_for(4).await;
    posts.sort_by_key(|post| post.path.clone());

    let text = &posts[1].body;
    assert!(text.starts_with("Alert: "), "{text}");
    assert!(text.ends_with("\n1 bottle became exposed.\nhttps://a.test/alerts"), "{text}");
    assert_eq!(posts[1].header("content-type"), "text/plain; charset=utf-8");
    let json = |index: usize| serde_json::from_str::<Value>(&posts[index].body).unwrap();
    assert_eq!([&json(0)["content"], &json(2)["text"]], [text, text]);
    let card = &json(3)["attachments"][0]["content"];
    assert_eq!(card["body"][1]["inlines"][0]["text"], "1 bottle became exposed.");
    assert_eq!(card["actions"][0]["url"], "https://a.test/alerts");
}
