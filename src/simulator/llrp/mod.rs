//! simulator/llrp
