//! Tests our LLRP client and simulated reader against implementations that we did not write.

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Process, Simulation, corkwatch, epc, pluck};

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
