//! Takes queries within their limits, has each answered, and counts them.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use manet_proto::stats::DnsQueries;
use manet_proto::{Addresses, Quota, RateLimit};
use simple_dns::RCODE;
use tokio::net::{TcpStream, UdpSocket};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::directory::Directory;
use super::forwarder::{Clients, Failure, Forwarder};
use super::transport::{self, Transport};
use super::zone::{Query, Subject, Zone};
use crate::control::QueryHandler;
use crate::os::clock;

/// Bytes in the longest query, with all the padding that a resolver adds.
const LONGEST_QUERY: usize = 1232;

/// Queries over UDP that are being answered at once, and connections, on one address. Any more are dropped.
const MAX_PENDING: usize = 256;
const MAX_CONNECTIONS: usize = 16;

/// How long a connection may take for one query and its answer.
const CONNECTION_PATIENCE: Duration = Duration::from_secs(10);

/// The pause after a connection could not be accepted, as for want of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// All queries together. They share the thread of the routing loop.
const QUOTA: Quota = Quota::per(500, Duration::from_secs(1));

/// What outlasts a reload.
pub(super) struct Resolver {
    directory: Directory,
    forwarder: Forwarder,
    limit: Mutex<RateLimit>,
    counts: Mutex<DnsQueries>,
}

impl Resolver {
    pub(super) fn new(mesh: Addresses, node: Arc<QueryHandler>) -> Self {
        let (directory, forwarder) = (Directory::new(node.clone()), Forwarder::new(mesh, node));
        Self { directory, forwarder, limit: Mutex::default(), counts: Mutex::default() }
    }

    pub(super) fn counts(&self) -> DnsQueries {
        self.counts.lock().map(|counts| *counts).unwrap_or_default()
    }

    fn count(&self, counter: fn(&mut DnsQueries) -> &mut u64) {
        self.counts.lock().iter_mut().for_each(|counts| *counter(counts) += 1);
    }
}

pub(super) struct Server {
    pub(super) zone: Zone,
    pub(super) clients: Clients,
    pub(super) resolver: Arc<Resolver>,
}

impl Server {
    pub(super) async fn serve_udp(self: Arc<Self>, socket: UdpSocket) {
        let (socket, mut pending) = (Arc::new(socket), JoinSet::new());
        let mut buffer = vec![0; LONGEST_QUERY];
        loop {
            let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
            while pending.try_join_next().is_some() {}
            let message = buffer.get(..length).unwrap_or_default();
            let Some(query) = self.admit(message, pending.len() < MAX_PENDING) else { continue };
            let (server, socket, message) = (self.clone(), socket.clone(), message.to_vec());
            pending.spawn(async move {
                let answer = server.answer(&query, message, client.ip(), Transport::Udp).await;
                // A client whose answer cannot be sent asks again.
                answer.iter().for_each(|answer| _ = socket.try_send_to(answer, client));
            });
        }
    }

    pub(super) async fn serve_tcp(self: Arc<Self>, address: IpAddr) {
        let listener = match transport::listen_by_tcp(address).await {
            Ok(listener) => listener,
            Err(error) => {
                return warn!("{address} answers DNS only over UDP, so long answers fail: {error}");
            }
        };
        let mut connections = JoinSet::new();
        loop {
            let Ok((mut stream, client)) = listener.accept().await else {
                sleep(ACCEPT_PAUSE).await;
                continue;
            };
            while connections.try_join_next().is_some() {}
            if connections.len() >= MAX_CONNECTIONS {
                self.resolver.count(|counts| &mut counts.over_limit);
                continue;
            }
            let server = self.clone();
            connections.spawn(async move {
                while let Ok(Some(())) =
                    timeout(CONNECTION_PATIENCE, server.answer_next(&mut stream, client.ip())).await
                {
                }
            });
        }
    }

    /// `None` ends the connection.
    async fn answer_next(&self, stream: &mut TcpStream, client: IpAddr) -> Option<()> {
        let message = transport::read(stream).await.ok()?;
        let query = self.admit(&message, message.len() <= LONGEST_QUERY)?;
        let answer = self.answer(&query, message, client, Transport::Tcp).await?;
        transport::write(stream, &answer).await.ok()
    }

    fn admit(&self, message: &[u8], has_room: bool) -> Option<Query> {
        let Some(query) = self.zone.read(message) else {
            self.resolver.count(|counts| &mut counts.malformed);
            return None;
        };
        if !has_room || !self.resolver.limit.lock().ok()?.take(QUOTA, clock::now()) {
            self.resolver.count(|counts| &mut counts.over_limit);
            return None;
        }
        Some(query)
    }

    async fn answer(
        &self,
        query: &Query,
        message: Vec<u8>,
        client: IpAddr,
        transport: Transport,
    ) -> Option<Vec<u8>> {
        let Resolver { directory, forwarder, .. } = &*self.resolver;
        if !matches!(query.subject, Subject::Foreign) {
            let nodes = directory.find(&query.subject).await;
            self.resolver.count(match query.subject {
                Subject::Label(_) | Subject::Address(_) if nodes.is_empty() => |it| &mut it.unknown,
                _ => |it| &mut it.answered,
            });
            return self.zone.answer(query, &nodes);
        }
        let outcome = match self.clients.kind_of(client) {
            Some(client) => forwarder.forward(query.question(), message, client, transport).await,
            None => Err(Failure::Refused),
        };
        self.resolver.count(match outcome {
            Ok(_) => |it| &mut it.forwarded,
            Err(Failure::Unanswered) => |it| &mut it.failed,
            Err(Failure::Refused) => |it| &mut it.refused,
            Err(Failure::Busy) => |it| &mut it.over_limit,
        });
        match outcome {
            Ok(answer) => Some(answer),
            Err(Failure::Refused) => query.failure(RCODE::Refused),
            Err(Failure::Unanswered | Failure::Busy) => query.failure(RCODE::ServerFailure),
        }
    }
}
