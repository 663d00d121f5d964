//! The simulated Alien reader's serial port: a pty behind a symlink, like the one that udev keeps
//! for a USB adapter.

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd;
use tokio::net::unix::pipe;

use super::connection::{ByteStream, ConnectionKind, SharedState, serve};

/// A simulated USB adapter that is plugged in. Dropping it disconnects the client and removes the
/// symlink.
pub struct PtyAdapter {
    /// The pty's master as two pipe ends, which is tokio's only safe way to poll an arbitrary file
    /// descriptor.
    input: pipe::Receiver,
    output: pipe::Sender,
    /// Held open because the master's reads fail while nobody has the other end.
    _slave: OwnedFd,
    device: PathBuf,
    symlink: PathBuf,
}

impl PtyAdapter {
    pub fn plug(symlink: &Path) -> io::Result<Self> {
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
        // Replace only a symlink to a pty, which a killed simulator leaves behind. Anything else
        // may be somebody's file.
        if fs::read_link(symlink).is_ok_and(|old| old.parent() == device.parent()) {
            fs::remove_file(symlink)?;
        }
        std::os::unix::fs::symlink(&device, symlink).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot create {}: {error}", symlink.display()))
        })?;
        Ok(Self { input, output, _slave: pty.slave, device, symlink: symlink.into() })
    }
}

impl Drop for PtyAdapter {
    fn drop(&mut self) {
        if fs::read_link(&self.symlink).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.symlink);
        }
    }
}

/// This avoids the pipe's `AsyncRead` and `AsyncWrite`, which assume after a short read or write
/// that the pipe is empty or full. That does not hold for a pty.
impl ByteStream for PtyAdapter {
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

pub async fn run(adapter: PtyAdapter, shared: Arc<SharedState>) {
    let symlink = adapter.symlink.clone();
    let mut plugged_watch = shared.plugged.subscribe();
    let mut adapter = Ok(adapter);
    loop {
        let served = async { serve(adapter?, ConnectionKind::Serial, &shared).await };
        tokio::select! {
            Err(error) = served => {
                return tracing::warn!(%error, "the simulated Alien reader has lost its pty");
            }
            _ = plugged_watch.wait_for(|plugged| !plugged) => {}
        }
        shared.line_is_up.send_replace(false);
        let _ = plugged_watch.wait_for(|plugged| *plugged).await;
        adapter = PtyAdapter::plug(&symlink);
        shared.line_is_up.send_replace(adapter.is_ok());
    }
}
