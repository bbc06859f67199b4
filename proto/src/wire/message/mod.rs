//! Every message, and its type number. Numbers 240 to 255 are set aside for experiments.

mod flooded;
mod link;
mod protocols;
mod query;
mod route;

pub use self::flooded::*;
pub use self::link::*;
pub use self::protocols::*;
pub use self::query::*;
pub use self::route::*;
use super::codec::{Field, Reader, Result, put_record};
use super::{Extension, Path};
use crate::{BootId, NodeId, RouteKey};

const HELLO: u8 = 1;
const REPORT: u8 = 2;
const REPORT_WANTED: u8 = 3;
const PROBE: u8 = 4;
const ACK: u8 = 5;
const GOODBYE: u8 = 6;
const TO: u8 = 7;
const CHALLENGE: u8 = 8;
const RESPONSE: u8 = 9;
const FLOODED: u8 = 10;
const RECEIPT: u8 = 11;
const QUERY: u8 = 12;
const ANSWER: u8 = 13;
const KEEPALIVE: u8 = 14;
const NO_DATA: u8 = 15;
const REQUEST: u8 = 16;
const FLOOD_REQUEST: u8 = 17;
const REFRESH: u8 = 18;
const REPLY: u8 = 19;
const CONFIRM: u8 = 20;
const ERROR: u8 = 21;
const LAST_DATA: u8 = 23;
const TRAIN_PROBE: u8 = 24;
const TRAIN_END: u8 = 25;
const TRAIN_RESULT: u8 = 26;
const ACTIVATION: u8 = 32;
const WALK: u8 = 33;
const ECHO: u8 = 34;
const LOCATION: u8 = 35;
const SPARE: u8 = 36;

/// One message of a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// The sender is here.
    Hello(Hello),
    /// Part of the sender's neighbour report.
    Report(ReportPart),
    /// The sender lacks the receiver's present report.
    ReportWanted,
    /// The sender wants an ack.
    Probe(Probe),
    /// This probe arrived.
    Ack(Probe),
    /// The receiver's data arrives, but its probes do not.
    Keepalive,
    /// The ack of a probe, which also says that no data has come from its sender lately.
    NoData(NoData),
    /// What data crossed a link that has broken.
    LastData(LastData),
    /// Part of a packet train.
    TrainProbe(TrainProbe),
    /// The train with this number has been sent, and its result is wanted.
    TrainEnd(u8),
    /// How a train arrived.
    TrainResult(TrainResult),
    /// The sender is stopping.
    Goodbye,
    /// The rest of this broadcast frame is for one node. Others only overhear it.
    To(NodeId),
    /// The receiver must send this nonce back, to prove that its frames are new.
    Challenge(u64),
    /// The nonce of a challenge.
    Response(u64),
    /// Something for the whole mesh.
    Flooded(Flooded),
    /// A node has had a flooded message.
    Receipt(Receipt),
    /// A question of an operator's, for other nodes.
    Query(RemoteQuery),
    /// Part of the answer to one.
    Answer(AnswerPart),
    /// A search, spread in the protocol's own way.
    Request(Request),
    /// A search that every node passes on.
    FloodRequest(Request),
    /// A request sent along a route.
    Refresh(Refresh),
    /// A reply or a confirm.
    Offer(Offer),
    /// The sender has no route to this destination.
    Error(RouteKey),
    /// ARC's route activation.
    Activation(Activation),
    /// OWL's request.
    Walk(Walk),
    /// OWL's reply to a second walk.
    Echo(Echo),
    /// A location update for a head of a two-hop cluster.
    Location(Location),
    /// PRDS's answer to a later copy of a request.
    Spare(Spare),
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
}

impl Message {
    /// Appends the message to a frame's body.
    pub fn encode(&self, body: &mut Vec<u8>) {
        put_record(body, |out| {
            let kind = self.put_fields(out);
            self.extensions().iter().for_each(|extension| extension.encode(out));
            kind
        });
    }

    /// Its bytes in a frame's body.
    pub fn size(&self) -> usize {
        let mut body = Vec::new();
        self.encode(&mut body);
        body.len()
    }

    fn put_fields(&self, out: &mut Vec<u8>) -> u8 {
        fn put(kind: u8, fields: &impl Field, out: &mut Vec<u8>) -> u8 {
            fields.put(out);
            kind
        }
        match self {
            Self::Hello(hello) => put(HELLO, hello, out),
            Self::Report(part) => put(REPORT, part, out),
            Self::ReportWanted => REPORT_WANTED,
            Self::Probe(probe) => put(PROBE, probe, out),
            Self::Ack(probe) => put(ACK, probe, out),
            Self::Keepalive => KEEPALIVE,
            Self::NoData(ack) => put(NO_DATA, ack, out),
            Self::LastData(last) => put(LAST_DATA, last, out),
            Self::TrainProbe(probe) => put(TRAIN_PROBE, probe, out),
            Self::TrainEnd(number) => put(TRAIN_END, number, out),
            Self::TrainResult(result) => put(TRAIN_RESULT, result, out),
            Self::Goodbye => GOODBYE,
            Self::To(node) => put(TO, node, out),
            Self::Challenge(nonce) => put(CHALLENGE, nonce, out),
            Self::Response(nonce) => put(RESPONSE, nonce, out),
            Self::Flooded(flooded) => put(FLOODED, flooded, out),
            Self::Receipt(receipt) => put(RECEIPT, receipt, out),
            Self::Query(query) => put(QUERY, query, out),
            Self::Answer(part) => put(ANSWER, part, out),
            Self::Request(request) => put(REQUEST, request, out),
            Self::FloodRequest(request) => put(FLOOD_REQUEST, request, out),
            Self::Refresh(refresh) => put(REFRESH, refresh, out),
            Self::Offer(offer) if offer.kind == OfferKind::Reply => put(REPLY, offer, out),
            Self::Offer(offer) => put(CONFIRM, offer, out),
            Self::Error(destination) => put(ERROR, destination, out),
            Self::Activation(activation) => put(ACTIVATION, activation, out),
            Self::Walk(walk) => put(WALK, walk, out),
            Self::Echo(echo) => put(ECHO, echo, out),
            Self::Location(location) => put(LOCATION, location, out),
            Self::Spare(spare) => put(SPARE, spare, out),
        }
    }

    /// Reads a message, or gives `None` for one that this release must not act on.
    pub(super) fn decode(kind: u8, mut from: Reader) -> Result<Option<Self>> {
        let mut message = match kind {
            HELLO => Self::Hello(from.take()?),
            REPORT => Self::Report(from.take()?),
            REPORT_WANTED => Self::ReportWanted,
            PROBE => Self::Probe(from.take()?),
            ACK => Self::Ack(from.take()?),
            KEEPALIVE => Self::Keepalive,
            NO_DATA => Self::NoData(from.take()?),
            LAST_DATA => Self::LastData(from.take()?),
            TRAIN_PROBE => Self::TrainProbe(from.take()?),
            TRAIN_END => Self::TrainEnd(from.take()?),
            TRAIN_RESULT => Self::TrainResult(from.take()?),
            GOODBYE => Self::Goodbye,
            TO => Self::To(from.take()?),
            CHALLENGE => Self::Challenge(from.take()?),
            RESPONSE => Self::Response(from.take()?),
            FLOODED => Self::Flooded(from.take()?),
            RECEIPT => Self::Receipt(from.take()?),
            QUERY => Self::Query(from.take()?),
            ANSWER => Self::Answer(from.take()?),
            REQUEST => Self::Request(from.take()?),
            FLOOD_REQUEST => Self::FloodRequest(from.take()?),
            REFRESH => Self::Refresh(from.take()?),
            REPLY => Self::Offer(from.take()?),
            CONFIRM => Self::Offer(Offer { kind: OfferKind::Confirm, ..from.take()? }),
            ERROR => Self::Error(from.take()?),
            ACTIVATION => Self::Activation(from.take()?),
            WALK => Self::Walk(from.take()?),
            ECHO => Self::Echo(from.take()?),
            LOCATION => Self::Location(from.take()?),
            SPARE => Self::Spare(from.take()?),
            _ => return Ok(None),
        };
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
            Self::Answer(part) => Some((part.way.last(), Spread::Answer)),
            Self::Refresh(_) | Self::Offer(_) => Some((self.path()?.first().node, Spread::Routed)),
            _ => Some((self.path()?.first().node, Spread::Wide)),
        }
    }

    /// Whether it serves an operator, so that routing must never wait behind it.
    pub(crate) fn is_background(&self) -> bool {
        matches!(self, Self::Query(_) | Self::Answer(_))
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
            | Self::Offer(Offer { extensions, .. }) => Some(extensions),
            _ => None,
        }
    }
}
