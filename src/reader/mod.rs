//! Talks to readers over sockets and serial ports: polling, memory access and reconnecting.

mod alien;
mod llrp;
pub mod sink;
