//! Real daemons on test hosts, each in a network namespace of its own.

mod bridge;
mod capture;
mod daemons;
mod fake_neighbors;
mod hwsim;
mod impair;
mod namespace;
mod ns3;
mod oracle;
mod outside;
mod overload;
mod process;
mod router;
mod sandbox;
mod testbed;
mod traffic;
mod transfer;
mod usage;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use manet_config::Mode;
use manet_problem::problem;
use tempfile::TempDir;

use self::bridge::Bridge;
pub use self::bridge::RADIO;
use self::capture::Capture;
pub use self::fake_neighbors::FakeNeighbors;
pub use self::hwsim::Radios;
pub use self::namespace::Namespace;
use self::ns3::Ns3;
pub(crate) use self::ns3::ns3_program;
use self::oracle::Oracle;
pub use self::outside::{Exchange, SERVER6};
pub use self::overload::{Overload, Running};
pub use self::process::Process;
pub(crate) use self::process::tethered;
pub use self::router::{Batman, Router, program};
pub use self::sandbox::enter_sandbox;
pub(crate) use self::sandbox::scratch;
use self::traffic::Traffic;
use self::transfer::Transfer;
pub(crate) use self::usage::memory;
use crate::addresses::name_of;
pub use crate::packets::SERVER;
use crate::{Medium, Testbed, Topology};

/// Ports on one Linux bridge.
const MAX_HOSTS: usize = 1023;

/// What carries the frames.
enum Air {
    Bridge(Bridge),
    Radios(Radios, Mode),
    Ns3(Ns3),
}

/// Test hosts on a shared medium. Keep it on one thread: its daemons die with the thread that
/// started them.
pub struct Mesh {
    router: Router,
    /// Lines for the top of every config.
    settings: String,
    names: Vec<String>,
    topology: Topology,
    daemons: Vec<Option<Process>>,
    oracle: Option<Oracle>,
    /// One for each node, and then one for the internet if there are `exits`.
    hosts: Vec<Namespace>,
    /// The nodes that have been given an uplink to that.
    exits: Vec<usize>,
    air: Air,
    traffic: Traffic,
    transfers: Vec<Transfer>,
    capture: Option<Capture>,
    dir: TempDir,
    /// When the daemons were last checked for having died.
    checked: Duration,
}

impl Mesh {
    /// Hosts that will run `router`, on a perfect medium.
    pub fn new(router: Router, topology: Topology) -> Result<Self> {
        Self::on_medium(router, topology, Medium::default())
    }

    /// Hosts that will run `router` on `medium`, of which only the loss applies here.
    pub fn on_medium(router: Router, topology: Topology, medium: Medium) -> Result<Self> {
        let crowded =
            problem!("a bridge takes at most {MAX_HOSTS} hosts", "Run this in the simulator.");
        ensure!(topology.count() <= MAX_HOSTS, crowded);
        Self::on(router, topology, |hosts, _| {
            let bridge = Bridge::new(medium)?;
            bridge.plug(0, hosts)?;
            Ok(Air::Bridge(bridge))
        })
    }

    /// Hosts with a mac80211_hwsim radio each, which their daemons will join to a network.
    pub fn on_radios(router: Router, topology: Topology, mode: Mode) -> Result<Self> {
        Self::on(router, topology, |hosts, _| Ok(Air::Radios(Radios::new(hosts)?, mode)))
    }

    /// Hosts whose frames ns-3 carries. Of `medium`, the radio and the loss apply.
    pub fn on_ns3(router: Router, topology: Topology, medium: Medium, seed: u64) -> Result<Self> {
        Self::on(router, topology, |hosts, dir| Ok(Air::Ns3(Ns3::new(hosts, medium, seed, dir)?)))
    }

    fn on(
        router: Router,
        topology: Topology,
        air: impl FnOnce(&[Namespace], &Path) -> Result<Air>,
    ) -> Result<Self> {
        let hosts = (0..topology.count()).map(|_| Namespace::new()).collect::<Result<Vec<_>>>()?;
        let dir = tempfile::Builder::new().prefix("manetlab").tempdir_in(sandbox::scratch())?;
        let air = air(&hosts, dir.path())?;
        (0..hosts.len()).try_for_each(|node| fs::create_dir(dir.path().join(node.to_string())))?;
        let mut mesh = Self {
            settings: String::new(),
            names: (0..hosts.len()).map(name_of).collect(),
            topology: topology.clone(),
            daemons: hosts.iter().map(|_| None).collect(),
            traffic: Traffic::new(&hosts)?,
            oracle: (router == Router::Oracle).then(|| Oracle::new(&hosts)).transpose()?,
            transfers: Vec::new(),
            exits: Vec::new(),
            capture: None,
            checked: Duration::ZERO,
            router,
            hosts,
            air,
            dir,
        };
        mesh.set_topology(topology)?;
        Ok(mesh)
    }

    /// The radios, if the mesh has any.
    pub fn radios(&self) -> Option<&Radios> {
        if let Air::Radios(radios, _) = &self.air { Some(radios) } else { None }
    }

    /// A node's network.
    pub fn host(&self, node: usize) -> &Namespace {
        &self.hosts[node]
    }

    /// The directory with a node's `config`, `log`, `socket` and `state`.
    pub fn dir(&self, node: usize) -> PathBuf {
        self.dir.path().join(node.to_string())
    }

    /// Gives a node a new interface, after its last was deleted.
    pub fn plug(&self, node: usize) -> Result<()> {
        self.bridge()?.plug(node, &self.hosts[node..=node])
    }

    fn bridge(&self) -> Result<&Bridge> {
        let Air::Bridge(bridge) = &self.air else { bail!("this works only on a bridge") };
        Ok(bridge)
    }
}
