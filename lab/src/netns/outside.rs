//! What lies outside a mesh: cables, LANs, and a host that stands for the internet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Mesh, Namespace};
use crate::packets::SERVER;

/// The IPv6 address of the host that stands for the internet.
pub const SERVER6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);

impl Mesh {
    /// Joins two hosts by a cable with no addresses. Each calls it `toN`, after the other.
    pub fn cable(&self, near: usize, far: usize) -> Result<()> {
        let path = self.host(far).path();
        self.host(near)
            .ip(&format!("link add name to{far} type veth peer name to{near} netns {path}"))?;
        for (own, other) in [(near, far), (far, near)] {
            _ = self.host(own).set(&format!("ipv6/conf/to{other}/accept_dad"), "0");
            self.host(own).ip(&format!("link set to{other} up"))?;
        }
        Ok(())
    }

    /// Joins two hosts by a cable with the networks 192.168.`number`.0/24 and fd00:`number`::/64.
    /// `router` is host 1 in them, and `client` is host 2, with its default routes through
    /// `router`.
    pub fn lan(&self, router: usize, client: usize, number: u8) -> Result<()> {
        self.cable(router, client)?;
        for (own, other, host) in [(router, client, 1), (client, router, 2)] {
            self.host(own).ip(&format!(
                "address add 192.168.{number}.{host}/24 dev to{other}
                address add fd00:{number}::{host}/64 dev to{other}"
            ))?;
        }
        self.host(client).ip(&format!("route add default via 192.168.{number}.1"))?;
        self.host(client).ip(&format!("route add default via fd00:{number}::1")).map(drop)
    }

    /// Makes `internet` the [`SERVER`], and gives `exit` an uplink to it with NAT. Its packets
    /// leave as 192.168.N.2 or fd00:N::2, where N is the exit node's number plus 100.
    pub fn uplink(&self, exit: usize, internet: usize) -> Result<()> {
        self.numbered_uplink(exit, internet, u8::try_from(100 + exit)?)
    }

    /// Gives `exit` an uplink to a host outside the mesh, which is made for the first.
    pub(crate) fn add_uplink(&mut self, exit: usize) -> Result<()> {
        if self.exits.is_empty() {
            let internet = Namespace::new()?;
            internet.ip("link set lo up")?;
            self.traffic.add_host(&internet)?;
            self.hosts.push(internet);
        }
        self.exits.push(exit);
        self.numbered_uplink(exit, self.internet(), u8::try_from(self.exits.len())?)
    }

    /// The host that [`add_uplink`](Self::add_uplink) has made.
    pub(super) fn internet(&self) -> usize {
        self.daemons.len()
    }

    pub(super) fn set_default_route(&self, exit: usize, is_there: bool) -> Result<()> {
        let number =
            1 + self.exits.iter().position(|&it| it == exit).context("it has no uplink")?;
        let add = format!("route replace default via 192.168.{number}.1");
        self.host(exit)
            .ip(if is_there { &add } else { "route flush exact 0.0.0.0/0 proto boot" })
            .map(drop)
    }

    fn numbered_uplink(&self, exit: usize, internet: usize, number: u8) -> Result<()> {
        self.host(internet).ip(&format!(
            "address replace {SERVER}/32 dev lo\naddress replace {SERVER6}/128 dev lo"
        ))?;
        self.lan(internet, exit, number)?;
        let nat = format!(
            "table inet nat {{ chain out {{ type nat hook postrouting priority srcnat; oifname to{internet} masquerade; }}; }}"
        );
        self.host(exit).feed("nft -f -", &nat).map(drop)
    }

    /// Takes coverage away from the uplink of `exit`, so that it carries nothing, or restores it.
    /// Its routes stay in place.
    pub fn cover(&self, exit: usize, internet: usize, covered: bool) -> Result<()> {
        let table = format!("table inet void{exit}");
        let chain = format!(
            "chain in {{ type filter hook prerouting priority 0; iifname to{exit} drop; }}"
        );
        let rules =
            if covered { format!("delete {table}") } else { format!("{table} {{ {chain}; }}") };
        self.host(internet).feed("nft -f -", &rules).map(drop)
    }
}

/// UDP packets from one host to any address of another, and back.
pub struct Exchange {
    client: UdpSocket,
    server: UdpSocket,
    sent: u64,
}

impl Exchange {
    /// Opens both ends.
    pub fn new(
        mesh: &Mesh,
        client: usize,
        server: usize,
        address: impl Into<IpAddr>,
    ) -> Result<Self> {
        let address: IpAddr = address.into();
        let any: IpAddr = match address {
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        Ok(Self {
            client: mesh.host(client).enter(|| UdpSocket::bind((any, 0)))?,
            server: mesh.host(server).enter(|| UdpSocket::bind((address, 0)))?,
            sent: 0,
        })
    }

    /// Sends one packet, and waits up to `limit` for it and for its answer. If both arrive, gives the
    /// address that the server saw it come from.
    pub fn once(&mut self, limit: Duration) -> Option<IpAddr> {
        self.sent += 1;
        let number = self.sent.to_be_bytes();
        let receive = |socket: &UdpSocket| {
            socket.set_read_timeout(Some(limit)).ok()?;
            let mut buffer = [0; 8];
            loop {
                let (_, from) = socket.recv_from(&mut buffer).ok()?;
                if buffer == number {
                    return Some(from);
                }
            }
        };
        let sent = self.client.send_to(&number, self.server.local_addr().ok()?);
        let from = receive(&self.server).filter(|_| sent.is_ok())?;
        self.server.send_to(&number, from).ok()?;
        receive(&self.client).map(|_| from.ip())
    }
}
