//! A simulated node's kernel: it forwards along the routes that the daemon set, and tells the
//! daemon of traffic as seldom as the real socket filter does.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::{Class, Classes, Label, Packet, RouteKey, TRAFFIC_PERIOD};

use crate::testbed::TTL;
use crate::{address, node_at};

/// A test packet under way.
#[derive(Clone, Copy)]
pub(super) struct Datagram {
    pub(super) index: usize,
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) class: Class,
    pub(super) ttl: u8,
    /// Bytes of its payload.
    pub(super) size: u16,
}

impl Datagram {
    pub(super) fn new(index: usize, from: usize, to: usize, class: Class, size: usize) -> Self {
        Self { index, from, to, class, ttl: TTL, size: size as u16 }
    }

    pub(super) fn destination(self) -> RouteKey {
        route_key(self.to, self.class)
    }

    pub(super) fn index_in(bytes: &[u8]) -> usize {
        bytes[4..].iter().fold(0, |index, &byte| index << 8 | usize::from(byte))
    }

    /// The packet as a relay passes it on, unless its time is up.
    pub(super) fn aged(self) -> Option<Self> {
        (self.ttl > 1).then(|| Self { ttl: self.ttl - 1, ..self })
    }
}

impl From<Datagram> for Packet {
    fn from(datagram: Datagram) -> Self {
        let bytes = [
            datagram.ttl,
            Class::ALL.iter().take_while(|&&class| class != datagram.class).count() as u8,
        ]
        .into_iter()
        .chain(datagram.size.to_be_bytes())
        .chain(datagram.index.to_be_bytes())
        .collect();
        Self { source: address(datagram.from).into(), destination: datagram.destination(), bytes }
    }
}

impl From<&Packet> for Datagram {
    fn from(packet: &Packet) -> Self {
        Self {
            index: Self::index_in(&packet.bytes),
            from: node_at(packet.source),
            to: node_at(packet.destination.node),
            class: Class::ALL[usize::from(packet.bytes[1])],
            ttl: packet.bytes[0],
            size: u16::from_be_bytes([packet.bytes[2], packet.bytes[3]]),
        }
    }
}

pub(super) fn route_key(node: usize, class: Class) -> RouteKey {
    RouteKey { node: address(node).into(), class }
}

pub(super) enum Verdict {
    NoRoute,
    Sent { via: usize, report: bool },
}

pub(super) struct Kernel {
    classes: Classes,
    /// Each route's next hop, and the label that it was last audited with.
    routes: BTreeMap<RouteKey, (usize, Option<Label>)>,
    /// When own or relayed traffic for a destination was last reported.
    reported: BTreeMap<(bool, RouteKey), Duration>,
}

impl Default for Kernel {
    fn default() -> Self {
        Self::new(Classes::One)
    }
}

impl Kernel {
    pub(super) fn new(classes: Classes) -> Self {
        Self { classes, routes: BTreeMap::new(), reported: BTreeMap::new() }
    }

    pub(super) fn set_route(&mut self, to: RouteKey, via: Option<usize>) {
        match via {
            Some(via) => self.routes.insert(to, (via, None)),
            None => self.routes.remove(&to),
        };
    }

    pub(super) fn next_hop(&self, to: RouteKey) -> Option<usize> {
        self.routes
            .get(&RouteKey { class: self.classes.route_of(to.class), ..to })
            .map(|&(via, _)| via)
    }

    /// Each route that is new or whose label has changed since the last call, with its next hop.
    pub(super) fn unaudited(
        &mut self,
        label_of: impl Fn(RouteKey) -> Option<Label>,
    ) -> Vec<(RouteKey, usize, Option<Label>)> {
        let changed = |(&to, (via, audited)): (&RouteKey, &mut (usize, Option<Label>))| {
            let label = label_of(to);
            (std::mem::replace(audited, label) != label || label.is_none())
                .then_some((to, *via, label))
        };
        self.routes.iter_mut().filter_map(changed).collect()
    }

    /// The traffic that takes `route`, in a mesh where classes matter.
    pub(super) fn served_by(&self, route: RouteKey) -> impl Iterator<Item = RouteKey> + use<> {
        let is_shared = self.classes == Classes::Shared;
        let classes =
            Class::ALL.into_iter().filter(move |&class| is_shared || class == route.class);
        classes.map(move |class| RouteKey { class, ..route })
    }

    pub(super) fn forward(&mut self, node: usize, datagram: Datagram, now: Duration) -> Verdict {
        let Some(via) = self.next_hop(datagram.destination()) else { return Verdict::NoRoute };
        let flow = (datagram.from == node, datagram.destination());
        let report = self.reported.get(&flow).is_none_or(|&last| now - last >= TRAFFIC_PERIOD);
        if report {
            self.reported.insert(flow, now);
        }
        Verdict::Sent { via, report }
    }
}
