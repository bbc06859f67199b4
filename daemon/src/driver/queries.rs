//! Answers queries: at once from what the node knows, or later from the mesh.

use std::net::Ipv4Addr;

use manet_proto::control::{HostView, Query, Request, Status, Upstream};
use manet_proto::stats::Stats;
use manet_proto::{Input, Instant};

use super::Driver;
use crate::control::PendingQuery;
use crate::host::INTERNET_SAMPLE;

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
                let lans = &self.setup.config.lans;
                let hidden = lans.iter().filter(|lan| lan.nat).map(|lan| lan.subnet.to_string());
                let (domain, hidden_lans) = (self.dns.domain(), hidden.collect());
                let (administration, encryption) = (self.admin_status(), self.encryption());
                let status = Status { administration, encryption, ..self.node.status() };
                pending.answer(Status { needs_restart, domain, hidden_lans, ..status })
            }
            Query::Neighbors => {
                pending.answer(self.interfaces.metered_links(self.node.neighbors()))
            }
            Query::Routes => {
                pending.answer_aside(self.interfaces.metered_routes(self.node.routes()))
            }
            Query::Prefixes => pending.answer_aside(self.node.prefixes()),
            Query::Groups => pending.answer(self.node.groups()),
            Query::Cluster => pending.answer(self.node.cluster()),
            Query::Hints => pending.answer(self.node.hints()),
            Query::Sensors => pending.answer(self.node.sensors()),
            Query::Stats => {
                let encryption = self.datapath.encryptor.as_ref().map(|it| it.counts());
                let (dns, encryption) = (self.dns.counts(), encryption.unwrap_or_default());
                pending.answer(Stats { dns, encryption, ..self.node.stats().clone() })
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
            Query::Host => pending.answer(self.host_view().await),
            Query::Upstream => pending.answer(self.upstream().await),
            Query::Inquire => {
                self.handle(Input::Inquire).await;
                pending.answer(());
            }
            Query::Map => {
                self.queries.await_map(pending);
                self.handle(Input::Map).await;
            }
            Query::Admin { message } => self.ask_admin(message, pending),
            Query::Reload => match self.reload().await {
                Ok(reloaded) => pending.answer(reloaded),
                Err(error) => pending.refuse(error),
            },
        }
    }

    async fn host_view(&self) -> HostView {
        HostView {
            address: self.mesh.node(),
            config_read: (self.setup.read - Instant::ZERO).as_micros() as u64,
            answers_dns: self.dns.domain().is_some(),
            tun: self.devices.tun.index,
            has_uplink: self.host.look_up(INTERNET_SAMPLE).await.is_some_and(|way| !way.is_own),
        }
    }

    async fn upstream(&mut self) -> Upstream {
        match self.host.look_up(INTERNET_SAMPLE).await {
            None => Upstream::Nobody,
            Some(way) if !way.is_own => Upstream::Host,
            Some(_) => {
                self.handle(Input::SeekExit(INTERNET_SAMPLE)).await;
                match self.node.exit_for(INTERNET_SAMPLE) {
                    exit if self.node.awaits_exits(exit.is_some()) => Upstream::Awaited,
                    exit => Upstream::Exit(exit),
                }
            }
        }
    }
}
