//! What goes into this node's hellos and its report. The `announcer` decides when they go out.

use super::quality::Interference;
use super::report::Report;
use super::{Link, Links};
use crate::Relay;
use crate::env::Env;
use crate::wire::{Extension, Mtu};

impl Links {
    /// Sets what the other layers add to this node's report.
    pub(crate) fn set_extensions(&mut self, env: &mut Env, extensions: Vec<Extension>) {
        if self.announcer.extensions != extensions {
            self.announcer.extensions = extensions;
            self.report_changed(env);
        }
    }

    /// Does as [`set_extensions`](Self::set_extensions), but lets them wait for the next hello.
    pub(crate) fn set_extensions_lazily(&mut self, extensions: Vec<Extension>) {
        if self.announcer.extensions != extensions {
            self.announcer.extensions = extensions;
            self.announcer.note_change();
        }
    }

    /// Sets further ones, which change with every move far around. While nodes move, those are held back.
    pub(crate) fn set_routine_extensions(&mut self, env: &mut Env, extensions: Vec<Extension>) {
        self.announcer.set_routine(env, &self.channel, extensions);
    }

    /// Whether they are now, and so are likely to be at the neighbours too.
    pub(crate) fn holds_routine_news(&self, env: &Env) -> bool {
        self.announcer.holds_routine_news(env, &self.channel)
    }

    pub(super) fn report_changed(&mut self, env: &mut Env) {
        self.announcer.hurry(env, &self.channel);
    }

    pub(super) fn say_hello(&mut self, env: &mut Env) {
        let at_the_edge = self.all().filter(|link| link.quality().hellos.loses_most()).count();
        self.channel.crowding.on_own_hello(env, self.links.len(), at_the_edge);
        let links = self.links.iter().map(|(key, link)| (key.1, link.is_usable(), link.quality()));
        if env.features.link.airtime {
            self.channel.review(links, env.now);
        }
        if self.channel.fades_anywhere() {
            self.assess(env, Link::is_usable);
        }
        self.time_one_link(env);
        // Idle links' signals need be no fresher than their hellos.
        self.outbox.interfaces().for_each(|interface| self.feedback.read(interface));
        if self.announcer.is_report_due(env, &self.channel) {
            self.announcer.update_report(self.report(env), env.now);
        }
        let lacking =
            self.links.iter().filter(|(_, link)| link.lacks_report()).map(|(key, _)| key.0);
        self.announcer.say_hello(env, &mut self.outbox, &self.channel, lacking);
    }

    /// Probes a link whose round trip is in doubt, unless the channel is too full to tell.
    fn time_one_link(&mut self, env: &mut Env) {
        let doubtful = self.links.iter().find(|(_, link)| link.must_be_timed(env.now));
        if let Some((&key, _)) = doubtful
            && self.channel.interference(env.now) == Interference::None
        {
            self.update(env, key, |link, cx| link.check(cx.env.now));
        }
    }

    fn report(&self, env: &Env) -> Report {
        let relay = Some(env.settings.relay).filter(|&relay| relay != Relay::Always);
        let mtu = self.own_mtu(env).filter(|&mtu| mtu != Mtu::USUAL);
        let mut extensions = [&self.announcer.extensions[..], &self.announcer.routine].concat();
        extensions.extend(relay.map(Extension::Relay));
        extensions.extend(mtu.map(Extension::Mtu));
        extensions.extend(env.settings.name.clone().map(Extension::Name));
        Report::new(self.usable().filter_map(|link| link.entry(env)).collect(), extensions)
    }

    /// The smallest MTU among the interfaces that are up, which is the one that a node reports.
    pub(super) fn own_mtu(&self, env: &Env) -> Option<Mtu> {
        let in_use = env.settings.interfaces.iter().filter(|&(&id, _)| self.is_up(id));
        in_use.map(|(_, interface)| interface.mtu).min()
    }
}
