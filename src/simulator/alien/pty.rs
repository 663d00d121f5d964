//! The serial port: a pty behind a symlink, as udev keeps one for a USB adapter.

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd;
use tokio::net::unix::pipe;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::wire::{Port, Shared, Wire, serve};
use super::{Action, Request};

/// A plugged-in adapter. Dropping it hangs up on the client and removes the link.
pub struct Adapter {
    /// The master, as two pipe ends: tokio's only safe way to poll any file descriptor.
    input: pipe::Receiver,
    output: pipe::Sender,
    /// Held open because the master's reads fail while nobody has the other end.
    _slave: OwnedFd,
    device: PathBuf,
    link: PathBuf,
}

impl Adapter {
    pub fn plug(link: &Path) -> io::Result<Self> {
        let pty = nix::pty::openpty(None, None)?;
        // A child process that inherited either end would keep the line up after an unplugging.
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let mut settings = tcgetattr(&pty.slave)?;
        cfmakeraw(&mut settings);
        tcsetattr(&pty.slave, SetArg::TCSANOW, &settings)?;
        let input = pipe::Receiver::from_owned_fd_unchecked(pty.master.try_clone()?)?;
        let output = pipe::Sender::from_owned_fd_unchecked(pty.master)?;

        let device = unistd::ttyname(&pty.slave)?;
        // A link to a pty is what a killed simulator leaves. Anything else is somebody's file.
        if fs::read_link(link).is_ok_and(|old| old.parent() == device.parent()) {
            fs::remove_file(link)?;
        }
        std::os::unix::fs::symlink(&device, link).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot create {}: {error}", link.display()))
        })?;
        Ok(Self { input, output, _slave: pty.slave, device, link: link.into() })
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        if fs::read_link(&self.link).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.link);
        }
    }
}

/// Not through `AsyncRead` and `AsyncWrite`, which take a short count to mean that the pipe has
/// no more to give or take. That does not hold for a pty.
impl Wire for Adapter {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            self.input.readable().await?;
            match self.input.try_read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }

    async fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            self.output.writable().await?;
            match self.output.try_write(bytes) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => bytes = &bytes[written?..],
            }
        }
        Ok(())
    }
}

pub async fn run(adapter: Adapter, shared: Arc<Shared>, mut requests: mpsc::Receiver<Request>) {
    let link = adapter.link.clone();
    let start = |adapter, line: &mut JoinSet<_>| {
        let shared = Arc::clone(&shared);
        line.spawn(async move { serve(adapter, Port::Serial, &shared).await });
    };
    let mut line = JoinSet::new();
    start(adapter, &mut line);
    while let Some((action, done)) = requests.recv().await {
        if action != Action::Plug {
            line.shutdown().await;
        }
        let mut outcome = Ok(());
        if action != Action::Unplug && line.is_empty() {
            outcome = Adapter::plug(&link).map(|adapter| start(adapter, &mut line));
        }
        let _ = done.send(outcome);
    }
}
