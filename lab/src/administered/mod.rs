//! A simulated mesh whose nodes take orders, with an admin at node 0. It does for the agents and the session
//! what manetd and manetctl do.

mod disk;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use fastrand::Rng;
use manet_admin::{
    Action, AdminKey, Agent, Command, Disk, Earlier, Quotas, Response, Roster, Session, Verdict,
    View,
};
use manet_config::Config;
use manet_proto::{Event, Input, Instant, Key, NodeId, Output, Protocol, QueryFailure, Relay};

pub use self::disk::MemoryDisk;
use crate::{Sim, Testbed, Topology, address, node_at};

/// The time between two looks at what the nodes have put out.
const STEP: Duration = Duration::from_millis(5);

/// Far longer than any command takes.
const PATIENCE: Duration = Duration::from_secs(900);

/// The admin's node.
const SEAT: usize = 0;

/// What a node of the first release answers to an admin.
const UNREADABLE: &str = "cannot read the query";

/// Follows each reply in place of the daemon's JSON, because an answer cannot be empty.
const END: &[u8] = b"\n";

/// What a node runs with.
#[derive(Clone, PartialEq)]
pub struct Running {
    /// Its settings.
    pub config: Config,
    /// Its keys.
    pub keys: Vec<Key>,
    /// Whether those settings await a confirmation.
    pub is_on_trial: bool,
}

#[derive(Default)]
struct Host {
    /// Its files, unless an agent runs and has them.
    disk: MemoryDisk,
    on: Option<(Agent<MemoryDisk>, Running)>,
    quotas: Quotas,
    is_first_release: bool,
}

/// Who waits for the answer to a remote query.
#[derive(Clone, Copy, PartialEq)]
enum Asker {
    Session,
    Agent,
}

/// The mesh, and the admin's machine.
pub struct Administered {
    /// The nodes' protocols and the air between them.
    pub sim: Sim,
    /// The admin's key.
    pub key: AdminKey,
    /// The roster as it was last stored.
    pub roster: Roster,
    /// Each question that a session has put, with its node.
    pub questions: Vec<(usize, Vec<u8>)>,
    /// What the latest session has said of earlier changes.
    pub earlier: Vec<Earlier>,
    /// What the agents have logged, each with its node.
    pub events: Vec<(usize, manet_admin::Event)>,
    hosts: Vec<Host>,
    session: Option<Session>,
    verdict: Option<Verdict>,
    map: Option<manet_proto::control::Map>,
    /// The queries under way, by their origin and number.
    asked: BTreeMap<(usize, u32), (Asker, NodeId)>,
    number: u32,
    /// How much of the simulator's log has been read.
    logged: usize,
    rng: Rng,
}

impl Administered {
    /// Nodes that share a key and an admin, and are still off.
    pub fn new(protocol: Protocol, topology: Topology, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (key, mesh_key) = (AdminKey::new(draw(&mut rng)), Key::from(draw(&mut rng)));
        let host = |node| {
            let (address, admin) = (address(node), key.public());
            let config = format!(
                "protocol = '{protocol}'\naddress = '{address}/16'\nadmins = ['{admin}']\n[[interface]]\nname = 'sim0'\n"
            );
            let disk = MemoryDisk { config, keys: vec![mesh_key.clone()], ..MemoryDisk::default() };
            Host { disk, ..Host::default() }
        };
        let (hosts, mut sim) =
            ((0..topology.count()).map(host).collect(), Sim::new(protocol, topology, seed));
        sim.keep_log();
        let (roster, questions, earlier, events, session, verdict, map, asked) = Default::default();
        Self {
            sim,
            key,
            roster,
            questions,
            earlier,
            events,
            hosts,
            session,
            verdict,
            map,
            asked,
            number: 0,
            logged: 0,
            rng,
        }
    }

    /// A node's files.
    pub fn disk(&mut self, node: usize) -> &mut MemoryDisk {
        let Host { disk, on, .. } = &mut self.hosts[node];
        on.as_mut().map_or(disk, |(agent, _)| agent.disk())
    }

    /// What a node runs with, if it is on.
    pub fn running(&self, node: usize) -> Option<&Running> {
        self.hosts[node].on.as_ref().map(|(_, running)| running)
    }

    /// Has a node answer as the first release does.
    pub fn use_first_release(&mut self, node: usize) {
        self.hosts[node].is_first_release = true;
    }

    /// Starts a node, unless it is on.
    pub fn start(&mut self, node: usize) -> Result<()> {
        if self.hosts[node].on.is_none() {
            let (disk, now) = (self.disk(node).clone(), self.now());
            let running = read(&disk, false)?;
            let mut agent = Agent::new(disk, draw(&mut self.rng), now);
            agent.on_config(now);
            self.hosts[node].on = Some((agent, running));
            self.configure(node);
        }
        self.sim.start(node)
    }

    /// Cuts a node's power.
    pub fn kill(&mut self, node: usize) -> Result<()> {
        self.hosts[node].disk = self.disk(node).clone();
        self.hosts[node].on = None;
        self.fail_queries(node);
        self.sim.kill(node)
    }

    /// Lets time pass.
    pub fn wait(&mut self, span: Duration) -> Result<()> {
        let end = self.sim.now() + span;
        while self.sim.now() < end {
            self.step()?;
        }
        Ok(())
    }

    /// Gathers a map, and begins a command.
    pub fn begin(&mut self, command: impl Into<Command>) -> Result<()> {
        self.abandon();
        (self.map, self.verdict, self.earlier) = Default::default();
        self.sim.input(SEAT, Input::Map);
        self.wait_until(|mesh| mesh.map.is_some())?;
        let (map, seed) = (self.map.take().context("there is no map")?, draw(&mut self.rng));
        let (key, roster) = (self.key.clone(), self.roster.clone());
        self.session = Some(Session::new(command.into(), key, roster, map, seed, self.now()));
        Ok(())
    }

    /// Ends the command as if manetctl were killed.
    pub fn abandon(&mut self) {
        self.session = None;
        self.asked.retain(|_, (asker, _)| *asker != Asker::Session);
    }

    /// How the latest command has ended, if it has.
    pub fn verdict(&self) -> Option<&Verdict> {
        self.verdict.as_ref()
    }

    /// Runs a command to its end.
    pub fn run(&mut self, command: impl Into<Command>) -> Result<Verdict> {
        self.begin(command)?;
        self.finish()
    }

    /// Runs the command that has begun to its end.
    pub fn finish(&mut self) -> Result<Verdict> {
        self.wait_until(|mesh| mesh.verdict.is_some())?;
        self.verdict.clone().context("there is no verdict")
    }

    /// Lets time pass until `is_done`.
    pub fn wait_until(&mut self, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        let end = self.sim.now() + PATIENCE;
        while !is_done(self) {
            if self.sim.now() > end {
                bail!("it has not happened within {PATIENCE:?}");
            }
            self.step()?;
        }
        Ok(())
    }

    /// Does as [`ask`](Self::ask), unless the question is one too many of `asker`'s or of all.
    pub fn ask_as(
        &mut self,
        asker: NodeId,
        node: usize,
        question: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        let now = self.now();
        if self.hosts[node].quotas.take(asker, now) { self.ask(node, question) } else { Ok(None) }
    }

    /// Hands a node a question, as anyone with the mesh's key can, and gives its reply.
    pub fn ask(&mut self, node: usize, question: &[u8]) -> Result<Option<Vec<u8>>> {
        let (now, host) = (self.now(), &mut self.hosts[node]);
        let (Some((agent, running)), Some(daemon)) = (&mut host.on, self.sim.daemon(node)) else {
            return Ok(None);
        };
        if host.is_first_release {
            return Ok(Some(UNREADABLE.into()));
        }
        let usable = daemon.neighbors().into_iter().filter(|neighbor| neighbor.usable);
        let view = View {
            node: address(node).into(),
            admins: running.config.admins.clone(),
            keys: running.keys.clone(),
            is_on_trial: running.is_on_trial,
            needs_restart: Vec::new(),
            relays: running.config.relay != Relay::Never,
            neighbors: usable.map(|neighbor| neighbor.address).collect(),
        };
        let reply = agent.on_question(now, &view, question);
        let has_power = self.act(node)?;
        Ok(reply.filter(|_| has_power))
    }

    fn now(&self) -> Instant {
        Instant::ZERO + self.sim.now()
    }

    fn step(&mut self) -> Result<()> {
        self.sim.wait(STEP)?;
        let now = self.now();
        for &(_, node, ref event) in &self.sim.log()[self.logged..] {
            let host = &mut self.hosts[node];
            if let (&Event::NeighborUp(neighbor), Some((agent, running))) = (event, &mut host.on)
                && !running.config.admins.is_empty()
                && !host.is_first_release
            {
                agent.on_neighbor(now, neighbor);
            }
        }
        self.logged = self.sim.log().len();
        for (node, output) in self.sim.take_query_outputs() {
            match output {
                Output::Asked(id, question) => {
                    if let Some(reply) = self.ask_as(id.origin, node, &question)? {
                        self.sim.input(node, Input::Answer(id, [&reply, END].concat()));
                    }
                }
                Output::Answered(number, answer) => {
                    let reply =
                        |answer: Vec<u8>| answer.strip_suffix(END).unwrap_or_default().into();
                    self.on_answered(node, number, answer.map(reply))
                }
                Output::Map(map) => self.map = Some(*map),
                _ => {}
            }
        }
        for node in 0..self.hosts.len() {
            self.hosts[node].on.iter_mut().for_each(|(agent, _)| agent.on_timer(now));
            self.act(node)?;
        }
        self.drive_session()
    }

    fn drive_session(&mut self) -> Result<()> {
        let now = self.now();
        if let Some(session) =
            self.session.as_mut().filter(|it| it.deadline().is_some_and(|due| due <= now))
        {
            session.on_timer(now);
        }
        while let Some(output) = self.session.as_mut().and_then(Session::next_output) {
            match output {
                manet_admin::Output::Ask(target, question) => {
                    self.questions.push((node_at(target), question.clone()));
                    self.send(SEAT, Asker::Session, target, question)?;
                }
                manet_admin::Output::Store(roster) => self.roster = roster,
                manet_admin::Output::Earlier(earlier) => self.earlier.push(earlier),
                manet_admin::Output::Progress(_) => {}
                manet_admin::Output::Done(verdict) => self.verdict = Some(verdict),
            }
        }
        Ok(())
    }

    fn send(&mut self, from: usize, asker: Asker, target: NodeId, query: Vec<u8>) -> Result<()> {
        self.number += 1;
        let number = self.number;
        self.asked.insert((from, number), (asker, target));
        if node_at(target) == from || self.hosts[from].on.is_none() {
            let reply = self.ask_as(address(from).into(), from, &query)?;
            self.on_answered(from, number, reply.ok_or(QueryFailure::Silent));
        } else {
            self.sim.input(from, Input::Query { number, target, query });
        }
        Ok(())
    }

    fn on_answered(&mut self, node: usize, number: u32, answer: Result<Vec<u8>, QueryFailure>) {
        let (now, Some((asker, target))) = (self.now(), self.asked.remove(&(node, number))) else {
            return;
        };
        match (asker, &mut self.session, &mut self.hosts[node].on, answer) {
            (Asker::Agent, _, Some((agent, _)), Ok(reply)) => agent.on_reply(target, &reply),
            (Asker::Session, Some(session), _, answer) => {
                let response = match answer {
                    Ok(reply) if reply == UNREADABLE.as_bytes() => {
                        Response::of(Err(UNREADABLE.into()))
                    }
                    answer => answer.map_or(Response::Silent, Response::Reply),
                };
                session.on_response(now, target, response);
            }
            _ => {}
        }
    }

    /// A node that stops takes its queries with it.
    fn fail_queries(&mut self, node: usize) {
        let open =
            self.asked.keys().filter(|&&(origin, _)| origin == node).map(|&(_, number)| number);
        for number in Vec::from_iter(open) {
            self.on_answered(node, number, Err(QueryFailure::Silent));
        }
    }

    /// Carries out what an agent asks for, and says whether the node's power has lasted.
    fn act(&mut self, node: usize) -> Result<bool> {
        if self.disk(node).writes_until_power_cut.take_if(|left| *left == 0).is_some() {
            self.kill(node)?;
            return self.start(node).map(|()| false);
        }
        while let Some((agent, running)) = &mut self.hosts[node].on
            && let Some(action) = agent.next_action()
        {
            let is_on_trial = running.is_on_trial;
            match action {
                Action::BeginTrial => self.reload(node, true)?,
                Action::GoBack | Action::Keep => self.reload(node, false)?,
                Action::UseKeys => self.reload(node, is_on_trial)?,
                Action::Ask(neighbor, question) => {
                    self.send(node, Asker::Agent, neighbor, question)?
                }
                Action::Event(event) => self.events.push((node, event)),
            }
        }
        Ok(true)
    }

    fn reload(&mut self, node: usize, is_on_trial: bool) -> Result<()> {
        let Some((agent, running)) = &mut self.hosts[node].on else { return Ok(()) };
        let old = std::mem::replace(running, read(agent.disk(), is_on_trial)?);
        if old.config.protocol != running.config.protocol {
            self.sim.stop(node)?;
            self.fail_queries(node);
        }
        self.configure(node);
        self.sim.start(node)
    }

    fn configure(&mut self, node: usize) {
        let Some(Running { config, keys, .. }) = self.running(node).cloned() else { return };
        self.sim.configure(node, |settings| {
            (settings.protocol, settings.keys, settings.block) =
                (config.protocol, keys, config.block);
            (settings.relay, settings.remote_queries) = (config.relay, config.remote_queries);
        });
    }
}

fn read(disk: &MemoryDisk, is_on_trial: bool) -> Result<Running> {
    let trial = disk.settings.trial.as_ref().filter(|_| is_on_trial);
    let overlay = trial.map_or(&disk.settings.overlay, |trial| &trial.overlay);
    let config = Config::overlaid(&disk.config()?, overlay, "config")?;
    Ok(Running { config, keys: disk.keys.clone(), is_on_trial })
}

fn draw(rng: &mut Rng) -> [u8; 32] {
    std::array::from_fn(|_| rng.u8(..))
}
