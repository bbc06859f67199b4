//! The shared medium: every host has a port on one bridge, and nftables passes a frame only to the
//! ports that hear its sender. So a broadcast reaches just the neighbours, and a cut is silent.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::{Context, Result};
use manet_proto::wire::{TUNNEL_PORT, WIREGUARD_PORTS};

use super::Namespace;
use super::impair::{Shape, shape};
use crate::packets::DATA_PORT;
use crate::sim::TRIES;
use crate::{ControlTraffic, Medium, Topology};

/// The name of each host's interface.
pub const RADIO: &str = "air0";

/// Loss is drawn in parts of this many.
const PARTS: f64 = 10_000.0;

/// Bytes that may wait for a link that has a rate: 50 full frames, as in the simulator.
const QUEUE: usize = 75_000;

/// The first byte of those messages of WireGuard that are no part of a handshake.
const WIREGUARD_DATA: u8 = 4;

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
    /// The kbit/s that links have been given.
    shaped: BTreeMap<(usize, usize), u32>,
}

impl Bridge {
    pub(super) fn new(medium: Medium) -> Result<Self> {
        let namespace = Namespace::new()?;
        // The bridge itself must send nothing. A kernel without IPv6 has no such setting.
        _ = namespace.set("ipv6/conf/default/disable_ipv6", "1");
        namespace.ip("link add name air up type bridge mcast_snooping 0")?;
        let [by_daemon, by_kernel] = WIREGUARD_PORTS;
        let rules = format!(
            "table bridge air {{
                counter control {{}}
                chain sent {{ type filter hook prerouting priority 0
                    udp dport {DATA_PORT} accept; tcp sport {DATA_PORT} accept; tcp dport {DATA_PORT} accept
                    udp dport {TUNNEL_PORT} accept
                    udp dport {{ {by_daemon}, {by_kernel} }} @th,64,8 {WIREGUARD_DATA} accept
                    counter name control
                }}
                chain heard {{ type filter hook forward priority 0; policy drop; }}
            }}"
        );
        namespace.feed("nft -f -", &rules)?;
        Ok(Self { namespace, medium, rules: String::new(), shaped: BTreeMap::new() })
    }

    /// Gives each of `hosts` its interface. They are numbered from `first`.
    pub(super) fn plug(&self, first: usize, hosts: &[Namespace]) -> Result<()> {
        let command = |(node, host): (usize, &Namespace)| {
            let peer = format!("peer name {RADIO} netns {}", host.path());
            format!("link add name port{node} up master air type veth {peer}\n")
        };
        self.namespace.ip(&(first..).zip(hosts).map(command).collect::<String>())?;
        hosts.iter().try_for_each(bring_up)
    }

    pub(super) fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    pub(super) fn set_topology(&mut self, topology: &Topology) -> Result<()> {
        let (mut by_loss, mut shapes) = (BTreeMap::<_, Vec<String>>::new(), Vec::new());
        for ((from, to), edge) in topology.edges() {
            let mut pass = |frames, loss: f64| {
                let ports = by_loss.entry(((loss * PARTS).round() as u32, frames)).or_default();
                ports.push(format!("\"port{from}\" . \"port{to}\""));
            };
            let loss = self.medium.loss_with(edge.loss);
            match topology.throughput(from, to) {
                None => pass("", loss),
                Some(mbit) => {
                    pass("ether daddr & 01:00:00:00:00:00 != 00:00:00:00:00:00", loss);
                    pass(
                        "ether daddr & 01:00:00:00:00:00 == 00:00:00:00:00:00",
                        loss.powi(TRIES.into()),
                    );
                    let kbit = (1e3 * mbit).max(1.0) as u32;
                    if self.shaped.insert((from, to), kbit) != Some(kbit) {
                        shapes.push(Shape { from, to, kbit, queue: QUEUE });
                    }
                }
            }
        }
        shape(&self.namespace, &shapes)?;
        let mut rules = String::from("flush chain bridge air heard\n");
        for ((lost, frames), ports) in by_loss.range(..(PARTS as u32, "")) {
            let chance = match lost {
                0 => String::new(),
                _ => format!("numgen random mod {PARTS} >= {lost}"),
            };
            let links = format!("iifname . oifname {{ {} }}", ports.join(", "));
            writeln!(rules, "add rule bridge air heard {links} {frames} {chance} accept")?;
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
            let word = listing.split_whitespace().skip_while(|&word| word != label).nth(1);
            let count = word.and_then(|word| word.parse().ok());
            count.with_context(|| format!("cannot read nft's counter: {listing}"))
        };
        Ok(ControlTraffic { frames: after("packets")?, bytes: after("bytes")? })
    }
}
