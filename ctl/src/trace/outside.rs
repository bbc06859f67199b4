//! Why pings for an address outside the mesh get no answer.

use std::net::IpAddr;

use ipnet::IpNet;
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::control::Status;

use super::fault::Fault;
use crate::client::Client;
use crate::uplinks::{closed_tunnel, no_way_back, try_uplinks, tunnel_works};

pub(super) fn without_route(from: NodeId, to: IpAddr) -> Fault {
    let everything = IpNet::new_assert(to, 0).trunc();
    let problem = problem!(
        "{from} has no route to {to}",
        "To go there through the mesh, put a prefix that holds it into the config, and run \
         `manetctl reload`:\nreach = [\"{everything}\"]"
    );
    Fault::of(from, "reach", problem)
}

/// For an address that the host reaches by another `interface`, and that has not answered.
pub(super) fn elsewhere(from: NodeId, to: IpAddr, interface: &str) -> Fault {
    let problem = problem!(
        "{to} is outside the mesh, and {from} sends its packets by {interface}",
        "Check the address. If it is right, `ping` and `traceroute` test that way."
    );
    Fault::of(from, "elsewhere", problem)
}

pub(super) fn without_exit(from: NodeId, to: IpAddr) -> Fault {
    let problem = problem!(
        "no exit node leads to {to}",
        "Put a prefix that holds it in `announce` on the node that does. If it is there, run `sudo \
         manetctl doctor` on that node."
    );
    Fault::of(from, "no-exit", problem)
}

/// `on_the_way` is what pings for the exit node itself have met.
pub(super) fn beyond(
    client: &Client,
    source: &Status,
    exit: NodeId,
    to: IpAddr,
    on_the_way: Option<Fault>,
) -> Fault {
    let from = source.address;
    if tunnel_works(client, exit) == Some(false)
        && let Ok(mesh) = source.prefix.parse()
    {
        return on_the_way
            .unwrap_or_else(|| Fault::of(exit, "tunnel", closed_tunnel(from, exit, mesh)));
    }
    let tests = try_uplinks(&client.at(exit), Some(to), None).unwrap_or_default();
    let (check, problem) = match tests.first() {
        None => (
            "unknown",
            problem!(
                "the pings reach {exit}, which does not tell what becomes of them",
                "Run `sudo manetctl doctor` there."
            ),
        ),
        Some(test) if test.from_mesh => (
            "firewall",
            problem!(
                "{to} answers through {exit}, but {from} takes no answer",
                "Most likely its own firewall drops them: run `sudo manetctl doctor` there."
            ),
        ),
        Some(test) if test.from_host => ("nat", no_way_back(exit, "the mesh", test)),
        Some(_) => (
            "beyond",
            problem!(
                "the pings reach {exit}, and {to} does not answer that either",
                "Check its uplink, and that the address answers pings at all."
            ),
        ),
    };
    Fault::of(exit, check, problem)
}
