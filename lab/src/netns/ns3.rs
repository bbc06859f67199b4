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
use super::traffic::DATA_PORT;
use super::{Namespace, Process, RADIO, program};
use crate::{ControlTraffic, Driver, LinkFaults, Medium, Point, RadioModel, Topology};

const PROGRAM: &str = "manetlab-ns3";

/// How one node hears another.
#[derive(Clone, Copy, PartialEq)]
enum Link {
    /// The signal follows from the distance between the two.
    Fading { loss: f64 },
    /// The signal is fixed at this value.
    Steady { loss: f64, dbm: f64 },
}

/// The links, by sender and hearer. All others are cut.
type Links = BTreeMap<(usize, usize), Link>;

pub(super) struct Ns3 {
    _process: Process,
    pipes: Mutex<(ChildStdin, BufReader<ChildStdout>)>,
    /// What ns-3 wrote on standard error.
    log: PathBuf,
    medium: Medium,
    count: usize,
    links: Links,
}

/// The program that carries the frames.
pub(crate) fn ns3_program() -> Result<PathBuf> {
    program(PROGRAM).map_err(|_| {
        problem!(
            "{PROGRAM} is neither beside manetlab nor on the PATH",
            "Build it with `make ns3`, which installs ns-3 too."
        )
        .into()
    })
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
        let pipes = Mutex::new((orders, BufReader::new(answers)));
        let (count, links) = (hosts.len(), Links::new());
        let mut ns3 = Self { _process: process, pipes, log, medium, count, links };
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
        let of_sender = |from| topology.hearers(from).map(move |(to, edge)| ((from, to), edge));
        let links = (0..self.count).flat_map(of_sender).map(|(ends, edge)| {
            (ends, Link::Steady { loss: self.medium.loss_with(edge.loss), dbm: edge.signal })
        });
        self.set_links(links.collect())
    }

    /// With a radio model, all nodes hear each other as well as their places allow, except for
    /// these faults.
    pub(super) fn set_faults(&mut self, faults: &LinkFaults) -> Result<()> {
        if self.medium.radio.is_none() {
            return Ok(());
        }
        let pairs = (0..self.count).flat_map(|from| (0..self.count).map(move |to| (from, to)));
        let links = pairs.filter(|(from, to)| from != to).filter_map(|ends| {
            let loss = faults.get(&ends).copied().unwrap_or(Some(0.0))?;
            Some((ends, Link::Fading { loss: self.medium.loss_with(loss) }))
        });
        self.set_links(links.collect())
    }

    fn set_links(&mut self, links: Links) -> Result<()> {
        let gone = self.links.keys().filter(|ends| !links.contains_key(ends));
        let cuts = gone.map(|(from, to)| format!("cut {from} {to}\n"));
        let changed = links.iter().filter(|&(ends, link)| self.links.get(ends) != Some(link));
        let changes = changed.map(|((from, to), link)| match link {
            Link::Fading { loss } => format!("fading {from} {to} {loss}\n"),
            Link::Steady { loss, dbm } => format!("steady {from} {to} {loss} {dbm}\n"),
        });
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

    /// The share of the last `span` for which ns-3 was behind the clock.
    pub(super) fn lateness(&self, span: Duration) -> Result<f64> {
        let [late]: [f64; 1] = self.ask(&format!("late {}\n", span.as_secs_f64()))?;
        Ok(late / span.as_secs_f64().max(f64::MIN_POSITIVE))
    }

    fn tell(&self, orders: &str) -> Result<()> {
        let (pipe, _) = &mut *self.pipes.lock().unwrap_or_else(PoisonError::into_inner);
        pipe.write_all(orders.as_bytes()).map_err(|_| self.failure())
    }

    fn ask<T: FromStr, const N: usize>(&self, question: &str) -> Result<[T; N]> {
        let (orders, answers) = &mut *self.pipes.lock().unwrap_or_else(PoisonError::into_inner);
        let mut line = String::new();
        let asked =
            orders.write_all(question.as_bytes()).and_then(|()| answers.read_line(&mut line));
        let numbers: Vec<T> = line.split_whitespace().filter_map(|it| it.parse().ok()).collect();
        asked.ok().and(numbers.try_into().ok()).ok_or_else(|| self.failure())
    }

    fn failure(&self) -> anyhow::Error {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let cause = log.lines().next().unwrap_or("it gave no reason");
        problem!("ns-3 has ended: {cause}", "If ns-3 or manetlab has changed, run `make -B ns3`.")
            .into()
    }
}
