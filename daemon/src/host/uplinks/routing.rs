//! Whether the kernel would take a packet from the mesh to a prefix. It is asked about a few addresses, so
//! rules and other tables count as they do for real packets, and the number of routes does not matter.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::host::devices::name_of;
use crate::host::lookup::{Arrival, Hop, Match};
use crate::host::netlink::{Netlink, Slot};
use crate::host::rules::halves;

/// Addresses from far-apart parts of the internet, which stand for all of it. Nothing is sent to them.
const IPV4_SAMPLES: [Ipv4Addr; 3] =
    [Ipv4Addr::new(12, 34, 56, 78), Ipv4Addr::new(130, 34, 56, 78), Ipv4Addr::new(200, 34, 56, 78)];
const IPV6_SAMPLES: [Ipv6Addr; 3] = [
    Ipv6Addr::new(0x2400, 0x1234, 0, 0, 0, 0, 0, 1),
    Ipv6Addr::new(0x2600, 0x1234, 0, 0, 0, 0, 0, 1),
    Ipv6Addr::new(0x2a00, 0x1234, 0, 0, 0, 0, 0, 1),
];

/// An address whose way is taken for the way to the internet.
pub(crate) const INTERNET_SAMPLE: IpAddr = IpAddr::V4(IPV4_SAMPLES[0]);

/// The routes inside one prefix that are looked at.
const MAX_INNER: usize = 64;

pub(super) struct Routing {
    prefix: IpNet,
    /// The host's routes to parts of the prefix. Some may have gone, since IPv4 does not always say so.
    inner: BTreeSet<Slot>,
    /// It has had a route besides the default one, as a LAN has.
    had_own_route: bool,
    /// There is a way out.
    pub(super) leads_there: bool,
    /// Where packets for it would go, with or without a carrier.
    pub(super) hops: Vec<Hop>,
}

impl Routing {
    pub(super) fn new(prefix: IpNet) -> Self {
        let (inner, hops) = Default::default();
        Self { prefix, inner, had_own_route: false, leads_there: false, hops }
    }

    /// Only routes that overlap these can change its way.
    pub(super) fn interests(&self) -> Vec<IpNet> {
        match self.prefix.prefix_len() {
            0 => self.samples().into_iter().map(IpNet::from).collect(),
            _ => vec![self.prefix],
        }
    }

    /// The names of the interfaces that its packets leave by now.
    pub(super) fn interfaces(&self) -> impl Iterator<Item = String> {
        self.hops.iter().filter(|hop| hop.has_carrier).filter_map(|hop| name_of(hop.index))
    }

    /// Notes a route of the host that has come or gone.
    pub(super) fn note(&mut self, slot: Slot, is_there: bool) {
        if !is_there {
            self.inner.remove(&slot);
        } else if is_inner(slot, self.prefix) {
            add_inner(&mut self.inner, slot);
        }
    }

    fn samples(&self) -> BTreeSet<IpAddr> {
        match self.prefix {
            IpNet::V4(all) if all.prefix_len() == 0 => IPV4_SAMPLES.map(IpAddr::from).into(),
            IpNet::V6(all) if all.prefix_len() == 0 => IPV6_SAMPLES.map(IpAddr::from).into(),
            prefix => {
                self.inner.iter().map(|slot| slot.to).chain([prefix]).flat_map(middle).collect()
            }
        }
    }

    /// A default route stands in for a prefix's own only if that never had one. Else a LAN whose cable
    /// is pulled would still be announced.
    pub(super) async fn look(&mut self, netlink: &Netlink, arrival: Arrival) {
        let (samples, mut matches) = (self.samples(), Vec::new());
        for &sample in &samples {
            matches.extend(netlink.look_up(sample, Some(arrival)).await);
        }
        matches.retain(|it| !it.is_own && (!it.is_local || it.prefix.contains(&self.prefix)));
        matches.retain(|it| it.hops.iter().all(|hop| hop.index != arrival.index));
        if !is_default(self.prefix) {
            self.had_own_route |= matches.iter().any(|it| !is_default(it.prefix));
            matches.retain(|it| is_default(it.prefix) != self.had_own_route);
        }
        let works = |it: &&Match| it.is_local || it.hops.iter().any(|hop| hop.has_carrier);
        // One sample of the internet may have a route of its own, or be left out of a VPN.
        let needed = if self.prefix.prefix_len() == 0 { samples.len().div_ceil(2) } else { 1 };
        self.leads_there = matches.iter().filter(works).count() >= needed;
        self.hops = matches.into_iter().flat_map(|it| it.hops).collect();
    }
}

/// Whether `slot` is for a part of `prefix`, and that is not the whole internet.
pub(super) fn is_inner(slot: Slot, prefix: IpNet) -> bool {
    prefix.prefix_len() > 0 && prefix != slot.to && prefix.contains(&slot.to)
}

/// Past the limit, the route for the fewest addresses makes room.
pub(super) fn add_inner(inner: &mut BTreeSet<Slot>, slot: Slot) {
    inner.insert(slot);
    if inner.len() > MAX_INNER {
        let narrowest = inner.iter().copied().max_by_key(|slot| slot.to.prefix_len());
        inner.retain(|&slot| Some(slot) != narrowest);
    }
}

/// The two addresses in the middle of a prefix. One may be the host's own.
fn middle(prefix: IpNet) -> [IpAddr; 2] {
    let mut halves = halves(prefix);
    let below = halves.next().map_or(prefix.addr(), |half| half.broadcast());
    [below, halves.next().map_or(below, |half| half.network())]
}

/// VPNs write the default route as its two halves.
fn is_default(prefix: IpNet) -> bool {
    prefix.prefix_len() <= 1
}
