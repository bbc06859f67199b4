//! A simulated node's kernel: it forwards along the routes that the daemon set, and tells the
//! daemon of traffic as seldom as the real socket filter does.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::{Class, Classes, Label, RouteKey, TRAFFIC_PERIOD};

use super::datagram::Datagram;

pub(super) enum Verdict {
    NoRoute,
    Sent { via: usize, report: bool },
}

pub(super) struct Kernel {
    classes: Classes,
    /// Each route's next hop, and the label that it was last audited with.
    routes: BTreeMap<RouteKey, (usize, Option<Label>)>,
    /// When own or relayed traffic for a destination was last reported.
    reported: BTreeMap<(bool, RouteKey), Duration>,
    /// When data from each station was last reported.
    senders: BTreeMap<usize, Duration>,
}

impl Default for Kernel {
    fn default() -> Self {
        Self::new(Classes::One)
    }
}

impl Kernel {
    pub(super) fn new(classes: Classes) -> Self {
        Self {
            classes,
            routes: BTreeMap::new(),
            reported: BTreeMap::new(),
            senders: BTreeMap::new(),
        }
    }

    pub(super) fn set_route(&mut self, to: RouteKey, via: Option<usize>) {
        match via {
            Some(via) => self.routes.insert(to, (via, None)),
            None => self.routes.remove(&to),
        };
    }

    pub(super) fn next_hop(&self, to: RouteKey) -> Option<usize> {
        let route = RouteKey { class: self.classes.route_of(to.class), ..to };
        self.routes.get(&route).map(|&(via, _)| via)
    }

    /// Each route that is new or whose label has changed since the last call, with its next hop.
    pub(super) fn unaudited(
        &mut self,
        label_of: impl Fn(RouteKey) -> Option<Label>,
    ) -> Vec<(RouteKey, usize, Option<Label>)> {
        let changed = |(&to, (via, audited)): (&RouteKey, &mut (usize, Option<Label>))| {
            let label = label_of(to);
            (std::mem::replace(audited, label) != label || label.is_none())
                .then_some((to, *via, label))
        };
        self.routes.iter_mut().filter_map(changed).collect()
    }

    /// The destination and class of each kind of traffic that takes `route`.
    pub(super) fn served_by(&self, route: RouteKey) -> impl Iterator<Item = RouteKey> + use<> {
        let is_shared = self.classes == Classes::Shared;
        let classes =
            Class::ALL.into_iter().filter(move |&class| is_shared || class == route.class);
        classes.map(move |class| RouteKey { class, ..route })
    }

    pub(super) fn forward(&mut self, node: usize, datagram: &Datagram, now: Duration) -> Verdict {
        let Some(via) = self.next_hop(datagram.destination()) else { return Verdict::NoRoute };
        let flow = (datagram.from == node, datagram.destination());
        Verdict::Sent { via, report: is_due(&mut self.reported, flow, now) }
    }

    /// Whether the daemon is told of a data packet that has come from this station.
    pub(super) fn reports_data_from(&mut self, station: usize, now: Duration) -> bool {
        is_due(&mut self.senders, station, now)
    }
}

/// Whether `subject` may be reported again. If so, it counts as `reported` now.
fn is_due<K: Ord>(reported: &mut BTreeMap<K, Duration>, subject: K, now: Duration) -> bool {
    let is_due = reported.get(&subject).is_none_or(|&last| now - last >= TRAFFIC_PERIOD);
    if is_due {
        reported.insert(subject, now);
    }
    is_due
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_from_each_station_is_reported_at_once_and_then_once_a_period() {
        let mut kernel = Kernel::default();
        let reports = [(1, 0.0), (1, 0.9), (2, 0.9), (1, 1.1)]
            .map(|(station, at)| kernel.reports_data_from(station, TRAFFIC_PERIOD.mul_f64(at)));
        assert_eq!(reports, [true, false, true, true]);
    }
}
