//! Tests our LLRP client, simulated reader and signatures against code that shares none of ours.

use std::process::Command;

use serde_json::{Value, json};

use crate::alerts::receivers::answering;
use crate::harness::*;
use crate::sales::{certificate, post_three_days, sell};

fn python() -> Command {
    Command::new(std::env::var_os("CORKWATCH_PYTHON").expect("set CORKWATCH_PYTHON"))
}

fn json_from(command: &mut Command) -> Value {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[tokio::test]
#[ignore = "needs CORKWATCH_PYTHON, with tests/peers/requirements.txt installed"]
async fn probe_lists_tags_and_reads_their_tids_on_llrpkits_emulator() {
    let mut command = python();
    command.args(["-uc", "from llrpkit.cli import app; app()", "emulate"]);
    command.args(["--port", "0", "--tags", "4", "--rate", "500"]);
    let mut emulator = Process::spawn(command);
    let banner = emulator.wait_for("on port ").await;
    let url = format!("llrp://127.0.0.1:{}", banner.split_once(' ').unwrap().0);

    let survey = json_from(corkwatch().args(["probe", "--json", &url]));
    let tags = survey["tags"].as_array().unwrap();
    // The emulator ends each TID with the last 8 bytes of the EPC.
    let named = |start: &str| [0, 1, 2, 3].map(|serial| format!("{start}010B01621000{serial:04X}"));
    assert_eq!(pluck(tags, "epc"), named("E2000017"));
    assert_eq!(pluck(tags, "tid"), named("E2801105"));
    assert_eq!(pluck(tags, "antenna"), [1, 2, 3, 4]);
}

#[tokio::test]
#[ignore = "needs CORKWATCH_PYTHON, with tests/peers/requirements.txt installed"]
async fn sllurp_inventories_our_simulated_reader() {
    let short = epc(1);
    let long = "36".repeat(26);
    let scenario = format!(
        "readers = [{{ name = 'rack', kind = 'llrp', antennas = ['cellar', 'shop'] }}]
         bottles = [{{ zone = 'cellar', epc = '{short}' }}, {{ zone = 'shop', epc = '{long}' }}]"
    );
    let mut simulation = Simulation::start(&scenario, &[]);
    let url = simulation.url("rack").await;
    let port = url.rsplit_once(':').unwrap().1;

    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/sllurp_inventory.py");
    assert_eq!(json_from(python().args([script, port, "2"])), json!({short: 1, long: 2}));
}

#[tokio::test]
#[ignore = "needs CORKWATCH_PYTHON, with tests/peers/requirements.txt installed"]
async fn a_certificate_can_be_checked_by_its_documented_format() {
    let service = Service::with("merchant = 'Léa \"père\" & fils \\ <b>'").await;
    post_three_days(&service, &epc(1), 26.0).await;
    let sale = sell(&service, "a", json!({"bottles": [epc(1)]})).await.ok();
    let page = certificate(&service, &sale).await.text;
    let key = service.get("/certificates/key").await.text;
    let is_valid = |page: &str| {
        let file = service.config_file().with_file_name("certificate.html");
        std::fs::write(&file, page).unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/verify_certificate.py");
        python().arg(script).arg(file).arg(key.trim()).status().unwrap().success()
    };
    assert!(is_valid(&page));
    assert!(is_valid(&page.replace('\n', "\r\n  ")));
    assert!(!is_valid(&page.replace("Léa", "Lea")));
    assert!(!is_valid(&page.replace("</body>", "<!-- --></body>")));
}

#[tokio::test]
#[ignore = "needs CORKWATCH_PYTHON, with tests/peers/requirements.txt installed"]
async fn the_standard_webhooks_library_accepts_the_example_secret_and_our_signature() {
    let example =
        include_str!("../../config/corkwatch.toml").split_once("# secret = \"").unwrap().1;
    let secret = example.split_once('"').unwrap().0;
    let hooks = answering(|_| (200, None)).await;
    let url = format!("http://127.0.0.1:{}", hooks.port);
    let service =
        Service::with(&format!("alerts.webhooks = [{{ url = '{url}', secret = '{secret}' }}]"))
            .await;
    post_three_days(&service, &epc(1), 35.0).await;
    let post = hooks.wait_for(1).await.remove(0);
    let names = ["webhook-id", "webhook-timestamp", "webhook-signature"];
    let headers = Value::from_iter(names.map(|name| (name, post.header(name)))).to_string();
    let script = "import json, sys, standardwebhooks\n\
        standardwebhooks.Webhook(sys.argv[1]).verify(sys.argv[2], json.loads(sys.argv[3]))";
    let is_valid = |body: &str| {
        python().args(["-c", script, secret, body, &headers]).output().unwrap().status.success()
    };
    assert!(is_valid(&post.body));
    assert!(!is_valid(&post.body.replace("exposed", "ok")));
}
