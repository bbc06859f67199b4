//! Ways to overload a real daemon.

use std::collections::VecDeque;
use std::io::Write;
use std::net::UdpSocket;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{JoinHandle, sleep};
use std::time::Duration;

use anyhow::Result;
use manet_proto::wire::{Admit, Hop, Message, Offer, OfferKind, Path, Request};
use manet_proto::{BootId, Class, Cost, Label, NodeId, Protocol, SeqNo, Stamp};

use super::{FakeNeighbors, Mesh};
use crate::address;

/// The numbers of nodes that are in no test mesh.
const ABSENT: std::ops::Range<usize> = 20_000..65_000;

/// A way to overload a daemon.
#[derive(Clone, Copy, Debug)]
pub enum Overload {
    /// 250 neighbours, which offer 10,000 routes.
    Crowd,
    /// A program that sends to every address of the prefix, at 20,000 packets a second.
    Sweep,
    /// A neighbour that sends requests as fast as it can.
    FloodingNeighbor,
    /// 300 clients of the control socket, which say nothing, say too much, or do not read.
    Clients,
}

/// An overload, which lasts until this is dropped.
pub struct Running {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Running {
    /// Repeats `step` on a thread of its own.
    pub fn repeating(mut step: impl FnMut() + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = std::thread::spawn(move || {
            while !stopped.load(Ordering::Relaxed) {
                step()
            }
        });
        Self { stop, thread: Some(thread) }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Overload {
    /// Every kind of overload.
    pub const ALL: [Self; 4] = [Self::Crowd, Self::Sweep, Self::FloodingNeighbor, Self::Clients];

    /// Overloads the daemon of `node`. `spare` is a host in its range that runs none.
    pub fn start(
        self,
        mesh: &Mesh,
        protocol: Protocol,
        node: usize,
        spare: usize,
    ) -> Result<Running> {
        let fakes = || FakeNeighbors::on(mesh.host(spare), protocol);
        Ok(match self {
            Self::Crowd => Running::repeating(crowd(fakes()?)),
            Self::FloodingNeighbor => Running::repeating(flooding_neighbor(fakes()?)),
            Self::Sweep => {
                Running::repeating(sweep(mesh.host(node).enter(|| UdpSocket::bind("0.0.0.0:0"))?))
            }
            Self::Clients => Running::repeating(clients(mesh.dir(node).join("socket"))),
        })
    }
}

fn hop(node: NodeId) -> Hop {
    Hop { node, stamp: Stamp::default() }
}

fn crowd(mut fakes: FakeNeighbors) -> impl FnMut() {
    const NEIGHBORS: u8 = 250;
    const ROUTES_EACH: usize = 40;
    let (mut turn, mut number) = (0, 0);
    move || {
        if turn == 0 {
            fakes.say_hello(NEIGHBORS);
            number += 1;
        }
        let offer = |index: usize| {
            let owner = address(2000 + usize::from(turn) * ROUTES_EACH + index).into();
            Some(Message::Offer(Offer {
                kind: OfferKind::Confirm,
                class: Class::BEST_EFFORT,
                label: Label { boot: BootId(1), number: SeqNo(number), distance: Cost::RADIO },
                hops: 1,
                steps: 0,
                of_refresh: false,
                after_break: false,
                poor: false,
                can_shorten: false,
                shared: false,
                behind: Path::new(hop(owner)).to(hop(FakeNeighbors::node(turn)))?,
                costs: vec![10],
                ahead: vec![fakes.target?],
                extensions: Vec::new(),
            }))
        };
        let offers: Vec<Message> = (0..ROUTES_EACH).filter_map(offer).collect();
        for offers in offers.chunks(20) {
            fakes.deliver(turn, offers);
            sleep(Duration::from_millis(4));
        }
        turn = (turn + 1) % NEIGHBORS;
        fakes.answer_probes();
    }
}

fn flooding_neighbor(mut fakes: FakeNeighbors) -> impl FnMut() {
    const FAKE: u8 = u8::MAX;
    let mut counter = 0_u16;
    move || {
        let mut request = || {
            counter = counter.wrapping_add(1);
            Message::FloodRequest(Request {
                boot: BootId(1),
                counter,
                destination: NodeId::from(address(ABSENT.start)).into(),
                radius: 64,
                steps: 1,
                admit: Admit::Usable,
                shared: false,
                lost: None,
                path: Path::new(hop(FakeNeighbors::node(FAKE))),
                extensions: Vec::new(),
            })
        };
        let frame = fakes.frame(FAKE, &[(); 40].map(|()| request()));
        (0..8).for_each(|_| fakes.send_bytes(FAKE, &frame));
        fakes.answer_probes();
    }
}

fn sweep(socket: UdpSocket) -> impl FnMut() {
    let mut absent = ABSENT.cycle();
    move || {
        absent.by_ref().take(100).for_each(|node| _ = socket.send_to(&[], (address(node), 9)));
        sleep(Duration::from_millis(5));
    }
}

fn clients(socket: std::path::PathBuf) -> impl FnMut() {
    let mut open = VecDeque::new();
    let mut queries =
        [&b""[..], &[b'x'; 10_000], b"{\"command\":\"routes\"}\n"].into_iter().cycle();
    move || {
        if let Ok(mut client) = UnixStream::connect(&socket) {
            _ = client.write_all(queries.next().unwrap_or_default());
            open.push_front(client);
            open.truncate(300);
        }
        sleep(Duration::from_millis(3));
    }
}
