//! The measurements of uplinks, which babeld takes no part in.

use anyhow::Result;

use super::measures::{Subject, seconds_to_answer};
use super::tcp::{chain_for_tcp, keep_to_mtu, static_chain, take_turns};
use crate::netns::{Exchange, SERVER};
use crate::testbed::PACKET_GAP;
use crate::{Mesh, Testbed, Topology};

const ANNOUNCE: &str = "announce = [\"0.0.0.0/0\"]";
const REACH: &str = "reach = [\"0.0.0.0/0\"]";

/// Five nodes in a line, with an exit node at each end and a stream from the second node: seconds without
/// an answer after the near exit node's uplink goes down, after it loses coverage, and after it dies.
pub(super) fn failover(subject: &Subject, seed: u64) -> Result<Vec<f64>> {
    let faults: [fn(&mut Mesh) -> Result<()>; 3] = [
        |mesh| mesh.host(0).ip("link set to5 down").map(drop),
        |mesh| mesh.cover(0, 5, false),
        |mesh| mesh.set_link(0, 1, None),
    ];
    let seconds_after = |fault: fn(&mut Mesh) -> Result<()>| {
        let mut mesh = subject.hosts(Topology::new(6, (0..4).map(|node| (node, node + 1))))?;
        for exit in [0, 4] {
            mesh.uplink(exit, 5)?;
            mesh.configure_node(exit, &format!("{ANNOUNCE}\nannounce_check = [\"{SERVER}\"]"), "")?;
        }
        mesh.configure_node(1, REACH, "")?;
        (0..5).try_for_each(|node| mesh.start(node))?;
        mesh.wait(PACKET_GAP * 60)?;
        let mut exchange = Exchange::new(&mesh, 1, 5, SERVER)?;
        for _ in 0..20 + 2 * seed {
            seconds_to_answer(&mut exchange)?;
            mesh.wait(PACKET_GAP)?;
        }
        fault(&mut mesh)?;
        seconds_to_answer(&mut exchange)
    };
    faults.into_iter().map(seconds_after).collect()
}

/// TCP over two hops and an exit node's uplink, for each subject: in Mbit/s, and as a share of what
/// static routes carry over three hops.
pub(super) fn throughput(subjects: &[Subject]) -> Result<Vec<Vec<f64>>> {
    let mut chains = vec![static_chain()?];
    for subject in subjects {
        let mut mesh = chain_for_tcp(subject)?;
        mesh.set_link(2, 3, None)?;
        mesh.uplink(2, 3)?;
        keep_to_mtu(&mesh, 2, "to3")?;
        keep_to_mtu(&mesh, 3, "to2")?;
        mesh.configure_node(0, REACH, "")?;
        mesh.configure_node(2, ANNOUNCE, "")?;
        (0..3).try_for_each(|node| mesh.start(node))?;
        chains.push((mesh, SERVER));
    }
    let rates = take_turns(&mut chains)?;
    Ok(rates[1..].iter().map(|rate| vec![rate / 1e6, rate / rates[0]]).collect())
}
