//! A child process that is stopped when the test ends, and whose output is shown if it fails.

use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::eventually;

/// The binary under test, without the Corkwatch settings that our own environment may hold.
pub fn corkwatch() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_corkwatch"));
    let is_setting = |name: &String| {
        name.starts_with("CORKWATCH_") || ["DATABASE_URL", "RUST_LOG"].contains(&name.as_str())
    };
    for name in std::env::vars().map(|(name, _)| name).filter(is_setting) {
        command.env_remove(name);
    }
    command
}

pub struct Process {
    child: Child,
    output: NamedTempFile,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file = || output.as_file().try_clone().unwrap();
        let child = command.stdin(Stdio::null()).stdout(file()).stderr(file()).spawn().unwrap();
        Self { child, output }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn has_exited(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Its standard output and error so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap()).into_owned()
    }

    /// Waits for `marker` in the output, and returns the rest of that line.
    pub async fn wait_for(&mut self, marker: &str) -> String {
        eventually(marker, async || {
            let has_exited = self.has_exited();
            let output = self.output();
            let rest = output.split_once(marker).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(rest.is_some() || !has_exited, "it exited before it said {marker:?}");
            rest.map(|(rest, _)| rest.trim().to_owned())
        })
        .await
    }

    /// Sends the signal, unless it has exited, and waits for it to exit.
    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        if !self.has_exited() {
            kill(Pid::from_raw(self.id() as i32), signal).unwrap();
        }
        self.child.wait().unwrap()
    }

    pub fn stop(&mut self) -> ExitStatus {
        self.end(Signal::SIGTERM)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
        let output = self.output();
        if std::thread::panicking() {
            eprintln!("---- the process said ----\n{output}");
        } else {
            assert!(!output.contains("panicked"), "{output}");
        }
    }
}
