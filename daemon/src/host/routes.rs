//! manetd's routes: those that lead to the TUN, and one for each destination in use.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result};
use ipnet::IpNet;
use manet_config::{Config, TUN_NAME};
use manet_proto::{Addresses, Class, LinkAddress, NodeId, RouteKey};
use tracing::{debug, info};

use super::netlink::{NeighborKey, Slot};
use super::{Device, Host, rules};

/// The metric of routes to the mesh. It keeps them from replacing an admin's own, which then win.
const METRIC: u32 = 77;

/// That of routes to what the node reaches. It is above any that DHCP clients give to an uplink.
const REACH_METRIC: u32 = 770_000;

/// A neighbour on one interface.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NextHop {
    pub(crate) index: u32,
    pub(crate) node: NodeId,
}

impl NextHop {
    /// Its name in the kernel, in the family of `address`. For IPv6 that is a link-local address which
    /// no interface has: only manetd's neighbour entry gives it a meaning.
    fn like(self, address: IpAddr) -> NeighborKey {
        let ipv4 = Ipv4Addr::from(self.node);
        let ipv6 = Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(ipv4.to_bits()));
        NeighborKey {
            index: self.index,
            address: if address.is_ipv4() { ipv4.into() } else { ipv6.into() },
        }
    }
}

#[derive(Default)]
pub(super) struct Routes {
    /// Each class of traffic has a table.
    by_class: bool,
    /// Marked traffic has been seen, so rules send it to those tables.
    classes_in_use: bool,
    is_gateway: bool,
    to_tun: BTreeSet<Slot>,
    to_nodes: BTreeMap<RouteKey, NextHop>,
    /// How many of those lead through each next hop.
    users: BTreeMap<NextHop, usize>,
}

impl Host {
    /// Gives each class of traffic a routing table, and says whether the kernel can.
    pub(crate) async fn separate_classes(&mut self) -> bool {
        self.routes.by_class = self.netlink.matches_dscp(self.mesh.address.trunc().into()).await;
        if !self.routes.by_class {
            info!(
                "this kernel cannot route by DSCP, as Linux 6.12 can, so all classes of traffic share their routes"
            );
        }
        self.routes.by_class
    }

    /// Any rule costs every packet two more lookups, so the classes' rules wait for the first marked
    /// packet or route. No node routes marked packets through this one before that, so none can loop.
    pub(crate) async fn expect_class(&mut self, class: Class) -> Result<()> {
        let is_first =
            class != Class::BEST_EFFORT && self.routes.by_class && !self.routes.classes_in_use;
        self.routes.classes_in_use |= is_first;
        if is_first { self.set_rules().await } else { Ok(()) }
    }

    async fn set_rules(&self) -> Result<()> {
        let mut wanted = Vec::new();
        for mesh in self.mesh.own().map(|own| own.trunc()) {
            if self.routes.is_gateway {
                wanted.extend(rules::for_wrapping(mesh));
            }
            if self.routes.classes_in_use {
                wanted.extend(rules::for_classes(mesh));
            }
        }
        self.netlink.set_rules(&wanted).await.context("cannot set the routing rules")
    }

    /// Leads to the TUN all that must land there, whatever has been done to it meanwhile.
    pub(crate) async fn route_to_tun(
        &mut self,
        tun: &Device,
        mtu: u32,
        config: &Config,
    ) -> Result<()> {
        self.raise(tun, mtu).await.with_context(|| format!("cannot set up {TUN_NAME}"))?;
        self.routes.is_gateway = !config.announce.is_empty();
        let slots = self.slots_for_tun(config);
        for &slot in &slots {
            if let Some(own) = self.mesh.own_like(slot.to.addr()) {
                let routed = self.netlink.route_to_device(slot, tun.index, own).await;
                routed.with_context(|| format!("cannot route {} to {TUN_NAME}", slot.to))?;
                self.routes.to_tun.insert(slot);
            }
        }
        self.set_rules().await?;
        for slot in &self.routes.to_tun - &slots {
            self.netlink
                .remove_route(slot)
                .await
                .with_context(|| format!("cannot remove the route to {}", slot.to))?;
            self.routes.to_tun.remove(&slot);
        }
        Ok(())
    }

    async fn raise(&self, tun: &Device, mtu: u32) -> io::Result<()> {
        self.netlink.set_mtu(tun.index, mtu).await?;
        self.netlink.set_up(tun.index, true).await?;
        for own in self.mesh.of(self.mesh.node()).filter(|&own| !tun.has(own)) {
            self.netlink.add_address(tun.index, own).await?;
        }
        Ok(())
    }

    /// Each table must end at the TUN, or its packets would fall through to another's routes. The mesh's
    /// prefix goes in as two halves, which win over the route that the kernel makes when a radio has
    /// been given an address in the same prefix.
    fn slots_for_tun(&self, config: &Config) -> BTreeSet<Slot> {
        let classes = if self.routes.by_class { &Class::ALL[..] } else { &[Class::BEST_EFFORT] };
        let tables = classes
            .iter()
            .copied()
            .map(rules::table)
            .chain(self.routes.is_gateway.then_some(rules::WRAPPING));
        let in_table = |table| {
            self.mesh.own().flat_map(|own| rules::halves(own.trunc())).map(move |to| Slot {
                to,
                table,
                metric: METRIC,
            })
        };
        let reach = config.reach.iter().map(|&to| Slot {
            to,
            table: rules::MAIN_TABLE,
            metric: REACH_METRIC,
        });
        tables.flat_map(in_table).chain(reach).collect()
    }

    pub(crate) async fn set_route(
        &mut self,
        to: RouteKey,
        via: NextHop,
        station: LinkAddress,
    ) -> Result<()> {
        debug!("routing {to} via {}", via.node);
        *self.routes.users.entry(via).or_default() += 1;
        let (old, mut result) = (self.routes.to_nodes.insert(to, via), Ok(()));
        for (slot, own) in slots(self.mesh, to).zip(self.mesh.of(self.mesh.node())) {
            let neighbor = self.netlink.set_neighbor(via.like(own), station).await;
            let route = self.netlink.route_via(slot, via.like(own), own).await;
            if route.is_err() {
                // The old route would send packets where the table no longer does, which could loop.
                _ = self.netlink.remove_route(slot).await;
            }
            result = result.and(route).and(neighbor);
        }
        let left = self.leave(old).await;
        self.expect_class(to.class).await?;
        result.and(left).with_context(|| format!("cannot route {to} via {}", via.node))
    }

    pub(crate) async fn remove_route(&mut self, to: RouteKey) -> Result<()> {
        debug!("removing the route to {to}");
        let (old, mut result) = (self.routes.to_nodes.remove(&to), Ok(()));
        for slot in slots(self.mesh, to) {
            result = result.and(self.netlink.remove_route(slot).await);
        }
        result
            .and(self.leave(old).await)
            .with_context(|| format!("cannot remove the route to {to}"))
    }

    /// Removes a next hop's neighbour entries with its last route.
    async fn leave(&mut self, hop: Option<NextHop>) -> io::Result<()> {
        let Some((hop, users)) = hop.and_then(|hop| Some((hop, self.routes.users.get_mut(&hop)?)))
        else {
            return Ok(());
        };
        *users -= 1;
        if *users == 0 {
            self.routes.users.remove(&hop);
            for address in self.mesh.of(hop.node) {
                self.netlink.remove_neighbor(hop.like(address)).await?;
            }
        }
        Ok(())
    }
}

/// The kernel's routes for one of the node's, in each family.
fn slots(mesh: Addresses, to: RouteKey) -> impl Iterator<Item = Slot> {
    mesh.of(to.node).map(move |address| Slot {
        to: IpNet::from(address),
        table: rules::table(to.class),
        metric: METRIC,
    })
}
