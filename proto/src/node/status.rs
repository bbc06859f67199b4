//! What a node tells of itself when it is asked.

use std::net::IpAddr;

use super::Node;
use crate::api::control::{
    ClusterStatus, GroupStatus, HintStatus, InterfaceStatus, NameStatus, NeighborStatus, NextHop,
    PrefixStatus, RouteStatus, SensorStatus, Status,
};
use crate::api::stats::Stats;
use crate::discovery::{Context, sensors};
use crate::{
    Energy, Fault, Identity, InterfaceId, InterfaceSettings, Key, Label, NodeId, RouteKey,
};

impl Node {
    /// Its address and boot ID.
    pub fn identity(&self) -> Identity {
        self.cx.env.me
    }

    /// The label that it holds for `destination`, whether that route still works or not.
    pub fn label(&self, destination: RouteKey) -> Option<Label> {
        self.cx.routes.last_known(destination).map(|route| route.label)
    }

    /// The node at a glance, as of its last input.
    pub fn status(&self) -> Status {
        let Context { env, links, .. } = &self.cx;
        let interface = |(&id, interface): (&InterfaceId, &InterfaceSettings)| InterfaceStatus {
            name: interface.name.clone(),
            up: links.is_up(id),
            cost: interface.cost.0,
            mtu: interface.mtu.0,
        };
        Status {
            address: env.me.node,
            name: env.settings.name.clone(),
            remote_queries: env.settings.remote_queries,
            prefix: env.settings.addresses.address.trunc().to_string(),
            address6: env.settings.addresses.ipv6_of(env.me.node),
            address_clash: self.services.duplicates.has_own(env),
            keys: env.settings.keys.len(),
            key_fingerprint: env.settings.keys.first().map(Key::fingerprint),
            encryption: env.settings.encryption,
            relay: env.settings.relay,
            protocol: env.settings.protocol.to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_s: (env.now - env.started).as_secs(),
            interfaces: env.settings.interfaces.iter().map(interface).collect(),
            role: self.cluster().role,
            energy: self.cx.sensors.energy().unwrap_or(Energy::FULL).0,
            neighbors: links.usable().count(),
            routes: self.cx.routes.count(),
            reach: Some(env.settings.reach.iter().map(ToString::to_string).collect()),
            needs_restart: Vec::new(),
            domain: None,
            hidden_lans: Vec::new(),
            administration: None,
        }
    }

    /// Every node that it has heard lately.
    pub fn neighbors(&self) -> Vec<NeighborStatus> {
        self.cx.links.status(&self.cx.env).into_iter().map(|link| self.named_link(link)).collect()
    }

    /// The routes that work.
    pub fn routes(&self) -> Vec<RouteStatus> {
        let routes = self.cx.routes.status(&self.cx.env);
        routes.into_iter().map(|route| self.named_route(route)).collect()
    }

    /// What it does with unmarked packets for `destination`.
    pub fn next_hop(&self, destination: NodeId) -> NextHop {
        let Context { env, links, routes, .. } = &self.cx;
        let hop = routes.next_hop(env, links, destination.into());
        NextHop {
            route: hop.route.map(|route| self.named_route(route)),
            link: hop.link.map(|link| self.named_link(link)),
            search: self.searches.outcome(destination.into(), env.now),
            ..hop
        }
    }

    /// What is wrong between it and other nodes.
    pub fn faults(&self) -> Vec<Fault> {
        let env = &self.cx.env;
        self.services.duplicates.faults(env).chain(self.cx.links.faults(env)).collect()
    }

    /// The names that it knows, its own first.
    pub fn names(&self) -> Vec<NameStatus> {
        let env = &self.cx.env;
        let own = env.settings.name.clone().map(|name| NameStatus {
            address: env.me.node,
            name,
            age_ms: 0,
        });
        own.into_iter().chain(self.services.names.all(env.now)).collect()
    }

    /// Its place among the clusters.
    pub fn cluster(&self) -> ClusterStatus {
        let Context { env, links, backbone, .. } = &self.cx;
        ClusterStatus { locations: self.engine.locations(&self.cx), ..backbone.status(env, links) }
    }

    /// What it has learnt of where other nodes are.
    pub fn hints(&self) -> Vec<HintStatus> {
        self.engine.hints(&self.cx)
    }

    /// What it knows of its device.
    pub fn sensors(&self) -> Vec<SensorStatus> {
        sensors::status(&self.cx.env, &self.cx.sensors, &self.cx.links)
    }

    /// The prefixes outside the mesh that it or others announce.
    pub fn prefixes(&self) -> Vec<PrefixStatus> {
        self.services.uplinks.status(&self.cx.env)
    }

    /// The multicast groups that it is a member of, or has lately had packets for.
    pub fn groups(&self) -> Vec<GroupStatus> {
        self.services.groups.status(&self.cx)
    }

    /// The exit node that its own packets for `address` would go to now.
    pub fn exit_for(&self, address: IpAddr) -> Option<NodeId> {
        self.services.uplinks.exit_for(&self.cx.env, address)
    }

    /// Whether a better exit node than the one that it has `found`, or any, may be about to answer.
    pub fn awaits_exits(&self, found: bool) -> bool {
        self.services.uplinks.awaits_exits(found, self.cx.env.now)
    }

    /// Its counters.
    pub fn stats(&self) -> &Stats {
        &self.cx.env.stats
    }

    fn named_link(&self, link: NeighborStatus) -> NeighborStatus {
        NeighborStatus { name: self.services.names.of(link.address, self.cx.env.now), ..link }
    }

    fn named_route(&self, route: RouteStatus) -> RouteStatus {
        RouteStatus { name: self.services.names.of(route.destination, self.cx.env.now), ..route }
    }
}
