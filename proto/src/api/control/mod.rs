//! The messages of the control socket. A client writes one [`Request`] as a line of JSON, and reads
//! one [`Answer`].

mod admin;
mod diagnosis;
mod host;
mod map;
mod status;

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

pub use self::admin::*;
pub use self::diagnosis::*;
pub use self::host::*;
pub use self::map::*;
pub use self::status::*;
use crate::NodeId;
pub use crate::types::Role;

/// Where the daemon listens unless its config says otherwise.
pub const DEFAULT_SOCKET: &str = "/run/manetd/control.sock";

/// How the error begins that a client gets when it must make room for another. It may ask again.
pub const TOO_MANY_CLIENTS: &str = "manetd has too many clients";

/// A query, and who is to answer it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// The query.
    #[serde(flatten)]
    pub query: Query,
    /// Another node, which the daemon asks.
    pub node: Option<NodeId>,
}

/// What a client wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[expect(clippy::large_enum_variant, reason = "a query is copied, and few exist at once")]
pub enum Query {
    /// Answered with a [`Status`].
    Status,
    /// Answered with a list of [`NeighborStatus`].
    Neighbors,
    /// Answered with a list of [`RouteStatus`].
    Routes,
    /// Answered with a [`ClusterStatus`].
    Cluster,
    /// Answered with a list of [`HintStatus`].
    Hints,
    /// Answered with a list of [`SensorStatus`].
    Sensors,
    /// Answered with [`Stats`](crate::api::stats::Stats).
    Stats,
    /// Answered with a list of [`PrefixStatus`].
    Prefixes,
    /// Answered with a list of [`GroupStatus`].
    Groups,
    /// Answered with a list of [`NameStatus`].
    Names,
    /// Answered with a list of [`Finding`].
    Troubles,
    /// Answered with a [`History`].
    Events {
        /// Leaves out the events with lower numbers.
        #[serde(default)]
        from: u64,
        /// Leaves out older ones.
        within_ms: Option<u64>,
    },
    /// Has a map gathered, and is answered with a [`Map`].
    Map,
    /// Answered with a [`NextHop`].
    NextHop {
        /// The destination.
        to: NodeId,
    },
    /// Has one ping sent, and is answered with a [`Ping`].
    Ping {
        /// An address in the mesh, or in a prefix that the node announces or reaches.
        to: IpAddr,
        /// Whether it has no payload, instead of a kilobyte.
        #[serde(default)]
        small: bool,
        /// Whether it is as large as the mesh's interfaces take.
        #[serde(default)]
        full: bool,
    },
    /// Has the exit nodes asked for their prefixes, which [`Query::Prefixes`] shows a moment later.
    Inquire,
    /// Answered with a [`WayOut`].
    WayOut {
        /// An address outside the mesh.
        to: IpAddr,
    },
    /// Has a node asked for an answer through the tunnel, and is answered with a [`Ping`].
    Tunnel {
        /// The node.
        to: NodeId,
    },
    /// Has the node try its uplinks, and is answered with a list of [`UplinkTest`].
    Uplinks {
        /// The one address to try. Without it, the node chooses some for each prefix.
        to: Option<IpAddr>,
        /// The address in its `reach` to try them from. Without it, one of the mesh is taken.
        from: Option<IpAddr>,
    },
    /// Answered with a [`HostView`].
    Host,
    /// Has an exit node to the internet sought if the host needs one, and is answered with an [`Upstream`].
    Upstream,
    /// Has the config read again, and is answered with a [`Reloaded`].
    Reload,
    /// Hands the node an admin's message, and is answered with its reply in base64.
    Admin {
        /// The message.
        message: AdminMessage,
    },
}

/// What the daemon says to a query.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer<T> {
    /// What was asked for.
    Ok(T),
    /// Why not.
    Error(String),
    /// Why the node that was asked gave no answer.
    Unanswered(String),
}
