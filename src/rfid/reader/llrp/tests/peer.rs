//! Tests that our LLRP driver can list, write and read tags on llrpkit's emulator, a reader that we
//! did not write.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use super::*;

#[tokio::test]
#[ignore = "needs CORKWATCH_PYTHON, with tests/peers/requirements.txt installed"]
async fn lists_writes_and_reads_tags_on_llrpkits_emulator() {
    let python = std::env::var_os("CORKWATCH_PYTHON").expect("set CORKWATCH_PYTHON");
    let mut emulator = Command::new(python)
        .args(["-uc", "from llrpkit.cli import app; app()", "emulate"])
        .args(["--port", "0", "--tags", "5", "--rate", "500"])
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(emulator.stdout.take().unwrap()).lines();
    let banner = lines.next_line().await.unwrap().unwrap();
    let port: u16 = banner.split(' ').find_map(|word| word.parse().ok()).unwrap();
    let mut settings = settings(&format!("llrp://127.0.0.1:{port}"));
    settings.poll_interval = Interval::from_secs(8);
    settings.power_dbm = Some(27.0);
    let mut driver = LlrpDriver::connect(&settings, TIMING).await.unwrap();
    assert_eq!(driver.info().model, "Impinj model 700");

    let epc = |n: u16| format!("E2000017010B01621000{n:04X}").parse::<Epc>().unwrap();
    assert_eq!(inventory_of(&mut driver).await, (0..5).map(|n| (epc(n), 1 + n % 4)).collect());

    let accesses = [0, 4].map(|n| {
        let write = Operation::write(Bank::User, 2, &[0xC0DE, n]);
        access_to(epc(n), [write, read_user(1, 4), Operation::read(Bank::Tid, 0, 2)])
    });
    let outcomes = driver.access(&accesses).await.unwrap();
    let expected = [0, 4].map(|n| Ok(vec![0, 0xC0DE, n, 0, 0xE280, 0x1105]));
    assert_eq!(outcomes.into_iter().map(AccessOutcome::words).collect::<Vec<_>>(), expected);
    driver.close().await;
}
