//! Reads the firewall's rules, for a chain that drops all forwarded packets and makes no exception for
//! the mesh. Any rule there that names the mesh and does not drop counts as one, so false alarms are rare.

use std::collections::BTreeMap;

use ipnet::IpNet;
use manet_config::forwarding_rules;
use manet_problem::problem;

use super::Report;
use crate::machine::run;

/// It lists the tables of the old iptables, which nft does not see. To ask for one that is not there would make it.
const LEGACY_TABLES: &str = "/proc/self/net/ip_tables_names";

/// The table and the chain that iptables forwards through, as nft names them.
const IPTABLES: (&str, &str) = ("ip filter", "FORWARD");

/// One table's chains, each with its rules.
type Chains<'a> = BTreeMap<&'a str, Vec<&'a str>>;

pub(super) fn examine(report: &mut Report, prefix: IpNet, interfaces: &[&str]) {
    let mesh = Mesh { prefix, interfaces };
    let legacy =
        std::fs::read_to_string(LEGACY_TABLES).is_ok_and(|tables| tables.contains("filter"));
    let nftables = run("nft", &["list", "ruleset"]).ok();
    let savers =
        [legacy.then_some("iptables-legacy-save"), nftables.is_none().then_some("iptables-save")];
    let save = |saver: Option<&str>| run(saver?, &["-t", "filter"]).ok();
    let iptables: Vec<_> = savers.into_iter().filter_map(save).collect();
    if nftables.is_none() && iptables.is_empty() {
        report.unchecked.push("the firewall's rules, which need sudo and nft or iptables".into());
    }
    let by_iptables =
        iptables.iter().any(|rules| mesh.is_blocked_by_iptables(rules)).then_some(IPTABLES);
    let by_nftables = nftables.as_deref().and_then(|rules| mesh.blocked_by_nftables(rules));
    let Some((table, chain)) = by_nftables.or(by_iptables) else { return };
    let fix = if (table, chain) == IPTABLES {
        forwarding_rules([prefix].into_iter())
    } else {
        format!("\nnft insert rule {table} {chain} ip saddr {prefix} ip daddr {prefix} accept")
    };
    // The daemon may have seen the drops, but does not know the chain.
    report.problems.retain(|finding| finding.check != "firewall");
    let problem = problem!(
        "the chain {chain} of the table {table} drops forwarded packets, so this node cannot relay",
        "Allow the mesh's, now and wherever your rules are kept:{fix}"
    );
    report.problems.push(problem.finding("firewall"));
}

struct Mesh<'a> {
    prefix: IpNet,
    interfaces: &'a [&'a str],
}

impl Mesh<'_> {
    /// The table and the chain, if any.
    fn blocked_by_nftables<'a>(&self, ruleset: &'a str) -> Option<(&'a str, &'a str)> {
        let tables = ruleset
            .split("table ")
            .filter(|table| table.starts_with("ip ") || table.starts_with("inet "));
        tables.filter_map(|table| table.split_once(" {")).find_map(|(table, body)| {
            let chains = body.split("\tchain ").skip(1).filter_map(|chain| chain.split_once(" {"));
            let chains: Chains =
                chains.map(|(name, rules)| (name, rules.lines().collect())).collect();
            let blocks = |(name, rules): &(&&str, &Vec<&str>)| {
                rules.iter().any(|rule| rule.contains("hook forward"))
                    && drops_the_rest(rules)
                    && !self.has_exception(&chains, name)
            };
            Some((table, *chains.iter().find(blocks)?.0))
        })
    }

    fn is_blocked_by_iptables(&self, rules: &str) -> bool {
        let mut chains = Chains::new();
        let appended = rules.lines().filter_map(|line| line.strip_prefix("-A ")?.split_once(' '));
        appended.for_each(|(chain, rule)| chains.entry(chain).or_default().push(rule));
        let verdict = |rule: &&str| drops(rule.strip_prefix("-j ")?.split(' ').next()?);
        let target = chains.get(IPTABLES.1).into_iter().flatten().find_map(verdict);
        target.unwrap_or(rules.contains(":FORWARD DROP"))
            && !self.has_exception(&chains, IPTABLES.1)
    }

    /// Looks in `start`, and in each chain that a rule there names.
    fn has_exception(&self, chains: &Chains, start: &str) -> bool {
        let (mut unread, mut named) = (chains.clone(), vec![start]);
        while let Some(name) = named.pop() {
            for rule in unread.remove(name).unwrap_or_default() {
                if self.is_exception(rule) {
                    return true;
                }
                named.extend(words(rule));
            }
        }
        false
    }

    fn is_exception(&self, rule: &str) -> bool {
        let is_wildcard_for = |word: &str, name: &str| {
            word.strip_suffix(['*', '+']).is_some_and(|start| name.starts_with(start))
        };
        let names_mesh = |word: &str| {
            word.parse::<IpNet>().is_ok_and(|prefix| prefix.contains(&self.prefix))
                || self.interfaces.iter().any(|&name| word == name || is_wildcard_for(word, name))
        };
        words(rule).any(names_mesh) && !words(rule).any(|word| drops(word) == Some(true))
    }
}

fn words(rule: &str) -> impl Iterator<Item = &str> {
    rule.split([' ', '\t', '"', ',']).filter(|word| !word.is_empty())
}

/// Nothing unless `word` is a verdict.
fn drops(word: &str) -> Option<bool> {
    match word.to_lowercase().as_str() {
        "accept" => Some(false),
        "drop" | "reject" => Some(true),
        _ => None,
    }
}

/// Whether the first of a chain's rules that has no condition drops, or else its policy does.
fn drops_the_rest(rules: &[&str]) -> bool {
    let is_counter =
        |word: &&str| ["counter", "packets", "bytes"].contains(word) || word.parse::<u64>().is_ok();
    let verdict = rules.iter().find_map(|rule| drops(words(rule).find(|word| !is_counter(word))?));
    verdict.unwrap_or(rules.iter().any(|rule| rule.contains("policy drop")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mesh() -> Mesh<'static> {
        Mesh { prefix: "10.77.0.0/16".parse().unwrap(), interfaces: &["wlan0"] }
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
        ] {
            let hook = format!("type filter hook forward priority filter; policy {policy};");
            let other = "\tchain trusted {\n\t\tip saddr 10.77.0.0/16 accept\n\t}";
            let rules =
                format!("table inet fw {{\n{other}\n\tchain relay {{\n{hook}\n{rule}\n}}\n}}");
            let expected = blocks.then_some(("inet fw", "relay"));
            assert_eq!(mesh().blocked_by_nftables(&rules), expected, "{rules}");
        }
    }

    #[test]
    fn so_does_iptables() {
        let blocks = |rules| mesh().is_blocked_by_iptables(rules);
        assert!(blocks(":FORWARD DROP [0:0]\n-A INPUT -s 10.77.0.0/16 -j ACCEPT"));
        assert!(blocks(
            ":FORWARD ACCEPT [0:0]\n-A FORWARD -j REJECT --reject-with icmp-host-prohibited"
        ));
        assert!(!blocks(":FORWARD DROP [0:0]\n-A FORWARD -j own\n-A own -i wlan+ -j ACCEPT"));
        assert!(!blocks(":FORWARD ACCEPT [0:0]"));
    }
}
