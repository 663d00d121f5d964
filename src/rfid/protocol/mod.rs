//! Codecs for the readers' protocols. Nothing here opens a socket or reads a clock.

pub mod alien;
pub mod llrp;
