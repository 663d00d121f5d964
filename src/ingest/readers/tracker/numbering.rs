//! Small numbers that stand for names inside the tracker.
//!
//! The tracker keeps a reader and a zone for every tag, and a number takes less memory and time
//! than a name. A name keeps its number while the service runs, whichever readers come and go.

use std::hash::Hash;

use foldhash::HashMap;

pub(super) type ReaderNumber = usize;
pub(super) type ZoneNumber = usize;

#[derive(Debug)]
pub(super) struct Numbering<N> {
    numbers: HashMap<N, usize>,
    names: Vec<N>,
}

impl<N: Clone + Eq + Hash> Numbering<N> {
    pub fn new() -> Self {
        Self { numbers: HashMap::default(), names: Vec::new() }
    }

    /// A name that is new gets the next number.
    pub fn number(&mut self, name: &N) -> usize {
        if let Some(number) = self.numbers.get(name) {
            return *number;
        }
        let number = self.names.len();
        self.names.push(name.clone());
        self.numbers.insert(name.clone(), number);
        number
    }

    pub fn name(&self, number: usize) -> &N {
        &self.names[number]
    }
}
