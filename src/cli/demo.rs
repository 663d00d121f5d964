//! `corkwatch demo`: the service, its private Postgres and a simulated cellar, in one process.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::signal::stop_token;
use crate::api::{self, AppState};
use crate::app::secrets;
use crate::app::verdicts::VerdictUpdater;
use crate::config::Config;
use crate::domain::units::Timestamp;
use crate::postgres::cluster::default_data_dir;
use crate::service::Service;
use crate::simulator::cellar::{ApiClient, Cellar, Scenario, SimulatedReaders};

const ANY_LOCAL_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where to serve the dashboard and the API
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Where to keep the demo's data [default: corkwatch-demo, beside the service's]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let stop = stop_token()?;
    let data_dir =
        args.data_dir.unwrap_or_else(|| default_data_dir().with_file_name("corkwatch-demo"));
    let demo = DemoFile::load_or_create(&data_dir)
        .with_context(|| format!("cannot keep the demo in {}", data_dir.display()))?;
    let readers =
        SimulatedReaders::start(Cellar::new(Scenario::load(None)?)?, demo.epoch, ANY_LOCAL_PORT)
            .await?;
    let config = Config {
        listen: args.listen,
        data_dir,
        admin_key: Some(demo.key.clone().into()),
        is_demo: true,
        ..demo_config(&readers)?
    };
    let service = Service::start(config.complete()?, stop.clone()).await?;
    let filling = fill_history(readers.cellar(), service.state(), &demo);
    let Some(filled) = stop.run_until_cancelled(filling).await else { return Ok(()) };
    filled.context("cannot fill in the simulated past")?;
    print_welcome(service.address()?, &demo.key)?;
    service.run().await
}

/// The configuration that an installer would write for this cellar, but with shorter intervals.
fn demo_config(readers: &SimulatedReaders) -> anyhow::Result<Config> {
    let mut zones = BTreeMap::new();
    for sensor in &readers.cellar().scenario.sensors {
        zones.entry(&sensor.zone).or_insert_with(Vec::new).push(&sensor.epc);
    }
    let measured = zones.iter().map(|(name, sensors)| json!({"name": name, "sensors": sensors}));
    let tills = (readers.iter().filter(|(reader, _)| reader.till))
        .flat_map(|(reader, _)| &reader.antennas)
        .map(|name| json!({"name": name, "presence": "till"}));
    let readers = readers.iter().map(|(reader, url)| {
        json!({
            "name": reader.name,
            "url": url,
            "antennas": (1..).zip(&reader.antennas).collect::<BTreeMap<u16, _>>(),
            "poll_interval": if reader.till { "1s" } else { "5s" },
        })
    });
    Ok(serde_json::from_value(json!({
        "instance": "demo",
        "sample_interval": "10s",
        "readers": readers.collect::<Vec<_>>(),
        "zones": measured.chain(tills).collect::<Vec<_>>(),
        "tags": {"chips": [{"chip": "rt0005", "tid_prefix": "E2012005"}]},
    }))?)
}

/// Posts the cellar's simulated history to the API. That uses a temporary port, because the history
/// must be stored before the service polls its readers or shows anyone a verdict.
async fn fill_history(cellar: &Cellar, state: &AppState, demo: &DemoFile) -> anyhow::Result<()> {
    let listener = TcpListener::bind(ANY_LOCAL_PORT).await?;
    let client =
        ApiClient::new(format!("http://{}", listener.local_addr()?).parse()?, demo.key.clone())?;
    let server =
        axum::serve(listener, api::router(state.clone(), axum::Router::new())).into_future();
    let _server = AbortOnDropHandle::new(tokio::spawn(server));
    cellar.fill(&client, Some(demo.epoch)).await?;
    // Lists show cached verdicts, so fill the cache before the user asks for the first list.
    if let Some(mut updater) = VerdictUpdater::try_start(&state.db, &state.assessor).await? {
        updater.take_changes().await?;
        while updater.update_due().await? {}
    }
    Ok(())
}

fn print_welcome(address: SocketAddr, key: &str) -> io::Result<()> {
    writeln!(
        io::stdout(),
        "
Corkwatch is watching a simulated cellar. Ctrl-C stops it.

  Dashboard  http://{address}/
  API docs   http://{address}/docs
  Admin key  {key}

Which bottles were harmed by heat?

  curl -H 'Authorization: Bearer {key}' 'http://{address}/api/v1/bottles?verdict=exposed&limit=3'
"
    )
}

/// `demo.json`, which keeps the demo's start time and key between runs. It also marks the directory
/// as a demo's.
#[derive(Serialize, Deserialize)]
struct DemoFile {
    format: u32,
    epoch: Timestamp,
    key: String,
}

impl DemoFile {
    const FORMAT: u32 = 1;

    fn load_or_create(data_dir: &Path) -> anyhow::Result<Self> {
        let path = data_dir.join("demo.json");
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Self::create(&path, data_dir);
            }
            outcome => outcome?,
        };
        (serde_json::from_slice(&bytes).ok().filter(|demo: &Self| demo.format == Self::FORMAT))
            .context("demo.json is damaged or from a newer version; delete the directory")
    }

    fn create(path: &Path, data_dir: &Path) -> anyhow::Result<Self> {
        ensure!(
            !["postgres", "corkwatch.lock", "spool"]
                .iter()
                .any(|name| data_dir.join(name).exists()),
            "it holds a real service's data; give --data-dir another directory"
        );
        fs::DirBuilder::new().recursive(true).mode(0o700).create(data_dir)?;
        let demo =
            Self { format: Self::FORMAT, epoch: Timestamp::now(), key: secrets::new_secret() };
        // A temporary file is readable by its owner alone, and appears under its name only once it
        // is complete.
        let file = tempfile::NamedTempFile::new_in(data_dir)?;
        serde_json::to_writer(&file, &demo)?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        Ok(demo)
    }
}
