//! The values that a config holds, each checked as it is read.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use manet_problem::{Problem, problem};
use manet_proto::wire::ExitPriority;
use manet_proto::{Addresses, Cost, LinkAddress, Protocol, Text};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::{TUN_NAME, key_named};

/// Bytes in the longest name that Linux gives an interface.
const MAX_INTERFACE_NAME: usize = 15;

/// Bytes in the longest path of a Unix socket.
const MAX_SOCKET_PATH: usize = 107;

/// Shorter prefixes take in addresses that are not unicast, and longer ones leave no second node.
const PREFIX_LENGTHS: std::ops::RangeInclusive<u8> = 8..=30;

/// Reads a string, without stray spaces, and checks it.
pub fn checked<'de, D: Deserializer<'de>, T>(
    from: D,
    check: impl FnOnce(&str) -> Result<T, Problem>,
) -> Result<T, D::Error> {
    check(String::deserialize(from)?.trim()).map_err(D::Error::custom)
}

/// The protocol that `name` stands for, in any case, and whatever joins its words: the papers write
/// "ARC+AODV".
pub fn protocol_named(name: &str) -> Result<Protocol, Problem> {
    protocol_among(&Protocol::ALL, name)
}

/// Does as [`protocol_named`], for one of `known`.
pub fn protocol_among(known: &[Protocol], name: &str) -> Result<Protocol, Problem> {
    let words = |name: &str| name.to_lowercase().replace(['-', '+', '_', ' '], "");
    let names: Vec<&str> = known.iter().map(|protocol| protocol.name()).collect();
    let found = known.iter().find(|protocol| words(protocol.name()) == words(name));
    found.copied().ok_or_else(|| Problem::unknown("protocol", name, &names))
}

pub(crate) fn protocol<'de, D: Deserializer<'de>>(from: D) -> Result<Protocol, D::Error> {
    checked(from, protocol_named)
}

pub(crate) fn address<'de, D: Deserializer<'de>>(from: D) -> Result<Ipv4Net, D::Error> {
    checked(from, |text| {
        let like = "Write this node's IPv4 address and the length of the mesh's prefix, as in \"10.77.0.5/16\".";
        if let Ok(bare) = text.parse::<Ipv4Addr>() {
            let fix = format!("Add it, as in \"{bare}/16\".");
            return Err(Problem::new("the address lacks the length of the mesh's prefix", fix));
        }
        let net: Ipv4Net =
            text.parse().map_err(|_| problem!("{text:?} is not an address", "{like}"))?;
        let (host, length) = (net.addr(), net.prefix_len());
        if !PREFIX_LENGTHS.contains(&length) {
            let (least, most) = PREFIX_LENGTHS.into_inner();
            let fix = format!("Use the prefix that all its nodes share, from /{least} to /{most}.");
            Err(Problem::new(format!("a mesh cannot have a /{length} prefix"), fix))
        } else if matches!(host.octets(), [0 | 127 | 224.., ..]) {
            Err(Problem::new(format!("{host} cannot be a host's address"), like))
        } else if host == net.broadcast() {
            let first = net.hosts().next().unwrap_or(host);
            let fix = format!("Give this node an address inside it, such as \"{first}/{length}\".");
            Err(Problem::new(format!("{host} is the prefix's broadcast address"), fix))
        } else {
            Ok(net)
        }
    })
}

/// The address in `prefix` of the node whose radio is `radio`. Radios of one batch have nearby numbers,
/// and so get different addresses. Every release must derive the same.
pub fn derived_address(prefix: Ipv4Net, radio: LinkAddress) -> Ipv4Net {
    let number = radio.0.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
    let hosts = u64::from(prefix.hostmask().to_bits() - 1);
    let address = prefix.network().to_bits() + 1 + (number % hosts) as u32;
    Ipv4Net::new_assert(Ipv4Addr::from_bits(address), prefix.prefix_len())
}

/// A prefix as it is written.
pub(crate) struct Prefix(pub(crate) IpNet);

impl From<&Prefix> for IpNet {
    fn from(prefix: &Prefix) -> Self {
        prefix.0
    }
}

impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, |text| {
            let fix = "Write an address and a length, as in \"192.168.4.0/24\" or \"fd77::/64\".";
            let written: IpNet =
                text.parse().map_err(|_| problem!("{text:?} is not a prefix", "{fix}"))?;
            match written.trunc() {
                prefix if prefix == written => Ok(Self(prefix)),
                prefix => {
                    Err(problem!("{text} has host bits set", "Write the prefix as \"{prefix}\"."))
                }
            }
        })
    }
}

pub(crate) fn prefix6<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Ipv6Net>, D::Error> {
    let fix = "Use a prefix of your own, or a private one such as \"fd77::/64\".";
    let what = match Prefix::deserialize(from)?.0 {
        IpNet::V4(prefix) => format!("{prefix} is not an IPv6 prefix"),
        IpNet::V6(prefix) if prefix.prefix_len() > Addresses::MAX_PREFIX6 => {
            format!("{prefix} leaves no room for the 32 bits of a node's IPv4 address")
        }
        IpNet::V6(prefix) if matches!(prefix.addr().octets(), [0 | 0xfe | 0xff, ..]) => {
            format!("{prefix} cannot be routed")
        }
        IpNet::V6(prefix) => return Ok(Some(prefix)),
    };
    Err(D::Error::custom(Problem::new(what, fix)))
}

pub(crate) fn node_name<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Text>, D::Error> {
    checked(from, |name| {
        let (text, is_address) = (Text::new(name), name.parse::<std::net::IpAddr>().is_ok());
        if name.is_empty() || is_address || text.as_str() != name {
            let fix = format!("Use 1 to {} bytes of plain text, and no address.", Text::MAX_LEN);
            return Err(Problem::new(format!("{name:?} cannot be a node's name"), fix));
        }
        Ok(Some(text))
    })
}

/// A domain, in lower case and with no dot at its end.
pub(crate) fn domain<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    /// Bytes that leave room for a node's name within a DNS name's 253.
    const MAX_LEN: usize = 189;
    checked(from, |written| {
        let domain = written.strip_suffix('.').unwrap_or(written).to_ascii_lowercase();
        let is_label = |label: &str| {
            (1..64).contains(&label.len())
                && label.trim_matches('-') == label
                && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        if domain.len() > MAX_LEN || !domain.split('.').all(is_label) {
            return Err(problem!(
                "{written:?} cannot be a domain",
                "Use at most {MAX_LEN} letters, digits and hyphens, with dots between words, as in \"mesh.internal\"."
            ));
        }
        Ok(Some(domain))
    })
}

pub(crate) fn priority<'de, D: Deserializer<'de>>(from: D) -> Result<ExitPriority, D::Error> {
    let written = i64::deserialize(from)?;
    let problem =
        problem!("{written} is no priority", "Use 0 to 255: the highest wins, and 100 is usual.");
    written.try_into().map(ExitPriority).map_err(|_| D::Error::custom(problem))
}

pub(crate) fn cost<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Cost>, D::Error> {
    match i64::deserialize(from)? {
        cost @ 1..=255 => Ok(Some(Cost(cost as u16))),
        cost => Err(D::Error::custom(problem!(
            "a link cannot cost {cost}",
            "Use 1 to 255: a radio has 10, and a cable 4."
        ))),
    }
}

pub(crate) fn key_file<'de, D: Deserializer<'de>>(from: D) -> Result<Option<PathBuf>, D::Error> {
    checked(from, |path| match key_named(path) {
        Some(_) => Err(problem!(
            "this is a key, and not the path of a file",
            "Put the key in a file that only its owner may read, and name that."
        )),
        None => usable_path(path),
    })
}

pub(crate) fn interface_name<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    checked(from, |name| {
        let fix = "Name a radio or another Ethernet-like interface, as `ip link` lists it.";
        let forbidden = |c: char| c.is_whitespace() || c.is_control() || c == '/' || c == ':';
        let reserved = ["", ".", "..", "all", "default"].contains(&name);
        if reserved || name.len() > MAX_INTERFACE_NAME || name.contains(forbidden) {
            Err(Problem::new(format!("{name:?} cannot be an interface's name"), fix))
        } else if name == TUN_NAME || name == "lo" {
            Err(Problem::new(format!("{name} has no neighbours to route to"), fix))
        } else {
            Ok(name.into())
        }
    })
}

pub(crate) fn path<'de, D: Deserializer<'de>>(from: D) -> Result<Option<PathBuf>, D::Error> {
    checked(from, usable_path)
}

pub(crate) fn socket_path<'de, D: Deserializer<'de>>(from: D) -> Result<Option<PathBuf>, D::Error> {
    checked(from, |path| {
        if path.len() > MAX_SOCKET_PATH {
            let fix = format!("Choose one of at most {MAX_SOCKET_PATH} bytes.");
            return Err(Problem::new("the path is too long for a socket", fix));
        }
        usable_path(path)
    })
}

fn usable_path(path: &str) -> Result<Option<PathBuf>, Problem> {
    if path.is_empty() || path.starts_with('~') || path.contains(char::is_control) {
        let fix = "Write it in full, or leave the key out for its default.";
        return Err(Problem::new(format!("{path:?} is not a usable path"), fix));
    }
    Ok(Some(path.into()))
}

/// A country's code from ISO 3166.
pub(crate) struct Country(pub(crate) String);

impl<'de> Deserialize<'de> for Country {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, |code| {
            if code.len() != 2 || !code.bytes().all(|letter| letter.is_ascii_alphabetic()) {
                let fix = "Write its two letters, as in \"DE\" or \"US\".";
                return Err(problem!("{code:?} is not a country's code", "{fix}"));
            }
            Ok(Self(code.to_uppercase()))
        })
    }
}
