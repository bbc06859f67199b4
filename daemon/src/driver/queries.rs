//! Answers queries: at once from what the node knows, or later from the mesh.

use std::net::Ipv4Addr;

use manet_proto::Input;
use manet_proto::control::{Query, Request, Status};
use manet_proto::stats::Stats;

use super::Driver;
use crate::control::PendingQuery;

impl Driver<'_> {
    pub(super) async fn answer(&mut self, pending: PendingQuery) {
        // Ages in an answer count from the node's last input.
        self.on_timer().await;
        let Request { query, node } = pending.request;
        let other = node.filter(|&node| node != self.mesh.node());
        let probed = if let Query::Tunnel { to } = query { Some(to) } else { None };
        let prefix = self.mesh.address.trunc();
        if let Some(node) = other.or(probed).filter(|&node| !prefix.contains(&Ipv4Addr::from(node)))
        {
            return pending.refuse(format_args!("{node} is outside the mesh's prefix {prefix}"));
        }
        if let Some(other) = other {
            let input = self.queries.send(other, pending);
            return self.handle(input).await;
        }
        match query {
            Query::Status => {
                let needs_restart = self.setup.needs_restart(self.mesh);
                pending.answer(Status { needs_restart, ..self.node.status() })
            }
            Query::Neighbors => pending.answer(self.node.neighbors()),
            Query::Routes => pending.answer_aside(self.node.routes()),
            Query::Prefixes => pending.answer_aside(self.node.prefixes()),
            Query::Groups => pending.answer(self.node.groups()),
            Query::Cluster => pending.answer(self.node.cluster()),
            Query::Hints => pending.answer(self.node.hints()),
            Query::Sensors => pending.answer(self.node.sensors()),
            Query::Stats => {
                pending.answer(Stats { dns: self.dns.counts(), ..self.node.stats().clone() })
            }
            Query::Names => pending.answer_aside(self.node.names()),
            Query::NextHop { to } => pending.answer(self.node.next_hop(to)),
            Query::Troubles => pending.answer(self.findings().await),
            Query::Events { from, within_ms } => {
                pending.answer(self.log.history.since(from, within_ms))
            }
            Query::Ping { to, small, full } => self.ping(to, small, full, pending),
            Query::Tunnel { to } => self.try_tunnel(to, pending),
            Query::Uplinks { to, from } => self.try_uplinks(to, from, pending).await,
            Query::WayOut { to } => pending.answer(self.way_out(to).await),
            Query::Inquire => {
                self.handle(Input::Inquire).await;
                pending.answer(());
            }
            Query::Map => {
                self.queries.await_map(pending);
                self.handle(Input::Map).await;
            }
            Query::Reload => match self.reload().await {
                Ok(reloaded) => pending.answer(reloaded),
                Err(error) => pending.refuse(error),
            },
        }
    }
}
