//! reader/alien
