//! `corkwatch user`: manages the dashboard's users straight in the database, which is how the first
//! admin is made.

use std::io::IsTerminal;

use anyhow::{Context, ensure};

use super::ACTOR;
use crate::app::users::{self, HashedPassword};
use crate::config::ConfigArgs;
use crate::domain::access::Role;
use crate::domain::units::Name;
use crate::service::Database;
use crate::store::{self, Db};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Make a user. Asks for the password, or reads it from standard input
    Create {
        name: Name,
        /// Any but ingest
        #[arg(long)]
        role: Role,
    },
    /// List the users
    List,
    /// Set a new password, and sign the user out everywhere
    Password { name: Name },
    /// Remove a user at once
    Remove { name: Name },
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let database = Database::for_command(&args.config.load()?).await?;
    let outcome = args.command.run(&database.db).await;
    database.close().await;
    outcome?.iter().for_each(|line| println!("{line}"));
    Ok(())
}

impl Command {
    /// Returns the lines to print.
    async fn run(self, db: &Db) -> anyhow::Result<Vec<String>> {
        Ok(match self {
            Self::Create { name, role } => {
                users::create(db, &name, role, read_password().await?, ACTOR).await?;
                vec![format!("{name} can now sign in, as {role}.")]
            }
            Self::List => (store::users::list(&mut *db.acquire().await?).await?.iter())
                .map(|user| format!("{:8}  {}  {}", user.role, user.created_at, user.name))
                .collect(),
            Self::Password { name } => {
                // A misspelt name is refused before anybody types a password for it.
                store::users::get(&mut *db.acquire().await?, &name).await?;
                let user =
                    users::update(db, &name, None, Some(read_password().await?), ACTOR).await?;
                vec![format!("{} has a new password.", user.name)]
            }
            Self::Remove { name } => {
                vec![format!("Removed {}.", users::remove(db, &name, ACTOR).await?.name)]
            }
        })
    }
}

/// Reads a password from the terminal or standard input. It is never an argument, which other users
/// of the machine could see.
async fn read_password() -> anyhow::Result<HashedPassword> {
    let stdin = std::io::stdin();
    let password = if stdin.is_terminal() {
        let password = rpassword::prompt_password("Password: ")?;
        ensure!(password == rpassword::prompt_password("Again: ")?, "the passwords differ");
        password
    } else {
        let line = stdin.lines().next().context("standard input is empty; give the password")?;
        line.context("cannot read the password")?.trim_start_matches('\u{FEFF}').to_owned()
    };
    Ok(HashedPassword::new(&password).await?)
}
