//! Whether traffic gets out of the mesh: through this node, and through the exit nodes that it would use.

use std::cmp::max_by_key;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use ipnet::{IpNet, Ipv4Net};
use manet_config::{INTERNET, TUN_NAME, shared_prefixes};
use manet_problem::{Problem, problem};
use manet_proto::control::{Finding, Map, PrefixStatus, Query, Status, UplinkTest, WayOut};
use manet_proto::{NodeId, overlap};

use super::Report;
use crate::client::Client;
use crate::uplinks::{
    announcements, answers_pings, closed_tunnel, no_way_back, try_uplinks, tunnel_works,
};
use crate::words::list;

/// Exit nodes that are tried, and other nodes that are asked what they reach.
const MAX_EXITS: usize = 8;
const MAX_ASKED: usize = 32;

/// One end of tunnels.
struct End {
    address: NodeId,
    announce: Vec<IpNet>,
    /// `None` if it does not tell.
    reach: Option<Vec<IpNet>>,
    /// Its LANs that no other node need know, since they have its address.
    hidden: Vec<IpNet>,
    answers_dns: bool,
}

impl End {
    fn new(address: NodeId, announce: Vec<IpNet>, status: Option<&Status>) -> Self {
        let parse = |all: &Vec<String>| all.iter().filter_map(|it| it.parse().ok()).collect();
        Self {
            address,
            announce,
            reach: status.and_then(|status| status.reach.as_ref()).map(parse),
            hidden: status.map(|status| parse(&status.hidden_lans)).unwrap_or_default(),
            answers_dns: status.is_some_and(|status| status.domain.is_some()),
        }
    }

    fn asked(client: &Client, address: NodeId, announce: Vec<IpNet>) -> Self {
        Self::new(address, announce, client.at(address).ask(Query::Status).ok().as_ref())
    }

    fn wants(&self, prefix: IpNet) -> bool {
        self.reach.iter().flatten().any(|&reach| overlap(reach, prefix))
    }

    fn uses(&self, exit: &Self) -> bool {
        exit.announce.iter().any(|&prefix| self.wants(prefix))
    }

    /// Its LANs whose packets may go out through `exit`.
    fn lans_for(&self, exit: &Self) -> impl Iterator<Item = IpNet> {
        self.announce.iter().copied().filter(|lan| {
            lan.prefix_len() > 0
                && !self.hidden.contains(lan)
                && !exit.announce.contains(lan)
                && exit.announce.iter().any(|it| it.addr().is_ipv4() == lan.addr().is_ipv4())
        })
    }

    /// It and each of `others`, either way round, where the first uses the second and that tells its `reach`.
    fn pairs_with<'a>(&'a self, others: &'a [Self]) -> impl Iterator<Item = (&'a Self, &'a Self)> {
        let pairs = others.iter().flat_map(move |other| [(self, other), (other, self)]);
        pairs.filter(|(user, exit)| user.uses(exit) && exit.reach.is_some())
    }
}

/// What the real path has shown of this node's firewall.
#[derive(Default)]
pub(super) struct Evidence {
    /// Its announced prefixes, each with whether a forwarded ping was answered, if that is known.
    pub(super) announced: Vec<(IpNet, Option<bool>)>,
    pub(super) reaches_any: bool,
    /// Whether another node's datagram to the tunnel's port was answered.
    pub(super) tunnel_works: Option<bool>,
}

struct Examination<'a> {
    report: &'a mut Report,
    client: &'a Client,
    mesh: Ipv4Net,
    own: End,
    exits: Vec<End>,
    evidence: Evidence,
}

pub(super) fn examine(report: &mut Report, client: &Client, status: &Status) -> Result<Evidence> {
    if status.reach.is_none() {
        report.unchecked.push("its uplinks, which its release cannot try".into());
        return Ok(Evidence::default());
    }
    let known = announcements(client, (status.neighbors > 0).into())?;
    let mut announced = BTreeMap::<NodeId, Vec<IpNet>>::new();
    for PrefixStatus { prefix, gateway, problem, .. } in known {
        if let Some(why) = problem.filter(|_| gateway == status.address) {
            let problem = problem!(
                "{prefix} is not announced: {why}",
                "Check the uplink's cable or coverage, and that `ip route` leads there by a way \
                 that is not the mesh."
            );
            report.problems.push(problem.finding("uplink"));
        }
        announced.entry(gateway).or_default().extend(prefix.parse::<IpNet>());
    }
    let announce = announced.remove(&status.address).unwrap_or_default();
    let own = End::new(status.address, announce, Some(status));
    let exit = |(address, announce)| End::new(address, announce, None);
    let mut exits: Vec<End> = announced.into_iter().map(exit).collect();
    exits.sort_by_key(|exit| (!own.uses(exit), exit.announce.iter().map(IpNet::prefix_len).min()));
    for exit in exits.iter_mut().take(MAX_EXITS) {
        *exit = End::asked(client, exit.address, exit.announce.clone());
    }
    let evidence = Evidence {
        announced: own.announce.iter().map(|&prefix| (prefix, None)).collect(),
        reaches_any: own.reach.iter().flatten().next().is_some(),
        tunnel_works: None,
    };
    let mut examination =
        Examination { report, client, mesh: status.prefix.parse()?, own, exits, evidence };
    examination.try_own_uplinks();
    if status.neighbors > 0 {
        examination.look_for_users();
        examination.follow_reach();
        examination.try_exits();
        examination.compare_lans();
        examination.compare_services();
    }
    Ok(examination.evidence)
}

impl Examination<'_> {
    fn found(&mut self, check: &str, problem: Problem) {
        self.report.problems.push(problem.finding(check));
    }

    fn try_own_uplinks(&mut self) {
        if self.own.announce.is_empty() {
            return;
        }
        let tests = try_uplinks(self.client, None, None).unwrap_or_default();
        for (prefix, works) in &mut self.evidence.announced {
            let test = tests.iter().find(|test| test.prefix == prefix.to_string());
            *works =
                test.filter(|test| test.from_host || test.from_mesh).map(|test| test.from_mesh);
            match test.zip(*works) {
                Some((_, true)) => {}
                Some((test, false)) => self.report.problems.push(no_way_back(self.own.address, "the mesh", test).finding("nat")),
                // Its hosts come and go, and have this node as their router.
                None if self.own.hidden.contains(prefix) => {}
                None => self.report.unchecked.push(format!(
                    "the way to {prefix}, for want of an address there that answers; `announce_check` names one"
                )),
            }
        }
    }

    /// Looks for a node that reaches each announced prefix. One that reaches this node's tries its tunnel.
    fn look_for_users(&mut self) {
        let ends: Vec<&End> = self.exits.iter().chain([&self.own]).collect();
        let mut unused: Vec<(NodeId, IpNet)> = ends
            .iter()
            .flat_map(|end| end.announce.iter().map(|&prefix| (end.address, prefix)))
            .collect();
        unused.retain(|(_, prefix)| ends.iter().all(|end| !end.hidden.contains(prefix)));
        // `compare_lans` names the very node that lacks these.
        for (user, exit) in self.own.pairs_with(&self.exits) {
            user.lans_for(exit).for_each(|lan| unused.retain(|&it| it != (user.address, lan)));
        }
        let (mut user, mut is_known) = (None, true);
        let mut ask = |end: &End, unused: &mut Vec<(NodeId, IpNet)>| {
            unused.retain(|&(exit, prefix)| exit == end.address || !end.wants(prefix));
            user =
                user.or(
                    (end.address != self.own.address && end.uses(&self.own)).then_some(end.address)
                );
            is_known &= end.reach.is_some();
        };
        ends.iter().for_each(|end| ask(end, &mut unused));
        let map = (!unused.is_empty()).then(|| self.client.ask::<Map>(Query::Map).ok()).flatten();
        let nodes = map.iter().flat_map(|map| &map.nodes).map(|node| node.address);
        let mut others = nodes.filter(|&node| ends.iter().all(|end| end.address != node));
        for address in others.by_ref().take(MAX_ASKED) {
            if !unused.is_empty() {
                ask(&End::asked(self.client, address, Vec::new()), &mut unused);
            }
        }
        is_known &= map.is_some() && others.next().is_none();
        for group in unused.chunk_by(|a, b| a.0 == b.0) {
            let (exit, prefixes) = (group[0].0, group.iter().map(|&(_, prefix)| prefix));
            let (named, line) = (list(prefixes.clone(), " and "), reach_line(prefixes));
            if is_known {
                let problem = problem!(
                    "{exit} announces {named}, but no other node has that in `reach`",
                    "On each node that should use it, add it to that list in the config, and run \
                     `manetctl reload`. A node with no list takes this line:\n{line}"
                );
                self.found("reach", problem);
            } else {
                self.report.unchecked.push(format!("whether any node has {named} in `reach`"));
            }
        }
        if let Some(user) = user {
            self.evidence.tunnel_works = tunnel_works(&self.client.at(user), self.own.address);
            if self.evidence.tunnel_works == Some(false) {
                self.found("tunnel", closed_tunnel(user, self.own.address, self.mesh.into()));
            }
        }
    }

    /// Each prefix in `reach` needs an exit node, and the host must hand its packets to manetd.
    fn follow_reach(&mut self) {
        let (reach, shared) =
            (self.own.reach.clone().unwrap_or_default(), shared_prefixes(self.mesh));
        // `init` lists these on every node, before anything is shared.
        let optional = Some(shared).filter(|shared| shared.iter().all(|it| reach.contains(it)));
        for prefix in reach {
            let is_optional = optional.is_some_and(|optional| optional.contains(&prefix));
            let leads_there = |end: &End| end.announce.iter().any(|&other| overlap(prefix, other));
            let ends = || self.exits.iter().chain([&self.own]);
            if is_optional {
                if prefix == INTERNET && !ends().any(|end| end.announce.contains(&INTERNET)) {
                    self.report.notes.push("no node shares an uplink now".into());
                }
            } else if !ends().any(leads_there) {
                let problem = problem!(
                    "{prefix} is in `reach`, but no exit node leads there",
                    "Put it in `announce` on the node that does. If it is there, run `sudo manetctl \
                     doctor` on that node."
                );
                self.found("reach", problem);
            }
        }
        for End { address, announce, .. } in &self.exits {
            for &prefix in announce.iter().filter(|prefix| !self.own.announce.contains(prefix)) {
                let mut reach = self.own.reach.iter().flatten().filter(|&&it| overlap(it, prefix));
                let lack = match reach.next().map(|&it| max_by_key(it, prefix, IpNet::prefix_len)) {
                    None => Some("does not have in `reach`".into()),
                    Some(shared) => self.other_way_to(shared).map(|way| format!("sends by {way}")),
                };
                let note = |lack| format!("{address} leads to {prefix}, which this node {lack}");
                self.report.notes.extend(lack.map(note));
            }
        }
    }

    /// Where the host sends packets for `prefix`, unless that is to manetd.
    fn other_way_to(&self, prefix: IpNet) -> Option<String> {
        let way: WayOut = self.client.ask(Query::WayOut { to: address_in(prefix) }).ok()?;
        Some(way.interface.unwrap_or("no route".into())).filter(|way| way != TUN_NAME)
    }

    fn try_exits(&mut self) {
        let Self { report, client, own, .. } = self;
        for (place, exit @ &End { address, .. }) in self.exits.iter().enumerate() {
            if !own.uses(exit) {
                break;
            } else if place >= MAX_EXITS {
                report.unchecked.push(format!("the uplinks of {address}, one exit node too many"));
            } else if tunnel_works(client, address) != Some(false) {
                let Some(tests) = try_uplinks(&client.at(address), None, None) else {
                    report
                        .unchecked
                        .push(format!("the uplinks of {address}, which does not try them"));
                    continue;
                };
                report.problems.extend(without_nat(&tests, own, exit, "the mesh"));
            } else if exit.reach.is_some()
                || answers_pings(client, Ipv4Addr::from(address).into()) == Some(true)
            {
                self.evidence.tunnel_works.get_or_insert(false);
                report
                    .problems
                    .push(closed_tunnel(own.address, address, self.mesh.into()).finding("tunnel"));
            } else {
                let problem = problem!(
                    "the exit node {address} does not answer at all",
                    "`manetctl trace {address}` shows where the way to it ends."
                );
                report.problems.push(problem.finding("uplink"));
            }
        }
    }

    /// Two nodes that were out of each other's reach can have chosen one subnet. And an exit node may forward no DNS.
    fn compare_services(&mut self) {
        for End { address, announce, answers_dns, reach, .. } in &self.exits {
            for lan in self.own.hidden.iter().filter(|lan| announce.contains(lan)) {
                let problem = problem!(
                    "{address} has a LAN with the subnet {lan} too",
                    "Run `sudo manetctl share lan` for its interface again, on one of the two nodes. That \
                     chooses another."
                );
                self.report.problems.push(problem.finding("lan"));
            }
            let is_used = announce.contains(&INTERNET) && self.own.wants(INTERNET);
            if is_used && self.own.answers_dns && reach.is_some() && !answers_dns {
                self.report.notes.push(format!(
                    "{address} has no `domain`, so it looks up no names outside the mesh for this node"
                ));
            }
        }
    }

    /// An exit node takes a LAN's packets only if it has that LAN in `reach`, and its NAT must cover them.
    fn compare_lans(&mut self) {
        let has_nat = self.report.problems.iter().all(|finding| finding.check != "nat");
        for (user, exit @ &End { address, .. }) in self.own.pairs_with(&self.exits) {
            let (taken, refused): (Vec<_>, Vec<_>) =
                user.lans_for(exit).partition(|&lan| exit.wants(lan));
            if !refused.is_empty() {
                let (lans, user) = (list(&refused, " and "), user.address);
                let line = reach_line(exit.reach.iter().flatten().copied().chain(refused));
                let problem = problem!(
                    "{address} drops the packets of {lans}, which is behind {user}, because that is \
                     not in its `reach`",
                    "On {address}, make this the config's line, and run `manetctl reload`:\n{line}"
                );
                self.report.problems.push(problem.finding("reach"));
            }
            for lan in taken.into_iter().filter(|_| has_nat) {
                let tests = try_uplinks(&self.client.at(address), None, Some(address_in(lan)));
                self.report.problems.extend(without_nat(
                    &tests.unwrap_or_default(),
                    user,
                    exit,
                    lan,
                ));
            }
        }
    }
}

/// A finding for each of the `tests` that matters to `user`, and that only the exit node's own ping passed.
fn without_nat(tests: &[UplinkTest], user: &End, exit: &End, source: impl Display) -> Vec<Finding> {
    let fails = |test: &&UplinkTest| {
        test.from_host && !test.from_mesh && test.prefix.parse().is_ok_and(|it| user.wants(it))
    };
    let explain = |test| no_way_back(exit.address, &source, test).finding("nat");
    tests.iter().filter(fails).map(explain).collect()
}

fn reach_line(prefixes: impl Iterator<Item = IpNet>) -> String {
    format!("reach = [{}]", list(prefixes.map(|prefix| format!("\"{prefix}\"")), ", "))
}

/// An address that stands for a prefix. Those for the internet are reserved for examples.
fn address_in(prefix: IpNet) -> IpAddr {
    match (prefix, prefix.prefix_len()) {
        (IpNet::V4(_), 0) => Ipv4Addr::new(203, 0, 113, 1).into(),
        (IpNet::V6(_), 0) => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).into(),
        _ => prefix.hosts().next_back().unwrap_or(prefix.addr()),
    }
}
