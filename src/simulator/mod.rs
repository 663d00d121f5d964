//! Simulated tags, readers and cellars, on real sockets and ptys.
//!
//! The service cannot tell these readers from real ones. They share our codecs, and so our mistakes:
//! the tests also check both against outside captures and implementations.

pub mod alien;
pub mod cellar;
pub mod field;
pub mod llrp;
