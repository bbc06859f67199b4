//! Refuses authentic frames that are not new, in the way of RFC 8967 and RFC 9467. A sender counts
//! its frames under a random index. A receiver believes an index once a frame that bears it has
//! answered a challenge, and then takes each later count once. So neither end needs a clock or a
//! stored counter, and either may restart.

use std::time::Duration;

use smart_default::SmartDefault;

use crate::collections::{Recent, Seen};
use crate::env::Env;
use crate::link::outbox::Outbox;
use crate::link::{Key, MAX_LINKS, key};
use crate::wire::{Message, Signed, Trailer};
use crate::{Instant, InterfaceId, Neighbor, NodeId};

/// How long an index outlives the last frame that was taken. It is longer than the slowest hellos take.
const INDEX_LIFETIME: Duration = Duration::from_secs(90);

/// How long a challenge may take to be answered.
const CHALLENGE_LIFETIME: Duration = Duration::from_secs(3);

/// Between challenges to one node, and between responses: just under the wait between copies of a probe.
const CHALLENGE_SPACING: Duration = Duration::from_millis(30);

/// The latest counts that were taken.
#[derive(Clone, Copy)]
struct Window {
    highest: u64,
    /// Bit `n` is for the count `n` below the highest.
    taken: u128,
}

impl Window {
    /// Takes only what comes after `count`.
    fn after(count: u64) -> Self {
        Self { highest: count, taken: u128::MAX }
    }

    /// Says whether `count` is new. One that is too far behind to tell is not.
    fn take(&mut self, count: u64) -> bool {
        let shifted = |bits: u128, by: u64| bits.unbounded_shl(by.try_into().unwrap_or(u32::MAX));
        self.taken = shifted(self.taken, count.saturating_sub(self.highest));
        self.highest = self.highest.max(count);
        let new = shifted(1, self.highest - count) & !self.taken;
        self.taken |= new;
        new != 0
    }
}

/// Wi-Fi can hold a broadcast back for far longer than a unicast, so each has its own window.
#[derive(Clone, Copy)]
struct Windows {
    unicast: Window,
    broadcast: Window,
}

#[derive(SmartDefault)]
pub(crate) struct ReplayGuard {
    /// The index that each neighbour has proven.
    #[default(Recent::new(INDEX_LIFETIME, 2 * MAX_LINKS))]
    indices: Recent<Neighbor, u64>,
    /// A tag does not cover the link address, so all that have proven one index share its windows.
    #[default(Recent::new(INDEX_LIFETIME, 2 * MAX_LINKS))]
    windows: Recent<(NodeId, InterfaceId, u64), Windows>,
    #[default(Recent::new(CHALLENGE_LIFETIME, 2 * MAX_LINKS))]
    nonces: Recent<Neighbor, u64>,
    #[default(Seen::lasting(CHALLENGE_SPACING))]
    challenged: Seen<Key>,
    #[default(Seen::lasting(CHALLENGE_SPACING))]
    responded: Seen<Key>,
}

impl ReplayGuard {
    /// Whether an authentic frame is known to be new.
    pub(crate) fn admits(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        from: Neighbor,
        frame: &Signed,
        messages: &[Message],
    ) -> bool {
        let Trailer { index, counter } = frame.trailer;
        let nonce = self.nonces.get(from, env.now);
        if nonce.is_some_and(|&nonce| messages.contains(&Message::Response(nonce))) {
            self.believe(from, frame.trailer, env.now);
        }
        let (id, is_proven) =
            ((from.node, from.interface, index), self.indices.get(from, env.now) == Some(&index));
        let windows = self.windows.get_mut(id, env.now).filter(|_| is_proven);
        let is_new = windows.map(|Windows { unicast, broadcast }| {
            (if frame.is_unicast { unicast } else { broadcast }).take(counter)
        });
        match is_new {
            Some(true) => {
                self.indices.renew(from, env.now);
                self.windows.renew(id, env.now);
            }
            Some(false) => {
                env.stats.dropped.replayed += 1;
                return false;
            }
            None => self.challenge(env, outbox, from),
        }
        // Two nodes that meet challenge each other, so each must respond before it believes the other.
        if let Some(&Message::Challenge(nonce)) =
            messages.iter().find(|message| matches!(message, Message::Challenge(_)))
            && (is_new.is_some() || self.responded.first_time(key(from), env.now))
        {
            outbox.unicast(env, from, &[Message::Response(nonce)]);
        }
        is_new.is_some()
    }

    /// Takes the index of a response, and ends the one before it.
    fn believe(&mut self, from: Neighbor, Trailer { index, counter }: Trailer, now: Instant) {
        let id = |index| (from.node, from.interface, index);
        if let Some(&old) = self.indices.get(from, now).filter(|&&old| old != index) {
            self.windows.remove(id(old));
        }
        if self.windows.get(id(index), now).is_none() {
            let window = Window::after(counter.saturating_sub(1));
            self.windows.insert(id(index), Windows { unicast: window, broadcast: window }, now);
        }
        self.indices.insert(from, index, now);
        self.nonces.remove(from);
    }

    fn challenge(&mut self, env: &mut Env, outbox: &mut Outbox, to: Neighbor) {
        env.stats.dropped.unproven += 1;
        if self.challenged.first_time(key(to), env.now) {
            let nonce = self.nonces.get(to, env.now).copied().unwrap_or_else(|| {
                let nonce = env.nonce();
                self.nonces.insert(to, nonce, env.now);
                nonce
            });
            outbox.unicast(env, to, &[Message::Challenge(nonce)]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Window;

    #[test]
    fn a_window_takes_each_later_count_once_in_any_order_unless_it_is_far_behind() {
        let mut window = Window::after(10);
        let taken = [9, 10, 13, 11, 11, 13, 300, 12, 172, 173, u64::MAX, 301]
            .into_iter()
            .filter(|&count| window.take(count));
        assert_eq!(taken.collect::<Vec<_>>(), [13, 11, 300, 173, u64::MAX]);
    }
}
