//! The command line. Results go to standard output, and logs to standard error.

mod backup;
mod certificate;
mod completions;
mod config;
mod database;
mod demo;
mod health;
mod import;
mod key;
mod logging;
mod probe;
mod reader_args;
mod serve;
mod signal;
mod simulate;
mod stopper;
mod tag;
mod user;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::ConfigArgs;

/// The name that the audit trail gives to whoever makes a change on the command line.
const ACTOR: &str = "command line";

/// Tells a wine cellar and its shop whether each bottle was kept well.
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How logs are written
    #[arg(
        long,
        global = true,
        value_name = "FORMAT",
        env = "CORKWATCH_LOG_FORMAT",
        default_value = "text"
    )]
    log_format: logging::LogFormat,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Try it out: the service, a private Postgres and a simulated cellar
    Demo(demo::Args),
    /// Run the service
    Serve(serve::Args),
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
    /// Save the database to a file, while the service runs or not
    Backup(backup::BackupArgs),
    /// Put a backup into the database
    Restore(backup::RestoreArgs),
    /// Change how the database is laid out
    #[command(subcommand)]
    Database(database::Command),
    /// Succeed if the service on this machine is ready, as a container's health check
    Health(ConfigArgs),
    /// Check a saved certificate, or print the key that signs them
    #[command(subcommand)]
    Certificate(certificate::Command),
    /// Prepare one stopper
    Tag(tag::Args),
    /// Measure cork and work out read ranges
    Stopper(stopper::Args),
    /// Print a script with which a shell completes commands and flags
    Completions(completions::Args),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    cli.log_format.install();
    // Fails only if a provider is installed already.
    let _ = crate::tls::provider().install_default();
    let outcome = tokio::runtime::Runtime::new()
        .map_err(anyhow::Error::from)
        .and_then(|runtime| runtime.block_on(cli.command.run()));
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            cli.log_format.report(&error);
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
            Self::Backup(args) => backup::back_up(args).await,
            Self::Restore(args) => backup::restore(args).await,
            Self::Database(command) => database::run(command).await,
            Self::Health(args) => health::run(args).await,
            Self::Simulate(args) => simulate::run(args).await,
            Self::Probe(args) => probe::run(args).await,
            Self::Certificate(command) => certificate::run(command).await,
            Self::Tag(args) => tag::run(args).await,
            Self::Stopper(args) => stopper::run(args).await,
            Self::Completions(args) => completions::run(args),
        }
    }
}
