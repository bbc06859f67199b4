//! Forwards queries for names outside the mesh. A node with no way to the internet but the mesh asks the exit
//! node in use, and that asks its host's servers.
//!
//! No query can go round the mesh, since another node's never goes on to a third. The host's own never goes to
//! its loopback, which may be where it came from. A loop through any other server ends at [`MAX_ALIKE`].

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use ipnet::IpNet;
use manet_config::{Config, Port, RESOLV_CONF};
use manet_proto::Addresses;
use manet_proto::control::{Query, Upstream};
use nix::net::if_::if_nametoindex;
use resolv_conf::ScopedIp;
use simple_dns::{PacketFlag, RCODE, header_buffer};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::transport::Transport;
use crate::control::QueryHandler;

/// The longest that a query takes. The C library gives up after 5 s.
const PATIENCE: Duration = Duration::from_secs(4);

/// A server has this long to itself, before the next is asked too.
const HEAD_START: Duration = Duration::from_millis(500);

/// Between looks for the exit nodes' answers to an inquiry.
const EXIT_POLL: Duration = Duration::from_millis(50);

/// Queries that are forwarded at once, and the servers that one goes to. Each of those takes a socket.
const MAX_FORWARDED: usize = 100;
const MAX_SERVERS: usize = 4;

/// Queries with one question that are forwarded at once. They are counted in so many groups, by their hash.
const MAX_ALIKE: usize = 16;
const GROUPS: usize = 64;

/// Whose queries are forwarded.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Clients {
    mesh: Addresses,
    lans: Vec<IpNet>,
    /// Whether the node offers the mesh a way to the internet.
    is_exit: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Client {
    /// This host, or one on its LANs.
    Local,
    Node,
}

impl Clients {
    pub(super) fn of(config: &Config, mesh: Addresses) -> Self {
        let announced = config.announce.iter().map(|announced| announced.prefix);
        let is_exit = announced.clone().any(|prefix| prefix.prefix_len() == 0);
        let is_private = |address| match address {
            IpAddr::V4(address) => address.is_private(),
            IpAddr::V6(address) => address.is_unique_local(),
        };
        // Any other prefix may be a part of the internet.
        let lans = announced.filter(|it| is_private(it.network()) && is_private(it.broadcast()));
        Self { mesh, lans: lans.collect(), is_exit }
    }

    pub(super) fn kind_of(&self, client: IpAddr) -> Option<Client> {
        match self.mesh.node_at(client) {
            Some(node) if node == self.mesh.node() => Some(Client::Local),
            Some(_) => self.is_exit.then_some(Client::Node),
            None => (client.is_loopback() || self.lans.iter().any(|lan| lan.contains(&client)))
                .then_some(Client::Local),
        }
    }
}

pub(super) enum Failure {
    /// There is no way out for this client.
    Refused,
    Unanswered,
    Busy,
}

pub(super) struct Forwarder {
    mesh: Addresses,
    node: Arc<QueryHandler>,
    room: Semaphore,
    room_for_alike: [Semaphore; GROUPS],
}

impl Forwarder {
    pub(super) fn new(mesh: Addresses, node: Arc<QueryHandler>) -> Self {
        let room_for_alike = std::array::from_fn(|_| Semaphore::new(MAX_ALIKE));
        Self { mesh, node, room: Semaphore::new(MAX_FORWARDED), room_for_alike }
    }

    /// The query goes out with a random ID, so that its answer is hard to forge.
    pub(super) async fn forward(
        &self,
        question: impl Hash,
        mut query: Vec<u8>,
        client: Client,
        transport: Transport,
    ) -> Result<Vec<u8>, Failure> {
        let _room = self.room.try_acquire().map_err(|_| Failure::Busy)?;
        let group = BuildHasherDefault::<DefaultHasher>::new().hash_one(question) as usize % GROUPS;
        let alike = self.room_for_alike.get(group).and_then(|room| room.try_acquire().ok());
        let _alike = alike.ok_or(Failure::Busy)?;
        let own_id = getrandom::u32().map_err(|_| Failure::Unanswered)? as u16;
        let id = replace_id(&mut query, own_id);
        let asking = timeout(PATIENCE, self.ask_in_turn(&query, client, transport));
        let mut answer = asking.await.map_err(|_| Failure::Unanswered)??;
        replace_id(&mut answer, id);
        Ok(answer)
    }

    /// The servers are found anew at each turn, since the exit node can change meanwhile.
    async fn ask_in_turn(
        &self,
        query: &[u8],
        client: Client,
        transport: Transport,
    ) -> Result<Vec<u8>, Failure> {
        let (mut asked, mut open) = (Vec::new(), FuturesUnordered::new());
        loop {
            let mut servers = self.servers(client).await?.into_iter();
            if let Some(next) = servers.find(|it| !asked.contains(it) && asked.len() < MAX_SERVERS)
            {
                asked.push(next);
                open.push(transport.ask(next, query, |message| answers(message, query)));
            }
            match timeout(HEAD_START, open.next()).await {
                Ok(Some(Ok(answer))) if is_final(&answer) => return Ok(answer),
                Ok(None) => return Err(Failure::Unanswered),
                _ => {}
            }
        }
    }

    async fn servers(&self, client: Client) -> Result<Vec<SocketAddr>, Failure> {
        let exit = loop {
            match (self.node.ask_for(Query::Upstream).await, client) {
                (Ok(Upstream::Host), _) => break None,
                (Ok(Upstream::Exit(exit)), Client::Local) => break exit,
                (Ok(Upstream::Awaited), Client::Local) => sleep(EXIT_POLL).await,
                _ => return Err(Failure::Refused),
            }
        };
        let may_ask = |server: &SocketAddr| {
            self.mesh.node_at(server.ip()).is_none()
                && (client == Client::Node || !server.ip().is_loopback())
        };
        let exit = exit.map(|exit| SocketAddr::from((Ipv4Addr::from(exit), Port::DNS.number)));
        Ok(exit.into_iter().chain(host_servers().filter(may_ask)).collect())
    }
}

/// The file is read each time, as DHCP changes it.
fn host_servers() -> impl Iterator<Item = SocketAddr> {
    let (text, port) = (std::fs::read(RESOLV_CONF).unwrap_or_default(), Port::DNS.number);
    let servers = resolv_conf::Config::parse_with_errors(&text).0.nameservers;
    servers.into_iter().map(move |server| match server {
        ScopedIp::V4(address) => (address, port).into(),
        ScopedIp::V6(address, interface) => {
            let scope = interface.and_then(|name| if_nametoindex(name.as_str()).ok());
            SocketAddrV6::new(address, port, 0, scope.unwrap_or(0)).into()
        }
    })
}

/// Gives the ID that `message` had.
fn replace_id(message: &mut [u8], id: u16) -> u16 {
    let old = message.first_chunk_mut().map(|field| std::mem::replace(field, id.to_be_bytes()));
    u16::from_be_bytes(old.unwrap_or_default())
}

fn answers(message: &[u8], query: &[u8]) -> bool {
    header_buffer::id(message).ok() == header_buffer::id(query).ok()
        && header_buffer::has_flags(message, PacketFlag::RESPONSE).unwrap_or(false)
}

/// Whether no other server would know better.
fn is_final(answer: &[u8]) -> bool {
    !matches!(header_buffer::rcode(answer), Ok(RCODE::ServerFailure | RCODE::Refused))
}
