//! A DNS server on this node's own addresses. It answers for the names and addresses of nodes, and forwards
//! other queries for those who may use its way to the internet.

mod directory;
mod forwarder;
mod server;
mod transport;
mod zone;

use std::sync::Arc;

use anyhow::Result;
use manet_config::Config;
use manet_problem::{Problem, problem};
use manet_proto::Addresses;
use manet_proto::control::Finding;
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
    /// Why the domain in the config is not.
    failure: Option<Problem>,
    resolver: Arc<Resolver>,
    /// Two for each address. They end when this is dropped.
    listeners: JoinSet<()>,
}

impl Dns {
    pub(crate) fn new(mesh: Addresses, node: Arc<QueryHandler>) -> Self {
        let resolver = Arc::new(Resolver::new(mesh, node));
        Self { mesh, serving: None, failure: None, resolver, listeners: JoinSet::new() }
    }

    /// Answers as `config` says from now on, or not at all. Routing goes on after a failure.
    pub(crate) async fn configure(&mut self, config: &Config) -> Result<()> {
        let wanted = config.domain.clone().map(|domain| (domain, Clients::of(config, self.mesh)));
        self.failure = None;
        if self.serving == wanted {
            return Ok(());
        }
        self.serving = None;
        self.listeners.shutdown().await;
        let Some((domain, clients)) = wanted.clone() else { return Ok(()) };
        let zone = Zone { domain, mesh: self.mesh };
        let server = Arc::new(Server { zone, clients, resolver: self.resolver.clone() });
        let open = |address| match transport::listen_by_udp(address) {
            Ok(socket) => Ok((address, socket)),
            Err(error) => Err(problem!(
                "cannot answer DNS on {address}: {error}",
                "`domain` needs CAP_NET_BIND_SERVICE, and no other server on that address's port 53, as \
                 `ss -ulp` shows them. Mend that or remove the key, and run `manetctl reload`."
            )),
        };
        let sockets: Result<Vec<_>, _> = self.mesh.of(self.mesh.node()).map(open).collect();
        for (address, socket) in sockets.inspect_err(|it| self.failure = Some(it.clone()))? {
            self.listeners.spawn(server.clone().serve_udp(socket));
            self.listeners.spawn(server.clone().serve_tcp(address));
        }
        self.serving = wanted;
        Ok(())
    }

    /// The domain that it answers for now.
    pub(crate) fn domain(&self) -> Option<String> {
        self.serving.as_ref().map(|(domain, _)| domain.clone())
    }

    pub(crate) fn finding(&self) -> Option<Finding> {
        self.failure.clone().map(|problem| problem.finding("names"))
    }

    pub(crate) fn counts(&self) -> DnsQueries {
        self.resolver.counts()
    }
}
