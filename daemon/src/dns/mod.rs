//! Answers DNS queries for the names and addresses of nodes, on this node's own addresses. It looks up no
//! other name.

mod directory;
mod zone;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use manet_problem::problem;
use manet_proto::stats::DnsQueries;
use manet_proto::{Addresses, Quota, RateLimit};
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use self::directory::Directory;
use self::zone::{Subject, Zone};
use crate::control::QueryHandler;
use crate::os::clock;

const PORT: u16 = 53;

/// Bytes of a query that are read. Its question is within them.
const LONGEST_QUERY: usize = 512;

/// Queries that are being answered at once, on one address. Any more are dropped.
const MAX_PENDING: usize = 256;

/// The queries on one address. They share the thread of the routing loop.
const QUOTA: Quota = Quota::per(500, Duration::from_secs(1));

pub(crate) struct Dns {
    mesh: Addresses,
    domain: Option<String>,
    shared: Arc<Shared>,
    /// One for each address. They end when this is dropped.
    servers: JoinSet<()>,
}

struct Shared {
    directory: Directory,
    counts: Mutex<DnsQueries>,
}

impl Shared {
    fn count(&self, counter: fn(&mut DnsQueries) -> &mut u64) {
        self.counts.lock().iter_mut().for_each(|counts| *counter(counts) += 1);
    }
}

impl Dns {
    pub(crate) fn new(mesh: Addresses, node: Arc<QueryHandler>) -> Self {
        let shared = Arc::new(Shared { directory: Directory::new(node), counts: Mutex::default() });
        Self { mesh, domain: None, shared, servers: JoinSet::new() }
    }

    /// Answers for `domain` from now on, or not at all.
    pub(crate) async fn configure(&mut self, domain: Option<&str>) -> Result<()> {
        if self.domain.as_deref() == domain {
            return Ok(());
        }
        self.domain = None;
        self.servers.shutdown().await;
        let Some(domain) = domain else { return Ok(()) };
        let zone = Arc::new(Zone { domain: domain.into(), mesh: self.mesh });
        let open = |address| {
            listen(address).map_err(|error| {
                problem!(
                    "cannot answer DNS on {address}: {error}",
                    "`domain` needs CAP_NET_BIND_SERVICE, and no other server on that address's port {PORT}."
                )
            })
        };
        for socket in self.mesh.of(self.mesh.node()).map(open).collect::<Result<Vec<_>, _>>()? {
            self.servers.spawn(serve(socket, zone.clone(), self.shared.clone()));
        }
        self.domain = Some(domain.into());
        Ok(())
    }

    pub(crate) fn counts(&self) -> DnsQueries {
        self.shared.counts.lock().map(|counts| *counts).unwrap_or_default()
    }
}

fn listen(address: IpAddr) -> io::Result<UdpSocket> {
    let address = SocketAddr::new(address, PORT);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    // A server such as dnsmasq may listen on all other addresses, and this one may not be set yet.
    socket.set_reuse_address(true)?;
    socket.set_freebind_v4(true)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

async fn serve(socket: UdpSocket, zone: Arc<Zone>, shared: Arc<Shared>) {
    let (socket, mut pending, mut buffer) = (Arc::new(socket), JoinSet::new(), [0; LONGEST_QUERY]);
    let mut limit = RateLimit::default();
    loop {
        let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
        while pending.try_join_next().is_some() {}
        let Some(query) = buffer.get_mut(..length).and_then(|message| zone.read(message)) else {
            shared.count(|counts| &mut counts.malformed);
            continue;
        };
        if pending.len() >= MAX_PENDING || !limit.take(QUOTA, clock::now()) {
            shared.count(|counts| &mut counts.over_limit);
            continue;
        }
        let (socket, zone, shared) = (socket.clone(), zone.clone(), shared.clone());
        pending.spawn(async move {
            let nodes = shared.directory.find(&query.subject).await;
            shared.count(match query.subject {
                Subject::Foreign => |counts| &mut counts.refused,
                Subject::Label(_) | Subject::Address(_) if nodes.is_empty() => {
                    |counts| &mut counts.unknown
                }
                _ => |counts| &mut counts.answered,
            });
            // A client whose answer cannot be sent asks again.
            zone.answer(&query, &nodes).iter().for_each(|it| _ = socket.try_send_to(it, client));
        });
    }
}
