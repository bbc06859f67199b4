//! How a message reaches every node. Each node broadcasts it once, or again for a copy that is better than
//! those before it. Plain searches, remote queries and news for the whole mesh all flood this way.

mod flooder;
mod roll_call;

use std::time::Duration;

use smart_default::SmartDefault;

pub(crate) use self::flooder::Flooder;
pub(crate) use self::roll_call::RollCall;
use crate::collections::{MESSAGE_LIFETIME, Recent};
use crate::env::Env;
use crate::link::{Links, RELAY_JITTER};
use crate::wire::Message;
use crate::{Instant, Relay};

/// The messages that one flood remembers at once.
const CAPACITY: usize = 8192;

/// One kind of message that floods. `Id` tells the messages apart, and `Note` is what a node keeps of
/// the best copy of each.
#[derive(SmartDefault)]
pub(crate) struct Flood<Id: Copy + Ord, Note = ()>(
    #[default(Recent::new(MESSAGE_LIFETIME, CAPACITY))] Recent<Id, Note>,
);

impl<Id: Copy + Ord, Note: Copy> Flood<Id, Note> {
    pub(crate) fn note(&self, id: Id, now: Instant) -> Option<Note> {
        self.0.get(id, now).copied()
    }

    /// Says whether a copy counts. `judge` sees the note of the best copy so far, and gives a new note
    /// if this one is better.
    pub(crate) fn accept(
        &mut self,
        id: Id,
        now: Instant,
        judge: impl FnOnce(Option<Note>) -> Option<Note>,
    ) -> bool {
        judge(self.note(id, now)).map(|note| self.0.insert(id, note, now)).is_some()
    }
}

impl<Id: Copy + Ord> Flood<Id> {
    /// Says whether this is the first copy of its message.
    pub(crate) fn accept_first(&mut self, id: Id, now: Instant) -> bool {
        self.accept(id, now, |best| best.is_none().then_some(()))
    }
}

/// Begins a flood of this node's own.
pub(crate) fn start(env: &mut Env, links: &mut Links, message: Message) {
    links.broadcast(env, message, Duration::ZERO);
}

/// Passes on a copy that was accepted, after `delay` and some jitter, unless this node never relays.
pub(crate) fn relay(env: &mut Env, links: &mut Links, message: Message, delay: Duration) {
    if env.settings.relay != Relay::Never {
        let delay = delay + env.jitter(RELAY_JITTER);
        links.broadcast_after(env, message, delay);
    }
}
