//! AODV as RFC 3561 has it, which is the baseline of the papers. It shares no code with manetd, and runs
//! only in the simulator. The constants have the RFC's names and its defaults.
//!
//! Of what the RFC leaves open, it has hellos, the MAC's reports of failures, expanding rings and replies
//! from nodes on the way. It has no local repair, no gratuitous replies and no list of one-way links. Unlike
//! §6.7, it passes on a reply that changes no route, since a second source may be waiting for that.

mod discovery;
mod maintenance;
mod message;
mod table;

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use manet_proto::stats::Stats;

use self::discovery::Discoveries;
use self::maintenance::Upkeep;
pub(super) use self::message::Message;
use self::table::Table;
use super::datagram::Datagram;
use crate::event_queue::EventQueue;

/// The longest random delay of a broadcast. The RFC gives none, and this is ns-3's.
const JITTER: Duration = Duration::from_millis(10);

/// The packets that wait for routes at most. The RFC gives no limit, and this is ns-3's.
const BUFFER: usize = 64;

/// What happens to a node.
pub(super) enum Input {
    Timer,
    Message(usize, Message),
    /// A packet of its own, or one to relay.
    Data(Datagram),
    /// A data packet came from this neighbour, and from that source.
    DataFrom {
        neighbor: usize,
        source: usize,
    },
    /// The MAC has taken a packet for this neighbour, and will tell if that is not acknowledged.
    Sent(usize),
    /// The MAC has given up on a frame for this neighbour.
    LinkFailed(usize),
}

/// What the simulator must do for a node.
pub(super) enum Output {
    /// Send a message to one neighbour, or to all.
    Send(Option<usize>, Message),
    Forward(usize, Datagram),
    /// The packet is dropped for want of a route.
    Refuse(Datagram),
}

enum Timer {
    Broadcast(Message),
    Hello,
    /// The search for this destination may have waited long enough.
    Search(usize),
    /// This neighbour may have been silent for too long.
    Silence(usize),
}

/// One node.
pub(super) struct Rfc3561 {
    me: usize,
    now: Duration,
    /// Its own sequence number. No run is long enough for that to wrap.
    number: u32,
    table: Table,
    discoveries: Discoveries,
    upkeep: Upkeep,
    buffer: VecDeque<Datagram>,
    timers: EventQueue<Timer>,
    rng: Rng,
    outputs: Vec<Output>,
    pub(super) stats: Stats,
}

impl Rfc3561 {
    pub(super) fn new(me: usize, rng: Rng, now: Duration) -> Self {
        let mut node = Self {
            me,
            now,
            number: 0,
            table: Table::default(),
            discoveries: Discoveries::default(),
            upkeep: Upkeep::default(),
            buffer: VecDeque::new(),
            timers: EventQueue::new(),
            rng,
            outputs: Vec::new(),
            stats: Stats::default(),
        };
        node.start_hellos();
        node
    }

    pub(super) fn handle(&mut self, now: Duration, input: Input) -> Vec<Output> {
        self.now = now;
        match input {
            Input::Timer => self.on_timer(),
            Input::Message(from, message) => self.on_message(from, message),
            Input::Data(datagram) => self.on_data(datagram),
            Input::DataFrom { neighbor, source } => {
                self.on_heard(neighbor);
                self.on_use(source);
            }
            Input::Sent(neighbor) => self.on_heard(neighbor),
            Input::LinkFailed(neighbor) => self.on_link_lost(neighbor),
        }
        std::mem::take(&mut self.outputs)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timers.next_time()
    }

    pub(super) fn next_hop(&self, to: usize, now: Duration) -> Option<usize> {
        self.table.next_hop(to, now)
    }

    fn on_timer(&mut self) {
        while let Some((_, timer)) = self.timers.next_by(self.now) {
            match timer {
                Timer::Broadcast(message) => self.send(None, message),
                Timer::Hello => self.on_hello_timer(),
                Timer::Search(destination) => self.on_search_timer(destination),
                Timer::Silence(neighbor) => self.on_silence_timer(neighbor),
            }
        }
    }

    fn on_message(&mut self, from: usize, message: Message) {
        self.on_heard(from);
        match message {
            Message::Request(request) => self.on_request(from, request),
            Message::Reply(reply) => self.on_reply(from, reply),
            Message::Hello(number) => self.on_hello(from, number),
            Message::Error(lost) => self.on_error(from, lost),
        }
        self.end_found_searches();
    }

    fn on_data(&mut self, datagram: Datagram) {
        if let Some(next_hop) = self.table.next_hop(datagram.to, self.now) {
            self.on_use(datagram.to);
            self.outputs.push(Output::Forward(next_hop, datagram));
        } else if datagram.from == self.me {
            self.search(datagram.to);
            self.buffer.push_back(datagram);
            if self.buffer.len() > BUFFER {
                self.outputs.extend(self.buffer.pop_front().map(Output::Refuse));
            }
        } else {
            self.on_no_route(datagram.to);
            self.outputs.push(Output::Refuse(datagram));
        }
    }

    /// Takes the packets that wait for `destination`.
    fn unbuffer(&mut self, destination: usize) -> VecDeque<Datagram> {
        let taken;
        (taken, self.buffer) = self.buffer.drain(..).partition(|it| it.to == destination);
        taken
    }

    fn broadcast(&mut self, message: Message) {
        self.upkeep.last_broadcast = Some(self.now);
        self.timers.add(self.now + JITTER.mul_f64(self.rng.f64()), Timer::Broadcast(message));
    }

    fn send(&mut self, to: Option<usize>, message: Message) {
        let sent = &mut self.stats.sent;
        *match message {
            Message::Request(_) => &mut sent.request,
            Message::Reply(_) => &mut sent.reply,
            Message::Hello(_) => &mut sent.hello,
            Message::Error(_) => &mut sent.error,
        } += 1;
        self.outputs.push(Output::Send(to, message));
    }
}
