//! What a node tells the programs that serve DNS and LANs on its host.

use serde::{Deserialize, Serialize};

use crate::NodeId;

/// What `manetctl host` needs besides the config. That runs as root, so there is no text in this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostView {
    /// The node's address.
    pub address: NodeId,
    /// Differs each time that the daemon has read its config.
    pub config_read: u64,
    /// Whether its DNS server runs.
    pub answers_dns: bool,
    /// The index of the TUN device.
    pub tun: u32,
    /// Whether the host has a way to the internet that is not the mesh.
    pub has_uplink: bool,
}

/// Who can look up a name outside the mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Upstream {
    /// Nobody, since the host has no way to the internet.
    Nobody,
    /// The host's own servers, by a way that is not the mesh.
    Host,
    /// The exit node in use, if there is one.
    Exit(Option<NodeId>),
    /// An exit node, whose answer to an inquiry is awaited.
    Awaited,
}
