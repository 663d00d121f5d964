//! Radio calculations for people who build and place stoppers. Nothing here does I/O.
//!
//! The method is that of R. L. Magueta, *Sensores Passivos em Suporte de Cortiça*, master's thesis,
//! Universidade de Aveiro, 2013, called "the thesis" below.

pub mod dielectric;
mod impedance;
pub mod link;
pub mod plot;
mod reflection;
pub mod sweep;
pub mod touchstone;
mod units;

pub use impedance::Impedance;
pub use units::{Dbm, Decibels, Hertz, Metres, Ohms};
