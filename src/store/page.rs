//! The types with which a long list is fetched a page at a time.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::domain::units::{json_schema, serde_as_text};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass it as `cursor` to get the next page. Null on the last.
    pub next: Option<Cursor>,
}

impl<T> Page<T> {
    /// `items` were fetched with [`Limit::rows`], and `cursor` gives the place after one of them.
    pub fn new(mut items: Vec<T>, limit: Limit, cursor: impl FnOnce(&T) -> Cursor) -> Self {
        let has_more = items.len() > limit.get();
        items.truncate(limit.get());
        Self { next: items.last().filter(|_| has_more).map(cursor), items }
    }

    /// One page of a list that is short enough to hold whole.
    pub fn slice(all: Vec<T>, limit: Limit, cursor: Option<Cursor>) -> Self {
        let skipped = cursor.map_or(0, |cursor| cursor.0 as usize);
        let items = all.into_iter().skip(skipped).take(limit.get() + 1).collect();
        Self::new(items, limit, |_| Cursor::after((skipped + limit.get()) as i64))
    }
}

/// The most items that a page may hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "u32")]
pub struct Limit(u32);

impl Limit {
    pub const MAX: Self = Self(10_000);

    pub fn get(self) -> usize {
        self.0 as usize
    }

    /// How many rows to fetch, to learn whether there is another page.
    pub fn rows(self) -> i64 {
        i64::from(self.0) + 1
    }
}

impl Default for Limit {
    fn default() -> Self {
        Self(100)
    }
}

impl TryFrom<u32> for Limit {
    type Error = &'static str;

    fn try_from(limit: u32) -> Result<Self, Self::Error> {
        (1..=Self::MAX.0).contains(&limit).then_some(Self(limit)).ok_or("must be from 1 to 10000")
    }
}

/// The sort key of the last item seen, and a second key for lists that need one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor(pub i64, pub i64);

impl Cursor {
    pub fn after(key: i64) -> Self {
        Self(key, 0)
    }

    /// For a list that has the newest first: the id that all on the page are below.
    pub(super) fn below(cursor: Option<Self>) -> i64 {
        cursor.map_or(i64::MAX, |cursor| cursor.0)
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0, self.1)
    }
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let key = |text: &str| text.parse().ok().filter(|key| *key >= 0);
        let keys = text.split_once('.').and_then(|(first, second)| key(first).zip(key(second)));
        keys.map(|(first, second)| Self(first, second))
            .ok_or("is not the `next` of an earlier page")
    }
}

serde_as_text!(Cursor);
json_schema!(Cursor, json!({"type": "string", "pattern": r"^[0-9]{1,18}\.[0-9]{1,18}$"}));
json_schema!(Limit, json!({"type": "integer", "minimum": 1, "maximum": 10_000}));
