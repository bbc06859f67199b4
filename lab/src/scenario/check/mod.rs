//! Turns a scenario file into a [`Scenario`], checking that its parts fit together.

mod flows;
mod ground;
mod medium;
mod memory;
mod nodes;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use manet_config::{Document, Mistake};
use manet_problem::Problem;
use manet_proto::{PrdsSettings, Protocol, Tuning};
use toml::Spanned;

use super::file::{self, File, Name, Nodes, Time};
use super::movement::{Move, Walk};
use super::names::{Direction, MAX_NODES, Names, directions};
use super::settings::NodeSettings;
use super::{Action, Ground, Scenario};
use crate::addresses::name_of;

type Result<T> = std::result::Result<T, Mistake>;

struct Checker<'a> {
    document: &'a Document,
    /// What the paths of other files start from.
    dir: &'a Path,
    names: Names,
    /// `nodes` was given, so every other name must be among them.
    closed: bool,
    duration: Duration,
    nodes: Vec<Arc<NodeSettings>>,
    /// The protocol of the mesh that the topology is a map of.
    protocol: Option<Protocol>,
    warnings: Vec<String>,
}

pub(super) fn scenario(document: &Document, dir: &Path) -> Result<Scenario> {
    let file: File = document.parse(file::EXAMPLE)?;
    let (names, duration) = (Names::default(), file.duration.0);
    let mut checker = Checker {
        document,
        dir,
        names,
        closed: false,
        duration,
        nodes: Vec::new(),
        protocol: None,
        warnings: Vec::new(),
    };
    if let Some(nodes) = &file.nodes {
        checker.declare(nodes)?;
    }
    let mut actions = Vec::new();
    let ground = checker.ground(&file, &mut actions)?;
    if checker.names.all().is_empty() {
        let problem = Problem::new("there are no nodes", "Add some, as in: links = [\"A-B-C\"]");
        return Err(document.mistake(None, problem));
    }
    checker.nodes = checker.nodes(&file)?;
    for file::Move { node, at, target, speed } in &file.moves {
        let fix = "Add a [field] with a `range`.";
        checker.require(file.field.is_some(), node, "a move needs a field", fix)?;
        let walk = Walk { target: target.map(|metres| metres.0), speed: speed.0 };
        actions
            .push((checker.time(at, "move")?, Action::Move(checker.node(node)?, Move::Walk(walk))));
    }
    for (number, fault) in file.faults.iter().enumerate() {
        actions.push((checker.time(&fault.get_ref().at, "fault")?, checker.fault(fault, number)?));
    }
    let medium = checker.medium(&file, &ground)?;
    let mut prds = PrdsSettings::default();
    if let Ground::Field(field) = &ground {
        prds.range = field.range;
    }
    let flows = checker.all_flows(&file)?;
    let prds = file.prds.check(prds, document)?;
    let scenario = Scenario {
        sections: protocol_sections(document)?,
        protocol: file.protocol.map(|name| name.0).or(checker.protocol).unwrap_or(Protocol::Cob),
        seed: file.seed.unwrap_or(1),
        tuning: Tuning {
            cob: manet_config::check_cob(file.cob, document)?,
            owl: file.owl,
            prds,
            revocation: file.revocation,
            hello_interval: None,
            without: file.without,
        },
        medium,
        settle: file.settle.0,
        duration,
        flows,
        nodes: checker.nodes,
        document: document.clone().into(),
        names: checker.names,
        ground,
        actions,
        warnings: checker.warnings,
    };
    memory::check(&scenario).map_err(|problem| document.mistake(None, problem))?;
    Ok(scenario)
}

fn protocol_sections(document: &Document) -> Result<String> {
    let file: toml::Table = document.parse(file::EXAMPLE)?;
    let line = |name| Some(format!("{name} = {}\n", file.get(name)?));
    Ok(["cob", "owl", "prds"].into_iter().filter_map(line).collect())
}

impl Checker<'_> {
    /// A mistake at the place in the file where `value` is written.
    fn mistake<V>(&self, value: &Spanned<V>, what: &str, fix: &str) -> Mistake {
        self.document.mistake(Some(value.span()), Problem::new(what, fix))
    }

    fn at<V, T>(&self, value: &Spanned<V>, result: std::result::Result<T, Problem>) -> Result<T> {
        result.map_err(|problem| self.document.mistake(Some(value.span()), problem))
    }

    fn require<V>(&self, holds: bool, value: &Spanned<V>, what: &str, fix: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(self.mistake(value, what, fix)) }
    }

    fn node(&self, name: &Name) -> Result<usize> {
        self.at(name, self.names.find(name.get_ref()))
    }

    fn time(&self, at: &Spanned<Time>, of: &str) -> Result<Duration> {
        let (time, what) = (at.get_ref().0, format!("the {of} comes after the end"));
        self.require(time <= self.duration, at, &what, "Make it earlier, or raise `duration`.")?;
        Ok(time)
    }

    fn link(&self, chain: &Name) -> Result<Vec<Direction>> {
        self.at(chain, directions(chain.get_ref(), |name| self.names.find(name)))
    }

    fn introduce(&mut self, name: &str) -> std::result::Result<usize, Problem> {
        if self.closed { self.names.find(name) } else { self.names.add(name) }
    }

    fn declare(&mut self, nodes: &Spanned<Nodes>) -> Result<()> {
        let names = match nodes.get_ref() {
            Nodes::Count(count) => (0..*count).take(MAX_NODES + 1).map(name_of).collect(),
            Nodes::Names(names) => names.clone(),
        };
        for (index, name) in names.iter().enumerate() {
            let number = self.names.add(name);
            let new = self.at(nodes, number)? == index;
            self.require(new, nodes, &format!("{name} is named twice"), "Remove one.")?;
        }
        self.closed = true;
        Ok(())
    }

    fn fault(&self, at: &Spanned<file::Fault>, number: usize) -> Result<Action> {
        let fault = at.get_ref();
        let paired = (fault.loss.is_none() || fault.restore.is_some())
            && (fault.hop.is_none() || fault.cut_route.is_some());
        let fix = "Use `loss` with `restore`, and `hop` with `cut_route`.";
        self.require(paired, at, "a key does not go with this fault", fix)?;
        let (loss, hop) = (fault.loss.map(|loss| loss.0), fault.hop.map_or(1, usize::from));
        let on_node = |name: &Option<Name>, action: fn(usize) -> Action| {
            name.as_ref().map(|name| self.node(name).map(action))
        };
        let actions = [
            fault.cut.as_ref().map(|chain| Ok(Action::Cut(self.link(chain)?))),
            fault.restore.as_ref().map(|chain| Ok(Action::Restore(self.link(chain)?, loss))),
            fault.cut_route.as_ref().map(|ends| self.cut_route(ends, hop, number)),
            on_node(&fault.stop, Action::Stop),
            on_node(&fault.kill, Action::Kill),
            on_node(&fault.start, Action::Start),
            on_node(&fault.restart, Action::Restart),
            fault.uplink_down.as_ref().map(|name| self.uplink(name, false)),
            fault.uplink_up.as_ref().map(|name| self.uplink(name, true)),
        ];
        let fix = "Give it one of: cut, restore, cut_route, stop, kill, start, restart, uplink_down, uplink_up.";
        let action = actions.into_iter().flatten().exactly_one();
        action.map_err(|_| self.mistake(at, "a fault must do exactly one thing", fix))?
    }

    fn uplink(&self, name: &Name, is_up: bool) -> Result<Action> {
        let (node, fix) =
            (self.node(name)?, "Write uplink = true in its section, such as [node.A].");
        self.require(self.nodes[node].has_uplink, name, "this node has no uplink", fix)?;
        Ok(Action::Uplink(node, is_up))
    }

    fn cut_route(&self, ends: &Name, hop: usize, fault: usize) -> Result<Action> {
        let link = self.link(ends)?;
        let two = ends.get_ref().matches(['-', '>']).count() == 1;
        let fix = "Name its source and destination, as in \"A-D\".";
        self.require(two, ends, "a route has two ends", fix)?;
        Ok(Action::CutRoute { from: link[0].0, to: link[0].1, hop, fault })
    }
}
