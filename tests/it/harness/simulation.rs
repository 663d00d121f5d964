//! `corkwatch simulate` on a scenario that a test writes.

use std::io::Write;

use tempfile::NamedTempFile;

use super::{ADMIN_KEY, Process, ReservedPort, corkwatch};

pub struct Simulation {
    pub process: Process,
    _scenario: NamedTempFile,
    /// The first reader's port, from the first time that it is stopped.
    port: Option<ReservedPort>,
}

impl Simulation {
    /// `args` are further options. The admin key is in the environment, for `--fill`.
    pub fn start(scenario: &str, args: &[&str]) -> Self {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(scenario.as_bytes()).unwrap();
        let mut command = corkwatch();
        command.args(["simulate", "--scenario"]).arg(file.path()).args(args);
        command.env("CORKWATCH_ADMIN_KEY", ADMIN_KEY);
        Self { process: Process::spawn(command), _scenario: file, port: None }
    }

    /// Waits until the reader of this name is up.
    pub async fn url(&mut self, reader: &str) -> String {
        self.process.wait_for(&format!("{reader} ")).await
    }

    /// Stops it, and keeps this reader's port for a restart. Returns that port.
    pub async fn stop(&mut self, reader: &str) -> u16 {
        let port = url::Url::parse(&self.url(reader).await).unwrap().port().unwrap();
        self.process.stop();
        self.port.get_or_insert_with(|| ReservedPort::new(port));
        port
    }

    /// Plays another scenario, whose first reader has the same name and takes over the same port.
    pub async fn restart(&mut self, reader: &str, scenario: &str, args: &[&str]) {
        let address = format!("127.0.0.1:{}", self.stop(reader).await);
        let restarted = Self::start(scenario, &[args, &["--listen", &address]].concat());
        *self = Self { port: self.port.take(), ..restarted };
        self.url(reader).await;
    }
}
