//! A DNS server on this node's own addresses. It answers for the names and addresses of nodes, and forwards
//! other queries for those who may use its way to the internet.

mod directory;
mod forwarder;
mod server;
mod transport;
mod zone;

use std::sync::Arc;

use anyhow::Result;
use manet_config::{Config, Port};
use manet_problem::problem;
use manet_proto::Addresses;
use manet_proto::stats::DnsQueries;
use tokio::task::JoinSet;

use self::forwarder::Clients;
use self::server::{Resolver, Server};
use self::zone::Zone;
use crate::control::QueryHandler;

pub(crate) struct Dns {
    mesh: Addresses,
    /// The domain that is served, and to whom.
    serving: Option<(String, Clients)>,
    resolver: Arc<Resolver>,
    /// Two for each address. They end when this is dropped.
    listeners: JoinSet<()>,
}

impl Dns {
    pub(crate) fn new(mesh: Addresses, node: Arc<QueryHandler>) -> Self {
        let resolver = Arc::new(Resolver::new(mesh, node));
        Self { mesh, serving: None, resolver, listeners: JoinSet::new() }
    }

    /// Answers as `config` says from now on, or not at all.
    pub(crate) async fn configure(&mut self, config: &Config) -> Result<()> {
        let wanted = config.domain.clone().map(|domain| (domain, Clients::of(config, self.mesh)));
        if self.serving == wanted {
            return Ok(());
        }
        self.serving = None;
        self.listeners.shutdown().await;
        let Some((domain, clients)) = wanted.clone() else { return Ok(()) };
        let zone = Zone { domain, mesh: self.mesh };
        let server = Arc::new(Server { zone, clients, resolver: self.resolver.clone() });
        let open = |address| {
            transport::listen(address).map_err(|error| {
                let port = Port::DNS.number;
                problem!(
                    "cannot answer DNS on {address}: {error}",
                    "`domain` needs CAP_NET_BIND_SERVICE, and no other server on that address's port {port}."
                )
            })
        };
        for (udp, tcp) in self.mesh.of(self.mesh.node()).map(open).collect::<Result<Vec<_>, _>>()? {
            self.listeners.spawn(server.clone().serve_udp(udp));
            match tcp {
                Ok(tcp) => drop(self.listeners.spawn(server.clone().serve_tcp(tcp))),
                Err(error) => {
                    tracing::warn!("DNS is answered only over UDP, so long answers fail: {error}")
                }
            }
        }
        self.serving = wanted;
        Ok(())
    }

    pub(crate) fn counts(&self) -> DnsQueries {
        self.resolver.counts()
    }
}
