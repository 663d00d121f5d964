//! Keeping a loopback port for one test while no program listens on it.

use tokio::net::TcpSocket;

/// A port that is bound but not listening. Connections to it are refused, and the system gives it to
/// no other test. A server that sets `SO_REUSEADDR`, as Postgres and tokio do, can still listen on it.
pub struct ReservedPort(TcpSocket);

impl ReservedPort {
    pub fn any() -> Self {
        Self::new(0)
    }

    pub fn new(port: u16) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(([127, 0, 0, 1], port).into()).unwrap();
        Self(socket)
    }

    pub fn number(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }
}
