//! Keys, from the command line to the API.

use crate::harness::*;

#[tokio::test]
async fn a_key_works_until_it_is_revoked_and_is_never_shown_again() {
    let mut service = Service::start().await;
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
