//! The codec for the Alien Reader Protocol. It does no I/O.
//!
//! A command is one line of ASCII. Its reply is some lines followed by a NUL. A reply does not say
//! which command it answers, nor, for a read of memory, which tag answered. The source is Alien's
//! Reader Interface Guide, in the editions of 2005 and 2016.

mod command;
mod format;
mod frame;
mod notice;
mod reply;
pub mod taglist;
#[cfg(test)]
mod tests;

pub use command::{
    Command, MAX_READ_WORDS, MAX_WRITE_WORDS, MaskList, MemoryBlock, QUIET_PREFIX, hex_bytes,
    parse_words,
};
pub use format::{CustomFormat, TagField};
pub use frame::Framer;
pub use notice::Notice;
pub use reply::{BadReply, ErrorCode, ErrorReply, Reply, model, strip_word};

/// An antenna port as Alien numbers them, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct AntennaPort(pub u8);
