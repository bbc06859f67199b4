//! Duplicate address detection: finds two nodes with one address, however far apart they are. Each
//! request and offer tells the boot ID of its origin, and by its first stamp how long that has run. A
//! restart ends one run before the next begins, so two runs that overlap are two nodes. Whoever sees
//! that tells the whole mesh.

use std::time::Duration;

use smart_default::SmartDefault;

use super::Service;
use crate::collections::{Recent, Seen};
use crate::discovery::Context;
use crate::env::Env;
use crate::link::LinkNews;
use crate::wire::{Clash, Extension, Extensions, Flooded, Message};
use crate::{BootId, Event, Fault, Instant, NodeId, Stamp};

/// Longer than a message is under way.
const TRANSIT: Duration = Duration::from_secs(2);

/// How long a sighting is kept, and a clash is shown.
const MEMORY: Duration = Duration::from_secs(600);

/// Addresses whose last sighting is kept.
const CAPACITY: usize = 4096;

/// Between floods about one clash, whoever sends them.
const FLOOD_SPACING: Duration = Duration::from_secs(10);

/// A run of a node, as one message showed it.
#[derive(Clone, Copy)]
struct Sighting {
    boot: BootId,
    uptime: Duration,
    at: Instant,
}

impl Sighting {
    /// Whether this run had begun when `other` sent its message.
    fn began_before(self, other: Self) -> bool {
        self.at + TRANSIT < other.at + self.uptime
    }
}

#[derive(SmartDefault)]
pub(crate) struct Duplicates {
    #[default(Recent::new(MEMORY, CAPACITY))]
    sightings: Recent<NodeId, Sighting>,
    #[default(Seen::lasting(FLOOD_SPACING))]
    flooded: Seen<NodeId>,
    /// The addresses that are known to clash.
    #[default(Seen::lasting(MEMORY))]
    clashes: Seen<NodeId>,
}

impl Duplicates {
    pub(crate) fn has_own(&self, env: &Env) -> bool {
        self.clashes.contains(env.me.node, env.now)
    }

    pub(crate) fn faults(&self, env: &Env) -> impl Iterator<Item = Fault> {
        self.clashes.all(env.now).map(Fault::DuplicateAddress)
    }

    /// This node has seen both.
    fn on_witnessed(&mut self, cx: &mut Context, clash: Clash) {
        let env = &cx.env;
        // Just after a restart, the last frames of the run before may still be about.
        if env.now - env.started > TRANSIT && !self.flooded.contains(clash.node, env.now) {
            cx.publish(Extension::Clash(clash));
            self.on_clash(&mut cx.env, clash);
        }
    }

    fn on_clash(&mut self, env: &mut Env, clash: Clash) {
        let is_own = clash.node == env.me.node;
        if is_own && ![clash.first, clash.second].contains(&env.me.boot) {
            return;
        }
        if !self.clashes.contains(clash.node, env.now) {
            env.tell(if is_own {
                Event::AddressClash
            } else {
                Event::DuplicateAddress(clash.node)
            });
        }
        self.clashes.insert(clash.node, env.now);
        self.flooded.insert(clash.node, env.now);
    }
}

impl Service for Duplicates {
    fn on_link_news(&mut self, cx: &mut Context, news: &LinkNews) {
        if let &LinkNews::Duplicate(clash) = news {
            self.on_witnessed(cx, clash);
        }
    }

    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: &Message) {
        let Some((boot, path)) = message.origin() else { return };
        let (node, me, at) = (path.first().node, cx.env.me, cx.env.now);
        let new = Sighting { boot, uptime: path.first().stamp.since(Stamp(boot.0)), at };
        let own = Sighting { boot: me.boot, uptime: at - cx.env.started, at };
        let old = if node == me.node { Some(own) } else { self.sightings.get(node, at).copied() };
        match old {
            Some(old) if old.boot == boot && at - old.at < TRANSIT => return,
            Some(old) if old.boot != boot && old.began_before(new) && new.began_before(old) => {
                self.on_witnessed(cx, Clash { node, first: old.boot, second: boot });
            }
            _ => {}
        }
        self.sightings.insert(node, new, at);
    }

    fn on_flooded(&mut self, cx: &mut Context, flooded: &Flooded, _is_first: bool) {
        if let Some(&clash) = flooded.extensions.one() {
            self.on_clash(&mut cx.env, clash);
        }
    }
}
