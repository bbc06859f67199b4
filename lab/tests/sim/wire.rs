//! Frames that a test makes up in a node's name, and the messages that nodes have sent.

use manet_proto::wire::{Admit, Body, Header, Hop, Message, Path, Request, VERSION};
use manet_proto::{NodeId, Stamp};
use manetlab::scenario::protocol_named;
use manetlab::{Sim, address};

/// The header of the frames of `node`.
pub(crate) fn header(sim: &Sim, node: usize) -> Header {
    let daemon = sim.daemon(node).unwrap();
    let protocol = protocol_named(&daemon.status().protocol).unwrap().number();
    Header { version: VERSION, protocol, sender: daemon.identity() }
}

/// Hands `to` a frame with `messages`, as if `from` had sent it.
pub(crate) fn inject(sim: &mut Sim, from: usize, to: usize, messages: &[Message]) {
    sim.inject(to, from, &header(sim, from).frame(messages));
}

/// All that `node` has sent since the simulator began to keep frames.
pub(crate) fn sent_by(sim: &Sim, node: usize) -> impl Iterator<Item = Message> {
    sim.frames().iter().filter(move |frame| frame.from == node).flat_map(|frame| {
        let (header, body) = Header::decode(&frame.bytes).unwrap();
        Body::decode(body, header.sender.node).unwrap().messages
    })
}

/// A request of node 0's for an absent node, which has come by `nodes`.
pub(crate) fn request_by(sim: &Sim, nodes: impl IntoIterator<Item = NodeId>) -> Request {
    let mut hops = nodes.into_iter().map(|node| Hop { node, stamp: Stamp::default() });
    let first = Path::new(hops.next().unwrap());
    Request {
        boot: header(sim, 0).sender.boot,
        counter: 1,
        destination: NodeId::from(address(200)).into(),
        radius: 64,
        steps: 1,
        admit: Admit::Usable,
        shared: false,
        lost: None,
        path: hops.fold(first, |path, hop| path.to(hop).unwrap()),
        extensions: Vec::new(),
    }
}
