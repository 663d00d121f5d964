//! Small numbers that stand for names inside the tracker.
//!
//! The tracker keeps a reader and a zone for every tag, and a number takes less memory and time
//! than a name. A name keeps its number while the service runs, whichever readers come and go.

use std::hash::Hash;

use foldhash::HashMap;

pub(super) type ReaderNumber = u32;
pub(super) type ZoneNumber = u32;

#[derive(Debug)]
pub(super) struct Numbering<N> {
    numbers: HashMap<N, u32>,
    names: Vec<N>,
}

impl<N: Clone + Eq + Hash> Numbering<N> {
    pub fn new() -> Self {
        Self { numbers: HashMap::default(), names: Vec::new() }
    }

    /// A name that is new gets the next number.
    pub fn number(&mut self, name: &N) -> u32 {
        if let Some(number) = self.numbers.get(name) {
            return *number;
        }
        let number = self.names.len() as u32;
        self.names.push(name.clone());
        self.numbers.insert(name.clone(), number);
        number
    }

    pub fn name(&self, number: u32) -> &N {
        &self.names[number as usize]
    }
}
