//! The kernel's settings that routing depends on.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use manet_problem::Problem;
use serde::{Deserialize, Serialize};

/// Stands for every interface, in place of a name.
pub(super) const ALL: &str = "all";

/// Stands for those that are yet to appear.
pub(super) const DEFAULT: &str = "default";

/// The kernel sends redirects if either this or the interface's own setting allows them.
pub(super) const FOR_ALL: [(Setting, i32); 1] = [(Setting::SendRedirects, 0)];

pub(super) const FOR_RADIOS: [(Setting, i32); 4] = [
    // The way back to a source may still be through the TUN, so the check must be the loose one.
    (Setting::RpFilter, 2),
    // A route that changes can bring a packet back to its source, which must pass it on like any
    // other. IPv6 does so anyway.
    (Setting::AcceptLocal, 1),
    // A relay sends out where it received, yet its two neighbours cannot hear each other.
    (Setting::SendRedirects, 0),
    (Setting::AcceptRedirects, 0),
];

/// These let in the ICMP errors that the daemon writes, from its own address, for any node,
/// and the packets that it decapsulates.
pub(super) const FOR_TUN: [(Setting, i32); 2] = [(Setting::RpFilter, 2), (Setting::AcceptLocal, 1)];

/// With no link-local address, the kernel solicits no routers on the TUN.
pub(super) const FOR_TUN_WITH_IPV6: [(Setting, i32); 2] =
    [(Setting::AddrGenMode, 1), (Setting::DisableIpv6, 0)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Setting {
    Forwarding,
    RpFilter,
    SendRedirects,
    AcceptRedirects,
    AcceptLocal,
    DisableIpv6,
    AddrGenMode,
    AcceptRa,
    /// Only that of [`ALL`] counts.
    Ipv6Forwarding,
    /// One interface's own, from Linux 6.17 on.
    ForceForwarding,
}

/// Which interfaces forward IPv4 for other programs than manetd.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Forwarders {
    #[default]
    None,
    Some,
    All,
}

impl Forwarders {
    /// Leaves out the interfaces that manetd has made forward.
    pub(super) fn besides(own: &[String]) -> Self {
        let forwards = |name: &str| Setting::Forwarding.read(name).is_ok_and(|value| value != 0);
        if forwards(ALL) {
            return Self::All;
        }
        let entries = fs::read_dir("/proc/sys/net/ipv4/conf").into_iter().flatten().flatten();
        let mut names = entries.filter_map(|entry| entry.file_name().into_string().ok());
        let are_some = names.any(|name| name != DEFAULT && !own.contains(&name) && forwards(&name));
        if are_some { Self::Some } else { Self::None }
    }

    pub(super) fn are_none(&self) -> bool {
        *self == Self::None
    }
}

impl Setting {
    /// Whether this makes one interface forward.
    pub(super) fn makes_forward(self) -> bool {
        matches!(self, Self::Forwarding | Self::ForceForwarding)
    }

    /// Whether any program that makes the host a router needs this as manetd sets it.
    pub(super) fn is_for_forwarding(self) -> bool {
        matches!(self, Self::Forwarding | Self::Ipv6Forwarding | Self::AcceptRa)
    }

    pub(super) fn path(self, interface: &str) -> PathBuf {
        let (family, name) = match self {
            Self::Forwarding => (4, "forwarding"),
            Self::RpFilter => (4, "rp_filter"),
            Self::SendRedirects => (4, "send_redirects"),
            Self::AcceptRedirects => (4, "accept_redirects"),
            Self::AcceptLocal => (4, "accept_local"),
            Self::DisableIpv6 => (6, "disable_ipv6"),
            Self::AddrGenMode => (6, "addr_gen_mode"),
            Self::AcceptRa => (6, "accept_ra"),
            Self::Ipv6Forwarding => (6, "forwarding"),
            Self::ForceForwarding => (6, "force_forwarding"),
        };
        format!("/proc/sys/net/ipv{family}/conf/{interface}/{name}").into()
    }

    pub(super) fn exists(self) -> bool {
        self.path(ALL).exists()
    }

    pub(super) fn read(self, interface: &str) -> Result<i32> {
        let path = self.path(interface);
        let read = || anyhow::Ok(fs::read_to_string(&path)?.trim().parse()?);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub(super) fn write(self, interface: &str, value: i32) -> Result<()> {
        let path = self.path(interface);
        fs::write(&path, value.to_string()).map_err(|error| {
            let cause = format!("cannot set {} to {value}: {error}", path.display());
            Problem::new(cause, "In a container, make /proc/sys/net writable.").into()
        })
    }
}
