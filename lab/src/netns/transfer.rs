//! A TCP transfer between two test hosts, which sends as much as it can.

use std::io::{self, ErrorKind, Read};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use manet_proto::Class;
use nix::poll::{PollFd, PollFlags, ppoll};
use socket2::{Domain, SockRef, Socket, Type};

use super::traffic::mark;
use super::{Namespace, RADIO};
use crate::packets::DATA_PORT;

/// How soon a transfer notices its end, and tries again to connect.
const POLL_PERIOD: Duration = Duration::from_millis(50);

/// Bytes in one write or read.
const CHUNK: usize = 1 << 16;

/// Linux's usual congestion control. Some machines default to another, which would change the figures.
const CONGESTION: &[u8] = b"cubic";

#[derive(Default)]
struct Progress {
    received: AtomicU64,
    is_over: AtomicBool,
}

/// A transfer runs on a thread of its own, until it is stopped or dropped.
pub(super) struct Transfer(Arc<Progress>);

impl Transfer {
    pub(super) fn start(
        sender: &Namespace,
        receiver: &Namespace,
        to: Ipv4Addr,
        class: Class,
    ) -> Result<Self> {
        // A veth would carry 64 KiB in one frame, and a radio never does.
        sender.ip(&format!("link set {RADIO} gso_max_segs 1"))?;
        let listener = receiver.enter(|| TcpListener::bind((Ipv4Addr::UNSPECIFIED, 0)))?;
        listener.set_nonblocking(true)?;
        mark(&SockRef::from(&listener), class)?;
        let target = SocketAddr::from((to, listener.local_addr()?.port()));
        let progress = Arc::<Progress>::default();
        let transfer = Self(progress.clone());
        sender.spawn(move || {
            // With no route, or after a long break, a connection fails. The next one goes on.
            while connect(target, class)
                .and_then(|client| progress.carry(&client, &listener))
                .is_err()
                && !progress.is_over()
            {
                std::thread::sleep(POLL_PERIOD);
            }
        })?;
        Ok(transfer)
    }

    pub(super) fn stop(&self) {
        self.0.is_over.store(true, Ordering::Relaxed);
    }

    pub(super) fn received(&self) -> u64 {
        self.0.received.load(Ordering::Relaxed)
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Begins to connect, from the port that tells test traffic from control traffic.
fn connect(target: SocketAddr, class: Class) -> io::Result<Socket> {
    let client = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    client.set_nonblocking(true)?;
    mark(&client, class)?;
    client.set_reuse_address(true)?;
    // What is still unsent at the end must not take the air from the next measurement.
    client.set_linger(Some(Duration::ZERO))?;
    // A kernel may lack it, or keep the choice to its own root.
    _ = client.set_tcp_congestion(CONGESTION);
    client.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, DATA_PORT)).into())?;
    match client.connect(&target.into()) {
        Err(error) if error.raw_os_error() != Some(nix::libc::EINPROGRESS) => Err(error),
        _ => Ok(client),
    }
}

impl Progress {
    fn is_over(&self) -> bool {
        self.is_over.load(Ordering::Relaxed)
    }

    /// Writes at one end and reads at the other, until the transfer is over.
    fn carry(&self, client: &Socket, listener: &TcpListener) -> io::Result<()> {
        let (mut server, mut chunk) = (None, vec![0; CHUNK]);
        while !self.is_over() {
            unless_blocked(client.send_with_flags(&chunk, nix::libc::MSG_NOSIGNAL))?;
            if server.is_none()
                && let Some((accepted, _)) = unless_blocked(listener.accept())?
            {
                accepted.set_nonblocking(true)?;
                server = Some(accepted);
            }
            if let Some(server) = &mut server
                && let Some(size) = unless_blocked(server.read(&mut chunk))?
            {
                self.received.fetch_add(size as u64, Ordering::Relaxed);
            }
            let far_end = server.as_ref().map_or(listener.as_fd(), AsFd::as_fd);
            let mut ends = [
                PollFd::new(client.as_fd(), PollFlags::POLLOUT),
                PollFd::new(far_end, PollFlags::POLLIN),
            ];
            ppoll(&mut ends, Some(POLL_PERIOD.into()), None)?;
        }
        Ok(())
    }
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
