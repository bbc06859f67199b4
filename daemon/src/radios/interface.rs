//! One configured interface: whether it can be routed on, and what its worker is told.

use std::collections::BTreeSet;

use manet_problem::{Problem, problem};
use manet_proto::control::Finding;
use manet_proto::wire::MAX_FRAME;
use manet_proto::{Instant, LinkAddress};
use manet_wifi::Obstacle;

use super::radio::Radio;
use super::stations::StationReader;
use super::worker::{Activity, Condition, Order, Worker};
use crate::host::blocking::LONGEST_CALL;
use crate::host::{Device, name_of};
use crate::os::clock;

/// The most times that block-ack sessions are ended after one joining: twice for each neighbour that a
/// node can have.
const MAX_MET: usize = 1024;

/// When a station is told to end its block-ack sessions. It may be barely in range at first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Trigger {
    FirstFrame,
    FirstRoute,
}

pub(super) struct Interface {
    pub(super) config: manet_config::Interface,
    pub(super) radio: Option<Radio>,
    pub(super) worker: Worker,
    pub(super) stations: StationReader,
    /// The worker's last word on it.
    pub(super) condition: Option<Condition>,
    /// When the worker was asked for the next.
    asked: Option<Instant>,
    last_heard: Instant,
    /// The stations that have been told since it joined.
    met: BTreeSet<(LinkAddress, Trigger)>,
    /// Why it was last said not to be in use.
    pub(super) problem: Option<Finding>,
}

impl Interface {
    pub(super) fn new(config: manet_config::Interface, worker: Worker) -> Self {
        let (radio, stations, condition, asked, last_heard, met, problem) = Default::default();
        Self { config, radio, worker, stations, condition, asked, last_heard, met, problem }
    }

    /// What the worker has said of `device`.
    pub(super) fn condition_of(&self, device: &Device) -> Option<&Condition> {
        self.condition.as_ref().filter(|condition| condition.index == device.index)
    }

    /// Has the worker look at `device`, unless that is a cable's, or it is still at work.
    pub(super) fn maintain(&mut self, device: &Device) {
        let is_cable = self.condition_of(device).is_some_and(|condition| !condition.is_wireless);
        if self.asked.is_none() && !(is_cable && self.config.network.is_none()) {
            let is_busy = self.radio.as_ref().is_some_and(Radio::has_carried_data_lately);
            let activity = Activity { index: device.index, last_heard: self.last_heard, is_busy };
            self.asked = self.worker.order(Order::Maintain(activity)).then(clock::now);
        }
    }

    /// Says whether the interface's use may change with this.
    pub(super) fn on_condition(&mut self, new: Condition) -> bool {
        let is_same = self
            .condition
            .as_ref()
            .is_some_and(|old| (old.index, old.joined) == (new.index, new.joined));
        if !is_same {
            self.met.clear();
        }
        // The last try's obstacle stands until this try has an outcome.
        let old = self.condition.take().filter(|_| is_same && new.joined.is_none());
        let obstacle = new.obstacle.or(old.and_then(|old| old.obstacle));
        (self.condition, self.asked) = (Some(Condition { obstacle, ..new }), None);
        !is_same || self.radio.is_none()
    }

    pub(super) fn on_station(&mut self, station: LinkAddress, trigger: Trigger) {
        if trigger == Trigger::FirstFrame {
            self.last_heard = clock::now();
        }
        if self.config.network.is_some()
            && self.met.len() < MAX_MET
            && self.met.insert((station, trigger))
        {
            self.worker.order(Order::EndBlockAcks(station));
        }
    }

    pub(super) fn read_stations(&mut self) {
        if self.condition.as_ref().is_some_and(|condition| condition.is_wireless) {
            self.stations.read(clock::now(), || self.worker.order(Order::ReadStations));
        }
    }

    pub(super) fn obstacle(&self) -> Option<&Obstacle> {
        self.condition.as_ref()?.obstacle.as_ref()
    }

    pub(super) fn why_not_joined(&self) -> Option<Problem> {
        let network = self.config.network.as_ref()?;
        Some(self.obstacle()?.problem().about(format_args!("cannot join {network}")))
    }

    /// Why `device` cannot be routed on, and the check that finds that.
    pub(super) fn flaw_of(&self, device: Option<&Device>) -> Option<(Problem, &'static str)> {
        let explain = |obstacle: Obstacle| Some((obstacle.problem(), obstacle.check()));
        let Some(device @ Device { name, mtu, .. }) = device else {
            return explain(Obstacle::Missing);
        };
        let has_joined =
            self.condition_of(device).is_some_and(|condition| condition.joined.is_some());
        let problem = if let Some(network) = &self.config.network
            && !(has_joined && device.up)
        {
            if let Some(why) = self.why_not_joined().zip(self.obstacle().map(Obstacle::check)) {
                return Some(why);
            }
            problem!("it is not yet in {network}", "Give it a few seconds.")
        } else if !device.is_ethernet {
            problem!("it does not carry Ethernet frames", "Name a radio, or a cable's interface.")
        } else if !device.up {
            return explain(Obstacle::Down(name.clone()));
        } else if let Some(bridge) = device.controller.and_then(name_of) {
            return explain(Obstacle::Port(name.clone(), bridge));
        } else if (*mtu as usize) < MAX_FRAME {
            problem!(
                "its MTU is {mtu}, and must be at least {MAX_FRAME}",
                "Run `ip link set {name} mtu 1500`."
            )
        } else {
            return None;
        };
        Some((problem, "interface"))
    }

    pub(super) fn findings(&self) -> impl Iterator<Item = Finding> {
        let hung = self.asked.filter(|&asked| clock::now() - asked > LONGEST_CALL).map(|asked| {
            let seconds = (clock::now() - asked).as_secs();
            let problem = problem!(
                "its driver has not answered for {seconds} s",
                "Look at `dmesg`, and plug the card in anew or reboot."
            );
            problem.about(&self.config.name).finding("interface")
        });
        self.problem.clone().into_iter().chain(hung)
    }
}
