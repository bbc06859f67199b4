//! Turns a scenario file into a [`Scenario`], checking that its parts fit together.

use std::ops::Range;
use std::time::Duration;

use manet_config::{Document, Mistake, Problem};
use manet_proto::{PrdsSettings, Protocol, Tuning};
use toml::Spanned;

use super::file::{self, File, Name, Nodes};
use super::movement::{Field, Walk};
use super::names::{Direction, MAX_NODES, Names, directions};
use super::{Action, Flow, Ground, Scenario};
use crate::testbed::{PACKET_GAP, PACKET_SIZE};
use crate::{Medium, Topology};

/// A payload holds the packet's number, and fits an Ethernet frame.
const PAYLOADS: std::ops::RangeInclusive<usize> = 8..=1472;

/// Packets in one flow. Each is kept in memory for the report.
const MAX_PACKETS: f64 = 1e7;

type Result<T> = std::result::Result<T, Mistake>;

struct Checker<'a> {
    document: &'a Document,
    names: Names,
    /// `nodes` was given, so every other name must be among them.
    closed: bool,
    duration: Duration,
}

pub(super) fn scenario(document: &Document) -> Result<Scenario> {
    let file: File = document.parse(file::EXAMPLE)?;
    let mut checker =
        Checker { document, names: Names::default(), closed: false, duration: file.duration.0 };
    if let Some(nodes) = &file.nodes {
        checker.declare(nodes)?;
    }
    let ground = checker.ground(&file)?;
    if checker.names.all().is_empty() {
        return Err(document.mistake(
            None,
            Problem::new("there are no nodes", "Add some, as in: links = [\"A-B-C\"]"),
        ));
    }
    let mut actions = Vec::new();
    for step in &file.moves {
        checker.require(
            file.field.is_some(),
            step.node.span(),
            "a move needs a field",
            "Add a [field] with a `range`.",
        )?;
        let walk = Walk { target: step.target.map(|metres| metres.0), speed: step.speed.0 };
        actions.push((step.at.0, Action::Move(checker.node(&step.node)?, walk)));
    }
    for fault in &file.faults {
        actions.push((fault.get_ref().at.get_ref().0, checker.fault(fault)?));
    }
    let file::Medium { loss, duplication, delay, jitter, signal, feedback } = file.medium;
    let delay =
        delay.map_or(Medium::default().delay, |delay| delay.0.max(Duration::from_micros(1)));
    let mut prds = PrdsSettings::default();
    prds.range = file.field.as_ref().map_or(prds.range, |field| field.get_ref().range.0);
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
        medium: Medium {
            loss: loss.0,
            duplication: duplication.0,
            delay,
            jitter: jitter.0,
            signal,
            feedback,
        },
        duration: checker.duration,
        flows: file.flows.iter().map(|flow| checker.flow(flow)).collect::<Result<_>>()?,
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

    fn ground(&mut self, file: &File) -> Result<Ground> {
        let Some(field) = &file.field else {
            if let Some(name) = file.positions.keys().next() {
                self.require(
                    false,
                    name.span(),
                    "positions need a field",
                    "Add a [field] with a `range`.",
                )?;
            }
            return self.links(&file.links).map(Ground::Links);
        };
        let fix = "Keep one: links say who hears whom, and on a field that follows from positions.";
        self.require(file.links.is_empty(), field.span(), "there are both links and a field", fix)?;
        self.field(field, file).map(Ground::Field)
    }

    fn links(&mut self, chains: &[Name]) -> Result<Topology> {
        let mut all = Vec::new();
        for chain in chains {
            let found = directions(chain.get_ref(), |name| self.introduce(name));
            all.extend(self.at(chain.span(), found)?);
        }
        let mut topology = Topology::new(self.names.all().len(), []);
        all.into_iter().for_each(|(from, to)| topology.direct(from, to, Some(0.0)));
        Ok(topology)
    }

    fn field(&mut self, spanned: &Spanned<file::Field>, file: &File) -> Result<Field> {
        let mut written: Vec<_> = file.positions.iter().collect();
        written.sort_by_key(|(name, _)| name.span().start);
        let mut positions = vec![None; self.names.all().len()];
        for (name, place) in written {
            let found = self.introduce(name.get_ref());
            let node = self.at(name.span(), found)?;
            positions.resize(self.names.all().len(), None);
            positions[node] = Some(place.map(|metres| metres.0));
        }
        let field = spanned.get_ref();
        let placed = field.size.is_some() || positions.iter().all(Option::is_some);
        let fix = "Give each a position, or the field a size, as in: size = [700, 700]";
        self.require(placed, spanned.span(), "some nodes have nowhere to stand", fix)?;
        Ok(Field {
            range: field.range.0,
            size: field.size.unwrap_or_default().map(|side| side.0),
            speeds: field.speeds.map(|speeds| speeds.map(|speed| speed.0)),
            pause: field.pause.0,
            gps: field.gps,
            positions,
        })
    }

    fn flow(&self, spanned: &Spanned<file::Flow>) -> Result<Flow> {
        let (flow, span) = (spanned.get_ref(), || spanned.span());
        let (from, to) = (self.node(&flow.from)?, self.node(&flow.to)?);
        self.require(
            from != to,
            flow.to.span(),
            "the flow ends where it starts",
            "Name another node.",
        )?;
        let (begin, end) = (flow.begin.0, flow.end.map_or(self.duration, |end| end.0));
        let fix = "Let it begin before it ends, and end within the scenario's `duration`.";
        self.require(
            begin < end && end <= self.duration,
            span(),
            "the flow's times do not fit",
            fix,
        )?;
        let gap = flow
            .rate
            .map_or(PACKET_GAP, |rate| Duration::from_micros((1e6 / rate.0).round() as u64));
        let packets = (end - begin).div_duration_f64(gap);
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
        Ok(Flow { from, to, begin, end, gap, bytes })
    }

    fn fault(&self, spanned: &Spanned<file::Fault>) -> Result<Action> {
        let fault = spanned.get_ref();
        let in_time = fault.at.get_ref().0 <= self.duration;
        self.require(
            in_time,
            fault.at.span(),
            "the fault comes after the end",
            "Move it, or raise `duration`.",
        )?;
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
                .map(|ends| self.cut_route(ends, fault.hop.map_or(1, usize::from))),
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

    fn cut_route(&self, ends: &Name, hop: usize) -> Result<Action> {
        let link = self.link(ends)?;
        let two = ends.get_ref().matches(['-', '>']).count() == 1;
        self.require(
            two,
            ends.span(),
            "a route has two ends",
            "Name its source and destination, as in \"A-D\".",
        )?;
        Ok(Action::CutRoute { from: link[0].0, to: link[0].1, hop })
    }
}
