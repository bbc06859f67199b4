//! The daemon's own state, as tables for people.

use manet_proto::control::{
    ClusterStatus, HintStatus, NeighborStatus, PrefixStatus, Reloaded, Role, RouteStatus,
    SensorStatus, Status,
};
use serde_json::{Map, Value};

use crate::page::Tone::{self, Bad, Doubtful, Plain};
use crate::page::{Page, Table};
use crate::words::{ago, dbm, list, millis, or_dash, percent, rate, seconds, span};

pub(crate) fn status(page: &mut Page, status: Status) {
    let interfaces = status.interfaces.iter().map(|interface| {
        format!("{} ({})", interface.name, if interface.up { "up" } else { "waiting" })
    });
    let keys = match (status.keys, &status.key_fingerprint) {
        (0, _) => "none: frames are not authenticated".into(),
        (keys, None) => keys.to_string(),
        (1, Some(fingerprint)) => format!("1, with the fingerprint {fingerprint}"),
        (keys, Some(first)) => format!("{keys}, the first with the fingerprint {first}"),
    };
    page.facts(&[
        ("address", &format!("{} in {}", status.address, status.prefix)),
        ("address6", &or_dash(status.address6)),
        ("domain", &or_dash(status.domain.as_ref())),
        ("protocol", &status.protocol),
        ("interfaces", &list(interfaces, ", ")),
        ("keys", &keys),
        ("encryption", &status.encryption),
        ("relay", &status.relay),
        ("role", &status.role),
        ("energy", &format!("{}%", status.energy)),
        ("neighbors", &status.neighbors),
        ("routes", &status.routes),
        ("uptime", &seconds(status.uptime_s)),
        ("version", &status.version),
    ]);
    status.administration.iter().for_each(|admins| crate::admin::show::status(page, admins));
    if !status.needs_restart.is_empty() {
        page.gap();
        page.say(
            Doubtful,
            format!("These settings wait for a restart: {}.", status.needs_restart.join(", ")),
        );
    }
    if status.address_clash {
        page.gap();
        page.say(Bad, "ANOTHER NODE HAS THIS ADDRESS TOO: give one of them another.");
    }
}

/// Whether a link is good or poor, or why it cannot be used.
pub(crate) fn link(neighbor: &NeighborStatus) -> (Tone, &str) {
    match neighbor {
        NeighborStatus { problem: Some(problem), .. } => (Bad, problem.as_str()),
        NeighborStatus { fading: true, .. } => (Doubtful, "fading"),
        NeighborStatus { good: false, .. } => (Doubtful, "poor"),
        NeighborStatus { standby: true, .. } => (Plain, "good, on standby"),
        NeighborStatus { long_haul: true, .. } => (Plain, "good, long-haul"),
        _ => (Plain, "good"),
    }
}

/// A link's signal, loss, rate and round trip.
pub(crate) fn measures(neighbor: &NeighborStatus) -> [String; 4] {
    [
        neighbor.signal_dbm.map(dbm),
        neighbor.loss.map(percent),
        neighbor.rate_mbit.map(|mbit| rate(mbit, neighbor.rate_source)),
        neighbor.round_trip_ms.map(millis),
    ]
    .map(or_dash)
}

pub(crate) fn neighbors(page: &mut Page, neighbors: Vec<NeighborStatus>) {
    if neighbors.is_empty() {
        page.say(Plain, "No neighbors: no other manetd is in range.");
    }
    let header =
        ["NEIGHBOR", "INTERFACE", "SIGNAL", "LOSS", "RATE", "ROUND TRIP", "COST", "HEARD", "LINK"];
    let mut table = Table::new(&header);
    for neighbor @ NeighborStatus { address, interface, .. } in &neighbors {
        let ((tone, link), [signal, loss, rate, trip]) = (link(neighbor), measures(neighbor));
        let (cost, heard) = (or_dash(neighbor.cost), ago(neighbor.last_heard_ms));
        table.row(tone, &[address, interface, &signal, &loss, &rate, &trip, &cost, &heard, &link]);
    }
    page.table(table);
}

pub(crate) fn routes(page: &mut Page, routes: Vec<RouteStatus>) {
    if routes.is_empty() {
        page.say(Plain, "No routes: they are found when traffic needs them.");
    }
    let mut header = vec!["DESTINATION", "NEXT HOP", "INTERFACE", "HOPS", "LINKS", "USED"];
    if routes.iter().any(|route| route.class.is_some() || route.strategy.is_some()) {
        header.extend(["CLASS", "STRATEGY", "LIFETIME"]);
    }
    let mut table = Table::new(&header);
    for route @ RouteStatus { destination: to, next_hop: via, interface, hops, .. } in &routes {
        let (tone, links) = if route.poor { (Doubtful, "poor") } else { (Plain, "good") };
        let (class, strategy) = (or_dash(route.class.as_ref()), or_dash(route.strategy.as_ref()));
        let used = or_dash(route.last_used_ms.map(ago));
        let lifetime = or_dash(route.lifetime_s.map(seconds));
        table.row(tone, &[to, via, interface, hops, &links, &used, &class, &strategy, &lifetime]);
    }
    page.table(table);
}

pub(crate) fn prefixes(page: &mut Page, prefixes: Vec<PrefixStatus>) {
    if prefixes.is_empty() {
        page.say(Plain, "No prefixes: exit nodes are found when traffic for `reach` needs them.");
    }
    let mut table =
        Table::new(&["PREFIX", "EXIT NODE", "PRIORITY", "DISTANCE", "FLOWS", "PROBLEM"]);
    for PrefixStatus { prefix, gateway, priority, distance, flows, problem } in prefixes {
        let tone = if problem.is_some() { Bad } else { Plain };
        let exit_node = if distance == 0 { "this node".into() } else { gateway.to_string() };
        table.row(
            tone,
            &[
                &prefix,
                &exit_node,
                &or_dash(priority),
                &distance,
                &flows,
                &problem.unwrap_or_default(),
            ],
        );
    }
    page.table(table);
}

pub(crate) fn reloaded(page: &mut Page, reloaded: &Reloaded) {
    page.facts(&[
        ("applied", &list(&reloaded.applied, ", ")),
        ("needs a restart", &list(&reloaded.needs_restart, ", ")),
    ]);
    if !reloaded.overruled.is_empty() {
        page.gap();
        let heading = "Set by an admin, and dropped because this node's files have changed it:";
        page.quote(Doubtful, heading);
        reloaded.overruled.iter().for_each(|line| page.quote(Plain, format!("  {line}")));
    }
}

pub(crate) fn sensors(page: &mut Page, sensors: Vec<SensorStatus>) {
    let mut table = Table::new(&["SENSOR", "OF", "READING", "SOURCE", "AGE", "PROBLEM"]);
    for SensorStatus { sensor, of, values, unit, source, age_ms, problem } in sensors {
        // A millionth of a degree is a hand's width.
        let decimals = if unit == "degrees" { 6 } else { 1 };
        let figures = list(values.iter().map(|value| format!("{value:.decimals$}")), ", ");
        let reading = if values.is_empty() { figures } else { format!("{figures} {unit}") };
        let (age, problem) = (or_dash(age_ms.map(span)), problem.unwrap_or_default());
        table.row(Plain, &[&sensor, &or_dash(of), &reading, &source, &age, &problem]);
    }
    page.table(table);
}

pub(crate) fn role(role: Role, level: u8) -> String {
    if level > 1 { format!("leader at level {level}") } else { role.to_string() }
}

pub(crate) fn cluster(page: &mut Page, cluster: ClusterStatus) {
    let role =
        if cluster.joint { "joint gateway".into() } else { role(cluster.role, cluster.level) };
    match cluster.role {
        Role::Leader => page.facts(&[("role", &role), ("members", &list(&cluster.members, " "))]),
        _ => page.facts(&[("role", &role), ("leader", &or_dash(cluster.leader))]),
    }
    let mut levels = Table::new(&["LEVEL", "LEADER", "CLUSTER HOPS"]);
    for own in cluster.leaders.iter().filter(|_| cluster.leaders.len() > 1) {
        levels.row(Plain, &[&own.level, &own.leader, &own.cluster_hops]);
    }
    let mut paths = Table::new(&["FAR MEMBER", "VIA"]);
    for path in cluster.paths {
        paths.row(Plain, &[&path.member, &path.via]);
    }
    let mut adjacent = Table::new(&["ADJACENT LEADER", "HOPS", "GATEWAYS"]);
    for other in cluster.adjacent {
        adjacent.row(Plain, &[&other.leader, &other.hops, &list(&other.gateways, " ")]);
    }
    let mut locations = Table::new(&["DESTINATION", "BEYOND LEADER", "LEARNT"]);
    for place in cluster.locations {
        locations.row(Plain, &[&place.destination, &place.head, &ago(place.age_ms)]);
    }
    [levels, paths, adjacent, locations].into_iter().for_each(|table| page.table(table));
}

pub(crate) fn hints(page: &mut Page, hints: Vec<HintStatus>) {
    if hints.is_empty() {
        page.say(
            Plain,
            "No hints: only OWL keeps them, from the searches that pass or are overheard.",
        );
    }
    let mut table =
        Table::new(&["DESTINATION", "PREFERRED", "HOPS", "USES LEFT", "ACTIVE", "LEARNT"]);
    for HintStatus { destination, preferred, hops, uses, active, age_ms, .. } in hints {
        let active = if active { "yes" } else { "no" };
        table.row(Plain, &[&destination, &preferred, &hops, &uses, &active, &ago(age_ms)]);
    }
    page.table(table);
}

/// Shows whatever counters the daemon has, so a newer one needs no newer manetctl.
pub(crate) fn stats(page: &mut Page, groups: Map<String, Value>) {
    let mut table = Table::default();
    for (mut group, counters) in groups {
        for (name, count) in counters.as_object().into_iter().flatten() {
            // Only a group's first row has its name.
            table.row(Plain, &[&std::mem::take(&mut group), &name.replace('_', " "), count]);
        }
    }
    page.table(table);
}
