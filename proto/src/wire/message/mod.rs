//! Every message, and its type number. Numbers 240 to 255 are set aside for experiments.

mod flooded;
mod link;
mod multicast;
mod protocols;
mod query;
mod route;

pub use self::flooded::*;
pub use self::link::*;
pub use self::multicast::*;
pub use self::protocols::*;
pub use self::query::*;
pub use self::route::*;
use super::codec::{Field, Reader, Result, put_record};
use super::{Extension, Path};
use crate::{BootId, NodeId, RouteKey};

/// The type of an offer that is a confirm.
const CONFIRM: u8 = 20;

/// Defines [`Message`] from a line for each kind: its name, its fields and its type number. Those
/// with no fields come first.
macro_rules! messages {
    (
        $($(#[$bare_doc:meta])* $bare:ident = $bare_number:literal),+;
        $($(#[$doc:meta])* $name:ident($fields:ty) = $number:literal,)+
    ) => {
        /// One message of a frame.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Message {
            $($(#[$bare_doc])* $bare,)+
            $($(#[$doc])* $name($fields),)+
        }

        impl Message {
            /// Writes the fields, and gives the type.
            fn put_fields(&self, out: &mut Vec<u8>) -> u8 {
                match self {
                    $(Self::$bare => $bare_number,)+
                    $(Self::$name(fields) => {
                        fields.put(out);
                        $number
                    })+
                }
            }

            fn take_fields(kind: u8, from: &mut Reader) -> Result<Option<Self>> {
                Ok(Some(match kind {
                    $($bare_number => Self::$bare,)+
                    $($number => Self::$name(from.take()?),)+
                    CONFIRM => Self::Offer(Offer { kind: OfferKind::Confirm, ..from.take()? }),
                    _ => return Ok(None),
                }))
            }
        }
    };
}

messages! {
    /// The sender lacks the receiver's present report.
    ReportWanted = 3,
    /// The receiver's data arrives, but its probes do not.
    Keepalive = 14,
    /// The sender is stopping.
    Goodbye = 6;

    /// The sender is here.
    Hello(Hello) = 1,
    /// Part of the sender's neighbour report.
    Report(ReportPart) = 2,
    /// The sender wants an ack.
    Probe(Probe) = 4,
    /// This probe arrived.
    Ack(Probe) = 5,
    /// The ack of a probe, which also says that no data has come from its sender lately.
    NoData(NoData) = 15,
    /// What data crossed a link that has broken.
    LastData(LastData) = 23,
    /// Part of the packet train with this number. Its frame is padded to the link's MTU.
    TrainProbe(u8) = 24,
    /// The train with this number has been sent, and its result is wanted.
    TrainEnd(u8) = 25,
    /// How a train arrived.
    TrainResult(TrainResult) = 26,
    /// The rest of this broadcast frame is for one node. Others only overhear it.
    To(NodeId) = 7,
    /// The receiver must send this nonce back, to prove that its frames are new.
    Challenge(u64) = 8,
    /// The nonce of a challenge.
    Response(u64) = 9,
    /// Something for the whole mesh.
    Flooded(Flooded) = 10,
    /// A node has had a flooded message.
    Receipt(Receipt) = 11,
    /// A question of an operator's, for other nodes.
    Query(RemoteQuery) = 12,
    /// Part of the answer to one.
    Answer(AnswerPart) = 13,
    /// A search, spread in the protocol's own way.
    Request(Request) = 16,
    /// A search that every node passes on.
    FloodRequest(Request) = 17,
    /// A request sent along a route.
    Refresh(Refresh) = 18,
    /// A reply, or a confirm. That has the next type number.
    Offer(Offer) = 19,
    /// The sender has no route to this destination.
    Error(RouteKey) = 21,
    /// A route for a backup to hold.
    Backup(Backup) = 22,
    /// Something for a multicast group.
    Multicast(Multicast) = 27,
    /// The last of its stream that the sender has broadcast.
    MulticastLatest(MulticastId) = 28,
    /// The sender lacks this one.
    MulticastWanted(MulticastId) = 29,
    /// ARC's route activation.
    Activation(Activation) = 32,
    /// OWL's request.
    Walk(Walk) = 33,
    /// OWL's reply to a second walk.
    Echo(Echo) = 34,
    /// A location update for a head of a two-hop cluster.
    Location(Location) = 35,
    /// PRDS's answer to a later copy of a request.
    Spare(Spare) = 36,
}

/// How a message travels from the node that began it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Spread {
    /// It may reach many nodes.
    Wide,
    /// It follows one way.
    Routed,
    /// It is part of an answer to a remote query.
    Answer,
    /// It is for a multicast group.
    Multicast,
}

impl Message {
    /// Appends the message to a frame's body.
    pub fn encode(&self, body: &mut Vec<u8>) {
        put_record(body, |out| {
            let kind = self.put_fields(out);
            self.extensions().iter().for_each(|extension| extension.encode(out));
            let is_confirm = matches!(self, Self::Offer(Offer { kind: OfferKind::Confirm, .. }));
            if is_confirm { CONFIRM } else { kind }
        });
    }

    /// Its bytes in a frame's body.
    pub fn size(&self) -> usize {
        let mut body = Vec::new();
        self.encode(&mut body);
        body.len()
    }

    /// Reads a message, or gives `None` for one that this release must not act on.
    pub(super) fn decode(kind: u8, mut from: Reader) -> Result<Option<Self>> {
        let Some(mut message) = Self::take_fields(kind, &mut from)? else { return Ok(None) };
        let extensions = Extension::decode_all(from)?;
        if extensions.iter().any(Extension::is_unknown_and_critical) {
            return Ok(None);
        }
        if let Some(kept) = message.extensions_mut() {
            *kept = extensions;
        }
        Ok(Some(message))
    }

    /// The request that the message carries.
    pub fn request(&self) -> Option<&Request> {
        match self {
            Self::Request(request)
            | Self::FloodRequest(request)
            | Self::Refresh(Refresh { request, .. })
            | Self::Activation(Activation { request, .. })
            | Self::Walk(Walk { request, .. }) => Some(request),
            _ => None,
        }
    }

    /// The run of a node that the message comes from, and the nodes that it has passed, if it records them.
    pub(crate) fn origin(&self) -> Option<(BootId, &Path)> {
        match self {
            Self::Offer(offer) => Some((offer.label.boot, &offer.behind)),
            _ => self.request().map(|request| (request.boot, &request.path)),
        }
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.origin().map(|(_, path)| path)
    }

    /// The node that began it and what kind of traffic it is, if other nodes pass it on.
    pub(crate) fn originator(&self) -> Option<(NodeId, Spread)> {
        match self {
            Self::Flooded(flooded) => Some((flooded.origin.node, Spread::Wide)),
            Self::Query(query) => Some((query.way.origin(), Spread::Wide)),
            Self::Receipt(receipt) => Some((receipt.node, Spread::Routed)),
            Self::Backup(backup) => Some((backup.ahead.first()?.node, Spread::Routed)),
            Self::Answer(part) => Some((part.way.last(), Spread::Answer)),
            Self::Multicast(Multicast { id, .. })
            | Self::MulticastLatest(id)
            | Self::MulticastWanted(id) => Some((id.origin.node, Spread::Multicast)),
            Self::Refresh(_) | Self::Offer(_) => Some((self.path()?.first().node, Spread::Routed)),
            _ => Some((self.path()?.first().node, Spread::Wide)),
        }
    }

    /// Whether it serves an operator or a program, so that routing must never wait behind it.
    pub(crate) fn is_background(&self) -> bool {
        matches!(
            self,
            Self::Query(_) | Self::Answer(_) | Self::Multicast(_) | Self::MulticastWanted(_)
        )
    }

    /// Whether it is for the whole mesh, or answers such a message. It then counts from any node that is heard.
    pub(crate) fn is_for_all(&self) -> bool {
        matches!(
            self,
            Self::Flooded(_) | Self::Receipt(_) | Self::Multicast(_) | Self::MulticastLatest(_)
        )
    }

    /// Whether it is worth bringing up a weak link for, if no other way leads to its sender.
    pub(crate) fn takes_any_link(&self) -> bool {
        matches!(self, Self::Query(_) | Self::FloodRequest(Request { admit: Admit::Usable, .. }))
    }

    /// What follows its fields.
    pub fn extensions(&self) -> &[Extension] {
        match self {
            Self::Hello(Hello { extensions, .. })
            | Self::Report(ReportPart { extensions, .. })
            | Self::Flooded(Flooded { extensions, .. })
            | Self::Request(Request { extensions, .. })
            | Self::FloodRequest(Request { extensions, .. })
            | Self::Refresh(Refresh { request: Request { extensions, .. }, .. })
            | Self::Activation(Activation { request: Request { extensions, .. }, .. })
            | Self::Walk(Walk { request: Request { extensions, .. }, .. })
            | Self::Backup(Backup { extensions, .. })
            | Self::Offer(Offer { extensions, .. }) => extensions,
            _ => &[],
        }
    }

    fn extensions_mut(&mut self) -> Option<&mut Vec<Extension>> {
        match self {
            Self::Hello(Hello { extensions, .. })
            | Self::Report(ReportPart { extensions, .. })
            | Self::Flooded(Flooded { extensions, .. })
            | Self::Request(Request { extensions, .. })
            | Self::FloodRequest(Request { extensions, .. })
            | Self::Refresh(Refresh { request: Request { extensions, .. }, .. })
            | Self::Activation(Activation { request: Request { extensions, .. }, .. })
            | Self::Walk(Walk { request: Request { extensions, .. }, .. })
            | Self::Backup(Backup { extensions, .. })
            | Self::Offer(Offer { extensions, .. }) => Some(extensions),
            _ => None,
        }
    }
}
