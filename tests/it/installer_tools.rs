//! Tests `corkwatch probe` and `corkwatch tag` against `corkwatch simulate`.

use serde_json::{Value, json};

use crate::harness::{Simulation, corkwatch};

const SCENARIO: &str = "
    history = '2d'
    readers = [{ name = 'rack', kind = 'alien', antennas = ['cellar'] }]
    zones.cellar = {}
    bottles = [
        { zone = 'cellar', chip = 'em4325', epc = '3036452148000A8000000001' },
        { zone = 'cellar', chip = 'rt0005', epc = '3036452148000A8000000002' },
    ]";

/// Standard output if it succeeded, and standard error if not.
fn run(words: &str) -> Result<String, String> {
    let output = corkwatch().args(words.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[tokio::test]
async fn an_installer_looks_at_a_rack_renames_a_stopper_and_restarts_a_logger() {
    let mut simulation = Simulation::start(SCENARIO, &[]);
    let url = simulation.url("rack").await;
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, "[[tags.chips]]\nchip = 'rt0005'\ntid_prefix = 'E2012005'").unwrap();
    let reader = format!("{url} --config {}", config.path().display());
    let tags = || {
        let printed = run(&format!("probe {reader} --json")).unwrap();
        serde_json::from_str::<Value>(&printed).unwrap()["tags"].take()
    };

    let before = tags();
    let sensor = &before[0];
    let logger = &before[1];
    assert_eq!(sensor["uri"], "urn:epc:id:sgtin:9521234.000042.1");
    assert_eq!([&sensor["chip"], &sensor["antenna"]], [&json!("em4325"), &json!(1)]);
    assert!(sensor["celsius"].is_number() && sensor["log"].is_null(), "{sensor}");
    assert!(logger["log"][1]["at"].is_string() && logger["log"][1]["celsius"].is_number());
    let table = run(&format!("probe {reader}")).unwrap();
    assert!(table.contains("Model:") && table.contains(" samples"), "{table}");

    let tid = sensor["tid"].as_str().unwrap();
    let encode =
        format!("tag encode {url} --tid {tid} --gtin 9521234000426 --company-digits 7 --serial 0");
    assert!(run(&encode).unwrap_err().contains("--overwrite"));
    run(&format!("{encode} --overwrite")).unwrap();
    let arm = format!("tag arm {reader} --epc 3036452148000A8000000002 --interval 1h");
    assert!(run(&arm).unwrap_err().contains("--discard-log"));
    assert!(run(&format!("{arm} --discard-log")).unwrap().contains("logs every 1h"));

    let after = tags();
    assert_eq!([&after[0]["epc"], &after[0]["tid"]], ["3036452148000A8000000000", tid]);
    assert_eq!(after[1]["log"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn no_password_is_printed_whatever_goes_wrong() {
    let mut simulation = Simulation::start(SCENARIO, &[]);
    let url = url::Url::parse(&simulation.url("rack").await).unwrap();
    let address = format!("127.0.0.1:{}", url.port().unwrap());
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, "\nurl = 'alien://alien:s3cret@192.0.2.11").unwrap();
    let config = config.path().display();
    for (arguments, complaint) in [
        (format!("alien://alien:s3cret@{address} --wire-log"), "did not accept the user name"),
        (format!("alien://alien:s3cret/@{address}"), "percent-encoded"),
        (format!("alien://{address} --config {config}"), "line 2"),
        (format!("alien+serial://{config}.absent"), "does not exist"),
    ] {
        let error = run(&format!("probe {arguments}")).unwrap_err();
        assert!(error.contains(complaint) && !error.contains("s3cret"), "{error}");
    }
}
