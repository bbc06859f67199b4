//! Changes to the kernel's interfaces, addresses, routes and neighbour entries, through rtnetlink.

use std::future::ready;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use futures_util::{TryStream, TryStreamExt};
use ipnet::IpNet;
use manet_proto::LinkAddress;
use manet_proto::wire::Mtu;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::address::AddressHeaderFlags;
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteProtocol, RouteScope,
};
use rtnetlink::{AddressMessageBuilder, Handle, LinkUnspec, RouteMessageBuilder};

/// Marks manetd's routes, rules and neighbour entries: `ip route show proto 77` lists the routes.
pub(super) const PROTOCOL: RouteProtocol = RouteProtocol::Other(77);

/// Where a route is in the kernel.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot {
    pub(super) to: IpNet,
    pub(super) table: u32,
    pub(super) metric: u32,
}

/// What the kernel's neighbour table, and a route's `via`, know a next hop by in one family.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NeighborKey {
    pub(super) index: u32,
    pub(super) address: IpAddr,
}

pub(crate) struct Netlink(pub(super) Handle);

impl Netlink {
    pub(crate) fn connect() -> io::Result<Self> {
        let (connection, handle, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    pub(super) async fn set_up(&self, index: u32, up: bool) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index);
        let link = if up { link.up() } else { link.down() };
        self.0.link().set(link.build()).execute().await.map_err(to_io)
    }

    pub(super) async fn set_mtu(&self, index: u32, mtu: u32) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index).mtu(mtu);
        self.0.link().set(link.build()).execute().await.map_err(to_io)
    }

    /// Adds an address with no network, and says whether the interface lacked it.
    pub(super) async fn add_address(&self, index: u32, address: IpAddr) -> io::Result<bool> {
        let mut request = self.0.address().add(index, address, IpNet::from(address).prefix_len());
        if address.is_ipv6() {
            // Without this flag, the address could not be a route's source until duplicate address
            // detection had ended.
            request.message_mut().header.flags |= AddressHeaderFlags::Nodad;
        }
        match request.execute().await.map_err(to_io) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            other => other.map(|()| true),
        }
    }

    pub(super) async fn remove_address(&self, index: u32, address: Ipv4Addr) -> io::Result<()> {
        let message =
            AddressMessageBuilder::<Ipv4Addr>::new().index(index).address(address, 32).build();
        gone_either_way(self.0.address().del(message).execute().await)
    }

    /// Routes straight to an interface, with `own` as the source.
    pub(super) async fn route_to_device(
        &self,
        slot: Slot,
        index: u32,
        own: IpAddr,
    ) -> io::Result<()> {
        self.replace(slot.route()?.scope(RouteScope::Link).output_interface(index), own).await
    }

    /// Routes through a neighbour, with `own` as the source.
    pub(super) async fn route_via(
        &self,
        slot: Slot,
        via: NeighborKey,
        own: IpAddr,
        mtu: Option<Mtu>,
    ) -> io::Result<()> {
        let route = slot.route()?.output_interface(via.index);
        let mut route = route.gateway(via.address).map_err(io::Error::other)?;
        let limit = mtu.map(|mtu| RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu.0.into())]));
        route.get_mut().attributes.extend(limit);
        // An IPv6 next hop is link-local, and so on the link already.
        self.replace(if own.is_ipv4() { route.onlink() } else { route }, own).await
    }

    async fn replace(&self, route: RouteMessageBuilder<IpAddr>, own: IpAddr) -> io::Result<()> {
        let route = route.pref_source(own).map_err(io::Error::other)?.build();
        self.0.route().add(route).replace().execute().await.map_err(to_io)
    }

    pub(super) async fn remove_route(&self, slot: Slot) -> io::Result<()> {
        let route = slot.route()?.scope(RouteScope::NoWhere).build();
        gone_either_way(self.0.route().del(route).execute().await)
    }

    /// What `pick` makes of the routes of every table, in both families. There may be too many to hold.
    pub(super) async fn routes<T>(
        &self,
        pick: impl Fn(RouteMessage) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut routes = Vec::new();
        for family in [
            RouteMessageBuilder::<Ipv4Addr>::new().build(),
            RouteMessageBuilder::<Ipv6Addr>::new().build(),
        ] {
            let all = self.0.route().get(family).execute();
            let picked = list(all.try_filter_map(|route| ready(Ok(pick(route))))).await;
            routes.extend(picked.or_else(none_if_unsupported)?);
        }
        Ok(routes)
    }

    pub(super) async fn own_slots(&self) -> io::Result<Vec<Slot>> {
        self.routes(|route| Slot::of(&route).filter(|_| route.header.protocol == PROTOCOL)).await
    }

    /// The entries that do not expire, manetd's or an admin's.
    pub(super) async fn permanent_neighbors(&self) -> io::Result<Vec<NeighborKey>> {
        let entries = self.neighbors(AddressFamily::Unspec).await?;
        Ok(entries.iter().filter(|entry| is_permanent(entry)).filter_map(NeighborKey::of).collect())
    }

    /// Tells the kernel a next hop's link address, so that data never waits for ARP.
    pub(super) async fn set_neighbor(
        &self,
        hop: NeighborKey,
        station: LinkAddress,
    ) -> io::Result<()> {
        if self.is_pinned_by_admin(hop).await? {
            return Ok(());
        }
        let entry = self.0.neighbours().add(hop.index, hop.address);
        let mut request = entry.link_layer_address(&station.0).replace();
        request.message_mut().attributes.push(NeighbourAttribute::Protocol(PROTOCOL));
        request.execute().await.map_err(to_io)
    }

    pub(super) async fn remove_neighbor(&self, hop: NeighborKey) -> io::Result<()> {
        if self.is_pinned_by_admin(hop).await? {
            return Ok(());
        }
        let message = self.0.neighbours().add(hop.index, hop.address).message_mut().clone();
        gone_either_way(self.0.neighbours().del(message).execute().await)
    }

    /// The IPv6 next hops are manetd's own invention, so no admin has an entry for one.
    async fn is_pinned_by_admin(&self, hop: NeighborKey) -> io::Result<bool> {
        if hop.address.is_ipv6() {
            return Ok(false);
        }
        let entries = self.neighbors(AddressFamily::Inet).await?;
        let mut pinned = entries.iter().filter(|entry| is_permanent(entry) && !is_marked(entry));
        Ok(pinned.any(|entry| NeighborKey::of(entry) == Some(hop)))
    }

    async fn neighbors(&self, family: AddressFamily) -> io::Result<Vec<NeighbourMessage>> {
        list(self.0.neighbours().get().set_address_family(family).execute()).await
    }

    /// Removes every rule, route and neighbour entry that bears manetd's mark. It goes on past a failure.
    pub(super) async fn clear(&self) -> io::Result<()> {
        let mut result = self.set_rules(&[]).await.map(drop);
        for slot in self.own_slots().await? {
            result = result.and(self.remove_route(slot).await);
        }
        for entry in self.neighbors(AddressFamily::Unspec).await?.into_iter().filter(is_marked) {
            result = result.and(gone_either_way(self.0.neighbours().del(entry).execute().await));
        }
        result
    }
}

impl NeighborKey {
    pub(super) fn of(entry: &NeighbourMessage) -> Option<Self> {
        use NeighbourAttribute::Destination;
        let address = entry.attributes.iter().find_map(|attribute| match *attribute {
            Destination(NeighbourAddress::Inet(address)) => Some(address.into()),
            Destination(NeighbourAddress::Inet6(address)) => Some(address.into()),
            _ => None,
        });
        Some(Self { index: entry.header.ifindex, address: address? })
    }
}

impl Slot {
    pub(super) fn of(route: &RouteMessage) -> Option<Self> {
        let mut address = match route.header.address_family {
            AddressFamily::Inet => IpAddr::from(Ipv4Addr::UNSPECIFIED),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let (mut table, mut metric) = (route.header.table.into(), 0);
        for attribute in &route.attributes {
            match *attribute {
                RouteAttribute::Destination(RouteAddress::Inet(to)) => address = to.into(),
                RouteAttribute::Destination(RouteAddress::Inet6(to)) => address = to.into(),
                RouteAttribute::Table(number) => table = number,
                RouteAttribute::Priority(number) => metric = number,
                _ => {}
            }
        }
        let to = IpNet::new(address, route.header.destination_prefix_length).ok()?;
        Some(Self { to, table, metric })
    }

    fn route(self) -> io::Result<RouteMessageBuilder<IpAddr>> {
        let route = RouteMessageBuilder::<IpAddr>::new().protocol(PROTOCOL);
        let route = route.priority(self.metric).table_id(self.table);
        route.destination_prefix(self.to.addr(), self.to.prefix_len()).map_err(io::Error::other)
    }
}

fn is_permanent(entry: &NeighbourMessage) -> bool {
    entry.header.state == NeighbourState::Permanent
}

fn is_marked(entry: &NeighbourMessage) -> bool {
    entry.attributes.contains(&NeighbourAttribute::Protocol(PROTOCOL))
}

/// The result of a removal, where it is no error that the kernel got there first.
pub(super) fn gone_either_way(result: Result<(), rtnetlink::Error>) -> io::Result<()> {
    result.map_err(to_io).or_else(|error| match error.raw_os_error() {
        Some(libc::ESRCH | libc::ENOENT | libc::ENODEV | libc::EADDRNOTAVAIL) => Ok(()),
        _ => Err(error),
    })
}

pub(super) async fn list<T>(
    dump: impl TryStream<Ok = T, Error = rtnetlink::Error>,
) -> io::Result<Vec<T>> {
    dump.try_collect().await.map_err(to_io)
}

/// A kernel that was built without a family or without rules has none of their entries.
pub(super) fn none_if_unsupported<T>(error: io::Error) -> io::Result<Vec<T>> {
    match error.raw_os_error() {
        Some(libc::EOPNOTSUPP | libc::EAFNOSUPPORT) => Ok(Vec::new()),
        _ => Err(error),
    }
}

pub(super) fn to_io(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other.to_string()),
    }
}
