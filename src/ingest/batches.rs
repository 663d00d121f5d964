//! Counts, joins and splits batches, so that each transaction has a bounded size.

use std::collections::HashSet;

use crate::domain::reports::Batch;

/// No more batches are added to a transaction once it holds this many reports, and a larger batch
/// is split. A whole warehouse's sample windows close in the same second. Storing them all at once
/// would take much memory, and would lock every bottle while the till may need it.
pub const MAX_BATCH_REPORTS: usize = 5_000;

/// How many reports of all kinds the batch holds.
pub fn report_count(batch: &Batch) -> usize {
    let Batch { chips, samples, sightings, antennas, tills, log_positions } = batch;
    chips.len()
        + samples.len()
        + sightings.len()
        + antennas.len()
        + tills.len()
        + log_positions.len()
}

/// Joins the batches into one, which has the same effect as storing them in order.
pub fn join(batches: impl IntoIterator<Item = Batch>) -> Batch {
    let mut all = Batch::default();
    for Batch { chips, samples, sightings, antennas, tills, log_positions } in batches {
        all.chips.extend(chips);
        all.samples.extend(samples);
        all.sightings.extend(sightings);
        all.antennas.extend(antennas);
        all.tills.extend(tills);
        all.log_positions.extend(log_positions);
    }
    // Only a till's latest report matters, and each costs a statement.
    let mut seen = HashSet::new();
    all.tills.reverse();
    all.tills.retain(|till| seen.insert((till.zone.clone(), till.reader.clone())));
    all
}

/// Splits a batch into halves, which must be stored in order. Chip reports come first, because they
/// decide which sensor a sample belongs to. Antenna reports and log positions come last, so that
/// they never claim progress whose sightings and samples are not stored yet.
pub fn halve(mut first: Batch) -> [Batch; 2] {
    fn cut<T>(items: &mut Vec<T>, quota: &mut usize) -> Vec<T> {
        let kept = items.len().min(*quota);
        *quota -= kept;
        let rest = items.split_off(kept);
        items.shrink_to_fit();
        rest
    }
    let quota = &mut (report_count(&first) / 2);
    let second = Batch {
        chips: cut(&mut first.chips, quota),
        samples: cut(&mut first.samples, quota),
        sightings: cut(&mut first.sightings, quota),
        antennas: cut(&mut first.antennas, quota),
        tills: cut(&mut first.tills, quota),
        log_positions: cut(&mut first.log_positions, quota),
    };
    [first, second]
}

/// Splits a batch into parts of at most `max_reports`, which must be stored in order.
pub fn divide(batch: Batch, max_reports: usize) -> Vec<Batch> {
    if report_count(&batch) <= max_reports {
        return vec![batch];
    }
    halve(batch).into_iter().flat_map(|half| divide(half, max_reports)).collect()
}

/// A sample and a sighting of one tag at each of `seconds`.
#[cfg(test)]
pub fn example(seconds: std::ops::Range<i64>) -> Batch {
    use crate::domain::reports::{Origin, SightingReport, TagRef};
    use crate::domain::units::{Sample, Temperature, Timestamp};

    let tag = TagRef { epc: "3034".parse().unwrap(), tid: "E280".parse().ok() };
    let mut batch = Batch::default();
    for at in seconds.map(Timestamp::from_unix) {
        let sample = Sample { at, temperature: Temperature::from_hundredths(1307) };
        batch.samples.push((Origin::Tag(tag.clone()), vec![sample]));
        let zone = "Réserve".parse().ok();
        batch.sightings.push(SightingReport::external(tag.clone(), at, zone));
    }
    batch
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn halves_hold_all_of_the_whole_in_order() {
        let halves = halve(join([example(0..2), example(2..5)]));
        assert_eq!(halves.each_ref().map(report_count), [5, 5]);
        assert!(halves[0].sightings.is_empty());
        assert_eq!(join(halves), example(0..5));
        let parts = divide(example(0..5), 3);
        assert_eq!(parts.iter().map(report_count).collect::<Vec<_>>(), [2, 3, 2, 3]);
        assert_eq!(join(parts), example(0..5));
    }
}
