//! Masquerades what leaves the mesh, in an nftables table of manetd's own. Its rules name no address of an uplink,
//! so they hold before one's first packet.

use anyhow::Result;
use ipnet::IpNet;
use manet_config::{Config, TUN_NAME, lan_pool};
use manet_problem::problem;
use manet_proto::Addresses;
use netlink_packet_netfilter::NetfilterProtoFamily;
use netlink_packet_netfilter::nftables::{Hook, InetHookNumber, MetaKey};

use super::nftables::{Chain, End, Rule, TABLE, Table, accept, has_meta, masquerade};

/// Multicast, and in IPv4 the broadcast above it. Their packets stay on their link.
const GROUPS: [&str; 2] = ["224.0.0.0/3", "ff00::/8"];

pub(crate) struct Nat(Table);

impl Default for Nat {
    fn default() -> Self {
        Self(Table::of(NetfilterProtoFamily::Inet))
    }
}

impl Nat {
    /// Makes the table what `config` asks for, in one step.
    pub(crate) fn configure(&mut self, config: &Config, mesh: Addresses) -> Result<()> {
        let hook = vec![
            Hook::Number(InetHookNumber::PostRouting.into()),
            Hook::Priority(libc::NF_IP_PRI_NAT_SRC.cast_unsigned()),
        ];
        let chain = Chain { name: "nat".into(), kind: "nat", hook, rules: rules(config, mesh) };
        let chains = Vec::from_iter(Some(chain).filter(|chain| !chain.rules.is_empty()));
        Ok(self.0.set(chains).map_err(|error| {
            problem!(
                "cannot make the nftables table inet {TABLE}: {error}",
                "`nat` needs Linux 5.13 or later with nft_masq, and no other table of that name."
            )
        })?)
    }
}

/// No rules at all unless the config asks for NAT.
fn rules(config: &Config, mesh: Addresses) -> Vec<Rule> {
    let (for_lans, for_uplinks) = (for_shared_lans(config), for_uplinks(config, mesh));
    if for_lans.is_empty() && for_uplinks.is_empty() {
        return Vec::new();
    }
    let groups = GROUPS.into_iter().filter_map(|prefix| prefix.parse().ok());
    let pool = config.lans.first().map(|_| lan_pool(mesh.address));
    let shared = config.lans.iter().map(|lan| lan.subnet).chain(pool).map(IpNet::from);
    groups.chain(shared).map(spare).chain(for_lans).chain(for_uplinks).collect()
}

/// Behind this node's address, a LAN reaches nodes and uplinks that know nothing of it.
fn for_shared_lans(config: &Config) -> Vec<Rule> {
    let hidden = config.lans.iter().filter(|lan| lan.nat);
    hidden.map(|lan| [has_end(End::Source, lan.subnet.into()), masquerade()].concat()).collect()
}

/// Beside a default route, the other announced prefixes of its family are the node's LANs. Those are reached without NAT,
/// and share its uplink. Without one, they are the uplinks.
fn for_uplinks(config: &Config, mesh: Addresses) -> Vec<Rule> {
    let shared = config.uplinks.iter().filter(|uplink| uplink.nat);
    let ways_out: Vec<Rule> = match config.nat {
        true => vec![Rule::new()],
        false => shared.map(|uplink| is_named(MetaKey::Oifname, &uplink.name)).collect(),
    };
    if ways_out.is_empty() {
        return Vec::new();
    }
    let announced = config.announce.iter().map(|announced| announced.prefix);
    let (defaults, mut lans): (Vec<_>, Vec<_>) = announced.partition(|it| it.prefix_len() == 0);
    lans.retain(|lan| defaults.iter().any(|default| default.contains(lan)));
    let mut rules = Vec::from_iter(mesh.prefixes().chain(lans.iter().copied()).map(spare));
    rules.push([is_named(MetaKey::Oifname, TUN_NAME), accept()].concat());
    let sources = lans.iter().map(|&lan| has_end(End::Source, lan));
    for source in sources.chain([is_named(MetaKey::Iifname, TUN_NAME)]) {
        rules.extend(
            ways_out.iter().map(|way| [way.clone(), source.clone(), masquerade()].concat()),
        );
    }
    rules
}

fn spare(destination: IpNet) -> Rule {
    [has_end(End::Destination, destination), accept()].concat()
}

fn has_end(end: End, prefix: IpNet) -> Rule {
    let family = if prefix.addr().is_ipv4() { libc::NFPROTO_IPV4 } else { libc::NFPROTO_IPV6 };
    [has_meta(MetaKey::Nfproto, &[family as u8]), end.is_in(prefix)].concat()
}

fn is_named(interface: MetaKey, name: &str) -> Rule {
    let mut name = Vec::from(name);
    name.resize(libc::IFNAMSIZ, 0);
    has_meta(interface, &name)
}
