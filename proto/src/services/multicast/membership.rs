//! Whether a group has a member on another node. This is IGMPv2 (RFC 2236) with the mesh as its link, where
//! one member's report speaks for all. But only a node that has packets to send asks, so an idle mesh is silent.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::api::stats::Limit;
use crate::collections::{Backoff, Deadlines, Quota, RateLimit, Recent, Retry};
use crate::env::Env;
use crate::types::earliest;
use crate::wire::GroupContent;
use crate::{Instant, NodeId};

/// How long a report holds. Only a member that vanishes without a leave is sent to in vain for so long.
const LIFETIME: Duration = Duration::from_secs(300);

/// For this long before a report ends, a sender asks for a new one.
const RENEWAL: Duration = Duration::from_secs(60);

/// How long it still holds after a leave, while a sender asks for other members.
const AFTER_LEAVE: Duration = Duration::from_secs(2);

/// The waits after queries. The longest is the time to find a member whose own report did not arrive.
const WAITS: Backoff = Backoff::doubling(Duration::from_millis(400), Duration::from_secs(10));

/// After so many more queries with no answer, a group counts as empty.
const RETRIES: u8 = 2;

/// The longest random wait before a report. It is many hops' time, so that few members report.
const REPORT_JITTER: Duration = Duration::from_millis(200);

/// A node's queries, and apart from those its reports and leaves. Each reaches the whole mesh.
const QUOTA: Quota = Quota { burst: 20, refill: 1, period: Duration::from_millis(100) };

/// The groups that reports and queries are remembered for.
const CAPACITY: usize = 1024;

#[derive(SmartDefault)]
pub(super) struct Membership {
    /// Until when each group counts as having a member elsewhere.
    #[default(Recent::new(LIFETIME, CAPACITY))]
    elsewhere: Recent<IpAddr, Instant>,
    /// This node's queries that have had no answer, and when each wait ends.
    #[default(Recent::new(RENEWAL, CAPACITY))]
    queries: Recent<IpAddr, Retry>,
    waits: Deadlines<IpAddr>,
    query_limit: RateLimit,
    /// The groups that this node is to report or leave, and the node that has asked for each.
    reports: Deadlines<IpAddr>,
    askers: BTreeMap<IpAddr, NodeId>,
    /// Past this limit, they all wait.
    report_limit: RateLimit,
    no_report_before: Instant,
    /// The groups that this node has reported since it joined them.
    reported: BTreeSet<IpAddr>,
}

impl Membership {
    pub(super) fn has_members(&self, group: IpAddr, now: Instant) -> bool {
        self.elsewhere.get(group, now).is_some_and(|&until| now < until)
    }

    /// Says whether a node that has a packet for `group` is to ask for its members now.
    pub(super) fn begin_query(&mut self, env: &mut Env, group: IpAddr) -> bool {
        let (now, earlier) = (env.now, self.queries.get(group, env.now));
        if self.elsewhere.get(group, now).is_some_and(|&until| until - now >= RENEWAL)
            || earlier.is_some_and(|query| now < query.due())
        {
            return false;
        }
        if !self.query_limit.take(QUOTA, now) {
            env.stats.refuse(Limit::Queries);
            self.waits.set(group, now + WAITS.first);
            return false;
        }
        let query = Retry::after(earlier.copied(), WAITS, now);
        self.queries.insert(group, query, now);
        self.waits
            .set(group, if query.retries < RETRIES { query.due() } else { now + WAITS.first });
        true
    }

    /// Whether the answer to a query may be on its way.
    pub(super) fn awaits_answer(&self, group: IpAddr) -> bool {
        self.waits.get(group).is_some()
    }

    pub(super) fn on_query(&mut self, env: &mut Env, group: IpAddr, asker: NodeId) {
        self.askers.insert(group, asker);
        self.report_soon(env, group);
    }

    /// A sender may have found the group empty, and would not ask again for a while. That goes for this
    /// node too, whose report can silence that of another new member.
    pub(super) fn on_join(&mut self, env: &mut Env, group: IpAddr) {
        self.queries.remove(group);
        self.report_soon(env, group);
    }

    fn report_soon(&mut self, env: &mut Env, group: IpAddr) {
        if self.reports.get(group).is_none() {
            self.reports.set(group, env.now + env.jitter(REPORT_JITTER));
        }
    }

    pub(super) fn on_report(&mut self, group: IpAddr, now: Instant) {
        self.elsewhere.insert(group, now + LIFETIME, now);
        self.queries.remove(group);
    }

    /// Another `member` has spoken for this one. But an asker's own report tells it nothing.
    pub(super) fn suppress_report(&mut self, group: IpAddr, member: NodeId) {
        if self.askers.get(&group) != Some(&member) {
            self.cancel_report(group);
        }
    }

    fn cancel_report(&mut self, group: IpAddr) {
        self.reports.cancel(group);
        self.askers.remove(&group);
    }

    /// No sender relies on a member that has never reported, so such a one leaves in silence.
    pub(super) fn on_own_leave(&mut self, env: &mut Env, group: IpAddr) {
        if self.reported.contains(&group) {
            self.report_soon(env, group);
        } else {
            self.cancel_report(group);
        }
    }

    /// The groups that a node which stops must leave.
    pub(super) fn take_reported(&mut self) -> BTreeSet<IpAddr> {
        std::mem::take(&mut self.reported)
    }

    pub(super) fn on_leave(&mut self, group: IpAddr, now: Instant) {
        if let Some(until) = self.elsewhere.get_mut(group, now) {
            *until = (*until).min(now + AFTER_LEAVE);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.reports.next().map(|due| due.max(self.no_report_before)), self.waits.next()])
    }

    /// A report or a leave that is due, by whether its group is among the `joined`.
    pub(super) fn next_report(
        &mut self,
        joined: &BTreeSet<IpAddr>,
        now: Instant,
    ) -> Option<(IpAddr, GroupContent)> {
        self.reports.next().filter(|&due| due <= now)?;
        if !self.report_limit.take(QUOTA, now) {
            self.no_report_before = now + QUOTA.period;
            return None;
        }
        let group = self.reports.pop()?;
        self.askers.remove(&group);
        Some(if joined.contains(&group) {
            self.reported.insert(group);
            (group, GroupContent::Report)
        } else {
            self.reported.remove(&group);
            (group, GroupContent::Leave)
        })
    }

    /// A group for which the wait after a query has ended.
    pub(super) fn next_unanswered(&mut self, now: Instant) -> Option<IpAddr> {
        self.waits.pop_due(now)
    }
}
