//! What `replay.js` plays: places, links, clusters, routes and searches. Clusters and searches are
//! read from the frames, so real daemons need not be asked.

use anyhow::Result;
use manet_proto::wire::{Body, Extension, Header, Message, OfferKind};
use serde::Serialize;

use crate::scenario::{Moment, STEP};
use crate::{Point, Scenario, Topology, Transmission, node_at};

/// Bounds on a page's size: its scenes, their nodes in all, and its messages.
const MAX_SCENES: usize = 1200;
const MAX_PLACES: usize = 120_000;
const MAX_FLASHES: usize = 100_000;

/// The length at which one hop is drawn, where nodes have no places.
const HOP: f64 = 100.0;

/// The mesh at one time. A part that is left out is as in the scene before.
#[derive(Serialize)]
struct Scene {
    at: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    places: Option<Vec<[i32; 2]>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<Vec<[usize; 2]>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    leaders: Option<Vec<Option<usize>>>,
    /// The nodes whose daemon does not run.
    #[serde(skip_serializing_if = "Option::is_none")]
    stopped: Option<Vec<usize>>,
    routes: Vec<Vec<usize>>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Start,
    Request,
    Reply,
}

/// A message of a search: its time, the two ends of the link that it crossed, and its kind. For a
/// broadcast that is the link over which its sender had it.
#[derive(Serialize)]
struct Flash(f64, usize, usize, Kind);

#[derive(Default, Serialize)]
pub(super) struct Replay {
    names: Vec<String>,
    duration: f64,
    scenes: Vec<Scene>,
    flashes: Vec<Flash>,
    #[serde(skip)]
    pub(super) is_encrypted: bool,
    #[serde(skip)]
    state: State,
}

#[derive(Default)]
struct State {
    /// Steps from one scene to the next, and steps so far.
    stride: usize,
    steps: usize,
    leaders: Vec<Option<usize>>,
    /// What the player shows after the scenes so far.
    shown_places: Vec<[i32; 2]>,
    shown_links: Vec<[usize; 2]>,
    shown_leaders: Vec<Option<usize>>,
    shown_stopped: Vec<usize>,
}

impl Replay {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let (names, duration) = (scenario.names().to_vec(), scenario.duration);
        let steps = duration.div_duration_f64(STEP) as usize;
        let stride = steps.div_ceil((MAX_PLACES / names.len()).min(MAX_SCENES)).max(1);
        let state = State { stride, leaders: vec![None; names.len()], ..State::default() };
        Self {
            names,
            duration: duration.as_secs_f64(),
            is_encrypted: scenario.is_encrypted(),
            state,
            ..Self::default()
        }
    }

    /// The time from which searches are left out, if the page has no room for all.
    pub(super) fn searches_end(&self) -> Option<f64> {
        self.flashes.get(MAX_FLASHES - 1).map(|last| last.0)
    }

    pub(super) fn watch(&mut self, moment: &Moment, frames: &[Transmission]) -> Result<()> {
        for frame in if self.is_encrypted { &[] } else { frames } {
            let (header, body) = Header::decode(&frame.bytes)?;
            let at = frame.at.saturating_sub(moment.zero).as_micros() as f64 / 1e6;
            let mut to = frame.to;
            for message in Body::decode(body, header.sender.node)?.messages {
                if let Message::To(named) = message {
                    to = Some(node_at(named));
                }
                self.on_message(at, frame.from, to, &message);
            }
        }
        if self.state.steps.is_multiple_of(self.state.stride) {
            self.add_scene(moment)?;
        }
        self.state.steps += 1;
        Ok(())
    }

    fn on_message(&mut self, at: f64, from: usize, to: Option<usize>, message: &Message) {
        let flash = match (message, message.request()) {
            (Message::Report(_), _) => {
                for extension in message.extensions() {
                    if let Extension::Claim(claim) = extension {
                        self.state.leaders[from] = claim.leader.map(node_at);
                    }
                }
                None
            }
            (Message::Offer(offer), _) if offer.kind == OfferKind::Reply && !offer.of_refresh => {
                to.map(|to| Flash(at, from, to, Kind::Reply))
            }
            (Message::Refresh(_), _) | (_, None) => None,
            (_, Some(request)) => {
                let previous = request.path.previous().map(node_at);
                let kind = if previous.is_none() { Kind::Start } else { Kind::Request };
                let (a, b) = to.map_or((previous.unwrap_or(from), from), |to| (from, to));
                Some(Flash(at, a, b, kind))
            }
        };
        self.flashes.extend(flash.filter(|_| self.flashes.len() < MAX_FLASHES));
    }

    fn add_scene(&mut self, moment: &Moment) -> Result<()> {
        let (topology, state) = (moment.testbed.topology(), &mut self.state);
        let is_first = self.scenes.is_empty();
        let places = match moment.places {
            Some(places) => rounded(places, 1.0),
            None if is_first => laid_out(topology),
            None => state.shown_places.clone(),
        };
        let carries = |from, to| moment.scenario.carries(moment.testbed, from, to);
        let links = topology
            .edges()
            .map(|((a, b), _)| [a, b])
            .filter(|&[a, b]| a < b && carries(a, b) && carries(b, a));
        let stopped =
            Vec::from_iter((0..topology.count()).filter(|&it| !moment.testbed.is_running(it)));
        stopped.iter().for_each(|&node| state.leaders[node] = None);
        let routes = moment.flows.iter().map(|&(from, to)| moment.testbed.route(from, to));
        self.scenes.push(Scene {
            at: moment.at.as_secs_f64(),
            places: if_changed(&mut state.shown_places, places, is_first),
            links: if_changed(&mut state.shown_links, links.collect(), is_first),
            leaders: if_changed(&mut state.shown_leaders, state.leaders.clone(), is_first),
            stopped: if_changed(&mut state.shown_stopped, stopped, is_first),
            routes: routes.collect::<Result<_>>()?,
        });
        Ok(())
    }
}

fn if_changed<T: Clone + PartialEq>(shown: &mut T, now: T, is_first: bool) -> Option<T> {
    (std::mem::replace(shown, now.clone()) != now || is_first).then_some(now)
}

fn laid_out(topology: &Topology) -> Vec<[i32; 2]> {
    let neighbors: Vec<Vec<usize>> =
        (0..topology.count()).map(|node| topology.neighbors(node).collect()).collect();
    rounded(&manet_draw::places(&neighbors), HOP)
}

fn rounded(places: &[Point], scale: f64) -> Vec<[i32; 2]> {
    places.iter().map(|place| place.map(|length| (length * scale).round() as i32)).collect()
}
