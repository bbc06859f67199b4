//! The test packets of a testbed: where each was sent, and how it arrived.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::ops::Range;
use std::time::Duration;

use ipnet::Ipv4Net;

use crate::address;

/// Every test packet and transfer has this port at one end.
pub(crate) const DATA_PORT: u16 = 9999;

/// The TTL that a test packet starts with.
pub(crate) const TTL: u8 = 64;

/// The IPv4 address of the host that stands for the internet.
pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);

/// The addresses of the lab's multicast groups.
pub(crate) const GROUPS: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(239, 77, 0, 0), 16);

/// Where test traffic goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// A node.
    Node(usize),
    /// The members of the multicast group with this number.
    Group(usize),
    /// The [`SERVER`], by way of any node's uplink.
    Internet,
}

impl Destination {
    pub(crate) fn address(self) -> Ipv4Addr {
        match self {
            Self::Node(node) => address(node),
            Self::Group(group) => Ipv4Addr::from_bits(GROUPS.addr().to_bits() + group as u32 + 1),
            Self::Internet => SERVER,
        }
    }
}

/// A test packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sent {
    /// When it was sent.
    pub at: Duration,
    /// How its first copy arrived.
    pub arrival: Option<Arrival>,
    /// The copies that arrived after that.
    pub duplicates: usize,
}

/// How a test packet arrived.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arrival {
    /// The time that it took.
    pub delay: Duration,
    /// The links that it crossed.
    pub hops: usize,
}

impl Sent {
    fn new(at: Duration) -> Self {
        Self { at, arrival: None, duplicates: 0 }
    }

    fn arrive(&mut self, now: Duration, ttl_left: u8) {
        let hops = usize::from(TTL.saturating_sub(ttl_left)) + 1;
        self.duplicates += usize::from(self.arrival.is_some());
        self.arrival.get_or_insert(Arrival { delay: now - self.at, hops });
    }

    /// When it arrived.
    pub fn arrived_at(&self) -> Option<Duration> {
        self.arrival.map(|arrival| self.at + arrival.delay)
    }
}

/// Every test packet so far. One for a group has an entry for each member, and bears the index of the first.
#[derive(Default)]
pub(crate) struct PacketLog {
    sent: Vec<Sent>,
    /// The members of each group.
    groups: Vec<Vec<usize>>,
    /// The group of each packet that has one.
    multicast: BTreeMap<usize, usize>,
}

impl PacketLog {
    pub(crate) fn sent(&self) -> &[Sent] {
        &self.sent
    }

    pub(crate) fn add_group(&mut self, members: &[usize]) -> Destination {
        self.groups.push(members.into());
        Destination::Group(self.groups.len() - 1)
    }

    pub(crate) fn groups_of(&self, node: usize) -> impl Iterator<Item = Destination> {
        let joined = (0..self.groups.len()).filter(move |&it| self.groups[it].contains(&node));
        joined.map(Destination::Group)
    }

    /// Notes a new packet, and gives its entries.
    pub(crate) fn send(&mut self, now: Duration, to: Destination) -> Range<usize> {
        let (first, mut count) = (self.sent.len(), 1);
        if let Destination::Group(group) = to {
            self.multicast.insert(first, group);
            count = self.groups[group].len();
        }
        self.sent.resize(first + count, Sent::new(now));
        first..first + count
    }

    /// The packet that bears `index` has reached `node`.
    pub(crate) fn arrive(&mut self, now: Duration, index: usize, node: usize, ttl_left: u8) {
        let place = match self.multicast.get(&index) {
            Some(&group) => self.groups[group].iter().position(|&member| member == node),
            None => Some(0),
        };
        if let Some(packet) = place.and_then(|place| self.sent.get_mut(index + place)) {
            packet.arrive(now, ttl_left);
        }
    }
}
