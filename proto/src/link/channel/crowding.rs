//! Keeps control frames from choking the channel. Where they collide, links look poor; that is news,
//! and news brings more frames. So a node that misses hellos among many frames spaces its own out.

use std::time::Duration;

use crate::Instant;
use crate::env::Env;
use crate::link::quality::Average;

/// What a frame takes besides its bytes, and each of those, at Wi-Fi's slowest rate.
const FRAME_MICROS: u64 = 500;
const BYTE_MICROS: u64 = 8;

/// Above this share of the time, frames from hidden nodes collide often enough to explain a loss.
const BUSY: f64 = 0.04;

/// Above this share, they explain most losses.
const OVERLOADED: f64 = 0.1;

/// The same on a fading channel, where the hellos that measure the links can take a tenth by themselves.
const OVERLOADED_IF_FADING: f64 = 0.15;

/// The least time that the share is taken over, and the most that old frames count for.
const SHORTEST_SPELL: Duration = Duration::from_millis(100);
const LONGEST_SPELL: Duration = Duration::from_secs(2);

/// The most that hellos are slowed: by five doublings, to about a second.
const MAX_DOUBLINGS: u32 = 5;

/// Fewer than these can come from a lossy link at a busy moment.
const DOUBLINGS_IF_CROWDED: u32 = 3;

/// After this long without a doubling, one is taken back.
const RECOVERY: Duration = Duration::from_secs(3);

/// Collisions stay likely for this long after the channel was crowded. What brought the frames tends to come again.
const MEMORY: Duration = Duration::from_secs(30);

/// On a channel that fades, a third or more of the nodes that are heard are at the edge of range. With less than
/// this share, on average over so many of the node's own hellos, the channel is only crowded.
const EDGE_IF_FADING: f64 = 0.1;
const EDGE_WINDOW: f64 = 16.0;

/// One more sample of that share, which keeps the verdict open while a node has heard too few hellos.
const EDGE_GUESS: f64 = 0.5;

/// A node with fewer links may well have none at the edge, and so they give no verdict.
const LINKS_FOR_VERDICT: usize = 4;

#[derive(Default)]
pub(crate) struct Crowding {
    /// When the present spell began, and the airtime until then.
    spell: (Instant, Duration),
    /// The share of the time that control frames took in the last spell with a loss.
    share: f64,
    doublings: u32,
    doubled: Instant,
    /// The last doubling that left the channel crowded.
    crowded: Option<Instant>,
    /// The node's links, and the share of them that are at the edge of range.
    links: usize,
    at_the_edge: Average,
}

impl Crowding {
    fn doublings(&self, now: Instant) -> u32 {
        self.doublings.saturating_sub((now - self.doubled).div_duration_f64(RECOVERY) as u32)
    }

    /// How many times as long as usual the node waits to tell news.
    pub(crate) fn slowdown(&self, now: Instant) -> u32 {
        1 << self.doublings(now)
    }

    /// Whether collisions are the likeliest cause of a missed hello.
    pub(crate) fn is_overloaded(&self, now: Instant, fades: bool) -> bool {
        self.is_crowded(now) && self.share > if fades { OVERLOADED_IF_FADING } else { OVERLOADED }
    }

    /// Whether collisions explain all the hellos that are missed. To take them for fades would bring more
    /// hellos, reports and searches, and so more collisions. The opposite mistake costs more, so the links keep
    /// their record of gaps, and show fading again as soon as this ends.
    pub(crate) fn explains_all_losses(&self, now: Instant) -> bool {
        self.crowded.is_some_and(|crowded| now - crowded < MEMORY)
            && self.links >= LINKS_FOR_VERDICT
            && self.at_the_edge.with_guess(EDGE_GUESS, 1.0) < EDGE_IF_FADING
    }

    /// Whether the node must spare every frame that it can.
    pub(crate) fn is_crowded(&self, now: Instant) -> bool {
        self.doublings(now) >= DOUBLINGS_IF_CROWDED
    }

    /// Of the node's `links`, so many are `at_the_edge` of range.
    pub(crate) fn on_own_hello(&mut self, env: &Env, links: usize, at_the_edge: usize) {
        self.links = links;
        self.at_the_edge.add(at_the_edge as f64 / links.max(1) as f64, 1.0, EDGE_WINDOW);
        if env.now - self.spell.0 > LONGEST_SPELL {
            self.spell = (env.now, airtime(env));
        }
    }

    pub(crate) fn on_missed_hello(&mut self, env: &Env) {
        let (began, before) = self.spell;
        if env.now - began >= SHORTEST_SPELL {
            self.spell = (env.now, airtime(env));
            self.share = (self.spell.1 - before).div_duration_f64(env.now - began);
            if self.share > BUSY {
                (self.doublings, self.doubled) =
                    (MAX_DOUBLINGS.min(self.doublings(env.now) + 1), env.now);
                self.crowded = self.is_crowded(env.now).then_some(env.now).or(self.crowded);
            }
        }
    }
}

/// What the control frames that the node has sent and received would have taken.
fn airtime(env: &Env) -> Duration {
    let frames = &env.stats.frames;
    Duration::from_micros(
        (frames.sent + frames.received) * FRAME_MICROS
            + (frames.sent_bytes + frames.received_bytes) * BYTE_MICROS,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_hellos_that_are_missed_among_many_frames_slow_a_node_and_it_recovers() {
        let (mut env, mut crowding) = (Env::of_host(1, 1), Crowding::default());
        let slowdowns = [1, 1, 50, 50, 50].map(|frames| {
            env.now = env.now + SHORTEST_SPELL;
            env.stats.frames.received += frames;
            crowding.on_missed_hello(&env);
            crowding.slowdown(env.now)
        });
        assert_eq!(slowdowns, [1, 1, 2, 4, 8]);
        assert!(crowding.is_crowded(env.now) && !crowding.is_crowded(env.now + RECOVERY));
        assert_eq!(crowding.slowdown(env.now + 3 * RECOVERY), 1);
    }
}
