//! `corkwatch tag`: prepares one stopper through a reader, by writing its EPC or starting its
//! logger.

use anyhow::{Context, ensure};

use super::reader_args::{ReaderArgs, without_causes};
use crate::domain::tag::{Epc, Gtin, Tid, encode_sgtin};
use crate::domain::units::{Interval, Seconds};
use crate::rfid::reader::Driver;
use crate::rfid::reader::prepare::{self, TagName};

/// Short, because finding one tag takes many inventory rounds, and the tag is held close to the
/// antenna.
const POLL_INTERVAL: Seconds = Seconds(2);

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Write a bottle's GS1 code (SGTIN) to a blank stopper
    Encode(EncodeArgs),
    /// Start a logger
    Arm(ArmArgs),
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
struct TagSelector {
    /// The tag's TID, as `corkwatch probe` shows it
    #[arg(long)]
    tid: Option<Tid>,
    /// The tag's present EPC, if no other tag has it
    #[arg(long)]
    epc: Option<Epc>,
}

#[derive(Debug, clap::Args)]
struct EncodeArgs {
    #[command(flatten)]
    reader: ReaderArgs,
    #[command(flatten)]
    tag: TagSelector,
    /// The number under the wine's barcode
    #[arg(long)]
    gtin: Gtin,
    /// How many digits the GS1 company prefix in it has, from 6 to 12
    #[arg(long, value_name = "N")]
    company_digits: usize,
    /// This bottle's serial number
    #[arg(long)]
    serial: String,
    /// Replace an identity that the tag already has
    #[arg(long)]
    overwrite: bool,
}

#[derive(Debug, clap::Args)]
struct ArmArgs {
    #[command(flatten)]
    reader: ReaderArgs,
    #[command(flatten)]
    tag: TagSelector,
    /// The time between samples, such as 30m or 1h
    #[arg(long)]
    interval: Interval,
    /// Erase the samples that the logger holds
    #[arg(long)]
    discard_log: bool,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    match args.command {
        Command::Encode(args) => encode(args).await,
        Command::Arm(args) => arm(args).await,
    }
}

impl TagSelector {
    fn name(self) -> anyhow::Result<TagName> {
        self.tid.map(TagName::Tid).or(self.epc.map(TagName::Epc)).context("give --tid or --epc")
    }
}

async fn encode(args: EncodeArgs) -> anyhow::Result<()> {
    let epc = encode_sgtin(args.gtin, args.company_digits, &args.serial)?;
    let name = args.tag.name()?;
    let mut link = args.reader.connect(POLL_INTERVAL).await?;
    let encoded = prepare::encode(&mut link, &name, &epc, args.overwrite).await;
    link.driver.close().await;
    let tag = encoded.map_err(without_causes)?;
    println!("Tag {} is now {} ({})", tag.tid, tag.epc, tag.epc.uri().unwrap_or_default());
    Ok(())
}

async fn arm(args: ArmArgs) -> anyhow::Result<()> {
    let interval = args.interval.seconds();
    ensure!(Interval::from(interval) == args.interval, "--interval must be whole seconds");
    let name = args.tag.name()?;
    let settings = args.reader.tag_settings()?;
    let mut link = args.reader.connect(POLL_INTERVAL).await?;
    let armed = prepare::arm(&mut link, &name, &settings, interval, args.discard_log).await;
    link.driver.close().await;
    let (tag, log) = armed.map_err(without_causes)?;
    let full_at = log.time(log.capacity - 1);
    println!("Tag {} logs every {} and will be full at {full_at}", tag.epc, args.interval);
    Ok(())
}
