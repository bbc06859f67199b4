//! The host's networks besides the mesh. One can come at any time, with a DHCP lease or a container, so
//! one that overlaps the mesh's prefix is a reason to warn and not to stop.

use std::collections::BTreeSet;

use ipnet::IpNet;
use manet_config::Config;
use manet_problem::{Problem, problem};
use manet_proto::{Addresses, overlap};

use super::devices::name_of;

#[derive(Default)]
pub(super) struct Networks {
    /// The host has had one. Connections from there may outlast it.
    pub(super) are_any: bool,
    /// Those that overlap the mesh's prefix, each with the index of its interface.
    overlapping: BTreeSet<(u32, IpNet)>,
}

impl Networks {
    /// Notes an address that has come or gone.
    pub(super) fn note(&mut self, mesh: Addresses, index: u32, address: IpNet, is_there: bool) {
        if mesh.of(mesh.node()).any(|own| address == own.into()) {
            return;
        }
        self.are_any = true;
        if is_there && mesh.prefixes().any(|own| overlap(own, address)) {
            self.overlapping.insert((index, address));
        } else {
            self.overlapping.remove(&(index, address));
        }
    }

    /// Forgets which of them overlap, before all addresses are noted anew.
    pub(super) fn forget_overlaps(&mut self) {
        self.overlapping.clear();
    }

    /// An interface that manetd routes on may have an address in the mesh's prefix.
    pub(super) fn overlaps(&self, mesh: Addresses, config: &Config) -> BTreeSet<Problem> {
        let is_routed_on = |name: &String| config.interfaces.iter().any(|it| it.name == *name);
        let explain = |&(index, address): &(u32, IpNet)| {
            let name = name_of(index).filter(|name| !is_routed_on(name))?;
            let prefix = mesh.prefixes().find(|&own| overlap(own, address))?;
            let network = address.trunc();
            Some(problem!(
                "the mesh's prefix {prefix} overlaps the network {network} on {name}: addresses in \
                 both reach only one of them",
                "Give the mesh another prefix."
            ))
        };
        self.overlapping.iter().filter_map(explain).collect()
    }
}
