//! Fake neighbours of a real daemon, which send whatever they are told to.

use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use anyhow::Result;
use manet_proto::wire::{Body, ETHERTYPE, Header, Hello, Hop, Message, Probe, VERSION};
use manet_proto::{BootId, Identity, NodeId, Protocol, Stamp};
use nix::sys::socket::{MsgFlags, bind, recv, send};

use super::Namespace;
use crate::address;

/// The node number of the first fake neighbour.
const FIRST: usize = 1000;

/// Bytes of an Ethernet header.
const ETHERNET: usize = 14;

/// The longest wait for an acknowledgement.
const ACK_WAIT: Duration = Duration::from_millis(500);

/// Any number of fake neighbours, on one host that runs no daemon.
pub struct FakeNeighbors {
    socket: OwnedFd,
    protocol: Protocol,
    hellos: u16,
    /// The serial of the last probe, and whether that has been acknowledged.
    probe: (u8, bool),
    /// The daemon, with the stamp of its last probe.
    pub target: Option<Hop>,
}

impl FakeNeighbors {
    /// Fake neighbours that claim to run `protocol`.
    pub fn on(host: &Namespace, protocol: Protocol) -> Result<Self> {
        let (socket, radio) = super::capture::tap(host)?;
        bind(socket.as_raw_fd(), &radio)?;
        Ok(Self { socket, protocol, hellos: 0, probe: (0, true), target: None })
    }

    /// The address of a fake neighbour.
    pub fn node(fake: u8) -> NodeId {
        address(FIRST + usize::from(fake)).into()
    }

    /// Broadcasts any bytes from the radio of a fake neighbour.
    pub fn send_bytes(&self, fake: u8, bytes: &[u8]) {
        let frame =
            [&[0xff; 6][..], &[2, 0, 0, 0, 0, fake], &ETHERTYPE.to_be_bytes(), bytes].concat();
        // A frame that finds no room is lost, as on the air.
        _ = send(self.socket.as_raw_fd(), &frame, MsgFlags::empty());
    }

    /// The frame in which a fake neighbour would send `messages`.
    pub fn frame(&self, fake: u8, messages: &[Message]) -> Vec<u8> {
        let sender = Identity { node: Self::node(fake), boot: BootId(1) };
        Header { version: VERSION, protocol: self.protocol.number(), sender }.frame(messages)
    }

    /// Has a fake neighbour broadcast `messages`.
    pub fn send(&self, fake: u8, messages: &[Message]) {
        self.send_bytes(fake, &self.frame(fake, messages));
    }

    /// Has a fake neighbour send `messages` with a probe, as a real neighbour does. It first waits
    /// until the previous probe is acknowledged, so messages come no faster than the daemon takes
    /// them.
    pub fn deliver(&mut self, fake: u8, messages: &[Message]) {
        let began = Instant::now();
        self.answer_probes();
        while !self.probe.1 && began.elapsed() < ACK_WAIT {
            std::thread::sleep(Duration::from_millis(1));
            self.answer_probes();
        }
        self.probe = (self.probe.0.wrapping_add(1), false);
        let probe = Message::Probe(Probe { serial: self.probe.0, stamp: Stamp::default() });
        self.send(fake, &[&[probe], messages].concat());
    }

    /// Has the first `count` fake neighbours say hello. The daemon then probes them.
    pub fn say_hello(&mut self, count: u8) {
        self.hellos = self.hellos.wrapping_add(1);
        let (counter, next_within) = (self.hellos, Duration::from_secs(10));
        let hello =
            [Message::Hello(Hello { extensions: Vec::new(), counter, next_within, report: 0 })];
        for fake in 0..count {
            self.send(fake, &hello);
            self.answer_probes();
        }
    }

    /// Acknowledges the probes that have come, which makes the links usable.
    pub fn answer_probes(&mut self) {
        let mut buffer = [0; 2000];
        while let Ok(length) = recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::empty()) {
            let [2, 0, 0, 0, 0, fake, ..] = buffer else { continue };
            let Ok((header, body)) = Header::decode(&buffer[ETHERNET..length]) else { continue };
            for message in Body::decode(body, header.sender.node).unwrap_or_default().messages {
                self.probe.1 |= matches!(message, Message::Ack(ack) if ack.serial == self.probe.0);
                if let Message::Probe(probe) = message {
                    self.target = Some(Hop { node: header.sender.node, stamp: probe.stamp });
                    self.send(fake, &[Message::Ack(probe)]);
                }
            }
        }
    }
}
