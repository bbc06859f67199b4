//! What the simulator and a mesh of real daemons have in common, so that one scenario or one
//! measurement runs on either.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use manet_proto::Class;
use manet_proto::control::ClusterStatus;
use manet_proto::stats::Stats;
use serde::{Deserialize, Serialize};

use crate::packets::TTL;
use crate::{Arrival, Bitrate, Destination, Point, Sent, Topology};

/// Bytes of a test packet's payload, unless a flow says otherwise.
pub(crate) const PACKET_SIZE: usize = 512;

/// The time between the packets of a stream.
pub(crate) const PACKET_GAP: Duration = Duration::from_millis(50);

/// The distance in metres up to which a link of the radio model is always reliable.
pub(crate) const SOUND_RANGE: f64 = 100.0;

/// Far longer than daemons take to start, even in an emulated guest.
const START_LIMIT: Duration = Duration::from_secs(60);

/// How often a wait checks whether it is over.
const POLL_PERIOD: Duration = Duration::from_millis(2);

pub(crate) fn mbit_per_s(bytes: u64, span: Duration) -> f64 {
    8.0 * bytes as f64 / span.as_micros().max(1) as f64
}

/// What the air does to every frame, besides each link's own loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Medium {
    /// The share of frames that are lost.
    pub loss: f64,
    /// The share of frames that arrive twice.
    pub duplication: f64,
    /// The least time that a frame takes.
    pub delay: Duration,
    /// The most that is added to the delay at random, which reorders frames.
    pub jitter: Duration,
    /// Whether drivers report each neighbour's signal.
    pub signal: bool,
    /// Whether drivers report the unicast frames that were lost.
    pub feedback: bool,
    /// With this, frames take airtime and collide as in 802.11, and `delay`, `jitter` and
    /// `duplication` do not apply.
    pub bitrate: Option<Bitrate>,
    /// With this, the nodes' places decide what arrives, and of the rest only `loss` applies.
    pub radio: Option<RadioModel>,
}

/// 802.11a radios whose signals weaken with distance, fade and interfere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RadioModel {
    /// What their driver tells the daemon.
    pub driver: Driver,
    /// The rate of their broadcasts, which is one of 802.11a's.
    pub broadcast_rate: Bitrate,
}

impl RadioModel {
    /// Radios that broadcast at the usual rate of their driver.
    pub fn new(driver: Driver) -> Self {
        let broadcast_rate = match driver {
            Driver::Pi => Bitrate::OFDM[0],
            Driver::Mac80211 => Bitrate::OFDM[2],
        };
        Self { driver, broadcast_rate }
    }
}

/// A kind of Wi-Fi driver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Driver {
    /// A Raspberry Pi's, which reports nothing, and broadcasts at 6 Mbit/s.
    #[default]
    Pi,
    /// One that reports each station's signal, rate and failures, and broadcasts at 12 Mbit/s.
    Mac80211,
}

/// For a sender and a hearer, the share of frames that a fault loses, or `None` if it cuts them off.
pub type LinkFaults = BTreeMap<(usize, usize), Option<f64>>;

impl Default for Medium {
    fn default() -> Self {
        Self {
            loss: 0.0,
            duplication: 0.0,
            delay: Duration::from_micros(500),
            jitter: Duration::ZERO,
            signal: false,
            feedback: false,
            bitrate: None,
            radio: None,
        }
    }
}

impl Medium {
    /// Whether frames take another time than the usual, or arrive twice.
    pub(crate) fn is_timed_by_hand(&self) -> bool {
        self.delay != Self::default().delay || !self.jitter.is_zero() || self.duplication > 0.0
    }

    /// The share of frames lost on a link that has `loss` of its own.
    pub(crate) fn loss_with(&self, loss: f64) -> f64 {
        1.0 - (1.0 - loss) * (1.0 - self.loss)
    }
}

/// The control traffic, which is everything that was sent besides test packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct ControlTraffic {
    /// The number of frames.
    pub frames: u64,
    /// Their bytes after the link-layer header.
    pub bytes: u64,
}

/// A control frame that a daemon sent.
#[derive(Clone, Debug, PartialEq)]
pub struct Transmission {
    /// When it was sent.
    pub at: Duration,
    /// Its sender.
    pub from: usize,
    /// Its receiver, unless it is a broadcast.
    pub to: Option<usize>,
    /// What follows the link-layer header.
    pub bytes: Vec<u8>,
}

/// Nodes on a medium. Each starts with no daemon running.
pub trait Testbed {
    /// The time since the testbed was made.
    fn now(&self) -> Duration;

    /// Lets time pass. It fails if a daemon dies or, in the simulator, routes could loop.
    fn run_until(&mut self, time: Duration) -> Result<()>;

    /// Who hears whom now.
    fn topology(&self) -> &Topology;

    /// Changes who hears whom in one step, without telling any node.
    fn set_topology(&mut self, topology: Topology) -> Result<()>;

    /// Starts a node's daemon, unless it runs.
    fn start(&mut self, node: usize) -> Result<()>;

    /// Stops a node's daemon as SIGTERM does.
    fn stop(&mut self, node: usize) -> Result<()>;

    /// Stops a node's daemon as SIGKILL does, which leaves its routes in the kernel.
    fn kill(&mut self, node: usize) -> Result<()>;

    /// Freezes a node's daemon as SIGSTOP does, or lets it go on. Meanwhile its kernel forwards,
    /// and its frames wait.
    fn set_paused(&mut self, node: usize, paused: bool) -> Result<()>;

    /// Whether a node's daemon runs, and its battery is not empty.
    fn is_running(&self, node: usize) -> bool;

    /// Makes a multicast group. Its members' daemons must not have started.
    fn add_group(&mut self, members: &[usize]) -> Result<Destination>;

    /// Takes the default route away from a node that has an uplink, or gives it back.
    fn set_uplink(&mut self, node: usize, is_up: bool) -> Result<()>;

    /// Sends a test packet that is marked as of `class`. Gives its indices in [`sent`](Self::sent),
    /// of which there is one for each receiver.
    fn send_to(&mut self, from: usize, to: Destination, size: usize, class: Class) -> Range<usize>;

    /// Every test packet so far.
    fn sent(&self) -> &[Sent];

    /// The neighbour that a node's kernel would hand a packet for `to`.
    fn next_hop(&self, node: usize, to: usize) -> Result<Option<usize>>;

    /// The control traffic that all nodes have sent so far.
    fn control_traffic(&self) -> Result<ControlTraffic>;

    /// Keeps the control frames that are sent from now on.
    fn keep_frames(&mut self) -> Result<()>;

    /// Takes the control frames that were kept, in order.
    fn take_frames(&mut self) -> Vec<Transmission>;

    /// A daemon's counters, if it runs.
    fn stats(&self, node: usize) -> Result<Option<Stats>>;

    /// A node's place among the clusters, if its daemon runs.
    fn cluster(&self, node: usize) -> Result<Option<ClusterStatus>>;

    /// When the first battery ran out, if one has.
    fn first_death(&self) -> Option<Duration> {
        None
    }

    /// The time that all radios have spent sending so far, where frames take any.
    fn airtime(&self) -> Result<Option<Duration>>;

    /// On ns-3, the percentage of the time since `_since` for which ns-3 was behind the clock.
    fn late_percent(&self, _since: Duration) -> Result<Option<f64>> {
        Ok(None)
    }

    /// Tells a node its place and its velocity, as a satellite receiver would, where that can be done.
    fn locate(&mut self, _node: usize, _place: Point, _velocity: Point) {}

    /// Puts every node in its place. With a [`RadioModel`] that decides who hears whom, and the
    /// topology only says which links count as a path.
    fn set_places(&mut self, places: &[Point]) -> Result<()>;

    /// Replaces the faults of all links. The topology has them too, so only a testbed with a
    /// [`RadioModel`] needs this.
    fn set_faults(&mut self, faults: &LinkFaults) -> Result<()>;

    /// Starts a TCP transfer that sends as much as it can, and gives its number.
    fn transfer_to(&mut self, from: usize, to: Destination, class: Class) -> Result<usize>;

    /// Ends a transfer.
    fn stop_transfer(&mut self, transfer: usize);

    /// The bytes that a transfer's receiver has read so far, or had when it ended.
    fn transferred(&self, transfer: usize) -> u64;

    /// Does as [`transfer_to`](Self::transfer_to), to a node and with no mark.
    fn start_transfer(&mut self, from: usize, to: usize) -> Result<usize> {
        self.transfer_to(from, Destination::Node(to), Class::BEST_EFFORT)
    }

    /// Does as [`send_to`](Self::send_to), to a node.
    fn send_as(&mut self, from: usize, to: usize, size: usize, class: Class) -> usize {
        self.send_to(from, Destination::Node(to), size, class).start
    }

    /// Does as [`send_as`](Self::send_as), with a packet that is not marked.
    fn send(&mut self, from: usize, to: usize, size: usize) -> usize {
        self.send_as(from, to, size, Class::BEST_EFFORT)
    }

    /// Runs a transfer for `span`, and gives its throughput in Mbit/s.
    fn throughput(&mut self, from: usize, to: usize, span: Duration) -> Result<f64> {
        let transfer = self.start_transfer(from, to)?;
        self.wait(span)?;
        self.stop_transfer(transfer);
        Ok(mbit_per_s(self.transferred(transfer), span))
    }

    /// Starts every daemon.
    fn start_all(&mut self) -> Result<()> {
        (0..self.topology().count()).try_for_each(|node| self.start(node))
    }

    /// Waits until every daemon that was started has set itself up.
    fn await_daemons(&mut self) -> Result<()> {
        let deadline = self.now() + START_LIMIT;
        for node in 0..self.topology().count() {
            while let Err(error) = self.stats(node) {
                if self.now() > deadline {
                    return Err(error);
                }
                self.wait(PACKET_GAP)?;
            }
        }
        Ok(())
    }

    /// Lets `span` pass.
    fn wait(&mut self, span: Duration) -> Result<()> {
        self.run_until(self.now() + span)
    }

    /// Gives the link between two nodes this loss, or cuts it.
    fn set_link(&mut self, a: usize, b: usize, loss: Option<f64>) -> Result<()> {
        let mut topology = self.topology().clone();
        topology.link(a, b, loss);
        self.set_topology(topology)
    }

    /// The nodes that a packet would pass, from `from` for as far as there are routes.
    fn route(&self, from: usize, to: usize) -> Result<Vec<usize>> {
        let (mut route, mut here) = (vec![from], from);
        while here != to
            && route.len() <= TTL.into()
            && let Some(next) = self.next_hop(here, to)?
        {
            route.push(next);
            here = next;
        }
        Ok(route)
    }

    /// Sends a lone packet, and waits up to `limit` for it.
    fn deliver(&mut self, from: usize, to: usize, limit: Duration) -> Result<Option<Arrival>> {
        let (packet, end) = (self.send(from, to, PACKET_SIZE), self.now() + limit);
        while self.sent()[packet].arrival.is_none() && self.now() < end {
            self.wait(POLL_PERIOD)?;
        }
        Ok(self.sent()[packet].arrival)
    }

    /// Sends twenty packets a second for `span`, and gives their indices.
    fn stream(&mut self, from: usize, to: usize, span: Duration) -> Result<Range<usize>> {
        let (first, start) = (self.sent().len(), self.now());
        for count in 1..=span.div_duration_f64(PACKET_GAP).round() as u32 {
            self.send(from, to, PACKET_SIZE);
            self.run_until(start + PACKET_GAP * count)?;
        }
        Ok(first..self.sent().len())
    }

    /// Streams for up to `limit`, and says how long it took until one of these packets arrived.
    fn time_to_reach(
        &mut self,
        from: usize,
        to: usize,
        limit: Duration,
    ) -> Result<Option<Duration>> {
        let (first, start) = (self.sent().len(), self.now());
        while self.now() - start < limit {
            self.stream(from, to, PACKET_GAP)?;
            if let Some(arrived) = self.sent()[first..].iter().filter_map(Sent::arrived_at).min() {
                return Ok(Some(arrived - start));
            }
        }
        Ok(None)
    }
}
