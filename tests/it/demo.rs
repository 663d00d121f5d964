//! Tests `corkwatch demo`.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use jiff::Timestamp;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::harness::{Client, Process, corkwatch, eventually, pluck, temp_dir};

fn spawn(data_dir: &Path) -> Process {
    let mut command = corkwatch();
    command.args(["demo", "--listen", "127.0.0.1:0", "--data-dir"]).arg(data_dir);
    // The demo must never write to a real database.
    command.env("DATABASE_URL", "not a URL");
    Process::spawn(command)
}

async fn client(demo: &mut Process) -> Client {
    let url = demo.wait_for("Dashboard ").await;
    Client::new(url.trim_end_matches('/'), Some(&demo.wait_for("Admin key ").await))
}

fn distinct(items: &[Value], field: &str) -> Vec<String> {
    let values = items.iter().filter_map(|item| item[field].as_str().map(str::to_owned));
    values.collect::<BTreeSet<_>>().into_iter().collect()
}

#[tokio::test]
async fn shows_every_verdict_reads_every_link_and_leaves_no_process() {
    let folder = temp_dir();
    let mut demo = spawn(folder.path());
    let api = client(&mut demo).await;
    let started = Timestamp::now();

    let curl = format!("curl {} --silent --noproxy '*'", demo.wait_for("curl ").await);
    let output = Command::new("sh").args(["-c", &curl]).output().unwrap();
    let harmed: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(harmed["items"][0]["verdict"], "exposed");

    let bottles = eventually("every chip to be recognised", async || {
        Some(api.items("bottles?limit=1000").await).filter(|all| distinct(all, "chip").len() == 5)
    })
    .await;
    assert!(bottles.len() > 200 && bottles.iter().all(|bottle| bottle["wine"].is_object()));
    for (filter, verdict) in [
        ("zone=vault", "ok"),
        ("zone=cabinet", "watch"),
        ("lot=container-4417", "exposed"),
        ("lot=reefer-0932", "ok"),
        ("zone=back-room", "unknown"),
    ] {
        eventually(&format!("{filter} to be {verdict}"), async || {
            let bottles = api.items(&format!("bottles?{filter}")).await;
            (distinct(&bottles, "verdict") == [verdict]).then_some(())
        })
        .await;
    }

    let first = async |filter: &str| {
        let listed = api.items(&format!("bottles?{filter}")).await;
        api.verdict(listed[0]["epc"].as_str().unwrap()).await
    };
    let carried_down = first("zone=cellar&verdict=watch").await;
    assert!(carried_down["summary"].as_str().unwrap().contains("was last seen"), "{carried_down}");
    let corrected = first("zone=vault").await;
    assert_eq!(pluck(corrected["disclosures"].as_array().unwrap(), "kind"), ["correction"]);
    assert_eq!(first("lot=reefer-0932").await["disclosures"], json!([]));

    // One zone for each link: LLRP, Alien over TCP, and Alien over the serial port.
    for zone in ["cabinet", "vault", "shop"] {
        eventually(&format!("a live sample from a stopper in the {zone}"), async || {
            let bottles = api.items(&format!("bottles?zone={zone}")).await;
            let epc = bottles.iter().find(|bottle| bottle["chip"] == "em4325")?["epc"].as_str()?;
            let live = api.items(&format!("bottles/{epc}/history?from={started}")).await;
            pluck(&live, "source").contains(&json!("stopper")).then_some(())
        })
        .await;
    }
    eventually("a customer at the till", async || {
        api.post("checkout/verify", json!({"zone": "till-1"})).await.ok()["items"].get(0).cloned()
    })
    .await;

    let pid_file = fs::read_to_string(folder.path().join("postgres/postmaster.pid")).unwrap();
    let postgres = Pid::from_raw(pid_file.lines().next().unwrap().parse().unwrap());
    let key = demo.wait_for("Admin key ").await;
    assert!(demo.end(Signal::SIGINT).success());
    assert!(kill(postgres, None).is_err(), "Postgres outlived the demo");

    let mut again = spawn(folder.path());
    let api = client(&mut again).await.with_key(Some(&key));
    assert_eq!(api.items("bottles?limit=1000&status=present").await.len(), bottles.len());
    assert_eq!(api.items("wines").await.len(), 11);
}

#[tokio::test]
async fn refuses_a_real_services_directory() {
    let folder = temp_dir();
    fs::create_dir(folder.path().join("postgres")).unwrap();
    let refusal = spawn(folder.path()).wait_for("error: ").await;
    assert!(refusal.contains("holds a real service's data"), "{refusal}");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}
