//! What is wrong between this node and those in range.

use super::Links;
use crate::Fault;
use crate::env::Env;
use crate::wire::Mtu;

impl Links {
    pub(crate) fn faults(&self, env: &Env) -> Vec<Fault> {
        let incompatible = self.admission.mismatches(env);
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
        faults
    }
}
