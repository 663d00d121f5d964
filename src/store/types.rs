//! How our own types are stored, kept here so that the pure modules know nothing of sqlx.

use serde::de::{DeserializeOwned, IntoDeserializer};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgHasArrayType, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Type};

use crate::domain::exposure::Verdict;
use crate::domain::presence::Presence;
use crate::domain::tag::{Condition, Epc, Tid};
use crate::domain::units::{
    AlertId, AntennaId, BottleId, CorrectionId, DeliveryId, ImportId, LotId, Name, Remark, SaleId,
    Seconds, SensorId, Temperature, Timestamp, WineId, ZoneId,
};

/// Stores `$type` as the column type with these OIDs (its own, then its array's), by way of `$wire`.
macro_rules! stored_as {
    ($type:ty, $wire:ty, $oids:expr, $encode:expr, $decode:expr) => {
        impl Type<Postgres> for $type {
            fn type_info() -> PgTypeInfo {
                PgTypeInfo::with_oid(Oid($oids.0))
            }
        }

        impl PgHasArrayType for $type {
            fn array_type_info() -> PgTypeInfo {
                PgTypeInfo::with_oid(Oid($oids.1))
            }
        }

        impl Encode<'_, Postgres> for $type {
            fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
                let encode: fn(&Self) -> $wire = $encode;
                Encode::<Postgres>::encode(encode(self), buffer)
            }
        }

        impl Decode<'_, Postgres> for $type {
            fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
                let decode: fn($wire) -> Result<Self, BoxDynError> = $decode;
                decode(Decode::<Postgres>::decode(value)?)
            }
        }
    };
}

// From pg_type.dat in the Postgres source.
const BYTEA: (u32, u32) = (17, 1001);
const BIGINT: (u32, u32) = (20, 1016);
const SMALLINT: (u32, u32) = (21, 1005);
const TEXT: (u32, u32) = (25, 1009);
const TIMESTAMPTZ: (u32, u32) = (1184, 1185);
/// Postgres counts microseconds from 2000.
const POSTGRES_EPOCH: i64 = 946_684_800;

stored_as!(Timestamp, i64, TIMESTAMPTZ, |at| (at.unix() - POSTGRES_EPOCH) * 1_000_000, |micros| {
    Ok(Self::from_unix(micros.div_euclid(1_000_000) + POSTGRES_EPOCH))
});
stored_as!(Temperature, i16, SMALLINT, |t| t.hundredths(), |t| Ok(Self::from_hundredths(t)));

macro_rules! numbers {
    ($($type:ty),*) => {$(stored_as!($type, i64, BIGINT, |n| n.0, |n| Ok(Self(n)));)*};
}

macro_rules! identifiers {
    ($($type:ty),*) => {$(stored_as!($type, Vec<u8>, BYTEA, |id| id.bytes().to_vec(), |bytes| {
        Ok(Self::new(&bytes).ok_or("no tag has an identifier of this length")?)
    });)*};
}

/// Types that are stored as the same text that JSON shows.
macro_rules! words {
    ($($type:ty),*) => {$(stored_as!($type, String, TEXT, to_word, from_word);)*};
}

numbers!(Seconds, AntennaId, BottleId, CorrectionId, ImportId, LotId, SensorId, WineId, ZoneId);
numbers!(crate::domain::units::AmendmentId, crate::domain::units::UserId);
words!(crate::domain::evidence::AmendmentKind);
identifiers!(Epc, Tid);
words!(super::imports::Kind);
numbers!(AlertId, DeliveryId, SaleId);
words!(super::alerts::Kind, super::alerts::State, super::checkout::Decision);
words!(Condition, Name, Presence, Remark, Verdict);
words!(super::bottles::BottleStatus, super::corrections::Kind, super::keys::Role);

pub(super) fn to_word(value: &impl serde::Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(serde_json::Value::String(word)) => word,
        _ => unreachable!("only types that serialise as text are stored as words"),
    }
}

fn from_word<T: DeserializeOwned>(word: String) -> Result<T, BoxDynError> {
    T::deserialize(word.into_deserializer()).map_err(|error: serde::de::value::Error| error.into())
}

/// One column of `rows`, to be bound as an array.
pub(super) fn column<'a, R: 'a, T>(
    rows: impl IntoIterator<Item = &'a R>,
    field: impl FnMut(&'a R) -> T,
) -> Vec<T> {
    rows.into_iter().map(field).collect()
}
