//! `manetctl metrics`, in Prometheus's text format.

use std::fmt::Display;

use anyhow::Result;
use manet_proto::control::{NeighborStatus, Query, Role, RouteStatus, Status};
use manet_proto::{NodeId, Text};
use serde_json::Value;

use crate::client::Client;
use crate::page::complain;

/// For each group of counters: its name in `stats`, its metric, its label, and what it counts.
const GROUPS: [[&str; 4]; 10] = [
    ["sent", "messages_sent_total", "kind", "Messages transmitted, relayed and repeated ones too."],
    ["discoveries", "discoveries_total", "stage", "Searches for a route that this node began."],
    ["repairs", "repairs_total", "stage", "Routes in use whose next link broke."],
    [
        "leadership",
        "leadership_changes_total",
        "change",
        "Terms as a cluster leader that began or ended.",
    ],
    ["packets", "packets_total", "fate", "Data packets that had no kernel route."],
    ["multicast", "multicast_packets_total", "fate", "Packets for multicast groups."],
    ["dns", "dns_queries_total", "outcome", "DNS queries."],
    ["encryption", "encryption_total", "kind", "Encrypted packets, and what they needed."],
    ["dropped", "dropped_total", "cause", "Frames, messages and packets that were thrown away."],
    ["limits", "over_limit_total", "limit", "Work that was refused at one of the daemon's limits."],
];

pub(crate) fn text(client: &Client) -> Result<String> {
    Ok(text_of([(None, &Readings::of(client)?)]))
}

/// The samples of each node that is given with its address have that as the label `node`.
pub(crate) fn text_of<'a>(all: impl IntoIterator<Item = (Option<NodeId>, &'a Readings)>) -> String {
    let mut metrics = Metrics::default();
    for (node, Readings { status, neighbors, routes, stats }) in all {
        metrics.label = node;
        metrics.node(status);
        metrics.neighbors(neighbors.clone());
        routes.iter().for_each(|routes| metrics.routes(routes));
        metrics.counters(stats);
    }
    metrics.families.into_iter().map(|(_, text)| text).collect()
}

pub(crate) struct Readings {
    status: Status,
    neighbors: Vec<NeighborStatus>,
    routes: Option<Vec<RouteStatus>>,
    stats: Value,
}

impl Readings {
    pub(crate) fn of(client: &Client) -> Result<Self> {
        let (status, neighbors) = (client.ask(Query::Status)?, client.ask(Query::Neighbors)?);
        // Another node's routes can be too many for one answer, which must not cost the other figures.
        let leave_out = |failure: &_| complain(format_args!("routes are left out: {failure}"));
        let routes = client.ask(Query::Routes).inspect_err(leave_out).ok();
        Ok(Self { status, neighbors, routes, stats: client.value(Query::Stats)? })
    }
}

#[derive(Default)]
struct Metrics {
    /// Each metric's name and text. The format wants all samples of one together.
    families: Vec<(&'static str, String)>,
    /// The place of the one that samples are being added to.
    current: usize,
    label: Option<NodeId>,
}

impl Metrics {
    fn node(&mut self, status: &Status) {
        let Status { address, protocol, version, .. } = status;
        let name = status.name.as_ref().map_or("", Text::as_str);
        self.begin("info", "Who this node is.").sample(
            &[("address", address), ("name", &name), ("protocol", protocol), ("version", version)],
            1,
        );
        let (energy, clash) = (f64::from(status.energy) / 100.0, u8::from(status.address_clash));
        self.begin("uptime_seconds", "Time since the daemon started.").sample(&[], status.uptime_s);
        self.begin("neighbors", "Usable neighbors.").sample(&[], status.neighbors);
        self.begin("routes", "Installed routes.").sample(&[], status.routes);
        self.begin("energy_ratio", "Share of the battery that is left.").sample(&[], energy);
        self.begin("address_clash", "Whether another node has this one's address.")
            .sample(&[], clash);
        self.begin("role", "Whether the node has this role.");
        for role in [Role::Leader, Role::Gateway, Role::Member, Role::None] {
            self.sample(&[("role", &role)], u8::from(role == status.role));
        }
        self.begin("interface_up", "Whether the node routes on the interface.");
        for interface in &status.interfaces {
            self.sample(&[("interface", &interface.name)], u8::from(interface.up));
        }
    }

    fn neighbors(&mut self, mut neighbors: Vec<NeighborStatus>) {
        // Nodes with a duplicate address have the same labels, and a series may appear only once.
        neighbors.sort_by_key(|link| (link.address, link.interface.clone(), !link.usable));
        neighbors.dedup_by_key(|link| (link.address, link.interface.clone()));
        let mut add = |name, help, value: fn(&NeighborStatus) -> Option<f64>| {
            self.begin(name, help);
            for link @ NeighborStatus { address, name, interface, .. } in &neighbors {
                let Some(value) = value(link) else { continue };
                let name = name.as_ref().map_or("", Text::as_str);
                self.sample(
                    &[("neighbor", address), ("name", &name), ("interface", interface)],
                    value,
                );
            }
        };
        add("link_usable", "Whether routes may lead over the link.", |link| {
            Some(link.usable.into())
        });
        add("link_good", "Whether it is usable and loses few frames.", |link| {
            Some(link.good.into())
        });
        add("link_loss_ratio", "Share of recent frames that it lost.", |link| link.loss);
        add("link_signal_dbm", "Its smoothed signal.", |link| link.signal_dbm.map(f64::from));
        add("link_round_trip_seconds", "Mean round trip of its probes.", |link| {
            Some(link.round_trip_ms? / 1e3)
        });
        add("link_rate_bytes_per_second", "Its estimated throughput.", |link| {
            Some((link.rate_mbit? * 1e6 / 8.0).round())
        });
        add("link_cost", "What it adds to a route's distance.", |link| link.cost.map(f64::from));
        add("link_sent_bytes_total", "Data sent over it; an estimate if heavy.", |link| {
            Some(link.sent?.bytes as f64)
        });
        add("link_received_bytes_total", "Data received over it; an estimate if heavy.", |link| {
            Some(link.received?.bytes as f64)
        });
    }

    fn routes(&mut self, routes: &[RouteStatus]) {
        self.begin("route_sent_bytes_total", "Data sent along the route; an estimate if heavy.");
        for RouteStatus { destination, name, interface, class, sent, .. } in routes {
            let Some(sent) = sent else { continue };
            let name = name.as_ref().map_or("", Text::as_str);
            let mut labels: Vec<(_, &dyn Display)> =
                vec![("destination", destination), ("name", &name), ("interface", interface)];
            labels.extend(class.as_ref().map(|class| ("class", class as _)));
            self.sample(&labels, sent.bytes);
        }
    }

    fn counters(&mut self, stats: &Value) {
        for [group, name, label, help] in GROUPS {
            self.begin(name, help);
            for (key, count) in stats[group].as_object().into_iter().flatten() {
                if let Some(count) = count.as_f64() {
                    self.sample(&[(label, key)], count);
                }
            }
        }
        for (name, help, suffix) in [
            ("frames_total", "Control frames.", ""),
            ("frame_bytes_total", "Bytes of control frames.", "_bytes"),
        ] {
            self.begin(name, help);
            for direction in ["sent", "received"] {
                if let Some(count) = stats["frames"][format!("{direction}{suffix}")].as_f64() {
                    self.sample(&[("direction", &direction)], count);
                }
            }
        }
    }

    fn begin(&mut self, name: &'static str, help: &str) -> &mut Self {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let known = self.families.iter().position(|&(other, _)| other == name);
        self.current = known.unwrap_or(self.families.len());
        let heading = format!("# HELP manetd_{name} {help}\n# TYPE manetd_{name} {kind}\n");
        self.families.extend(known.is_none().then_some((name, heading)));
        self
    }

    fn sample(&mut self, labels: &[(&str, &dyn Display)], value: impl Display) {
        let label = |(key, text): &(&str, &dyn Display)| {
            format!("{key}=\"{}\"", text.to_string().replace('\\', r"\\").replace('"', r#"\""#))
        };
        let node = self.label.as_ref().map(|node| ("node", node as &dyn Display));
        let labels = node.iter().chain(labels).map(label).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        let (name, text) = &mut self.families[self.current];
        *text += &format!("manetd_{name}{labels} {value}\n");
    }
}
