//! What a scenario sets for its nodes, and how each testbed is told.

use anyhow::Result;
use itertools::Itertools;
use manet_config::{Config, key_line};
use manet_proto::{Encryption, Key, Relay, Text};

use super::{Ends, Scenario};
use crate::packets::GROUPS;
use crate::sim::INTERNET;
use crate::{Bitrate, Medium, Mesh, Sim, address};

/// The settings of one node, or of many.
#[derive(Clone)]
pub(super) struct NodeSettings {
    /// The keys that it shares with a config, as lines for the top and for the interface's section.
    pub(super) lines: (String, String),
    /// A config with those lines.
    pub(super) config: Config,
    pub(super) keys: Vec<Key>,
    pub(super) block: Vec<usize>,
    pub(super) has_uplink: bool,
    /// The frames that its battery lasts for, unless it is on mains.
    pub(super) battery: Option<u64>,
}

impl NodeSettings {
    /// The key that a scenario calls `name`. It is no secret.
    pub(super) fn key_called(name: &str) -> Key {
        Key::from([0; Key::SIZE]).derive("manetlab 2027-01 key", name.as_bytes()).into()
    }

    pub(super) fn relays(&self) -> bool {
        self.config.relay != Relay::Never
    }

    pub(super) fn encrypts(&self) -> bool {
        self.config.encryption != Encryption::Off
    }

    /// Whether it takes the frames of `node`, which has the settings `other`.
    pub(super) fn accepts(&self, node: usize, other: &Self) -> bool {
        self.knows_key_of(other) && self.reads(other) && !self.block.contains(&node)
    }

    /// Whether it takes the packets of a node with the settings `other`, however they come.
    pub(super) fn reads(&self, other: &Self) -> bool {
        if other.encrypts() {
            self.knows_key_of(other)
        } else {
            self.config.encryption != Encryption::On
        }
    }

    fn knows_key_of(&self, other: &Self) -> bool {
        other.keys.first().map_or(self.keys.is_empty(), |key| self.keys.contains(key))
    }
}

impl Scenario {
    pub(super) fn exits(&self) -> impl Iterator<Item = usize> {
        self.nodes.iter().positions(|node| node.has_uplink)
    }

    /// Whether any node encrypts its frames.
    pub(crate) fn is_encrypted(&self) -> bool {
        self.nodes.iter().any(|node| node.encrypts())
    }

    /// Whether any node has a key, or a setting that closes a path.
    pub(crate) fn restricts_nodes(&self) -> bool {
        self.nodes.iter().any(|it| !it.keys.is_empty() || !it.block.is_empty() || !it.relays())
    }

    /// That of the simulator's 802.11. Links that have rates share one channel, which is as fast as it can be.
    pub(crate) fn bitrate(&self) -> Option<Bitrate> {
        self.medium.bitrate.or(self.fastest_link().and(Bitrate::OFDM.last().copied()))
    }

    /// A simulator to [`play`](Self::play) the scenario on.
    pub fn simulator(&self) -> Sim {
        let mut sim = Sim::new(self.protocol, self.unlinked(), self.seed);
        sim.set_medium(Medium { bitrate: self.bitrate(), ..self.medium });
        sim.tune(self.tuning.clone());
        let reach = Vec::from_iter(self.exits().next().map(|_| INTERNET));
        for (node, (name, own)) in self.names().iter().zip(&self.nodes).enumerate() {
            sim.configure(node, |settings| {
                settings.name = Some(Text::new(name));
                settings.keys = own.keys.clone();
                settings.block = own.block.iter().map(|&other| address(other).into()).collect();
                settings.reach = reach.clone();
                settings.relay = own.config.relay;
                settings.announce_priority = own.config.announce_priority;
                settings.multicast_limit = own.config.multicast_limit;
                for (radio, set) in settings.interfaces.values_mut().zip(&own.config.interfaces) {
                    radio.cost = set.cost.unwrap_or(radio.cost);
                }
            });
            own.battery.into_iter().for_each(|frames| sim.set_battery(node, frames, frames));
        }
        self.exits().for_each(|exit| sim.set_uplinks(exit, &[(INTERNET, None)]));
        sim
    }

    /// Gives the scenario's names, uplinks and settings to the daemons of `mesh`.
    pub(crate) fn configure(&self, mesh: &mut Mesh) -> Result<()> {
        mesh.configure(&self.sections);
        mesh.name_nodes(self.names());
        if !mesh.runs_manetd() {
            return Ok(());
        }
        if self.flows.iter().any(|flow| matches!(flow.ends, Ends::Group(..))) {
            mesh.configure(&format!("multicast = ['{GROUPS}']"));
        }
        if self.exits().next().is_some() {
            mesh.configure(&format!("reach = ['{INTERNET}']"));
        }
        for (node, own) in self.nodes.iter().enumerate() {
            let block = own.block.iter().map(|&other| format!("'{}'", address(other))).join(", ");
            let mut top = format!("{}block = [{block}]\n", own.lines.0);
            if own.has_uplink {
                mesh.add_uplink(node)?;
                top += &format!("announce = ['{INTERNET}']\n");
            }
            if !own.keys.is_empty() {
                top +=
                    &mesh.key_file(&node.to_string(), &own.keys.iter().map(key_line).join("\n"))?;
            }
            mesh.configure_node(node, &top, &own.lines.1)?;
        }
        Ok(())
    }
}
