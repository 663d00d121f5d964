//! Radio calculations for people who build and place stoppers. Nothing here does I/O.
//!
//! The method is that of R. L. Magueta, *Sensores Passivos em Suporte de Cortiça*, master's thesis,
//! Universidade de Aveiro, 2013, called "the thesis" below.

mod complex;
pub mod dielectric;
pub mod link;
pub mod plot;
pub mod sweep;
pub mod touchstone;
mod units;

pub use complex::Complex;
pub use units::{Dbm, Decibels, Hertz, Metres, Ohms};
