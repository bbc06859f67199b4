//! Tries the parts of a way out of the mesh, for `doctor`, `trace` and `share`.

use std::fmt::Display;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use ipnet::IpNet;
use manet_config::{Exception, Port, TUN_NAME};
use manet_problem::{Problem, problem};
use manet_proto::NodeId;
use manet_proto::control::{Ping, PrefixStatus, Query, UplinkTest};
use manet_proto::wire::TUNNEL_PORT;

use crate::client::Client;

/// Tries before a test fails. The first may have to wait for a route, or be lost.
const TRIES: usize = 3;

/// The wait for the exit nodes' answers to an inquiry, and between inquiries, of which a node sends one a second.
const GATHERING: Duration = Duration::from_millis(500);
const INQUIRY_GAP: Duration = Duration::from_secs(1);

/// What the exit nodes announce, after so many `inquiries`.
pub(crate) fn announcements(client: &Client, inquiries: usize) -> Result<Vec<PrefixStatus>> {
    for left in (0..inquiries).rev() {
        client.ask::<()>(Query::Inquire)?;
        std::thread::sleep(if left > 0 { INQUIRY_GAP } else { GATHERING });
    }
    Ok(client.ask(Query::Prefixes)?)
}

/// Whether `to` answers the node of `client` through the tunnel. `None` if that node cannot try.
pub(crate) fn tunnel_works(client: &Client, to: NodeId) -> Option<bool> {
    is_answered(client, || Query::Tunnel { to })
}

/// Whether the node of `client` gets an answer to a ping. `None` if it may not ping that address.
pub(crate) fn answers_pings(client: &Client, to: IpAddr) -> Option<bool> {
    is_answered(client, || Query::Ping { to, small: true, full: false })
}

fn is_answered(client: &Client, query: impl Fn() -> Query) -> Option<bool> {
    for _ in 0..TRIES {
        if client.ask::<Ping>(query()).ok()?.round_trip_ms.is_some() {
            return Some(true);
        }
    }
    Some(false)
}

pub(crate) fn closed_tunnel(from: NodeId, to: NodeId, mesh: IpNet) -> Problem {
    let rules = Exception::for_iptables_and_ufw([Exception::Input(Port::TUNNEL, mesh)]);
    problem!(
        "{from} gets no answer from {to} on UDP port {TUNNEL_PORT}, which carries all traffic for \
         the outside",
        "`sudo manetctl doctor` on each of the two finds a firewall's rule. Most take this:{rules}"
    )
}

/// For each prefix of the exit node that `client` asks, the most telling test that its own ping passed, or
/// else one that it did not. `None` if the node cannot try.
pub(crate) fn try_uplinks(
    client: &Client,
    to: Option<IpAddr>,
    from: Option<IpAddr>,
) -> Option<Vec<UplinkTest>> {
    let mut tests: Vec<UplinkTest> = client.ask(Query::Uplinks { to, from }).ok()?;
    if tests.iter().any(|test| !test.from_mesh) {
        let again: Vec<UplinkTest> = client.ask(Query::Uplinks { to, from }).ok()?;
        for (test, second) in tests.iter_mut().zip(again).filter(|(a, b)| a.address == b.address) {
            (test.from_host, test.from_mesh) =
                (test.from_host || second.from_host, test.from_mesh || second.from_mesh);
        }
    }
    tests.sort_by_key(|test| (test.prefix.clone(), !(test.from_host || test.from_mesh)));
    tests.dedup_by_key(|test| test.prefix.clone());
    Some(tests)
}

/// For a test that only the exit node's own ping has passed.
pub(crate) fn no_way_back(
    exit: NodeId,
    source: impl Display,
    UplinkTest { address, interface, .. }: &UplinkTest,
) -> Problem {
    // A shell and nft each take one pair of quotes off.
    let interface = format!("'\"{}\"'", interface.replace(['\'', '"'], "?"));
    problem!(
        "{address} answers {exit} itself, but not what that forwards from {source}",
        "Its firewall drops those packets, or nothing routes the answers back. For that, put \
         `nat = true` in the config of {exit} if it lacks that, and reload it. Or give it NAT of your own, now and \
         wherever its rules are kept:\n\
         nft add table inet manet\n\
         nft add chain inet manet nat '{{ type nat hook postrouting priority srcnat; }}'\n\
         nft add rule inet manet nat iifname {TUN_NAME} oifname {interface} masquerade"
    )
}
