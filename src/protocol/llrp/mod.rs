//! protocol/llrp
