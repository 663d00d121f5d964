//! The command line. Results go to standard output, and logs to standard error.

mod config;
mod demo;
mod import;
mod key;
mod probe;
mod serve;
mod signal;
mod simulate;
mod stopper;
mod tag;
mod user;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::ConfigArgs;

/// Who the audit trail says made a change from here.
const ACTOR: &str = "command line";

/// Tells a wine cellar and its shop whether each bottle was kept well.
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Try it out: the service, a private Postgres and a simulated cellar
    Demo(demo::Args),
    /// Run the service
    Serve(ConfigArgs),
    /// Run simulated readers alone
    Simulate(simulate::Args),
    /// Show what one reader is and sees
    Probe(probe::Args),
    /// Import temperatures, wines or bottles from a file
    Import(import::Args),
    /// Make, list and revoke API keys
    Key(key::Args),
    /// Manage the people who may sign in
    User(user::Args),
    /// Check or print a configuration
    #[command(subcommand)]
    Config(config::Command),
    /// Prepare one stopper
    Tag(tag::Args),
    /// Measure cork and work out read ranges
    Stopper(stopper::Args),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    let filter = tracing_subscriber::EnvFilter::try_from_default_env().unwrap_or("info".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .init();
    // Fails only if a provider is installed already.
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds with a C compiler alone"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let outcome = tokio::runtime::Runtime::new()
        .map_err(anyhow::Error::from)
        .and_then(|runtime| runtime.block_on(cli.command.run()));
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args).await,
            Self::Serve(args) => serve::run(args).await,
            Self::Import(args) => import::run(args).await,
            Self::Key(args) => key::run(args).await,
            Self::User(args) => user::run(args).await,
            Self::Config(command) => config::run(command),
            Self::Simulate(args) => simulate::run(args).await,
            Self::Probe(args) => probe::run(args).await,
            Self::Tag(args) => tag::run(args).await,
            Self::Stopper(args) => stopper::run(args).await,
        }
    }
}
