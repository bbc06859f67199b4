//! The kernel's interfaces, addresses, routes and neighbour entries, through rtnetlink.

use std::io;
use std::net::Ipv4Addr;

use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use ipnet::Ipv4Net;
use manet_proto::LinkAddress;
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use rtnetlink::packet_route::neighbour::NeighbourAttribute;
use rtnetlink::packet_route::route::{RouteMessage, RouteProtocol, RouteScope};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::{
    AddressMessageBuilder, Handle, LinkUnspec, MulticastGroup, NeighbourAddRequest,
    RouteMessageBuilder,
};

/// Marks manetd's routes and neighbour entries: `ip route show proto 77` lists the routes.
const PROTOCOL: RouteProtocol = RouteProtocol::Other(77);

/// The metric of those routes. It keeps them from replacing an admin's own, which then win.
const METRIC: u32 = 77;

/// A network interface, as the kernel describes it.
#[derive(Clone, Debug)]
pub(crate) struct Device {
    pub(crate) index: u32,
    pub(crate) name: String,
    pub(crate) up: bool,
    pub(crate) mtu: u32,
    pub(crate) is_ethernet: bool,
}

impl From<LinkMessage> for Device {
    fn from(link: LinkMessage) -> Self {
        let mut device = Self {
            index: link.header.index,
            name: String::new(),
            up: link.header.flags.contains(LinkFlags::Up),
            mtu: 0,
            is_ethernet: link.header.link_layer_type == LinkLayerType::Ether,
        };
        for attribute in link.attributes {
            match attribute {
                LinkAttribute::IfName(name) => device.name = name,
                LinkAttribute::Mtu(mtu) => device.mtu = mtu,
                _ => {}
            }
        }
        device
    }
}

/// News of the interfaces.
pub(crate) enum DeviceChange {
    /// The one with this index went down or away, and its routes with it.
    Lost(u32),
    /// Anything else.
    Other,
    /// News was missed, so any of them may have been lost for a while.
    Missed,
}

impl From<NetlinkMessage<RouteNetlinkMessage>> for DeviceChange {
    fn from(message: NetlinkMessage<RouteNetlinkMessage>) -> Self {
        use RouteNetlinkMessage::{DelLink, NewLink};
        match message.payload {
            NetlinkPayload::InnerMessage(DelLink(link)) => Self::Lost(link.header.index),
            NetlinkPayload::InnerMessage(NewLink(link))
                if !link.header.flags.contains(LinkFlags::Up) =>
            {
                Self::Lost(link.header.index)
            }
            NetlinkPayload::Overrun(_) => Self::Missed,
            _ => Self::Other,
        }
    }
}

pub(crate) fn device_changes() -> io::Result<LocalBoxStream<'static, DeviceChange>> {
    let (connection, _, messages) = rtnetlink::new_multicast_connection(&[MulticastGroup::Link])?;
    tokio::spawn(connection);
    Ok(messages.map(|(message, _)| message.into()).boxed_local())
}

pub(super) struct Netlink(Handle);

impl Netlink {
    pub(super) fn connect() -> io::Result<Self> {
        let (connection, handle, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    pub(super) async fn devices(&self) -> io::Result<Vec<Device>> {
        self.0.link().get().execute().map_ok(Device::from).try_collect().await.map_err(to_io)
    }

    pub(super) async fn bring_up(&self, index: u32) -> io::Result<()> {
        self.0
            .link()
            .set(LinkUnspec::new_with_index(index).up().build())
            .execute()
            .await
            .map_err(to_io)
    }

    pub(super) async fn set_mtu(&self, index: u32, mtu: u32) -> io::Result<()> {
        self.0
            .link()
            .set(LinkUnspec::new_with_index(index).mtu(mtu).build())
            .execute()
            .await
            .map_err(to_io)
    }

    /// Adds a /32, and says whether the interface lacked it.
    pub(super) async fn add_address(&self, index: u32, address: Ipv4Addr) -> io::Result<bool> {
        match self.0.address().add(index, address.into(), 32).execute().await.map_err(to_io) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            other => other.map(|()| true),
        }
    }

    pub(super) async fn remove_address(&self, index: u32, address: Ipv4Addr) -> io::Result<()> {
        let message =
            AddressMessageBuilder::<Ipv4Addr>::new().index(index).address(address, 32).build();
        gone_either_way(self.0.address().del(message).execute().await)
    }

    /// Routes the mesh's whole prefix to an interface.
    pub(super) async fn set_prefix_route(&self, own: Ipv4Net, index: u32) -> io::Result<()> {
        let route = route_to(own.trunc())
            .scope(RouteScope::Link)
            .output_interface(index)
            .pref_source(own.addr());
        self.replace(route.build()).await
    }

    pub(super) async fn set_host_route(
        &self,
        to: Ipv4Addr,
        via: NextHop,
        own: Ipv4Addr,
    ) -> io::Result<()> {
        let route = route_to(to.into())
            .gateway(via.address)
            .output_interface(via.index)
            .onlink()
            .pref_source(own);
        self.replace(route.build()).await
    }

    async fn replace(&self, route: RouteMessage) -> io::Result<()> {
        self.0.route().add(route).replace().execute().await.map_err(to_io)
    }

    pub(super) async fn remove_host_route(&self, to: Ipv4Addr) -> io::Result<()> {
        gone_either_way(self.0.route().del(route_to(to.into()).build()).execute().await)
    }

    /// Tells the kernel a next hop's link address, so that data never waits for ARP.
    pub(super) async fn set_neighbor(&self, hop: NextHop, station: LinkAddress) -> io::Result<()> {
        let mut request = self.neighbor(hop).link_layer_address(&station.0).replace();
        request.message_mut().attributes.push(NeighbourAttribute::Protocol(PROTOCOL));
        request.execute().await.map_err(to_io)
    }

    pub(super) async fn remove_neighbor(&self, hop: NextHop) -> io::Result<()> {
        let message = self.neighbor(hop).message_mut().clone();
        gone_either_way(self.0.neighbours().del(message).execute().await)
    }

    fn neighbor(&self, hop: NextHop) -> NeighbourAddRequest {
        self.0.neighbours().add(hop.index, hop.address.into())
    }

    /// Removes every route and neighbour entry that bears manetd's mark.
    pub(super) async fn clear(&self) -> io::Result<()> {
        let routes = self.0.route().get(RouteMessageBuilder::<Ipv4Addr>::new().build()).execute();
        let ours = routes.try_filter(|route| std::future::ready(route.header.protocol == PROTOCOL));
        for route in ours.try_collect::<Vec<_>>().await.map_err(to_io)? {
            gone_either_way(self.0.route().del(route).execute().await)?;
        }
        let mark = NeighbourAttribute::Protocol(PROTOCOL);
        let neighbors = self.0.neighbours().get().set_address_family(AddressFamily::Inet).execute();
        let ours =
            neighbors.try_filter(|entry| std::future::ready(entry.attributes.contains(&mark)));
        for entry in ours.try_collect::<Vec<_>>().await.map_err(to_io)? {
            gone_either_way(self.0.neighbours().del(entry).execute().await)?;
        }
        Ok(())
    }
}

/// A neighbour, as the kernel knows it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NextHop {
    pub(crate) index: u32,
    pub(crate) address: Ipv4Addr,
}

fn route_to(prefix: Ipv4Net) -> RouteMessageBuilder<Ipv4Addr> {
    let route = RouteMessageBuilder::<Ipv4Addr>::new().protocol(PROTOCOL).priority(METRIC);
    route.destination_prefix(prefix.addr(), prefix.prefix_len())
}

/// The result of a removal, where it is no error that the kernel got there first.
fn gone_either_way(result: Result<(), rtnetlink::Error>) -> io::Result<()> {
    result.map_err(to_io).or_else(|error| match error.raw_os_error() {
        Some(libc::ESRCH | libc::ENOENT | libc::ENODEV | libc::EADDRNOTAVAIL) => Ok(()),
        _ => Err(error),
    })
}

fn to_io(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other.to_string()),
    }
}
