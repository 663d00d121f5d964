//! Samples as bytes: plain in a tail, and compressed in a block.
//!
//! A block of version 1 is the version byte, the length of the times as four little-endian bytes,
//! the times as a standalone Pcodec file of `i64`, and the temperatures as one of `i16`.

use pco::standalone::{simple_compress, simple_decompress};
use pco::{ChunkConfig, DeltaSpec, ModeSpec};

use crate::domain::units::{Sample, Temperature, Timestamp};
use crate::store::{Error, Result};

const VERSION: u8 = 1;
/// Higher levels gain nothing on a block's worth of samples.
const LEVEL: usize = 4;

/// The length of a sample in a tail.
pub const PLAIN_BYTES: usize = 8;

/// The bytes to put in front of a tail, which runs from its newest sample to its oldest.
pub fn write_tail(samples: &[Sample], out: &mut Vec<u8>) {
    let word = |s: &Sample| s.at.unix() << 16 | i64::from(s.temperature.hundredths() as u16);
    out.extend(samples.iter().rev().flat_map(|sample| word(sample).to_be_bytes()));
}

/// Oldest first.
pub fn read_tail(tail: &[u8]) -> impl Iterator<Item = Sample> {
    let words = tail.as_chunks().0.iter().rev().map(|bytes| i64::from_be_bytes(*bytes));
    words.map(|word| sample(word >> 16, word as i16))
}

pub fn pack(samples: &[Sample]) -> Vec<u8> {
    let times: Vec<_> = samples.iter().map(|sample| sample.at.unix()).collect();
    let values: Vec<_> = samples.iter().map(|sample| sample.temperature.hundredths()).collect();
    let config = ChunkConfig::default().with_compression_level(LEVEL);
    let stepping = config.clone().with_delta_spec(DeltaSpec::TryConsecutive(1));
    let for_values = match is_smooth(&values) {
        true => stepping.clone(),
        false => config.with_delta_spec(DeltaSpec::NoOp),
    };
    let for_times = stepping.with_mode_spec(ModeSpec::Classic);
    let times = simple_compress(&times, &for_times).expect("the settings are valid");
    let values = simple_compress(&values, &for_values).expect("the settings are valid");
    [&[VERSION][..], &(times.len() as u32).to_le_bytes(), &times, &values].concat()
}

/// Whether values lie nearer to the one before than to their mean, so that their steps pack smaller
/// than they do. Pcodec can find that out by trial, but that triples the time it takes for a block.
fn is_smooth(values: &[i16]) -> bool {
    let sum: i64 = values.iter().copied().map(i64::from).sum();
    let mean = (sum / values.len().max(1) as i64) as i16;
    let bits = |a: i16, b: i16| u16::BITS - a.abs_diff(b).leading_zeros();
    let by_step: u32 = values.array_windows().map(|&[a, b]| bits(a, b)).sum();
    by_step < values.iter().skip(1).map(|value| bits(*value, mean)).sum()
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

    #[test]
    fn packs_noise_and_a_loggers_slow_curve_near_their_entropy() {
        let size = |value: &mut dyn FnMut(i64) -> i16| {
            pack(&(0..1024).map(|n| sample(900 * n, value(n))).collect::<Vec<_>>()).len()
        };
        let mut random = fastrand::Rng::with_seed(1);
        // Seven bits a sample, and under one.
        let noise = size(&mut |_| 1300 + random.i16(0..128));
        let curve = size(&mut |n| 1300 + 10 * (30.0 * (n as f64 / 200.0).sin()) as i16);
        assert!(noise < 896 + 90 && curve < 128 + 90, "{noise} and {curve} bytes");
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn samples_come_back_as_they_went_in(
            values in prop::collection::btree_map(0..=Timestamp::MAX.unix(), any::<i16>(), 1..300)
        ) {
            let samples: Vec<_> = values.into_iter().map(|(at, value)| sample(at, value)).collect();
            prop_assert_eq!(&unpack(&pack(&samples)).unwrap(), &samples);
            let (mut tail, (older, newer)) = (Vec::new(), samples.split_at(samples.len() / 2));
            write_tail(newer, &mut tail);
            write_tail(older, &mut tail);
            prop_assert_eq!(read_tail(&tail).collect::<Vec<_>>(), samples);
        }
    }
}
