//! Tests Postgres as others set it up: its certificate, encoding and defaults, a pooler, and newer
//! client programs.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::harness::*;
use crate::sales::{post_three_days, sell};

/// A line of configuration with more at the end of its URL.
fn with_query(setting: &str, query: &str) -> String {
    setting.replace("'\n", &format!("?{query}'\n"))
}

#[tokio::test]
async fn a_first_version_certificate_is_refused_only_where_it_must_be_checked() {
    let mut postgres = Postgres::start().await;
    let certificate = postgres.enable_tls_with_first_version_certificate().await;
    for mode in ["prefer", "require"] {
        let query = format!("sslmode={mode}&sslpassword=hunter3");
        let service = Service::with_own_database(&with_query(&postgres.setting(), &query)).await;
        post_three_days(&service, &epc(1), 13.0).await;
        service.wait_for("bottles", "/items/0/verdict", "ok").await;
        service.command(&["backup", service.data_dir().join("backup").to_str().unwrap()]).unwrap();
        let log = service.process.output();
        assert!(log.contains("sslpassword") && !log.contains("hunter"), "{log}");
    }
    let checked = format!("sslmode=verify-ca&sslrootcert={}", certificate.display());
    let config = with_query(&postgres.setting(), &checked);
    let refusal = run_with_config(temp_dir().path(), &config, &["key", "list"]).unwrap_err();
    assert!(refusal.contains("UnsupportedCertVersion"), "{refusal}");
}

#[tokio::test]
async fn a_latin1_database_is_refused_unless_it_has_our_data() {
    let postgres = Postgres::start().await;
    let create =
        "CREATE DATABASE latin OWNER cellar ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0";
    execute(&mut postgres.connect().await, create).await;
    let latin = postgres.setting().replace("/wine", "/latin");
    let folder = temp_dir();
    let run = |config: &str, args: &[&str]| run_with_config(folder.path(), config, args);
    let refusal = run(&latin, &["key", "list"]).unwrap_err();
    assert!(refusal.contains("LATIN1") && refusal.contains("UTF8"), "{refusal}");

    let backup = folder.path().join("backup").display().to_string();
    run(&postgres.setting(), &["key", "list"]).unwrap();
    run(&postgres.setting(), &["backup", &backup]).unwrap();
    run(&latin, &["restore", &backup]).unwrap();
    let service = Service::with_own_database(&latin).await;
    assert!(service.process.output().contains("LATIN1"));
    service.post("wines", json!({"name": "Rosé"})).await.ok();
    service.post("wines", json!({"name": "Œil de Perdrix"})).await.refused(422, "encoding");
}

#[tokio::test]
async fn a_timeout_of_the_server_is_named() {
    let database = Database::create().await;
    for timeout in ["statement_timeout", "lock_timeout"] {
        let config = with_query(&database.setting(), &format!("options[{timeout}]=3s"));
        let service = Service::with_own_database(&config).await;
        let _lock = database.sql("BEGIN; LOCK wines").await;
        service.post("wines", json!({"name": "Barolo"})).await.refused(503, timeout);
    }
}

/// The machine may have only one version of Postgres, so a script makes its `pg_restore` look newer.
#[tokio::test]
async fn a_newer_client_restores_to_an_older_server() {
    let database = Database::create().await;
    let folder = temp_dir();
    let backup = folder.path().join("backup").display().to_string();
    run_with_config(folder.path(), &database.setting(), &["backup", &backup]).unwrap();

    let path = std::env::var("PATH").unwrap();
    let script = format!(
        "#!/bin/sh\n[ \"$1\" = --version ] && exec echo 'pg_restore (PostgreSQL) 99.0'\n\
         touch \"$0.used\"; echo 'SET newly_invented_timeout = 0;'; PATH='{path}' exec pg_restore \"$@\""
    );
    let program = folder.path().join("pg_restore");
    fs::write(&program, script).unwrap();
    fs::set_permissions(&program, PermissionsExt::from_mode(0o755)).unwrap();
    let mut restore = corkwatch();
    restore.args(["restore", &backup, "--overwrite"]);
    restore.env("CORKWATCH_CONFIG", folder.path().join("corkwatch.toml"));
    let done = restore.env("PATH", format!("{}:{path}", folder.path().display())).output().unwrap();
    assert!(done.status.success() && program.with_extension("used").exists(), "{done:?}");
}

#[tokio::test]
#[ignore = "needs pgbouncer"]
async fn it_serves_and_backs_up_through_pgbouncer_with_its_defaults() {
    let postgres = Postgres::start().await;
    let port = ReservedPort::any();
    let folder = temp_dir();
    let settings = format!(
        "[databases]\nwine = host=127.0.0.1 port={} user=cellar password={DATABASE_PASSWORD}\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\nauth_type = any\n",
        postgres.port(),
        port.number(),
    );
    fs::write(folder.path().join("pgbouncer.ini"), settings).unwrap();
    let mut command = Command::new("pgbouncer");
    command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
    command.args(nix::unistd::geteuid().is_root().then_some("--user=nobody"));
    command.arg(folder.path().join("pgbouncer.ini"));
    let mut pgbouncer = Process::spawn(command);
    pgbouncer.wait_for("process up").await;

    let config =
        postgres.setting().replace(&postgres.port().to_string(), &port.number().to_string());
    let mut service = Service::with_own_database(&config).await;
    post_three_days(&service, &epc(1), 13.0).await;
    service.restart(&config).await;
    service.wait_for("bottles", "/items/0/verdict", "ok").await;
    sell(&service, "a", json!({"bottles": [epc(1)]})).await.ok();
    service.command(&["backup", service.data_dir().join("backup").to_str().unwrap()]).unwrap();
}
