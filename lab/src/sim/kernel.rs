//! A simulated node's kernel: it forwards along the routes that the daemon set, and tells the
//! daemon of traffic as seldom as the real socket filter does.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::{NodeId, Packet, RouteKey, TRAFFIC_PERIOD};

use crate::testbed::TTL;
use crate::{address, node_at};

/// A test packet under way.
#[derive(Clone, Copy)]
pub(super) struct Datagram {
    pub(super) index: usize,
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) ttl: u8,
}

impl Datagram {
    pub(super) fn new(index: usize, from: usize, to: usize) -> Self {
        Self { index, from, to, ttl: TTL }
    }

    /// The packet as a relay passes it on, unless its time is up.
    pub(super) fn aged(self) -> Option<Self> {
        (self.ttl > 1).then(|| Self { ttl: self.ttl - 1, ..self })
    }
}

impl From<Datagram> for Packet {
    fn from(datagram: Datagram) -> Self {
        let bytes = [datagram.ttl].into_iter().chain(datagram.index.to_be_bytes()).collect();
        Self { source: address(datagram.from).into(), destination: route_key(datagram.to), bytes }
    }
}

impl From<&Packet> for Datagram {
    fn from(packet: &Packet) -> Self {
        let index = packet.bytes[1..].iter().fold(0, |index, &byte| index << 8 | usize::from(byte));
        Self {
            index,
            from: node_at(packet.source),
            to: node_at(packet.destination.node),
            ttl: packet.bytes[0],
        }
    }
}

pub(super) fn route_key(node: usize) -> RouteKey {
    NodeId::from(address(node)).into()
}

pub(super) enum Verdict {
    NoRoute,
    Sent { via: usize, report: bool },
}

#[derive(Default)]
pub(super) struct Kernel {
    routes: BTreeMap<usize, usize>,
    /// When own or relayed traffic for a destination was last reported.
    reported: BTreeMap<(bool, usize), Duration>,
}

impl Kernel {
    pub(super) fn set_route(&mut self, to: usize, via: Option<usize>) {
        match via {
            Some(via) => self.routes.insert(to, via),
            None => self.routes.remove(&to),
        };
    }

    pub(super) fn next_hop(&self, to: usize) -> Option<usize> {
        self.routes.get(&to).copied()
    }

    pub(super) fn routes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.routes.iter().map(|(&to, &via)| (to, via))
    }

    pub(super) fn forward(&mut self, node: usize, datagram: Datagram, now: Duration) -> Verdict {
        let Some(via) = self.next_hop(datagram.to) else { return Verdict::NoRoute };
        let flow = (datagram.from == node, datagram.to);
        let report = self.reported.get(&flow).is_none_or(|&last| now - last >= TRAFFIC_PERIOD);
        if report {
            self.reported.insert(flow, now);
        }
        Verdict::Sent { via, report }
    }
}
