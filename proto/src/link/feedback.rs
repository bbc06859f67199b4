//! Watches links through the Wi-Fi driver where it can, and by probes where it cannot.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::usage::PROBE_SPACING;
use super::{Key, Link, Links, key};
use crate::env::Env;
use crate::{Instant, InterfaceId, LinkAddress, Neighbor, NodeId, Output, Station};

/// How long the driver's word of a backlog holds.
const BACKLOG_LIFETIME: Duration = Duration::from_millis(100);

/// An ack this soon after a break shows that the neighbour was only slow.
const LATE_ACK: Duration = Duration::from_secs(1);

/// What a driver's count of failures is known to be worth. Some have one, but never count.
#[derive(Clone, Copy)]
enum Trust {
    /// It has counted a failure.
    Proven,
    /// It let the link to this node die at this time without counting any.
    Lost(NodeId, Instant),
}

/// The dealings with each interface's driver.
#[derive(Default)]
pub(super) struct Feedback {
    wanted: BTreeSet<InterfaceId>,
    last_read: BTreeMap<InterfaceId, Instant>,
    trust: BTreeMap<InterfaceId, Trust>,
    /// When each last had a backlog.
    backlogs: BTreeMap<InterfaceId, Instant>,
}

impl Feedback {
    pub(super) fn read(&mut self, interface: InterfaceId) {
        self.wanted.insert(interface);
    }

    pub(super) fn has_backlog(&self, interface: InterfaceId, now: Instant) -> bool {
        self.backlogs.get(&interface).is_some_and(|&told| now - told < BACKLOG_LIFETIME)
    }

    fn trusts(&self, interface: InterfaceId) -> bool {
        !matches!(self.trust.get(&interface), Some(Trust::Lost(..)))
    }

    pub(super) fn on_silent_break(&mut self, (node, interface): Key, now: Instant) {
        self.trust.entry(interface).or_insert(Trust::Lost(node, now));
    }

    pub(super) fn on_ack(&mut self, (node, interface): Key, now: Instant) {
        if matches!(self.trust.get(&interface), Some(&Trust::Lost(lost, at)) if lost == node && now - at < LATE_ACK)
        {
            self.trust.remove(&interface);
        }
    }

    /// Asks for the readings that are wanted.
    pub(super) fn flush(&mut self, env: &mut Env) {
        while let Some(interface) = self.wanted.pop_first() {
            self.last_read.insert(interface, env.now);
            env.emit(Output::ReadStations(interface));
        }
    }
}

impl Links {
    /// Data went to `neighbor`, so a break must be found fast, and fastest for a stream.
    pub(crate) fn watch(&mut self, env: &mut Env, neighbor: Neighbor, is_stream: bool) {
        let interface = neighbor.interface;
        let last_read = self.feedback.last_read.get(&interface);
        if last_read.is_none_or(|&last| env.now - last >= PROBE_SPACING) {
            self.feedback.read(interface);
        }
        let trusted = self.feedback.trusts(interface);
        self.update(env, key(neighbor), |link, cx| link.on_data_to(cx, is_stream, trusted));
        self.on_data(env);
    }

    /// A packet that `neighbor` missed goes to it again.
    pub(crate) fn on_resend(&mut self, env: &mut Env, neighbor: Neighbor) {
        self.update(env, key(neighbor), Link::on_resend);
    }

    pub(crate) fn on_data_from(
        &mut self,
        env: &mut Env,
        interface: InterfaceId,
        address: LinkAddress,
    ) {
        let is_sender = |link: &&Link| {
            (link.neighbor().interface, link.neighbor().address) == (interface, address)
        };
        let sender =
            self.all().filter(is_sender).min_by_key(|link| link.rank()).map(Link::neighbor);
        // Data is not authenticated, so it must not keep up the link to a node that has lost the key.
        if let Some(sender) = sender.filter(|&sender| !self.admission.has_refused(sender)) {
            self.update(env, key(sender), Link::on_data_from);
            self.on_data(env);
        }
    }

    fn on_data(&mut self, env: &mut Env) {
        self.channel.on_data(env.now);
        self.announcer.keep_pace(env, &self.channel);
    }

    pub(crate) fn on_backlog(&mut self, env: &Env, interface: InterfaceId) {
        self.feedback.backlogs.insert(interface, env.now);
    }

    pub(crate) fn on_load(&mut self, env: &Env, interface: InterfaceId, bits_per_second: f64) {
        self.channel.on_load(interface, bits_per_second, env.now);
    }

    /// A large packet went to `neighbor`, so that link's rate matters. So does that of any link which
    /// was found slow, since it may no longer be.
    pub(crate) fn measure(&mut self, env: &mut Env, neighbor: Neighbor) {
        let slow = self.all().filter(|link| link.quality().is_slowed_by_trains());
        for neighbor in slow.map(Link::neighbor).chain([neighbor]).collect::<Vec<_>>() {
            self.update(env, key(neighbor), Link::measure);
        }
    }

    pub(crate) fn on_stations(
        &mut self,
        env: &mut Env,
        interface: InterfaceId,
        stations: &[Station],
    ) {
        let stations: BTreeMap<_, _> =
            stations.iter().map(|station| (station.address, station)).collect();
        let trusted = self.feedback.trusts(interface);
        for key in self.keys(|link| link.neighbor().interface == interface) {
            let failing = self.update(env, key, |link, cx| {
                link.on_station(cx, stations.get(&link.neighbor().address).copied(), trusted)
            });
            if failing == Some(true) {
                self.feedback.trust.insert(interface, Trust::Proven);
            }
        }
    }
}
