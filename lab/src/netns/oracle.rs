//! The oracle on test hosts: kernel routes of least airtime, with no daemon and no control frame.

use std::fmt::Write as _;
use std::io::Write as _;
use std::process::Stdio;

use anyhow::{Context, Result};

use super::capture::tap;
use super::router::forward;
use super::{Namespace, Process, RADIO};
use crate::{LinkFaults, Point, address, oracle_routes};

pub(super) struct Oracle {
    /// An `ip` on each host that waits for commands. Starting one for each move would hold up the flows.
    installers: Vec<Process>,
    places: Vec<Point>,
    faults: LinkFaults,
    /// The next hops in force, by host and destination.
    routes: Vec<Vec<Option<usize>>>,
}

impl Oracle {
    pub(super) fn new(hosts: &[Namespace]) -> Result<Self> {
        let mut neighbors = String::new();
        for (node, host) in hosts.iter().enumerate() {
            let (_, radio) = tap(host)?;
            writeln!(neighbors, "neighbor add {} lladdr {radio} dev {RADIO}", address(node))?;
        }
        let mut installers = Vec::new();
        for (node, host) in hosts.iter().enumerate() {
            forward(host)?;
            host.ip(&format!("address add {}/32 dev {RADIO}\n{neighbors}", address(node)))?;
            let mut command = host.command("ip");
            installers.push(Process(command.args(["-batch", "-"]).stdin(Stdio::piped()).spawn()?));
        }
        let routes = vec![vec![None; hosts.len()]; hosts.len()];
        Ok(Self { installers, places: Vec::new(), faults: LinkFaults::new(), routes })
    }

    pub(super) fn set_places(&mut self, places: &[Point]) -> Result<()> {
        self.places = places.into();
        self.install()
    }

    pub(super) fn set_faults(&mut self, faults: &LinkFaults) -> Result<()> {
        self.faults = faults.clone();
        self.install()
    }

    fn install(&mut self) -> Result<()> {
        let hosts = self.installers.iter_mut().zip(&mut self.routes);
        for ((Process(ip), old), new) in hosts.zip(oracle_routes(&self.places, &self.faults)) {
            let changes = new.iter().enumerate().filter(|&(to, via)| old[to] != *via);
            let commands = changes.map(|(to, via)| match via.map(address) {
                Some(via) => {
                    format!("route replace {} via {via} dev {RADIO} onlink\n", address(to))
                }
                None => format!("route delete {}\n", address(to)),
            });
            let pipe = ip.stdin.as_mut().context("ip has no pipe")?;
            let written = pipe.write_all(commands.collect::<String>().as_bytes());
            written.ok().context("ip has refused one of the oracle's routes")?;
            *old = new;
        }
        Ok(())
    }
}
