//! `corkwatch config`: checks a configuration, or prints the commented example.

use crate::config::ConfigArgs;

const EXAMPLE: &str = include_str!("../../config/corkwatch.toml");

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Check the configuration without starting anything
    Check {
        /// Taken in place of --config
        file: Option<std::path::PathBuf>,
        #[command(flatten)]
        args: ConfigArgs,
    },
    /// Print a configuration file that explains every setting
    Example,
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Example => print!("{EXAMPLE}"),
        Command::Check { file, args } => check(&ConfigArgs { config: file.or(args.config) })?,
    }
    Ok(())
}

fn check(args: &ConfigArgs) -> anyhow::Result<()> {
    let config = args.load()?;
    match args.file() {
        Some(file) => println!("{} is valid.", file.display()),
        None => {
            println!("There is no configuration file. The defaults and the environment are valid.")
        }
    }
    println!("listen:   {}", config.listen);
    match config.database_url {
        Some(_) => println!("database: at database_url"),
        None => println!("database: private, in {}", config.data_dir.display()),
    }
    for reader in &config.readers {
        println!("reader:   {} at {}, every {}", reader.name, reader.url, reader.poll_interval);
    }
    config.zones.iter().for_each(|zone| println!("zone:     {}", zone.name));
    config.policies.names().for_each(|name| println!("policy:   {name}"));
    println!("alerts:   {}", config.alerts.summary());
    Ok(())
}
