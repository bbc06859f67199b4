//! Changes to the kernel's interfaces, addresses, routes and neighbour entries, through rtnetlink.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use futures_util::{StreamExt, TryStream, TryStreamExt};
use ipnet::IpNet;
use manet_proto::LinkAddress;
use manet_proto::wire::Mtu;
use rtnetlink::packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::address::AddressHeaderFlags;
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteProtocol, RouteScope, RouteType,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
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

/// What becomes of a route that is in a slot already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Existing {
    Keep,
    Replace,
}

pub(crate) struct Netlink(pub(super) Handle);

impl Netlink {
    /// With strict checks, the kernel leaves out of a list what the request's header does not match.
    pub(crate) fn connect() -> io::Result<Self> {
        let (connection, handle, _) = rtnetlink::new_connection_with_strict_check()?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    pub(super) async fn bring_up(&self, index: u32) -> io::Result<()> {
        let link = LinkUnspec::new_with_index(index).up();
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
        is_new(request.execute().await)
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
        mtu: Option<Mtu>,
    ) -> io::Result<()> {
        let route = slot.route()?.scope(RouteScope::Link).output_interface(index);
        self.add_route(route, own, mtu, Existing::Replace).await.map(drop)
    }

    /// Makes the slot's addresses unreachable.
    pub(super) async fn refuse(&self, slot: Slot) -> io::Result<()> {
        let route = slot.route()?.kind(RouteType::Unreachable).build();
        self.0.route().add(route).replace().execute().await.map_err(to_io)
    }

    /// Routes through a neighbour, with `own` as the source. Says whether that changed the slot.
    pub(super) async fn route_via(
        &self,
        slot: Slot,
        via: NeighborKey,
        own: IpAddr,
        mtu: Option<Mtu>,
        existing: Existing,
    ) -> io::Result<bool> {
        let route = slot.route()?.output_interface(via.index);
        let route = route.gateway(via.address).map_err(io::Error::other)?;
        // An IPv6 next hop is link-local, and so on the link already.
        self.add_route(if own.is_ipv4() { route.onlink() } else { route }, own, mtu, existing).await
    }

    async fn add_route(
        &self,
        route: RouteMessageBuilder<IpAddr>,
        own: IpAddr,
        mtu: Option<Mtu>,
        existing: Existing,
    ) -> io::Result<bool> {
        let mut route = route.pref_source(own).map_err(io::Error::other)?.build();
        let limit = mtu.map(|mtu| RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu.0.into())]));
        route.attributes.extend(limit);
        let request = self.0.route().add(route);
        is_new(
            if existing == Existing::Replace { request.replace() } else { request }.execute().await,
        )
    }

    pub(super) async fn remove_route(&self, slot: Slot) -> io::Result<()> {
        let route = slot.route()?.scope(RouteScope::NoWhere).kind(RouteType::Unspec).build();
        gone_either_way(self.0.route().del(route).execute().await)
    }

    /// Where manetd's routes are, in every table. The kernel goes through all of its routes for this.
    pub(super) async fn own_slots(&self) -> io::Result<Vec<Slot>> {
        let mut slots = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            (request.header.address_family, request.header.protocol) = (family, PROTOCOL);
            let routes =
                list(self.0.route().get(request).execute()).await.or_else(none_if_unsupported)?;
            let own = routes.iter().filter(|route| route.header.protocol == PROTOCOL);
            slots.extend(own.filter_map(Slot::of));
        }
        Ok(slots)
    }

    /// Whether a next hop has an entry that does not expire, manetd's or an admin's.
    pub(super) async fn has_permanent_entry(&self, hop: NeighborKey) -> io::Result<bool> {
        Ok(self.neighbor(hop).await?.is_some_and(|entry| is_permanent(&entry)))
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
        Ok(self
            .neighbor(hop)
            .await?
            .is_some_and(|entry| is_permanent(&entry) && !is_marked(&entry)))
    }

    async fn neighbor(&self, hop: NeighborKey) -> io::Result<Option<NeighbourMessage>> {
        let mut entry = self.0.neighbours().add(hop.index, hop.address).message_mut().clone();
        entry.header.state = NeighbourState::None;
        let mut request = NetlinkMessage::from(RouteNetlinkMessage::GetNeighbour(entry));
        request.header.flags = NLM_F_REQUEST;
        let reply = self.0.clone().request(request).map_err(to_io)?.next().await;
        match reply.map(|reply| reply.payload) {
            Some(NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewNeighbour(entry))) => {
                Ok(Some(entry))
            }
            Some(NetlinkPayload::Error(error)) => {
                gone_either_way(Err(rtnetlink::Error::NetlinkError(error))).map(|()| None)
            }
            _ => Ok(None),
        }
    }

    /// Removes every neighbour entry that bears manetd's mark. It goes on past a failure.
    pub(super) async fn remove_own_neighbors(&self) -> io::Result<()> {
        let mut result = Ok(());
        for entry in list(self.0.neighbours().get().execute()).await?.into_iter().filter(is_marked)
        {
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

/// The result of an addition: whether the kernel lacked the thing.
pub(super) fn is_new(result: Result<(), rtnetlink::Error>) -> io::Result<bool> {
    match result.map_err(to_io) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        other => other.map(|()| true),
    }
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
