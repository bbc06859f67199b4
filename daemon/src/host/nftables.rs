//! The nftables tables of manetd's own, and the expressions that their rules are made of.
//!
//! A table belongs to a netlink socket. So it ends with the daemon, even one that is killed, and no other
//! program's `flush ruleset` removes it.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use libc::{NFT_PAYLOAD_LL_HEADER, NFT_PAYLOAD_NETWORK_HEADER};
use netlink_packet_netfilter::nftables::{
    Bitwise, ChainAttribute, ChainMessage, ChecksumType, Cmp, DataAttribute, Expressions, Hook,
    Immediate, Meta, MetaKey, NfTablesMessage, Operator, Payload, Register, RuleAttribute,
    RuleMessage, TableAttribute, TableFlags, TableMessage, Verdict, VerdictAttribute,
};
use netlink_packet_netfilter::none::ControlMessage;
use netlink_packet_netfilter::{
    NetfilterHeader, NetfilterMessage, NetfilterMessageInner, NetfilterProtoFamily,
};
use rtnetlink::packet_core::{
    DefaultNla, NLM_F_APPEND, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use rtnetlink::sys::Socket;
use rtnetlink::sys::protocols::NETLINK_NETFILTER;

/// The name of manetd's table in each family.
pub(super) const TABLE: &str = "manetd";

pub(super) type Rule = Vec<Expressions>;

#[derive(PartialEq)]
pub(super) struct Chain {
    pub(super) name: String,
    /// Its type, as nft calls it.
    pub(super) kind: &'static str,
    pub(super) hook: Vec<Hook>,
    pub(super) rules: Vec<Rule>,
}

pub(super) struct Table {
    family: NetfilterProtoFamily,
    /// Its owner.
    socket: Option<Socket>,
    chains: Vec<Chain>,
}

impl Table {
    /// It is not made until it has a chain.
    pub(super) fn of(family: NetfilterProtoFamily) -> Self {
        Self { family, socket: None, chains: Vec::new() }
    }

    /// Replaces all of its chains, in one step.
    pub(super) fn set(&mut self, chains: Vec<Chain>) -> io::Result<()> {
        if chains.is_empty() {
            self.socket = None;
        } else if chains != self.chains {
            self.send(&self.batch(&chains))?;
        }
        self.chains = chains;
        Ok(())
    }

    fn send(&mut self, batch: &[u8]) -> io::Result<()> {
        let socket = self.socket.take().map_or_else(|| Socket::new(NETLINK_NETFILTER), Ok)?;
        let socket = self.socket.insert(socket);
        socket.set_non_blocking(true)?;
        socket.send(batch, 0)?;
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

    /// The table is made first, since only one that is there can be deleted.
    fn batch(&self, chains: &[Chain]) -> Vec<u8> {
        let name = TableAttribute::Name(TABLE.into());
        let owned = vec![name.clone(), TableAttribute::Flags(TableFlags::Owner)];
        let create = (NfTablesMessage::NewTable(TableMessage { attributes: owned }), NLM_F_CREATE);
        let delete = (NfTablesMessage::DeleteTable(TableMessage { attributes: vec![name] }), 0);
        let changes = [create.clone(), delete, create].into_iter();
        let changes = changes.chain(chains.iter().flat_map(Chain::changes));
        let changes = changes.flat_map(|(change, flags)| self.encode(change, flags));
        let [begin, end] =
            [ControlMessage::BatchBegin, ControlMessage::BatchEnd].map(|it| self.encode(it, 0));
        begin.into_iter().chain(changes).chain(end).collect()
    }

    fn encode(&self, message: impl Into<NetfilterMessageInner>, flags: u16) -> Vec<u8> {
        let header = NetfilterHeader::new(self.family, 0, libc::NFNL_SUBSYS_NFTABLES as u16);
        let mut message = NetlinkMessage::from(NetfilterMessage::new(header, message));
        message.header.flags = NLM_F_REQUEST | flags;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        bytes
    }
}

impl Chain {
    fn changes(&self) -> impl Iterator<Item = (NfTablesMessage, u16)> {
        let attributes = vec![
            ChainAttribute::Table(TABLE.into()),
            ChainAttribute::Name(self.name.clone()),
            ChainAttribute::Type(self.kind.into()),
            ChainAttribute::Hook(self.hook.clone()),
        ];
        let append = |rule: &Rule| {
            let attributes = vec![
                RuleAttribute::Table(TABLE.into()),
                RuleAttribute::Chain(self.name.clone()),
                RuleAttribute::Expressions(rule.iter().cloned().map(Into::into).collect()),
            ];
            (NfTablesMessage::NewRule(RuleMessage { attributes }), NLM_F_CREATE | NLM_F_APPEND)
        };
        let chain = (NfTablesMessage::NewChain(ChainMessage { attributes }), NLM_F_CREATE);
        [chain].into_iter().chain(self.rules.iter().map(append))
    }
}

#[derive(Clone, Copy)]
pub(super) enum End {
    Source,
    Destination,
}

impl End {
    /// It must follow a match of the prefix's family.
    pub(super) fn is_in(self, prefix: IpNet) -> Rule {
        let octets = |address| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        let (source_at, size) = if prefix.addr().is_ipv4() { (12, 4) } else { (8, 16) };
        let (mask, network) = (octets(prefix.netmask()), octets(prefix.network()));
        masked(source_at + size * self as u32, &mask, Operator::Equal, &network)
    }
}

/// Matches these bytes at a place from the start of the IP header.
pub(super) fn has_bytes(place: u32, bytes: &[u8]) -> Rule {
    vec![load(NFT_PAYLOAD_NETWORK_HEADER, place, bytes.len()), compare(Operator::Equal, bytes)]
}

/// Matches a packet that has an Ethernet header with this type.
pub(super) fn has_header_of(ethertype: u16) -> Rule {
    vec![load(NFT_PAYLOAD_LL_HEADER, 12, 2), compare(Operator::Equal, &ethertype.to_be_bytes())]
}

/// Compares some of the bits at a place from the start of the IP header with `value`.
pub(super) fn masked(place: u32, mask: &[u8], operator: Operator, value: &[u8]) -> Rule {
    let load = load(NFT_PAYLOAD_NETWORK_HEADER, place, mask.len());
    vec![load, bitwise(mask, &vec![0; mask.len()]), compare(operator, value)]
}

/// Changes two bytes of an IPv4 header: the `kept` bits stay, and the others become those of `value`.
pub(super) fn rewrite(place: u32, kept: u16, value: u16) -> Rule {
    const CHECKSUM: u32 = 10;
    let store = vec![
        Payload::SourceRegister(Register::Reg1),
        Payload::Base(NFT_PAYLOAD_NETWORK_HEADER.cast_unsigned()),
        Payload::Offset(place),
        Payload::Len(2),
        Payload::CsumType(ChecksumType::Inet),
        Payload::CsumOffset(CHECKSUM),
    ];
    let change = bitwise(&kept.to_be_bytes(), &value.to_be_bytes());
    vec![load(NFT_PAYLOAD_NETWORK_HEADER, place, 2), change, Expressions::Payload(store)]
}

fn bitwise(and: &[u8], xor: &[u8]) -> Expressions {
    Expressions::Bitwise(vec![
        Bitwise::SourceRegister(Register::Reg1),
        Bitwise::DestinationRegister(Register::Reg1),
        Bitwise::Length(and.len() as u32),
        Bitwise::Mask(DataAttribute::Value(and.into())),
        Bitwise::Xor(DataAttribute::Value(xor.into())),
    ])
}

fn load(header: i32, place: u32, length: usize) -> Expressions {
    Expressions::Payload(vec![
        Payload::DestinationRegister(Register::Reg1),
        Payload::Base(header.cast_unsigned()),
        Payload::Offset(place),
        Payload::Len(length as u32),
    ])
}

pub(super) fn has_meta(key: MetaKey, value: &[u8]) -> Rule {
    let meta = vec![Meta::Key(key), Meta::DestinationRegister(Register::Reg1)];
    vec![Expressions::Meta(meta), compare(Operator::Equal, value)]
}

fn compare(operator: Operator, value: &[u8]) -> Expressions {
    let value = Cmp::Data(DataAttribute::Value(value.into()));
    Expressions::Cmp(vec![Cmp::SourceRegister(Register::Reg1), Cmp::Op(operator), value])
}

pub(super) fn accept() -> Rule {
    vec![verdict(libc::NF_ACCEPT)]
}

pub(super) fn count_and_drop() -> Rule {
    vec![statement("counter", Vec::new()), verdict(libc::NF_DROP)]
}

pub(super) fn masquerade() -> Rule {
    vec![statement("masq", Vec::new())]
}

/// Sends the packet out by the interface with this index instead, as it is.
pub(super) fn divert_to(index: u32) -> Rule {
    const DEVICE_REGISTER: u16 = 1;
    let register = DefaultNla::new(DEVICE_REGISTER, u32::from(Register::Reg1).to_be_bytes().into());
    let index = DataAttribute::Value(index.to_ne_bytes().into());
    vec![immediate(Register::Reg1, index), statement("fwd", vec![register])]
}

fn verdict(code: i32) -> Expressions {
    let code = VerdictAttribute::Code(Verdict::Other(code.cast_unsigned()));
    immediate(Register::Verdict, DataAttribute::Verdict(vec![code]))
}

fn immediate(register: Register, data: DataAttribute) -> Expressions {
    Expressions::Immediate(vec![Immediate::DestinationRegister(register), Immediate::Data(data)])
}

fn statement(name: &str, attributes: Vec<DefaultNla>) -> Expressions {
    Expressions::Other { expression_type: name.into(), attributes }
}
