//! Finds the firewall's chains that stand in a node's way, and the commands that open them. Where the real
//! path has been tried, its outcome counts. Otherwise any rule that names the traffic and does not drop it
//! counts as letting it through, so that false alarms are rare.

mod ruleset;
#[cfg(test)]
mod tests;

use ipnet::IpNet;
use manet_config::{Config, Exception, INTERNET, Port, TUN_NAME};
use manet_problem::Problem;
use manet_proto::Encryption;

use self::ruleset::{Chain, drops, words};
use super::Report;
use super::uplinks::Evidence;
use crate::words::list;

/// firewalld lets no other program change its table.
const FIREWALLD: &str = "inet firewalld";

pub(super) struct Node<'a> {
    /// The mesh's prefixes, IPv4 first.
    pub(super) mesh: Vec<IpNet>,
    pub(super) interfaces: Vec<&'a str>,
    pub(super) relays: bool,
    /// What its DNS server, its shared LANs and encryption need.
    pub(super) services: Vec<Exception>,
    pub(super) evidence: Evidence,
}

pub(super) fn for_services(config: &Config) -> Vec<Exception> {
    let is_exit = config.announce.iter().any(|announced| announced.prefix.prefix_len() == 0);
    let mesh = (is_exit && config.domain.is_some()).then(|| config.address.trunc());
    let clients = mesh.into_iter().chain(config.lans.iter().map(|lan| lan.subnet));
    let dns = clients
        .flat_map(|from| [Port::DNS, Port::DNS_BY_TCP].map(|it| Exception::Input(it, from.into())));
    // A host that asks for an address has none yet.
    let dhcp = config.lans.first().map(|_| Exception::Input(Port::DHCP, INTERNET));
    let lans = config.lans.iter().map(|lan| IpNet::from(lan.subnet));
    let forwarded = lans.flat_map(|lan| [Exception::LeavingLan(lan), Exception::LanAnswers(lan)]);
    let encrypted = (config.encryption != Encryption::Off)
        .then(|| Exception::Input(Port::ENCRYPTED, config.address.trunc().into()));
    dns.chain(dhcp).chain(forwarded).chain(encrypted).collect()
}

/// What must get through, and whether it does, if that is known.
type Need = (Exception, Option<bool>);

/// A chain, and the exceptions that it lacks.
struct Obstacle<'a> {
    chain: &'a Chain,
    missing: Vec<Exception>,
    /// Its rules show that. Otherwise it only drops some packets, and lies on a path that fails.
    is_sure: bool,
}

pub(super) fn examine(report: &mut Report, node: &Node) {
    let Some(chains) = ruleset::read() else {
        return report
            .unchecked
            .push("the firewall's rules, which need sudo and nft or iptables".into());
    };
    let drops_relayed = report.problems.iter().any(|finding| finding.check == "firewall");
    let problems = node.problems(&chains, drops_relayed);
    let closes_tunnel = |it: &Obstacle| {
        let is_tunnel = |it: &Exception| matches!(it, Exception::Input(Port::TUNNEL, _));
        it.chain.hook == "input" && it.is_sure && it.missing.iter().any(is_tunnel)
    };
    // The other checks have seen the drops, but do not know the chain. A tunnel can also be closed at its
    // other end.
    let explained = [
        problems.iter().any(|it| it.chain.hook != "input").then_some("firewall"),
        problems.iter().any(closes_tunnel).then_some("tunnel"),
    ];
    report.problems.retain(|finding| !explained.contains(&Some(finding.check.as_str())));
    report.problems.extend(problems.iter().map(|it| node.explain(it).finding("firewall")));
}

impl Node<'_> {
    fn needs(&self, drops_relayed: bool) -> Vec<Need> {
        let Evidence { announced, reaches_any, tunnel_works } = &self.evidence;
        let relaying = self.mesh.iter().filter(|_| self.relays);
        let mut needs: Vec<Need> = relaying
            .map(|&mesh| (Exception::Relaying(mesh), drops_relayed.then_some(false)))
            .collect();
        for &(prefix, works) in announced {
            needs.push((Exception::ToOutside(prefix), works));
            needs.push(match prefix.prefix_len() {
                0 => (Exception::Answers(prefix), works),
                _ => (Exception::FromLan(prefix), works.filter(|works| !works)),
            });
        }
        let mesh = self.mesh.first().filter(|_| *reaches_any || !announced.is_empty());
        // This node's own datagrams may have opened a stateful firewall for a while.
        needs.extend(mesh.map(|&mesh| {
            (Exception::Input(Port::TUNNEL, mesh), tunnel_works.filter(|works| !works))
        }));
        needs.extend(self.services.iter().map(|&exception| (exception, None)));
        needs
    }

    fn problems<'a>(&self, chains: &'a [Chain], drops_relayed: bool) -> Vec<Obstacle<'a>> {
        let mut missing = vec![Vec::new(); chains.len()];
        for (exception, works) in self.needs(drops_relayed) {
            // ufw lets pings through, and nothing else.
            let is_cleared = |chain: &Chain| {
                works == Some(true) && !chain.rules.iter().any(|rule| rule.contains("icmp"))
            };
            let on_the_way = || {
                chains
                    .iter()
                    .enumerate()
                    .filter(|(_, chain)| sees(chain, exception) && !is_cleared(chain))
            };
            let mut blocking: Vec<_> =
                on_the_way().filter(|(_, chain)| self.blocks(chain, exception)).collect();
            if blocking.is_empty() && works == Some(false) {
                let suspects = on_the_way()
                    .filter(|(_, chain)| may_drop(chain) && !begins_with(chain, exception));
                blocking.extend(suspects);
            }
            blocking.into_iter().for_each(|(place, _)| missing[place].push(exception));
        }
        let obstacle = |(chain, missing): (_, Vec<_>)| {
            let is_sure = missing.iter().any(|&exception| self.blocks(chain, exception));
            (!missing.is_empty()).then_some(Obstacle { chain, missing, is_sure })
        };
        chains.iter().zip(missing).filter_map(obstacle).collect()
    }

    fn blocks(&self, chain: &Chain, exception: Exception) -> bool {
        let filters_paths =
            matches!(exception, Exception::Relaying(mesh) if has_strict_path_filter(chain, mesh));
        let decides = chain.drops_the_rest && ["forward", "input"].contains(&chain.hook.as_str());
        (decides || filters_paths)
            && !chain.rules.iter().any(|rule| self.lets_through(rule, exception))
    }

    fn lets_through(&self, rule: &str, exception: Exception) -> bool {
        let names = |interface: &str| {
            let is_wildcard = |word: &str| {
                word.strip_suffix(['*', '+']).is_some_and(|it| interface.starts_with(it))
            };
            words(rule).any(|word| word == interface || is_wildcard(word))
        };
        let has = |keys: &[&str]| words(rule).any(|word| keys.contains(&word));
        let holders = |prefix: IpNet| {
            words(rule)
                .filter(|word| word.parse::<IpNet>().is_ok_and(|it| it.contains(&prefix)))
                .count()
        };
        let names_radio = self.interfaces.iter().any(|interface| names(interface));
        // A rule that names the mesh twice is for relaying alone.
        let has_mesh_at = |keys| self.mesh.iter().any(|&mesh| holders(mesh) == 1) && has(keys);
        let from_tun = names(TUN_NAME) && has(&["iifname", "iif", "-i"]);
        let to_tun = names(TUN_NAME) && has(&["oifname", "oif", "-o"]);
        let to_mesh = to_tun || (has_mesh_at(&["daddr", "-d"]) && !from_tun);
        let matches = match exception {
            Exception::Relaying(mesh) => holders(mesh) > 0 || names_radio,
            Exception::ToOutside(_) => from_tun || (has_mesh_at(&["saddr", "-s"]) && !to_tun),
            Exception::Answers(_) => {
                to_mesh || (has(&["established", "ESTABLISHED"]) && !has(&["oifname", "oif", "-o"]))
            }
            Exception::FromLan(lan) => to_mesh || (holders(lan) > 0 && has(&["saddr", "-s"])),
            Exception::LeavingLan(lan) => holders(lan) > 0 && has(&["saddr", "-s"]) && !to_tun,
            Exception::LanAnswers(lan) => {
                !from_tun
                    && !to_tun
                    && (has(&["established", "ESTABLISHED"])
                        || (holders(lan) > 0 && has(&["daddr", "-d"])))
            }
            Exception::Input(Port { protocol, number, .. }, from) => {
                let other = if protocol == "udp" { "tcp" } else { "udp" };
                let is_of_protocol = has(&[protocol]) || !has(&[other]);
                let names_source = holders(from) > 0 || (names_radio && self.mesh.contains(&from));
                is_of_protocol
                    && (has(&[&number.to_string()])
                        || (names_source && !has(&["dport", "--dport", "icmp"])))
            }
        };
        matches && is_wide_enough(rule, exception) && !is_a_drop(rule)
    }

    fn explain(&self, Obstacle { chain, missing, is_sure }: &Obstacle) -> Problem {
        let Chain { table, name, .. } = chain;
        let mut traffic: Vec<_> = missing.iter().map(|&exception| traffic_of(exception)).collect();
        traffic.dedup();
        let drops = if *is_sure { "drops" } else { "may drop" };
        let cause =
            format!("the chain {name} of the table {table} {drops} {}", list(traffic, ", and "));
        let has_ufw =
            chain.rules.iter().any(|rule| rule.contains("ufw-") || rule.contains("ufw6-"));
        let command = |&exception: &Exception| match chain.iptables {
            Some(_) if has_ufw => exception.for_ufw(),
            Some(iptables) => Some(exception.for_iptables(iptables, name)),
            None => Some(format!("nft insert rule {table} {name} {}", exception.for_nft())),
        };
        let fix = if table != FIREWALLD {
            format!(
                "Allow them, now and wherever your rules are kept:\n{}",
                list(missing.iter().filter_map(command), "\n")
            )
        } else if self.mesh.iter().any(|&mesh| has_strict_path_filter(chain, mesh)) {
            "Set IPv6_rpfilter=no in /etc/firewalld/firewalld.conf, and restart firewalld.".into()
        } else {
            let interfaces = self
                .interfaces
                .iter()
                .chain(&[TUN_NAME])
                .map(|it| format!("--change-interface={it}"));
            format!(
                "Trust the mesh, or give it a zone that allows them:\n\
                 firewall-cmd --permanent --zone=trusted {}\nfirewall-cmd --reload",
                list(interfaces, " ")
            )
        };
        let problem = Problem::new(cause, fix);
        if missing.iter().any(|it| matches!(it, Exception::Relaying(_))) {
            return problem
                .and("If manetd runs, `manetctl reload` then brings routes back at once.");
        }
        problem
    }
}

fn traffic_of(exception: Exception) -> String {
    match exception {
        Exception::Relaying(_) => "what this node should relay".into(),
        Exception::ToOutside(prefix) | Exception::Answers(prefix) | Exception::FromLan(prefix) => {
            format!("packets between the mesh and {prefix}")
        }
        Exception::LeavingLan(lan) | Exception::LanAnswers(lan) => {
            format!("packets between {lan} and the internet")
        }
        Exception::Input(Port { protocol, number, traffic }, _) => {
            format!("{traffic}, for {} port {number}", protocol.to_uppercase())
        }
    }
}

fn sees(chain: &Chain, exception: Exception) -> bool {
    let other_family = if exception.prefix().addr().is_ipv4() { "ip6 " } else { "ip " };
    let hooks: &[&str] = match exception {
        Exception::Input(..) => &["prerouting", "input"],
        Exception::Relaying(_) => &["prerouting", "forward", "postrouting"],
        _ => &["forward"],
    };
    !chain.table.starts_with(other_family) && hooks.contains(&chain.hook.as_str())
}

/// Whether a rule takes in the exception's family, all of its outside prefix, and new connections if it has any.
fn is_wide_enough(rule: &str, exception: Exception) -> bool {
    let (words, prefix) = (Vec::from_iter(words(rule)), exception.prefix());
    let has = |key: &str| words.iter().any(|word| word.eq_ignore_ascii_case(key));
    let keys: &[&str] = match exception {
        Exception::ToOutside(_) | Exception::LanAnswers(_) => &["daddr", "-d"],
        Exception::Answers(_)
        | Exception::FromLan(_)
        | Exception::LeavingLan(_)
        | Exception::Input(..) => &["saddr", "-s"],
        _ => &[],
    };
    let names_less = words.windows(2).any(|pair| {
        keys.contains(&pair[0]) && pair[1].parse::<IpNet>().is_ok_and(|it| !it.contains(&prefix))
    });
    let is_for_answers = has("established") && !has("new");
    !has(if prefix.addr().is_ipv4() { "ip6" } else { "ip" })
        && (!names_less || has("!"))
        && (!is_for_answers
            || matches!(exception, Exception::Answers(_) | Exception::LanAnswers(_)))
}

fn is_a_drop(rule: &str) -> bool {
    words(rule).any(|word| drops(word) == Some(true))
}

fn may_drop(chain: &Chain) -> bool {
    chain.drops_the_rest || chain.rules.iter().any(|rule| is_a_drop(rule))
}

/// Whether the chain has this very exception before any rule that drops, as it has once the fix is run.
fn begins_with(chain: &Chain, exception: Exception) -> bool {
    let is_plain = |rule: &&String| rule.contains("hook ") || !is_a_drop(rule);
    let first: Vec<&String> = chain
        .rules
        .iter()
        .take_while(is_plain)
        .filter(|rule| is_wide_enough(rule, exception))
        .collect();
    let marks: &[String] = match exception {
        Exception::Relaying(mesh) => {
            return first.iter().any(|rule| rule.matches(&mesh.to_string()).count() == 2);
        }
        Exception::ToOutside(_) => &[format!("iifname \"{TUN_NAME}\""), format!("-i {TUN_NAME}")],
        Exception::Answers(_) | Exception::FromLan(_) => {
            &[format!("oifname \"{TUN_NAME}\""), format!("-o {TUN_NAME}")]
        }
        Exception::LeavingLan(lan) | Exception::LanAnswers(lan) => &[lan.to_string()],
        Exception::Input(port, _) => &[format!("dport {}", port.number)],
    };
    first.iter().any(|rule| marks.iter().any(|mark| rule.contains(mark)))
}

/// Whether it drops a packet unless the way back to its source leaves by the same interface. In a mesh
/// that way leads to the TUN until it is needed.
fn has_strict_path_filter(chain: &Chain, mesh: IpNet) -> bool {
    let other_family = if mesh.addr().is_ipv4() { "nfproto ipv6" } else { "nfproto ipv4" };
    chain.rules.iter().any(|rule| {
        rule.contains("fib saddr")
            && rule.contains(". iif ")
            && rule.contains("drop")
            && !rule.contains(other_family)
    })
}
