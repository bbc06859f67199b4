//! Rules as nft and iptables print them.

use super::ruleset::{of_iptables, of_nftables};
use super::*;

fn relay() -> Node<'static> {
    let mesh = ["10.77.0.0/16", "fd77::a4d:0/112"].map(|prefix| prefix.parse().unwrap()).into();
    Node {
        mesh,
        interfaces: vec!["wlan0"],
        relays: true,
        services: Vec::new(),
        evidence: Evidence::default(),
    }
}

fn exit_node(works: Option<bool>) -> Node<'static> {
    let announced = vec![("0.0.0.0/0".parse().unwrap(), works)];
    Node { relays: false, evidence: Evidence { announced, ..Evidence::default() }, ..relay() }
}

fn chain(table: &str, hook: &str, policy: &str, rule: &str) -> Vec<Chain> {
    let hook = format!("type filter hook {hook} priority filter; policy {policy};");
    let others = "\tchain trusted {\n\t\tip saddr 10.77.0.0/16 accept\n\t}\n\tchain public {\n\t\treject\n\t}\n\tchain ssh {\n\t\ttcp dport 22 accept\n\t}";
    of_nftables(&format!("table {table} {{\n{others}\n\tchain relay {{\n{hook}\n{rule}\n}}\n}}"))
}

fn fixes(node: &Node, chains: &[Chain]) -> Vec<String> {
    let problems = node.problems(chains, false);
    let lines = |it| Vec::from_iter(node.explain(it).fix().lines().map(String::from));
    problems.iter().flat_map(lines).collect()
}

#[test]
fn nftables_blocks_by_its_policy_or_a_last_rule_unless_forwarding_names_the_mesh() {
    for (policy, rule, blocks) in [
        ("accept", "", false),
        ("drop", "", true),
        ("drop", "iifname \"docker0\" accept", true),
        ("drop", "ip saddr 10.77.1.0/24 accept", true),
        ("accept", "reject with icmpx admin-prohibited", true),
        ("drop", "counter packets 3 bytes 90 accept", false),
        ("drop", "ip saddr 10.0.0.0/8 accept", false),
        ("drop", "iifname { \"eth0\", \"wlan*\" } accept", false),
        ("drop", "jump trusted", false),
        ("drop", "iifname \"wlan0\" goto public", true),
        ("accept", "iifname \"wlan0\" jump ssh\niifname \"wlan0\" reject\nreject", true),
        ("drop", "iifname \"wlan0\" ct state established accept", true),
    ] {
        assert_eq!(
            fixes(&relay(), &chain("ip fw", "forward", policy, rule)).is_empty(),
            !blocks,
            "{rule}"
        );
    }
}

#[test]
fn so_does_iptables() {
    let blocks = |rules| !fixes(&relay(), &of_iptables(rules, true, "iptables")).is_empty();
    assert!(blocks(":FORWARD DROP [0:0]\n-A INPUT -s 10.77.0.0/16 -j ACCEPT"));
    assert!(blocks(
        ":FORWARD ACCEPT [0:0]\n-A FORWARD -j REJECT --reject-with icmp-host-prohibited"
    ));
    assert!(!blocks(":FORWARD DROP [0:0]\n-A FORWARD -j own\n-A own -i wlan+ -j ACCEPT"));
    assert!(!blocks(":FORWARD ACCEPT [0:0]"));
}

#[test]
fn the_rule_for_relaying_does_not_open_an_uplink() {
    let narrow =
        chain("inet fw", "forward", "drop", "ip saddr 10.77.0.0/16 ip daddr 10.77.0.0/16 accept");
    assert_eq!([None, Some(true)].map(|works| fixes(&exit_node(works), &narrow).len()), [3, 0]);
}

#[test]
fn the_fix_for_one_prefix_does_not_open_another() {
    let [lan, all, all6] = ["192.168.4.0/24", "0.0.0.0/0", "::/0"].map(|it| it.parse().unwrap());
    for (fixed, announced, lines) in [(all, all, 0), (lan, all, 3), (all, all6, 3), (all, lan, 2)] {
        let rules =
            [Exception::ToOutside(fixed), Exception::Answers(fixed)].map(Exception::for_nft);
        let mut node = exit_node(None);
        node.evidence.announced = vec![(announced, None)];
        let fixes = fixes(&node, &chain("inet fw", "forward", "drop", &rules.join("\n")));
        assert_eq!(fixes.len(), lines, "{fixed}, then {announced}: {fixes:?}");
    }
}

#[test]
fn a_chain_that_drops_only_some_packets_is_named_once_the_real_path_fails() {
    let rules = chain("inet fw", "forward", "accept", "oifname \"eth0\" drop");
    assert_eq!([None, Some(false)].map(|works| fixes(&exit_node(works), &rules).len()), [0, 3]);
}

#[test]
fn firewalld_is_told_in_its_own_words() {
    let filter = "meta nfproto ipv6 fib saddr . mark . iif oif missing drop";
    let says = |hook, rule: &str| fixes(&relay(), &chain(FIREWALLD, hook, "accept", rule)).concat();
    assert!(says("prerouting", filter).contains("IPv6_rpfilter=no"));
    assert_eq!(says("prerouting", &filter.replace(". iif ", "")), "");
    assert!(
        says("forward", "reject").contains("--change-interface=wlan0 --change-interface=manet0")
    );
}

#[test]
fn a_ping_proves_nothing_of_a_chain_that_has_a_rule_for_pings() {
    let rules = chain("inet fw", "forward", "drop", "meta l4proto icmp accept");
    assert_eq!(fixes(&exit_node(Some(true)), &rules).len(), 3);
}
