//! `corkwatch certificate`: verifies a saved certificate, or prints the public key that does so.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use crate::app::sales::certificates;
use crate::config::ConfigArgs;
use crate::formats::certificate::{self, PublicKey, Verified};
use crate::service::Database;

/// Some fifty times the size of a certificate.
const MAX_CERTIFICATE_BYTES: u64 = 4_000_000;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Check that a saved certificate is as it was signed. Needs no network or database
    Verify {
        /// The page, saved as HTML
        file: PathBuf,
        /// The merchant's public key. A certificate signed with any other fails
        #[arg(long)]
        key: Option<PublicKey>,
    },
    /// Print the public key that this service signs certificates with
    Key(ConfigArgs),
}

pub async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Verify { file, key } => {
            verify(&file, key).with_context(|| file.display().to_string())
        }
        Command::Key(config) => {
            let database = Database::for_command(&config.load()?).await?;
            let key = certificates::signing_key(&mut *database.db.acquire().await?).await?;
            println!("{}", PublicKey::of(&key));
            database.close().await;
            Ok(())
        }
    }
}

fn verify(file: &Path, expected: Option<PublicKey>) -> anyhow::Result<()> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)?.take(MAX_CERTIFICATE_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_CERTIFICATE_BYTES, "it is too large to be a certificate");
    let (page, ..) = encoding_rs::UTF_8.decode(&bytes);
    let Verified { title, key } = certificate::verify(&page)?;
    let advice = match expected {
        Some(expected) => {
            ensure!(key == expected, "it was signed with the key {key}, not with {expected}");
            "That is the key you gave."
        }
        None => {
            "Anyone can make a key, so this does not yet show who signed.\n\
             Get the merchant's key from the merchant, and pass it with --key."
        }
    };
    let title = title.replace(char::is_control, " ");
    println!("{title}\nThe page is unchanged since it was signed with the key\n  {key}\n{advice}");
    Ok(())
}
