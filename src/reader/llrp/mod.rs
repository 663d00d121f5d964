//! reader/llrp
