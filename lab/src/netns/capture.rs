//! Keeps the control frames that test hosts send.

use std::collections::BTreeMap;
use std::io::ErrorKind;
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
        let socket = socket(
            AddressFamily::Packet,
            SockType::Raw,
            SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC,
            SockProtocol::EthAll,
        )?;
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
        let mut capture = Self {
            sockets: Vec::new(),
            nodes: BTreeMap::new(),
            zero: SystemTime::now() - now,
            frames: Vec::new(),
        };
        for (node, host) in hosts.iter().enumerate() {
            let (socket, radio) = tap(host)?;
            setsockopt(&socket, sockopt::ReceiveTimestamp, &true)?;
            setsockopt(&socket, sockopt::RcvBuf, &BUFFER)?;
            capture.sockets.push(socket);
            capture.nodes.extend(radio.addr().map(|address| (address, node)));
        }
        Ok(capture)
    }

    /// Reads every frame that waits on the sockets.
    pub(super) fn read(&mut self) {
        let (mut buffer, mut control) = ([0; 2400], nix::cmsg_space!(nix::sys::time::TimeVal));
        for (from, socket) in self.sockets.iter().enumerate() {
            loop {
                let mut parts = [std::io::IoSliceMut::new(&mut buffer)];
                let Ok(message) = recvmsg::<LinkAddr>(
                    socket.as_raw_fd(),
                    &mut parts,
                    Some(&mut control),
                    MsgFlags::empty(),
                ) else {
                    break;
                };
                let Ok(Some(ControlMessageOwned::ScmTimestamp(time))) =
                    message.cmsgs().map(|mut all| all.next())
                else {
                    continue;
                };
                let (length, is_outgoing) =
                    (message.bytes, message.address.is_some_and(|link| link.pkttype() == OUTGOING));
                if let [a, b, c, d, e, f, _, _, _, _, _, _, high, low, ref bytes @ ..] =
                    buffer[..length]
                    && is_outgoing
                    && [high, low] == ETHERTYPE.to_be_bytes()
                {
                    let time = SystemTime::UNIX_EPOCH
                        + Duration::from_secs(time.tv_sec() as u64)
                        + Duration::from_micros(time.tv_usec() as u64);
                    let (at, to) = (
                        time.duration_since(self.zero).unwrap_or_default(),
                        self.nodes.get(&[a, b, c, d, e, f]).copied(),
                    );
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
