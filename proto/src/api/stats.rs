//! A node's counters since it started, as `manetctl stats` shows them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::wire::{Message, OfferKind};

/// Every counter.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Stats {
    /// Messages transmitted, relayed and repeated ones too.
    pub sent: Sent,
    /// Searches for a route that this node began.
    pub discoveries: Discoveries,
    /// Routes in use whose next link broke.
    pub repairs: Repairs,
    /// Its terms as a cluster leader.
    pub leadership: Leadership,
    /// Control frames.
    pub frames: Frames,
    /// Data packets that had no kernel route.
    pub packets: Packets,
    /// Packets for multicast groups.
    pub multicast: MulticastPackets,
    /// Queries to its DNS server, which the driver counts.
    pub dns: DnsQueries,
    /// Encrypted data, which the driver counts.
    pub encryption: EncryptedPackets,
    /// What was thrown away, by cause.
    pub dropped: Dropped,
    /// `dropped.over_limit` by the limit, for those that were reached.
    pub limits: BTreeMap<Limit, u64>,
}

impl Stats {
    /// Counts work that is refused because it is past `limit`.
    pub(crate) fn refuse(&mut self, limit: Limit) {
        self.dropped.over_limit += 1;
        *self.limits.entry(limit).or_default() += 1;
    }
}

/// What a node has only so much room or time for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    /// Its neighbours.
    Neighbors,
    /// Its routes.
    Routes,
    /// Searches at once, or for addresses never heard of.
    Searches,
    /// Packets that wait for a route or an exit node.
    HeldPackets,
    /// The times that one packet is sent again.
    Resends,
    /// The steps of one of OWL's walks.
    Walks,
    /// Messages that come from one neighbour.
    MessageRate,
    /// Messages that wait to be sent.
    WaitingMessages,
    /// Remote queries, and those for the members of a group.
    Queries,
    /// The size of a message, a multicast packet or a map.
    Size,
    /// One that only a later version has.
    #[serde(other)]
    Other,
}

impl Limit {
    /// The most neighbours of one node.
    pub const NEIGHBORS: usize = 512;
}

/// Messages transmitted, by kind.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sent {
    /// Hellos and goodbyes.
    pub hello: u64,
    /// Parts of the neighbour report, and requests for it.
    pub report: u64,
    /// Probes, alone or beside other messages.
    pub probe: u64,
    /// Answers to probes.
    pub ack: u64,
    /// Requests of searches.
    pub request: u64,
    /// Replies to those.
    pub reply: u64,
    /// Confirms of those replies.
    pub confirm: u64,
    /// Refreshes, with their replies and confirms.
    pub refresh: u64,
    /// Route errors, and OWL's reports of dead ends.
    pub error: u64,
    /// ARC's route activations, and the offers of backups that answer some.
    pub activation: u64,
    /// Link-cluster's location updates.
    pub location: u64,
    /// Challenges, and responses to them.
    pub challenge: u64,
    /// Flooded messages, and their receipts.
    pub notice: u64,
    /// Remote queries for `manetctl map` and `--node`, and the parts of their answers.
    pub call: u64,
    /// Messages for multicast groups, and those that repair them.
    pub multicast: u64,
}

/// Searches, by outcome.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Discoveries {
    /// Begun.
    pub started: u64,
    /// Ended with a route.
    pub found: u64,
    /// Ended without one.
    pub failed: u64,
    /// Went on to a plain flood, when the protocol's own attempts were used up.
    pub fallback: u64,
}

/// Repairs, by outcome. One that needs a search counts as a discovery too.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Repairs {
    /// Begun.
    pub started: u64,
    /// Ended with a route.
    pub found: u64,
    /// Ended without one.
    pub failed: u64,
    /// The microseconds that those with a route took, from when the break was noticed.
    pub took_us: u64,
    /// Those that took a backup gateway, and so needed no message.
    pub switched: u64,
}

/// Terms as a cluster leader.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Leadership {
    /// Begun.
    pub gained: u64,
    /// Ended.
    pub yielded: u64,
}

/// Control frames, and their bytes after the link-layer header.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Frames {
    /// Frames sent.
    pub sent: u64,
    /// Their bytes.
    pub sent_bytes: u64,
    /// Frames received.
    pub received: u64,
    /// Their bytes.
    pub received_bytes: u64,
}

/// Data packets that passed through the node instead of the kernel.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Packets {
    /// Made to wait for a route.
    pub held: u64,
    /// Sent on.
    pub forwarded: u64,
    /// Sent again, because the link that they took was broken.
    pub resent: u64,
    /// Given up, because no route was found.
    pub unreachable: u64,
    /// Put into the tunnel, for or from an announced prefix.
    pub wrapped: u64,
    /// Taken out of the tunnel.
    pub unwrapped: u64,
}

/// Packets for multicast groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct MulticastPackets {
    /// Sent into the mesh.
    pub sent: u64,
    /// Taken out of it, for members here.
    pub received: u64,
    /// Passed on for others.
    pub relayed: u64,
    /// Dropped by the rate limit, or because too many waited for a member.
    pub limited: u64,
    /// Dropped because no other node had a member.
    pub unwanted: u64,
}

/// DNS queries, by outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct DnsQueries {
    /// For a node that is known, or for the domain itself.
    pub answered: u64,
    /// For a name or an address that no node has.
    pub unknown: u64,
    /// For anything outside the mesh, and answered by another server.
    pub forwarded: u64,
    /// The same, where no server has answered.
    pub failed: u64,
    /// The same, from a client that may not ask that, or with no way out of the mesh.
    pub refused: u64,
    /// Dropped because they could not be read.
    pub malformed: u64,
    /// Dropped because too many came.
    pub over_limit: u64,
}

/// Encrypted data between this node and others. What the kernel's WireGuard carries is not counted here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct EncryptedPackets {
    /// Encrypted and sent.
    pub sent: u64,
    /// Received and decrypted.
    pub received: u64,
    /// Sent again, because their receiver had restarted.
    pub resent: u64,
    /// Handshakes that were completed.
    pub handshakes: u64,
    /// Streams that were handed to the kernel's WireGuard.
    pub offloaded: u64,
    /// Datagrams that were malformed, not authentic, not new or for no session.
    pub refused: u64,
    /// Packets and handshakes past a limit.
    pub over_limit: u64,
}

/// What was thrown away.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Dropped {
    /// Frames that could not be read.
    pub malformed: u64,
    /// Frames from nodes with another wire version, protocol, prefix or key.
    pub stranger: u64,
    /// Frames that had been received before.
    pub replayed: u64,
    /// Frames that came before their sender had answered a challenge.
    pub unproven: u64,
    /// Packets for or from outside the mesh that `announce` and `reach` do not cover.
    pub uncovered: u64,
    /// Messages that this version does not know.
    pub unknown: u64,
    /// Offers that the loop-free rules refused.
    pub stale: u64,
    /// Messages for a node that is no longer a neighbour.
    pub no_link: u64,
    /// Messages that came over a link which they may not cross. Most are searches' broadcasts.
    pub not_admitted: u64,
    /// Packets, messages, neighbours or routes past a limit.
    pub over_limit: u64,
}

impl Sent {
    pub(crate) fn count(&mut self, message: &Message) {
        let counter = match message {
            Message::To(_) => return,
            Message::Hello(_) | Message::Goodbye => &mut self.hello,
            Message::Report(_) | Message::ReportWanted => &mut self.report,
            Message::Probe(_)
            | Message::LastData(_)
            | Message::TrainProbe(_)
            | Message::TrainEnd(_) => &mut self.probe,
            Message::Ack(_) | Message::NoData(_) | Message::Keepalive | Message::TrainResult(_) => {
                &mut self.ack
            }
            Message::Request(_) | Message::FloodRequest(_) => &mut self.request,
            Message::Refresh(_) => &mut self.refresh,
            Message::Offer(offer) if offer.of_refresh => &mut self.refresh,
            Message::Offer(offer) if offer.kind == OfferKind::Reply => &mut self.reply,
            Message::Offer(_) => &mut self.confirm,
            Message::Error(_) => &mut self.error,
            Message::Activation(_) | Message::Backup(_) => &mut self.activation,
            Message::Walk(walk) if walk.returning && !walk.backtracks => &mut self.error,
            Message::Walk(_) => &mut self.request,
            Message::Echo(_) | Message::Spare(_) => &mut self.reply,
            Message::Location(_) => &mut self.location,
            Message::Challenge(_) | Message::Response(_) => &mut self.challenge,
            Message::Flooded(_) | Message::Receipt(_) => &mut self.notice,
            Message::Query(_) | Message::Answer(_) => &mut self.call,
            Message::Multicast(_) | Message::MulticastLatest(_) | Message::MulticastWanted(_) => {
                &mut self.multicast
            }
        };
        *counter += 1;
    }
}
