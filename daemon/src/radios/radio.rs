//! The sockets on one interface that is up.

use std::io;
use std::task::{Context, Poll};

use manet_proto::wire::{ETHERTYPE, Ends, Mtu};
use manet_proto::{Addresses, Cost, Instant, LinkAddress, Station};
use manet_wifi::Wireless;
use nix::sys::socket::{setsockopt, sockopt};
use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::load::LoadMeter;
use super::muting::Muting;
use super::sender::Sender;
use super::stations::StationReader;
use super::traffic::{Sighting, TrafficWatch};
use crate::host::Device;
use crate::os::{clock, counters, sys};

const IPV4: u16 = libc::ETH_P_IP as u16;
const IPV6: u16 = libc::ETH_P_IPV6 as u16;

/// Bytes of frames that may wait to be read: a burst from each of a few hundred neighbours.
const RECEIVE_BUFFER: usize = 1 << 20;

/// Bytes of data packets that may wait in the interface's queue: all that the node can hold.
const SEND_BUFFER: usize = 2 << 20;

pub(crate) struct Radio {
    pub(crate) index: u32,
    name: String,
    /// The cost of its kind of link.
    pub(crate) usual_cost: Cost,
    pub(crate) mtu: Mtu,
    control: AsyncFd<Socket>,
    sender: Sender,
    muting: Muting,
    load: LoadMeter,
    data: Socket,
    wireless: Option<Wireless>,
    stations: StationReader,
    traffic: TrafficWatch,
}

impl Radio {
    pub(crate) fn open(device: &Device, mesh: Addresses) -> io::Result<Self> {
        let index = device.index;
        let (control, data) = (sys::packet_socket()?, sys::packet_socket()?);

        control.set_recv_buffer_size(RECEIVE_BUFFER)?;
        control.bind(&sys::link_address(index, ETHERTYPE, LinkAddress::BROADCAST))?;
        // The usual limit is less than one destination's held packets. A container may not pass it.
        setsockopt(&data, sockopt::SndBufForce, &SEND_BUFFER)
            .or_else(|_| data.set_send_buffer_size(SEND_BUFFER))?;
        let control = sys::watch(control)?;
        let wireless = Wireless::open(index).ok();
        Ok(Self {
            index,
            name: device.name.clone(),
            usual_cost: if wireless.is_some() { Cost::RADIO } else { Cost::CABLE },
            control,
            data,
            wireless,
            stations: StationReader::default(),
            traffic: TrafficWatch::open(device, mesh)?,
            mtu: device.mtu(),
            sender: Sender::open()?,
            muting: Muting::default(),
            load: LoadMeter::default(),
        })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        if self.control.poll_read_ready(cx).is_ready() {
            Poll::Ready(())
        } else {
            self.traffic.poll_readable(cx)
        }
    }

    /// The next control frame, as [`sys::receive`] gives it. An error means that there is none.
    pub(crate) fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<sys::Frame>> {
        self.control.try_io(Interest::READABLE, |socket| sys::receive(socket, buffer))
    }

    /// Notes the sender of a frame, and names a station that has had to be muted.
    pub(crate) fn note_sender(&mut self, from: LinkAddress) -> io::Result<Option<LinkAddress>> {
        self.muting.on_frame(self.control.get_ref(), from, clock::now())
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let deadlines = [self.muting.deadline(), self.traffic.deadline(), self.load.deadline()];
        deadlines.into_iter().flatten().min()
    }

    /// The bits a second that it has sent and received, if a reading is due.
    pub(crate) fn load(&mut self) -> Option<f64> {
        let bytes = || Some(counters::of(&self.name)?.bytes);
        self.load.read(clock::now(), self.traffic.is_flowing(), bytes)
    }

    /// The data packets that the kernel has sent and received since the last call.
    pub(crate) fn traffic(&mut self) -> io::Result<Sighting> {
        self.traffic.look(clock::now(), self.mtu)
    }

    pub(crate) fn unmute(&mut self) -> io::Result<()> {
        self.muting.on_timer(self.control.get_ref(), clock::now())
    }

    pub(crate) fn send_control(&mut self, to: LinkAddress, frame: &[u8]) {
        self.sender.send(frame, &sys::link_address(self.index, ETHERTYPE, to), clock::now());
    }

    /// Whether it is in an 802.11s mesh that forwards by itself.
    pub(crate) fn mesh_forwards(&self) -> bool {
        self.wireless.as_ref().is_some_and(Wireless::mesh_forwards)
    }

    pub(crate) fn send_data(&self, to: LinkAddress, packet: &[u8]) -> io::Result<()> {
        let is_ipv6 = Ends::of(packet).is_some_and(|ends| ends.source.is_ipv6());
        let to = sys::link_address(self.index, if is_ipv6 { IPV6 } else { IPV4 }, to);
        self.data.send_to(packet, &to).map(drop)
    }

    /// What the Wi-Fi driver knows of the radios in range, unless this is no Wi-Fi interface.
    pub(crate) fn stations(&mut self) -> Option<Vec<Station>> {
        let wireless = self.wireless.as_ref()?;
        self.stations.read(clock::now(), || wireless.stations())
    }

    /// Sends the control frames that found no room, and says whether any are still stuck.
    pub(crate) fn catch_up(&mut self) -> bool {
        self.sender.catch_up(clock::now())
    }
}
