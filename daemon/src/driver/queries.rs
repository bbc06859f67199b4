//! Answers queries: at once from what the node knows, or later from the mesh.

use std::net::Ipv4Addr;
use std::time::Duration;

use manet_proto::control::{Finding, Ping, Query, Request};
use manet_proto::{Input, NodeId};
use tokio::time::{Instant, timeout};

use super::Driver;
use crate::control::{PendingQuery, advice};
use crate::datapath::ping::Pinger;

/// The wait for the answer to a ping.
const PING_WAIT: Duration = Duration::from_secs(1);

/// Bytes added to a ping, so that a link which carries only small frames does not pass for one that
/// works.
const PING_PADDING: usize = 1000;

impl Driver<'_> {
    pub(super) async fn answer(&mut self, pending: PendingQuery) {
        // Ages in an answer count from the node's last input.
        self.on_timer().await;
        let Request { query, node } = pending.request;
        let other = node.filter(|&node| node != self.mesh.node());
        let pinged = if let Query::Ping { to, .. } = query { Some(to) } else { None };
        let prefix = self.mesh.address.trunc();
        if let Some(node) = other.or(pinged).filter(|&node| !prefix.contains(&Ipv4Addr::from(node)))
        {
            return pending.refuse(format_args!("{node} is outside the mesh's prefix {prefix}"));
        }
        if let Some(other) = other {
            let input = self.queries.send(other, pending);
            return self.handle(input).await;
        }
        match query {
            Query::Status => pending.answer(self.node.status()),
            Query::Neighbors => pending.answer(self.node.neighbors()),
            Query::Routes => pending.answer_aside(self.node.routes()),
            Query::Prefixes => pending.answer_aside(self.node.prefixes()),
            Query::Cluster => pending.answer(self.node.cluster()),
            Query::Hints => pending.answer(self.node.hints()),
            Query::Sensors => pending.answer(self.node.sensors()),
            Query::Stats => pending.answer(self.node.stats()),
            Query::Names => pending.answer_aside(self.node.names()),
            Query::NextHop { to } => pending.answer(self.node.next_hop(to)),
            Query::Troubles => pending.answer(self.findings()),
            Query::Events { from, within_ms } => {
                pending.answer(self.log.history.since(from, within_ms))
            }
            Query::Ping { to, small } => ping(to, if small { 0 } else { PING_PADDING }, pending),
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

    fn findings(&self) -> Vec<Finding> {
        let status = self.node.status();
        self.interfaces
            .findings()
            .chain(self.node.faults().into_iter().map(|fault| advice::finding(fault, &status)))
            .chain(self.log.findings())
            .chain(self.overlaps.findings())
            .collect()
    }
}

/// Answers `pending` from a task of its own, once the ping is answered or overdue.
fn ping(to: NodeId, padding: usize, mut pending: PendingQuery) {
    let pinger = match Pinger::open(vec![Ipv4Addr::from(to).into()], padding) {
        Ok(pinger) => pinger,
        Err(error) => return pending.refuse(format_args!("cannot ping: {error}")),
    };
    tokio::spawn(async move {
        let sent = Instant::now();
        tokio::select! {
            answered = timeout(PING_WAIT, pinger.ping()) => {
                let round_trip_ms = answered.ok().map(|()| sent.elapsed().as_secs_f64() * 1e3);
                pending.answer(Ping { round_trip_ms });
            }
            () = pending.abandoned() => {}
        }
    });
}
