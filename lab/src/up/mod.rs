//! A mesh of real daemons that stays up, and takes requests from other terminals.

mod client;

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use itertools::Itertools;
use manet_problem::problem;
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

pub use self::client::{cut, restore, shell};
use crate::netns::{Router, enter_sandbox, program};
use crate::study::TestbedKind;
use crate::table::table;
use crate::{Mesh, Scenario, Testbed, address};

/// How often the socket is polled, and how long a client has to send its request.
const POLL_PERIOD: Duration = Duration::from_millis(20);
const REQUEST_TIME: Duration = Duration::from_secs(2);

/// Bytes in the longest request.
const MAX_REQUEST: u64 = 1 << 16;

/// The `manetctl` of a node's shell, which asks that node's daemon.
const MANETCTL: &str = "#!/bin/sh\nexec \"$DIR/manetctl\" --config \"$DIR/config\" \"$@\"\n";

#[derive(Serialize, Deserialize)]
enum Request {
    Cut(String),
    Restore(String, Option<f64>),
    Enter(String),
}

/// What a client needs to enter a node's namespaces.
#[derive(Serialize, Deserialize)]
struct NodeAccess {
    lab: u32,
    network: String,
    dir: PathBuf,
}

/// The answer to a request, as one line of JSON.
type Answer = Result<Done, String>;

#[derive(Serialize, Deserialize)]
enum Done {
    /// The links have changed, but for these, which were not there to cut.
    Linked {
        absent: Option<String>,
    },
    Entered(NodeAccess),
}

/// An abstract address, which leaves no file behind.
fn socket_address(name: &str) -> Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("manetlab/{}/{name}", geteuid()))
        .map_err(|_| problem!("the name {name:?} is too long", "Choose a shorter one.").into())
}

/// Whether the peer is the same user. Anyone can connect to an abstract address, or bind it.
fn is_own_user(peer: &UnixStream) -> bool {
    getsockopt(peer, sockopt::PeerCredentials).is_ok_and(|peer| peer.uid() == geteuid().as_raw())
}

/// Keeps the mesh of `scenario` up as it is at time zero, until the process is interrupted.
pub fn run(scenario: &Scenario, name: &str, out: &mut impl Write) -> Result<()> {
    let router = Router::Manetd(scenario.protocol);
    TestbedKind::Netns.check(&router, scenario)?;
    let fix = "End that one, or give this one another --name.";
    let listener = UnixListener::bind_addr(&socket_address(name)?)
        .map_err(|error| problem!("a mesh named {name:?} is up already: {error}", "{fix}"))?;
    listener.set_nonblocking(true)?;
    enter_sandbox()?;
    let mut mesh = Mesh::on_medium(router, scenario.first_topology(), scenario.medium)?;
    scenario.configure(&mut mesh)?;
    mesh.start_all()?;
    mesh.await_daemons()?;
    greet(&mesh, scenario, name, out)?;
    // A shell ends when its connection does.
    let mut shells = Vec::<UnixStream>::new();
    loop {
        mesh.wait(POLL_PERIOD)?;
        shells.retain_mut(|shell| shell.read(&mut [0]).is_err());
        let Some((client, _)) = listener.accept().ok().filter(|it| is_own_user(&it.0)) else {
            continue;
        };
        let answer: Answer =
            obey(&client, &mut mesh, scenario, out).map_err(|error| format!("{error:#}"));
        let answered = writeln!(&client, "{}", serde_json::to_string(&answer)?);
        if answered.and(client.set_nonblocking(true)).is_ok() {
            shells.push(client);
        }
    }
}

fn greet(mesh: &Mesh, scenario: &Scenario, name: &str, out: &mut impl Write) -> Result<()> {
    let names = scenario.names();
    let row = |node: usize| {
        let neighbors = mesh.topology().neighbors(node).map(|other| &names[other]).join(" ");
        [names[node].clone(), address(node).to_string(), neighbors]
    };
    writeln!(out, "{}\n", table(["NODE", "ADDRESS", "NEIGHBORS"], (0..names.len()).map(row)))?;
    let (first, second) = (&names[0], &names[mesh.topology().neighbors(0).next().unwrap_or(0)]);
    let flag = if name == DEFAULT_NAME { String::new() } else { format!(" --name {name}") };
    writeln!(out, "The mesh is up, until Ctrl-C. In another terminal:\n")?;
    writeln!(out, "  manetlab shell{flag} {first}")?;
    writeln!(out, "  manetlab cut{flag} {first}-{second}")?;
    writeln!(out, "  manetlab restore{flag} {first}-{second}\n")?;
    Ok(out.flush()?)
}

/// What a mesh is called, unless it is given another name.
pub const DEFAULT_NAME: &str = "lab";

fn obey(
    client: &UnixStream,
    mesh: &mut Mesh,
    scenario: &Scenario,
    out: &mut impl Write,
) -> Result<Done> {
    let mut line = String::new();
    client.set_read_timeout(Some(REQUEST_TIME))?;
    BufReader::new(client.take(MAX_REQUEST)).read_line(&mut line)?;
    match serde_json::from_str(&line)? {
        Request::Cut(chain) => {
            let (mut topology, links) = (mesh.topology().clone(), scenario.link(&chain)?);
            let absent = scenario.absent(&topology, &links);
            links.into_iter().for_each(|(from, to)| topology.set_edge(from, to, None));
            if topology != *mesh.topology() {
                mesh.set_topology(topology)?;
                writeln!(out, "{chain} is cut")?;
            }
            Ok(Done::Linked { absent })
        }
        Request::Restore(chain, loss) => {
            let (mut topology, mut most) = (mesh.topology().clone(), 0.0);
            for link @ (from, to) in scenario.link(&chain)? {
                let edge = scenario.restored(link, loss);
                topology.set_edge(from, to, Some(edge));
                most = edge.loss.max(most);
            }
            mesh.set_topology(topology)?;
            writeln!(out, "{chain} is up, and loses {:.0}%", 100.0 * most)?;
            Ok(Done::Linked { absent: None })
        }
        Request::Enter(name) => {
            let node = scenario.node(&name)?;
            let dir = mesh.dir(node);
            if fs::create_dir(dir.join("bin")).is_ok() {
                fs::write(dir.join("bin/manetctl"), MANETCTL)?;
                fs::set_permissions(dir.join("bin/manetctl"), Permissions::from_mode(0o755))?;
                symlink(program("manetctl")?, dir.join("manetctl"))?;
            }
            Ok(Done::Entered(NodeAccess {
                lab: std::process::id(),
                network: mesh.host(node).path(),
                dir,
            }))
        }
    }
}
