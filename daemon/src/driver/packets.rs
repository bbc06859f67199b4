//! Passes data packets from the TUN and the tunnel to the node. What one turn's packets give rise to is
//! sent together, at its end: no packet waits for another that has yet to come.

use std::io::ErrorKind;

use anyhow::{Result, bail};
use manet_config::TUN_NAME;
use manet_proto::Input;

use super::{BATCH, Driver};
use crate::datapath::Packets;

impl Driver<'_> {
    pub(super) async fn read_packets(&mut self, buffer: &mut [u8]) -> Result<()> {
        let mut count = 0;
        while count < BATCH {
            match self.datapath.tun.receive(buffer) {
                Ok(packets) => count += self.tell_packets(packets),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // The TUN has been deleted.
                Err(error) if error.raw_os_error() == Some(libc::EBADFD) => {
                    self.datapath.flush();
                    return self.look_again(&[]).await;
                }
                Err(error) => bail!("cannot read from {TUN_NAME}: {error}"),
            }
            self.carry_out_waiting().await;
        }
        self.datapath.flush();
        Ok(())
    }

    /// Says how much of a turn the packets have used: at least one packet's worth.
    pub(super) fn tell_packets(&mut self, packets: Packets) -> usize {
        packets.for_each(|packet| self.tell_packet(packet)).max(1)
    }

    fn tell_packet(&mut self, packet: &mut [u8]) {
        let Some(input) = self.datapath.input(packet) else { return };
        if let Input::Packet(packet) = &input {
            self.note_departure(packet.source, packet.destination.node);
        }
        self.tell(input);
    }

    /// Only datagrams that came in on a radio or were decrypted count: a host on a LAN can claim a node's address,
    /// but cannot send on the mesh's interfaces.
    pub(super) async fn read_tunneled(&mut self, buffer: &mut [u8]) {
        let mut count = 0;
        while count < BATCH
            && let Some(received) = self.datapath.receive_tunneled(buffer)
        {
            count += received.datagrams().count();
            if let Some(node) = self.mesh.node_at(received.from.into())
                && (self.interfaces.uses(received.interface)
                    || self.brings_decrypted(received.interface))
            {
                self.datapath.on_tunneled(node);
                received.datagrams().for_each(|bytes| self.tell(Input::Tunneled(node, bytes)));
                self.carry_out_waiting().await;
            }
        }
        self.datapath.flush();
    }
}
