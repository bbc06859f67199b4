//! Keeps the control frames that test hosts send.

use std::collections::BTreeMap;
use std::io::{ErrorKind, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use manet_proto::wire::ETHERTYPE;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType,
    recvmsg, setsockopt, socket, sockopt,
};

use super::{Namespace, RADIO};
use crate::Transmission;

/// `PACKET_OUTGOING` of `linux/if_packet.h`.
const OUTGOING: u8 = 4;

/// Bytes of frames that may wait for each host, if the system allows that many.
const BUFFER: usize = 4 << 20;

/// A socket on `host` that sees every frame, and the address of that host's radio.
pub(super) fn tap(host: &Namespace) -> Result<(OwnedFd, LinkAddr)> {
    host.enter(|| {
        let mut radio = nix::ifaddrs::getifaddrs()?.filter(|each| each.interface_name == RADIO);
        let radio = radio.find_map(|each| each.address?.as_link_addr().copied());
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll)?;
        Ok((socket, radio.ok_or(ErrorKind::NotFound)?))
    })
}

pub(super) struct Capture {
    sockets: Vec<OwnedFd>,
    nodes: BTreeMap<[u8; 6], usize>,
    /// The wall clock's reading at the mesh's time zero. The kernel stamps frames by that clock.
    zero: SystemTime,
    frames: Vec<Transmission>,
}

impl Capture {
    pub(super) fn new(hosts: &[Namespace], now: Duration) -> Result<Self> {
        let (mut sockets, mut nodes) = (Vec::new(), BTreeMap::new());
        for (node, host) in hosts.iter().enumerate() {
            let (socket, radio) = tap(host)?;
            setsockopt(&socket, sockopt::ReceiveTimestamp, &true)?;
            setsockopt(&socket, sockopt::RcvBuf, &BUFFER)?;
            sockets.push(socket);
            nodes.extend(radio.addr().map(|address| (address, node)));
        }
        Ok(Self { sockets, nodes, zero: SystemTime::now() - now, frames: Vec::new() })
    }

    /// Reads every frame that waits on the sockets.
    pub(super) fn read(&mut self) {
        let mut buffer = [0; 2400];
        for (from, socket) in self.sockets.iter().enumerate() {
            while let Some((frame, time)) = next_outgoing(socket, &mut buffer) {
                if let [a, b, c, d, e, f, _, _, _, _, _, _, high, low, ref bytes @ ..] = *frame
                    && [high, low] == ETHERTYPE.to_be_bytes()
                {
                    let at = time.duration_since(self.zero).unwrap_or_default();
                    let to = self.nodes.get(&[a, b, c, d, e, f]).copied();
                    self.frames.push(Transmission { at, from, to, bytes: bytes.into() });
                }
            }
        }
    }

    pub(super) fn take(&mut self) -> Vec<Transmission> {
        self.read();
        self.frames.sort_by_key(|frame| frame.at);
        std::mem::take(&mut self.frames)
    }
}

/// The next frame on `socket` that its own host has sent, and when that was.
fn next_outgoing<'a>(socket: &OwnedFd, buffer: &'a mut [u8]) -> Option<(&'a [u8], SystemTime)> {
    let (socket, mut control) = (socket.as_raw_fd(), nix::cmsg_space!(nix::sys::time::TimeVal));
    loop {
        let parts = &mut [IoSliceMut::new(buffer)];
        let read =
            recvmsg::<LinkAddr>(socket, parts, Some(&mut control), MsgFlags::empty()).ok()?;
        if let Some(ControlMessageOwned::ScmTimestamp(time)) = read.cmsgs().ok()?.next()
            && read.address.is_some_and(|link| link.pkttype() == OUTGOING)
        {
            let time = Duration::new(time.tv_sec() as u64, 1000 * time.tv_usec() as u32);
            let length = read.bytes;
            return Some((&buffer[..length], SystemTime::UNIX_EPOCH + time));
        }
    }
}
