//! What the daemon finds out for `manetctl doctor` and `trace`, by asking the kernel or by trying the real path.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::{join, join_all};
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::control::{Finding, Ping, Reloaded, UplinkTest, WayOut};
use tokio::time::{Instant, timeout};

use super::Driver;
use crate::control::{PendingQuery, advice};
use crate::datapath::ping::Pinger;
use crate::host::name_of;

/// The wait for the answer to a ping.
const PING_WAIT: Duration = Duration::from_secs(1);

/// Bytes in the usual ping, so that a link which carries only small frames does not pass for one that works.
const PING_SIZE: usize = 1032;

/// Addresses that are tried for one announced prefix.
const MAX_TARGETS: usize = 4;

impl Driver<'_> {
    pub(super) async fn findings(&self) -> Vec<Finding> {
        let (status, pending) = (self.node.status(), self.setup.pending(self.mesh));
        let diversion = self.diversion().await;
        self.interfaces
            .findings()
            .chain(self.node.faults().into_iter().map(|fault| advice::finding(fault, &status)))
            .chain(self.log.findings())
            .chain(self.overlaps.iter().map(|overlap| overlap.clone().finding("prefix")))
            .chain(self.dns.finding())
            .chain(self.admin_finding())
            .chain(self.host.plain_filter.failure.clone().map(|it| it.finding("encrypt")))
            .chain(diversion)
            .chain(unapplied(pending))
            .collect()
    }

    /// Whether the kernel would send packets for the mesh, or for a neighbour, anywhere else.
    async fn diversion(&self) -> Option<Finding> {
        let mut hosts = self.mesh.address.hosts();
        let ends = [hosts.next(), hosts.next_back()].into_iter().flatten().map(NodeId::from);
        let neighbors =
            self.node.neighbors().into_iter().filter(|it| it.usable).map(|it| it.address);
        let nodes = ends.chain(neighbors).filter(|&node| node != self.mesh.node());
        for address in nodes.flat_map(|node| self.mesh.of(node)) {
            let way = self.host.look_up(address).await;
            let cause = match way {
                Some(way) if way.is_own || way.is_local => continue,
                Some(way) if way.hops.iter().all(|hop| self.interfaces.uses(hop.index)) => continue,
                Some(way) => {
                    let interface = way.hops.first().and_then(|hop| name_of(hop.index));
                    let (prefix, table) = (way.prefix, way.table);
                    format!(
                        "the route to {prefix} in table {table} leads it to {}",
                        interface.unwrap_or_default()
                    )
                }
                None => "a route or a rule refuses it".into(),
            };
            let problem = problem!(
                "a packet for {address} does not reach the mesh: {cause}",
                "`ip rule` and `ip route get {address}` show why. Remove that route or rule. If the \
                 config has a `rule_priority`, lower it or leave it out."
            );
            return Some(problem.finding("policy-routing"));
        }
        None
    }

    /// Other nodes may ask this, so it pings only where the mesh's traffic may go.
    pub(super) fn ping(&self, to: IpAddr, small: bool, full: bool, pending: PendingQuery) {
        let mut allowed = self.mesh.prefixes().chain(self.outside_prefixes());
        if !allowed.any(|prefix| prefix.contains(&to)) {
            let prefix = self.mesh.address.trunc();
            return pending.refuse(format_args!(
                "{to} is outside the mesh's prefix {prefix}, and outside `reach`"
            ));
        }
        let full_size = full.then(|| self.data_mtu() as usize);
        match Pinger::open(vec![to], full_size.unwrap_or(if small { 0 } else { PING_SIZE })) {
            Ok(pinger) => answer_later(pending, async move {
                Ping { round_trip_ms: time_until(pinger.ping()).await, full_size }
            }),
            Err(error) => pending.refuse(format_args!("cannot ping: {error}")),
        }
    }

    fn outside_prefixes(&self) -> impl Iterator<Item = ipnet::IpNet> {
        let announced = self.setup.config.announce.iter().map(|announced| announced.prefix);
        announced.chain(self.setup.config.reach.iter().copied())
    }

    pub(super) fn try_tunnel(&mut self, to: NodeId, pending: PendingQuery) {
        let Some(answer) = self.datapath.probe_tunnel(to) else {
            return pending.refuse("it has no tunnel, since it announces and reaches nothing");
        };
        answer_later(pending, async {
            Ping { round_trip_ms: time_until(answer).await, full_size: None }
        });
    }

    /// Pings addresses beyond each uplink twice: as this host, and as the mesh or `from` a LAN.
    pub(super) async fn try_uplinks(
        &mut self,
        only: Option<IpAddr>,
        from: Option<IpAddr>,
        pending: PendingQuery,
    ) {
        let is_reached = |from: &IpAddr| self.setup.config.reach.iter().any(|it| it.contains(from));
        if let Some(from) = from.filter(|from| !is_reached(from)) {
            return pending.refuse(format_args!("{from} is outside its `reach`"));
        }
        let mut tests = Vec::new();
        for (prefix, targets) in self.uplinks.targets().collect::<Vec<_>>() {
            let chosen = only.map(|address| prefix.contains(&address).then_some(address));
            for address in chosen.map_or(targets, Vec::from_iter).into_iter().take(MAX_TARGETS) {
                let way = self.host.look_up_forwarded(address, &self.devices.tun).await;
                let way = way.filter(|way| !way.is_own);
                let Some(interface) = way.and_then(|way| name_of(way.hops.first()?.index)) else {
                    continue;
                };
                let Ok(pinger) = Pinger::open(vec![address], 0) else { continue };
                let forwarded = self.datapath.probe_uplink(address, from);
                tests.push(async move {
                    let (own, forwarded) =
                        join(time_until(pinger.ping()), time_until(forwarded)).await;
                    let (from_host, from_mesh) = (own.is_some(), forwarded.is_some());
                    UplinkTest {
                        prefix: prefix.to_string(),
                        address,
                        interface,
                        from_host,
                        from_mesh,
                    }
                });
            }
        }
        answer_later(pending, join_all(tests));
    }

    pub(super) async fn way_out(&self, to: IpAddr) -> WayOut {
        let interface = self.host.look_up(to).await.and_then(|way| match way.hops.first() {
            Some(hop) => name_of(hop.index),
            None => Some("lo".into()),
        });
        WayOut { interface, exit: self.node.exit_for(to) }
    }
}

/// The changes to the config that are not in force.
fn unapplied(Reloaded { applied, needs_restart, .. }: Reloaded) -> impl Iterator<Item = Finding> {
    let ways = [
        (applied, "reload", "Run:\nmanetctl reload"),
        (needs_restart, "restart", "Restart manetd, as with `sudo systemctl restart manetd`."),
    ];
    ways.into_iter().filter(|(keys, ..)| !keys.is_empty()).map(|(keys, way, fix)| {
        let keys = keys.join(", ");
        problem!("these settings have changed, and wait for a {way}: {keys}", "{fix}").finding(way)
    })
}

/// The milliseconds until an answer, unless it is overdue.
async fn time_until(answer: impl Future) -> Option<f64> {
    let sent = Instant::now();
    timeout(PING_WAIT, answer).await.ok().map(|_| sent.elapsed().as_secs_f64() * 1e3)
}

/// Answers `pending` from a task of its own.
fn answer_later<T: serde::Serialize + Send>(
    mut pending: PendingQuery,
    answer: impl Future<Output = T> + Send + 'static,
) {
    tokio::spawn(async move {
        tokio::select! {
            answer = answer => pending.answer(answer),
            () = pending.abandoned() => {}
        }
    });
}
