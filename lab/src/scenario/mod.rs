//! Scenarios: nodes, who hears whom, movement, flows and timed faults. `docs/lab.md` gives the
//! format.

mod check;
mod file;
mod movement;
mod names;
mod play;

use std::path::Path;
use std::time::Duration;

use manet_config::{Document, Mistake};
use manet_proto::{Protocol, Tuning};

use self::movement::{Field, Walk};
pub use self::names::{Direction, Names, directions};
use crate::{Medium, Sim, Topology};

/// A scenario that has passed every check.
pub struct Scenario {
    /// The protocol that every node runs.
    pub protocol: Protocol,
    /// Decides random places and walks, and all chance in the simulator.
    pub seed: u64,
    /// How the protocols behave.
    pub tuning: Tuning,
    /// The protocols' own sections, as lines for a config.
    pub sections: String,
    /// The frames that each node's battery lasts for, unless all are on mains.
    pub battery: Option<u64>,
    /// What the air does to frames.
    pub medium: Medium,
    duration: Duration,
    names: Names,
    ground: Ground,
    flows: Vec<Flow>,
    actions: Vec<(Duration, Action)>,
}

/// What decides who hears whom.
enum Ground {
    Links(Topology),
    Field(Field),
}

struct Flow {
    from: usize,
    to: usize,
    begin: Duration,
    end: Duration,
    gap: Duration,
    bytes: usize,
}

enum Action {
    Move(usize, Walk),
    /// Gives links this loss, or cuts them.
    Link(Vec<Direction>, Option<f64>),
    /// Cuts a link of the route in use, counted from 1.
    CutRoute {
        from: usize,
        to: usize,
        hop: usize,
    },
    Stop(usize),
    Kill(usize),
    Start(usize),
    Restart(usize),
}

impl Scenario {
    /// Reads and checks the file at `path`.
    pub fn load(path: &Path) -> Result<Self, Mistake> {
        Self::parse(&Document::read(
            path,
            "Check the path. The project's tests/scenarios has examples.",
        )?)
    }

    /// Checks `document`.
    pub fn parse(document: &Document) -> Result<Self, Mistake> {
        check::scenario(document)
    }

    /// Its nodes.
    pub fn names(&self) -> &[String] {
        self.names.all()
    }

    /// Whether its nodes know where they are.
    pub fn has_gps(&self) -> bool {
        matches!(self.ground, Ground::Field(Field { gps: true, .. }))
    }

    /// Its nodes, with no link between them yet.
    pub fn unlinked(&self) -> Topology {
        Topology::new(self.names().len(), [])
    }

    /// A simulator to [`play`](Self::play) it on.
    pub fn simulator(&self) -> Sim {
        let mut sim = Sim::new(self.protocol, self.unlinked(), self.seed);
        sim.set_medium(self.medium);
        sim.tune(self.tuning.clone());
        if let Some(frames) = self.battery {
            (0..self.names().len()).for_each(|node| sim.set_battery(node, frames, frames));
        }
        sim
    }
}
