//! Other programs' routing rules that could take packets for the mesh, such as a VPN's. No fixed priority
//! is ahead of them all: wg-quick puts its rules just before the first that the host has.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use manet_config::{MAIN_PRIORITY, POLICY_SPAN};
use manet_proto::Addresses;
use rtnetlink::packet_route::rule::{RuleAttribute, RuleFlags, RuleMessage};

use super::rules::{LOCAL_TABLE, USUAL_PRIORITY, family_of, is_own};

#[derive(Default)]
pub(super) struct ForeignRules {
    /// How many such rules each priority has.
    counts: BTreeMap<u32, usize>,
    /// The mesh's prefixes in whose family there has been any rule.
    with_rules: BTreeSet<IpNet>,
}

impl ForeignRules {
    /// Notes a rule that has come or gone.
    pub(super) fn note(&mut self, mesh: Addresses, rule: &RuleMessage, is_there: bool) {
        self.with_rules.extend(mesh.prefixes().filter(|&it| family_of(it) == rule.header.family));
        if !mesh.prefixes().any(|prefix| could_take(rule, prefix)) {
            return;
        }
        let priority = priority_of(rule);
        let count = self.counts.remove(&priority).unwrap_or(0);
        let count = if is_there { count + 1 } else { count.saturating_sub(1) };
        self.counts.extend((count > 0).then_some((priority, count)));
    }

    pub(super) fn are_any(&self) -> bool {
        !self.counts.is_empty()
    }

    /// Whether the kernel has policy routing for one of the mesh's prefixes. It then has rules of its own.
    pub(super) fn are_possible(&self, prefix: IpNet) -> bool {
        self.with_rules.contains(&prefix)
    }

    /// Where manetd's rules begin so as to come first, as far as there is room. They move by their
    /// whole span, so that the new ones never share a priority with the old.
    pub(super) fn priority_ahead(&self) -> u32 {
        let first = self.counts.keys().next().copied().unwrap_or(MAIN_PRIORITY);
        let moves = (USUAL_PRIORITY + POLICY_SPAN).saturating_sub(first).div_ceil(POLICY_SPAN);
        USUAL_PRIORITY - POLICY_SPAN * moves.min((USUAL_PRIORITY - 1) / POLICY_SPAN)
    }
}

fn priority_of(rule: &RuleMessage) -> u32 {
    let priority = rule.attributes.iter().find_map(|attribute| match *attribute {
        RuleAttribute::Priority(priority) => Some(priority),
        _ => None,
    });
    priority.unwrap_or(0)
}

/// A rule for just the mesh, or a part of it, is meant for those packets. One for a VRF sees none of them.
fn could_take(rule: &RuleMessage, mesh: IpNet) -> bool {
    let is_inverted = rule.header.flags.contains(RuleFlags::Invert);
    let spares_mesh = |attribute: &RuleAttribute| match *attribute {
        RuleAttribute::Destination(to) if !is_inverted => {
            IpNet::new(to, rule.header.dst_len).is_ok_and(|to| to == mesh || !to.contains(&mesh))
        }
        RuleAttribute::Table(LOCAL_TABLE) | RuleAttribute::L3MDev(true) => true,
        _ => false,
    };
    rule.header.family == family_of(mesh)
        && priority_of(rule) < MAIN_PRIORITY
        && !is_own(rule)
        && !rule.attributes.iter().any(spares_mesh)
}

#[cfg(test)]
mod tests {
    use rtnetlink::packet_route::AddressFamily;

    use super::*;

    fn mesh() -> Addresses {
        Addresses { address: "10.77.0.1/16".parse().unwrap(), prefix6: None }
    }

    fn rule(priority: u32, to: &str) -> RuleMessage {
        let (mut rule, to) = (RuleMessage::default(), to.parse::<IpNet>().unwrap());
        (rule.header.family, rule.header.dst_len) = (AddressFamily::Inet, to.prefix_len());
        rule.attributes =
            vec![RuleAttribute::Priority(priority), RuleAttribute::Destination(to.addr())];
        rule
    }

    #[test]
    fn only_a_rule_for_more_than_the_mesh_counts() {
        let counts = |to| could_take(&rule(100, to), "10.77.0.0/16".parse().unwrap());
        assert_eq!(["0.0.0.0/0", "10.0.0.0/8"].map(counts), [true; 2]);
        assert_eq!(["10.77.0.0/16", "10.77.3.0/24", "192.168.0.0/16"].map(counts), [false; 3]);
    }

    #[test]
    fn a_family_with_no_rule_at_all_has_no_policy_routing() {
        let mesh = Addresses { prefix6: "fd77::/64".parse().ok(), ..mesh() };
        let mut rules = ForeignRules::default();
        rules.note(mesh, &rule(MAIN_PRIORITY, "0.0.0.0/0"), true);
        assert!(mesh.prefixes().map(|prefix| rules.are_possible(prefix)).eq([true, false]));
    }

    #[test]
    fn the_rules_move_ahead_of_the_first_that_counts_and_back_when_it_goes() {
        let mut foreign_rules = ForeignRules::default();
        let mut note = |priority, is_there| {
            foreign_rules.note(mesh(), &rule(priority, "0.0.0.0/0"), is_there);
            foreign_rules.priority_ahead()
        };
        let coming = [32_765, 7702, 7701, 5270, 5270, 3].map(|priority| note(priority, true));
        assert_eq!(coming, [7697, 7697, 7692, 5262, 5262, 2]);
        assert_eq!(
            [3, 5270, 5270, 7701].map(|priority| note(priority, false)),
            [5262, 5262, 7692, 7697]
        );
    }
}
