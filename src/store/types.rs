//! How our own types are stored, kept here so that the pure modules know nothing of sqlx.

use serde::de::{DeserializeOwned, IntoDeserializer};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgValueRef};
use sqlx::types::Json;
use sqlx::{Decode, Encode, Postgres};

use crate::domain::access::Role;
use crate::domain::alerts::{AlertKind, AlertState};
use crate::domain::bottles::BottleStatus;
use crate::domain::corrections::CorrectionKind;
use crate::domain::evidence::AmendmentKind;
use crate::domain::exposure::Verdict;
use crate::domain::imports::ImportKind;
use crate::domain::presence::Presence;
use crate::domain::reader_status::ReaderStatus;
use crate::domain::sales::decision::Decision;
use crate::domain::sales::evidence::SoldWine;
use crate::domain::sales::stored_evidence::StoredEvidence;
use crate::domain::tag::{Condition, Epc, Tid};
use crate::domain::units::{
    AlertId, AmendmentId, AntennaId, BottleId, CorrectionId, DeliveryId, ImportId, InstanceId,
    LotId, Name, Remark, SaleId, Seconds, SensorId, Temperature, Timestamp, UserId, WineId, ZoneId,
};
use crate::domain::verdicts::series_head::Edits;
use crate::domain::wine::{Wine, WineFacts};

/// Gives `$type` the column type with these OIDs: its own, and then that of an array of it.
macro_rules! column_type {
    ($type:ty, $oids:expr) => {
        impl sqlx::Type<sqlx::Postgres> for $type {
            fn type_info() -> sqlx::postgres::PgTypeInfo {
                sqlx::postgres::PgTypeInfo::with_oid(sqlx::postgres::types::Oid($oids.0))
            }
        }

        impl sqlx::postgres::PgHasArrayType for $type {
            fn array_type_info() -> sqlx::postgres::PgTypeInfo {
                sqlx::postgres::PgTypeInfo::with_oid(sqlx::postgres::types::Oid($oids.1))
            }
        }
    };
}

/// Declares structs that derive `sqlx::Decode` to be records, such as `(from_at, to_at)` in SQL. The
/// fields are matched by position, and their types are checked when a row is read.
macro_rules! records {
    ($($type:ty),*) => {$($crate::store::types::column_type!($type, $crate::store::types::RECORD);)*};
}

pub(super) use {column_type, records};

/// Stores `$type` as the column type with these OIDs, by converting it to and from `$wire`.
macro_rules! stored_as {
    ($type:ty, $wire:ty, $oids:expr, $encode:expr, $decode:expr) => {
        column_type!($type, $oids);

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
const JSONB: (u32, u32) = (3802, 3807);
pub(super) const RECORD: (u32, u32) = (2249, 2287);
const SMALLINT: (u32, u32) = (21, 1005);
const TEXT: (u32, u32) = (25, 1009);
const TIMESTAMPTZ: (u32, u32) = (1184, 1185);
/// Postgres counts microseconds from 2000.
const POSTGRES_EPOCH: i64 = 946_684_800;

stored_as!(Timestamp, i64, TIMESTAMPTZ, |at| (at.unix() - POSTGRES_EPOCH) * 1_000_000, |micros| {
    Ok(timestamp_from_bytes(micros.to_be_bytes()))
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

/// Types that are stored as `jsonb`.
macro_rules! documents {
    ($($type:ty),*) => {$(
        column_type!($type, JSONB);

        impl Encode<'_, Postgres> for $type {
            fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
                Encode::<Postgres>::encode(Json(self), buffer)
            }
        }

        impl Decode<'_, Postgres> for $type {
            fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
                Ok(<Json<Self> as Decode<Postgres>>::decode(value)?.0)
            }
        }
    )*};
}

numbers!(AlertId, AmendmentId, AntennaId, BottleId, CorrectionId, DeliveryId, ImportId);
numbers!(InstanceId, LotId, SaleId, Seconds, SensorId, UserId, WineId, ZoneId);
identifiers!(Epc, Tid);
words!(AlertKind, AlertState, AmendmentKind, BottleStatus, Condition, CorrectionKind, Decision);
words!(ImportKind, Name, Presence, Remark, Role, Verdict);
documents!(Edits, ReaderStatus, SoldWine, StoredEvidence, Wine, WineFacts);

/// Reads what `timestamptz_send` gives.
pub(super) fn timestamp_from_bytes(bytes: [u8; 8]) -> Timestamp {
    Timestamp::from_unix(i64::from_be_bytes(bytes).div_euclid(1_000_000) + POSTGRES_EPOCH)
}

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
