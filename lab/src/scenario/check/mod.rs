//! Turns a scenario file into a [`Scenario`], checking that its parts fit together.

mod ground;
mod medium;

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use manet_config::{Document, Mistake};
use manet_problem::Problem;
use manet_proto::{Class, PrdsSettings, Protocol, Tuning};
use toml::Spanned;

use super::file::{self, File, Name, Nodes, Time};
use super::movement::Walk;
use super::names::{Direction, MAX_NODES, Names, directions};
use super::{Action, Flow, Ground, Load, Scenario};
use crate::testbed::{PACKET_GAP, PACKET_SIZE};

/// A payload holds the packet's number, and fits an Ethernet frame.
const PAYLOADS: std::ops::RangeInclusive<usize> = 8..=1472;

/// Packets in one flow. Each is kept in memory for the report.
const MAX_PACKETS: f64 = 1e7;

type Result<T> = std::result::Result<T, Mistake>;

struct Checker<'a> {
    document: &'a Document,
    /// What the paths of other files start from.
    dir: &'a Path,
    names: Names,
    /// `nodes` was given, so every other name must be among them.
    closed: bool,
    duration: Duration,
}

pub(super) fn scenario(document: &Document, dir: &Path) -> Result<Scenario> {
    let file: File = document.parse(file::EXAMPLE)?;
    let mut checker = Checker {
        document,
        dir,
        names: Names::default(),
        closed: false,
        duration: file.duration.0,
    };
    if let Some(nodes) = &file.nodes {
        checker.declare(nodes)?;
    }
    let mut actions = Vec::new();
    let ground = checker.ground(&file, &mut actions)?;
    if checker.names.all().is_empty() {
        return Err(document.mistake(
            None,
            Problem::new("there are no nodes", "Add some, as in: links = [\"A-B-C\"]"),
        ));
    }
    for step in &file.moves {
        checker.require(
            file.field.is_some(),
            step.node.span(),
            "a move needs a field",
            "Add a [field] with a `range`.",
        )?;
        let walk = Walk { target: step.target.map(|metres| metres.0), speed: step.speed.0 };
        actions
            .push((checker.time(&step.at, "move")?, Action::Move(checker.node(&step.node)?, walk)));
    }
    for (number, fault) in file.faults.iter().enumerate() {
        actions.push((checker.time(&fault.get_ref().at, "fault")?, checker.fault(fault, number)?));
    }
    let medium = checker.medium(&file)?;
    let mut prds = PrdsSettings::default();
    if let Ground::Field(field) = &ground {
        prds.range = field.range;
    }
    let prds = file.prds.check(prds, document)?;
    Ok(Scenario {
        sections: protocol_sections(document)?,
        protocol: file.protocol.map_or(Protocol::Cob, |name| name.0),
        seed: file.seed.unwrap_or(1),
        tuning: Tuning {
            cob: manet_config::check_cob(file.cob, document)?,
            owl: file.owl,
            prds,
            revocation: file.revocation,
            without: file.without,
        },
        battery: file.battery.map(u64::from),
        medium,
        settle: file.settle.0,
        duration: checker.duration,
        flows: file
            .flows
            .iter()
            .map(|flow| checker.flows(flow))
            .collect::<Result<Vec<_>>>()?
            .concat(),
        document: document.clone().into(),
        names: checker.names,
        ground,
        actions,
    })
}

fn protocol_sections(document: &Document) -> Result<String> {
    let file: toml::Table = document.parse(file::EXAMPLE)?;
    let line = |name| Some(format!("{name} = {}\n", file.get(name)?));
    Ok(["cob", "owl", "prds"].into_iter().filter_map(line).collect())
}

impl Checker<'_> {
    fn at<T>(&self, span: Range<usize>, result: std::result::Result<T, Problem>) -> Result<T> {
        result.map_err(|problem| self.document.mistake(Some(span), problem))
    }

    fn require(&self, holds: bool, span: Range<usize>, what: &str, fix: &str) -> Result<()> {
        self.at(span, if holds { Ok(()) } else { Err(Problem::new(what, fix)) })
    }

    fn node(&self, name: &Name) -> Result<usize> {
        self.at(name.span(), self.names.find(name.get_ref()))
    }

    fn time(&self, at: &Spanned<Time>, of: &str) -> Result<Duration> {
        let (time, what) = (at.get_ref().0, format!("the {of} comes after the end"));
        self.require(
            time <= self.duration,
            at.span(),
            &what,
            "Make it earlier, or raise `duration`.",
        )
        .map(|()| time)
    }

    fn link(&self, chain: &Name) -> Result<Vec<Direction>> {
        self.at(chain.span(), directions(chain.get_ref(), |name| self.names.find(name)))
    }

    fn introduce(&mut self, name: &str) -> std::result::Result<usize, Problem> {
        if self.closed { self.names.find(name) } else { self.names.add(name) }
    }

    fn declare(&mut self, nodes: &Spanned<Nodes>) -> Result<()> {
        let names = match nodes.get_ref() {
            Nodes::Count(count) => {
                (1..=*count).take(MAX_NODES + 1).map(|number| format!("n{number}")).collect()
            }
            Nodes::Names(names) => names.clone(),
        };
        for (index, name) in names.iter().enumerate() {
            let number = self.names.add(name);
            let new = self.at(nodes.span(), number)? == index;
            self.require(new, nodes.span(), &format!("{name} is named twice"), "Remove one.")?;
        }
        self.closed = true;
        Ok(())
    }

    /// The ends of a flow, unless they are left to chance.
    fn ends(&self, spanned: &Spanned<file::Flow>) -> Result<Option<(usize, usize)>> {
        match spanned.get_ref() {
            file::Flow { from: Some(from), to: Some(to), pairs: None, .. } => {
                let ends = (self.node(from)?, self.node(to)?);
                self.require(
                    ends.0 != ends.1,
                    to.span(),
                    "the flow ends where it starts",
                    "Name another node.",
                )?;
                Ok(Some(ends))
            }
            file::Flow { from: None, to: None, pairs: Some(_), .. } => {
                self.require(
                    self.names.all().len() > 1,
                    spanned.span(),
                    "a pair needs two nodes",
                    "Add a node.",
                )?;
                Ok(None)
            }
            _ => {
                let fix = "Give it `from` and `to`, or else a number of random `pairs`.";
                self.at(spanned.span(), Err(Problem::new("the flow's ends are not clear", fix)))
            }
        }
    }

    fn flows(&self, spanned: &Spanned<file::Flow>) -> Result<Vec<Flow>> {
        let (flow, span) = (spanned.get_ref(), || spanned.span());
        let (ends, count) = (self.ends(spanned)?, flow.pairs.map_or(1, |pairs| pairs.get()));
        let (begin, end) = (flow.begin.0, flow.end.map_or(self.duration, |end| end.0));
        let fix = "Let it begin before it ends, and end within the scenario's `duration`.";
        self.require(
            begin < end && end <= self.duration,
            span(),
            "the flow's times do not fit",
            fix,
        )?;
        let lasts = flow.lasts.map_or(end - begin, |lasts| lasts.0);
        self.require(
            !lasts.is_zero() && lasts <= end - begin,
            span(),
            "the flow's `lasts` does not fit",
            "Make it above zero, and no longer than from `begin` to `end`.",
        )?;
        let load = self.load(spanned, lasts * count.into())?;
        Ok(vec![Flow { ends, begin, end, lasts, load }; count.into()])
    }

    /// What a flow sends, whose pairs last for `in_all` together.
    fn load(&self, spanned: &Spanned<file::Flow>, in_all: Duration) -> Result<Load> {
        let (flow, span) = (spanned.get_ref(), || spanned.span());
        if flow.greedy {
            self.require(
                flow.rate.is_none() && flow.bytes.is_none() && flow.class.is_none(),
                span(),
                "a greedy flow sends full, unmarked packets as fast as it can",
                "Leave out `rate`, `bytes` and `class`.",
            )?;
            return Ok(Load::Greedy);
        }
        let gap = flow
            .rate
            .map_or(PACKET_GAP, |rate| Duration::from_micros((1e6 / rate.0).round() as u64));
        let packets = in_all.div_duration_f64(gap);
        self.require(
            packets <= MAX_PACKETS,
            span(),
            "the flow has over ten million packets",
            "Lower its `rate`.",
        )?;
        let bytes = flow.bytes.unwrap_or(PACKET_SIZE);
        let fix = format!("Set `bytes` from {} to {}.", PAYLOADS.start(), PAYLOADS.end());
        self.require(
            PAYLOADS.contains(&bytes),
            span(),
            "the flow's packets cannot have that size",
            &fix,
        )?;
        Ok(Load::Steady { gap, bytes, class: flow.class.map_or(Class::BEST_EFFORT, |name| name.0) })
    }

    fn fault(&self, spanned: &Spanned<file::Fault>, number: usize) -> Result<Action> {
        let fault = spanned.get_ref();

        let paired = (fault.loss.is_none() || fault.restore.is_some())
            && (fault.hop.is_none() || fault.cut_route.is_some());
        self.require(
            paired,
            spanned.span(),
            "a key does not go with this fault",
            "Use `loss` with `restore`, and `hop` with `cut_route`.",
        )?;
        let loss = fault.loss.unwrap_or_default().0;
        let on_node = |name: &Option<Name>, action: fn(usize) -> Action| {
            name.as_ref().map(|name| self.node(name).map(action))
        };
        let mut actions = [
            fault.cut.as_ref().map(|chain| Ok(Action::Link(self.link(chain)?, None))),
            fault.restore.as_ref().map(|chain| Ok(Action::Link(self.link(chain)?, Some(loss)))),
            fault
                .cut_route
                .as_ref()
                .map(|ends| self.cut_route(ends, fault.hop.map_or(1, usize::from), number)),
            on_node(&fault.stop, Action::Stop),
            on_node(&fault.kill, Action::Kill),
            on_node(&fault.start, Action::Start),
            on_node(&fault.restart, Action::Restart),
        ]
        .into_iter()
        .flatten();
        match (actions.next(), actions.next()) {
            (Some(action), None) => action,
            _ => {
                let fix = "Give it one of: cut, restore, cut_route, stop, kill, start, restart.";
                self.at(spanned.span(), Err(Problem::new("a fault must do exactly one thing", fix)))
            }
        }
    }

    fn cut_route(&self, ends: &Name, hop: usize, fault: usize) -> Result<Action> {
        let link = self.link(ends)?;
        let two = ends.get_ref().matches(['-', '>']).count() == 1;
        self.require(
            two,
            ends.span(),
            "a route has two ends",
            "Name its source and destination, as in \"A-D\".",
        )?;
        Ok(Action::CutRoute { from: link[0].0, to: link[0].1, hop, fault })
    }
}
