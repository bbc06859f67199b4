//! Finds the host's networks that overlap the mesh's prefix. One can come at any time, with a DHCP
//! lease, so it is a reason to warn and not to stop.

use std::collections::BTreeSet;

use manet_config::Config;
use manet_problem::{Problem, problem};
use manet_proto::control::Finding;
use manet_proto::{Addresses, overlap};

use super::Device;

#[derive(Default)]
pub(crate) struct Overlaps(BTreeSet<Problem>);

impl Overlaps {
    /// Looks at the networks of `devices`, and gives the overlaps that are new.
    pub(crate) fn follow(
        &mut self,
        mesh: Addresses,
        config: &Config,
        devices: &[Device],
    ) -> BTreeSet<Problem> {
        let known = std::mem::take(&mut self.0);
        for Device { name, addresses, .. } in devices {
            if config.interfaces.iter().any(|interface| interface.name == *name) {
                continue;
            }
            for &address in addresses {
                if !mesh.of(mesh.node()).any(|own| address == own.into())
                    && let Some(prefix) = mesh.prefixes().find(|&own| overlap(own, address))
                {
                    let network = address.trunc();
                    self.0.insert(problem!(
                        "the mesh's prefix {prefix} overlaps the network {network} on {name}: \
                         addresses in both reach only one of them",
                        "Give the mesh another prefix."
                    ));
                }
            }
        }
        &self.0 - &known
    }

    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding> {
        self.0.iter().map(|problem| problem.clone().finding("prefix"))
    }
}
