//! Passes multicast packets and groups from the host to the node.

use anyhow::{Context, Result};
use manet_problem::problem;
use manet_proto::Input;
use manet_proto::wire::MAX_GROUPS;

use super::Driver;
use crate::datapath::multicast::Interfaces;

impl Driver<'_> {
    /// Has multicast carried for the radios and LANs that there are now.
    pub(super) fn follow_multicast(&mut self) -> Result<()> {
        let radios = self.devices.configured.iter().filter(|it| self.interfaces.uses(it.index));
        let interfaces = Interfaces {
            tun: self.devices.tun.index,
            radios: radios.filter_map(|it| Some((it.index, it.link_address?))).collect(),
            lans: self.uplinks.lans(),
            refuses_plain: self.refuses_plain(),
        };
        let followed = self.datapath.multicast.follow(&self.setup.config.multicast, interfaces);
        followed.context("cannot carry multicast")
    }

    pub(super) async fn read_multicast(&mut self) {
        self.datapath.multicast.read();
        match self.datapath.multicast.changed_groups() {
            Ok(None) => {}
            Ok(Some(groups)) => {
                if groups.len() > MAX_GROUPS {
                    self.log.warn(problem!(
                        "more than {MAX_GROUPS} groups have members here, and only the lowest get packets",
                        "List fewer in `multicast`."
                    ));
                }
                self.handle(Input::Joined(groups)).await;
            }
            Err(error) => self.log.warn(format_args!("cannot read the host's groups: {error}")),
        }
        while let Some((packet, handed_out)) =
            self.datapath.multicast.next_packet(&self.datapath.tun)
        {
            handed_out.unwrap_or_else(|error| self.log.warn(error));
            self.handle(Input::Multicast(&packet)).await;
        }
    }
}
