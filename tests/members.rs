//! Programs in a multicast group, for both the tests in namespaces and those on radios.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use manetlab::Mesh;
use nix::net::if_::if_nametoindex;
use serde_json::Value;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use crate::waiting::{PATIENCE, eventually};

const PORT: u16 = 6969;

/// A program that has joined a group, and sends to it with the usual TTL of 1.
pub(crate) struct Member {
    pub(crate) socket: UdpSocket,
    pub(crate) group: SocketAddr,
}

impl Member {
    /// It chooses `interface`, or else leaves that to the kernel.
    pub(crate) fn new(mesh: &Mesh, node: usize, group: IpAddr, interface: Option<&str>) -> Self {
        let group = SocketAddr::new(group, PORT);
        let open = || {
            let index = interface.map(if_nametoindex).transpose()?.unwrap_or(0);
            let socket = Socket::new(Domain::for_address(group), Type::DGRAM, None)?;
            socket.set_reuse_address(true)?;
            match group.ip() {
                IpAddr::V4(group) => {
                    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, PORT)).into())?;
                    socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))?;
                    socket.set_multicast_loop_v4(false)?;
                }
                IpAddr::V6(group) => {
                    socket.bind(&SocketAddr::from((Ipv6Addr::UNSPECIFIED, PORT)).into())?;
                    socket.join_multicast_v6(&group, index)?;
                    socket.set_multicast_loop_v6(false)?;
                }
            }
            socket.bind_device(interface.map(str::as_bytes))?;
            Ok(UdpSocket::from(socket))
        };
        Self { socket: mesh.host(node).enter(open).unwrap(), group }
    }

    pub(crate) fn send(&self, packet: &[u8]) {
        // An interface cannot send IPv6 while its link-local address is still in doubt.
        eventually("it can send", || self.socket.send_to(packet, self.group).is_ok());
    }

    /// The next packet that is not empty.
    pub(crate) fn next(&self) -> Vec<u8> {
        self.socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut buffer = [0; 5000];
        loop {
            if let length @ 1.. = self.socket.recv(&mut buffer).unwrap() {
                return buffer[..length].into();
            }
        }
    }
}

/// Has each member send in turn. All others must get each packet, and the next one after that.
#[track_caller]
pub(crate) fn assert_all_hear_each_other_once(members: &[Member]) {
    for (place, sender) in members.iter().enumerate() {
        for (round, size) in [10, 1400, 4000, 10].into_iter().enumerate() {
            let packet = Vec::from_iter((0..size).map(|index| (index + place + 50 * round) as u8));
            sender.send(&packet);
            for (other, member) in members.iter().enumerate().filter(|it| it.0 != place) {
                assert!(member.next() == packet, "{} bytes, {place} to {other}", packet.len());
            }
        }
    }
}

/// Waits until the mesh has so many members of a group.
pub(crate) fn await_members(mesh: &Mesh, group: IpAddr, count: usize) {
    eventually(&format!("{group} has {count} members"), || {
        let groups: Vec<Value> = mesh.ask(0, "groups").unwrap();
        let known = groups.iter().find(|known| known["group"] == group.to_string());
        known.map_or(0, |known| known["members"].as_array().unwrap().len()) == count
    });
}
