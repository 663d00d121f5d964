//! Tests starting the private Postgres, restarting it, and recovering it after a crash.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Instant;

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpgid, getpgrp};
use sqlx::{Connection, PgConnection};

use super::postmaster::{PidFile, Postmaster};
use super::*;

async fn ask(cluster: &Cluster, sql: &'static str) -> sqlx::Result<Option<String>> {
    let mut connection = PgConnection::connect_with(&cluster.connect_options()).await?;
    sqlx::query_scalar(sql).fetch_optional(&mut connection).await
}

async fn with_a_note(data_dir: &Path) -> Cluster {
    let cluster = Cluster::start(data_dir).await.unwrap();
    ask(&cluster, "CREATE TABLE note AS SELECT 'Château'::text AS word").await.unwrap();
    cluster
}

async fn note(cluster: &Cluster) -> Option<String> {
    ask(cluster, "SELECT word FROM note").await.ok().flatten()
}

async fn assert_starts_with_its_note(data_dir: &Path) {
    let cluster = Cluster::start(data_dir).await.unwrap();
    assert_eq!(note(&cluster).await.as_deref(), Some("Château"));
}

fn pid(data_dir: &Path) -> Pid {
    PidFile::read(&data_dir.join("postgres")).unwrap().pid
}

/// A server with no supervisor and no claim, as `kill -9` of Corkwatch leaves it.
fn orphan(data_dir: &Path) -> Postmaster {
    supervisor::start_postmaster(&Directory::new(data_dir.join("postgres")).unwrap()).unwrap()
}

#[tokio::test]
async fn is_durable_private_and_out_of_reach_of_ctrl_c() {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir_all(dir.path().join("postgres.new/half-made")).unwrap();
    let cluster = Cluster::start(dir.path()).await.unwrap();
    for (setting, value) in [
        ("SHOW fsync", "on"),
        ("SHOW jit", "off"),
        ("SHOW server_encoding", "UTF8"),
        ("SHOW listen_addresses", ""),
    ] {
        assert_eq!(ask(&cluster, setting).await.unwrap().unwrap(), value, "{setting}");
    }
    assert_eq!(dir.path().join("postgres").metadata().unwrap().permissions().mode() & 0o77, 0);
    let server = pid(dir.path());
    assert_ne!(getpgid(Some(server)).unwrap(), getpgrp());
    drop(cluster);
    assert!(kill(server, None).is_err());
}

#[tokio::test]
async fn works_at_a_very_long_path_in_a_closed_directory() {
    let dir = tempfile::tempdir().unwrap();
    fs::set_permissions(&dir, Permissions::from_mode(0o700)).unwrap();
    let data_dir = dir.path().join("l'été, \"cave\" $HOME/".repeat(60));
    let cluster = with_a_note(&data_dir).await;
    let options = cluster.connect_options();
    let dump = Command::new(find_tool("pg_dump", 14).unwrap())
        .args(["--username", SUPERUSER, "--dbname=postgres", "--port=5432", "--host"])
        .arg(options.get_socket().unwrap())
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&dump.stdout).contains("Château"), "{dump:?}");
    assert_eq!(dir.path().metadata().unwrap().permissions().mode() & 0o777, 0o700);
}

#[tokio::test]
async fn refuses_a_second_service_but_serves_commands() {
    let dir = tempfile::tempdir().unwrap();
    let service = with_a_note(dir.path()).await;
    let refusal = Cluster::start(dir.path()).await.unwrap_err().to_string();
    assert!(refusal.contains(&format!("service (process {})", std::process::id())), "{refusal}");

    let command = Cluster::attach_or_start(dir.path()).await.unwrap();
    assert!(note(&command).await.is_some());
    command.stop().await;
    assert!(note(&service).await.is_some());
    service.stop().await;

    let command = Cluster::attach_or_start(dir.path()).await.unwrap();
    let finish = async {
        assert!(note(&command).await.is_some());
        command.stop().await;
    };
    tokio::join!(assert_starts_with_its_note(dir.path()), finish);
}

#[tokio::test]
async fn restarts_a_server_that_dies() {
    let dir = tempfile::tempdir().unwrap();
    let cluster = with_a_note(dir.path()).await;
    let first = pid(dir.path());
    kill(first, Signal::SIGKILL).unwrap();
    let began = Instant::now();
    while note(&cluster).await.is_none() || pid(dir.path()) == first {
        assert!(began.elapsed() < Duration::from_secs(120), "never came back");
        tokio::time::sleep(POLL).await;
    }
}

#[tokio::test]
async fn recovers_from_whatever_a_crash_leaves() {
    let dir = tempfile::tempdir().unwrap();
    let pid_file = dir.path().join("postgres").join(PidFile::NAME);
    with_a_note(dir.path()).await.stop().await;

    let mut survivor = orphan(dir.path());
    assert_starts_with_its_note(dir.path()).await;
    assert!(survivor.check().is_err());

    // The dead server's number now belongs to another process of the same account.
    let killed = orphan(dir.path());
    let old = pid(dir.path());
    kill(old, Signal::SIGKILL).unwrap();
    drop(killed);
    let mut sleep = Command::new("sleep");
    if let Some(account) = account::Account::choose(&dir.path().join("postgres")).unwrap() {
        account.run(&mut sleep);
    }
    let mut bystander = sleep.arg("300").spawn().unwrap();
    let stale = fs::read_to_string(&pid_file).unwrap();
    fs::write(&pid_file, stale.replacen(&old.to_string(), &bystander.id().to_string(), 1)).unwrap();
    assert_starts_with_its_note(dir.path()).await;
    assert!(bystander.try_wait().unwrap().is_none());
    bystander.kill().unwrap();
    bystander.wait().unwrap();

    // A power cut can leave the file empty.
    fs::write(&pid_file, "").unwrap();
    assert_starts_with_its_note(dir.path()).await;
}

#[tokio::test]
async fn explains_a_directory_it_cannot_use_and_leaves_it_alone() {
    let dir = tempfile::tempdir().unwrap();
    let cluster = dir.path().join("postgres");
    let refusal = async || format!("{:#}", Cluster::start(dir.path()).await.unwrap_err());
    fs::create_dir(&cluster).unwrap();
    fs::write(cluster.join("precious"), "").unwrap();
    assert!(refusal().await.contains("holds files but no Postgres cluster"));

    fs::write(cluster.join("PG_VERSION"), "99\n").unwrap();
    assert!(refusal().await.contains("written by Postgres 99"));
    assert!(cluster.join("precious").exists());
}

#[tokio::test]
async fn passes_on_the_reason_postgres_gives_for_not_starting() {
    let dir = tempfile::tempdir().unwrap();
    Cluster::start(dir.path()).await.unwrap().stop().await;
    fs::write(dir.path().join("postgres/postgresql.conf"), "no_such_setting = 1\n").unwrap();
    let error = format!("{:#}", Cluster::start(dir.path()).await.unwrap_err());
    assert!(error.contains("no_such_setting"), "{error}");
}
