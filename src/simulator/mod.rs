//! Simulated tags, readers and cellars, on real sockets and ptys.
//!
//! The service cannot tell these readers from real ones. They use our codecs, and so share any
//! mistakes in them. That is why the tests also check the codecs and simulators against captures
//! and implementations from outside the project.

pub mod alien;
pub mod cellar;
pub mod field;
pub mod llrp;
