//! The basic value types that every other module uses: temperatures, times, names and ids.
//!
//! Nothing here does I/O, and only [`Timestamp::now`] reads the clock.

mod id;
mod interval;
mod line;
mod period;
mod periods;
mod sample;
mod schema;
mod search;
mod secret;
mod serde_text;
mod temperature;
mod time;

pub use id::*;
pub use interval::Interval;
pub use line::{Line, Name, Remark};
pub use period::Period;
pub use periods::Periods;
pub use sample::{Implausible, Sample};
pub(crate) use schema::json_schema;
pub use search::fold_for_search;
pub use secret::Secret;
pub(crate) use serde_text::{parse_text, serde_as_text};
pub use temperature::{Scale, Temperature};
pub use time::{Seconds, Timestamp};
