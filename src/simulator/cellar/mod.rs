//! cellar
