//! simulator/alien
