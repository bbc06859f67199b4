//! Calls to a generic netlink family, such as nl80211. The kernel does the work inside `send`, so a
//! blocking call waits no longer than any other would. Attributes stay raw until they are asked
//! for, so one that is new or odd cannot spoil a reply.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

use std::io;

use netlink_packet_core::{
    DefaultNla, Emitable, NLA_F_NESTED, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE,
    NLMSG_ERROR, NetlinkBuffer, NlasIterator,
};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_GENERIC;

/// The family that names the others, its command to do so, and that command's attributes.
const CONTROLLER: u16 = 0x10;
const GET_FAMILY: u8 = 3;
const FAMILY_ID: u16 = 1;
const FAMILY_NAME: u16 = 2;

/// Bytes of netlink's own header, and of the one that holds the command.
const HEADER: usize = 16;
const COMMAND_HEADER: usize = 4;

/// A list of attributes, to send or as received.
#[derive(Clone, Debug, Default)]
pub struct Attributes(Vec<u8>);

impl Attributes {
    /// Adds an attribute. A flag has no bytes.
    pub fn with(mut self, kind: u16, bytes: impl AsRef<[u8]>) -> Self {
        let (attribute, start) = (DefaultNla::new(kind, bytes.as_ref().into()), self.0.len());
        self.0.resize(start + attribute.buffer_len(), 0);
        attribute.emit(self.0.split_at_mut(start).1);
        self
    }

    /// Adds a number of 32 bits.
    pub fn with_number(self, kind: u16, number: u32) -> Self {
        self.with(kind, number.to_ne_bytes())
    }

    /// Adds a list within this one.
    pub fn with_nested(self, kind: u16, inner: Self) -> Self {
        self.with(kind | NLA_F_NESTED, inner.0)
    }

    fn all(&self) -> impl Iterator<Item = (u16, &[u8])> {
        NlasIterator::new(self.0.as_slice()).map_while(Result::ok).filter_map(|attribute| {
            let (kind, length) = (attribute.kind(), attribute.length().into());
            Some((kind, attribute.into_inner().get(4..length)?))
        })
    }

    /// The value of the first attribute of this kind.
    pub fn get(&self, kind: u16) -> Option<&[u8]> {
        self.all().find(|attribute| attribute.0 == kind).map(|attribute| attribute.1)
    }

    /// The same, if it has `N` bytes.
    pub fn array<const N: usize>(&self, kind: u16) -> Option<[u8; N]> {
        self.get(kind)?.try_into().ok()
    }

    /// The same, if it is a number of 32 bits.
    pub fn number(&self, kind: u16) -> Option<u32> {
        self.array(kind).map(u32::from_ne_bytes)
    }

    /// Whether there is an attribute of this kind, as for a flag that is set.
    pub fn has(&self, kind: u16) -> bool {
        self.get(kind).is_some()
    }

    /// The list within an attribute, which is empty if there is none.
    pub fn nested(&self, kind: u16) -> Self {
        Self(self.get(kind).unwrap_or_default().into())
    }

    /// The list within each attribute.
    pub fn items(&self) -> Vec<Self> {
        self.all().map(|(_, value)| Self(value.into())).collect()
    }
}

/// A socket to one family, in the network namespace where it was opened.
pub struct Family {
    socket: Socket,
    id: u16,
}

impl Family {
    /// Fails with [`io::ErrorKind::NotFound`] if the kernel has no such family.
    pub fn open(name: &str) -> io::Result<Self> {
        let controller = Self { socket: Socket::new(NETLINK_GENERIC)?, id: CONTROLLER };
        let found = controller
            .call(GET_FAMILY, Attributes::default().with(FAMILY_NAME, format!("{name}\0")))?;
        let id = found.array(FAMILY_ID).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Self { id: u16::from_ne_bytes(id), ..controller })
    }

    /// Runs a command, and gives its reply, which may be empty.
    pub fn call(&self, command: u8, attributes: Attributes) -> io::Result<Attributes> {
        Ok(self.exchange(command, NLM_F_ACK, attributes)?.pop().unwrap_or_default())
    }

    /// Runs a command that lists things.
    pub fn dump(&self, command: u8, attributes: Attributes) -> io::Result<Vec<Attributes>> {
        self.exchange(command, NLM_F_DUMP, attributes)
    }

    fn exchange(
        &self,
        command: u8,
        flags: u16,
        attributes: Attributes,
    ) -> io::Result<Vec<Attributes>> {
        let mut request = [&[0; HEADER][..], &[command, 1, 0, 0], &attributes.0].concat();
        let length = request.len() as u32;
        let mut header = NetlinkBuffer::new(&mut request);
        header.set_length(length);
        header.set_message_type(self.id);
        header.set_flags(NLM_F_REQUEST | flags);
        self.socket.send(&request, 0)?;

        let mut replies = Vec::new();
        loop {
            let (datagram, _) = self.socket.recv_from_full()?;
            let mut rest = datagram.as_slice();
            while let Ok(message) = NetlinkBuffer::new_checked(rest) {
                let (kind, payload) = (message.message_type(), message.payload());
                if kind == NLMSG_ERROR || kind == NLMSG_DONE {
                    return match payload.first_chunk().copied().map_or(0, i32::from_ne_bytes) {
                        code @ ..0 => Err(io::Error::from_raw_os_error(code.saturating_neg())),
                        _ => Ok(replies),
                    };
                }
                replies.push(Attributes(payload.get(COMMAND_HEADER..).unwrap_or_default().into()));
                rest =
                    rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attributes_read_back_through_padding_and_nesting() {
        let inner = Attributes::default().with_number(1, 7);
        let all = Attributes::default().with(1, "odd").with(2, []).with_nested(3, inner);
        assert_eq!((all.get(1), all.get(2), all.get(4)), (Some(&b"odd"[..]), Some(&[][..]), None));
        assert_eq!((all.nested(3).number(1), all.number(1)), (Some(7), None));
    }

    #[test]
    fn the_kernel_names_its_own_controller_and_no_made_up_family() {
        assert_eq!(Family::open("nlctrl").unwrap().id, CONTROLLER);
        assert_eq!(
            Family::open("no such").err().map(|error| error.kind()),
            Some(io::ErrorKind::NotFound)
        );
    }
}
