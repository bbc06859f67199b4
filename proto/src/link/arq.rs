//! Acknowledged unicast over one link (stop-and-wait ARQ). One probe is under way at a time, with whatever messages
//! were waiting, and is repeated until it is acknowledged. So the same few frames deliver messages,
//! time the link and find that it broke.

use std::collections::VecDeque;
use std::time::Duration;

use super::round_trip::RoundTrip;
use crate::env::Env;
use crate::types::Delay;
use crate::wire::{MAX_BODY, Message, Probe};
use crate::{Instant, Stamp};

/// The least wait for an ack: Wi-Fi's own retries and a busy processor take tens of milliseconds.
pub(super) const SHORTEST_WAIT: Duration = Duration::from_millis(40);

/// The longest that all copies of a probe take together, however slow their own link has been.
const LONGEST_WAIT: Duration = Duration::from_millis(1500);

/// On a channel that has become slow, the least wait is this many of its typical round trips. A copy that
/// is sent too soon lengthens the queue that holds up the first.
const ROUND_TRIPS_IN_A_WAIT: u32 = 12;

/// All copies then take up to this long, so that the packets which a break takes are still kept.
const LONGEST_WAIT_IF_SLOW: Duration = Duration::from_secs(3);

/// How long a backlog in this node's own queue can excuse a missing ack.
const LONGEST_BACKLOG: Duration = Duration::from_secs(3);

/// How long a neighbour that is heard from may take to answer. A modem's queue can hold that much.
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(20);

/// Copies beyond the usual number are this many times as far apart. They may only lengthen a queue.
const SLOW_REPEAT: u32 = 4;

/// Messages that may wait for one link: a reply and a confirm for each of the most searches.
const MAX_WAITING: usize = 512;

/// Bytes of background messages that may wait for one link: the summaries of a thousand nodes.
const MAX_BACKGROUND: usize = 256 << 10;

/// Bytes of messages that fit behind a probe.
const ROOM: usize = MAX_BODY - 8;

#[derive(Default)]
pub(super) struct Arq {
    waiting: VecDeque<Message>,
    /// Remote queries, answers and multicast, which routing never waits behind, and their bytes.
    background: VecDeque<Message>,
    background_bytes: usize,
    probe_wanted: bool,
    serial: u8,
    flight: Option<Flight>,
    last_started: Option<Instant>,
    /// When the last probe that was acknowledged began.
    proven: Instant,
    pub(super) round_trip: RoundTrip,
    /// The serial of the neighbour's last probe.
    their_serial: Option<u8>,
}

/// How hard a probe is tried.
#[derive(Clone, Copy)]
pub(super) struct Tries {
    /// The waits in silence after which the link is broken.
    pub(super) copies: u8,
    /// What a round trip on the link's channel typically takes at present.
    pub(super) latency: Duration,
}

impl Tries {
    fn least_wait(self) -> Duration {
        let longest = LONGEST_WAIT_IF_SLOW / self.copies.into();
        (self.latency * ROUND_TRIPS_IN_A_WAIT).min(longest).max(SHORTEST_WAIT)
    }
}

/// What to do when the wait for an ack is over.
#[derive(PartialEq, Eq)]
pub(super) enum Timeout {
    Wait,
    Repeat,
    GiveUp,
}

/// The probe that is under way.
#[derive(Default)]
struct Flight {
    messages: Vec<Message>,
    started: Instant,
    first: Stamp,
    /// The first copy was a broadcast, whose fate says nothing of unicast.
    began_aloud: bool,
    /// The copies before the latest, and when that was sent.
    repeats: u8,
    repeated: Instant,
    /// The waits in a row in which nothing came from the neighbour.
    misses: u8,
    /// Until then, a wait that is over counts as no miss.
    grace_until: Instant,
    deadline: Instant,
}

impl Arq {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.flight.as_ref().map(|flight| flight.deadline)
    }

    pub(super) fn mean_round_trip(&self) -> Option<Duration> {
        self.round_trip.estimate().map(Delay::mean)
    }

    pub(super) fn proven(&self) -> Instant {
        self.proven
    }

    /// Whether `message` waits, or is under way.
    pub(super) fn has(&self, message: &Message) -> bool {
        self.waiting.contains(message)
            || self.flight.iter().any(|flight| flight.messages.contains(message))
    }

    /// Queues `message`, unless it is too large or too many wait.
    pub(super) fn queue(&mut self, message: Message) -> bool {
        let size = message.size();
        match message {
            _ if size > ROOM => return false,
            _ if message.is_background() && self.background_bytes + size > MAX_BACKGROUND => {
                return false;
            }
            _ if message.is_background() => {
                self.background_bytes += size;
                self.background.push_back(message);
            }
            _ if self.waiting.len() >= MAX_WAITING => return false,
            _ => self.waiting.push_back(message),
        }
        true
    }

    /// Asks for a probe, unless one is under way or began within `spacing`.
    pub(super) fn want_probe(&mut self, now: Instant, spacing: Duration) {
        self.probe_wanted |= self.flight.is_none() && !self.has_probed_within(now, spacing);
    }

    pub(super) fn has_probed_within(&self, now: Instant, span: Duration) -> bool {
        self.last_started.is_some_and(|last| now - last < span)
    }

    pub(super) fn is_ready(&self) -> bool {
        self.flight.is_none()
            && (self.probe_wanted || !self.waiting.is_empty() || !self.background.is_empty())
    }

    /// Begins the next probe, and gives the messages of its frame.
    pub(super) fn start(&mut self, env: &Env, tries: Tries) -> Vec<Message> {
        let (mut messages, mut room) = (Vec::new(), ROOM);
        while let Some(message) = self.waiting.pop_front_if(|next| next.size() <= room) {
            room -= message.size();
            messages.push(message);
        }
        while let Some(message) = self.background.pop_front_if(|next| next.size() <= room) {
            room -= message.size();
            self.background_bytes -= message.size();
            messages.push(message);
        }
        let (started, first) = (env.now, env.stamp_at(env.now));
        self.flight = Some(Flight { messages, started, first, ..Flight::default() });
        self.serial = self.serial.wrapping_add(1);
        self.probe_wanted = false;
        self.last_started = Some(started);
        self.transmit(env, tries)
    }

    pub(super) fn note_broadcast(&mut self) {
        self.flight.iter_mut().for_each(|flight| flight.began_aloud = true);
    }

    /// The messages of one more copy of the probe, which gets these `tries`.
    pub(super) fn transmit(&mut self, env: &Env, tries: Tries) -> Vec<Message> {
        let wait = self.wait(tries);
        let Some(flight) = &mut self.flight else { return Vec::new() };
        flight.deadline = env.now + wait;
        let probe = Probe { serial: self.serial, stamp: env.stamp_at(env.now) };
        std::iter::once(Message::Probe(probe)).chain(flight.messages.iter().cloned()).collect()
    }

    /// Waits no longer than the least for the ack, whatever the link's round trips have been.
    pub(super) fn hasten(&mut self, now: Instant, tries: Tries) {
        if let Some(flight) = &mut self.flight {
            flight.deadline = flight.deadline.min(now + tries.least_wait());
        }
    }

    fn wait(&self, tries: Tries) -> Duration {
        let wait = self.round_trip.estimate().map_or(SHORTEST_WAIT, Delay::bound);
        wait.min(LONGEST_WAIT / tries.copies.into()).max(tries.least_wait())
    }

    /// Something came from the neighbour for this node alone. So the link is there, and the probe or
    /// its ack is in a queue or has collided.
    pub(super) fn on_sign_of_life(&mut self) {
        self.flight.iter_mut().for_each(|flight| flight.misses = 0);
    }

    /// The same, where the next sign may take up to `pause`: frames leave a slow queue far apart.
    pub(super) fn grant_grace(&mut self, now: Instant, pause: Duration) {
        self.on_sign_of_life();
        if let Some(flight) = &mut self.flight {
            flight.grace_until = flight.grace_until.max(now + pause.min(LONGEST_WAIT));
        }
    }

    /// Notes that the wait is over. The link is broken after its `tries` wait in silence. While the last
    /// copy may still be in the interface's queue, the wait goes on: another would only lengthen that.
    pub(super) fn time_out(&mut self, now: Instant, tries: Tries, backlog: bool) -> Timeout {
        let wait = self.wait(tries);
        let Some(flight) = &mut self.flight else { return Timeout::Wait };
        if backlog && now - flight.started < LONGEST_BACKLOG {
            flight.deadline = now + SHORTEST_WAIT;
            return Timeout::Wait;
        }
        flight.misses += u8::from(now >= flight.grace_until);
        if flight.misses >= tries.copies || now - flight.started > LONGEST_ROUND_TRIP {
            return Timeout::GiveUp;
        }
        if flight.repeats >= tries.copies && now - flight.repeated < wait * SLOW_REPEAT {
            flight.deadline = now + wait;
            return Timeout::Wait;
        }
        (flight.repeats, flight.repeated) = (flight.repeats.saturating_add(1), now);
        Timeout::Repeat
    }

    /// Takes an ack, and says how many copies were lost before it. `None` if it proves nothing.
    pub(super) fn on_ack(&mut self, env: &Env, ack: Probe) -> Option<u8> {
        let took = time_taken(env, ack)?;
        self.round_trip.record(took, env.now);
        let flight = self.flight.take_if(|_| ack.serial == self.serial);
        self.proven = flight.as_ref().map_or(self.proven, |flight| flight.started);
        match flight {
            Some(flight) if flight.first == ack.stamp => (!flight.began_aloud).then_some(0),
            Some(flight) => Some(flight.repeats.saturating_sub(flight.began_aloud.into())),
            None => Some(0),
        }
    }

    /// Says whether this is the first copy of the neighbour's `probe`.
    pub(super) fn is_new(&mut self, probe: Probe) -> bool {
        self.their_serial.replace(probe.serial) != Some(probe.serial)
    }

    /// Gives up, and returns the messages that may not have arrived.
    pub(super) fn abandon(&mut self) -> Vec<Message> {
        self.probe_wanted = false;
        (self.background, self.background_bytes) = Default::default();
        let in_flight = self.flight.take().into_iter().flat_map(|flight| flight.messages);
        in_flight.chain(self.waiting.drain(..)).collect()
    }
}

/// The round trip that `ack` ends, unless it is too old to believe.
pub(super) fn time_taken(env: &Env, ack: Probe) -> Option<Duration> {
    env.age(ack.stamp).filter(|&age| age <= LONGEST_ROUND_TRIP)
}
