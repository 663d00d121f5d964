//! Thins spot reads to one sample for each tag and window of time.

use foldhash::HashMap;

use crate::store::batch::TagRef;
use crate::units::{Sample, Seconds, Temperature, Timestamp};

/// Windows are aligned to the clock and a sample is stamped with its window's start, so that two
/// instances, or one before and after a restart, give the same window the same time.
#[derive(Debug)]
pub(super) struct Windows {
    length: Seconds,
    open: HashMap<(Timestamp, TagRef), Vec<Temperature>>,
    /// When the first open window ends.
    next_end: Timestamp,
}

impl Windows {
    pub fn new(length: Seconds) -> Self {
        Self { length, open: HashMap::default(), next_end: Timestamp::MAX }
    }

    pub fn add(&mut self, tag: TagRef, Sample { at, temperature }: Sample) {
        let start = at.floor(self.length);
        self.open.entry((start, tag)).or_default().push(temperature);
        self.next_end = self.next_end.min(start + self.length);
    }

    /// The samples of the windows that have ended by `now`.
    pub fn close(&mut self, now: Timestamp) -> Vec<(TagRef, Sample)> {
        if now < self.next_end {
            return Vec::new();
        }
        let ended = self.open.extract_if(|(start, _), _| *start + self.length <= now);
        let mut samples: Vec<_> = ended
            .map(|((at, tag), reads)| (tag, Sample { at, temperature: median(reads) }))
            .collect();
        // Tags get their ids in this order, and neighbours are stored fastest together.
        samples.sort_unstable_by(|a, b| a.0.epc.cmp(&b.0.epc));
        let first = self.open.keys().map(|(start, _)| *start).min();
        self.next_end = first.map_or(Timestamp::MAX, |start| start + self.length);
        samples
    }
}

/// Always a value that was read: of two in the middle, the worse.
fn median(mut reads: Vec<Temperature>) -> Temperature {
    reads.sort_unstable();
    reads[reads.len() / 2].worse(reads[(reads.len() - 1) / 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_each_ended_window_its_median_at_its_start() {
        let tag = TagRef { epc: "AA".parse().unwrap(), tid: None };
        let sample = |at, celsius| Sample {
            at: Timestamp::from_unix(at),
            temperature: Temperature::degrees(celsius),
        };
        let mut windows = Windows::new(Seconds(300));
        for (at, celsius) in [(310, 12), (400, 85), (599, 13), (600, 14), (700, 31)] {
            windows.add(tag.clone(), sample(at, celsius));
        }
        assert_eq!(windows.close(Timestamp::from_unix(599)), []);
        assert_eq!(windows.close(Timestamp::from_unix(600)), [(tag.clone(), sample(300, 13))]);
        assert_eq!(windows.close(Timestamp::MAX), [(tag, sample(600, 31))]);
    }
}
