//! The rules that give some packets for the mesh a routing table of their own: each marked class of
//! traffic, and on an exit node those that come from outside.

use std::io;

use ipnet::IpNet;
use manet_proto::Class;
use rtnetlink::IpVersion;
use rtnetlink::packet_core::DefaultNla;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::route::RouteHeader;
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};

use super::netlink::{Netlink, PROTOCOL, gone_either_way, list, none_if_unsupported, to_io};

pub(super) const MAIN_TABLE: u32 = RouteHeader::RT_TABLE_MAIN as u32;

/// The priority of the classes' rules, and with a class's number added, its table. It is before the
/// main table's.
const CLASSES: u32 = 7700;

/// The priority of the rule for packets that must be encapsulated, and their table. The rules just
/// before and after it let other packets jump past.
pub(super) const TUNNEL: u32 = 7698;

/// The attribute that matches a DSCP, from Linux 6.12 on. The older `tos` refuses values such as EF.
const FRA_DSCP: u16 = 25;

/// The table with the routes of `class`.
pub(super) fn table(class: Class) -> u32 {
    match Class::ALL.iter().position(|&other| other == class) {
        Some(number @ 1..) => CLASSES + number as u32,
        _ => MAIN_TABLE,
    }
}

/// The rules that send each class to its table. The first matches unmarked packets, so that they
/// skip the others.
pub(super) fn for_classes(mesh: IpNet) -> Vec<RuleMessage> {
    let marked = Class::ALL
        .into_iter()
        .flat_map(|class| class.code_points().iter().map(move |&code_point| (code_point, class)));
    let rule = |(code_point, class)| {
        let details = [RuleAttribute::Table(table(class)), dscp(code_point)];
        rule(CLASSES, mesh, RuleAction::ToTable, &details)
    };
    [(0, Class::BEST_EFFORT)].into_iter().chain(marked).map(rule).collect()
}

/// A packet for the mesh is encapsulated if it has a source, and that is not in the mesh. A program's
/// packet may have none yet when it is routed, which IPv4 shows as zero. IPv6 then skips every rule
/// that names a source, so the last two name a half of all addresses each.
pub(super) fn for_tunnel(mesh: IpNet) -> Vec<RuleMessage> {
    let everything = IpNet::new_assert(mesh.addr(), 0).trunc();
    let from = |source: IpNet, mut rule: RuleMessage| {
        rule.header.src_len = source.prefix_len();
        rule.attributes.push(RuleAttribute::Source(source.addr()));
        rule
    };
    let jump = rule(TUNNEL - 1, mesh, RuleAction::Goto, &[RuleAttribute::Goto(TUNNEL + 1)]);
    let to_tunnel = rule(TUNNEL, mesh, RuleAction::ToTable, &[RuleAttribute::Table(TUNNEL)]);
    let jumps = [mesh, everything.addr().into()].map(|source| from(source, jump.clone()));
    let into_tunnel = halves(everything).map(|source| from(source, to_tunnel.clone()));
    let landing = rule(TUNNEL + 1, mesh, RuleAction::Nop, &[]);
    [landing].into_iter().chain(jumps).chain(into_tunnel).collect()
}

fn dscp(code_point: u8) -> RuleAttribute {
    RuleAttribute::Other(DefaultNla::new(FRA_DSCP, vec![code_point]))
}

pub(super) fn halves(prefix: IpNet) -> impl Iterator<Item = IpNet> {
    prefix.subnets(prefix.prefix_len() + 1).into_iter().flatten()
}

fn rule(priority: u32, to: IpNet, action: RuleAction, details: &[RuleAttribute]) -> RuleMessage {
    let mut rule = RuleMessage::default();
    rule.header.family =
        if to.addr().is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    (rule.header.dst_len, rule.header.action) = (to.prefix_len(), action);
    rule.attributes = vec![
        RuleAttribute::Priority(priority),
        RuleAttribute::Destination(to.addr()),
        RuleAttribute::Protocol(PROTOCOL),
    ];
    rule.attributes.extend_from_slice(details);
    rule
}

/// The kernel lists a rule with more attributes than it was given.
fn is_listing_of(listed: &RuleMessage, rule: &RuleMessage) -> bool {
    let shape = |rule: &RuleMessage| {
        (rule.header.family, rule.header.src_len, rule.header.dst_len, rule.header.action)
    };
    shape(listed) == shape(rule)
        && rule.attributes.iter().all(|attribute| listed.attributes.contains(attribute))
}

impl Netlink {
    /// Asks to delete a rule with a DSCP that cannot be. Only a kernel that knows the attribute objects
    /// to its value. To add a rule as a trial would slow the kernel's lookups for good.
    pub(super) async fn matches_dscp(&self, mesh: IpNet) -> bool {
        let impossible = rule(CLASSES, mesh, RuleAction::ToTable, &[dscp(u8::MAX)]);
        let deleted = self.0.rule().del(impossible).execute().await.map_err(to_io);
        deleted.is_err_and(|error| error.raw_os_error() == Some(libc::ERANGE))
    }

    /// Makes these the only rules of manetd's, and leaves alone those that are there. Says
    /// whether it had to add any.
    pub(super) async fn set_rules(&self, wanted: &[RuleMessage]) -> io::Result<bool> {
        let present = self.rules().await?;
        let is_wanted = |listed| wanted.iter().any(|rule| is_listing_of(listed, rule));
        let is_present = |rule| present.iter().any(|listed| is_listing_of(listed, rule));
        // From the last, so that no rule outlasts one before it that limits it.
        for listed in present.iter().rev().filter(|listed| !is_wanted(listed)) {
            gone_either_way(self.0.rule().del(listed.clone()).execute().await)?;
        }
        for rule in wanted.iter().filter(|rule| !is_present(rule)) {
            let mut request = self.0.rule().add();
            *request.message_mut() = rule.clone();
            request.execute().await.map_err(to_io)?;
        }
        Ok(!wanted.iter().all(is_present))
    }

    /// The rules that manetd has added.
    async fn rules(&self) -> io::Result<Vec<RuleMessage>> {
        let mut rules: Vec<RuleMessage> = Vec::new();
        for family in [IpVersion::V4, IpVersion::V6] {
            rules.extend(
                list(self.0.rule().get(family).execute()).await.or_else(none_if_unsupported)?,
            );
        }
        rules.retain(|rule| rule.attributes.contains(&RuleAttribute::Protocol(PROTOCOL)));
        Ok(rules)
    }
}
