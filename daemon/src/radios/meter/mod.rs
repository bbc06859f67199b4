//! Counts the data on each link and route of one interface, though the kernel forwards it.
//!
//! Light traffic is counted frame by frame, and heavier traffic by a few random samples in each period.
//! A busy interface is not sampled most of the time, and a burst can overrun the samples' buffer. The
//! interface's own count of bytes is then divided by the shares in the latest samples.

mod accounts;
mod sampler;
mod shares;

use std::io;
use std::time::Duration;

use manet_proto::control::{NeighborStatus, RouteStatus, Traffic};
use manet_proto::{Addresses, Class, Instant, LinkAddress, RouteKey, TRAFFIC_PERIOD};

use self::accounts::Accounts;
use self::sampler::{Sampler, Stream};
use self::shares::Shares;
use crate::os::counters::Bytes;

/// Samples that are wanted in a period. Up to so many frames are all counted.
const SAMPLES: u64 = 40;

/// Those in the first period after a pause, whose shares may have to last through the next pause.
const SAMPLES_AFTER_PAUSE: u64 = 320;

/// An idle meter is read if the daemon is awake after so long. That keeps the control frames of hours
/// from being put down to a burst.
const IDLE_PERIOD: Duration = Duration::from_secs(1);

/// The least time that a rate is the mean of.
const RATE_PERIOD: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Direction {
    Sent,
    Received,
}

pub(super) struct Meter {
    interface: u32,
    mesh: Addresses,
    /// There is none during a pause.
    sampler: Option<Sampler>,
    shares: Shares,
    last_read: Instant,
    /// The interface's count then, and what that had grown by.
    count: Option<Bytes>,
    carried: Bytes,
    last_rated: Instant,
    links: Accounts<(LinkAddress, Direction)>,
    routes: Accounts<RouteKey>,
}

impl Meter {
    pub(super) fn open(interface: u32, mesh: Addresses) -> io::Result<Self> {
        Ok(Self {
            interface,
            mesh,
            sampler: Some(Sampler::open(interface, mesh, 0)?),
            shares: Shares::default(),
            last_read: Instant::ZERO,
            count: None,
            carried: Bytes::default(),
            last_rated: Instant::ZERO,
            links: Accounts::new(),
            routes: Accounts::new(),
        })
    }

    /// While data flows, the meter is read in each period. It needs one more reading once heavy traffic
    /// has ended, to count every frame again.
    pub(super) fn deadline(&self) -> Option<Instant> {
        let skips_frames = self.sampler.as_ref().is_some_and(|sampler| sampler.threshold() > 0);
        skips_frames.then(|| self.last_read + 2 * TRAFFIC_PERIOD)
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        now >= self.deadline().unwrap_or(self.last_read + IDLE_PERIOD)
    }

    /// Counts what has passed since the last call. `count` is the interface's own.
    pub(super) fn read(&mut self, now: Instant, count: Option<Bytes>) -> io::Result<()> {
        let before = std::mem::replace(&mut self.count, count);
        self.carried = count.zip(before).map(|(count, then)| count.since(then)).unwrap_or_default();
        self.last_read = now;
        let samples = self.sampler.as_mut().map(Sampler::take);
        if let Some(samples) = &samples {
            self.shares = Shares::of(samples, self.carried);
        }
        let is_light = samples.as_ref().is_some_and(|samples| samples.frames <= SAMPLES);
        let streams = match samples.filter(|samples| !samples.are_incomplete) {
            Some(samples) => Vec::from_iter(samples.bytes),
            None => self.shares.divide(self.carried),
        };
        let bytes = streams.iter().fold(0, |sum: u64, &(_, bytes)| sum.saturating_add(bytes));
        streams.into_iter().for_each(|(stream, bytes)| self.add(stream, bytes));
        if now - self.last_rated >= RATE_PERIOD {
            let passed = now - std::mem::replace(&mut self.last_rated, now);
            self.links.rate(passed);
            self.routes.rate(passed);
        }
        self.adapt(if is_light { 0 } else { threshold(bytes, SAMPLES) })
    }

    /// A new filter costs the kernel more than a few samples, so a threshold that is near enough stays.
    fn adapt(&mut self, wanted: u32) -> io::Result<()> {
        let is_off = |sampler: &&mut Sampler| {
            sampler.threshold().abs_diff(wanted) > sampler.threshold().min(wanted) / 2
        };
        self.sampler.as_mut().filter(is_off).map_or(Ok(()), |sampler| sampler.set_threshold(wanted))
    }

    fn add(&mut self, stream: Stream, bytes: u64) {
        match stream {
            Stream::Received(station) => self.links.add((station, Direction::Received), bytes),
            Stream::Sent(station, route) => {
                self.links.add((station, Direction::Sent), bytes);
                route.into_iter().for_each(|route| self.routes.add(route, bytes));
            }
        }
    }

    /// Stops sampling, and gives what is to be closed.
    pub(super) fn pause(&mut self) -> impl Send + use<> {
        self.sampler.take()
    }

    pub(super) fn resume(&mut self) -> io::Result<()> {
        let threshold = threshold(self.carried.both(), SAMPLES_AFTER_PAUSE);
        self.sampler = Some(Sampler::open(self.interface, self.mesh, threshold)?);
        Ok(())
    }

    /// Fills in the traffic of `links`, which are all that the interface has.
    pub(super) fn show_links<'a>(&mut self, links: impl Iterator<Item = &'a mut NeighborStatus>) {
        self.links.begin_answer();
        for link in links {
            let Some(station) = LinkAddress::parse(&link.link_address) else { continue };
            link.sent = Some(self.links.show((station, Direction::Sent)));
            link.received = Some(self.links.show((station, Direction::Received)));
        }
    }

    /// The same for its `routes`. One with no class carries all classes.
    pub(super) fn show_routes<'a>(&mut self, routes: impl Iterator<Item = &'a mut RouteStatus>) {
        self.routes.begin_answer();
        for RouteStatus { destination, class, sent, .. } in routes {
            let is_carried = |each: &Class| class.as_ref().is_none_or(|name| name == each.name());
            let classes = Class::ALL.into_iter().filter(is_carried);
            let parts =
                classes.map(|class| self.routes.show(RouteKey { node: *destination, class }));
            *sent = parts.reduce(|sum, part| Traffic {
                bytes: sum.bytes.saturating_add(part.bytes),
                bits_per_s: sum.bits_per_s.saturating_add(part.bits_per_s),
            });
        }
    }
}

/// The threshold at which so many `bytes` give at most about so many `samples`.
fn threshold(bytes: u64, samples: u64) -> u32 {
    (bytes / samples).try_into().unwrap_or(u32::MAX)
}
