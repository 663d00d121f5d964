//! Picks the driver that a reader's URL names.

use super::{Driver, DriverError, Protocol, ReaderSettings, llrp};

pub async fn connect(settings: &ReaderSettings) -> Result<impl Driver + use<>, DriverError> {
    match settings.url.protocol {
        Protocol::Llrp => llrp::connect(settings).await,
        Protocol::Alien => Err(DriverError::Unusable("This build has no Alien driver.".into())),
    }
}
