//! The sockets on one interface that is up.

use std::io;
use std::task::{Context, Poll};

use manet_proto::wire::{ETHERTYPE, Ends};
use manet_proto::{Addresses, Cost, LinkAddress, Station};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::host::Device;
use crate::sys;
use crate::traffic::TrafficWatch;
use crate::wifi::Wireless;

const IPV4: u16 = libc::ETH_P_IP as u16;
const IPV6: u16 = libc::ETH_P_IPV6 as u16;

/// Wi-Fi reads this as 802.1D's network control, and queueing disciplines as their first band.
const CONTROL_PRIORITY: u32 = 256 + 7;

/// Bytes of frames that may wait to be read: a burst from each of a few hundred neighbours.
const RECEIVE_BUFFER: usize = 1 << 20;

pub(crate) struct Radio {
    index: u32,
    /// The cost of its kind of link.
    pub(crate) usual_cost: Cost,
    control: AsyncFd<Socket>,
    data: Socket,
    wireless: Option<Wireless>,
    pub(crate) traffic: TrafficWatch,
    /// The last control frame found the interface's queue full.
    overflowed: bool,
}

/// A packet socket that receives nothing until it is bound.
pub(crate) fn packet_socket() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)
}

impl Radio {
    pub(crate) fn open(device: &Device, mesh: Addresses) -> io::Result<Self> {
        let index = device.index;
        let (control, data) = (packet_socket()?, packet_socket()?);
        control.set_priority(CONTROL_PRIORITY)?;
        control.set_recv_buffer_size(RECEIVE_BUFFER)?;
        control.bind(&sys::link_address(index, ETHERTYPE, LinkAddress::BROADCAST))?;
        data.set_send_buffer_size(RECEIVE_BUFFER)?;
        let control = sys::watch(control)?;
        let wireless = Wireless::open(index).ok();
        Ok(Self {
            index,
            usual_cost: if wireless.is_some() { Cost::RADIO } else { Cost::CABLE },
            control,
            data,
            wireless,
            traffic: TrafficWatch::open(device, mesh)?,
            overflowed: false,
        })
    }

    pub(crate) fn index(&self) -> u32 {
        self.index
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        if self.control.poll_read_ready(cx).is_ready() {
            Poll::Ready(())
        } else {
            self.traffic.poll_readable(cx)
        }
    }

    /// The next control frame, as [`sys::receive`] gives it. An error means that there is none.
    pub(crate) fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<(usize, LinkAddress)>> {
        self.control.try_io(Interest::READABLE, |socket| sys::receive(socket, buffer))
    }

    /// A frame that cannot be sent is as good as lost on the air, which the protocols expect.
    pub(crate) fn send_control(&mut self, to: LinkAddress, frame: &[u8]) {
        let sent =
            self.control.get_ref().send_to(frame, &sys::link_address(self.index, ETHERTYPE, to));
        self.overflowed = sent.is_err_and(|error| error.raw_os_error() == Some(libc::ENOBUFS));
    }

    pub(crate) fn send_data(&self, to: LinkAddress, packet: &[u8]) -> io::Result<()> {
        let is_ipv6 = Ends::of(packet).is_some_and(|ends| ends.source.is_ipv6());
        self.data
            .send_to(packet, &sys::link_address(self.index, if is_ipv6 { IPV6 } else { IPV4 }, to))
            .map(drop)
    }

    /// What the Wi-Fi driver knows of the radios in range, unless this is no Wi-Fi interface.
    /// A driver that cannot tell is not asked again, and its links are probed.
    pub(crate) fn stations(&mut self) -> Option<Vec<Station>> {
        let stations = self.wireless.as_ref()?.stations();
        Some(stations.inspect_err(|_| self.wireless = None).unwrap_or_default())
    }

    /// Whether control frames are stuck behind other traffic.
    pub(crate) fn has_backlog(&self) -> bool {
        self.overflowed || sys::has_unsent(self.control.get_ref())
    }
}
