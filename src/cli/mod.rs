//! The command line. Results go to standard output, and logs to standard error.

mod probe;
mod signal;
mod simulate;
mod stopper;
mod tag;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Tells a wine cellar and its shop whether each bottle was kept well.
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run simulated readers alone
    Simulate(simulate::Args),
    /// Show what one reader is and sees
    Probe(probe::Args),
    /// Prepare one stopper
    Tag(tag::Args),
    /// Measure cork and work out read ranges
    Stopper(stopper::Args),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    let filter = tracing_subscriber::EnvFilter::try_from_default_env().unwrap_or("info".into());
    tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).init();
    // Fails only if a provider is installed already.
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
            Self::Simulate(args) => simulate::run(args).await,
            Self::Probe(args) => probe::run(args).await,
            Self::Tag(args) => tag::run(args).await,
            Self::Stopper(args) => stopper::run(args).await,
        }
    }
}
