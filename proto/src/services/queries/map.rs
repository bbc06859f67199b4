//! Gathers a map. One flood asks every node for its summary. Summaries name neighbours, so it shows
//! whom the flood has missed: those are asked one by one, and are missing if they stay silent.

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use super::answering::summary;
use super::parts::Assembly;
use super::send;
use crate::api::control::{Map, MapLink, MapNode, MissingNode, Position};
use crate::api::stats::Limit;
use crate::discovery::Context;
use crate::env::Env;
use crate::types::millis;
use crate::wire::{AnswerPart, LinkRate, LinkSummary, NodeSummary, RemoteQuery, SourceRoute};
use crate::{Instant, NodeId, Rate, Text};

/// With no answer for this long, no more are under way.
const QUIET: Duration = Duration::from_millis(300);

/// Queries to one node that the flood has missed.
const MAX_QUERIES: usize = 4;

/// So many nodes get their last query by a flood, in case the known ways have broken.
const MAX_FLOODS: u8 = 4;

/// The longest that gathering a map takes, and the least from the start of one to that of the next.
const LONGEST: Duration = Duration::from_secs(10);
const SPACING: Duration = Duration::from_secs(1);

/// Nodes on a map, and the bytes of their summaries: enough for a dozen links each.
const MAX_NODES: usize = 4096;
const MAX_BYTES: usize = 768 << 10;

/// A node, and the name that it gives.
type Named = (NodeId, Option<Text>);

#[derive(Default)]
pub(crate) struct Mapper {
    running: Option<Mapping>,
    is_wanted: bool,
    not_before: Instant,
}

impl Mapper {
    pub(super) fn want(&mut self) {
        self.is_wanted |= self.running.is_none();
    }

    pub(super) fn awaits(&self, number: u32) -> bool {
        self.running.as_ref().is_some_and(|mapping| mapping.number == number)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.running.as_ref().map(Mapping::deadline).or(self.is_wanted.then_some(self.not_before))
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        if self.deadline().is_none_or(|deadline| deadline > cx.env.now) {
            return;
        }
        match &mut self.running {
            Some(mapping) => mapping.on_quiet(cx),
            None => {
                self.running = Some(Mapping::start(cx));
                (self.is_wanted, self.not_before) = (false, cx.env.now + SPACING);
            }
        }
    }

    pub(super) fn on_part(&mut self, cx: &mut Context, part: AnswerPart) {
        if let Some(mapping) = &mut self.running {
            mapping.on_part(cx, part);
        }
    }

    /// The names in the summaries that have come since the last call, and when their map began.
    pub(crate) fn take_names(&mut self) -> Option<(Vec<Named>, Instant)> {
        self.running.as_mut().map(|mapping| (std::mem::take(&mut mapping.names), mapping.began))
    }

    /// The map, once all have answered or its time is up.
    pub(crate) fn take_map(&mut self, cx: &Context) -> Option<Map> {
        let is_done = |it: &mut Mapping| it.awaited.is_empty() || cx.env.now - it.began >= LONGEST;
        self.running.take_if(is_done).map(|mapping| mapping.into_map(&cx.env))
    }
}

/// A node that others have a usable link to, and that has not answered.
#[derive(Default)]
struct Awaited {
    witnesses: Vec<NodeId>,
    queries: usize,
}

#[derive(SmartDefault)]
struct Mapping {
    number: u32,
    began: Instant,
    last_answer: Instant,
    /// When the last answer came, or the last queries left.
    last_news: Instant,
    /// The wait from then on.
    #[default(QUIET)]
    patience: Duration,
    /// How long answers to the flood kept coming, once they have stopped. It will reach no node that
    /// is named after that.
    flood_took: Option<Duration>,
    floods: u8,
    bytes: usize,
    arriving: BTreeMap<NodeId, Assembly>,
    summaries: BTreeMap<NodeId, (NodeSummary, SourceRoute)>,
    awaited: BTreeMap<NodeId, Awaited>,
    names: Vec<Named>,
}

impl Mapping {
    fn start(cx: &mut Context) -> Self {
        let (now, way) = (cx.env.now, SourceRoute::new(cx.env.me.node));
        let mut mapping =
            Self { number: cx.env.lot(), began: now, last_news: now, ..Self::default() };
        send(cx, mapping.query(None, way.clone()));
        mapping.on_summary(cx, summary(cx), way);
        mapping
    }

    fn query(&self, target: Option<NodeId>, way: SourceRoute) -> RemoteQuery {
        let (number, attempt) = (self.number, self.floods);
        RemoteQuery { number, attempt, target, first_part: 0, question: None, way }
    }

    fn deadline(&self) -> Instant {
        (self.last_news + self.patience).min(self.began + LONGEST)
    }

    fn on_part(&mut self, cx: &mut Context, part: AnswerPart) {
        let node = part.way.last();
        if self.summaries.contains_key(&node) || !cx.env.in_mesh(node) {
            return;
        }
        if self.bytes >= MAX_BYTES || self.summaries.len() + self.arriving.len() >= MAX_NODES {
            cx.env.stats.refuse(Limit::Size);
            return;
        }
        (self.bytes, self.last_news) = (self.bytes + part.bytes.len(), cx.env.now);
        let assembly = self.arriving.entry(node).or_default();
        if part.index == 0 {
            *assembly = Assembly::default();
        }
        if assembly.add(&part)
            && let Some(bytes) = assembly.take_whole()
        {
            self.arriving.remove(&node);
            match NodeSummary::decode(&bytes) {
                Ok(summary) => {
                    self.names.push((node, summary.name.clone()));
                    self.on_summary(cx, summary, part.way);
                }
                Err(_) => cx.env.stats.dropped.malformed += 1,
            }
        }
    }

    fn on_summary(&mut self, cx: &mut Context, summary: NodeSummary, way: SourceRoute) {
        let node = way.last();
        let usable = summary.links.iter().filter(|link| link.problem.is_none());
        let neighbors: Vec<NodeId> = usable.map(|link| link.node).collect();
        self.last_answer = cx.env.now;
        self.awaited.remove(&node);
        self.summaries.insert(node, (summary, way));
        for neighbor in neighbors {
            if self.summaries.contains_key(&neighbor) || self.awaited.len() >= MAX_NODES {
                continue;
            }
            let awaited = self.awaited.entry(neighbor).or_default();
            awaited.witnesses.push(node);
            if self.flood_took.is_some() && awaited.queries == 0 {
                self.ask_again(cx, neighbor);
            }
        }
    }

    fn on_quiet(&mut self, cx: &mut Context) {
        let flood_took = *self.flood_took.get_or_insert(self.last_answer - self.began);
        self.awaited.retain(|_, awaited| awaited.queries < MAX_QUERIES);
        for node in self.awaited.keys().copied().collect::<Vec<_>>() {
            self.ask_again(cx, node);
        }
        // A last query gets as long as the furthest answer needed.
        let is_last = self.awaited.values().any(|awaited| awaited.queries >= MAX_QUERIES);
        (self.last_news, self.patience) =
            (cx.env.now, if is_last { QUIET + flood_took } else { QUIET });
    }

    /// Each query goes through another witness, in case the last one's link or way is at fault.
    fn ask_again(&mut self, cx: &mut Context, node: NodeId) {
        let Some(awaited) = self.awaited.get_mut(&node) else { return };
        let witness = awaited.witnesses.iter().cycle().nth(awaited.queries);
        let mut way =
            witness.and_then(|witness| self.summaries.get(witness)?.1.clone().through(&[node]));
        awaited.queries += 1;
        if awaited.queries == MAX_QUERIES && self.floods < MAX_FLOODS {
            (way, self.floods) = (Some(SourceRoute::new(cx.env.me.node)), self.floods + 1);
        }
        if let Some(way) = way {
            send(cx, self.query(Some(node), way));
        }
    }

    fn into_map(self, env: &Env) -> Map {
        let missing = self.missing(env);
        let node = |(address, (summary, _))| {
            let NodeSummary { name, role, level, leader, links, rates, groups, position, .. } =
                summary;
            let position = position.map(Position::from).filter(Position::is_on_earth);
            let links = map_links(links, rates);
            MapNode { address, name, role, level, leader, links, groups, position }
        };
        Map {
            origin: env.me.node,
            protocol: env.settings.protocol.to_string(),
            took_ms: millis(self.last_answer - self.began),
            nodes: self.summaries.into_iter().map(node).collect(),
            missing,
        }
    }

    fn missing(&self, env: &Env) -> Vec<MissingNode> {
        let mut missing = BTreeMap::new();
        for (&witness, (summary, _)) in &self.summaries {
            let silence = if summary.never_relays && witness != env.me.node {
                "it lies behind a node that never relays"
            } else {
                "it did not answer"
            };
            for link in summary.links.iter().filter(|link| !self.summaries.contains_key(&link.node))
            {
                let (address, witness) = (link.node, Some(witness));
                let problem = link.problem.as_ref().map_or(silence, Text::as_str).into();
                missing.entry(address).or_insert(MissingNode {
                    address,
                    name: None,
                    witness,
                    last_seen_ms: None,
                    problem,
                });
            }
        }
        missing.into_values().take(MAX_NODES).collect()
    }
}

fn map_links(links: Vec<LinkSummary>, rates: Vec<LinkRate>) -> Vec<MapLink> {
    let mut rates = rates.into_iter();
    links.into_iter().map(|link| map_link(link, rates.next().unwrap_or_default())).collect()
}

fn map_link(
    LinkSummary { node, cost, loss, weakness, poor, problem }: LinkSummary,
    LinkRate { rate, source }: LinkRate,
) -> MapLink {
    MapLink {
        neighbor: node,
        good: problem.is_none() && !poor,
        cost: problem.is_none().then_some(cost),
        loss: f64::from(loss.min(100)) / 100.0,
        signal_dbm: (weakness > 0).then(|| -i16::from(weakness)),
        rate_mbit: rate.map(Rate::mbit),
        rate_source: source,
        problem,
    }
}
