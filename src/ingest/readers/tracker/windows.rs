//! Reduces the temperatures read from tags outside tills to one sample for each tag and time
//! window.

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};

use foldhash::HashMap;

use super::numbering::ReaderNumber;
use crate::domain::reports::TagRef;
use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};

/// Windows are aligned to the clock and a sample is stamped with its window's start, so that two
/// instances, or one before and after a restart, give the same window the same time.
#[derive(Debug)]
pub(super) struct SampleWindows {
    length: Seconds,
    open: HashMap<(Timestamp, TagRef), Window>,
    /// When the first open window ends.
    next_end: Timestamp,
    /// The start of each tag's latest window, by a keyed hash of the tag, which takes far less
    /// memory.
    latest_starts: HashMap<u64, Timestamp>,
    hasher: RandomState,
    /// When each tag's latest sample from a till was taken.
    till_samples: HashMap<TagRef, Timestamp>,
}

#[derive(Debug)]
struct Window {
    /// The time that its sample gets.
    stamp: Timestamp,
    reads: Vec<Temperature>,
    /// `None` once more than one reader has added a read.
    only_reader: Option<ReaderNumber>,
    /// The first read, if that was stored without waiting for the window to end.
    provisional: Option<Temperature>,
}

impl SampleWindows {
    pub fn new(length: Seconds) -> Self {
        Self {
            length,
            open: HashMap::default(),
            next_end: Timestamp::MAX,
            latest_starts: HashMap::default(),
            hasher: RandomState::new(),
            till_samples: HashMap::default(),
        }
    }

    /// Adds a read to its window. Returns a provisional sample to store at once if the read is
    /// harmful and follows a whole window without reads, because it then affects the verdict on all
    /// of that gap. The window's median will get the same time, and the store keeps the worse of
    /// the two, so the window still ends up with one sample.
    pub fn add(
        &mut self,
        reader: ReaderNumber,
        tag: &TagRef,
        read: Sample,
        is_harmful: bool,
    ) -> Option<Sample> {
        let start = read.at.floor(self.length);
        let vacant = match self.open.entry((start, tag.clone())) {
            Entry::Occupied(window) => {
                let window = window.into_mut();
                window.reads.push(read.temperature);
                window.only_reader.take_if(|first| *first != reader);
                return None;
            }
            Entry::Vacant(vacant) => vacant,
        };
        let previous_start = self.latest_starts.insert(self.hasher.hash_one(tag), start);
        let ends_silence = previous_start.is_none_or(|previous| previous + self.length < start);
        // If a till took a sample earlier in this window, use the read's own time. With the
        // window's start, this sample would come first and replace the till's as the end of a gap.
        let follows_till = self.till_samples.get(tag).is_some_and(|at| *at > start);
        let stamp = if follows_till { read.at } else { start };
        let provisional = (is_harmful && ends_silence).then_some(read.temperature);
        vacant.insert(Window {
            stamp,
            reads: vec![read.temperature],
            only_reader: Some(reader),
            provisional,
        });
        self.next_end = self.next_end.min(start + self.length);
        provisional.map(|temperature| Sample { at: stamp, temperature })
    }

    /// Notes that a till stored a sample of this tag, which passes through no window.
    pub fn note_till_sample(&mut self, tag: &TagRef, at: Timestamp) {
        self.till_samples.insert(tag.clone(), at);
    }

    /// The samples of the windows that have ended by `now`.
    pub fn close(&mut self, now: Timestamp) -> Vec<(TagRef, Sample)> {
        // A poll is delivered some time after it began, so it may belong to the window before.
        let oldest_needed = now.floor(self.length) - self.length - self.length;
        self.till_samples.retain(|_, at| *at >= oldest_needed);
        if now < self.next_end {
            return Vec::new();
        }
        self.latest_starts.retain(|_, start| *start >= oldest_needed);
        let length = self.length;
        self.close_where(|start, _| start + length <= now)
    }

    /// Ends early the windows that only this reader has added to, and returns their samples. If a
    /// window is opened again, the store keeps the worse of its two samples, as after a restart.
    pub fn close_those_of(&mut self, reader: ReaderNumber) -> Vec<(TagRef, Sample)> {
        self.close_where(|_, window| window.only_reader == Some(reader))
    }

    /// `has_ended` is given each open window with its start.
    fn close_where(
        &mut self,
        has_ended: impl Fn(Timestamp, &Window) -> bool,
    ) -> Vec<(TagRef, Sample)> {
        let ended = self.open.extract_if(|(start, _), window| has_ended(*start, window));
        let mut samples: Vec<_> =
            ended.filter_map(|((_, tag), window)| Some((tag, window.sample()?))).collect();
        // Tags get their ids in this order, and tags with neighbouring ids are faster to store.
        samples.sort_unstable_by(|a, b| a.0.epc.cmp(&b.0.epc));
        let first = self.open.keys().map(|(start, _)| *start).min();
        self.next_end = first.map_or(Timestamp::MAX, |start| start + self.length);
        samples
    }
}

impl Window {
    /// `None` if the store would keep the provisional sample anyway.
    fn sample(self) -> Option<Sample> {
        let temperature = median(self.reads);
        let changes_stored =
            self.provisional.is_none_or(|stored| stored.worse(temperature) != stored);
        changes_stored.then_some(Sample { at: self.stamp, temperature })
    }
}

/// The median is always a value that was read. Of two middle values, it is the worse.
fn median(mut reads: Vec<Temperature>) -> Temperature {
    reads.sort_unstable();
    reads[reads.len() / 2].worse(reads[(reads.len() - 1) / 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tag() -> TagRef {
        TagRef { epc: "AA".parse().unwrap(), tid: None }
    }

    fn sample(at: i64, celsius: i8) -> Sample {
        Sample { at: Timestamp::from_unix(at), temperature: Temperature::degrees(celsius) }
    }

    fn add(windows: &mut SampleWindows, at: i64, celsius: i8) -> Option<Sample> {
        windows.add(0, &tag(), sample(at, celsius), celsius > 20)
    }

    #[test]
    fn gives_each_ended_window_its_median_at_its_start() {
        let mut windows = SampleWindows::new(Seconds(300));
        for (at, celsius) in [(310, 12), (400, 85), (599, 13), (600, 14), (700, 31)] {
            assert_eq!(add(&mut windows, at, celsius), None);
        }
        assert_eq!(windows.close(Timestamp::from_unix(599)), []);
        assert_eq!(windows.close(Timestamp::from_unix(600)), [(tag(), sample(300, 13))]);
        assert_eq!(windows.close(Timestamp::MAX), [(tag(), sample(600, 31))]);
    }

    #[test]
    fn a_harmful_read_is_given_at_once_only_after_a_silence() {
        let mut windows = SampleWindows::new(Seconds(300));
        assert_eq!(add(&mut windows, 310, 45), Some(sample(300, 45)));
        assert_eq!(add(&mut windows, 320, 45), None);
        windows.close(Timestamp::from_unix(600));
        assert_eq!(add(&mut windows, 890, 45), None);
        windows.close(Timestamp::from_unix(900));
        assert_eq!(add(&mut windows, 1210, 45), Some(sample(1200, 45)));
    }

    #[test]
    fn a_median_follows_a_provisional_sample_only_if_it_is_worse() {
        for (later, expected) in [(30, vec![]), (50, vec![(tag(), sample(300, 50))])] {
            let mut windows = SampleWindows::new(Seconds(300));
            for (at, celsius) in [(310, 45), (320, later), (330, later)] {
                add(&mut windows, at, celsius);
            }
            assert_eq!(windows.close(Timestamp::MAX), expected);
        }
    }

    #[test]
    fn reads_after_a_till_sample_are_not_stamped_before_it() {
        let mut windows = SampleWindows::new(Seconds(300));
        windows.note_till_sample(&tag(), Timestamp::from_unix(400));
        windows.close(Timestamp::from_unix(450));
        add(&mut windows, 500, 18);
        assert_eq!(windows.close(Timestamp::from_unix(600)), [(tag(), sample(500, 18))]);
        add(&mut windows, 610, 17);
        assert_eq!(windows.close(Timestamp::MAX), [(tag(), sample(600, 17))]);
    }
}
