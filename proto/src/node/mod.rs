//! One node: the layers, wired together. An input goes to the layer that it concerns, and each layer's
//! news then goes to the layers that must act on it.

mod status;

use crate::discovery::{self, Context, Engine, Searches};
use crate::env::{Env, Seed};
use crate::link::LinkNews;
use crate::route::{RouteNews, share_if_needed};
use crate::services::Services;
use crate::wire::{Extensions, Flooded, Message, NewNeighbor};
use crate::{Input, Instant, NodeId, Output, Settings};

/// The whole protocol state of one node.
pub struct Node {
    /// The layers from the links up to the routes.
    cx: Context,
    searches: Searches,
    engine: Box<dyn Engine + Send>,
    services: Services,
}

impl Node {
    /// A node that starts at `now`, with its interfaces down.
    pub fn new(settings: Settings, seed: Seed, now: Instant) -> Self {
        let mut cx = Context::new(Env::new(settings, seed, now));
        let engine = discovery::engine(&mut cx);
        Self { cx, searches: Searches::default(), engine, services: Services::default() }
    }

    /// Acts on `input`. The driver then carries out every [`next_output`](Self::next_output).
    pub fn handle(&mut self, now: Instant, input: Input) {
        let Context { env, links, routes, sensors, .. } = &mut self.cx;
        env.now = now.max(env.now);
        links.detect_stall(env);
        routes.set_position(sensors.shared_position(env));
        self.services.each(&mut self.cx, |service, cx| service.on_input(cx, &input));
        let Context { env, links, routes, sensors, .. } = &mut self.cx;
        match input {
            Input::Timer => self.on_timer(),
            Input::Frame { interface, from, bytes } => links.on_frame(env, interface, from, bytes),
            Input::Packet(packet) => routes.on_packet(env, links, packet),
            Input::Traffic { source, destination, copy } => {
                routes.on_sent(env, links, source, destination, copy)
            }
            Input::Dropped(destination) => routes.on_dropped(env, links, destination),
            Input::DataFrom(interface, from) => links.on_data_from(env, interface, from),
            Input::Unwatched(interface) => routes.watch_all(env, links, interface),
            Input::InterfaceUp(interface) => links.on_interface_up(env, interface),
            Input::InterfaceDown(interface) => links.on_interface_down(env, interface),
            Input::Backlog(interface) => links.on_backlog(env, interface),
            Input::Stations(interface, stations) => links.on_stations(env, interface, stations),
            Input::Energy(energy) => {
                sensors.on_energy(energy, env.now);
                self.on_change();
            }
            Input::Position(position) => sensors.on_position(env, position),
            Input::Load(interface, load) => {
                sensors.on_load(interface, load, env.now);
                links.on_load(env, interface, load);
            }
            Input::Settings(settings) => {
                env.features = settings.tuning.features();
                env.settings = *settings;
                links.on_settings(env);
            }
            Input::Shutdown => links.say_goodbye(env),
            // These are for the services alone.
            Input::Outside(_) | Input::Tunneled(..) | Input::Uplinks(_) | Input::Inquire => {}
            Input::Query { .. } | Input::Answer(..) | Input::Map | Input::SeekExit(_) => {}
            Input::Multicast(_) | Input::Joined(_) => {}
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
        let Context { links, backbone, routes, .. } = &self.cx;
        let lower = [backbone.deadline(), routes.deadline()];
        let upper = [self.searches.deadline(), self.engine.deadline(), self.services.deadline()];
        lower.into_iter().chain(upper).flatten().fold(links.deadline(), Instant::min)
    }

    fn on_timer(&mut self) {
        let now = self.cx.env.now;
        self.cx.links.on_timer(&mut self.cx.env);
        self.cx.routes.on_timer(&mut self.cx.env);
        self.pass_news();
        if self.cx.backbone.deadline().is_some_and(|deadline| deadline <= now) {
            self.on_change();
        }
        if self.engine.deadline().is_some_and(|deadline| deadline <= now) {
            self.engine.on_timer(&mut self.cx);
        }
        self.searches.on_timer(&mut self.cx, &mut *self.engine);
        self.services.each(&mut self.cx, |service, cx| service.on_timer(cx));
    }

    /// Brings the backbone, and then the engine, up to date with the links and the battery.
    fn on_change(&mut self) {
        let Context { env, links, backbone, sensors, .. } = &mut self.cx;
        backbone.update(env, links, sensors.energy());
        self.engine.on_change(&mut self.cx);
    }

    /// Hands each layer's news to the next, until there is none.
    fn pass_news(&mut self) {
        if self.cx.links.take_changed(&mut self.cx.env) {
            self.on_change();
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
        self.services.each(cx, |service, cx| service.on_link_news(cx, &news));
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
                cx.routes.resend(&mut cx.env, &mut cx.links, neighbor, sent);
                self.searches.on_resent(cx.env.now);
            }
            LinkNews::Found(node) => self.searches.on_new_neighbor(cx, node),
            LinkNews::Reported(..) | LinkNews::Duplicate(_) => {}
            LinkNews::Overheard(from, message) => self.engine.on_overheard(cx, from, message),
            LinkNews::Received(from, message) if cx.may_cross(from, &message) => {
                self.on_message(from, message)
            }
            LinkNews::Heard(from, message) if message.is_for_all() => {
                self.on_message(from, message)
            }
            LinkNews::Received(..) | LinkNews::Heard(..) => cx.env.stats.dropped.not_admitted += 1,
        }
    }

    fn on_message(&mut self, from: NodeId, mut message: Message) {
        let cx = &mut self.cx;
        self.services.each(cx, |service, cx| service.on_message(cx, from, &message));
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
            Message::Flooded(flooded) => self.on_flooded(from, flooded),
            Message::Receipt(receipt) => {
                if let Some(node) = cx.flooder.on_receipt(&mut cx.env, &mut cx.links, receipt) {
                    self.searches.on_receipt(cx, &mut *self.engine, node);
                }
            }
            Message::Request(_) | Message::FloodRequest(_) => {
                cx.env.stats.dropped.not_admitted += 1
            }
            other => self.engine.on_message(cx, from, other),
        }
    }

    fn on_flooded(&mut self, from: NodeId, mut flooded: Flooded) {
        let Context { env, links, flooder, .. } = &mut self.cx;
        let Some(is_first) = flooder.on_flooded(env, links, from, &mut flooded) else { return };
        if is_first && flooded.extensions.one::<NewNeighbor>().is_some() {
            self.searches.absences.on_news(&mut self.cx);
        }
        self.services.each(&mut self.cx, |service, cx| service.on_flooded(cx, &flooded, is_first));
    }

    fn on_route_news(&mut self, news: RouteNews) {
        match news {
            RouteNews::Awaited(route, class) => {
                self.cx.sensors.demands.record(route, class, self.cx.env.now)
            }
            RouteNews::Needed(destination, need) => {
                self.searches.start(&mut self.cx, &mut *self.engine, destination, need)
            }
            RouteNews::Slow(destination, budget) => {
                self.searches.cheapest.start(&mut self.cx, destination, budget)
            }
            RouteNews::Used(destination) => self.engine.on_use(&mut self.cx, destination),
            RouteNews::Stranded(refresh) => {
                self.engine.on_undelivered(&mut self.cx, Message::Refresh(refresh))
            }
            RouteNews::Taken(destination) => self.searches.on_route(&mut self.cx, destination),
            RouteNews::Answered { steps, took } => self.cx.pace.on_answer(steps, took),
        }
    }
}
