//! The rules of the till: whether a bottle may be sold, and what is kept of it when it is.

pub mod decision;
pub mod evidence;
pub mod stored_evidence;
