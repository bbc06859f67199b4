//! The kernel's news of the host.

mod filter;
#[cfg(test)]
mod tests;

use std::future::ready;
use std::io;
use std::os::fd::AsFd;

use futures_util::StreamExt;
use futures_util::stream::LocalBoxStream;
use ipnet::IpNet;
use rtnetlink::MulticastGroup;
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::address::AddressMessage;
use rtnetlink::packet_route::link::LinkFlags;
use rtnetlink::packet_route::route::RouteType;
use rtnetlink::packet_route::rule::RuleMessage;
use rtnetlink::sys::AsyncSocket;
use socket2::Socket;

pub(crate) use self::filter::Interests;
use self::filter::filter;
use super::devices::global_address;
use super::netlink::{NeighborKey, PROTOCOL, Slot};
use crate::os::buffers;

/// Bytes of news that may wait to be read: the removal of some thousand routes.
const RECEIVE_BUFFER: usize = 2 << 20;

const LONGEST_BURST: usize = 256;

/// One piece of news.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum HostChange {
    /// The interface with this index went down or away, and its routes with it.
    Lost(u32),
    /// Something else about an interface has changed.
    Link,
    Address {
        index: u32,
        address: IpNet,
        is_there: bool,
    },
    /// A rule, manetd's or not.
    Rule {
        rule: Box<RuleMessage>,
        is_there: bool,
    },
    /// A route that is not manetd's, and leads somewhere.
    HostRoute {
        slot: Slot,
        is_there: bool,
    },
    /// Anything else that can change where the host's routes lead.
    HostRouting,
    /// One of manetd's routes went, perhaps by its own doing.
    RouteGone(Slot),
    /// A neighbour entry was removed, perhaps by manetd itself.
    NeighborGone(NeighborKey),
    /// News was missed, so anything may have happened.
    Missed,
}

impl HostChange {
    fn of(message: NetlinkMessage<RouteNetlinkMessage>) -> Option<Self> {
        use RouteNetlinkMessage::*;
        let news = match message.payload {
            NetlinkPayload::InnerMessage(news) => news,
            NetlinkPayload::Overrun(_) => return Some(Self::Missed),
            _ => return None,
        };
        let is_there = matches!(news, NewAddress(_) | NewRule(_) | NewRoute(_));
        let address = |message: AddressMessage| {
            let (index, address) = (message.header.index, global_address(&message)?);
            Some(Self::Address { index, address, is_there })
        };
        Some(match news {
            NewLink(link) if link.header.flags.contains(LinkFlags::Up) => Self::Link,
            // A bridge also says this of a port that has only left it.
            DelLink(link) if u8::from(link.header.interface_family) != 0 => Self::Link,
            NewLink(link) | DelLink(link) => Self::Lost(link.header.index),
            NewAddress(message) | DelAddress(message) => address(message)?,
            NewRule(rule) | DelRule(rule) => Self::Rule { rule: rule.into(), is_there },
            DelRoute(route) if route.header.protocol == PROTOCOL => {
                Self::RouteGone(Slot::of(&route)?)
            }
            NewRoute(route) | DelRoute(route) if route.header.kind == RouteType::Unicast => {
                Self::HostRoute { slot: Slot::of(&route)?, is_there }
            }
            DelNeighbour(entry) => Self::NeighborGone(NeighborKey::of(&entry)?),
            _ => Self::HostRouting,
        })
    }
}

pub(crate) struct Changes {
    bursts: LocalBoxStream<'static, Vec<HostChange>>,
    socket: Socket,
    interests: Interests,
}

impl Changes {
    pub(crate) fn open() -> io::Result<Self> {
        use MulticastGroup::*;
        let groups =
            [Link, Ipv4Ifaddr, Ipv6Ifaddr, Ipv4Route, Ipv6Route, Ipv4Rule, Ipv6Rule, Neigh];
        let (mut connection, _, messages) = rtnetlink::new_multicast_connection(&groups)?;
        let socket =
            Socket::from(connection.socket_mut().socket_ref().as_fd().try_clone_to_owned()?);
        let interests = Interests::default();
        socket.attach_filter(&filter(&interests))?;
        buffers::set_for_receiving(&socket, RECEIVE_BUFFER)?;
        tokio::spawn(connection);
        let changes = messages.filter_map(|(message, _)| ready(HostChange::of(message)));
        Ok(Self { bursts: changes.ready_chunks(LONGEST_BURST).boxed_local(), socket, interests })
    }

    pub(crate) fn watch(&mut self, interests: Interests) -> io::Result<()> {
        if interests != self.interests {
            self.socket.attach_filter(&filter(&interests))?;
            self.interests = interests;
        }
        Ok(())
    }

    /// The changes that have come in one burst.
    pub(crate) async fn next(&mut self) -> Option<Vec<HostChange>> {
        self.bursts.next().await
    }
}
