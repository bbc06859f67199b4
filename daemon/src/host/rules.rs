//! The rules that give some packets for the mesh a routing table of their own: each marked class of
//! traffic, those that come from outside or are to be encrypted, and all that another program's rule would take.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use manet_proto::Class;
use rtnetlink::IpVersion;
use rtnetlink::packet_core::DefaultNla;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};

use super::netlink::{
    Netlink, PROTOCOL, gone_either_way, is_new, list, none_if_unsupported, to_io,
};
use crate::datapath::ENCRYPTED_MARK;

/// The first priority, unless the operator or another program's rule demands another.
pub(super) const USUAL_PRIORITY: u32 = 7697;

/// While routes to nodes are in the main table, these hold the packets from outside, and with a class's
/// number added, that class.
const USUAL_TUNNEL_TABLE: u32 = 7698;
const USUAL_CLASS_TABLES: u32 = 7700;

/// The table of the host's own addresses.
pub(super) const LOCAL_TABLE: u32 = 255;

/// The attribute that matches a DSCP, from Linux 6.12 on. The older `tos` refuses values such as EF.
const FRA_DSCP: u16 = 25;

/// manetd's routing tables, by the first of them if the operator has chosen one.
#[derive(Clone, Copy, Default)]
pub(super) struct Tables(pub(super) Option<u32>);

impl Tables {
    /// The table with the routes of `class`.
    pub(super) fn of(self, class: Class) -> u32 {
        let number = Class::ALL.iter().position(|&other| other == class).unwrap_or(0) as u32;
        match self.0 {
            Some(first) => first + number,
            None if number == 0 => manet_config::MAIN_TABLE,
            None => USUAL_CLASS_TABLES + number,
        }
    }

    /// The table that leads every packet to the TUN.
    pub(super) fn tunnel(self) -> u32 {
        self.0.map_or(USUAL_TUNNEL_TABLE, |first| first + Class::ALL.len() as u32)
    }
}

/// Makes the rules for one of the mesh's prefixes. They have five priorities, from the `first` on.
pub(super) struct Rules {
    pub(super) mesh: IpNet,
    pub(super) first: u32,
    pub(super) tables: Tables,
}

impl Rules {
    /// Keeps the node's `own` address from the other rules. The kernel's rule for it comes first only as
    /// long as no VPN or VRF has moved that.
    pub(super) fn for_own_address(&self, own: IpAddr) -> RuleMessage {
        let only_own = Self { mesh: own.into(), ..*self };
        only_own.rule(0, RuleAction::ToTable, &[RuleAttribute::Table(LOCAL_TABLE)])
    }

    /// A packet for the mesh goes to the TUN if it has a source, and that is not in the mesh. A program's
    /// packet may have none yet when it is routed, which IPv4 shows as zero. IPv6 then skips every rule
    /// that names a source, so the last two name a half of all addresses each.
    pub(super) fn for_outsiders(&self) -> Vec<RuleMessage> {
        let sources = [self.mesh, self.everything().addr().into()];
        self.to_tun_except(sources.map(|source| from(source, self.jump(&[]))))
    }

    /// All of the host's own packets go there too, unless they are encrypted. Only those that are `relayed` from
    /// these interfaces do not.
    pub(super) fn for_encryption(&self, relayed: &[String]) -> Vec<RuleMessage> {
        let relayed = relayed.iter().map(|name| RuleAttribute::Iifname(name.clone()));
        let relayed = relayed.map(|interface| from(self.mesh, self.jump(&[interface])));
        let encrypted = self.jump(&[RuleAttribute::FwMark(ENCRYPTED_MARK)]);
        let own = self.to_tun(&[RuleAttribute::Iifname("lo".into())]);
        [self.to_tun_except(relayed.chain([encrypted])), vec![own]].concat()
    }

    fn to_tun_except(&self, jumps: impl IntoIterator<Item = RuleMessage>) -> Vec<RuleMessage> {
        let into_tun = halves(self.everything()).map(|source| from(source, self.to_tun(&[])));
        let landing = self.rule(3, RuleAction::Nop, &[]);
        [landing].into_iter().chain(jumps).chain(into_tun).collect()
    }

    fn jump(&self, details: &[RuleAttribute]) -> RuleMessage {
        let target = RuleAttribute::Goto(self.first + 3);
        self.rule(1, RuleAction::Goto, &[&[target], details].concat())
    }

    fn to_tun(&self, details: &[RuleAttribute]) -> RuleMessage {
        let table = RuleAttribute::Table(self.tables.tunnel());
        self.rule(2, RuleAction::ToTable, &[&[table], details].concat())
    }

    fn everything(&self) -> IpNet {
        IpNet::new_assert(self.mesh.addr(), 0).trunc()
    }

    /// The rules that send each class to its table. The first matches unmarked packets, so that they
    /// skip the others.
    pub(super) fn for_classes(&self) -> Vec<RuleMessage> {
        let marked = Class::ALL.into_iter().flat_map(|class| {
            class.code_points().iter().map(move |&code_point| (code_point, class))
        });
        let rule = |(code_point, class)| {
            let details = [RuleAttribute::Table(self.tables.of(class)), dscp(code_point)];
            self.rule(3, RuleAction::ToTable, &details)
        };
        [(0, Class::BEST_EFFORT)].into_iter().chain(marked).map(rule).collect()
    }

    /// The rule that lets no packet for the mesh go on to later rules.
    pub(super) fn for_the_rest(&self) -> RuleMessage {
        let table = RuleAttribute::Table(self.tables.of(Class::BEST_EFFORT));
        self.rule(4, RuleAction::ToTable, &[table])
    }

    fn rule(&self, place: u32, action: RuleAction, details: &[RuleAttribute]) -> RuleMessage {
        let mut rule = RuleMessage::default();
        rule.header.family = family_of(self.mesh);
        (rule.header.dst_len, rule.header.action) = (self.mesh.prefix_len(), action);
        rule.attributes = vec![
            RuleAttribute::Priority(self.first + place),
            RuleAttribute::Destination(self.mesh.addr()),
            RuleAttribute::Protocol(PROTOCOL),
        ];
        rule.attributes.extend_from_slice(details);
        rule
    }
}

fn from(source: IpNet, mut rule: RuleMessage) -> RuleMessage {
    rule.header.src_len = source.prefix_len();
    rule.attributes.push(RuleAttribute::Source(source.addr()));
    rule
}

pub(super) fn family_of(prefix: IpNet) -> AddressFamily {
    if prefix.addr().is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn dscp(code_point: u8) -> RuleAttribute {
    RuleAttribute::Other(DefaultNla::new(FRA_DSCP, vec![code_point]))
}

pub(super) fn halves(prefix: IpNet) -> impl Iterator<Item = IpNet> {
    prefix.subnets(prefix.prefix_len() + 1).into_iter().flatten()
}

/// The kernel lists a rule with more attributes than it was given.
pub(super) fn is_listing_of(listed: &RuleMessage, rule: &RuleMessage) -> bool {
    let shape = |rule: &RuleMessage| {
        (rule.header.family, rule.header.src_len, rule.header.dst_len, rule.header.action)
    };
    shape(listed) == shape(rule)
        && rule.attributes.iter().all(|attribute| listed.attributes.contains(attribute))
}

pub(super) fn is_own(rule: &RuleMessage) -> bool {
    rule.attributes.contains(&RuleAttribute::Protocol(PROTOCOL))
}

impl Netlink {
    /// Asks to delete a rule with a DSCP that cannot be. Only a kernel that knows the attribute objects
    /// to its value. To add a rule as a trial would slow the kernel's lookups for good.
    pub(super) async fn matches_dscp(&self, mesh: IpNet) -> bool {
        let rules = Rules { mesh, first: USUAL_PRIORITY, tables: Tables::default() };
        let impossible = rules.rule(0, RuleAction::ToTable, &[dscp(u8::MAX)]);
        let deleted = self.0.rule().del(impossible).execute().await.map_err(to_io);
        deleted.is_err_and(|error| error.raw_os_error() == Some(libc::ERANGE))
    }

    /// Says whether the kernel lacked the rule.
    pub(super) async fn add_rule(&self, rule: &RuleMessage) -> io::Result<bool> {
        let mut request = self.0.rule().add();
        *request.message_mut() = rule.clone();
        is_new(request.execute().await)
    }

    pub(super) async fn remove_rule(&self, rule: &RuleMessage) -> io::Result<()> {
        gone_either_way(self.0.rule().del(rule.clone()).execute().await)
    }

    /// Every rule of the host, in order.
    pub(super) async fn rules(&self) -> io::Result<Vec<RuleMessage>> {
        let mut rules: Vec<RuleMessage> = Vec::new();
        for family in [IpVersion::V4, IpVersion::V6] {
            rules.extend(
                list(self.0.rule().get(family).execute()).await.or_else(none_if_unsupported)?,
            );
        }
        Ok(rules)
    }
}
