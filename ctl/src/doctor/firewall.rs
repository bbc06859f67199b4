//! Reads the firewall's rules, for a table that drops all forwarded packets and makes no exception
//! for the mesh. Any rule that names the mesh and does not drop counts as one, so that this seldom cries wolf.

use ipnet::IpNet;
use manet_config::forwarding_rules;
use manet_proto::control::Finding;

use super::Report;
use crate::machine::run;

/// It lists the tables of the old iptables, which nft does not see. To ask for one that is not there would make it.
const LEGACY_TABLES: &str = "/proc/self/net/ip_tables_names";

pub(super) fn examine(report: &mut Report, prefix: IpNet, interfaces: &[&str]) {
    let mesh = Mesh { prefix, interfaces };
    let legacy =
        std::fs::read_to_string(LEGACY_TABLES).is_ok_and(|tables| tables.contains("filter"));
    let nftables = run("nft", &["list", "ruleset"]).map(|rules| mesh.blocked_by_nftables(&rules));
    let saver =
        [legacy.then_some("iptables-legacy-save"), nftables.is_err().then_some("iptables-save")];
    let iptables: Vec<_> =
        saver.into_iter().flatten().filter_map(|saver| run(saver, &[]).ok()).collect();
    if nftables.is_err() && iptables.is_empty() {
        report.unchecked.push("the firewall's rules, which need sudo and nft or iptables".into());
    }
    let blocked =
        iptables.iter().any(|rules| mesh.is_blocked_by_iptables(rules)).then(|| "iptables".into());
    if let Some(place) = nftables.ok().flatten().or(blocked) {
        let rules = forwarding_rules([prefix].into_iter());
        report.problems.push(Finding::new("firewall", format_args!("{place} drops forwarded packets, so this node cannot relay\n  Docker and ufw do that by default. Allow the mesh's:{rules}")));
    }
}

struct Mesh<'a> {
    prefix: IpNet,
    interfaces: &'a [&'a str],
}

impl Mesh<'_> {
    /// The table and chain, if any.
    fn blocked_by_nftables(&self, ruleset: &str) -> Option<String> {
        let tables = ruleset
            .split("table ")
            .filter(|table| table.starts_with("ip ") || table.starts_with("inet "));
        tables.filter(|table| !table.lines().any(|rule| self.is_exception(rule))).find_map(
            |table| {
                let chain = table
                    .split("chain ")
                    .find(|chain| chain.contains("hook forward") && drops_the_rest(chain))?;
                Some(format!(
                    "the chain {} of the table {}",
                    chain.split_once(" {")?.0,
                    table.split_once(" {")?.0
                ))
            },
        )
    }

    fn is_blocked_by_iptables(&self, rules: &str) -> bool {
        let drops = |rule: &str| {
            [":FORWARD DROP", "-A FORWARD -j DROP", "-A FORWARD -j REJECT"]
                .iter()
                .any(|start| rule.starts_with(start))
        };
        rules.lines().any(drops)
            && !rules.lines().any(|rule| rule == "-A FORWARD -j ACCEPT" || self.is_exception(rule))
    }

    fn is_exception(&self, rule: &str) -> bool {
        let words = || rule.split([' ', '\t', '"', ',']);
        let is_wildcard_for = |word: &str, name: &str| {
            word.strip_suffix(['*', '+']).is_some_and(|start| name.starts_with(start))
        };
        let names_mesh = |word: &str| {
            word.parse::<IpNet>().is_ok_and(|prefix| prefix.contains(&self.prefix))
                || self.interfaces.iter().any(|&name| word == name || is_wildcard_for(word, name))
        };
        words().any(names_mesh)
            && !words().any(|word| {
                ["drop", "reject", "masquerade"].contains(&word.to_lowercase().as_str())
            })
    }
}

/// Whether the first rule of `chain` that has no condition drops, or else its policy does.
fn drops_the_rest(chain: &str) -> bool {
    let verdict = |rule: &str| {
        let is_counter = |word: &&str| {
            ["counter", "packets", "bytes"].contains(word) || word.parse::<u64>().is_ok()
        };
        match rule.split_whitespace().find(|word| !is_counter(word))? {
            "accept" => Some(false),
            "drop" | "reject" => Some(true),
            _ => None,
        }
    };
    chain.lines().find_map(verdict).unwrap_or(chain.contains("policy drop"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mesh() -> Mesh<'static> {
        Mesh { prefix: "10.77.0.0/16".parse().unwrap(), interfaces: &["wlan0"] }
    }

    #[test]
    fn nftables_blocks_by_its_policy_or_a_last_rule_unless_it_names_the_mesh() {
        for (policy, rule, blocks) in [
            ("accept", "", false),
            ("drop", "", true),
            ("drop", "iifname \"docker0\" accept", true),
            ("drop", "ip saddr 10.77.1.0/24 accept", true),
            ("accept", "reject with icmpx admin-prohibited", true),
            ("drop", "counter packets 3 bytes 90 accept", false),
            ("drop", "ip saddr 10.0.0.0/8 accept", false),
            ("drop", "iifname { \"eth0\", \"wlan*\" } accept", false),
        ] {
            let rules = format!(
                "table inet fw {{\n\tchain relay {{\n\t\ttype filter hook forward priority filter; policy {policy};\n\t\t{rule}\n\t}}\n}}"
            );
            assert_eq!(
                mesh().blocked_by_nftables(&rules).as_deref(),
                blocks.then_some("the chain relay of the table inet fw"),
                "{rules}"
            );
        }
    }

    #[test]
    fn so_does_iptables() {
        let blocks = |rules| mesh().is_blocked_by_iptables(rules);
        assert!(blocks("*filter\n:FORWARD DROP [0:0]\n-A FORWARD -i docker0 -j ACCEPT"));
        assert!(!blocks("*filter\n:FORWARD DROP [0:0]\n-A FORWARD -s 10.77.0.0/16 -j ACCEPT"));
        assert!(!blocks("*filter\n:FORWARD ACCEPT [0:0]"));
    }
}
