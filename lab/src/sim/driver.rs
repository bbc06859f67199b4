//! The simulator's loop: it hands each node what happens, and carries out what the node asks for.

use std::time::Duration;

use anyhow::{Context, Result};
use manet_proto::{Energy, Input, Instant, LinkAddress, Output, Packet};

use super::air::Cargo;
use super::kernel::{Datagram, Verdict};
use super::radio::node_with;
use super::{Host, RADIO, Sim, audit};
use crate::Transmission;

pub(super) enum Happening {
    /// What a node sent reaches these others.
    Arrival(Vec<usize>, Cargo),
    Timer,
    Energy(Energy),
}

impl Sim {
    pub(super) fn run_events(&mut self, end: Duration) -> Result<()> {
        while self.breach.is_ok() {
            if self.step_dcf(self.agenda.next_time().map_or(end, |next| next.min(end))) {
                continue;
            }
            let Some((at, (node, happening))) = self.agenda.next_by(end) else { break };
            self.now = at;
            self.happen(node, happening);
        }
        std::mem::replace(&mut self.breach, Ok(()))
            .with_context(|| format!("at {:?}", self.now))?;
        self.now = self.now.max(end);
        Ok(())
    }

    fn happen(&mut self, node: usize, happening: Happening) {
        match happening {
            Happening::Arrival(hearers, cargo) => {
                hearers.into_iter().for_each(|hearer| self.receive(hearer, node, &cargo))
            }
            _ if self.radios[node].is_dead() => self.hosts[node] = Host::default(),
            Happening::Energy(energy) => self.handle(node, Input::Energy(energy)),
            Happening::Timer if self.hosts[node].timer == Some(self.now) => {
                if self.dcf.as_ref().is_some_and(|dcf| dcf.has_backlog(node)) {
                    self.handle(node, Input::Backlog(RADIO));
                }
                self.hosts[node].timer = None;
                self.handle(node, Input::Timer);
            }
            Happening::Timer => {}
        }
    }

    pub(super) fn receive(&mut self, node: usize, from: usize, cargo: &Cargo) {
        match *cargo {
            _ if self.radios[node].is_dead() => {}
            Cargo::Control(ref bytes) => match &mut self.hosts[node].backlog {
                Some(backlog) => backlog.push((from, bytes.clone())),
                None => self.inject(node, from, bytes),
            },
            Cargo::Data(datagram) if datagram.to == node => {
                self.sent[datagram.index].arrive(self.now, datagram.ttl)
            }
            Cargo::Data(datagram) => {
                datagram.aged().into_iter().for_each(|datagram| self.forward(node, datagram))
            }
        }
    }

    pub(super) fn forward(&mut self, node: usize, datagram: Datagram) {
        match self.hosts[node].kernel.forward(node, datagram, self.now) {
            Verdict::NoRoute => self.handle(node, Input::Packet(datagram.into())),
            Verdict::Sent { via, report } => {
                self.transmit(node, Some(via), Cargo::Data(datagram));
                if report {
                    let Packet { source, destination, bytes } = datagram.into();
                    self.handle(node, Input::Traffic { source, destination, copy: Some(bytes) });
                }
            }
        }
    }

    pub(super) fn handle(&mut self, node: usize, input: Input) {
        let host = &mut self.hosts[node];
        let (Some(daemon), None) = (&mut host.daemon, &host.backlog) else { return };
        let may_change_routes = matches!(input, Input::Frame { .. });
        daemon.handle(Instant::ZERO + self.now, input);
        let outputs: Vec<Output> = std::iter::from_fn(|| daemon.next_output()).collect();
        let deadline = (daemon.deadline() - Instant::ZERO).max(self.now);
        if host.timer.is_none_or(|timer| deadline < timer) {
            host.timer = Some(deadline);
            self.agenda.add(deadline, (node, Happening::Timer));
        }
        outputs.into_iter().for_each(|output| self.carry_out(node, output));
        if may_change_routes && self.breach.is_ok() {
            self.breach = self.check_labels(node);
        }
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        match output {
            Output::Frame { to, bytes, .. } => {
                let to = (to != LinkAddress::BROADCAST).then(|| node_with(to));
                if let Some(frames) = &mut self.frames {
                    frames.push(Transmission {
                        at: self.now,
                        from: node,
                        to,
                        bytes: bytes.clone(),
                    });
                }
                self.control.frames += 1;
                self.control.bytes += bytes.len() as u64;
                self.transmit(node, to, Cargo::Control(bytes.into()));
            }
            Output::SetRoute { destination, via, .. } => {
                self.hosts[node].kernel.set_route(destination, Some(node_with(via.address)));
                if self.breach.is_ok() {
                    self.breach =
                        self.hosts[node].kernel.served_by(destination).try_for_each(|to| {
                            audit::check_walk(node, self.hosts.len(), |here| {
                                self.hosts[here].kernel.next_hop(to)
                            })
                        });
                }
            }
            Output::RemoveRoute(destination) => {
                self.hosts[node].kernel.set_route(destination, None)
            }
            Output::Forward { packet, via } => {
                self.transmit(node, Some(node_with(via.address)), Cargo::Data((&packet).into()))
            }
            Output::Unreachable(packet) => {
                self.refusals.push((Datagram::index_in(&packet), self.now))
            }
            Output::ReadStations(_) if self.medium.signal || self.medium.feedback => {
                let beacon = |other| self.topology.edge(other, node).map(|edge| edge.signal);
                let stations = self.radios[node].stations(&self.medium, self.now, beacon);
                self.handle(node, Input::Stations(RADIO, &stations));
            }
            // No simulated node announces or reaches a prefix, or has a small MTU.
            Output::ReadStations(_)
            | Output::TooLarge(_)
            | Output::Wrap(..)
            | Output::Unwrap(_) => {}
            Output::Asked(..) | Output::Answered(..) | Output::Map(_) => {
                self.mail.push((node, output))
            }
            Output::Event(event) => {
                self.log.iter_mut().for_each(|log| log.push((self.now, node, event.clone())))
            }
        }
    }

    /// Audits each route whose label or next hop has changed since it was last audited.
    fn check_labels(&mut self, node: usize) -> Result<()> {
        let Host { daemon: Some(daemon), kernel, .. } = &mut self.hosts[node] else {
            return Ok(());
        };
        for (to, via, label) in kernel.unaudited(|to| daemon.label(to)) {
            let label = label.context("a kernel route has no label")?;
            kernel.served_by(to).try_for_each(|to| self.audit.check_label(node, to, via, label))?;
        }
        Ok(())
    }
}
