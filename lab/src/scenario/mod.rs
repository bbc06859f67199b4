//! Scenarios: nodes, who hears whom, movement, flows and timed faults. `docs/lab.md` and
//! `docs/radio-model.md` give the format.

mod air;
mod check;
mod file;
pub(crate) mod movement;
mod names;
mod network;
mod ns2;
mod paths;
mod play;
mod settings;
mod stream;
mod sweep;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use manet_config::{Document, Mistake, protocol_among};
use manet_problem::{Problem, problem};
use manet_proto::{Class, Protocol, Revocation, Tuning};

use self::air::Air;
use self::movement::{Field, Move};
pub use self::names::{Direction, Names, directions};
use self::network::Network;
pub use self::play::{DRAIN_TIME, Moment};
use self::settings::NodeSettings;
pub use self::sweep::Sweep;
use crate::{Edge, Medium, Topology};

/// How often moving nodes get new links, and a watcher is shown the state of the run.
pub const STEP: Duration = Duration::from_millis(100);

/// What a flow's `to` calls the host behind the uplinks.
const INTERNET_NAME: &str = "internet";

/// The protocol that `name` stands for, which in the lab may be an experiment.
pub fn protocol_named(name: &str) -> Result<Protocol, Problem> {
    protocol_among(&[&Protocol::ALL[..], &Protocol::EXPERIMENTS].concat(), name)
}

/// A scenario that has passed every check.
#[derive(Clone)]
pub struct Scenario {
    /// The protocol that every node runs.
    pub protocol: Protocol,
    /// Decides random places and walks, and all chance in the simulator.
    pub seed: u64,
    /// How the protocols behave.
    pub tuning: Tuning,
    /// The protocols' own sections, as lines for a config.
    sections: String,
    /// What the air does to frames.
    pub medium: Medium,
    /// How long daemons run before time zero.
    pub settle: Duration,
    /// How long the scenario lasts from time zero.
    pub duration: Duration,
    /// The scenario's file is kept, to point at mistakes that show only on a testbed.
    document: Arc<Document>,
    names: Names,
    nodes: Vec<Arc<NodeSettings>>,
    ground: Ground,
    flows: Vec<Flow>,
    actions: Vec<(Duration, Action)>,
    /// What every run of it must say.
    warnings: Vec<String>,
}

/// What decides who hears whom.
#[derive(Clone)]
enum Ground {
    Links(Topology),
    Field(Field),
}

#[derive(Clone)]
struct Flow {
    ends: Ends,
    begin: Duration,
    end: Duration,
    /// The flow lasts this long, and begins at a random time between its start and its end.
    lasts: Duration,
    load: Load,
}

/// A flow's source, and where it goes.
#[derive(Clone)]
enum Ends {
    Random,
    Nodes(usize, usize),
    Group(usize, Arc<[usize]>),
    Internet(usize),
}

impl Ends {
    fn receivers(&self) -> usize {
        if let Self::Group(_, members) = self { members.len() } else { 1 }
    }
}

/// What a flow sends.
#[derive(Clone, Copy)]
enum Load {
    /// A packet after each `gap`.
    Steady { gap: Duration, bytes: usize, class: Class },
    /// As much as TCP can carry.
    Greedy(Class),
}

#[derive(Clone)]
enum Action {
    Move(usize, Move),
    Cut(Vec<Direction>),
    /// Restores or adds links, with this loss if one is given.
    Restore(Vec<Direction>, Option<f64>),
    /// Cuts a link of the route in use, counted from 1.
    CutRoute {
        from: usize,
        to: usize,
        hop: usize,
        /// Which of the file's faults it is.
        fault: usize,
    },
    Stop(usize),
    Kill(usize),
    Start(usize),
    Restart(usize),
    /// Brings a node's uplink up, or takes it down.
    Uplink(usize, bool),
}

impl Scenario {
    /// Reads and checks the file at `path`.
    pub fn load(path: &Path) -> Result<Self, Mistake> {
        let fix = "Check the path. The project's tests/scenarios has examples.";
        check::scenario(&Document::read(path, fix)?, dir_of(path))
    }

    /// Checks `document`, whose paths start from the working directory.
    pub fn parse(document: &Document) -> Result<Self, Mistake> {
        check::scenario(document, Path::new(""))
    }

    /// The nodes and links of a topology file, which lose nothing.
    pub fn lossless_topology(path: &Path) -> Result<Topology, Mistake> {
        Ok(Network::read(&Document::read(path, "Check the path.")?, true)?.topology)
    }

    /// Who hears whom at time zero.
    pub fn first_topology(&self) -> Topology {
        Air::new(self).topology()
    }

    /// The links of a chain such as `A-B>C`.
    pub fn link(&self, chain: &str) -> Result<Vec<Direction>, Problem> {
        directions(chain, |name| self.node(name))
    }

    /// The links of a chain of which `topology` has no direction, as text, if there are any.
    pub(crate) fn absent(&self, topology: &Topology, links: &[Direction]) -> Option<String> {
        let is_both_ways = |&(from, to): &Direction| links.contains(&(to, from));
        let is_there = |link @ &(from, to): &Direction| {
            topology.edge(from, to).is_some()
                || is_both_ways(link) && topology.edge(to, from).is_some()
        };
        let text = |link @ &(from, to): &Direction| {
            let join = if is_both_ways(link) { '-' } else { '>' };
            format!("{}{join}{}", self.names()[from], self.names()[to])
        };
        let absent =
            links.iter().filter(|link| !is_there(link)).unique_by(|&&(a, b)| (a.min(b), a.max(b)));
        Some(absent.map(text).join(" or ")).filter(|all| !all.is_empty())
    }

    /// The node with this name.
    pub fn node(&self, name: &str) -> Result<usize, Problem> {
        self.names.find(name)
    }

    /// The names of the scenario's nodes.
    pub fn names(&self) -> &[String] {
        self.names.all()
    }

    /// Refuses what the simulator cannot play. Its nodes have no data path, which is what encrypts data.
    pub fn check_for_simulator(&self) -> Result<(), Mistake> {
        let problem = problem!(
            "`encrypt` works only with real daemons",
            "Leave it out, or use --on netns, --on ns3 or --on hwsim."
        );
        if self.is_encrypted() { Err(self.mistake_at("defaults.encrypt", problem)) } else { Ok(()) }
    }

    /// Refuses the flows that only manetd carries, for `router`.
    pub(crate) fn check_for_other(&self, router: &str) -> Result<(), Mistake> {
        let is_special = |flow: &Flow| matches!(flow.ends, Ends::Group(..) | Ends::Internet(_));
        let has_uplink_fault = self.actions.iter().any(|it| matches!(it.1, Action::Uplink(..)));
        let problem = problem!(
            "the lab gives {router} no multicast and no uplinks",
            "Leave those out, or compare only manetd's protocols."
        );
        if has_uplink_fault || self.flows.iter().any(is_special) {
            Err(self.document.mistake(None, problem))
        } else {
            Ok(())
        }
    }

    /// Refuses what real daemons cannot play without a model of the radio.
    pub fn check_for_daemons(&self) -> Result<(), Mistake> {
        if self.medium.radio.is_some() {
            let what = "a [radio] works only in the simulator and on ns-3";
            let problem = Problem::new(what, "Leave it out, or use --on sim or --on ns3.");
            return Err(self.mistake_at("radio", problem));
        }
        self.check_for_ns3()
    }

    /// Refuses a setting that only the simulator has.
    pub fn check_for_ns3(&self) -> Result<(), Mistake> {
        let (medium, usual) = (self.medium, Medium::default());
        let settings = [
            ("without", !self.tuning.without.is_empty()),
            ("revocation", self.tuning.revocation != Revocation::default()),
            ("battery", self.nodes.iter().any(|node| node.battery.is_some())),
            ("field.gps", matches!(self.ground, Ground::Field(Field { gps: true, .. }))),
            ("medium.bitrate", medium.bitrate.is_some()),
            ("medium.delay", medium.delay != usual.delay),
            ("medium.jitter", medium.jitter != usual.jitter),
            ("medium.duplication", medium.duplication > 0.0),
        ];
        let Some((key, _)) = settings.into_iter().find(|&(_, is_set)| is_set) else {
            return Ok(());
        };
        let problem =
            problem!("`{key}` works only in the simulator", "Leave it out, or use --on sim.");
        Err(self.mistake_at(key, problem))
    }

    /// Places `problem` at a key of its file, such as `medium.loss`.
    pub fn mistake_at(&self, key: &str, problem: Problem) -> Mistake {
        self.document.mistake_at(key, problem)
    }

    /// The scenario's nodes, with no link between them yet.
    pub fn unlinked(&self) -> Topology {
        Topology::new(self.names().len(), [])
    }

    /// The Mbit/s of its fastest link, if its links have rates of their own, as those of a map do.
    pub(crate) fn fastest_link(&self) -> Option<f64> {
        let Ground::Links(links) = &self.ground else { return None };
        links.edges().filter_map(|((from, to), _)| links.throughput(from, to)).reduce(f64::max)
    }

    /// A link as it is once restored. Unless it is given a `loss`, a link of a map has its own again, and others none.
    pub(crate) fn restored(&self, (from, to): Direction, loss: Option<f64>) -> Edge {
        let listed =
            if let Ground::Links(links) = &self.ground { links.edge(from, to) } else { None };
        let edge = listed.filter(|edge| edge.mbit.is_some()).unwrap_or(Edge::PERFECT);
        Edge { loss: loss.unwrap_or(edge.loss), ..edge }
    }
}

fn dir_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}
