//! Backups: neighbours that hold a route for a flow which does not take them yet. When the next link fails,
//! a node switches to its backup at once, with no message.
//!
//! A backup's route comes from a node further along the flow's, and not from the destination. That node
//! says how old its label is at most, so that the table can still tell whether it may be taken.

use std::time::Duration;

use super::table::{Protection, Verdict};
use super::usage::IDLE_LIFETIME;
use super::{Route, RouteNews, Routes, classes};
use crate::env::Env;
use crate::link::Links;
use crate::types::millis;
use crate::wire::{Backup, Hop, Message, Request};
use crate::{Cost, NodeId, Relay, RouteKey};

/// A flow has lasted this long before it is worth a backup.
const LASTING: Duration = Duration::from_secs(1);

/// Between a node's requests for a backup. The backup's route is not in use, so it must be renewed well within
/// [`IDLE_LIFETIME`].
const PERIOD: Duration = Duration::from_secs(7);

/// The same, after the backup has lost one of its links.
const PERIOD_IF_LOST: Duration = Duration::from_secs(1);

/// An age by another node's clock is multiplied by this, which is far more than two clocks differ.
const CLOCK_MARGIN: f64 = 1.01;

impl Routes {
    /// Whether it is time to ask for a backup for the route to `destination`. If so, that counts as done.
    pub(crate) fn is_backup_due(
        &mut self,
        env: &Env,
        links: &Links,
        destination: RouteKey,
    ) -> bool {
        let Some(entry) = self.table.working_mut(destination) else { return false };
        let Protection { asked, offered } = &mut entry.protection;
        let is_lost = offered.as_ref().is_some_and(|route| !is_intact(links, route));
        let period = if is_lost { PERIOD_IF_LOST } else { PERIOD };
        let is_due = entry.used.run() >= LASTING && asked.is_none_or(|at| env.now - at >= period);
        if is_due {
            *asked = Some(env.now);
            offered.take_if(|_| is_lost);
        }
        is_due
    }

    /// Answers a request for a backup, as a node of the route or as its destination.
    pub(crate) fn offer_backup(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        let (destination, ahead) = (request.destination, request.path.iter().collect());
        if destination.node == env.me.node {
            let (label, extensions) = (self.new_label(env), Vec::new());
            let (age_ms, poor, path, costs) = (0, false, Vec::new(), Vec::new());
            send(
                env,
                links,
                Backup { destination, label, age_ms, poor, path, costs, ahead, extensions },
            );
        } else {
            self.pass_backup(env, links, destination, ahead);
        }
    }

    /// Offers this node's own route to the last node `ahead`.
    fn pass_backup(
        &self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
        ahead: Vec<Hop>,
    ) {
        let Some(route) = self.working(destination) else { return };
        let Ok(age_ms) = millis(env.now - route.issued_after).saturating_add(1).try_into() else {
            return;
        };
        let Route { label, poor, path, extensions, .. } = route.clone();
        let costs = route.costs.iter().map(|cost| cost.byte()).collect();
        send(
            env,
            links,
            Backup { destination, label, age_ms, poor, path, costs, ahead, extensions },
        );
    }

    /// A relay takes the route. The node that asked keeps it for later.
    pub(crate) fn on_backup(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        from: NodeId,
        mut backup: Backup,
    ) {
        let destination = backup.destination;
        let own = backup.ahead.pop().filter(|hop| hop.node == env.me.node);
        let Some(route) = own.and_then(|hop| offered_route(env, links, from, &backup, hop)) else {
            return;
        };
        if backup.ahead.is_empty() {
            if let Some(entry) = self.table.working_mut(destination) {
                entry.protection.offered = Some(route);
            }
        } else if env.settings.relay != Relay::Never
            // A step smaller than a link's cost leaves room for the label to be better than the asker's.
            && let Some(label) = route.label.across(Cost(1))
        {
            match self.table.consider_backup(env, destination, Route { label, ..route }) {
                Verdict::Taken => self.news.push_back(RouteNews::Taken(destination)),
                Verdict::Outdone => {}
                Verdict::Refused => return,
            }
            self.pass_backup(env, links, destination, backup.ahead);
        }
    }

    /// Makes the backup the next hop of a broken route, if there is one that may work, and says whether there
    /// was. A route that still works has the time to fetch a way that is known to.
    pub(crate) fn switch_to_backup(
        &mut self,
        env: &mut Env,
        links: &Links,
        destination: RouteKey,
    ) -> bool {
        let broken = self.table.entry(destination).filter(|_| self.working(destination).is_none());
        let Some(entry) = broken else { return false };
        let Protection { asked, offered } = &entry.protection;
        let is_recent = asked.is_some_and(|asked| env.now - asked < IDLE_LIFETIME);
        let route = offered.clone().filter(|route| is_recent && is_intact(links, route));
        let is_taken = route.is_some_and(|route| self.table.switch(env, destination, route));
        if is_taken {
            env.stats.repairs.switched += 1;
            self.news.push_back(RouteNews::Taken(destination));
        }
        is_taken
    }
}

/// A message that is too long is not sent. Its receiver would not acknowledge it, and the link would break.
fn send(env: &mut Env, links: &mut Links, backup: Backup) {
    if let Some(next) = backup.ahead.last().filter(|_| backup.check().is_ok()) {
        links.send(env, next.node, Message::Backup(backup));
    }
}

/// The route through the sender of `backup`, with that sender's label. `own` is this node on the request's path.
fn offered_route(
    env: &Env,
    links: &Links,
    from: NodeId,
    backup: &Backup,
    own: Hop,
) -> Option<Route> {
    let Backup { destination, label, age_ms, poor, .. } = *backup;
    let is_routed = env.in_mesh(destination.node)
        && destination.node != env.me.node
        && classes::route_for(env, destination) == destination;
    // The sender read its clock after this node's stamp, so the two ages together are an upper bound.
    let age = env.age(own.stamp)? + Duration::from_millis(age_ms.into()).mul_f64(CLOCK_MARGIN);
    let path: Vec<NodeId> = std::iter::once(from).chain(backup.path.iter().copied()).collect();
    let (link, costs) = (links.to(from).filter(|_| is_routed)?, backup.costs.iter().copied());
    let route =
        Route::over(env, link, label, env.now.before(age), path, costs, &backup.extensions)?;
    (route.path.last() == Some(&destination.node))
        .then_some(Route { poor: route.poor || poor, ..route })
}

/// Whether the links to a backup and on from it still work well, for all that this node knows.
fn is_intact(links: &Links, route: &Route) -> bool {
    links.to(route.via.node).is_some_and(|link| {
        let leads_to = |&next| link.report().link_to(next).is_some_and(|onward| onward.is_good());
        link.is_good() && link.neighbor() == route.via && route.path.get(1).is_none_or(leads_to)
    })
}
