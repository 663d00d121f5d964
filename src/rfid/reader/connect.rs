//! Connects to a reader with the driver that its URL names.

use futures_util::future::Either;
use tokio::time::Instant;

use super::{Access, Driver, DriverError, Inventory, Protocol, ReaderInfo, ReaderSettings};
use super::{alien, llrp};
use crate::rfid::gen2::AccessOutcome;

pub async fn connect(settings: &ReaderSettings) -> Result<impl Driver + use<>, DriverError> {
    Ok(match settings.url.protocol {
        Protocol::Llrp => Either::Left(llrp::connect(settings).await?),
        Protocol::Alien => Either::Right(alien::connect(settings).await?),
    })
}

macro_rules! either {
    ($value:expr, $driver:ident => $call:expr) => {
        match $value {
            Either::Left($driver) => $call,
            Either::Right($driver) => $call,
        }
    };
}

impl<A: Driver, B: Driver> Driver for Either<A, B> {
    fn info(&self) -> ReaderInfo {
        either!(self, driver => driver.info())
    }

    async fn inventory(&mut self) -> Result<Inventory, DriverError> {
        either!(self, driver => driver.inventory().await)
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<AccessOutcome>, DriverError> {
        either!(self, driver => driver.access(accesses).await)
    }

    async fn idle(&mut self, until: Instant) -> Result<(), DriverError> {
        either!(self, driver => driver.idle(until).await)
    }

    async fn close(self) {
        either!(self, driver => driver.close().await);
    }
}
