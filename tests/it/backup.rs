//! Tests backing up and restoring, between the private Postgres and an outside one.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn a_backup_moves_a_cellar_between_databases_and_never_destroys_one_by_mistake() {
    let database = Database::create().await;
    let mut private = Service::with_own_database("").await;
    let folder = temp_dir();
    let path = |name| folder.path().join(name).to_str().unwrap().to_owned();
    let file = path("cellar.backup");
    let broken = path("broken.backup");
    let verdict = format!("bottles/{}/verdict?as_of={}", epc(1), hours_ago(0));

    private.post_readings(samples(json!({"epc": epc(1)}), 0..500, |hour| (hour % 35) as f64)).await;
    let key = private.command(&["key", "create", "till", "--role", "checkout"]).unwrap();
    let expected = private.get(&verdict).await.ok();
    private.command(&["backup", &file]).unwrap();
    assert_eq!(std::fs::metadata(&file).unwrap().permissions().mode() & 0o077, 0);
    let signing_key = private.get("/certificates/key").await.text;
    let config_file = private.config_file();
    let refusal = private.command(&["backup", config_file.to_str().unwrap()]).unwrap_err();
    assert!(refusal.contains("not a backup"), "{refusal}");
    assert!(private.command(&["restore", &file, "--overwrite"]).unwrap_err().contains("stop it"));

    let config = database.setting();
    let mut outside = Service::with_own_database(&config).await;
    outside.post_readings(samples(json!({"epc": epc(2)}), 0..2, |_| 13.0)).await;
    assert!(outside.command(&["restore", &file, "--overwrite"]).unwrap_err().contains("stop it"));
    outside.process.stop();
    let refusal = eventually("the service's sessions to end", async || {
        outside.command(&["restore", &file]).err().filter(|error| !error.contains("stop it"))
    });
    assert!(refusal.await.contains("--overwrite"));

    let whole = std::fs::read(&file).unwrap();
    std::fs::write(&broken, &whole[..whole.len() - 200]).unwrap();
    let refusal = outside.command(&["restore", &broken, "--overwrite"]).unwrap_err();
    assert!(refusal.contains("pg_restore failed"), "{refusal}");
    outside.restart(&config).await;
    assert_eq!(pluck(&outside.items("bottles").await, "epc"), [epc(2)]);

    outside.process.stop();
    eventually("a restore", async || outside.command(&["restore", &file, "--overwrite"]).ok())
        .await;
    outside.restart(&config).await;
    assert_eq!(outside.with_key(Some(&key)).get(&verdict).await.ok(), expected);
    assert_eq!(outside.get("/certificates/key").await.text, signing_key);
    outside.post_readings(samples(json!({"epc": epc(3)}), 0..2, |_| 13.0)).await;

    // And back, onto a machine with nothing on it, which needs no flag.
    outside.command(&["backup", &file]).unwrap();
    private.process.stop();
    std::fs::remove_dir_all(private.data_dir()).unwrap();
    assert!(private.command(&["backup", &file]).unwrap_err().contains("no Corkwatch data"));
    private.command(&["restore", &file]).unwrap();
    private.restart("").await;
    assert_eq!(private.get(&verdict).await.ok(), expected);
    assert_eq!(pluck(&private.items("bottles").await, "epc"), [epc(1), epc(3)]);

    // Neither a database nor a backup from a later release is opened.
    database.sql("INSERT INTO _sqlx_migrations VALUES (9999, '', now(), true, '', 0)").await;
    outside.command(&["backup", &file]).unwrap();
    private.process.stop();
    outside.process.stop();
    for refusal in
        [private.command(&["restore", &file, "--overwrite"]), outside.command(&["serve"])]
    {
        assert!(refusal.as_ref().unwrap_err().contains("newer Corkwatch"), "{refusal:?}");
    }
    database.sql("DELETE FROM _sqlx_migrations WHERE version = 9999").await;
    database.sql("UPDATE _sqlx_migrations SET checksum = '' WHERE version = 1").await;
    outside.command(&["backup", &file]).unwrap();
    let refusal = private.command(&["restore", &file, "--overwrite"]).unwrap_err();
    assert!(refusal.contains("another schema"), "{refusal}");
}
