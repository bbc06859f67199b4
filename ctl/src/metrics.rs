//! `manetctl metrics`, in Prometheus's text format.

use anyhow::Result;
use manet_proto::control::{NeighborStatus, Query, Role, Status};
use serde_json::Value;

use crate::client::Client;

type Labels = Vec<(&'static str, String)>;

/// For each group of counters: its name in `stats`, its metric, its label, and what it counts.
const GROUPS: [[&str; 4]; 6] = [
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
    ["dropped", "dropped_total", "cause", "Frames, messages and packets that were thrown away."],
];

pub(crate) fn text(client: &Client) -> Result<String> {
    let mut metrics = Metrics::default();
    metrics.node(&client.ask(Query::Status)?);
    metrics.neighbors(client.ask(Query::Neighbors)?);
    metrics.counters(&client.value(Query::Stats)?);
    Ok(metrics.0)
}

#[derive(Default)]
struct Metrics(String);

impl Metrics {
    fn node(&mut self, status: &Status) {
        let name = status.name.as_ref().map(ToString::to_string).unwrap_or_default();
        let identity = vec![
            ("address", status.address.to_string()),
            ("name", name),
            ("protocol", status.protocol.clone()),
            ("version", status.version.clone()),
        ];
        self.add("info", "Who this node is.", [(identity, 1.0)]);
        for (name, help, value) in [
            ("uptime_seconds", "Time since the daemon started.", status.uptime_s as f64),
            ("neighbors", "Usable neighbors.", status.neighbors as f64),
            ("routes", "Installed routes.", status.routes as f64),
            (
                "energy_ratio",
                "Share of the battery that is left.",
                f64::from(status.energy) / 100.0,
            ),
            (
                "address_clash",
                "Whether another node has this one's address.",
                status.address_clash.into(),
            ),
        ] {
            self.add(name, help, [(Vec::new(), value)]);
        }
        let roles = [Role::Leader, Role::Gateway, Role::Member, Role::None];
        self.add(
            "role",
            "Whether the node has this role.",
            roles.map(|role| (vec![("role", role.to_string())], (role == status.role).into())),
        );
        let interfaces = status
            .interfaces
            .iter()
            .map(|interface| (vec![("interface", interface.name.clone())], interface.up.into()));
        self.add("interface_up", "Whether the node routes on the interface.", interfaces);
    }

    fn neighbors(&mut self, mut neighbors: Vec<NeighborStatus>) {
        // Nodes with a duplicate address have the same labels, and a series may appear only once.
        neighbors.sort_by_key(|link| (link.address, link.interface.clone(), !link.usable));
        neighbors.dedup_by_key(|link| (link.address, link.interface.clone()));
        let labels = |link: &NeighborStatus| {
            vec![
                ("neighbor", link.address.to_string()),
                ("name", link.name.as_ref().map(ToString::to_string).unwrap_or_default()),
                ("interface", link.interface.clone()),
            ]
        };
        let mut add = |name, help, value: fn(&NeighborStatus) -> Option<f64>| {
            self.add(
                name,
                help,
                neighbors.iter().filter_map(|link| Some((labels(link), value(link)?))),
            );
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
    }

    fn counters(&mut self, stats: &Value) {
        for [group, name, label, help] in GROUPS {
            let counters = stats[group].as_object().into_iter().flatten();
            self.add(
                name,
                help,
                counters
                    .filter_map(|(key, count)| Some((vec![(label, key.clone())], count.as_f64()?))),
            );
        }
        for (name, help, suffix) in [
            ("frames_total", "Control frames.", ""),
            ("frame_bytes_total", "Bytes of control frames.", "_bytes"),
        ] {
            let count = |direction: &str| {
                Some((
                    vec![("direction", direction.into())],
                    stats["frames"][format!("{direction}{suffix}")].as_f64()?,
                ))
            };
            self.add(name, help, ["sent", "received"].into_iter().filter_map(count));
        }
    }

    fn add(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (Labels, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP manetd_{name} {help}\n# TYPE manetd_{name} {kind}\n");
        for (labels, value) in samples {
            let quoted = |text: &str| text.replace('\\', r"\\").replace('"', r#"\""#);
            let labels: Vec<String> =
                labels.iter().map(|(key, text)| format!("{key}=\"{}\"", quoted(text))).collect();
            let labels =
                if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
            self.0 += &format!("manetd_{name}{labels} {value}\n");
        }
    }
}
