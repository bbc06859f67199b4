//! What the kernel would do with a packet, by all of its rules and tables.

use std::net::IpAddr;

use ipnet::IpNet;
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHopFlags, RouteType,
};

use super::netlink::{Netlink, PROTOCOL, Slot, list};
use super::rules::family_of;

/// The route that a packet would take.
pub(crate) struct Match {
    pub(crate) prefix: IpNet,
    pub(crate) table: u32,
    /// The route is manetd's.
    pub(crate) is_own: bool,
    /// The packet is for this host, and has no hops.
    pub(crate) is_local: bool,
    pub(crate) hops: Vec<Hop>,
}

#[derive(Clone, Copy)]
pub(crate) struct Hop {
    /// The index of its interface.
    pub(crate) index: u32,
    pub(crate) gateway: Option<IpAddr>,
    pub(crate) has_carrier: bool,
}

/// How a packet to be forwarded has come in.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub(super) index: u32,
    pub(super) source: IpAddr,
}

impl Netlink {
    /// `None` if the kernel would refuse the packet. Without an `arrival`, it is a program's own.
    pub(super) async fn look_up(&self, to: IpAddr, arrival: Option<Arrival>) -> Option<Match> {
        let (mut request, whole) = (RouteMessage::default(), IpNet::from(to));
        request.header.address_family = family_of(whole);
        request.header.destination_prefix_length = whole.prefix_len();
        request.header.flags = RouteFlags::FibMatch;
        // IPv6 names the route's table unasked, and refuses this flag.
        request.header.flags.set(RouteFlags::LookupTable, to.is_ipv4());
        request.attributes.push(RouteAttribute::Destination(to.into()));
        if let Some(Arrival { index, source }) = arrival {
            request.header.source_prefix_length = whole.prefix_len();
            request
                .attributes
                .extend([RouteAttribute::Source(source.into()), RouteAttribute::Iif(index)]);
        }
        Match::of(&list(self.0.route().get(request).execute()).await.ok()?.pop()?)
    }
}

impl Match {
    fn of(route: &RouteMessage) -> Option<Self> {
        let Slot { to: prefix, table, .. } = Slot::of(route)?;
        let (is_own, is_local) =
            (route.header.protocol == PROTOCOL, route.header.kind == RouteType::Local);
        let has_carrier = !route.header.flags.contains(RouteFlags::Linkdown);
        let mut hops = Vec::new();
        for attribute in route.attributes.iter().filter(|_| !is_local) {
            match attribute {
                &RouteAttribute::Oif(index) => {
                    hops.push(Hop { index, gateway: gateway_among(&route.attributes), has_carrier })
                }
                RouteAttribute::MultiPath(all) => hops.extend(all.iter().map(|hop| Hop {
                    index: hop.interface_index,
                    gateway: gateway_among(&hop.attributes),
                    has_carrier: !hop.flags.contains(RouteNextHopFlags::Linkdown),
                })),
                _ => {}
            }
        }
        let leads_anywhere = is_local || route.header.kind == RouteType::Unicast;
        leads_anywhere.then_some(Self { prefix, table, is_own, is_local, hops })
    }
}

fn gateway_among(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match *attribute {
        RouteAttribute::Gateway(RouteAddress::Inet(address)) => Some(address.into()),
        RouteAttribute::Gateway(RouteAddress::Inet6(address)) => Some(address.into()),
        _ => None,
    })
}
