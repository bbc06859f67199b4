//! Has the host's programs ask manetd for names: through systemd-resolved where that runs, and through
//! resolv.conf where that leads elsewhere.

use std::fs;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use anyhow::{Context, Result};
use ipnet::IpNet;
use manet_config::{Config, RESOLV_CONF, TUN_NAME};
use manet_proto::Addresses;
use manet_proto::control::HostView;

use super::resolv_conf;
use crate::files;
use crate::machine::run;
use crate::words::list;

/// systemd-resolved's own directory, which has its socket while it runs.
const RESOLVED_DIR: &str = "/run/systemd/resolve";
const RESOLVED_SOCKET: &str = "/run/systemd/resolve/io.systemd.Resolve";

/// Where it lists the domains that it searches.
const RESOLVED_SUMMARY: &str = "/run/systemd/resolve/stub-resolv.conf";

/// Where it takes queries.
const RESOLVED_STUB: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 53);

/// The daemon's DNS server.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct NameServer {
    pub(super) address: Ipv4Addr,
    pub(super) domain: String,
    /// The domains that hold the names of the mesh's addresses.
    pub(super) reverse_domains: Vec<String>,
    /// The index of the interface that has the address.
    tun: u32,
    /// Whether it is the way to all other names too.
    is_default: bool,
}

impl NameServer {
    pub(super) fn of(config: &Config, view: HostView) -> Option<Self> {
        let mesh = Addresses { address: config.address, prefix6: config.prefix6 };
        Some(Self {
            address: view.address.into(),
            domain: config.domain.clone()?,
            reverse_domains: mesh.prefixes().flat_map(reverse_domains).collect(),
            tun: view.tun,
            is_default: !view.has_uplink,
        })
    }
}

/// A label of a reverse name stands for eight bits of IPv4, or four of IPv6.
fn reverse_domains(prefix: IpNet) -> impl Iterator<Item = String> {
    let bits = if prefix.addr().is_ipv4() { 8 } else { 4 };
    let length = prefix.prefix_len().next_multiple_of(bits);
    prefix.subnets(length).into_iter().flatten().map(move |subnet| {
        let (labels, top): (Vec<String>, _) = match subnet.addr() {
            IpAddr::V4(address) => (address.octets().map(|it| it.to_string()).into(), "in-addr"),
            IpAddr::V6(address) => {
                (format!("{:032x}", address.to_bits()).chars().map(String::from).collect(), "ip6")
            }
        };
        format!("{}.{top}.arpa", list(labels.iter().take((length / bits).into()).rev(), "."))
    })
}

#[derive(Default)]
pub(super) struct Resolver {
    /// What systemd-resolved was last told.
    told: Option<NameServer>,
}

impl Resolver {
    /// With no `server`, the host is as it would be without manetd.
    pub(super) fn point_at(&mut self, server: Option<&NameServer>) -> Result<()> {
        let told = self.tell_resolved(server);
        edit_file(server).with_context(|| format!("cannot change {RESOLV_CONF}")).and(told)
    }

    fn tell_resolved(&mut self, server: Option<&NameServer>) -> Result<()> {
        let Some(server) = server.filter(|_| Path::new(RESOLVED_SOCKET).exists()) else {
            // It forgets by itself what it knew of an interface that has gone.
            self.told.take().into_iter().for_each(|_| _ = run("resolvectl", &["revert", TUN_NAME]));
            return Ok(());
        };
        let summary = fs::read_to_string(RESOLVED_SUMMARY).unwrap_or_default();
        if self.told.as_ref() == Some(server)
            && resolv_conf::search_list(&summary).contains(&server.domain)
        {
            return Ok(());
        }
        // A tilde makes a domain one to route by, and not to search.
        let reverse = Vec::from_iter(server.reverse_domains.iter().map(|it| format!("~{it}")));
        let domains = ["domain", TUN_NAME, &server.domain].into_iter();
        run("resolvectl", &Vec::from_iter(domains.chain(reverse.iter().map(String::as_str))))?;
        run("resolvectl", &["default-route", TUN_NAME, &server.is_default.to_string()])?;
        run("resolvectl", &["dns", TUN_NAME, &server.address.to_string()])?;
        self.told = Some(server.clone());
        Ok(())
    }
}

fn edit_file(server: Option<&NameServer>) -> Result<()> {
    let path = fs::canonicalize(RESOLV_CONF).unwrap_or(RESOLV_CONF.into());
    let old = match fs::read_to_string(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => String::new(),
        Err(_) if server.is_none() => return Ok(()),
        read => read?,
    };
    let mut new = resolv_conf::without_own_lines(&old);
    let is_resolveds =
        path.starts_with(RESOLVED_DIR) || resolv_conf::names_server(&new, RESOLVED_STUB.into());
    if let Some(server) = server.filter(|_| !is_resolveds) {
        new = resolv_conf::with_own_lines(&new, server.address, &server.domain, server.is_default);
    }
    if new != old {
        files::rewrite(&path, &new)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reverse_domains_hold_a_prefix_exactly() {
        let domains = |prefix: &str| list(reverse_domains(prefix.parse().unwrap()), " ");
        assert_eq!(domains("10.77.0.0/16"), "77.10.in-addr.arpa");
        assert_eq!(domains("10.76.0.0/15"), "76.10.in-addr.arpa 77.10.in-addr.arpa");
        assert_eq!(domains("fd77:1::/32"), "1.0.0.0.7.7.d.f.ip6.arpa");
    }
}
