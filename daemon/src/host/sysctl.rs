//! The kernel's IPv4 settings that routing depends on.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

/// Stands for every interface, in place of a name.
pub(super) const ALL: &str = "all";

/// The kernel sends redirects if either this or the interface's own setting allows them.
pub(super) const FOR_ALL: [(Setting, i32); 1] = [(Setting::SendRedirects, 0)];

pub(super) const FOR_RADIOS: [(Setting, i32); 4] = [
    (Setting::Forwarding, 1),
    // The way back to a source may still be through the TUN, so the check must be the loose one.
    (Setting::RpFilter, 2),
    // A relay sends out where it received, yet its two neighbours cannot hear each other.
    (Setting::SendRedirects, 0),
    (Setting::AcceptRedirects, 0),
];

/// These let in the ICMP errors that the daemon writes, from its own address, for any node.
pub(super) const FOR_TUN: [(Setting, i32); 3] =
    [(Setting::Forwarding, 1), (Setting::RpFilter, 2), (Setting::AcceptLocal, 1)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Setting {
    Forwarding,
    RpFilter,
    SendRedirects,
    AcceptRedirects,
    AcceptLocal,
}

impl Setting {
    fn path(self, interface: &str) -> PathBuf {
        let name = match self {
            Self::Forwarding => "forwarding",
            Self::RpFilter => "rp_filter",
            Self::SendRedirects => "send_redirects",
            Self::AcceptRedirects => "accept_redirects",
            Self::AcceptLocal => "accept_local",
        };
        format!("/proc/sys/net/ipv4/conf/{interface}/{name}").into()
    }

    pub(super) fn read(self, interface: &str) -> Result<i32> {
        let path = self.path(interface);
        let value = fs::read_to_string(&path)
            .map_err(anyhow::Error::from)
            .and_then(|text| Ok(text.trim().parse()?));
        value.with_context(|| format!("cannot read {}", path.display()))
    }

    pub(super) fn write(self, interface: &str, value: i32) -> Result<()> {
        let path = self.path(interface);
        fs::write(&path, value.to_string()).map_err(|error| {
            anyhow!(
                "cannot set {} to {value}: {error}\n  In a container, make /proc/sys/net writable.",
                path.display()
            )
        })
    }
}

/// Keeps the kernel from soliciting routers on the TUN. A kernel without IPv6 has no such setting.
pub(super) fn disable_ipv6(interface: &str) {
    _ = fs::write(format!("/proc/sys/net/ipv6/conf/{interface}/disable_ipv6"), "1");
}
