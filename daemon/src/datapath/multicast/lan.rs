//! Which groups have members on a LAN. This asks as an IGMP and MLD querier, and reads the reports. It heeds no
//! leave: a group ends when it is no longer reported.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use etherparse::checksum::Sum16BitWords;
use etherparse::{Icmpv6Header, Icmpv6Type, IpNumber, Ipv4Header, Ipv6Header};
use ipnet::IpNet;
use manet_proto::wire::MAX_GROUPS;
use manet_proto::{Addresses, Instant, LinkAddress};
use tracing::debug;

use super::heard::Heard;
use super::reports::reported;
use super::tap::Tap;
use crate::os::clock;

/// The seconds between queries, and those that hosts have to answer one.
const QUERY_INTERVAL: u8 = 30;
const RESPONSE_TIME: u8 = 2;

/// The queries in a row that a member may miss, plus one.
const ROBUSTNESS: u8 = 3;

/// How long a report holds.
const LIFETIME: Duration =
    Duration::from_secs((ROBUSTNESS * QUERY_INTERVAL + RESPONSE_TIME) as u64);

/// The types of messages, from RFC 3376 and RFC 3810.
const IGMP_QUERY: u8 = 0x11;
const MLD_QUERY: u8 = 130;

pub(super) struct Lan {
    pub(super) prefixes: Vec<IpNet>,
    /// When each group was last reported.
    members: BTreeMap<IpAddr, Instant>,
    has_new_group: bool,
    next_query: Instant,
    heard: Heard,
}

impl Lan {
    pub(super) fn open(tap: &Tap, prefixes: Vec<IpNet>) -> io::Result<Self> {
        tap.take_all_groups()?;
        let (members, has_new_group, next_query, heard) = Default::default();
        Ok(Self { prefixes, members, has_new_group, next_query, heard })
    }

    pub(super) fn holds(&self, host: IpAddr) -> bool {
        self.prefixes.iter().any(|prefix| prefix.contains(&host))
    }

    /// Whether to take a packet from a host here. The same from another station is a copy that a second node
    /// on this LAN has brought back from the mesh, and would loop.
    pub(super) fn takes(&mut self, packet: &[u8], from: LinkAddress) -> bool {
        let is_new = self.heard.sender_of(packet).is_none_or(|first| first == from);
        if is_new {
            self.heard.add(packet, from);
        }
        is_new
    }

    pub(super) fn has_member(&self, group: IpAddr) -> bool {
        self.members.contains_key(&group)
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = IpAddr> {
        self.members.keys().copied()
    }

    /// Notes those groups that `packet` reports and that are `wanted`.
    pub(super) fn on_report(&mut self, packet: &[u8], wanted: impl Fn(IpAddr) -> bool) {
        for group in reported(packet).into_iter().filter(|&group| wanted(group)) {
            // With one more than the node takes, the operator is told of that limit.
            if self.members.len() <= MAX_GROUPS || self.has_member(group) {
                self.has_new_group |= self.members.insert(group, clock::now()).is_none();
            }
        }
    }

    /// Sends the queries that are due, and says whether the groups have changed since the last call.
    pub(super) fn maintain(&mut self, tap: &Tap, mesh: Addresses, now: Instant) -> bool {
        let before = self.members.len();
        if self.next_query <= now {
            self.next_query = now + Duration::from_secs(QUERY_INTERVAL.into());
            self.members.retain(|_, reported| now - *reported < LIFETIME);
            let mld = mesh.prefix6.and_then(|_| mld_query(mesh.address.addr()));
            if let Err(error) = igmp_query().iter().chain(&mld).try_for_each(|it| tap.send(it)) {
                debug!("cannot ask a LAN for its groups: {error}");
            }
        }
        std::mem::take(&mut self.has_new_group) || self.members.len() < before
    }
}

/// A general query from 0.0.0.0, so that a real router on the LAN stays its querier (RFC 4541).
fn igmp_query() -> Option<Vec<u8>> {
    const ROUTER_ALERT: [u8; 4] = [148, 4, 0, 0];
    let write = |[high, low]: [u8; 2]| {
        [IGMP_QUERY, 10 * RESPONSE_TIME, high, low, 0, 0, 0, 0, ROBUSTNESS, QUERY_INTERVAL, 0, 0]
    };
    let query =
        write(Sum16BitWords::new().add_slice(&write([0; 2])).ones_complement().to_ne_bytes());
    let mut ip = Ipv4Header::new(0, 1, IpNumber::IGMP, [0; 4], [224, 0, 0, 1]).ok()?;
    ip.options = ROUTER_ALERT.into();
    ip.set_payload_len(query.len()).ok()?;
    ip.header_checksum = ip.calc_header_checksum();
    Some([&ip.to_bytes()[..], &query].concat())
}

/// The same for IPv6. The querier with the lowest address stays, so this one's is among the highest.
fn mld_query(node: Ipv4Addr) -> Option<Vec<u8>> {
    const ROUTER_ALERT: [u8; 8] = [IpNumber::IPV6_ICMP.0, 0, 5, 2, 0, 0, 1, 0];
    let high = Ipv6Addr::new(0xfe80, 0, 0, 0, 0xffff, 0xffff, 0, 0).to_bits();
    let source = (high | u128::from(node.to_bits())).to_be_bytes();
    let destination = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1).octets();
    let [high, low] = (1000 * u16::from(RESPONSE_TIME)).to_be_bytes();
    let kind = Icmpv6Type::Unknown { type_u8: MLD_QUERY, code_u8: 0, bytes5to8: [high, low, 0, 0] };
    let body = [&[0; 16][..], &[ROBUSTNESS, QUERY_INTERVAL, 0, 0]].concat();
    let icmp = Icmpv6Header::with_checksum(kind, source, destination, &body).ok()?;
    let payload = [&ROUTER_ALERT[..], &icmp.to_bytes(), &body].concat();
    let next_header = IpNumber::IPV6_HEADER_HOP_BY_HOP;
    let mut ip =
        Ipv6Header { next_header, hop_limit: 1, source, destination, ..Default::default() };
    ip.set_payload_length(payload.len()).ok()?;
    Some([&ip.to_bytes()[..], &payload].concat())
}
