//! Tells which routes are in use and which stations send data, though the kernel forwards it. In
//! each period, a packet socket passes up a route's first outgoing packet and a station's first
//! incoming one for each destination, and leaves the rest in the kernel.
//!
//! While that socket exists, the kernel clones every packet for it, which costs an eighth of its
//! forwarding rate. So on a busy interface the socket is open only now and then, and so is the
//! [`Meter`]'s, which is read in the same periods.

mod filter;
#[cfg(test)]
mod tests;

use std::io;
use std::task::{Context, Poll};

use manet_proto::wire::Mtu;
use manet_proto::{Addresses, Instant, LinkAddress, NodeId, RouteKey, TRAFFIC_PERIOD};
use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use self::filter::{Flow, MAX_SENDERS, Seen, Sender, WHOLE, filter};
use super::meter::Meter;
use crate::datapath::packet::Header;
use crate::datapath::{offload, wireguard_payload};
use crate::host::Device;
use crate::os::{counters, sys};

/// Packets read at one go.
const BATCH: usize = 256;

/// Packets a second, in and out, that make an interface busy: a relay's load at about 40 Mbit/s.
const BUSY_RATE: f64 = 10_000.0;

/// Periods that the socket stays closed: not so many that a busy route seems unused. With one open,
/// the cycle is no round time, so a flow that sends on the second cannot always miss it.
const PERIODS_CLOSED: u8 = 16;

/// What is known of the traffic since the last look.
pub(crate) enum Sighting {
    Watched(News),
    /// A period went by unwatched.
    Unwatched,
}

/// What is new in this period.
#[derive(Default)]
pub(crate) struct News {
    /// The source, the destination and the packet of each flow.
    pub(crate) flows: Vec<(NodeId, RouteKey, Option<Vec<u8>>)>,
    /// The stations that data came from.
    pub(crate) senders: Vec<LinkAddress>,
    /// The destinations of packets that came in to be relayed.
    pub(crate) arrivals: Vec<Arrival>,
}

enum Tap {
    Open(AsyncFd<Socket>),
    Closed { periods_left: u8 },
}

/// A packet that has come in to be relayed.
pub(crate) struct Arrival {
    pub(crate) to: RouteKey,
    pub(crate) is_encrypted: bool,
}

pub(crate) struct TrafficWatch {
    device: Device,
    mesh: Addresses,
    tap: Tap,
    pub(super) meter: Meter,
    seen: Seen,
    /// When the period began, and the interface's count of packets then if the tap is open.
    period: Option<(Instant, u64)>,
}

impl TrafficWatch {
    pub(crate) fn open(device: &Device, mesh: Addresses) -> io::Result<Self> {
        let (tap, meter) = (open_tap(device, mesh)?, Meter::open(device.index, mesh)?);
        Ok(Self { device: device.clone(), mesh, tap, meter, seen: Seen::default(), period: None })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        match &self.tap {
            Tap::Open(socket) => socket.poll_read_ready(cx).map(drop),
            Tap::Closed { .. } => Poll::Pending,
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.period.map(|(began, _)| began + TRAFFIC_PERIOD).or(self.meter.deadline())
    }

    /// Whether data has passed in this period, or may have.
    pub(crate) fn is_flowing(&self) -> bool {
        self.period.is_some()
    }

    /// Reads what the tap has seen. `mtu` is the interface's, which may have changed since it was opened.
    pub(crate) fn look(&mut self, now: Instant, mtu: Mtu) -> io::Result<Sighting> {
        if let Some((began, count)) =
            self.period.take_if(|(began, _)| now - *began >= TRAFFIC_PERIOD)
        {
            self.seen = Seen::default();
            // From here on each packet begins a period, so none waits in the meter unread.
            self.attach_filter()?;
            let packets = self.read_meter(now)?.saturating_sub(count);
            if matches!(self.tap, Tap::Closed { .. }) {
                return self.count_down(now);
            }
            if packets as f64 > BUSY_RATE * (now - began).as_secs_f64() {
                // Closing a packet socket waits for the kernel, which routing must not.
                let open =
                    std::mem::replace(&mut self.tap, Tap::Closed { periods_left: PERIODS_CLOSED });
                let sockets = (open, self.meter.pause());
                tokio::task::spawn_blocking(|| drop(sockets));
                return self.count_down(now);
            }
        } else if self.period.is_none() && self.meter.is_due(now) {
            self.read_meter(now)?;
        }
        self.read_news(now, mtu).map(Sighting::Watched)
    }

    /// Gives the interface's count of packets, which is read for the meter anyway.
    fn read_meter(&mut self, now: Instant) -> io::Result<u64> {
        let counters = counters::of(&self.device.name);
        self.meter.read(now, counters.map(|counters| counters.bytes))?;
        Ok(counters.unwrap_or_default().packets)
    }

    fn attach_filter(&self) -> io::Result<()> {
        let Tap::Open(socket) = &self.tap else { return Ok(()) };
        socket.get_ref().attach_filter(&filter(self.mesh, &self.seen))
    }

    /// Begins a period with the tap closed, or opens that once it has been closed for long enough.
    fn count_down(&mut self, now: Instant) -> io::Result<Sighting> {
        self.period = Some((now, 0));
        match &mut self.tap {
            Tap::Closed { periods_left: left @ 1.. } => *left -= 1,
            tap => {
                *tap = open_tap(&self.device, self.mesh)?;
                self.period = Some((now, packet_count(&self.device)));
                self.meter.resume()?;
            }
        }
        Ok(Sighting::Unwatched)
    }

    fn read_news(&mut self, now: Instant, mtu: Mtu) -> io::Result<News> {
        let (mut news, mut has_seen_more, mut bytes) = (News::default(), false, [0; WHOLE]);
        for _ in 0..BATCH {
            let Tap::Open(socket) = &self.tap else { break };
            let frame =
                socket.try_io(Interest::READABLE, |socket| sys::receive(socket, &mut bytes));
            let Ok(frame) = frame else { break };
            let Some(frame) = frame else { continue };
            let packet = bytes.get(..frame.length).unwrap_or_default();
            let Some(header) = Header::of(packet) else { continue };
            has_seen_more |= if frame.is_outgoing {
                self.on_outgoing(packet, header, mtu, &mut news)
            } else {
                self.on_incoming(frame.from, packet, header, &mut news)
            };
        }
        if has_seen_more {
            self.attach_filter()?;
            self.period.get_or_insert_with(|| (now, packet_count(&self.device)));
        }
        Ok(news)
    }

    /// Says whether the packet is the first of its flow.
    fn on_outgoing(&mut self, packet: &[u8], header: Header, mtu: Mtu, news: &mut News) -> bool {
        let is_first = self.seen.flows.insert(Flow::of(header, self.mesh));
        if is_first && let Some((source, destination)) = header.within(self.mesh) {
            news.flows.push((source, destination, offload::fit_to_send(packet, header, mtu)));
        }
        is_first
    }

    /// Says whether the packet is the first of its sender.
    fn on_incoming(
        &mut self,
        from: LinkAddress,
        packet: &[u8],
        header: Header,
        news: &mut News,
    ) -> bool {
        let (senders, me) = (&mut self.seen.senders, self.mesh.node());
        let is_known = senders.iter().any(|sender| sender.is_at(from));
        if senders.len() >= MAX_SENDERS || !senders.insert(Sender::of(from, header)) {
            return false;
        }
        news.senders.extend((!is_known).then_some(from));
        // A packet with no hop left, as traceroute sends, is not meant to go on.
        let ends = header.within(self.mesh).filter(|_| header.hops_left > 1);
        let relayed = ends.filter(|(source, to)| *source != me && to.node != me);
        let is_encrypted = wireguard_payload(packet).is_some();
        news.arrivals.extend(relayed.map(|(_, to)| Arrival { to, is_encrypted }));
        true
    }
}

fn open_tap(device: &Device, mesh: Addresses) -> io::Result<Tap> {
    sys::tap(device.index, &filter(mesh, &Seen::default())).map(Tap::Open)
}

fn packet_count(device: &Device) -> u64 {
    counters::of(&device.name).unwrap_or_default().packets
}
