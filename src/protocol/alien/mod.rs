//! protocol/alien
