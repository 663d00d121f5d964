//! `corkwatch simulate` on a scenario that a test writes.

use std::io::Write;

use tempfile::NamedTempFile;

use super::{ADMIN_KEY, Process, corkwatch};

pub struct Simulation {
    pub process: Process,
    _scenario: NamedTempFile,
}

impl Simulation {
    /// `args` are further options. `--fill` has the admin key.
    pub fn start(scenario: &str, args: &[&str]) -> Self {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(scenario.as_bytes()).unwrap();
        let mut command = corkwatch();
        command.args(["simulate", "--scenario"]).arg(file.path()).args(args);
        command.env("CORKWATCH_ADMIN_KEY", ADMIN_KEY);
        Self { process: Process::spawn(command), _scenario: file }
    }

    /// Waits until the reader of this name is up.
    pub async fn url(&mut self, reader: &str) -> String {
        self.process.wait_for(&format!("{reader} ")).await
    }

    /// Plays another scenario, whose first reader has the same name and takes over the same port.
    pub async fn restart(&mut self, reader: &str, scenario: &str, args: &[&str]) {
        let url = url::Url::parse(&self.url(reader).await).unwrap();
        let address = format!("127.0.0.1:{}", url.port().unwrap());
        self.process.stop();
        *self = Self::start(scenario, &[args, &["--listen", &address]].concat());
        self.url(reader).await;
    }
}
