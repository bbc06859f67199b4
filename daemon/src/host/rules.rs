//! The rules that send each marked class of traffic to a routing table of its own.

use std::io;

use futures_util::TryStreamExt;
use ipnet::Ipv4Net;
use manet_proto::Class;
use rtnetlink::IpVersion;
use rtnetlink::packet_core::DefaultNla;
use rtnetlink::packet_route::route::RouteHeader;
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};

use super::netlink::{Netlink, PROTOCOL, gone_either_way, to_io};

/// The rules' priority, and with a class's number added, its table's. It is before the main table's.
const BASE: u32 = 7700;

/// The attribute that matches a DSCP, from Linux 6.12 on. The older `tos` refuses values such as EF.
const FRA_DSCP: u16 = 25;

/// The table with the routes of `class`.
pub(super) fn table(class: Class) -> u32 {
    match Class::ALL.iter().position(|&other| other == class) {
        Some(number @ 1..) => BASE + number as u32,
        _ => RouteHeader::RT_TABLE_MAIN.into(),
    }
}

impl Netlink {
    /// Adds the rules for packets to `prefix`, and says whether the kernel can match them.
    pub(super) async fn add_rules(&self, prefix: Ipv4Net) -> io::Result<bool> {
        // The first spares unmarked packets the others. An older kernel takes it without its DSCP.
        let taken = self.add_rule(prefix, 0, Class::BEST_EFFORT).await.is_ok();
        if !(taken && self.rules().await?.iter().any(|rule| rule.attributes.contains(&dscp(0)))) {
            return self.clear_rules().await.map(|()| false);
        }
        for class in Class::ALL {
            for &code_point in class.code_points() {
                self.add_rule(prefix, code_point, class).await?;
            }
        }
        Ok(true)
    }

    async fn add_rule(&self, prefix: Ipv4Net, code_point: u8, class: Class) -> io::Result<()> {
        let rule = self
            .0
            .rule()
            .add()
            .v4()
            .priority(BASE)
            .action(RuleAction::ToTable)
            .table_id(table(class));
        let mut rule = rule.destination_prefix(prefix.network(), prefix.prefix_len());
        rule.message_mut().attributes.extend([dscp(code_point), RuleAttribute::Protocol(PROTOCOL)]);
        rule.execute().await.map_err(to_io)
    }

    /// manetd's own. A kernel that was built without rules has none.
    async fn rules(&self) -> io::Result<Vec<RuleMessage>> {
        let is_ours = |rule: &RuleMessage| {
            std::future::ready(rule.attributes.contains(&RuleAttribute::Protocol(PROTOCOL)))
        };
        let rules = self.0.rule().get(IpVersion::V4).execute().try_filter(is_ours);
        match rules.try_collect().await.map_err(to_io) {
            Err(error)
                if matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::EAFNOSUPPORT)) =>
            {
                Ok(Vec::new())
            }
            other => other,
        }
    }

    pub(super) async fn clear_rules(&self) -> io::Result<()> {
        for rule in self.rules().await? {
            gone_either_way(self.0.rule().del(rule).execute().await)?;
        }
        Ok(())
    }
}

fn dscp(code_point: u8) -> RuleAttribute {
    RuleAttribute::Other(DefaultNla::new(FRA_DSCP, vec![code_point]))
}
