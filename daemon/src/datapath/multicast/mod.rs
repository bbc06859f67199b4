//! Connects the host's programs and LANs to the mesh's multicast.
//!
//! A program may send and join on the TUN or on a radio, and a LAN's hosts on their own interface. A packet
//! that is captured on any of these goes to the members on the others, and to the node.

mod heard;
mod joined;
mod lan;
mod radio;
mod reports;
mod tap;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, Result};
use etherparse::IpNumber;
use ipnet::IpNet;
use manet_proto::wire::Ends;
use manet_proto::{Addresses, Instant, LinkAddress};

use self::lan::Lan;
use self::radio::Radio;
use self::tap::Tap;
use super::packet::Header;
use super::tun::Tun;
use crate::os::clock;

/// Packets that are read from one interface at one go.
const BATCH: usize = 64;

/// The kernel's groups are read whenever it reports a change, and this often, since it does not report all.
const REREADING: Duration = Duration::from_secs(30);

/// The interfaces that take part, by their indices.
pub(crate) struct Interfaces {
    pub(crate) tun: u32,
    /// Each has its MAC address.
    pub(crate) radios: BTreeMap<u32, LinkAddress>,
    /// Each has its announced prefixes.
    pub(crate) lans: BTreeMap<u32, Vec<IpNet>>,
    /// The kernel gets no plain packet from a radio.
    pub(crate) refuses_plain: bool,
}

enum Kind {
    Radio(Radio),
    Lan(Lan),
}

struct Port {
    tap: Tap,
    kind: Kind,
}

impl Port {
    fn is_radio(&self) -> bool {
        matches!(self.kind, Kind::Radio(_))
    }
}

pub(crate) struct Multicast {
    mesh: Addresses,
    /// The groups that cross the mesh.
    groups: Vec<IpNet>,
    tun: u32,
    refuses_plain: bool,
    ports: BTreeMap<u32, Port>,
    /// Packets that have been read, each with its interface.
    captured: VecDeque<(u32, Vec<u8>)>,
    /// The groups that this host's programs have joined, each with its interface, and when to read them again.
    local: BTreeSet<(u32, IpAddr)>,
    local_until: Instant,
    /// The groups that were last found to have members.
    told: BTreeSet<IpAddr>,
}

impl Multicast {
    pub(super) fn new(mesh: Addresses) -> Self {
        let (groups, tun, ports, captured, local, local_until, told) = Default::default();
        Self { mesh, groups, tun, refuses_plain: false, ports, captured, local, local_until, told }
    }

    /// Opens and closes sockets, so that `groups` are carried for these interfaces.
    pub(crate) fn follow(&mut self, groups: &[IpNet], interfaces: Interfaces) -> io::Result<()> {
        let Interfaces { tun, radios, mut lans, refuses_plain } = interfaces;
        self.refuses_plain = refuses_plain;
        lans.retain(|index, _| !radios.contains_key(index));
        let is_as_before = (self.tun, self.groups.as_slice()) == (tun, groups);
        let open = self.ports.len();
        self.ports.retain(|index, port| match &port.kind {
            _ if !is_as_before => false,
            Kind::Radio(radio) => radios.get(index) == Some(&radio.address),
            Kind::Lan(lan) => lans.get(index) == Some(&lan.prefixes),
        });
        if !is_as_before || self.ports.len() < open {
            (self.tun, self.groups, self.local_until) = (tun, groups.into(), Instant::ZERO);
        }
        let (mut result, has_ipv6) = (Ok(()), self.mesh.prefix6.is_some());
        for (index, address) in radios {
            let radio = |_: &Tap| Radio::open(index, address, has_ipv6).map(Kind::Radio);
            result = result.and(self.open(index, radio));
        }
        for (index, prefixes) in lans {
            result = result.and(self.open(index, |tap| Lan::open(tap, prefixes).map(Kind::Lan)));
        }
        result
    }

    /// Opens the port of an interface, unless it is open or there are no groups.
    fn open(&mut self, index: u32, kind: impl FnOnce(&Tap) -> io::Result<Kind>) -> io::Result<()> {
        if !self.groups.is_empty() && !self.ports.contains_key(&index) {
            let tap = Tap::open(index)?;
            self.ports.insert(index, Port { kind: kind(&tap)?, tap });
            self.local_until = Instant::ZERO;
        }
        Ok(())
    }

    pub(super) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        let is_ready = |port: &Port| port.tap.poll_readable(cx).is_ready();
        if !self.captured.is_empty() || self.ports.values().any(is_ready) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    /// Takes a multicast packet that the kernel has routed to the TUN.
    pub(super) fn on_tun_packet(&mut self, packet: &[u8], header: Header) {
        self.on_own_packet(self.tun, packet.into(), header);
    }

    /// Takes what the TUN has brought, if that is a frame which the host's filter has kept off a radio.
    pub(super) fn on_diverted(&mut self, frame: &[u8]) -> bool {
        let Some((source, packet)) = tap::group_frame(frame) else { return false };
        let is_sender = |port: &Port| matches!(&port.kind, Kind::Radio(it) if it.address == source);
        let radio = self.ports.iter().find(|(_, port)| is_sender(port)).map(|(&index, _)| index);
        if let Some((index, header)) = radio.zip(Header::of(packet)) {
            self.on_own_packet(index, packet.into(), header);
        }
        true
    }

    fn on_own_packet(&mut self, index: u32, packet: Vec<u8>, header: Header) {
        if !is_udp(header) {
            // It is most likely IGMP or MLD, so a program has joined or left a group.
            self.local_until = Instant::ZERO;
        } else if header.hops_left > 0 && crosses(&self.groups, header.ends.destination) {
            self.captured.push_back((index, packet));
        }
    }

    /// Reads what waits on each interface.
    pub(crate) fn read(&mut self) {
        self.read_ports(|port| port.tap.is_readable());
    }

    fn read_ports(&mut self, chosen: fn(&Port) -> bool) {
        let ports = self.ports.iter().filter(|(_, port)| chosen(port));
        for index in Vec::from_iter(ports.map(|(&index, _)| index)) {
            self.read_from(index);
        }
    }

    fn read_from(&mut self, index: u32) {
        for _ in 0..BATCH {
            let Some(Port { tap, kind }) = self.ports.get_mut(&index) else { return };
            let Ok(packet) = tap.receive() else { return };
            let Some(tap::Packet { bytes, header, from, is_outgoing }) = packet else { continue };
            let Ends { source, destination } = header.ends;
            match kind {
                Kind::Radio(_) if is_outgoing => self.on_own_packet(index, bytes, header),
                Kind::Radio(_) if self.refuses_plain => {}
                Kind::Radio(radio) => radio.heard.add(&bytes, from),
                Kind::Lan(_) if is_outgoing => {}
                Kind::Lan(lan) if !is_udp(header) => {
                    lan.on_report(&bytes, |group| crosses(&self.groups, group))
                }
                Kind::Lan(lan) if lan.holds(source) && crosses(&self.groups, destination) => {
                    self.captured.extend(lan.takes(&bytes, from).then_some((index, bytes)))
                }
                Kind::Lan(_) => {}
            }
        }
    }

    /// The next packet for the node. The members here have had it, unless the result says otherwise.
    pub(crate) fn next_packet(&mut self, tun: &Tun) -> Option<(Vec<u8>, Result<()>)> {
        let (from, packet) = self.captured.pop_front()?;
        let handed_out = self.hand_out(tun, &packet, Some(from));
        Some((packet, handed_out))
    }

    /// Hands the members here a packet from the mesh.
    pub(crate) fn deliver(&mut self, tun: &Tun, packet: &[u8]) -> Result<()> {
        if !Header::of(packet).is_some_and(is_udp) {
            return Ok(());
        }
        // The kernel may have had this packet straight from a neighbour, only a moment ago.
        self.read_ports(Port::is_radio);
        self.hand_out(tun, packet, None)
    }

    fn hand_out(&mut self, tun: &Tun, packet: &[u8], from: Option<u32>) -> Result<()> {
        let Some(Ends { source, destination: group }) = Ends::of(packet) else { return Ok(()) };
        let has_member = |index| self.local.contains(&(index, group));
        let mut result = Ok(());
        if from != Some(self.tun) && has_member(self.tun) {
            result = tun.send(packet);
        }
        for (&index, Port { tap, kind }) in self.ports.iter_mut().filter(|it| from != Some(*it.0)) {
            result = result.and(match kind {
                Kind::Radio(radio) if has_member(index) => radio.loop_back(packet, group),
                Kind::Lan(lan) if lan.has_member(group) && !lan.holds(source) => tap.send(packet),
                _ => Ok(()),
            });
        }
        result.with_context(|| {
            format!(
                "a packet of {} bytes has not reached all members of {group} here",
                packet.len()
            )
        })
    }

    /// Asks the LANs for their members, if that is due. Gives the groups that have any here, if they have changed.
    pub(crate) fn changed_groups(&mut self) -> io::Result<Option<BTreeSet<IpAddr>>> {
        let now = clock::now();
        let mut has_changed = self.local_until <= now;
        if has_changed {
            self.local_until = now + REREADING;
            self.local = if self.groups.is_empty() { BTreeSet::new() } else { joined::read()? };
            let is_mesh =
                |index| index == self.tun || self.ports.get(&index).is_some_and(Port::is_radio);
            self.local.retain(|&(index, group)| is_mesh(index) && crosses(&self.groups, group));
        }
        let mut on_lans = Vec::new();
        for Port { tap, kind } in self.ports.values_mut() {
            if let Kind::Lan(lan) = kind {
                has_changed |= lan.maintain(tap, self.mesh, now);
                on_lans.push(&*lan);
            }
        }
        if !has_changed {
            return Ok(None);
        }
        let local = self.local.iter().map(|&(_, group)| group);
        let groups = local.chain(on_lans.into_iter().flat_map(Lan::groups)).collect();
        Ok((std::mem::replace(&mut self.told, groups) != self.told).then(|| self.told.clone()))
    }
}

fn crosses(groups: &[IpNet], group: IpAddr) -> bool {
    groups.iter().any(|prefix| prefix.contains(&group))
}

/// Only UDP crosses the mesh, since IGMP, MLD and neighbour discovery are about one real link. A fragment is
/// taken to be of UDP.
fn is_udp(header: Header) -> bool {
    let protocol = header.payload.map(|(protocol, _)| protocol);
    matches!(protocol, None | Some(IpNumber::UDP | IpNumber::IPV6_FRAGMENTATION_HEADER))
}
