//! Extensions: the optional records that end a message. Protocols put their own data in them, and
//! later releases add to messages through them. Types 112 to 127 and 240 to 255 are set aside for
//! experiments.

mod arc;
mod cluster;
mod flooded;
mod link;
mod link_cluster;
mod prds;
mod search;

use ipnet::IpNet;

pub use self::arc::*;
pub use self::cluster::*;
pub use self::flooded::*;
pub use self::link::*;
pub use self::link_cluster::*;
pub use self::prds::*;
pub use self::search::*;
use super::codec::{Field, Reader, Result, put_record};
use crate::{NodeId, Relay, Text};

/// Set in the type of an extension that a node must know to act on the message.
const CRITICAL: u8 = 0x80;

/// The value of one kind of extension.
pub(crate) trait Kind: Sized {
    fn of(extension: &Extension) -> Option<&Self>;
}

/// Defines [`Extension`] from a line for each kind: its name, its value and its type number.
macro_rules! extensions {
    ($($(#[$doc:meta])* $name:ident($value:ty) = $number:expr,)*) => {
        /// One extension of a message.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Extension {
            $($(#[$doc])* $name($value),)*
            /// One that this release does not know. A relay keeps it as it is.
            Unknown {
                /// Its type.
                kind: u8,
                /// Its value.
                value: Vec<u8>,
            },
        }

        impl Extension {
            pub(super) fn encode(&self, out: &mut Vec<u8>) {
                put_record(out, |out| match self {
                    $(Self::$name(value) => {
                        value.put(out);
                        $number
                    })*
                    Self::Unknown { kind, value } => {
                        out.extend(value);
                        *kind
                    }
                });
            }

            fn decode(kind: u8, mut value: Reader) -> Result<Self> {
                Ok(match kind {
                    $(_ if kind == $number => Self::$name(value.take()?),)*
                    _ => Self::Unknown { kind, value: value.0.to_vec() },
                })
            }
        }

        $(impl Kind for $value {
            fn of(extension: &Extension) -> Option<&Self> {
                if let Extension::$name(value) = extension { Some(value) } else { None }
            }
        })*
    };
}

extensions! {
    /// In a report: the sender's place among the clusters.
    Claim(Claim) = 1,
    /// In an ARC leader's report: whether it will yield, and to whom.
    LeaderState(LeaderState) = 2,
    /// In a report: ARCH's hierarchy list.
    Hierarchy(Vec<Landmark>) = 3,
    /// In a report, one for each level: part of an ARCH group.
    MemberList(MemberList) = 4,
    /// In an offer or a backup: the last few ARC leaders whose clusters it has crossed, the latest last.
    Leaders(Vec<NodeId>) = 5,
    /// In a report: the destinations that an OWL node is active for. In a repair's walk: its broken route.
    DistanceHints(Vec<DistanceHint>) = 6,
    /// In a report: a member's place in a two-hop cluster.
    TreePosition(TreePosition) = 7,
    /// In a report, one for each: a gateway of the sender's two-hop cluster.
    Gateway(Gateway) = 8,
    /// In a request or an offer: its strategy, and what it has gathered.
    PathMetrics(PathMetrics) = 9,
    /// In a report: the sender would rather not relay.
    Reluctant(Reluctant) = 10,
    /// In a report: the sender does not always relay.
    Relay(Relay) = 11,
    /// In a flooded message: a question for all exit nodes.
    Inquiry(Inquiry) = 12,
    /// In a flooded message: every prefix that its origin leads to.
    Prefixes(Vec<IpNet>) = 13,
    /// In a flooded message: two nodes have one address.
    Clash(Clash) = 14,
    /// In a flooded message: every node is to say that it is there.
    ReceiptWanted(ReceiptWanted) = 15,
    /// In a report: the smallest MTU among the sender's interfaces.
    Mtu(Mtu) = 16,
    /// In a report, an offer that ends a search, or a flooded message: the name of its maker.
    Name(Text) = 17,
    /// In a hello: the traffic at its sender.
    Activity(Activity) = 18,
    /// In a hello: neighbours that are to repeat their reports.
    ReportsWanted(ReportsWanted) = 19,
    /// In a flooded message: nodes that were out of reach may be back.
    NewNeighbor(NewNeighbor) = 20,
    /// In a request: it has been a route activation.
    Breaks(Breaks) = 21,
    /// In a flooded message with prefixes: the priority of their exit node, unless that is the usual one.
    ExitPriority(ExitPriority) = 22,
    /// In a request: who carries it to which leader.
    Relaying(Relaying) = CRITICAL | 1,
    /// In a request: it follows ARCH's hierarchy.
    Lookup(Lookup) = CRITICAL | 2,
    /// In a request: it goes between two-hop clusters.
    ClusterTransit(ClusterTransit) = CRITICAL | 3,
    /// In a request: how relays compete for it.
    PriorityRules(PriorityRules) = CRITICAL | 4,
    /// In a flood: it looks for a cheaper route than the one that its source has.
    Budget(Budget) = CRITICAL | 5,
    /// In a route activation: it asks for a backup, and must change no route in use.
    BackupWanted(BackupWanted) = CRITICAL | 6,
}

impl Extension {
    /// Its bytes in a message.
    pub fn size(&self) -> usize {
        let mut bytes = Vec::new();
        self.encode(&mut bytes);
        bytes.len()
    }

    pub(super) fn decode_all(mut from: Reader) -> Result<Vec<Self>> {
        let mut extensions = Vec::new();
        while let Some((kind, value)) = from.record()? {
            extensions.push(Self::decode(kind, value)?);
        }
        Ok(extensions)
    }

    pub(super) fn is_unknown_and_critical(&self) -> bool {
        matches!(self, Self::Unknown { kind, .. } if kind & CRITICAL != 0)
    }
}

/// Finds the extensions of one kind among a message's.
pub(crate) trait Extensions {
    fn all<'a, K: Kind + 'a>(&'a self) -> impl Iterator<Item = &'a K>;

    /// Removes all of the kind, and returns the first.
    fn take<K: Kind + Clone>(&mut self) -> Option<K>;

    fn one<K: Kind>(&self) -> Option<&K> {
        self.all().next()
    }
}

impl Extensions for Vec<Extension> {
    fn all<'a, K: Kind + 'a>(&'a self) -> impl Iterator<Item = &'a K> {
        self.iter().filter_map(K::of)
    }

    fn take<K: Kind + Clone>(&mut self) -> Option<K> {
        let first = self.one().cloned();
        self.retain(|extension| K::of(extension).is_none());
        first
    }
}
