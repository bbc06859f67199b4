//! A short tour with real daemons: clusters form, traffic flows, and its route goes around a link
//! that is cut, and then around one that is slow.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;
use manet_proto::Protocol;
use manet_proto::control::{ClusterStatus, Role};

use crate::netns::Router;
use crate::table::table;
use crate::testbed::mbit_per_s;
use crate::{Mesh, Testbed, Topology, address};

const PICTURE: &str = "
    1 --- 2 --- 3 --- 4 --- 5
    |           |           |
    6 --- 7 --- 8 --- 9 --- 10
";

const SOURCE: usize = 0;
const DESTINATION: usize = 4;

/// The slow link's rate in kbit/s, and the bytes that wait for it at most.
const SLOW_RATE: u32 = 200;
const SLOW_QUEUE: usize = 5000;

/// Far longer than anything here takes.
const PATIENCE: Duration = Duration::from_secs(30);

/// Runs the tour, and tells it to `out`.
pub fn run(out: &mut impl Write) -> Result<()> {
    let rows = (1..10).filter(|node| node % 5 != 0).map(|node| (node - 1, node));
    let topology = Topology::new(10, rows.chain([0, 2, 4].map(|node| (node, node + 5))));
    writeln!(
        out,
        "Ten hosts that hear only their neighbours. Host N runs manetd as 10.77.0.N.\n{PICTURE}"
    )?;
    let mut mesh = Mesh::new(Router::Manetd(Protocol::Cob), topology)?;
    mesh.start_all()?;
    show_clusters(&mut mesh, out)?;

    writeln!(out, "\nThere are no routes yet. The first ping waits while one is found:\n")?;
    let ping = format!("ping -n -c 3 -i 0.3 -w {} {}", PATIENCE.as_secs(), address(DESTINATION));
    let replies = mesh.host(SOURCE).run(&ping)?;
    quote(replies.lines().filter(|line| line.contains("from")), out)?;
    show_repair(&mut mesh, out)?;
    show_detour(&mut mesh, out)?;

    (0..mesh.topology().count()).try_for_each(|node| mesh.stop(node))?;
    Ok(writeln!(out, "\nThe daemons have stopped, and the hosts are gone.")?)
}

fn show_clusters(mesh: &mut Mesh, out: &mut impl Write) -> Result<()> {
    let mut last = None;
    let clusters = loop {
        ensure!(mesh.now() < PATIENCE, "the clusters did not settle");
        mesh.wait(Duration::from_millis(500))?;
        let nodes = 0..mesh.topology().count();
        let now: Option<Vec<ClusterStatus>> =
            nodes.map(|node| mesh.ask(node, "cluster").ok()).collect();
        let now = now.filter(|all| all.iter().all(|cluster| cluster.leader.is_some()));
        if let Some(settled) = last.take_if(|last| Some(&*last) == now.as_ref()) {
            break settled;
        }
        last = now;
    };
    let leaders = clusters.iter().enumerate().filter(|(_, cluster)| cluster.role == Role::Leader);
    let rows = leaders.map(|(node, cluster)| {
        [format!("    {}", address(node)), cluster.members.iter().join(" ")]
    });
    Ok(writeln!(out, "They have formed clusters:\n\n{}", table(["    LEADER", "MEMBERS"], rows))?)
}

fn show_repair(mesh: &mut Mesh, out: &mut impl Write) -> Result<()> {
    let first = mesh.stream(SOURCE, DESTINATION, Duration::from_secs(1))?.start;
    let route = mesh.route(SOURCE, DESTINATION)?;
    let &[_, before, after, ..] = route.as_slice() else { bail!("the route has vanished") };
    writeln!(out, "\nTwenty packets a second now take the route {}.", hosts(&route))?;
    writeln!(out, "Cutting the link {}, with no word to either end.", hosts(&[before, after]))?;
    let logged = mesh.log(before).len();
    mesh.set_link(before, after, None)?;
    let took =
        mesh.time_to_reach(SOURCE, DESTINATION, PATIENCE)?.context("the route was not repaired")?;
    mesh.stream(SOURCE, DESTINATION, Duration::from_secs(1))?;

    writeln!(out, "\nHost {} logged:\n", before + 1)?;
    quote(mesh.log(before)[logged..].lines(), out)?;
    let lost = mesh.sent()[first..].iter().filter(|packet| packet.arrival.is_none()).count();
    let route = hosts(&mesh.route(SOURCE, DESTINATION)?);
    let repair = format!("Repaired in {} ms from the cut", took.as_millis());
    Ok(writeln!(out, "\n{repair}, with {lost} packets lost. The route is now {route}.")?)
}

fn show_detour(mesh: &mut Mesh, out: &mut impl Write) -> Result<()> {
    let route = mesh.route(SOURCE, DESTINATION)?;
    let &[.., before, DESTINATION] = route.as_slice() else { bail!("the route has vanished") };
    let link = hosts(&[before, DESTINATION]);
    writeln!(
        out,
        "\nSlowing the link {link} to {SLOW_RATE} kbit/s, again with no word to either end."
    )?;
    writeln!(out, "A TCP transfer starts over it.")?;
    mesh.slow_down(before, DESTINATION, SLOW_RATE, SLOW_QUEUE)?;
    let (began, transfer) = (mesh.now(), mesh.start_transfer(SOURCE, DESTINATION)?);
    let detour = loop {
        mesh.wait(Duration::from_millis(100))?;
        let route = mesh.route(SOURCE, DESTINATION)?;
        if matches!(route[..], [.., last, DESTINATION] if last != before) {
            break route;
        }
        ensure!(mesh.now() - began < PATIENCE, "the route stayed on the slow link");
    };
    let (took, carried) = (mesh.now() - began, mesh.transferred(transfer));
    let span = Duration::from_secs(2);
    mesh.wait(span)?;
    mesh.stop_transfer(transfer);
    writeln!(
        out,
        "\nLeft the slow link after {:.1} s. The route is now {}, and TCP went from {:.2} to {:.0} Mbit/s.",
        took.as_secs_f64(),
        hosts(&detour),
        mbit_per_s(carried, took),
        mbit_per_s(mesh.transferred(transfer) - carried, span)
    )?;
    Ok(())
}

fn quote<'a>(mut lines: impl Iterator<Item = &'a str>, out: &mut impl Write) -> Result<()> {
    Ok(lines.try_for_each(|line| writeln!(out, "    {line}"))?)
}

fn hosts(nodes: &[usize]) -> String {
    nodes.iter().map(|node| node + 1).join("-")
}
