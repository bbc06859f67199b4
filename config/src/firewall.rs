//! What a firewall must let through for a node, in the words of each common tool. manetd only prints these.

use ipnet::IpNet;
use manet_proto::wire::{TUNNEL_PORT, WIREGUARD_PORTS};

use crate::TUN_NAME;

/// Packets to accept. Each is of the family of its prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    /// Those between nodes of the mesh with this prefix.
    Relaying(IpNet),
    /// Those that come out of the tunnel for this announced prefix.
    ToOutside(IpNet),
    /// Their answers.
    Answers(IpNet),
    /// All from this LAN to the mesh.
    FromLan(IpNet),
    /// All from this shared LAN, wherever they go.
    LeavingLan(IpNet),
    /// Their answers.
    LanAnswers(IpNet),
    /// Those for a port of this node, from this prefix.
    Input(Port, IpNet),
}

/// Where a node listens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Port {
    /// "udp" or "tcp".
    pub protocol: &'static str,
    /// Its number.
    pub number: u16,
    /// What arrives there.
    pub traffic: &'static str,
}

impl Port {
    /// That of the tunnel.
    pub const TUNNEL: Self =
        Self { protocol: "udp", number: TUNNEL_PORT, traffic: "the tunnel's packets" };
    /// That of encrypted data. Without the kernel's port, the daemon carries streams too.
    pub const ENCRYPTED: Self =
        Self { protocol: "udp", number: WIREGUARD_PORTS[0], traffic: "encrypted data" };
    /// That of DNS.
    pub const DNS: Self = Self { protocol: "udp", number: 53, traffic: "DNS queries" };
    /// That of DNS, for long answers.
    pub const DNS_BY_TCP: Self = Self { protocol: "tcp", ..Self::DNS };
    /// That of a LAN's DHCP server.
    pub const DHCP: Self = Self { protocol: "udp", number: 67, traffic: "DHCP requests" };
}

impl Exception {
    /// The prefix that it is about.
    pub fn prefix(self) -> IpNet {
        use Exception::*;
        let (Relaying(prefix)
        | ToOutside(prefix)
        | Answers(prefix)
        | FromLan(prefix)
        | LeavingLan(prefix)
        | LanAnswers(prefix)
        | Input(_, prefix)) = self;
        prefix
    }

    /// The rule, as nft takes it after a chain's name.
    pub fn for_nft(self) -> String {
        let ip = if self.prefix().addr().is_ipv4() { "ip" } else { "ip6" };
        let condition = match self {
            Self::Relaying(mesh) => format!("{ip} saddr {mesh} {ip} daddr {mesh}"),
            Self::ToOutside(prefix) => format!("iifname {TUN_NAME} {ip} daddr {prefix}"),
            Self::Answers(prefix) => {
                format!("oifname {TUN_NAME} {ip} saddr {prefix} ct state established,related")
            }
            Self::FromLan(lan) => format!("oifname {TUN_NAME} {ip} saddr {lan}"),
            Self::LeavingLan(lan) => format!("{ip} saddr {lan}"),
            Self::LanAnswers(lan) => format!("{ip} daddr {lan} ct state established,related"),
            Self::Input(Port { protocol, number, .. }, from) => {
                format!("ip saddr {from} {protocol} dport {number}")
            }
        };
        condition + " accept"
    }

    /// The command that puts the rule first in `chain`, where `iptables` is the program for IPv4.
    pub fn for_iptables(self, iptables: &str, chain: &str) -> String {
        let program = if self.prefix().addr().is_ipv4() {
            iptables.into()
        } else {
            iptables.replace("ipt", "ip6t")
        };
        let condition = match self {
            Self::Relaying(mesh) => format!("-s {mesh} -d {mesh}"),
            Self::ToOutside(prefix) => format!("-i {TUN_NAME} -d {prefix}"),
            Self::Answers(prefix) => {
                format!("-o {TUN_NAME} -s {prefix} -m conntrack --ctstate ESTABLISHED,RELATED")
            }
            Self::FromLan(lan) => format!("-o {TUN_NAME} -s {lan}"),
            Self::LeavingLan(lan) => format!("-s {lan}"),
            Self::LanAnswers(lan) => format!("-d {lan} -m conntrack --ctstate ESTABLISHED,RELATED"),
            Self::Input(Port { protocol, number, .. }, from) => {
                format!("-s {from} -p {protocol} --dport {number}")
            }
        };
        format!("{program} -I {chain} {condition} -j ACCEPT")
    }

    /// The command for ufw, which lets answers through by itself.
    pub fn for_ufw(self) -> Option<String> {
        Some(match self {
            Self::Relaying(mesh) => format!("ufw route allow from {mesh} to {mesh}"),
            Self::ToOutside(prefix) => format!("ufw route allow in on {TUN_NAME} to {prefix}"),
            Self::Answers(_) | Self::LanAnswers(_) => return None,
            Self::LeavingLan(lan) => format!("ufw route allow from {lan}"),
            Self::FromLan(lan) => format!("ufw route allow out on {TUN_NAME} from {lan}"),
            Self::Input(Port { protocol, number, .. }, from) => {
                format!("ufw allow from {from} to any port {number} proto {protocol}")
            }
        })
    }

    /// The commands for a firewall that cannot be seen from here, each on a new line.
    pub fn for_iptables_and_ufw(exceptions: impl IntoIterator<Item = Self>) -> String {
        let commands = |it: Self| {
            let chain = if matches!(it, Self::Input(..)) { "INPUT" } else { "FORWARD" };
            let ufw = it.for_ufw().map(|command| format!("\nor with ufw: {command}"));
            format!("\n{}{}", it.for_iptables("iptables", chain), ufw.unwrap_or_default())
        };
        exceptions.into_iter().map(commands).collect()
    }
}
