//! The messages that carry IP multicast across the mesh.

use std::net::IpAddr;

use super::query::{put_long_list, take_long_list};
use crate::wire::codec::{Field, Malformed, Reader, Result, fields, in_range};
use crate::{Identity, NodeId};

/// The most groups that one node is a member of, with its LANs.
pub const MAX_GROUPS: usize = 128;

/// Tells one multicast message from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MulticastId {
    /// The run of the node that made it.
    pub origin: Identity,
    /// The group that it is for.
    pub group: IpAddr,
    /// One more than in that run's last message for the group, so that a gap shows loss.
    pub number: u32,
}
fields!(MulticastId: origin, group, number; check |id| {
    in_range(id.group.is_multicast(), "the address of a group")
});

/// Something for a group. Every node gets it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Multicast {
    /// Which it is.
    pub id: MulticastId,
    /// The sender's neighbours that are to pass it on.
    pub relays: Vec<NodeId>,
    /// What it says.
    pub content: GroupContent,
}
fields!(Multicast: id, relays, content; check |message| {
    in_range(message.relays.len() <= Self::MAX_RELAYS, "the number of relays")
});

impl Multicast {
    /// So many fit a frame beside a whole part.
    pub const MAX_RELAYS: usize = 32;
}

/// What a multicast message says. The first three are those of IGMP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupContent {
    /// The origin has packets for the group, and asks whether it has members.
    Query,
    /// The origin is a member.
    Report,
    /// The origin, which has reported, is a member no more.
    Leave,
    /// Part of an IP packet.
    Data(PacketPart),
}

impl Field for GroupContent {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Data(part) => {
                out.push(0);
                part.put(out);
            }
            Self::Query => out.push(1),
            Self::Report => out.push(2),
            Self::Leave => out.push(3),
        }
    }

    fn take(from: &mut Reader) -> Result<Self> {
        match from.take::<u8>()? {
            0 => from.take().map(Self::Data),
            1 => Ok(Self::Query),
            2 => Ok(Self::Report),
            3 => Ok(Self::Leave),
            _ => Err(Malformed::Range("the kind of a multicast message")),
        }
    }
}

/// As much of an IP packet as fits a frame. The parts of one packet have numbers in a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketPart {
    /// Which part this is, from zero.
    pub index: u8,
    /// How many there are.
    pub count: u8,
    /// Its bytes.
    pub bytes: Vec<u8>,
}

impl PacketPart {
    /// Bytes in the largest part.
    pub const SIZE: usize = 1024;

    /// Parts in the largest packet, which is one of jumbo Ethernet.
    pub const MAX_COUNT: u8 = 9;
}

impl Field for PacketPart {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend([self.index, self.count]);
        put_long_list(&self.bytes, out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (index, count, bytes) = (from.take()?, from.take()?, take_long_list(from)?);
        let fits = index < count && count <= Self::MAX_COUNT && bytes.len() <= Self::SIZE;
        in_range(fits, "the part of a multicast packet")?;
        Ok(Self { index, count, bytes })
    }
}
