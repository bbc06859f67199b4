//! ns-3's 802.11 as the medium. A separate program, from `lab/ns3`, gives each host a TAP device
//! and carries their frames in real time.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, ChildStdout, Stdio};
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use manet_problem::problem;

use super::bridge::bring_up;
use super::{Namespace, Process, RADIO, program};
use crate::packets::DATA_PORT;
use crate::topology::pairs;
use crate::{ControlTraffic, Driver, LinkFaults, Medium, Point, RadioModel, Topology};

const PROGRAM: &str = "manetlab-ns3";

/// For each sender and hearer, the order that tells ns-3 of their link. All other links are cut.
type Links = BTreeMap<(usize, usize), String>;

pub(super) struct Ns3 {
    _process: Process,
    orders: ChildStdin,
    answers: Mutex<BufReader<ChildStdout>>,
    /// What ns-3 wrote on standard error.
    log: PathBuf,
    medium: Medium,
    count: usize,
    links: Links,
}

/// The program that carries the frames.
pub(crate) fn ns3_program() -> Result<PathBuf> {
    let missing = problem!(
        "{PROGRAM} is neither beside manetlab nor on the PATH",
        "Build it with `make ns3`, which installs ns-3 too."
    );
    Ok(program(PROGRAM).map_err(|_| missing)?)
}

impl Ns3 {
    pub(super) fn new(hosts: &[Namespace], medium: Medium, seed: u64, dir: &Path) -> Result<Self> {
        let radio = medium.radio.unwrap_or(RadioModel::new(Driver::Pi));
        let log = dir.join("ns3.log");
        let mut command = hosts.first().context("there are no hosts")?.command(ns3_program()?);
        command.args([seed.to_string(), RADIO.into(), DATA_PORT.to_string()]);
        command.arg(radio.broadcast_rate.mbit().to_string());
        command.args(hosts.iter().map(Namespace::path));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(&log)?);
        let mut process = Process(command.spawn()?);
        let (orders, answers) =
            process.0.stdin.take().zip(process.0.stdout.take()).context("it has no pipes")?;
        let answers = Mutex::new(BufReader::new(answers));
        let (count, links) = (hosts.len(), Links::new());
        let mut ns3 = Self { _process: process, orders, answers, log, medium, count, links };
        // Once ns-3 answers, every host has its interface.
        ns3.control_traffic()?;
        ns3.set_faults(&LinkFaults::new())?;
        hosts.iter().try_for_each(bring_up)?;
        Ok(ns3)
    }

    /// Without a radio model, the topology says who hears whom, and how strongly.
    pub(super) fn set_topology(&mut self, topology: &Topology) -> Result<()> {
        if self.medium.radio.is_some() {
            return Ok(());
        }
        let links = topology.edges().map(|((from, to), edge)| {
            let loss = self.medium.loss_with(edge.loss);
            ((from, to), format!("steady {from} {to} {loss} {}\n", edge.signal))
        });
        self.set_links(links.collect())
    }

    /// With a radio model, all nodes hear each other as well as their places allow, except for
    /// these faults.
    pub(super) fn set_faults(&mut self, faults: &LinkFaults) -> Result<()> {
        if self.medium.radio.is_none() {
            return Ok(());
        }
        let links = pairs(self.count).filter_map(|(from, to)| {
            let loss = faults.get(&(from, to)).copied().unwrap_or(Some(0.0))?;
            Some(((from, to), format!("fading {from} {to} {}\n", self.medium.loss_with(loss))))
        });
        self.set_links(links.collect())
    }

    fn set_links(&mut self, links: Links) -> Result<()> {
        let gone = self.links.keys().filter(|ends| !links.contains_key(ends));
        let cuts = gone.map(|(from, to)| format!("cut {from} {to}\n"));
        let changed = links.iter().filter(|&(ends, link)| self.links.get(ends) != Some(link));
        let changes = changed.map(|(_, order)| order.clone());
        self.tell(&cuts.chain(changes).collect::<String>())?;
        self.links = links;
        Ok(())
    }

    pub(super) fn set_places(&self, places: &[Point]) -> Result<()> {
        let order = |(node, [x, y]): (usize, &Point)| format!("place {node} {x} {y}\n");
        self.tell(&places.iter().enumerate().map(order).collect::<String>())
    }

    pub(super) fn control_traffic(&self) -> Result<ControlTraffic> {
        let [frames, bytes] = self.ask("control\n")?;
        Ok(ControlTraffic { frames, bytes })
    }

    pub(super) fn airtime(&self) -> Result<Duration> {
        self.ask("airtime\n").map(|[micros]| Duration::from_micros(micros))
    }

    /// The share of the last `span` for which ns-3 was behind the clock.
    pub(super) fn lateness(&self, span: Duration) -> Result<f64> {
        let [late]: [f64; 1] = self.ask(&format!("late {}\n", span.as_secs_f64()))?;
        Ok(late / span.as_secs_f64().max(f64::MIN_POSITIVE))
    }

    fn tell(&self, orders: &str) -> Result<()> {
        (&self.orders).write_all(orders.as_bytes()).map_err(|_| self.failure())
    }

    fn ask<T: FromStr, const N: usize>(&self, question: &str) -> Result<[T; N]> {
        let mut answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        self.tell(question)?;
        let mut line = String::new();
        answers.read_line(&mut line).map_err(|_| self.failure())?;
        let numbers: Vec<T> = line.split_whitespace().filter_map(|it| it.parse().ok()).collect();
        numbers.try_into().map_err(|_| self.failure())
    }

    fn failure(&self) -> anyhow::Error {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let cause = log.lines().next().unwrap_or("it gave no reason");
        problem!("ns-3 has ended: {cause}", "If ns-3 or manetlab has changed, run `make -B ns3`.")
            .into()
    }
}
