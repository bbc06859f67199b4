//! Real daemons on test hosts, each in a network namespace of its own.

mod bridge;
mod capture;
mod fake_neighbors;
mod hwsim;
mod impair;
mod namespace;
mod ns3;
mod oracle;
mod outside;
mod overload;
mod router;
mod sandbox;
mod traffic;
mod transfer;
mod usage;

use std::fs::{self, File};
use std::io::Write;
use std::net::Ipv4Addr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use manet_config::Mode;
use manet_problem::problem;
use manet_proto::Class;
use manet_proto::control::ClusterStatus;
use manet_proto::stats::Stats;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::de::DeserializeOwned;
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
pub use self::outside::{Exchange, SERVER, SERVER6};
pub use self::overload::{Overload, Running};
pub use self::router::{Router, program};
pub use self::sandbox::enter_sandbox;
pub(crate) use self::sandbox::scratch;
use self::traffic::Traffic;
use self::transfer::Transfer;
pub(crate) use self::usage::memory;
use crate::testbed::name_of;
use crate::{
    ControlTraffic, LinkFaults, Medium, Point, Sent, Testbed, Topology, Transmission, address,
    node_at,
};

/// How often the daemons are checked for having died.
const HEALTH_PERIOD: Duration = Duration::from_millis(250);

/// Ports on one Linux bridge.
const MAX_HOSTS: usize = 1023;

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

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
    hosts: Vec<Namespace>,
    air: Air,
    traffic: Traffic,
    transfers: Vec<Transfer>,
    capture: Option<Capture>,
    dir: TempDir,
    checked: Duration,
}

impl Mesh {
    /// Hosts that will run `router`, on a perfect medium.
    pub fn new(router: Router, topology: Topology) -> Result<Self> {
        Self::on_medium(router, topology, Medium::default())
    }

    /// Hosts that will run `router` on `medium`, of which only the loss applies here.
    pub fn on_medium(router: Router, topology: Topology, medium: Medium) -> Result<Self> {
        ensure!(
            topology.count() <= MAX_HOSTS,
            problem!("a bridge takes at most {MAX_HOSTS} hosts", "Run this in the simulator.")
        );
        Self::on(router, topology, |hosts, _| {
            let bridge = Bridge::new(medium)?;
            bridge.plug(hosts.iter().enumerate())?;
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
        let (daemons, traffic) = (hosts.iter().map(|_| None).collect(), Traffic::new(&hosts)?);
        let (settings, checked) = (String::new(), Duration::ZERO);
        let oracle = (router == Router::Oracle).then(|| Oracle::new(&hosts)).transpose()?;
        let mut mesh = Self {
            router,
            settings,
            names: (0..hosts.len()).map(name_of).collect(),
            capture: None,
            topology: topology.clone(),
            daemons,
            oracle,
            hosts,
            air,
            traffic,
            transfers: Vec::new(),
            dir,
            checked,
        };
        mesh.set_topology(topology)?;
        Ok(mesh)
    }

    /// Adds these lines to the top of the config of each daemon that has not been started yet.
    pub fn configure(&mut self, lines: &str) {
        self.settings = format!("{}{}\n", self.settings, lines.trim());
    }

    /// Gives these names to the daemons that have not been started yet.
    pub fn name_nodes(&mut self, names: &[String]) {
        self.names = names.to_vec();
    }

    /// Writes a node's config, with these lines added to its top and to its interface's section.
    pub fn configure_node(&self, node: usize, top: &str, section: &str) -> Result<()> {
        Ok(fs::write(
            self.dir(node).join("config"),
            format!("{top}\n{}{section}\n", self.config(node)),
        )?)
    }

    /// Writes a key file that only its owner may read, and gives the line of a config that names it.
    pub fn key_file(&self, name: &str, lines: &str) -> Result<String> {
        let path = self.dir.path().join(format!("{name}.key"));
        File::options()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&path)?
            .write_all(lines.as_bytes())?;
        Ok(format!("key_file = {path:?}"))
    }

    /// Gives one new key to every daemon that has not been started yet.
    pub fn share_a_key(&mut self) -> Result<()> {
        let line = self.key_file("shared", &self.manetctl(0, "keygen")?)?;
        self.configure(&line);
        Ok(())
    }

    /// Sends a node's daemon SIGHUP.
    pub fn hang_up(&self, node: usize) -> Result<()> {
        Ok(kill(self.pid(node)?, Signal::SIGHUP)?)
    }

    fn pid(&self, node: usize) -> Result<Pid> {
        let Process(child) = self.daemons[node].as_ref().context("the daemon does not run")?;
        Ok(Pid::from_raw(child.id().cast_signed()))
    }

    /// The radios, if the mesh has any.
    pub fn radios(&self) -> Option<&Radios> {
        if let Air::Radios(radios, _) = &self.air { Some(radios) } else { None }
    }

    /// On ns-3, the percentage of the time since `since` for which ns-3 was behind the clock.
    pub fn late_percent(&self, since: Duration) -> Result<Option<f64>> {
        let Air::Ns3(ns3) = &self.air else { return Ok(None) };
        Ok(Some(100.0 * ns3.lateness(self.now().saturating_sub(since))?))
    }

    /// A node's network.
    pub fn host(&self, node: usize) -> &Namespace {
        &self.hosts[node]
    }

    /// The directory with a node's `config`, `log`, `socket` and `state`.
    pub fn dir(&self, node: usize) -> PathBuf {
        self.dir.path().join(node.to_string())
    }

    /// The config that a node starts with, unless its directory holds another.
    pub fn config(&self, node: usize) -> String {
        let mode = if let Air::Radios(_, mode) = self.air { Some(mode) } else { None };
        self.router.config(node, &self.names[node], &self.dir(node), &self.settings, mode)
    }

    /// All that a node's daemon has logged.
    pub fn log(&self, node: usize) -> String {
        fs::read_to_string(self.dir(node).join("log")).unwrap_or_default()
    }

    /// Gives a node a new interface, after its last was deleted.
    pub fn plug(&self, node: usize) -> Result<()> {
        let Air::Bridge(bridge) = &self.air else { bail!("a radio cannot be plugged in again") };
        bridge.plug([(node, self.host(node))].into_iter())
    }

    /// What `manetctl` prints on a node.
    pub fn manetctl(&self, node: usize, arguments: &str) -> Result<String> {
        let mut command = std::process::Command::new(program("manetctl")?);
        let output = command
            .arg("--socket")
            .arg(self.dir(node).join("socket"))
            .args(arguments.split_whitespace())
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
        Ok(String::from_utf8(output.stdout)?)
    }

    /// The answer to a command of `manetctl`.
    pub fn ask<T: DeserializeOwned>(&self, node: usize, command: &str) -> Result<T> {
        Ok(serde_json::from_str(&self.manetctl(node, &format!("--json {command}"))?)?)
    }

    fn ask_if_running<T: DeserializeOwned>(&self, node: usize, command: &str) -> Result<Option<T>> {
        self.daemons[node]
            .as_ref()
            .and(self.router.protocol())
            .map(|_| self.ask(node, command))
            .transpose()
    }

    fn check_health(&mut self) -> Result<()> {
        for node in 0..self.daemons.len() {
            if let Some(Process(child)) = &mut self.daemons[node]
                && let Some(status) = child.try_wait()?
            {
                bail!(
                    "the daemon of {} ended by itself ({status}):\n{}",
                    address(node),
                    self.log(node)
                );
            }
        }
        Ok(())
    }
}

impl Testbed for Mesh {
    fn now(&self) -> Duration {
        self.traffic.now()
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        loop {
            self.traffic.receive(time.saturating_sub(self.now()).min(HEALTH_PERIOD))?;
            if self.now() - self.checked >= HEALTH_PERIOD {
                self.checked = self.now();
                self.check_health()?;
                self.capture.iter_mut().for_each(Capture::read);
            }
            if self.now() >= time {
                return Ok(());
            }
        }
    }

    fn topology(&self) -> &Topology {
        &self.topology
    }

    fn set_topology(&mut self, topology: Topology) -> Result<()> {
        self.topology = topology;
        match &mut self.air {
            Air::Bridge(bridge) => bridge.set_topology(&self.topology),
            Air::Radios(radios, _) => radios.set_topology(&self.topology),
            Air::Ns3(ns3) => ns3.set_topology(&self.topology),
        }
    }

    fn set_places(&mut self, places: &[Point]) -> Result<()> {
        self.oracle.iter_mut().try_for_each(|oracle| oracle.set_places(places))?;
        if let Air::Ns3(ns3) = &self.air { ns3.set_places(places) } else { Ok(()) }
    }

    fn set_faults(&mut self, faults: &LinkFaults) -> Result<()> {
        self.oracle.iter_mut().try_for_each(|oracle| oracle.set_faults(faults))?;
        if let Air::Ns3(ns3) = &mut self.air { ns3.set_faults(faults) } else { Ok(()) }
    }

    fn start(&mut self, node: usize) -> Result<()> {
        if self.daemons[node].is_none() && self.oracle.is_none() {
            let log = File::options().create(true).append(true).open(self.dir(node).join("log"))?;
            let config = self.dir(node).join("config");
            if !config.exists() {
                fs::write(config, self.config(node))?;
            }
            let mut command = self.router.prepare(self.host(node), node, &self.dir(node))?;
            self.daemons[node] =
                Some(Process(command.stdout(log.try_clone()?).stderr(log).spawn()?));
        }
        Ok(())
    }

    fn stop(&mut self, node: usize) -> Result<()> {
        // SIGTERM would not get past the `unshare` around another daemon.
        if let Router::Other(..) = self.router {
            return self.kill(node);
        }
        let Some(Process(child)) = &mut self.daemons[node].take() else { return Ok(()) };
        kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGTERM)?;
        let status = child.wait()?;
        // A signal ends a daemon that has only just been started, before it has changed anything.
        ensure!(
            status.code().is_none_or(|code| code == 0),
            "the daemon of {} did not stop cleanly:\n{}",
            address(node),
            self.log(node)
        );
        Ok(())
    }

    fn kill(&mut self, node: usize) -> Result<()> {
        self.daemons[node] = None;
        Ok(())
    }

    fn set_paused(&mut self, node: usize, paused: bool) -> Result<()> {
        Ok(kill(self.pid(node)?, if paused { Signal::SIGSTOP } else { Signal::SIGCONT })?)
    }

    fn send(&mut self, from: usize, to: usize, size: usize) -> usize {
        self.traffic.send(from, to, size, Class::BEST_EFFORT)
    }

    fn send_as(&mut self, from: usize, to: usize, size: usize, class: Class) -> Result<usize> {
        Ok(self.traffic.send(from, to, size, class))
    }

    fn start_transfer(&mut self, from: usize, to: usize) -> Result<usize> {
        self.transfers.push(Transfer::start(self.host(from), self.host(to), address(to))?);
        Ok(self.transfers.len() - 1)
    }

    fn stop_transfer(&mut self, transfer: usize) -> Result<()> {
        self.transfers[transfer].stop();
        Ok(())
    }

    fn transferred(&self, transfer: usize) -> Result<u64> {
        Ok(self.transfers[transfer].received())
    }

    fn sent(&self) -> &[Sent] {
        self.traffic.sent()
    }

    /// The route is read from /proc. Starting `ip` would hold up the flows, and in a guest for
    /// long.
    fn next_hop(&self, node: usize, to: usize) -> Result<Option<usize>> {
        let table = self.host(node).enter(|| fs::read_to_string("/proc/thread-self/net/route"))?;
        let parse =
            |hex| u32::from_str_radix(hex, 16).ok().map(|bits| Ipv4Addr::from(bits.to_ne_bytes()));
        Ok(table.lines().find_map(|row| match row.split_whitespace().collect::<Vec<_>>()[..] {
            [_, destination, gateway, _, _, _, _, "FFFFFFFF", ..]
                if parse(destination)? == address(to) =>
            {
                parse(gateway).filter(|gateway| !gateway.is_unspecified()).map(node_at)
            }
            _ => None,
        }))
    }

    fn control_traffic(&self) -> Result<ControlTraffic> {
        match &self.air {
            Air::Bridge(bridge) => return bridge.control_traffic(),
            Air::Ns3(ns3) => return ns3.control_traffic(),
            Air::Radios(..) => {}
        }
        (0..self.hosts.len()).try_fold(ControlTraffic::default(), |sum, node| {
            let own = self.stats(node)?.unwrap_or_default().frames;
            Ok(ControlTraffic { frames: sum.frames + own.sent, bytes: sum.bytes + own.sent_bytes })
        })
    }

    fn keep_frames(&mut self) -> Result<()> {
        self.capture = Some(Capture::new(&self.hosts, self.now())?);
        Ok(())
    }

    fn take_frames(&mut self) -> Vec<Transmission> {
        self.capture.as_mut().map(Capture::take).unwrap_or_default()
    }

    fn stats(&self, node: usize) -> Result<Option<Stats>> {
        self.ask_if_running(node, "stats")
    }

    fn cluster(&self, node: usize) -> Result<Option<ClusterStatus>> {
        self.ask_if_running(node, "cluster")
    }
}
