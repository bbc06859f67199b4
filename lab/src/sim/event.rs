//! What the simulator's event queue holds for a node, and what its frames carry.

use std::rc::Rc;

use manet_proto::Energy;

use super::datagram::Datagram;
use super::outside::OutsidePacket;
use super::rfc3561;

pub(super) enum SimEvent {
    /// A frame that the node sent reaches these other nodes.
    Arrival(Vec<usize>, FrameBody),
    Timer,
    Energy(Energy),
    /// It is time to report how much the node's interface has carried.
    Load,
    /// The timer of this transfer is due. The node is the transfer's sender.
    TransferTimer(usize),
    /// The node's kernel gets a datagram that its daemon has sent into a tunnel.
    Encapsulated(Datagram),
    /// The node's kernel gets a packet that its daemon has taken out of a tunnel.
    Decapsulated(OutsidePacket),
}

#[derive(Clone)]
pub(super) enum FrameBody {
    Control(Rc<[u8]>),
    Rfc3561(rfc3561::Message),
    Data(Datagram),
}

impl FrameBody {
    /// Bytes after the link-layer header.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Control(bytes) => bytes.len(),
            Self::Rfc3561(message) => message.size(),
            Self::Data(datagram) => datagram.size.into(),
        }
    }
}
