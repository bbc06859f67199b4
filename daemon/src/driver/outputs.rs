//! Carries out what the node asks for.

use anyhow::Result;
use manet_proto::wire::Ends;
use manet_proto::{Input, Output};
use tracing::debug;

use super::Driver;
use crate::host::NextHop;
use crate::{clock, icmp, mss};

impl Driver<'_> {
    pub(super) async fn handle(&mut self, input: Input<'_>) {
        self.node.handle(clock::now(), input);
        while let Some(output) = self.node.next_output() {
            if let Err(error) = self.carry_out(output).await {
                self.log.warn(error);
            }
        }
    }

    async fn carry_out(&mut self, output: Output) -> Result<()> {
        match output {
            Output::Frame { interface, to, bytes } => {
                if let Some(radio) = self.interfaces.radio(interface) {
                    radio.send_control(to, &bytes);
                }
            }
            Output::SetRoute { destination, via, mtu } => {
                if let Some(radio) = self.interfaces.radio(via.interface) {
                    let hop = NextHop { index: radio.index(), node: via.node };
                    self.host.set_route(destination, hop, via.address, mtu).await?;
                }
            }
            Output::RemoveRoute(destination) => self.host.remove_route(destination).await?,
            Output::Forward { packet, via } => {
                let radio = self.interfaces.radio(via.interface);
                if let Some(Err(error)) =
                    radio.map(|radio| radio.send_data(via.address, &packet.bytes))
                {
                    debug!("dropped a packet for {}: {error}", packet.destination.node);
                }
            }
            Output::Unreachable(packet) => {
                if let Some(error) = icmp::unreachable(self.mesh, &packet) {
                    self.tun.send(&error)?;
                }
            }
            Output::TooLarge(packet) => self.tun.send(&packet)?,
            Output::Wrap(to, datagram) => {
                if let Some(Err(error)) = self.wrap.as_mut().map(|wrap| wrap.send(to, &datagram)) {
                    debug!("dropped a wrapped packet for {to}: {error}");
                }
            }
            Output::Unwrap(mut packet) => {
                mss::clamp(&mut packet, self.wrapped_mtu);
                Ends::of(&packet)
                    .into_iter()
                    .for_each(|ends| self.uplinks.note_traffic(ends.destination));
                if let Err(error) = self.tun.send(&packet) {
                    debug!("dropped an unwrapped packet: {error}");
                }
            }
            Output::ReadStations(interface) => {
                if let Some(stations) =
                    self.interfaces.radio(interface).and_then(|radio| radio.stations())
                {
                    self.node.handle(clock::now(), Input::Stations(interface, &stations));
                }
            }
            Output::Asked(id, query) => self.questions.on_asked(id, query),
            Output::Answered(number, answer) => self.questions.on_answered(number, answer),
            Output::Map(map) => self.questions.on_map(&map),
            Output::Event(event) => self.log.event(&event),
        }
        Ok(())
    }
}
