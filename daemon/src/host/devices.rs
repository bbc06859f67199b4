//! The host's interfaces and its own routes, and the news of changes to them.

use std::future::ready;
use std::io;
use std::net::IpAddr;

use anyhow::{Context, Result};
use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use ipnet::IpNet;
use manet_proto::LinkAddress;
use manet_proto::wire::Mtu;
use rtnetlink::MulticastGroup;
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::address::{AddressAttribute, AddressMessage};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use rtnetlink::packet_route::route::{
    RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHop, RouteNextHopFlags,
    RouteType,
};

use super::netlink::{NeighborKey, Netlink, PROTOCOL, Slot, list};

/// A network interface, as the kernel describes it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Device {
    pub(crate) index: u32,
    pub(crate) name: String,
    pub(crate) up: bool,
    pub(crate) mtu: u32,
    pub(crate) is_ethernet: bool,
    /// The MAC address that it was made with, or else the one that it has now.
    pub(crate) hardware: Option<LinkAddress>,
    /// Its addresses, each with the length of its network.
    pub(crate) addresses: Vec<IpNet>,
}

impl Device {
    pub(crate) fn named<'a>(devices: &'a [Self], name: &str) -> Option<&'a Self> {
        devices.iter().find(|device| device.name == name)
    }

    pub(crate) fn mtu(&self) -> Mtu {
        Mtu(self.mtu.try_into().unwrap_or(u16::MAX))
    }

    /// Whether it has `address` by itself, with no network.
    pub(crate) fn has(&self, address: impl Into<IpAddr>) -> bool {
        self.addresses.contains(&address.into().into())
    }
}

impl From<LinkMessage> for Device {
    fn from(link: LinkMessage) -> Self {
        let mut device = Self {
            index: link.header.index,
            up: link.header.flags.contains(LinkFlags::Up),
            is_ethernet: link.header.link_layer_type == LinkLayerType::Ether,
            ..Self::default()
        };
        let mac = |bytes: Vec<u8>| bytes.try_into().ok().map(LinkAddress);
        for attribute in link.attributes {
            match attribute {
                LinkAttribute::IfName(name) => device.name = name,
                LinkAttribute::Mtu(mtu) => device.mtu = mtu,
                LinkAttribute::Address(bytes) => device.hardware = device.hardware.or(mac(bytes)),
                LinkAttribute::PermAddress(bytes) => device.hardware = mac(bytes),
                _ => {}
            }
        }
        device
    }
}

/// A route of the main table that is not manetd's.
pub(crate) struct HostRoute {
    pub(crate) prefix: IpNet,
    /// The indices of those of its interfaces that have a carrier.
    pub(crate) interfaces: Vec<u32>,
}

impl HostRoute {
    pub(super) fn of(route: &RouteMessage) -> Option<Self> {
        let (mut interfaces, has_carrier) =
            (Vec::new(), !route.header.flags.contains(RouteFlags::Linkdown));
        let is_up = |hop: &&RouteNextHop| !hop.flags.contains(RouteNextHopFlags::Linkdown);
        for attribute in &route.attributes {
            match attribute {
                RouteAttribute::Oif(index) if has_carrier => interfaces.push(*index),
                RouteAttribute::MultiPath(hops) => {
                    interfaces.extend(hops.iter().filter(is_up).map(|hop| hop.interface_index));
                }
                _ => {}
            }
        }
        let prefix = Slot::of(route)?.to;
        let is_plain = route.header.kind == RouteType::Unicast
            && route.header.table == RouteHeader::RT_TABLE_MAIN;
        (is_plain && route.header.protocol != PROTOCOL).then_some(Self { prefix, interfaces })
    }
}

/// News of the host's interfaces, addresses, rules or own routes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HostChange {
    /// The interface with this index went down or away, and its routes with it.
    Lost(u32),
    /// One of manetd's routes went, perhaps by its own doing.
    RouteGone(Slot),
    /// A neighbour entry was removed, perhaps by manetd itself.
    NeighborGone(NeighborKey),
    /// A rule went, or news of routes was missed.
    RoutesInDoubt,
    /// Anything else.
    Other,
    /// News was missed, so any interface may have been lost for a while.
    Missed,
}

impl HostChange {
    fn of(message: NetlinkMessage<RouteNetlinkMessage>) -> Option<Self> {
        use RouteNetlinkMessage::*;
        let news = match message.payload {
            NetlinkPayload::InnerMessage(news) => news,
            NetlinkPayload::Overrun(_) => return Some(Self::Missed),
            _ => return Some(Self::Other),
        };
        Some(match news {
            DelLink(link) => Self::Lost(link.header.index),
            NewLink(link) if !link.header.flags.contains(LinkFlags::Up) => {
                Self::Lost(link.header.index)
            }
            NewRoute(route) if route.header.protocol == PROTOCOL => return None,
            DelRoute(route) if route.header.protocol == PROTOCOL => {
                Self::RouteGone(Slot::of(&route)?)
            }
            DelNeighbour(entry) => Self::NeighborGone(NeighborKey::of(&entry)?),
            NewNeighbour(_) => return None,
            DelRule(_) => Self::RoutesInDoubt,
            _ => Self::Other,
        })
    }
}

/// The kernel's reports of changes. Those that come in one burst are given together.
pub(crate) fn changes() -> io::Result<LocalBoxStream<'static, Vec<HostChange>>> {
    use MulticastGroup::*;
    const LONGEST_BURST: usize = 256;
    let listen = |groups: &[MulticastGroup]| {
        let (connection, _, messages) = rtnetlink::new_multicast_connection(groups)?;
        tokio::spawn(connection);
        io::Result::Ok(messages.filter_map(|(message, _)| ready(HostChange::of(message))))
    };
    // A VPN can add routes by the thousand. To miss some of those must not put the interfaces in doubt.
    let routes = listen(&[Ipv4Route, Ipv4Rule, Ipv6Route, Ipv6Rule, Neigh])?.map(|change| {
        if change == HostChange::Missed { HostChange::RoutesInDoubt } else { change }
    });
    let changes = futures_util::stream::select(listen(&[Link, Ipv4Ifaddr, Ipv6Ifaddr])?, routes);
    Ok(changes.ready_chunks(LONGEST_BURST).boxed_local())
}

impl Netlink {
    pub(crate) async fn devices(&self) -> Result<Vec<Device>> {
        let links = list(self.0.link().get().execute().map_ok(Device::from)).await;
        let mut devices = links.context("cannot list the interfaces")?;
        let addresses = list(self.0.address().get().execute()).await;
        for AddressMessage { header, attributes, .. } in
            addresses.context("cannot list the addresses")?
        {
            let network = attributes.iter().find_map(|attribute| match *attribute {
                AddressAttribute::Address(address) => IpNet::new(address, header.prefix_len).ok(),
                _ => None,
            });
            if let Some(device) = devices.iter_mut().find(|device| device.index == header.index) {
                device.addresses.extend(network);
            }
        }
        Ok(devices)
    }
}
