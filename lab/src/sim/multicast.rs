//! Test packets for multicast groups, as a simulated host hands them to its daemon and gets them back.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
use manet_proto::Input;

use super::Sim;
use crate::address;
use crate::packets::{DATA_PORT, TTL};

impl Sim {
    /// Tells a daemon that starts of its host's groups.
    pub(super) fn report_groups(&mut self, node: usize) {
        let groups = self.history.packets.groups_of(node).map(|group| group.address().into());
        let groups = BTreeSet::from_iter(groups);
        if !groups.is_empty() {
            self.input(node, Input::Joined(groups));
        }
    }

    pub(super) fn send_multicast(
        &mut self,
        from: usize,
        group: Ipv4Addr,
        index: usize,
        size: usize,
    ) {
        let (mut payload, mut packet) = ((index as u64).to_be_bytes().to_vec(), Vec::new());
        payload.resize(size, 0);
        let ip = PacketBuilder::ipv4(address(from).octets(), group.octets(), TTL);
        if ip.udp(DATA_PORT, DATA_PORT).write_to_vec(&mut packet, &payload).is_ok() {
            self.input(from, Input::Multicast(&packet));
        }
    }

    pub(super) fn receive_multicast(&mut self, node: usize, packet: Vec<u8>) {
        match index_in(&packet) {
            Some(index) => self.history.packets.arrive(self.now, index, node, TTL),
            None => self.history.multicast.push((node, packet)),
        }
    }
}

fn index_in(packet: &[u8]) -> Option<usize> {
    let TransportSlice::Udp(udp) = SlicedPacket::from_ip(packet).ok()?.transport? else {
        return None;
    };
    let index = udp.payload().first_chunk().filter(|_| udp.destination_port() == DATA_PORT)?;
    Some(u64::from_be_bytes(*index) as usize)
}
