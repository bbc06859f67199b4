//! Fits a snapshot to the screen: all panes at once, or one that scrolls.

use super::snapshot::Snapshot;
use crate::exit::Failure;
use crate::page::{Page, Table, Tone};
use crate::words::{ago, compact, count, or_dash, rate, seconds};
use crate::{events, show};

type Lines = Vec<(Tone, String)>;

/// Lines that the cluster has beside the other panes: the role, and the leader or the members.
const CLUSTER_LINES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pane {
    Neighbors,
    Cluster,
    Routes,
    Events,
}

pub(super) struct Screen {
    snapshot: Snapshot,
    /// Why there is no newer snapshot.
    problem: Option<String>,
    /// The pane that has the screen to itself, and the lines of it that are scrolled away.
    alone: Option<Pane>,
    scrolled: usize,
}

impl Screen {
    pub(super) fn new(snapshot: Snapshot) -> Self {
        Self { snapshot, problem: None, alone: None, scrolled: 0 }
    }

    pub(super) fn update(&mut self, snapshot: Result<Snapshot, Failure>) {
        match snapshot {
            Ok(snapshot) => (self.snapshot, self.problem) = (snapshot, None),
            Err(failure) => self.problem = Some(failure.problem.summary()),
        }
    }

    pub(super) fn toggle(&mut self, pane: Option<Pane>) {
        (self.alone, self.scrolled) = (pane.filter(|_| pane != self.alone), 0);
    }

    pub(super) fn scroll(&mut self, by: isize) {
        self.scrolled = self.scrolled.saturating_add_signed(by);
    }

    /// Exactly `height` lines.
    pub(super) fn lines(&mut self, height: usize) -> Lines {
        let (mut lines, room) = (vec![(Tone::Heading, self.title())], height.saturating_sub(2));
        let keys = match self.alone {
            Some(pane) => {
                let mut body = self.pane(pane);
                self.scrolled = self.scrolled.min(body.len().saturating_sub(room.max(1)));
                body.drain(1.min(body.len())..(1 + self.scrolled).min(body.len()));
                lines.extend(body);
                "q quit   Esc all panes   ↑ ↓ scroll"
            }
            None => {
                lines.extend(self.pane(Pane::Cluster).into_iter().take(CLUSTER_LINES));
                let panes = [Pane::Neighbors, Pane::Routes, Pane::Events];
                let room = room.saturating_sub(CLUSTER_LINES);
                lines.extend(share(panes.map(|pane| self.pane(pane)), room));
                "q quit   n neighbors   c cluster   r routes   e events"
            }
        };
        lines.resize(height.saturating_sub(1), (Tone::Plain, String::new()));
        lines.push(self.problem.as_ref().map_or((Tone::Heading, keys.into()), |problem| {
            (Tone::Bad, format!("Out of date: {problem}"))
        }));
        lines
    }

    fn title(&self) -> String {
        let Snapshot { status, names, .. } = &self.snapshot;
        let node = names.annotate(&status.address.to_string());
        let (neighbors, routes) =
            (count(status.neighbors, "neighbor"), count(status.routes, "route"));
        format!(
            "{node}   {}   {neighbors}   {routes}   up {}",
            status.protocol,
            seconds(status.uptime_s)
        )
    }

    fn pane(&self, pane: Pane) -> Lines {
        let Snapshot { cluster, neighbors, routes, events, names, .. } = &self.snapshot;
        let mut page = Page::new(names.clone());
        match pane {
            Pane::Cluster => show::cluster(&mut page, cluster.clone()),
            Pane::Neighbors if neighbors.is_empty() => show::neighbors(&mut page, Vec::new()),
            // A link has a rate or a problem. In one column, either fits in a line of 80.
            Pane::Neighbors => {
                let mut table = Table::new(&["NEIGHBOR", "SIGNAL", "LOSS", "TX/RX b/s", "LINK"]);
                for neighbor in neighbors {
                    let (tone, link) = show::link(neighbor);
                    let [signal, loss, ..] = show::measures(neighbor);
                    let link = match neighbor.rate_mbit {
                        Some(mbit) => format!("{link}, {}", rate(mbit, None)),
                        None => link.into(),
                    };
                    let both = neighbor.sent.zip(neighbor.received);
                    let traffic = or_dash(both.map(|(sent, received)| {
                        format!("{}/{}", compact(sent.bits_per_s), compact(received.bits_per_s))
                    }));
                    table.row(tone, &[&neighbor.address, &signal, &loss, &traffic, &link]);
                }
                page.table(table);
            }
            Pane::Routes if routes.is_empty() => show::routes(&mut page, Vec::new()),
            Pane::Routes => {
                let mut table = Table::new(&["DESTINATION", "NEXT HOP", "HOPS", "TX b/s", "USED"]);
                for route in routes {
                    let (tone, hops) = match route.poor {
                        true => (Tone::Doubtful, format!("{}, poor", route.hops)),
                        false => (Tone::Plain, route.hops.to_string()),
                    };
                    let used = or_dash(route.last_used_ms.map(ago));
                    let sent = or_dash(route.sent.map(|sent| compact(sent.bits_per_s)));
                    table.row(tone, &[&route.destination, &route.next_hop, &hops, &sent, &used]);
                }
                page.table(table);
            }
            Pane::Events => {
                page.say(Tone::Heading, "EVENTS");
                events.iter().for_each(|event| events::add(&mut page, &events::when(event), event));
            }
        }
        page.into_lines()
    }
}

/// The panes one below another in `room` lines. Each has an equal share, and what one leaves goes to the others.
fn share(panes: [Lines; 3], room: usize) -> Lines {
    let used = |most: usize| panes.iter().map(|pane| 1 + pane.len().min(most)).sum::<usize>();
    let most = (1..=room).take_while(|&most| used(most) <= room).last().unwrap_or(1);
    let (mut lines, last) = (Vec::new(), panes.len() - 1);
    for (index, mut pane) in panes.into_iter().enumerate() {
        if pane.len() > most && index < last {
            let hidden = pane.drain(most - 1..).len();
            pane.push((Tone::Plain, format!("… {hidden} more")));
        }
        lines.push((Tone::Plain, String::new()));
        lines.extend(pane);
    }
    lines
}
