//! The sockets on one interface that is up.

use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use manet_proto::wire::{ETHERTYPE, Mtu};
use manet_proto::{Addresses, Cost, Instant, LinkAddress};
use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::load::LoadMeter;
use super::meter::Meter;
use super::muting::Muting;
use super::sender::Sender;
use super::traffic::{Sighting, TrafficWatch};
use crate::datapath::packet::ethertype_of;
use crate::host::Device;
use crate::os::{buffers, clock, counters, sys};

/// Bytes of frames that may wait to be read: a burst from each of a few hundred neighbours.
const RECEIVE_BUFFER: usize = 1 << 20;

/// Bytes of data packets that may wait in the interface's queue: all that the node can hold.
const SEND_BUFFER: usize = 2 << 20;

/// For this long after its last data, an interface counts as carrying some.
const LATELY: Duration = Duration::from_secs(10);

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
    traffic: TrafficWatch,
    last_data: Option<Instant>,
}

impl Radio {
    pub(crate) fn open(device: &Device, mesh: Addresses, is_wireless: bool) -> io::Result<Self> {
        let index = device.index;
        let (control, data) = (sys::packet_socket()?, sys::packet_socket()?);

        buffers::set_for_receiving(&control, RECEIVE_BUFFER)?;
        control.bind(&sys::link_address(index, ETHERTYPE, LinkAddress::BROADCAST))?;
        buffers::set_for_sending(&data, SEND_BUFFER)?;
        let control = sys::watch(control)?;
        Ok(Self {
            index,
            name: device.name.clone(),
            usual_cost: if is_wireless { Cost::RADIO } else { Cost::CABLE },
            control,
            data,
            last_data: None,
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
        let bytes = || Some(counters::of(&self.name)?.bytes.both());
        self.load.read(clock::now(), self.traffic.is_flowing(), bytes)
    }

    /// The data packets that the kernel has sent and received since the last call.
    pub(crate) fn traffic(&mut self) -> io::Result<Sighting> {
        let now = clock::now();
        self.last_data = self.traffic.is_flowing().then_some(now).or(self.last_data);
        self.traffic.look(now, self.mtu)
    }

    pub(super) fn meter(&mut self) -> &mut Meter {
        &mut self.traffic.meter
    }

    pub(super) fn has_carried_data_lately(&self) -> bool {
        self.last_data.is_some_and(|last| clock::now() - last < LATELY)
    }

    /// Whether frames have lately had to wait in its queue.
    pub(crate) fn is_congested(&self) -> bool {
        self.sender.avoids_queue(clock::now())
    }

    pub(crate) fn unmute(&mut self) -> io::Result<()> {
        self.muting.on_timer(self.control.get_ref(), clock::now())
    }

    pub(crate) fn send_control(&mut self, to: LinkAddress, frame: &[u8]) {
        self.sender.send(frame, &sys::link_address(self.index, ETHERTYPE, to), clock::now());
    }

    pub(crate) fn send_data(&self, to: LinkAddress, packet: &[u8]) -> io::Result<()> {
        let to = sys::link_address(self.index, ethertype_of(packet), to);
        self.data.send_to(packet, &to).map(drop)
    }

    /// Sends the control frames that found no room, and says whether any are still stuck.
    pub(crate) fn catch_up(&mut self) -> bool {
        self.sender.catch_up(clock::now())
    }
}
