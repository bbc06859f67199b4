//! The daemon's own state, as tables for people.

use manet_proto::control::{
    ClusterStatus, HintStatus, NeighborStatus, PrefixStatus, Reloaded, Role, RouteStatus,
    SensorStatus, Status,
};
use serde_json::{Map, Value};

use crate::page::Page;
use crate::page::Tone::{self, Bad, Doubtful, Plain};
use crate::words::{ago, dbm, list, millis, or_dash, percent, rate, span};

pub(crate) fn status(page: &mut Page, status: Status) {
    let interfaces = status.interfaces.iter().map(|interface| {
        format!("{} ({})", interface.name, if interface.up { "up" } else { "waiting" })
    });
    page.facts([
        ("address", format!("{} in {}", status.address, status.prefix)),
        ("address6", or_dash(status.address6)),
        ("protocol", status.protocol),
        ("interfaces", list(interfaces, ", ")),
        (
            "keys",
            if status.keys == 0 {
                "none: frames are not authenticated".into()
            } else {
                status.keys.to_string()
            },
        ),
        ("relay", status.relay.to_string()),
        ("role", status.role.to_string()),
        ("energy", format!("{}%", status.energy)),
        ("neighbors", status.neighbors.to_string()),
        ("routes", status.routes.to_string()),
        ("uptime", span(status.uptime_s.saturating_mul(1000))),
        ("version", status.version),
    ]);
    if status.address_clash {
        page.gap();
        page.say(Bad, "ANOTHER NODE HAS THIS ADDRESS TOO: give one of them another.");
    }
}

/// Whether a link is good or poor, or why it cannot be used.
pub(crate) fn link(neighbor: &NeighborStatus) -> (Tone, String) {
    let (tone, text) = match neighbor {
        NeighborStatus { problem: Some(problem), .. } => (Bad, problem.as_str()),
        NeighborStatus { fading: true, .. } => (Doubtful, "fading"),
        NeighborStatus { good: false, .. } => (Doubtful, "poor"),
        NeighborStatus { standby: true, .. } => (Plain, "good, on standby"),
        NeighborStatus { long_haul: true, .. } => (Plain, "good, long-haul"),
        _ => (Plain, "good"),
    };
    (tone, text.into())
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
    let row = |neighbor: NeighborStatus| {
        let ((tone, link), [signal, loss, rate, round_trip]) =
            (link(&neighbor), measures(&neighbor));
        (
            tone,
            [
                neighbor.address.to_string(),
                neighbor.interface,
                signal,
                loss,
                rate,
                round_trip,
                or_dash(neighbor.cost),
                ago(neighbor.last_heard_ms),
                link,
            ],
        )
    };
    page.table(
        &["NEIGHBOR", "INTERFACE", "SIGNAL", "LOSS", "RATE", "ROUND TRIP", "COST", "HEARD", "LINK"],
        neighbors.into_iter().map(row),
    );
}

pub(crate) fn routes(page: &mut Page, routes: Vec<RouteStatus>) {
    if routes.is_empty() {
        page.say(Plain, "No routes: they are found when traffic needs them.");
    }
    let mut header = vec!["DESTINATION", "NEXT HOP", "INTERFACE", "HOPS", "LINKS", "USED"];
    if routes.iter().any(|route| route.class.is_some() || route.strategy.is_some()) {
        header.extend(["CLASS", "STRATEGY", "LIFETIME"]);
    }
    let row = |route: RouteStatus| {
        let (tone, links) = if route.poor { (Doubtful, "poor") } else { (Plain, "good") };
        (
            tone,
            [
                route.destination.to_string(),
                route.next_hop.to_string(),
                route.interface,
                route.hops.to_string(),
                links.into(),
                or_dash(route.last_used_ms.map(ago)),
                or_dash(route.class),
                or_dash(route.strategy),
                or_dash(route.lifetime_s.map(|seconds| span(seconds.saturating_mul(1000)))),
            ],
        )
    };
    page.table(&header, routes.into_iter().map(row));
}

pub(crate) fn prefixes(page: &mut Page, prefixes: Vec<PrefixStatus>) {
    if prefixes.is_empty() {
        page.say(Plain, "No prefixes: exit nodes are found when traffic for `reach` needs them.");
    }
    let row = |row: PrefixStatus| {
        let exit_node =
            if row.distance == 0 { "this node".into() } else { row.gateway.to_string() };
        (
            if row.problem.is_some() { Bad } else { Plain },
            [
                row.prefix,
                exit_node,
                row.distance.to_string(),
                row.flows.to_string(),
                row.problem.unwrap_or_default(),
            ],
        )
    };
    page.table(
        &["PREFIX", "EXIT NODE", "DISTANCE", "FLOWS", "PROBLEM"],
        prefixes.into_iter().map(row),
    );
}

pub(crate) fn reloaded(page: &mut Page, reloaded: &Reloaded) {
    page.facts([
        ("applied", list(&reloaded.applied, ", ")),
        ("needs a restart", list(&reloaded.needs_restart, ", ")),
    ]);
}

pub(crate) fn sensors(page: &mut Page, sensors: Vec<SensorStatus>) {
    let row = |sensor: SensorStatus| {
        // A millionth of a degree is a hand's width.
        let decimals = if sensor.unit == "degrees" { 6 } else { 1 };
        let values = list(sensor.values.iter().map(|value| format!("{value:.decimals$}")), ", ");
        let reading =
            if sensor.values.is_empty() { values } else { format!("{values} {}", sensor.unit) };
        (
            Plain,
            [
                sensor.sensor,
                or_dash(sensor.of),
                reading,
                sensor.source,
                or_dash(sensor.age_ms.map(span)),
                sensor.problem.unwrap_or_default(),
            ],
        )
    };
    page.table(
        &["SENSOR", "OF", "READING", "SOURCE", "AGE", "PROBLEM"],
        sensors.into_iter().map(row),
    );
}

pub(crate) fn role(role: Role, level: u8) -> String {
    if level > 1 { format!("leader at level {level}") } else { role.to_string() }
}

pub(crate) fn cluster(page: &mut Page, cluster: ClusterStatus) {
    let role =
        if cluster.joint { "joint gateway".into() } else { role(cluster.role, cluster.level) };
    let place = match cluster.role {
        Role::Leader => ("members", list(&cluster.members, " ")),
        _ => ("leader", or_dash(cluster.leader)),
    };
    page.facts([("role", role), place]);
    let leaders = cluster.leaders.iter().filter(|_| cluster.leaders.len() > 1);
    page.table(
        &["LEVEL", "LEADER", "CLUSTER HOPS"],
        leaders.map(|own| {
            (Plain, [own.level.to_string(), own.leader.to_string(), own.cluster_hops.to_string()])
        }),
    );
    page.table(
        &["FAR MEMBER", "VIA"],
        cluster.paths.iter().map(|path| (Plain, [path.member.to_string(), path.via.to_string()])),
    );
    page.table(
        &["ADJACENT LEADER", "HOPS", "GATEWAYS"],
        cluster.adjacent.iter().map(|other| {
            (Plain, [other.leader.to_string(), other.hops.to_string(), list(&other.gateways, " ")])
        }),
    );
    page.table(
        &["DESTINATION", "BEYOND LEADER", "LEARNT"],
        cluster.locations.iter().map(|place| {
            (Plain, [place.destination.to_string(), place.head.to_string(), ago(place.age_ms)])
        }),
    );
}

pub(crate) fn hints(page: &mut Page, hints: Vec<HintStatus>) {
    if hints.is_empty() {
        page.say(
            Plain,
            "No hints: only OWL keeps them, from the searches that pass or are overheard.",
        );
    }
    let row = |hint: HintStatus| {
        let active = if hint.active { "yes" } else { "no" };
        (
            Plain,
            [
                hint.destination.to_string(),
                hint.preferred.to_string(),
                hint.hops.to_string(),
                hint.uses.to_string(),
                active.into(),
                ago(hint.age_ms),
            ],
        )
    };
    page.table(
        &["DESTINATION", "PREFERRED", "HOPS", "USES LEFT", "ACTIVE", "LEARNT"],
        hints.into_iter().map(row),
    );
}

/// Shows whatever counters the daemon has, so a newer one needs no newer manetctl.
pub(crate) fn stats(page: &mut Page, groups: Map<String, Value>) {
    page.columns(groups.iter().flat_map(|(group, counters)| {
        let counters = counters.as_object().into_iter().flatten().enumerate();
        counters.map(move |(index, (name, count))| {
            (
                Plain,
                [
                    if index == 0 { group.clone() } else { String::new() },
                    name.replace('_', " "),
                    count.to_string(),
                ],
            )
        })
    }));
}
