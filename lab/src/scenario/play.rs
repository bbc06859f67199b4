//! Plays a scenario on a testbed.

use std::time::Duration;

use anyhow::{Result, bail};
use fastrand::Rng;
use itertools::Itertools;
use manet_problem::Problem;
use manet_proto::control::Role;

use super::air::Air;
use super::movement::Movement;
use super::paths::Paths;
use super::stream::Stream;
use super::{Action, STEP, Scenario};
use crate::event_queue::EventQueue;
use crate::report::Counts;
use crate::{Delivery, Destination, LimitReached, Point, Report, Testbed};

/// How often a satellite receiver reports.
const FIX_PERIOD: Duration = Duration::from_secs(1);

/// The time after the end, for packets that are still under way.
pub const DRAIN_TIME: Duration = Duration::from_secs(1);

/// The state of a run at one moment.
pub struct Moment<'a> {
    /// The scenario that is played.
    pub scenario: &'a Scenario,
    /// The scenario's time.
    pub at: Duration,
    /// The testbed's time at the scenario's zero.
    pub zero: Duration,
    /// Where the nodes are, on a field.
    pub places: Option<&'a [Point]>,
    /// The source and the destination of each flow between two nodes that is under way.
    pub flows: Vec<(usize, usize)>,
    /// The testbed that the scenario runs on.
    pub testbed: &'a mut dyn Testbed,
}

enum Cue<'a> {
    Action(&'a Action),
    Flow { stream: usize },
    Step,
    Fixes,
}

impl Scenario {
    /// Starts every daemon of `testbed`, plays the scenario there, and reports how it went.
    pub fn play(&self, testbed: &mut dyn Testbed) -> Result<Report> {
        self.play_watched(testbed, |_| Ok(()))
    }

    /// Does as [`play`](Self::play), and calls `watcher` at time zero and after every [`STEP`].
    pub fn play_watched(
        &self,
        testbed: &mut dyn Testbed,
        mut watcher: impl FnMut(Moment) -> Result<()>,
    ) -> Result<Report> {
        let mut rng = Rng::with_seed(!self.seed).fork();
        let mut streams: Vec<_> = self
            .flows
            .iter()
            .map(|flow| Stream::new(flow, self, testbed, &mut rng))
            .try_collect()?;
        let mut cues = EventQueue::new();
        cues.add(Duration::ZERO, Cue::Step);
        cues.add(STEP, Cue::Fixes);
        self.actions.iter().for_each(|(at, action)| cues.add(*at, Cue::Action(action)));
        for (number, stream) in streams.iter().enumerate() {
            cues.add(stream.times.start, Cue::Flow { stream: number });
        }

        let (mut air, mut paths, mut warnings) =
            (Air::new(self), Paths::new(self), self.warnings.clone());
        air.apply(testbed)?;
        testbed.start_all()?;
        testbed.await_daemons()?;
        testbed.wait(self.settle)?;
        let before = if self.settle.is_zero() { Counts::default() } else { Counts::of(testbed)? };
        let zero = testbed.now();
        while let Some((at, cue)) = cues.next_by(self.duration) {
            testbed.run_until(zero + at)?;
            match cue {
                Cue::Action(action) => {
                    warnings.extend(self.warning(&air, at, action));
                    self.act(testbed, &mut air, &mut paths, action)?;
                    paths.forget();
                }
                Cue::Flow { stream } => {
                    if let Some(next) = streams[stream].advance(at, testbed, &mut paths)? {
                        cues.add(next, cue);
                    }
                }
                Cue::Fixes => {
                    let fixes = air.movement.iter().flat_map(Movement::fixes);
                    for (node, (place, velocity)) in fixes.enumerate() {
                        testbed.locate(node, place, velocity);
                    }
                    cues.add(at + FIX_PERIOD, cue);
                }
                Cue::Step => {
                    if !at.is_zero() {
                        air.advance(testbed, STEP)?;
                    }
                    paths.forget();
                    let flowing = streams.iter().filter(|stream| stream.times.contains(&at));
                    let flows = flowing
                        .filter_map(|stream| match stream.to {
                            Destination::Node(to) => Some((stream.from, to)),
                            _ => None,
                        })
                        .collect();
                    let places = air.movement.as_ref().map(Movement::places);
                    watcher(Moment { scenario: self, at, zero, places, flows, testbed })?;
                    cues.add(at + STEP, cue);
                }
            }
        }
        testbed.run_until(zero + self.duration)?;
        let counts = Counts::of(testbed)?.since(&before);
        testbed.wait(DRAIN_TIME)?;
        Ok(Report { warnings, ..self.report(testbed, &streams, counts, zero)? })
    }

    /// Says so if `action` is about links that are not there. With a radio, every link is.
    fn warning(&self, air: &Air, at: Duration, action: &Action) -> Option<String> {
        let (links, topology, verb) = match action {
            Action::Cut(links) => (links, air.topology(), "cut"),
            Action::Restore(links, _) => (links, air.movement.as_ref()?.topology(), "restore"),
            _ => return None,
        };
        let absent = self.absent(&topology, links).filter(|_| self.medium.radio.is_none())?;
        Some(format!("at {} s there was no link {absent} to {verb}", at.as_secs_f64()))
    }

    fn act(
        &self,
        testbed: &mut dyn Testbed,
        air: &mut Air,
        paths: &mut Paths,
        action: &Action,
    ) -> Result<()> {
        match *action {
            Action::Move(node, order) => {
                air.movement.iter_mut().for_each(|movement| movement.send(node, order));
                Ok(())
            }
            Action::Cut(ref links) => air.set(testbed, links, |_| None),
            Action::Restore(ref links, loss) => {
                air.set(testbed, links, |link| Some(self.restored(link, loss).loss))
            }
            Action::CutRoute { from, to, hop, fault } => {
                let Some(&[a, b]) = testbed.route(from, to)?.windows(2).nth(hop - 1) else {
                    let (from, to) = (&self.names()[from], &self.names()[to]);
                    let what =
                        format!("there is no hop {hop} on a route from {from} to {to} to cut");
                    let problem = Problem::new(what, "Let a flow use that route first.");
                    bail!(self.mistake_at(&format!("fault.{fault}.cut_route"), problem));
                };
                air.set(testbed, &[(a, b), (b, a)], |_| None)
            }
            Action::Stop(node) => testbed.stop(node),
            Action::Kill(node) => testbed.kill(node),
            Action::Start(node) => testbed.start(node),
            Action::Restart(node) => testbed.kill(node).and_then(|()| testbed.start(node)),
            Action::Uplink(node, is_up) => {
                paths.set_uplink(node, is_up);
                testbed.set_uplink(node, is_up)
            }
        }
    }

    fn report(
        &self,
        testbed: &dyn Testbed,
        streams: &[Stream],
        counts: Counts,
        zero: Duration,
    ) -> Result<Report> {
        let of_all = |only_connected| {
            let of = |is_chosen: fn(&&Stream) -> bool| {
                let chosen = streams.iter().filter(is_chosen);
                Delivery::of(
                    &chosen.flat_map(|it| it.packets(testbed, only_connected)).collect_vec(),
                )
            };
            Delivery { mean_hops: of(|stream| stream.shows_hops).mean_hops, ..of(|_| true) }
        };
        let too_far = streams.iter().filter(|it| it.is_too_far).map(|it| it.from).collect_vec();
        let mut leaders = Vec::new();
        for (node, name) in self.names().iter().enumerate() {
            if testbed.cluster(node)?.is_some_and(|cluster| cluster.role == Role::Leader) {
                leaders.push(name.clone());
            }
        }
        Ok(Report {
            protocol: self.protocol.to_string(),
            seed: self.seed,
            nodes: self.names().len(),
            duration_s: self.duration.as_secs_f64(),
            flows: streams
                .iter()
                .flat_map(|stream| stream.reports(testbed, self.names(), zero))
                .collect(),
            all: of_all(false),
            connected: of_all(true),
            counts,
            leaders,
            first_death_s: testbed.first_death().map(|at| at.as_secs_f64()),
            limits: LimitReached::all(testbed, self.names(), &too_far)?,
            warnings: Vec::new(),
            late_percent: testbed.late_percent(zero)?,
        })
    }
}
