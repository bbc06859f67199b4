//! Keeps plain data off the mesh's interfaces, in both directions, with an nftables table of manetd's own. The same
//! table leads streams from the TUN to the kernel's WireGuard. No route changes for that, so NAT keeps its connections.
//!
//! Its chains are on the devices themselves. There they see what is relayed and what raw sockets send, and a program
//! gets no error for a multicast packet that is diverted to the daemon.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::Result;
use etherparse::{EtherType, IpNumber};
use ipnet::IpNet;
use manet_config::{TUN_NAME, WIREGUARD_NAME};
use manet_problem::{Problem, problem};
use manet_proto::wire::{ETHERTYPE, WIREGUARD_PORTS};
use manet_proto::{Addresses, NodeId};
use netlink_packet_netfilter::NetfilterProtoFamily;
use netlink_packet_netfilter::nftables::{DevHookNumber, Hook, MetaKey, Operator};

use super::Device;
use super::nftables::{
    Chain, End, Rule, TABLE, Table, accept, count_and_drop, divert_to, has_bytes, has_header_of,
    has_meta, masked, rewrite,
};

const GROUPS: [&str; 2] = ["224.0.0.0/4", "ff00::/8"];

/// The frames that a link itself needs: manetd's, ARP's, and those of WPA's handshake.
const LINK_FRAMES: [u16; 3] = [ETHERTYPE, EtherType::ARP.0, 0x888e];

/// A chain sees past one such tag. The kernel strips any number of them, if they name no VLAN.
const VLAN_TAGS: [EtherType; 2] = [EtherType::VLAN_TAGGED_FRAME, EtherType::PROVIDER_BRIDGING];

/// DHCP's server and client.
const DHCP_PORTS: [u16; 2] = [67, 68];

/// Places in an IPv4 packet with no options. Before Linux 6.11, a chain for leaving packets cannot find a UDP header
/// by itself.
const ID: u32 = 4;
const FRAGMENT_OFFSET: u32 = 6;
const TTL: u32 = 8;
const PROTOCOL: u32 = 9;
const DESTINATION_PORT: u32 = 22;

/// The kernel joins fragments whichever interface they came by. So this bit of their ID is set in those from the air,
/// and cleared in those that were decrypted.
const FROM_THE_AIR: u16 = 0x8000;

/// What else an interface of the mesh is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    /// Nothing: manetd has made its network.
    MeshAlone,
    /// Nothing yet, but it may get an address by DHCP.
    Unaddressed,
    /// Another network, whose traffic stays as it is.
    Shared,
}

pub(crate) struct Filtered<'a> {
    pub(crate) interfaces: Vec<(&'a Device, Use)>,
    pub(crate) tun: u32,
    /// The index of the kernel's WireGuard device, and the nodes whose streams it takes.
    pub(crate) offloaded: Option<(u32, &'a BTreeSet<NodeId>)>,
}

pub(crate) struct PlainFilter {
    table: Table,
    /// Why the table is not as it should be.
    pub(crate) failure: Option<Problem>,
}

impl Default for PlainFilter {
    fn default() -> Self {
        Self { table: Table::of(NetfilterProtoFamily::NetDev), failure: None }
    }
}

impl PlainFilter {
    /// With `None`, there is no table.
    pub(crate) fn set(&mut self, mesh: Addresses, filtered: Option<Filtered>) -> Result<()> {
        let chains = filtered.map(|filtered| filtered.chains(mesh)).unwrap_or_default();
        self.failure = self.table.set(chains).err().map(|error| {
            problem!(
                "cannot make the nftables table netdev {TABLE}, which refuses plain data: {error}",
                "`encrypt = true` needs Linux 5.18 or later with nft_fwd_netdev, and no other \
                 table of that name. `encrypt = \"transition\"` does without it."
            )
        });
        self.failure.clone().map_or(Ok(()), |problem| Err(problem.into()))
    }
}

impl Filtered<'_> {
    fn chains(&self, mesh: Addresses) -> Vec<Chain> {
        let mut chains = Vec::new();
        for &(device, usage) in &self.interfaces {
            // A chain ends with its device, so a new one of the same name must make the table differ.
            let (name, index) = (&device.name, device.index);
            let (encrypted, plain) = (accept_encrypted(mesh), drop_plain(mesh, usage));
            let fragments = vec![set_fragments_apart(mesh, FROM_THE_AIR)];
            let looped_back = accept_looped_back(mesh, usage);
            let arriving = [fragments, encrypted.clone(), looped_back, plain.clone()].concat();
            let leaving = [encrypted, divert_multicast(mesh, usage, self.tun), plain].concat();
            chains.push(chain(format!("in-{index}"), name, DevHookNumber::Ingress, arriving));
            chains.push(chain(format!("out-{index}"), name, DevHookNumber::Egress, leaving));
        }
        let decrypting = [(TUN_NAME, self.tun)].into_iter();
        for (name, index) in decrypting.chain(self.offloaded.map(|it| (WIREGUARD_NAME, it.0))) {
            let rules = vec![set_fragments_apart(mesh, 0)];
            chains.push(chain(format!("in-{index}"), name, DevHookNumber::Ingress, rules));
        }
        if let Some((device, nodes)) = self.offloaded.filter(|(_, nodes)| !nodes.is_empty()) {
            let streams = nodes.iter().flat_map(|&node| divert_stream(mesh, node, device));
            let rules = accept_encrypted(mesh).into_iter().chain(streams).collect();
            chains.push(chain("streams".into(), TUN_NAME, DevHookNumber::Egress, rules));
        }
        chains
    }
}

fn chain(name: String, device: &str, hook: DevHookNumber, rules: Vec<Rule>) -> Chain {
    let device = Hook::NetDeviceName(device.into());
    let hook = vec![Hook::Number(hook.into()), Hook::Priority(0), device];
    Chain { name, kind: "filter", hook, rules }
}

fn set_fragments_apart(mesh: Addresses, bit: u16) -> Rule {
    let is_fragment = masked(FRAGMENT_OFFSET, &[0x3f, 0xff], Operator::NotEqual, &[0, 0]);
    let is_for_node = has_end(End::Destination, IpAddr::from(mesh.address.addr()).into());
    let is_from_node = End::Source.is_in(mesh.address.trunc().into());
    [is_for_node, is_from_node, is_fragment, rewrite(ID, !FROM_THE_AIR, bit)].concat()
}

/// A later fragment has no port. It is of no use without the first, which has one.
fn accept_encrypted(mesh: Addresses) -> Vec<Rule> {
    let prefix = mesh.address.trunc().into();
    let between_nodes = [is_udp(), End::Source.is_in(prefix), End::Destination.is_in(prefix)];
    let later_fragment = masked(FRAGMENT_OFFSET, &[0x1f, 0xff], Operator::NotEqual, &[0, 0]);
    let kinds = WIREGUARD_PORTS.map(is_for_port).into_iter().chain([later_fragment]);
    kinds.map(|kind| [between_nodes.concat(), kind, accept()].concat()).collect()
}

/// Matches the multicast of each family that is the mesh's to carry.
fn multicast(mesh: Addresses, usage: Use) -> impl Iterator<Item = Rule> {
    GROUPS.into_iter().filter_map(move |groups| {
        let groups: IpNet = groups.parse().ok()?;
        let nodes = mesh.prefixes().find(|it| it.addr().is_ipv4() == groups.addr().is_ipv4());
        let source = if usage == Use::Shared { End::Source.is_in(nodes?) } else { Rule::new() };
        Some([has_end(End::Destination, groups), source].concat())
    })
}

/// The daemon carries those packets in its own frames.
fn divert_multicast(mesh: Addresses, usage: Use, tun: u32) -> Vec<Rule> {
    multicast(mesh, usage).map(|packets| [packets, divert_to(tun)].concat()).collect()
}

/// The host's own members get their copy of a packet as if it came in. Only its lack of an Ethernet header tells
/// it from one that does.
fn accept_looped_back(mesh: Addresses, usage: Use) -> Vec<Rule> {
    let types = [EtherType::IPV4, EtherType::IPV6].into_iter().chain(VLAN_TAGS);
    let from_air = Vec::from_iter(types.map(|it| [has_header_of(it.0), count_and_drop()].concat()));
    let verdicts = || from_air.iter().cloned().chain([accept()]);
    let rules = |packets: Rule| verdicts().map(move |verdict| [packets.clone(), verdict].concat());
    multicast(mesh, usage).flat_map(rules).collect()
}

fn drop_plain(mesh: Addresses, usage: Use) -> Vec<Rule> {
    let ends = mesh.prefixes().flat_map(|it| [End::Source, End::Destination].map(|end| (end, it)));
    let mut rules: Vec<Rule> =
        ends.map(|(end, prefix)| [has_end(end, prefix), count_and_drop()].concat()).collect();
    if usage == Use::Unaddressed {
        // With a TTL of 1 it is for this host, or for nobody.
        let accept = |port| [is_udp(), is_for_port(port), rewrite(TTL, 0x00ff, 0x0100), accept()];
        rules.extend(DHCP_PORTS.map(|port| accept(port).concat()));
    }
    if usage == Use::Shared {
        rules.extend(VLAN_TAGS.map(|tag| [is_of_type(tag.0), count_and_drop()].concat()));
    } else {
        rules.extend(LINK_FRAMES.map(|kind| [is_of_type(kind), accept()].concat()));
        rules.push(count_and_drop());
    }
    rules
}

/// The kernel would clear a DSCP, so only packets with none go there.
fn divert_stream(mesh: Addresses, to: NodeId, device: u32) -> impl Iterator<Item = Rule> {
    mesh.of(mesh.node()).zip(mesh.of(to)).map(move |(own, peer)| {
        let dscp = if own.is_ipv4() { [0x00, 0xfc] } else { [0x0f, 0xc0] };
        let ends = [has_end(End::Destination, peer.into()), End::Source.is_in(own.into())];
        [ends.concat(), masked(0, &dscp, Operator::Equal, &[0, 0]), divert_to(device)].concat()
    })
}

fn has_end(end: End, prefix: IpNet) -> Rule {
    let kind = if prefix.addr().is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 };
    [is_of_type(kind.0), end.is_in(prefix)].concat()
}

fn is_of_type(ethertype: u16) -> Rule {
    has_meta(MetaKey::EtherTypeProtocol, &ethertype.to_be_bytes())
}

/// UDP in an IPv4 packet with no options.
fn is_udp() -> Rule {
    let (no_options, udp) = (has_bytes(0, &[0x45]), has_bytes(PROTOCOL, &[IpNumber::UDP.0]));
    [is_of_type(EtherType::IPV4.0), no_options, udp].concat()
}

fn is_for_port(port: u16) -> Rule {
    has_bytes(DESTINATION_PORT, &port.to_be_bytes())
}
