//! `corkwatch key`: makes, lists and revokes API keys straight in the database, so it works whether
//! or not the service is running.

use super::ACTOR;
use crate::app;
use crate::config::ConfigArgs;
use crate::domain::access::Role;
use crate::domain::units::Name;
use crate::service::Database;
use crate::store::keys;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Make a key and print it. It cannot be shown again
    Create {
        /// Who or what will use it, such as till-1
        name: Name,
        #[arg(long)]
        role: Role,
    },
    /// List the keys in force
    List,
    /// End a key at once
    Revoke { name: Name },
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let database = Database::for_command(&args.config.load()?).await?;
    let lines = match args.command {
        Command::Create { name, role } => {
            let (_, secret) = app::keys::create(&database.db, &name, role, ACTOR).await?;
            vec![secret]
        }
        Command::List => {
            let keys = keys::list(&mut *database.db.acquire().await?).await?;
            keys.iter()
                .map(|key| format!("{:8}  {}  {}", key.role, key.created_at, key.name))
                .collect()
        }
        Command::Revoke { name } => {
            app::keys::revoke(&database.db, &name, ACTOR).await?;
            vec![format!("Revoked {name}.")]
        }
    };
    lines.iter().for_each(|line| println!("{line}"));
    database.close().await;
    Ok(())
}
