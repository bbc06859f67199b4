//! Reads the rules of nftables and iptables as their tools print them.

use std::collections::BTreeMap;

use crate::machine::run;

/// Where the kernel lists the tables of the old iptables, which nft does not see. To ask for one that is not
/// there would make it.
const LEGACY_TABLES: [(&str, &str); 2] =
    [("iptables", "ip_tables_names"), ("ip6tables", "ip6_tables_names")];

const JUMPS: [&str; 4] = ["jump", "goto", "-j", "-g"];

/// A chain that the kernel hands packets to.
pub(super) struct Chain {
    /// As nft names it, such as `inet filter`.
    pub(super) table: String,
    pub(super) name: String,
    pub(super) hook: String,
    /// The program for IPv4 that manages it, if that is not nft.
    pub(super) iptables: Option<&'static str>,
    /// It drops a packet that no rule accepts.
    pub(super) drops_the_rest: bool,
    /// Its rules, and those of each chain that they lead to.
    pub(super) rules: Vec<String>,
}

/// One table's chains, each with its rules.
type Table<'a> = BTreeMap<&'a str, Vec<&'a str>>;

/// `None` if no rules can be read.
pub(super) fn read() -> Option<Vec<Chain>> {
    let mut chains = run("nft", &["list", "ruleset"]).ok().map(|ruleset| of_nftables(&ruleset));
    let has_nft = chains.is_some();
    for (program, list) in LEGACY_TABLES {
        let tables = std::fs::read_to_string(format!("/proc/self/net/{list}")).unwrap_or_default();
        let savers = [tables.contains("filter").then_some("-legacy"), (!has_nft).then_some("")];
        for kind in savers.into_iter().flatten() {
            let Ok(rules) = run(&format!("{program}{kind}-save"), &["-t", "filter"]) else {
                continue;
            };
            let iptables = if kind.is_empty() { "iptables" } else { "iptables-legacy" };
            chains.get_or_insert_default().extend(of_iptables(
                &rules,
                program == "iptables",
                iptables,
            ));
        }
    }
    chains
}

pub(super) fn of_nftables(ruleset: &str) -> Vec<Chain> {
    let tables = ruleset.split("table ").filter_map(|table| table.split_once(" {"));
    let mut found = Vec::new();
    for (table, body) in
        tables.filter(|(table, _)| ["ip ", "ip6 ", "inet "].iter().any(|it| table.starts_with(it)))
    {
        let chains = body.split("\tchain ").skip(1).filter_map(|chain| chain.split_once(" {"));
        let chains: Table = chains.map(|(name, rules)| (name, rules.lines().collect())).collect();
        for (&name, rules) in &chains {
            let Some(hook) =
                rules.iter().find_map(|rule| words(rule).skip_while(|&it| it != "hook").nth(1))
            else {
                continue;
            };
            let is_of_iptables =
                ["ip filter", "ip6 filter"].contains(&table) && name == hook.to_uppercase();
            found.push(Chain {
                table: table.into(),
                name: name.into(),
                hook: hook.into(),
                iptables: is_of_iptables.then_some("iptables"),
                drops_the_rest: drops_the_rest(rules)
                    .unwrap_or(rules.iter().any(|it| it.contains("policy drop"))),
                rules: reachable(&chains, name),
            });
        }
    }
    found
}

pub(super) fn of_iptables(saved: &str, is_ipv4: bool, iptables: &'static str) -> Vec<Chain> {
    let mut chains = Table::new();
    let appended = saved.lines().filter_map(|line| line.strip_prefix("-A ")?.split_once(' '));
    appended.for_each(|(chain, rule)| chains.entry(chain).or_default().push(rule));
    let chain = |name: &str| Chain {
        table: if is_ipv4 { "ip filter" } else { "ip6 filter" }.into(),
        name: name.into(),
        hook: name.to_lowercase(),
        iptables: Some(iptables),
        drops_the_rest: chains
            .get(name)
            .and_then(|rules| drops_the_rest(rules))
            .unwrap_or(saved.contains(&format!(":{name} DROP"))),
        rules: reachable(&chains, name),
    };
    ["FORWARD", "INPUT"].map(chain).into()
}

/// A rule that leads to another chain counts as one that drops if that chain drops the rest, or if a rule with
/// the same condition drops what comes back from there.
fn reachable(table: &Table, start: &str) -> Vec<String> {
    let (mut unread, mut named, mut rules) = (table.clone(), vec![start], Vec::new());
    while let Some(name) = named.pop() {
        let chain = unread.remove(name).unwrap_or_default();
        for rule in &chain {
            let target = words(rule).skip_while(|it| !JUMPS.contains(it)).nth(1);
            let is_dropped_after = |other: &&str| {
                words(other).any(|word| drops(word) == Some(true))
                    && condition_of(other).eq(condition_of(rule))
            };
            let ends_in_drop = target.and_then(|it| table.get(it)).is_some_and(|target| {
                drops_the_rest(target).unwrap_or_else(|| chain.iter().any(is_dropped_after))
            });
            rules.push(format!("{rule}{}", if ends_in_drop { " drop" } else { "" }));
            named.extend(words(rule));
        }
    }
    rules
}

fn condition_of(rule: &str) -> impl Iterator<Item = &str> {
    words(rule).take_while(|word| !JUMPS.contains(word) && drops(word).is_none())
}

pub(super) fn words(rule: &str) -> impl Iterator<Item = &str> {
    rule.split([' ', '\t', '"', ',']).filter(|word| !word.is_empty())
}

/// Nothing unless `word` is a verdict.
pub(super) fn drops(word: &str) -> Option<bool> {
    match word.to_lowercase().as_str() {
        "accept" => Some(false),
        "drop" | "reject" => Some(true),
        _ => None,
    }
}

/// Whether the first of a chain's rules that has a verdict and no condition drops.
fn drops_the_rest(rules: &[&str]) -> Option<bool> {
    let is_filler = |word: &&str| {
        ["counter", "packets", "bytes", "-j"].contains(word) || word.parse::<u64>().is_ok()
    };
    rules.iter().find_map(|rule| drops(words(rule).find(|word| !is_filler(word))?))
}
