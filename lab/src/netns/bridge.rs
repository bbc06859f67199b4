//! The shared medium: every host has a port on one bridge, and nftables passes a frame only to the
//! ports that hear its sender. So a broadcast reaches just the neighbours, and a cut is silent.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::{Context, Result};

use super::Namespace;
use super::traffic::DATA_PORT;
use crate::{ControlTraffic, Medium, Topology};

/// The name of each host's interface.
pub const RADIO: &str = "air0";

/// Loss is drawn in parts of this many.
const PARTS: f64 = 10_000.0;

/// Brings up a host's new interface.
pub(super) fn bring_up(host: &Namespace) -> Result<()> {
    // With no router to find, and addresses that cannot clash, IPv6 can keep quiet.
    _ = host.set(&format!("ipv6/conf/{RADIO}/accept_dad"), "0");
    _ = host.set(&format!("ipv6/conf/{RADIO}/router_solicitations"), "0");
    host.ip(&format!("link set lo up\nlink set {RADIO} up")).map(drop)
}

pub(super) struct Bridge {
    namespace: Namespace,
    medium: Medium,
    /// The rules in force. Nodes can move without changing them.
    rules: String,
}

impl Bridge {
    pub(super) fn new(medium: Medium) -> Result<Self> {
        let namespace = Namespace::new()?;
        // The bridge itself must send nothing. A kernel without IPv6 has no such setting.
        _ = namespace.set("ipv6/conf/default/disable_ipv6", "1");
        namespace.ip("link add name air up type bridge mcast_snooping 0")?;
        let rules = format!(
            "table bridge air {{
                counter control {{}}
                chain sent {{ type filter hook prerouting priority 0
                    udp dport {DATA_PORT} accept; tcp sport {DATA_PORT} accept; tcp dport {DATA_PORT} accept
                    counter name control
                }}
                chain heard {{ type filter hook forward priority 0; policy drop; }}
            }}"
        );
        namespace.feed("nft -f -", &rules)?;
        Ok(Self { namespace, medium, rules: String::new() })
    }

    /// Gives each of these hosts its interface.
    pub(super) fn plug<'a>(
        &self,
        hosts: impl Iterator<Item = (usize, &'a Namespace)> + Clone,
    ) -> Result<()> {
        let mut commands = String::new();
        for (node, host) in hosts.clone() {
            writeln!(
                commands,
                "link add name port{node} up master air type veth peer name {RADIO} netns {}",
                host.path()
            )?;
        }
        self.namespace.ip(&commands)?;
        hosts.map(|(_, host)| host).try_for_each(bring_up)
    }

    pub(super) fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    pub(super) fn set_topology(&mut self, topology: &Topology) -> Result<()> {
        let mut by_loss = BTreeMap::<u32, Vec<String>>::new();
        for from in 0..topology.count() {
            for (to, edge) in topology.hearers(from) {
                let lost = (self.medium.loss_with(edge.loss) * PARTS).round() as u32;
                by_loss.entry(lost).or_default().push(format!("\"port{from}\" . \"port{to}\""));
            }
        }
        let mut rules = String::from("flush chain bridge air heard\n");
        for (&lost, ports) in by_loss.range(..PARTS as u32) {
            let chance = if lost > 0 {
                format!("numgen random mod {PARTS} >= {lost}")
            } else {
                String::new()
            };
            writeln!(
                rules,
                "add rule bridge air heard iifname . oifname {{ {} }} {chance} accept",
                ports.join(", ")
            )?;
        }
        if rules != self.rules {
            self.namespace.feed("nft -f -", &rules)?;
            self.rules = rules;
        }
        Ok(())
    }

    pub(super) fn control_traffic(&self) -> Result<ControlTraffic> {
        let listing = self.namespace.run("nft list counter bridge air control")?;
        let after = |label| {
            listing.split_whitespace().skip_while(|&word| word != label).nth(1)?.parse().ok()
        };
        let counted = after("packets")
            .zip(after("bytes"))
            .map(|(frames, bytes)| ControlTraffic { frames, bytes });
        counted.with_context(|| format!("cannot read nft's counter: {listing}"))
    }
}
