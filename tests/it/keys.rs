//! Tests making, using and revoking API keys.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

#[tokio::test]
async fn a_key_works_until_it_is_revoked_and_is_never_shown_again() {
    let mut service = Service::with_own_database("").await;
    let key = service.command(&["key", "create", "till-1", "--role", "checkout"]).unwrap();
    assert_eq!(service.with_key(Some(&key)).get("bottles").await.status, 200);
    service.with_key(Some(&key)).get("readers").await.refused(403, "checkout may not");
    assert!(
        service
            .command(&["key", "create", "till-1", "--role", "admin"])
            .unwrap_err()
            .contains("already a key")
    );
    let listed = service.command(&["key", "list"]).unwrap()
        + &service.get("keys").await.text
        + &service.get("audit").await.text;
    assert!(listed.contains("till-1") && !listed.contains(&key[3..]));

    // The command needs no running service.
    assert!(service.process.stop().success());
    service.command(&["key", "revoke", "till-1"]).unwrap();
    service.restart("").await;
    service.with_key(Some(&key)).get("bottles").await.refused(401, "revoked");
}

#[tokio::test]
async fn a_key_in_constant_use_is_refused_as_soon_as_its_revocation_is_answered() {
    let service = Service::start().await;
    let made = service.post("keys", json!({"name": "till-1", "role": "checkout"})).await.ok();
    let till = service.with_key(made["key"].as_str());
    let busy = async { while till.get("bottles").await.status == 200 {} };
    let revoke = async {
        assert_eq!(till.get("bottles").await.status, 200);
        assert_eq!(service.send(Method::DELETE, "keys/till-1", Value::Null).await.status, 204);
        till.get("bottles").await.refused(401, "revoked");
    };
    tokio::join!(busy, revoke);
}
