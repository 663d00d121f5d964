//! Samples as bytes: plain in a tail, and compressed in a block.
//!
//! A block of version 1 is the version byte, the length of the times as four little-endian bytes,
//! the times as a standalone Pcodec file of `i64`, and the temperatures as one of `i16`.

use pco::standalone::{simple_compress, simple_decompress};
use pco::{ChunkConfig, DeltaSpec};

use crate::store::{Error, Result};
use crate::units::{Sample, Temperature, Timestamp};

const VERSION: u8 = 1;
/// Higher levels gain nothing on a block's worth of samples.
const LEVEL: usize = 4;

pub fn write_tail(samples: &[Sample]) -> Vec<u8> {
    let word = |s: &Sample| s.at.unix() << 16 | i64::from(s.temperature.hundredths() as u16);
    samples.iter().flat_map(|sample| word(sample).to_be_bytes()).collect()
}

pub fn read_tail(tail: &[u8]) -> impl Iterator<Item = Sample> {
    let words = tail.as_chunks().0.iter().map(|bytes| i64::from_be_bytes(*bytes));
    words.map(|word| sample(word >> 16, word as i16))
}

pub fn pack(samples: &[Sample]) -> Vec<u8> {
    let times: Vec<_> = samples.iter().map(|sample| sample.at.unix()).collect();
    let values: Vec<_> = samples.iter().map(|sample| sample.temperature.hundredths()).collect();
    let config = ChunkConfig::default().with_compression_level(LEVEL);
    let stepping = config.clone().with_delta_spec(DeltaSpec::TryConsecutive(1));
    let times = simple_compress(&times, &stepping).expect("the settings are valid");
    let values = simple_compress(&values, &config).expect("the settings are valid");
    [&[VERSION][..], &(times.len() as u32).to_le_bytes(), &times, &values].concat()
}

pub fn unpack(block: &[u8]) -> Result<Vec<Sample>> {
    let corrupt =
        |cause: &dyn std::fmt::Display| Error::Corrupt(format!("a block of samples {cause}"));
    let (times, values) = match block {
        [VERSION, a, b, c, d, rest @ ..] => {
            rest.split_at_checked(u32::from_le_bytes([*a, *b, *c, *d]) as usize)
        }
        [version, ..] if *version > VERSION => {
            return Err(corrupt(&"was written by a later release"));
        }
        _ => None,
    }
    .ok_or_else(|| corrupt(&"is cut short"))?;
    let times: Vec<i64> = simple_decompress(times).map_err(|error| corrupt(&error))?;
    let values: Vec<i16> = simple_decompress(values).map_err(|error| corrupt(&error))?;
    if times.len() != values.len() {
        return Err(corrupt(&"has unequal numbers of times and values"));
    }
    Ok(times.into_iter().zip(values).map(|(at, value)| sample(at, value)).collect())
}

fn sample(unix: i64, hundredths: i16) -> Sample {
    Sample { at: Timestamp::from_unix(unix), temperature: Temperature::from_hundredths(hundredths) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn refuses_a_block_that_is_cut_short_or_from_a_later_release() {
        let mut block = pack(&[sample(1, 1300), sample(2, -5)]);
        for length in 0..block.len() {
            assert!(unpack(&block[..length]).is_err(), "{length}");
        }
        block[0] += 1;
        assert!(unpack(&block).unwrap_err().to_string().contains("later release"));
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn samples_come_back_as_they_went_in(
            values in prop::collection::btree_map(0..=Timestamp::MAX.unix(), any::<i16>(), 1..300)
        ) {
            let samples: Vec<_> = values.into_iter().map(|(at, value)| sample(at, value)).collect();
            prop_assert_eq!(&unpack(&pack(&samples)).unwrap(), &samples);
            prop_assert_eq!(read_tail(&write_tail(&samples)).collect::<Vec<_>>(), samples);
        }
    }
}
