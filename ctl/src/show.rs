//! The daemon's answers, as tables for people.

use std::fmt::Display;

use comfy_table::{Table, presets};
use manet_proto::control::{
    ClusterStatus, HintStatus, NeighborStatus, PrefixStatus, Query, Reloaded, Role, RouteStatus,
    SensorStatus, Status,
};
use serde_json::{Map, Value, from_value};

pub(crate) fn answer(query: Query, answer: Value) -> serde_json::Result<String> {
    Ok(match query {
        Query::Status => status(&from_value(answer)?),
        Query::Neighbors => neighbors(&from_value::<Vec<_>>(answer)?),
        Query::Routes => routes(&from_value::<Vec<_>>(answer)?),
        Query::Prefixes => prefixes(&from_value::<Vec<_>>(answer)?),
        Query::Reload => reloaded(&from_value(answer)?),
        Query::Cluster => cluster(&from_value(answer)?),
        Query::Hints => hints(&from_value::<Vec<_>>(answer)?),
        Query::Sensors => sensors(&from_value::<Vec<_>>(answer)?),
        Query::Stats => stats(&from_value(answer)?),
    })
}

fn status(status: &Status) -> String {
    let interfaces = status.interfaces.iter().map(|interface| {
        format!("{} ({})", interface.name, if interface.up { "up" } else { "waiting" })
    });
    let clash = if status.address_clash { ": ANOTHER NODE HAS IT TOO" } else { "" };
    facts([
        ("address", format!("{} in {}{clash}", status.address, status.prefix)),
        ("address6", or_dash(status.address6)),
        ("protocol", status.protocol.clone()),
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
        ("uptime", span(status.uptime_s * 1000)),
        ("version", status.version.clone()),
    ])
}

fn neighbors(neighbors: &[NeighborStatus]) -> String {
    if neighbors.is_empty() {
        return "No neighbors: no other manetd is in range.".into();
    }
    let row = |neighbor: &NeighborStatus| {
        let link = match neighbor {
            NeighborStatus { problem: Some(problem), .. } => problem,
            NeighborStatus { fading: true, .. } => "fading",
            NeighborStatus { good: false, .. } => "poor",
            NeighborStatus { standby: true, .. } => "good, on standby",
            NeighborStatus { long_haul: true, .. } => "good, long-haul",
            _ => "good",
        };
        [
            neighbor.address.to_string(),
            neighbor.interface.clone(),
            or_dash(neighbor.signal_dbm.map(|dbm| format!("{dbm} dBm"))),
            or_dash(neighbor.loss.map(|loss| format!("{:.0}%", loss * 100.0))),
            or_dash(neighbor.round_trip_ms.map(|time| format!("{time:.1} ms"))),
            or_dash(neighbor.cost),
            ago(neighbor.last_heard_ms),
            link.into(),
        ]
    };
    table(
        ["NEIGHBOR", "INTERFACE", "SIGNAL", "LOSS", "ROUND TRIP", "COST", "HEARD", "LINK"],
        neighbors.iter().map(row),
    )
}

fn routes(routes: &[RouteStatus]) -> String {
    if routes.is_empty() {
        return "No routes: they are found when traffic needs them.".into();
    }
    let row = |route: &RouteStatus| {
        [
            route.destination.to_string(),
            route.next_hop.to_string(),
            route.interface.clone(),
            route.hops.to_string(),
            (if route.poor { "poor" } else { "good" }).into(),
            or_dash(route.last_used_ms.map(ago)),
            or_dash(route.class.as_ref()),
            or_dash(route.strategy.as_ref()),
            or_dash(route.lifetime_s.map(|seconds| span(seconds * 1000))),
        ]
    };
    let header = [
        "DESTINATION",
        "NEXT HOP",
        "INTERFACE",
        "HOPS",
        "LINKS",
        "USED",
        "CLASS",
        "STRATEGY",
        "LIFETIME",
    ];
    let has_strategies =
        routes.iter().any(|route| route.class.is_some() || route.strategy.is_some());
    let width = if has_strategies { header.len() } else { header.len() - 3 };
    columns(
        std::iter::once(header.map(String::from))
            .chain(routes.iter().map(row))
            .map(|row| row.into_iter().take(width)),
    )
}

fn prefixes(prefixes: &[PrefixStatus]) -> String {
    if prefixes.is_empty() {
        return "No prefixes: gateways are found when traffic for `reach` needs them.".into();
    }
    let row = |row: &PrefixStatus| {
        [
            row.prefix.clone(),
            if row.distance == 0 { "this node".into() } else { row.gateway.to_string() },
            row.distance.to_string(),
            row.flows.to_string(),
            row.problem.clone().unwrap_or_default(),
        ]
    };
    table(["PREFIX", "GATEWAY", "DISTANCE", "FLOWS", "PROBLEM"], prefixes.iter().map(row))
}

fn reloaded(reloaded: &Reloaded) -> String {
    facts([
        ("applied", list(&reloaded.applied, ", ")),
        ("needs a restart", list(&reloaded.needs_restart, ", ")),
    ])
}

fn sensors(sensors: &[SensorStatus]) -> String {
    let row = |sensor: &SensorStatus| {
        // A millionth of a degree is a hand's width.
        let decimals = if sensor.unit == "degrees" { 6 } else { 1 };
        let values = list(sensor.values.iter().map(|value| format!("{value:.decimals$}")), ", ");
        [
            sensor.sensor.clone(),
            or_dash(sensor.of.as_ref()),
            if sensor.values.is_empty() { values } else { format!("{values} {}", sensor.unit) },
            sensor.source.clone(),
            or_dash(sensor.age_ms.map(span)),
            sensor.problem.clone().unwrap_or_default(),
        ]
    };
    table(["SENSOR", "OF", "READING", "SOURCE", "AGE", "PROBLEM"], sensors.iter().map(row))
}

fn cluster(cluster: &ClusterStatus) -> String {
    let role = match cluster {
        ClusterStatus { level: level @ 2.., .. } => format!("leader at level {level}"),
        ClusterStatus { joint: true, .. } => "joint gateway".into(),
        ClusterStatus { role, .. } => role.to_string(),
    };
    let place = match cluster.role {
        Role::Leader => ("members", list(&cluster.members, " ")),
        _ => ("leader", or_dash(cluster.leader)),
    };
    let leaders =
        cluster.leaders.iter().filter(|_| cluster.leaders.len() > 1).map(|own| {
            [own.level.to_string(), own.leader.to_string(), own.cluster_hops.to_string()]
        });
    let paths = cluster.paths.iter().map(|path| [path.member.to_string(), path.via.to_string()]);
    let adjacent = cluster.adjacent.iter().map(|other| {
        [other.leader.to_string(), other.hops.to_string(), list(&other.gateways, " ")]
    });
    let locations = cluster
        .locations
        .iter()
        .map(|place| [place.destination.to_string(), place.head.to_string(), ago(place.age_ms)]);
    let mut tables = vec![
        facts([("role", role), place]),
        table(["LEVEL", "LEADER", "CLUSTER HOPS"], leaders),
        table(["FAR MEMBER", "VIA"], paths),
        table(["ADJACENT LEADER", "HOPS", "GATEWAYS"], adjacent),
        table(["DESTINATION", "BEYOND LEADER", "LEARNT"], locations),
    ];
    tables.retain(|table| table.lines().count() > 1);
    tables.join("\n\n")
}

fn hints(hints: &[HintStatus]) -> String {
    if hints.is_empty() {
        return "No hints: only OWL keeps them, from the searches that pass or are overheard."
            .into();
    }
    let row = |hint: &HintStatus| {
        [
            hint.destination.to_string(),
            hint.preferred.to_string(),
            hint.hops.to_string(),
            hint.uses.to_string(),
            (if hint.active { "yes" } else { "no" }).into(),
            ago(hint.age_ms),
        ]
    };
    table(
        ["DESTINATION", "PREFERRED", "HOPS", "USES LEFT", "ACTIVE", "LEARNT"],
        hints.iter().map(row),
    )
}

/// Shows whatever counters the daemon has, so a newer one needs no newer manetctl.
fn stats(groups: &Map<String, Value>) -> String {
    let rows = groups.iter().flat_map(|(group, counters)| {
        let counters = counters.as_object().into_iter().flatten().enumerate();
        counters.map(move |(index, (name, count))| {
            [
                if index == 0 { group.clone() } else { String::new() },
                name.replace('_', " "),
                count.to_string(),
            ]
        })
    });
    columns(rows)
}

fn facts<const N: usize>(facts: [(&str, String); N]) -> String {
    columns(facts.into_iter().map(|(name, value)| [name.into(), value]))
}

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    columns(std::iter::once(header.map(String::from)).chain(rows))
}

fn columns(rows: impl Iterator<Item = impl IntoIterator<Item = String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows.map(Vec::from_iter));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

fn list(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    or_dash(Some(items.join(separator)).filter(|text| !text.is_empty()))
}

fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

fn ago(millis: u64) -> String {
    format!("{} ago", span(millis))
}

fn span(millis: u64) -> String {
    match millis / 1000 {
        0..10 => format!("{}.{} s", millis / 1000, millis % 1000 / 100),
        seconds @ 10..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}
