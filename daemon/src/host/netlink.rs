//! The kernel's interfaces, addresses, routes and neighbour entries, through rtnetlink.

use std::io;
use std::net::Ipv4Addr;

use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use ipnet::Ipv4Net;
use manet_proto::{Class, LinkAddress, RouteKey};
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use rtnetlink::packet_route::route::{RouteMessage, RouteProtocol, RouteScope};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::{
    AddressMessageBuilder, Handle, LinkUnspec, MulticastGroup, NeighbourAddRequest,
    RouteMessageBuilder,
};

/// Marks manetd's routes and neighbour entries: `ip route show proto 77` lists the routes.
pub(super) const PROTOCOL: RouteProtocol = RouteProtocol::Other(77);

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
    /// It has the node's address as a /32.
    pub(crate) addressed: bool,
}

impl From<LinkMessage> for Device {
    fn from(link: LinkMessage) -> Self {
        let mut device = Self {
            index: link.header.index,
            name: String::new(),
            up: link.header.flags.contains(LinkFlags::Up),
            mtu: 0,
            addressed: false,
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
    let (connection, _, messages) =
        rtnetlink::new_multicast_connection(&[MulticastGroup::Link, MulticastGroup::Ipv4Ifaddr])?;
    tokio::spawn(connection);
    Ok(messages.map(|(message, _)| message.into()).boxed_local())
}

pub(super) struct Netlink(pub(super) Handle);

impl Netlink {
    pub(super) fn connect() -> io::Result<Self> {
        let (connection, handle, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    pub(super) async fn devices(&self, own: Ipv4Addr) -> io::Result<Vec<Device>> {
        let addresses =
            self.0.address().get().set_address_filter(own.into()).set_prefix_length_filter(32);
        let addressed: Vec<u32> = addresses
            .execute()
            .map_ok(|address| address.header.index)
            .try_collect()
            .await
            .map_err(to_io)?;
        let device = |link: LinkMessage| Device {
            addressed: addressed.contains(&link.header.index),
            ..link.into()
        };
        self.0.link().get().execute().map_ok(device).try_collect().await.map_err(to_io)
    }

    pub(super) async fn set_up(&self, index: u32, up: bool) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index);
        self.0
            .link()
            .set(if up { link.up() } else { link.down() }.build())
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

    /// Routes the mesh's prefix to an interface. It goes in as two halves, which win over the route
    /// that the kernel makes when a radio has been given an address in the same prefix.
    pub(super) async fn set_prefix_route(
        &self,
        own: Ipv4Net,
        class: Class,
        index: u32,
    ) -> io::Result<()> {
        for half in own.trunc().subnets(own.prefix_len() + 1).map_err(io::Error::other)? {
            let route = route_to(half, class)
                .scope(RouteScope::Link)
                .output_interface(index)
                .pref_source(own.addr());
            self.replace(route.build()).await?;
        }
        Ok(())
    }

    pub(super) async fn set_host_route(
        &self,
        to: RouteKey,
        via: NextHop,
        own: Ipv4Addr,
    ) -> io::Result<()> {
        let route = host_route(to)
            .gateway(via.address)
            .output_interface(via.index)
            .onlink()
            .pref_source(own);
        self.replace(route.build()).await
    }

    async fn replace(&self, route: RouteMessage) -> io::Result<()> {
        self.0.route().add(route).replace().execute().await.map_err(to_io)
    }

    pub(super) async fn remove_host_route(&self, to: RouteKey) -> io::Result<()> {
        gone_either_way(self.0.route().del(host_route(to).build()).execute().await)
    }

    /// Tells the kernel a next hop's link address, so that data never waits for ARP.
    pub(super) async fn set_neighbor(&self, hop: NextHop, station: LinkAddress) -> io::Result<()> {
        if self.is_pinned_by_admin(hop).await? {
            return Ok(());
        }
        let mut request = self.neighbor(hop).link_layer_address(&station.0).replace();
        request.message_mut().attributes.push(NeighbourAttribute::Protocol(PROTOCOL));
        request.execute().await.map_err(to_io)
    }

    pub(super) async fn remove_neighbor(&self, hop: NextHop) -> io::Result<()> {
        if self.is_pinned_by_admin(hop).await? {
            return Ok(());
        }
        let message = self.neighbor(hop).message_mut().clone();
        gone_either_way(self.0.neighbours().del(message).execute().await)
    }

    async fn is_pinned_by_admin(&self, hop: NextHop) -> io::Result<bool> {
        let address = NeighbourAttribute::Destination(NeighbourAddress::Inet(hop.address));
        Ok(self.neighbors().await?.iter().any(|entry| {
            let pinned = entry.header.state == NeighbourState::Permanent && !is_marked(entry);
            pinned && entry.header.ifindex == hop.index && entry.attributes.contains(&address)
        }))
    }

    async fn neighbors(&self) -> io::Result<Vec<NeighbourMessage>> {
        self.0
            .neighbours()
            .get()
            .set_address_family(AddressFamily::Inet)
            .execute()
            .try_collect()
            .await
            .map_err(to_io)
    }

    fn neighbor(&self, hop: NextHop) -> NeighbourAddRequest {
        self.0.neighbours().add(hop.index, hop.address.into())
    }

    /// Removes every rule, route and neighbour entry that bears manetd's mark.
    pub(super) async fn clear(&self) -> io::Result<()> {
        let rules = self.clear_rules().await;
        let routes = self.0.route().get(RouteMessageBuilder::<Ipv4Addr>::new().build()).execute();
        let ours = routes.try_filter(|route| std::future::ready(route.header.protocol == PROTOCOL));
        for route in ours.try_collect::<Vec<_>>().await.map_err(to_io)? {
            gone_either_way(self.0.route().del(route).execute().await)?;
        }
        for entry in self.neighbors().await?.into_iter().filter(is_marked) {
            gone_either_way(self.0.neighbours().del(entry).execute().await)?;
        }
        rules
    }
}

/// A neighbour, as the kernel knows it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NextHop {
    pub(crate) index: u32,
    pub(crate) address: Ipv4Addr,
}

fn is_marked(entry: &NeighbourMessage) -> bool {
    entry.attributes.contains(&NeighbourAttribute::Protocol(PROTOCOL))
}

fn host_route(to: RouteKey) -> RouteMessageBuilder<Ipv4Addr> {
    route_to(Ipv4Addr::from(to.node).into(), to.class)
}

fn route_to(prefix: Ipv4Net, class: Class) -> RouteMessageBuilder<Ipv4Addr> {
    let route = RouteMessageBuilder::<Ipv4Addr>::new().protocol(PROTOCOL).priority(METRIC);
    route
        .table_id(super::rules::table(class))
        .destination_prefix(prefix.addr(), prefix.prefix_len())
}

/// The result of a removal, where it is no error that the kernel got there first.
pub(super) fn gone_either_way(result: Result<(), rtnetlink::Error>) -> io::Result<()> {
    result.map_err(to_io).or_else(|error| match error.raw_os_error() {
        Some(libc::ESRCH | libc::ENOENT | libc::ENODEV | libc::EADDRNOTAVAIL) => Ok(()),
        _ => Err(error),
    })
}

pub(super) fn to_io(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other.to_string()),
    }
}
