//! A mesh of real daemons as a [`Testbed`].

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use manet_proto::Class;
use manet_proto::control::ClusterStatus;
use manet_proto::stats::Stats;
use nix::sys::signal::{Signal, kill};
use serde::de::DeserializeOwned;

use super::{Air, Capture, Mesh, Process, Router, Transfer};
use crate::{
    ControlTraffic, Destination, LinkFaults, Point, Sent, Testbed, Topology, Transmission, address,
    node_at,
};

/// How often the daemons are checked for having died.
const HEALTH_PERIOD: Duration = Duration::from_millis(250);

impl Mesh {
    fn ask_if_running<T: DeserializeOwned>(&self, node: usize, command: &str) -> Result<Option<T>> {
        (self.daemons[node].is_some() && self.runs_manetd())
            .then(|| self.ask(node, command))
            .transpose()
    }

    fn check_health(&mut self) -> Result<()> {
        for node in 0..self.daemons.len() {
            if let Some(Process(child)) = &mut self.daemons[node]
                && let Some(status) = child.try_wait()?
            {
                let (host, log) = (address(node), self.log(node));
                bail!("the daemon of {host} ended by itself ({status}):\n{log}");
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
        let Some(mut daemon) = self.daemons[node].take() else { return Ok(()) };
        kill(daemon.pid(), Signal::SIGTERM)?;
        // A signal ends a daemon that has only just been started, before it has changed anything.
        let is_clean = daemon.0.wait()?.code().is_none_or(|code| code == 0);
        let host = address(node);
        ensure!(is_clean, "the daemon of {host} did not stop cleanly:\n{}", self.log(node));
        Ok(())
    }

    fn kill(&mut self, node: usize) -> Result<()> {
        self.daemons[node] = None;
        Ok(())
    }

    fn set_paused(&mut self, node: usize, paused: bool) -> Result<()> {
        Ok(kill(self.pid(node)?, if paused { Signal::SIGSTOP } else { Signal::SIGCONT })?)
    }

    fn is_running(&self, node: usize) -> bool {
        self.daemons[node].is_some() || self.oracle.is_some()
    }

    fn add_group(&mut self, members: &[usize]) -> Result<Destination> {
        self.traffic.add_group(&self.hosts, members)
    }

    fn set_uplink(&mut self, node: usize, is_up: bool) -> Result<()> {
        self.set_default_route(node, is_up)
    }

    fn send_to(&mut self, from: usize, to: Destination, size: usize, class: Class) -> Range<usize> {
        self.traffic.send(from, to, size, class)
    }

    fn transfer_to(&mut self, from: usize, to: Destination, class: Class) -> Result<usize> {
        let receiver = match to {
            Destination::Node(node) => node,
            Destination::Internet => self.internet(),
            Destination::Group(_) => bail!("TCP cannot go to a group"),
        };
        let transfer = Transfer::start(self.host(from), self.host(receiver), to.address(), class)?;
        self.transfers.push(transfer);
        Ok(self.transfers.len() - 1)
    }

    fn stop_transfer(&mut self, transfer: usize) {
        self.transfers[transfer].stop();
    }

    fn transferred(&self, transfer: usize) -> u64 {
        self.transfers[transfer].received()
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
        Ok(table.lines().find_map(|row| {
            let fields: Vec<&str> = row.split_whitespace().collect();
            let [_, destination, via, _, _, _, _, "FFFFFFFF", ..] = fields[..] else { return None };
            let (destination, via) = (parse(destination)?, parse(via)?);
            (destination == address(to) && !via.is_unspecified()).then(|| node_at(via))
        }))
    }

    fn control_traffic(&self) -> Result<ControlTraffic> {
        match &self.air {
            Air::Bridge(bridge) => return bridge.control_traffic(),
            Air::Ns3(ns3) => return ns3.control_traffic(),
            Air::Radios(..) => {}
        }
        (0..self.daemons.len()).try_fold(ControlTraffic::default(), |sum, node| {
            let own = self.stats(node)?.unwrap_or_default().frames;
            Ok(ControlTraffic { frames: sum.frames + own.sent, bytes: sum.bytes + own.sent_bytes })
        })
    }

    fn airtime(&self) -> Result<Option<Duration>> {
        if let Air::Ns3(ns3) = &self.air { ns3.airtime().map(Some) } else { Ok(None) }
    }

    fn late_percent(&self, since: Duration) -> Result<Option<f64>> {
        let Air::Ns3(ns3) = &self.air else { return Ok(None) };
        Ok(Some(100.0 * ns3.lateness(self.now().saturating_sub(since))?))
    }

    fn keep_frames(&mut self) -> Result<()> {
        self.capture = Some(Capture::new(&self.hosts[..self.daemons.len()], self.now())?);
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
