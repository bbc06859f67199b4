//! Tells which routes are in use, though the kernel forwards the data. A packet socket passes up
//! a route's first outgoing packet in each period, and leaves the rest in the kernel.
//!
//! While that socket exists, the kernel clones every packet for it, which costs an eighth of its
//! forwarding rate. So on a busy interface the socket is open only now and then.

mod copy;
mod filter;
mod swallowing;

use std::collections::BTreeSet;
use std::io;

use std::task::{Context, Poll};
use std::time::Duration;

use manet_proto::{Addresses, Instant, LinkAddress, NodeId, RouteKey, TRAFFIC_PERIOD};

use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use self::filter::{Flow, WHOLE, filter};
pub(crate) use self::swallowing::Swallowing;
use crate::host::Device;
use crate::packet::Header;
use crate::{counters, radio, sys};

/// Packets read at one go.
const BATCH: usize = 256;

/// Packets a second, in and out, that make an interface busy: a relay's load at about 40 Mbit/s.
const BUSY_RATE: f64 = 10_000.0;

/// Periods that the socket stays closed: not so many that a busy route seems unused. With one open,
/// the cycle is no round time, so a flow that sends on the second cannot always miss it.
const PERIODS_CLOSED: u8 = 16;

/// Between looks for a packet that comes in to be relayed.
const ARRIVAL_SPACING: Duration = Duration::from_secs(1);

/// What is known of the traffic since the last look.
pub(crate) enum Sighting {
    Flows {
        /// The source, the destination and the packet of each flow that is new in this period.
        new: Vec<(NodeId, RouteKey, Option<Vec<u8>>)>,
        /// A packet came in to be relayed.
        arrival: bool,
    },
    /// A period went by unwatched.
    Unwatched,
}

enum Tap {
    Open(AsyncFd<Socket>),
    Closed { periods_left: u8 },
}

pub(crate) struct TrafficWatch {
    device: Device,
    mesh: Addresses,
    tap: Tap,
    seen: BTreeSet<Flow>,
    /// When the period began, and the interface's count of packets then if the tap is open.
    period: Option<(Instant, u64)>,
    /// When arrivals are looked for again, unless they are now.
    arrivals_due: Option<Instant>,
}

impl TrafficWatch {
    pub(crate) fn open(device: &Device, mesh: Addresses) -> io::Result<Self> {
        let tap = open_tap(device, mesh)?;
        Ok(Self {
            device: device.clone(),
            mesh,
            tap,
            seen: BTreeSet::new(),
            period: None,
            arrivals_due: None,
        })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        match &self.tap {
            Tap::Open(socket) => socket.poll_read_ready(cx).map(drop),
            Tap::Closed { .. } => Poll::Pending,
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.period.map(|(began, _)| began + TRAFFIC_PERIOD).or(self.arrivals_due)
    }

    pub(crate) fn look(&mut self, now: Instant) -> io::Result<Sighting> {
        let mut is_stale = self.arrivals_due.take_if(|due| *due <= now).is_some();
        if let Some((began, count)) =
            self.period.take_if(|(began, _)| now - *began >= TRAFFIC_PERIOD)
        {
            self.seen.clear();
            if matches!(self.tap, Tap::Closed { .. }) {
                return self.rest(now);
            }
            let packets = packet_count(&self.device).saturating_sub(count);
            if packets as f64 > BUSY_RATE * (now - began).as_secs_f64() {
                // Closing a packet socket waits for the kernel, which routing must not.
                let open =
                    std::mem::replace(&mut self.tap, Tap::Closed { periods_left: PERIODS_CLOSED });
                tokio::task::spawn_blocking(|| drop(open));
                return self.rest(now);
            }
            is_stale = true;
        }
        if is_stale {
            self.attach_filter()?;
        }
        self.read_flows(now)
    }

    fn attach_filter(&self) -> io::Result<()> {
        let Tap::Open(socket) = &self.tap else { return Ok(()) };
        socket.get_ref().attach_filter(&filter(self.mesh, &self.seen, self.arrivals_due.is_none()))
    }

    fn rest(&mut self, now: Instant) -> io::Result<Sighting> {
        self.period = Some((now, 0));
        match &mut self.tap {
            Tap::Closed { periods_left: left @ 1.. } => *left -= 1,
            tap => {
                *tap = open_tap(&self.device, self.mesh)?;
                self.arrivals_due = None;
                self.period = Some((now, packet_count(&self.device)));
            }
        }
        Ok(Sighting::Unwatched)
    }

    fn read_flows(&mut self, now: Instant) -> io::Result<Sighting> {
        let (mut new, mut arrival, mut is_news, mut bytes) = (Vec::new(), false, false, [0; WHOLE]);
        for _ in 0..BATCH {
            let Tap::Open(socket) = &self.tap else { break };
            let Ok(frame) =
                socket.try_io(Interest::READABLE, |socket| sys::receive(socket, &mut bytes))
            else {
                break;
            };
            let Some((is_outgoing, packet, header)) = frame.and_then(|frame| {
                let packet = bytes.get(..frame.length)?;
                Some((frame.is_outgoing, packet, Header::of(packet)?))
            }) else {
                continue;
            };
            if !is_outgoing {
                // A packet with no hop left, as traceroute sends, is not meant to go on.
                arrival |= self.arrivals_due.is_none()
                    && header.hops_left > 1
                    && header.within(self.mesh).is_some();
                is_news |= self.arrivals_due.is_none();
                self.arrivals_due.get_or_insert(now + ARRIVAL_SPACING);
            } else if self.seen.insert(Flow::of(header, self.mesh)) {
                is_news = true;
                new.extend(header.within(self.mesh).map(|(source, destination)| {
                    (source, destination, copy::fit_to_send(packet, header))
                }));
            }
        }
        if is_news {
            self.attach_filter()?;
            self.period.get_or_insert_with(|| (now, packet_count(&self.device)));
        }
        Ok(Sighting::Flows { new, arrival })
    }
}

fn open_tap(device: &Device, mesh: Addresses) -> io::Result<Tap> {
    let socket = radio::packet_socket()?;
    socket.attach_filter(&filter(mesh, &BTreeSet::new(), true))?;
    // Only a socket for every EtherType sees outgoing frames.
    socket.bind(&sys::link_address(
        device.index,
        libc::ETH_P_ALL as u16,
        LinkAddress::BROADCAST,
    ))?;
    sys::watch(socket).map(Tap::Open)
}

fn packet_count(device: &Device) -> u64 {
    counters::of(&device.name).unwrap_or_default().packets
}
