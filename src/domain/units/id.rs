//! The ids of database rows. Each kind is its own type, so that one cannot be passed for another.

use serde::{Deserialize, Serialize};

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[derive(utoipa::ToSchema)]
        pub struct $name(pub i64);

        impl std::str::FromStr for $name {
            type Err = &'static str;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self).map_err(|_| "must be a whole number")
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids!(UserId);
ids!(
    AlertId,
    AmendmentId,
    AntennaId,
    BottleId,
    CorrectionId,
    DeliveryId,
    ImportId,
    InstanceId,
    LotId,
    SaleId,
    SensorId,
    WineId,
    ZoneId
);
