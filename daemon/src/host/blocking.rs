//! Calls to the kernel that can take long, which the routing loop leaves to other threads.

use std::sync::mpsc;
use std::time::Duration;
use std::{io, thread};

use rtnetlink::LinkUnspec;
use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkBuffer, NetlinkMessage, NetlinkPayload,
};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::route::{RouteMessage, RouteType};
use rtnetlink::sys::Socket;
use rtnetlink::sys::protocols::NETLINK_ROUTE;

use super::devices::Device;
use super::netlink::{PROTOCOL, Slot};

/// A driver that takes longer over a call is hung.
pub(crate) const LONGEST_CALL: Duration = Duration::from_secs(5);

/// Waits for a call to a driver, and gives up on one that hangs. That is for the daemon's start and end.
pub(crate) fn unless_hung<T: Send + 'static>(
    call: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let (sender, result) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send(call()).is_ok())?;
    result.recv_timeout(LONGEST_CALL).map_err(|_| io::Error::other("the driver does not answer"))
}

/// A radio's driver may load its firmware for this.
pub(crate) fn set_up(index: u32, up: bool) -> io::Result<()> {
    let link = LinkUnspec::new_with_index(index);
    let link = if up { link.up() } else { link.down() };
    call(RouteNetlinkMessage::SetLink(link.build()), NLM_F_ACK, drop)
}

/// The interface with this index, without its addresses.
pub(crate) fn device(index: u32) -> io::Result<Device> {
    let mut found = None;
    let request = RouteNetlinkMessage::GetLink(LinkUnspec::new_with_index(index).build());
    call(request, NLM_F_ACK, |reply| {
        if let RouteNetlinkMessage::NewLink(link) = reply {
            found = Some(link.into());
        }
    })?;
    found.ok_or(io::ErrorKind::NotFound.into())
}

/// Shows `each` of the host's own routes that lead somewhere. There may be too many to hold.
pub(super) fn for_host_routes(mut each: impl FnMut(Slot)) -> io::Result<()> {
    call(RouteNetlinkMessage::GetRoute(RouteMessage::default()), NLM_F_DUMP, |reply| {
        if let RouteNetlinkMessage::NewRoute(route) = reply
            && route.header.kind == RouteType::Unicast
            && route.header.protocol != PROTOCOL
        {
            Slot::of(&route).into_iter().for_each(&mut each);
        }
    })
}

fn call(
    request: RouteNetlinkMessage,
    flags: u16,
    mut each: impl FnMut(RouteNetlinkMessage),
) -> io::Result<()> {
    let (socket, mut request) = (Socket::new(NETLINK_ROUTE)?, NetlinkMessage::from(request));
    request.header.flags = NLM_F_REQUEST | flags;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);
    socket.send(&bytes, 0)?;
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = datagram.as_slice();
        while let Ok(length) = NetlinkBuffer::new_checked(rest).map(|first| first.length()) {
            match NetlinkMessage::deserialize(rest).map(|reply| reply.payload) {
                Ok(NetlinkPayload::InnerMessage(reply)) => each(reply),
                Ok(NetlinkPayload::Error(error)) if error.code.is_some() => {
                    return Err(error.to_io());
                }
                Ok(NetlinkPayload::Error(_) | NetlinkPayload::Done(_)) => return Ok(()),
                _ => {}
            }
            rest = rest.get((length as usize).next_multiple_of(4)..).unwrap_or_default();
        }
    }
}
