//! Masquerades what leaves the mesh, in an nftables table of manetd's own.
//!
//! The table belongs to a netlink socket. So it ends with the daemon, even one that is killed, and no other
//! program's `flush ruleset` removes it. Its rules name no address of an uplink, so they hold before one's
//! first packet.

use std::io;
use std::net::IpAddr;

use anyhow::Result;
use ipnet::IpNet;
use manet_config::{Config, TUN_NAME, lan_pool};
use manet_problem::problem;
use manet_proto::Addresses;
use netlink_packet_netfilter::nftables::{
    Bitwise, ChainAttribute, ChainMessage, Cmp, DataAttribute, Expressions, Hook, HookNumber,
    Immediate, InetHookNumber, Meta, MetaKey, NfTablesMessage, Operator, Payload, Register,
    RuleAttribute, RuleMessage, TableAttribute, TableFlags, TableMessage, Verdict,
    VerdictAttribute,
};
use netlink_packet_netfilter::none::ControlMessage;
use netlink_packet_netfilter::{
    NetfilterHeader, NetfilterMessage, NetfilterMessageInner, NetfilterProtoFamily,
};
use rtnetlink::packet_core::{
    NLM_F_APPEND, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use rtnetlink::sys::Socket;
use rtnetlink::sys::protocols::NETLINK_NETFILTER;

const TABLE: &str = "manetd";
const CHAIN: &str = "nat";

/// Multicast, and in IPv4 the broadcast above it. Their packets stay on their link.
const GROUPS: [&str; 2] = ["224.0.0.0/3", "ff00::/8"];

type Rule = Vec<Expressions>;

#[derive(Default)]
pub(crate) struct Nat {
    /// The table's owner.
    socket: Option<Socket>,
    rules: Vec<Rule>,
}

impl Nat {
    /// Makes the table what `config` asks for, in one step.
    pub(crate) fn configure(&mut self, config: &Config, mesh: Addresses) -> Result<()> {
        let rules = rules(config, mesh);
        if rules.is_empty() {
            self.socket = None;
        } else if rules != self.rules {
            self.install(&rules).map_err(|error| {
                problem!(
                    "cannot make the nftables table inet {TABLE}: {error}",
                    "`nat` needs Linux 5.13 or later with nft_masq, and no other table of that name."
                )
            })?;
        }
        self.rules = rules;
        Ok(())
    }

    fn install(&mut self, rules: &[Rule]) -> io::Result<()> {
        let socket = self.socket.take().map_or_else(|| Socket::new(NETLINK_NETFILTER), Ok)?;
        let socket = self.socket.insert(socket);
        socket.set_non_blocking(true)?;
        socket.send(&batch(rules), 0)?;
        // The kernel has answered by now, and only with errors.
        let mut result = Ok(());
        while let Ok((reply, _)) = socket.recv_from_full() {
            let reply = NetlinkMessage::<NetfilterMessage>::deserialize(&reply);
            if let Ok(NetlinkPayload::Error(error)) = reply.map(|reply| reply.payload) {
                result = result.and(Err(error.to_io()));
            }
        }
        result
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
    hidden.map(|lan| [End::Source.is_in(lan.subnet.into()), masquerade()].concat()).collect()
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
    let sources = lans.iter().map(|&lan| End::Source.is_in(lan));
    for source in sources.chain([is_named(MetaKey::Iifname, TUN_NAME)]) {
        rules.extend(
            ways_out.iter().map(|way| [way.clone(), source.clone(), masquerade()].concat()),
        );
    }
    rules
}

fn spare(destination: IpNet) -> Rule {
    [End::Destination.is_in(destination), accept()].concat()
}

#[derive(Clone, Copy)]
enum End {
    Source,
    Destination,
}

impl End {
    fn is_in(self, prefix: IpNet) -> Rule {
        let octets = |address| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        let (family, source_at, size) = match prefix {
            IpNet::V4(_) => (libc::NFPROTO_IPV4, 12, 4),
            IpNet::V6(_) => (libc::NFPROTO_IPV6, 8, 16),
        };
        let load = vec![
            Payload::DestinationRegister(Register::Reg1),
            Payload::Base(libc::NFT_PAYLOAD_NETWORK_HEADER.cast_unsigned()),
            Payload::Offset(source_at + size * self as u32),
            Payload::Len(size),
        ];
        let mask = vec![
            Bitwise::SourceRegister(Register::Reg1),
            Bitwise::DestinationRegister(Register::Reg1),
            Bitwise::Length(size),
            Bitwise::Mask(DataAttribute::Value(octets(prefix.netmask()))),
            Bitwise::Xor(DataAttribute::Value(vec![0; size as usize])),
        ];
        let is_of_family = [meta(MetaKey::Nfproto), equals(vec![family as u8])];
        let network = equals(octets(prefix.network()));
        let matches = [Expressions::Payload(load), Expressions::Bitwise(mask), network];
        is_of_family.into_iter().chain(matches).collect()
    }
}

fn is_named(interface: MetaKey, name: &str) -> Rule {
    let mut name = Vec::from(name);
    name.resize(libc::IFNAMSIZ, 0);
    vec![meta(interface), equals(name)]
}

fn meta(key: MetaKey) -> Expressions {
    Expressions::Meta(vec![Meta::Key(key), Meta::DestinationRegister(Register::Reg1)])
}

fn equals(value: Vec<u8>) -> Expressions {
    let value = Cmp::Data(DataAttribute::Value(value));
    Expressions::Cmp(vec![Cmp::SourceRegister(Register::Reg1), Cmp::Op(Operator::Equal), value])
}

fn accept() -> Rule {
    let code = VerdictAttribute::Code(Verdict::Other(libc::NF_ACCEPT.cast_unsigned()));
    let verdict = Immediate::Data(DataAttribute::Verdict(vec![code]));
    vec![Expressions::Immediate(vec![Immediate::DestinationRegister(Register::Verdict), verdict])]
}

fn masquerade() -> Rule {
    vec![Expressions::Other { expression_type: "masq".into(), attributes: Vec::new() }]
}

/// The messages that make the table and its chain, if they are missing, and replace the chain's rules.
fn batch(rules: &[Rule]) -> Vec<u8> {
    let table = vec![TableAttribute::Name(TABLE.into()), TableAttribute::Flags(TableFlags::Owner)];
    let hook = vec![
        Hook::Number(HookNumber::Inet(InetHookNumber::PostRouting)),
        Hook::Priority(libc::NF_IP_PRI_NAT_SRC.cast_unsigned()),
    ];
    let chain = vec![
        ChainAttribute::Table(TABLE.into()),
        ChainAttribute::Name(CHAIN.into()),
        ChainAttribute::Type("nat".into()),
        ChainAttribute::Hook(hook),
    ];
    let in_chain = |rule: Option<&Rule>| {
        let place = [RuleAttribute::Table(TABLE.into()), RuleAttribute::Chain(CHAIN.into())];
        let rule = rule.map(|rule| rule.iter().cloned().map(Into::into).collect());
        let attributes = place.into_iter().chain(rule.map(RuleAttribute::Expressions)).collect();
        RuleMessage { attributes }
    };
    let mut changes = vec![
        (NfTablesMessage::NewTable(TableMessage { attributes: table }), NLM_F_CREATE),
        (NfTablesMessage::NewChain(ChainMessage { attributes: chain }), NLM_F_CREATE),
        (NfTablesMessage::DeleteRule(in_chain(None)), 0),
    ];
    let append =
        |rule| (NfTablesMessage::NewRule(in_chain(Some(rule))), NLM_F_CREATE | NLM_F_APPEND);
    changes.extend(rules.iter().map(append));
    let changes = changes.into_iter().flat_map(|(change, flags)| encode(change, flags));
    let [begin, end] =
        [ControlMessage::BatchBegin, ControlMessage::BatchEnd].map(|it| encode(it, 0));
    begin.into_iter().chain(changes).chain(end).collect()
}

fn encode(message: impl Into<NetfilterMessageInner>, flags: u16) -> Vec<u8> {
    let subsystem = libc::NFNL_SUBSYS_NFTABLES as u16;
    let header = NetfilterHeader::new(NetfilterProtoFamily::Inet, 0, subsystem);
    let mut message = NetlinkMessage::from(NetfilterMessage::new(header, message));
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    bytes
}
