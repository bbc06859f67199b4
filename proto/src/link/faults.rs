//! What is wrong between this node and those in range.

use super::{Link, Links};
use crate::env::Env;
use crate::wire::Mtu;
use crate::{Fault, Mismatch};

impl Links {
    pub(crate) fn faults(&self, env: &Env) -> Vec<Fault> {
        let incompatible = self.admission.mismatches(env).filter(|it| it.1 != Mismatch::Blocked);
        let mut faults: Vec<_> =
            incompatible.map(|(from, why, _)| Fault::Incompatible(from.node, why)).collect();
        for link in self.links.values() {
            let node = link.node();
            let interface = env.interface_name(link.neighbor().interface);
            if link.is_one_way(env.now) {
                faults.push(Fault::OneWay { node, interface: interface.clone() });
            }
            if let (Some(theirs), Some(Mtu(own))) = (link.status(env).mtu, self.own_mtu(env))
                && theirs != own
            {
                faults.push(Fault::Mtu { node, interface, theirs, own });
            }
        }
        faults.extend(self.duplicate_link_addresses(env));
        faults
    }

    /// A node that comes back with another address is no second node: its old one is not heard again.
    fn duplicate_link_addresses(&self, env: &Env) -> Vec<Fault> {
        let mut heard: Vec<&Link> = self.all().filter(|link| link.is_heard(env.now)).collect();
        let station = |link: &Link| (link.neighbor().interface, link.neighbor().address);
        heard.sort_by_key(|link| station(link));
        let clash = |pair: &[&Link]| match *pair {
            [a, b]
                if station(a) == station(b) && a.was_heard_beside(b) && b.was_heard_beside(a) =>
            {
                Some(Fault::DuplicateLinkAddress(a.neighbor().address, [a.node(), b.node()]))
            }
            _ => None,
        };
        heard.windows(2).filter_map(clash).collect()
    }
}
