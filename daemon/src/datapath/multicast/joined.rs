//! The groups that this host's programs have joined. Before Linux 6.14, netlink does not list those of IPv4.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};
use std::{fs, io};

/// Each group, with the index of its interface.
pub(super) fn read() -> io::Result<BTreeSet<(u32, IpAddr)>> {
    // A kernel without IPv6 has no such file.
    let ipv6 = fs::read_to_string("/proc/net/igmp6").unwrap_or_default();
    Ok(of_ipv4(&fs::read_to_string("/proc/net/igmp")?).chain(of_ipv6(&ipv6)).collect())
}

/// Each interface has a line, and below it an indented one for each group.
fn of_ipv4(table: &str) -> impl Iterator<Item = (u32, IpAddr)> {
    let mut index = None;
    table.lines().filter_map(move |line| {
        let first = line.split_whitespace().next()?;
        if !line.starts_with('\t') {
            index = first.parse().ok();
            return None;
        }
        Some((index?, u32::from_str_radix(first, 16).ok()?.to_ne_bytes().into()))
    })
}

fn of_ipv6(table: &str) -> impl Iterator<Item = (u32, IpAddr)> {
    table.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        let (index, group) = (words.next()?.parse().ok()?, words.nth(1)?);
        Some((index, Ipv6Addr::from_bits(u128::from_str_radix(group, 16).ok()?).into()))
    })
}
