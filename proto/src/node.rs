//! One node: the layers, wired together.

use crate::calls::Calls;
use crate::control::{
    ClusterStatus, HintStatus, InterfaceStatus, NameStatus, NeighborStatus, NextHop, PrefixStatus,
    RouteStatus, SensorStatus, Status,
};
use crate::discovery::{self, Context, Engine, Searches};
use crate::env::Env;
use crate::link::{LinkNews, Links};
use crate::prefixes::Prefixes;
use crate::route::{RouteNews, share_if_needed};
use crate::stats::Stats;
use crate::time::earliest;
use crate::twins::Twins;
use crate::wire::{Extensions, Message, NewNeighbor};
use crate::{
    Energy, Fault, Identity, Input, Instant, InterfaceId, InterfaceSettings, Label, NodeId, Output,
    RouteKey, Settings,
};

/// The whole protocol state of one node.
pub struct Node {
    cx: Context,
    searches: Searches,
    engine: Box<dyn Engine + Send>,
    prefixes: Prefixes,
    twins: Twins,
    calls: Calls,
}

impl Node {
    /// A node that starts at `now`, with its interfaces down. All its chance comes from `seed`, its
    /// boot ID too, so each start needs a new one.
    pub fn new(settings: Settings, seed: u64, now: Instant) -> Self {
        let mut env = Env::new(settings, seed, now);
        let links = Links::new(&mut env);
        let mut cx = Context::new(env, links);
        let engine = discovery::engine(&mut cx);
        Self {
            cx,
            searches: Searches::new(),
            engine,
            prefixes: Prefixes::new(),
            twins: Twins::new(),
            calls: Calls::new(),
        }
    }

    /// Acts on `input`. The driver then carries out every [`next_output`](Self::next_output).
    pub fn handle(&mut self, now: Instant, input: Input) {
        let Context { env, links, routes, .. } = &mut self.cx;
        env.now = now.max(env.now);
        links.notice_stall(env);
        match input {
            Input::Timer => self.on_timer(),
            Input::Frame { interface, from, bytes } => links.on_frame(env, interface, from, bytes),
            Input::Packet(packet) => routes.on_packet(env, links, packet),
            Input::Traffic { source, destination, copy } => {
                routes.on_sent(env, links, source, destination, copy)
            }
            Input::DataFrom(interface, from) => links.on_data_from(env, interface, from),
            Input::Unwatched(interface) => routes.watch_all(env, links, interface),
            Input::InterfaceUp(interface) => links.on_interface_up(env, interface),
            Input::InterfaceDown(interface) => links.on_interface_down(env, interface),
            Input::Backlog(interface) => links.on_backlog(env, interface),
            Input::Stations(interface, stations) => links.on_stations(env, interface, stations),
            Input::Energy(energy) => {
                env.sensors.on_energy(energy, env.now);
                self.engine.on_change(&mut self.cx);
            }
            Input::Position(position) => env.on_position(position),
            Input::Load(interface, load) => {
                env.sensors.on_load(interface, load, env.now);
                links.on_load(env, interface, load);
            }
            Input::Outside(packet) => self.prefixes.on_outside(env, links, packet),
            Input::Tunneled(from, datagram) => self.prefixes.on_wrapped(env, from, datagram),
            Input::Uplinks(uplinks) => self.prefixes.on_uplinks(env, uplinks),
            Input::Settings(settings) => {
                env.settings = *settings;
                links.on_settings(env);
            }
            Input::Query { number, target, query } => {
                self.calls.asking.start(&mut self.cx, number, target, query)
            }
            Input::Answer(id, answer) => self.calls.answering.on_answer(&mut self.cx, id, answer),
            Input::Map => self.calls.surveys.want(),
            Input::Shutdown => {
                self.prefixes.stop(env, links);
                links.say_goodbye(env);
            }
        }
        self.pass_news();
        self.cx.links.flush(&mut self.cx.env);
    }

    /// The next thing for the driver to do.
    pub fn next_output(&mut self) -> Option<Output> {
        self.cx.env.next_output()
    }

    /// When the node next needs [`Input::Timer`].
    pub fn deadline(&self) -> Instant {
        let links = self.cx.links.deadline();
        let others = earliest([
            self.cx.routes.deadline(),
            self.searches.deadline(),
            self.engine.deadline(),
            self.prefixes.deadline(),
            self.calls.deadline(),
        ]);
        others.map_or(links, |other| other.min(links))
    }

    fn on_timer(&mut self) {
        self.cx.links.on_timer(&mut self.cx.env);
        self.cx.routes.on_timer(&mut self.cx.env);
        self.prefixes.on_timer(&mut self.cx.env, &mut self.cx.links);
        self.pass_news();
        if self.engine.deadline().is_some_and(|deadline| deadline <= self.cx.env.now) {
            self.engine.on_timer(&mut self.cx);
        }
        self.searches.on_timer(&mut self.cx, &mut *self.engine);
        self.calls.on_timer(&mut self.cx, &*self.engine);
    }

    /// Hands each layer's news to the next, until there is none.
    fn pass_news(&mut self) {
        if self.cx.links.take_changed(&mut self.cx.env) {
            self.engine.on_change(&mut self.cx);
        }
        loop {
            if let Some(news) = self.cx.routes.next_news() {
                self.on_route_news(news);
            } else if let Some(news) = self.cx.links.next_news() {
                self.on_link_news(news);
            } else {
                return self.searches.on_dead_ends(&mut self.cx);
            }
        }
    }

    fn on_link_news(&mut self, news: LinkNews) {
        let cx = &mut self.cx;
        match news {
            LinkNews::Lost { neighbor, undelivered } => {
                cx.routes.on_link_lost(&mut cx.env, neighbor);
                for message in undelivered {
                    match message {
                        Message::Offer(offer) => {
                            cx.routes.on_undelivered(&mut cx.env, &mut cx.links, offer)
                        }
                        other => self.engine.on_undelivered(cx, other),
                    }
                }
            }
            LinkNews::Missed { neighbor, sent } => {
                cx.routes.resend(&mut cx.env, &mut cx.links, neighbor, sent)
            }
            LinkNews::Found(node) => self.searches.on_new_neighbor(cx, node),
            LinkNews::Flooded { notice, is_first } => {
                if is_first && notice.extensions.one::<NewNeighbor>().is_some() {
                    self.searches.absences.on_notice(cx);
                }
                self.prefixes.on_notice(&mut cx.env, &mut cx.links, &notice, is_first);
                if let Some(&clash) = notice.extensions.one() {
                    self.twins.on_notice(&mut cx.env, clash);
                }
            }
            LinkNews::Receipt(node) => self.searches.on_receipt(cx, &mut *self.engine, node),
            LinkNews::Duplicate(clash) => {
                self.twins.on_witnessed(&mut cx.env, &mut cx.links, clash)
            }
            LinkNews::Overheard(from, message) => self.engine.on_overheard(cx, from, message),
            LinkNews::Received(from, message) => self.on_message(from, message),
        }
    }

    fn on_message(&mut self, from: NodeId, mut message: Message) {
        let cx = &mut self.cx;
        self.twins.on_message(&mut cx.env, &mut cx.links, &message);
        share_if_needed(&cx.env, &mut message);
        match message {
            Message::Request(request) if cx.admits(from, &request) => {
                self.engine.on_request(cx, request)
            }
            Message::FloodRequest(request) if cx.admits(from, &request) => {
                self.searches.on_flood(cx, request)
            }
            Message::Refresh(refresh) => cx.routes.on_refresh(&mut cx.env, &mut cx.links, refresh),
            Message::Offer(mut offer) => {
                self.engine.on_offer(cx, from, &mut offer);
                cx.routes.on_offer(&mut cx.env, &mut cx.links, from, offer)
            }
            Message::Error(destination) => {
                cx.routes.on_error(&mut cx.env, &mut cx.links, from, destination)
            }
            Message::Query(call) => self.calls.on_call(cx, &*self.engine, from, call),
            Message::Answer(part) => self.calls.on_answer(cx, from, part),
            Message::Request(_) | Message::FloodRequest(_) => {
                cx.env.stats.dropped.not_admitted += 1
            }
            other => self.engine.on_message(cx, from, other),
        }
    }

    fn on_route_news(&mut self, news: RouteNews) {
        match news {
            RouteNews::Needed(destination, need) => {
                self.searches.start(&mut self.cx, &mut *self.engine, destination, need)
            }
            RouteNews::Slow(destination, budget) => {
                self.searches.cheapest.start(&mut self.cx, destination, budget)
            }
            RouteNews::Taken(destination) => self.searches.on_route(&mut self.cx, destination),
            RouteNews::Answered { steps, took } => self.engine.on_answer(steps, took),
        }
    }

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
            address_clash: self.twins.has_own(env),
            keys: env.settings.keys.len(),
            relay: env.settings.relay,
            protocol: env.settings.protocol.to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_s: (env.now - env.started).as_secs(),
            interfaces: env.settings.interfaces.iter().map(interface).collect(),
            role: self.cluster().role,
            energy: env.sensors.energy().unwrap_or(Energy::FULL).0,
            neighbors: links.usable().count(),
            routes: self.cx.routes.count(),
        }
    }

    /// Every node that it has heard lately.
    pub fn neighbors(&self) -> Vec<NeighborStatus> {
        self.cx.links.status(&self.cx.env)
    }

    /// The routes that work.
    pub fn routes(&self) -> Vec<RouteStatus> {
        self.cx.routes.status(&self.cx.env)
    }

    /// What it does with unmarked packets for `destination`.
    pub fn next_hop(&self, destination: NodeId) -> NextHop {
        let Context { env, links, routes, .. } = &self.cx;
        NextHop {
            search: self.searches.outcome(destination.into(), env.now),
            ..routes.next_hop(env, links, destination.into())
        }
    }

    /// What is wrong between it and other nodes.
    pub fn faults(&self) -> Vec<Fault> {
        let env = &self.cx.env;
        self.twins.faults(env).chain(self.cx.links.faults(env)).collect()
    }

    /// The names that it knows, its own first.
    pub fn names(&self) -> Vec<NameStatus> {
        let env = &self.cx.env;
        let own = env.settings.name.clone().map(|name| NameStatus {
            address: env.me.node,
            name,
            age_ms: 0,
        });
        own.into_iter().chain(env.names.all(env.now)).collect()
    }

    /// Its place among the clusters.
    pub fn cluster(&self) -> ClusterStatus {
        self.engine.cluster(&self.cx)
    }

    /// What it has learnt of where other nodes are.
    pub fn hints(&self) -> Vec<HintStatus> {
        self.engine.hints(&self.cx)
    }

    /// What it knows of its device.
    pub fn sensors(&self) -> Vec<SensorStatus> {
        crate::sensors::status(&self.cx.env, &self.cx.links)
    }

    /// The prefixes outside the mesh that it or others announce.
    pub fn prefixes(&self) -> Vec<PrefixStatus> {
        self.prefixes.status(&self.cx.env)
    }

    /// Its counters.
    pub fn stats(&self) -> &Stats {
        &self.cx.env.stats
    }
}
