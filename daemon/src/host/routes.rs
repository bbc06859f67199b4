//! manetd's routes: those that lead to the TUN, and one for each destination in use.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result};
use manet_config::{Config, TUN_NAME};
use manet_proto::wire::Mtu;
use manet_proto::{Addresses, Class, LinkAddress, NodeId, RouteKey};
use rtnetlink::packet_route::rule::RuleMessage;
use tracing::{debug, info};

use super::netlink::{NeighborKey, Slot};
use super::{Device, Host, HostChange, rules};

/// The metric of routes to the mesh. It keeps them from replacing an admin's own, which then win.
const METRIC: u32 = 77;

/// The metric of routes to the prefixes in `reach`. It is above any that DHCP clients give to an
/// uplink.
const REACH_METRIC: u32 = 770_000;

/// A neighbour on one interface.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NextHop {
    pub(crate) index: u32,
    pub(crate) node: NodeId,
}

impl NextHop {
    /// The next hop as the kernel knows it, in the family of `address`. For IPv6 that is a
    /// link-local address which no interface has: only manetd's neighbour entry gives it a meaning.
    fn like(self, address: IpAddr) -> NeighborKey {
        let ipv4 = Ipv4Addr::from(self.node);
        let ipv6 = Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(ipv4.to_bits()));
        let address = if address.is_ipv4() { ipv4.into() } else { ipv6.into() };
        NeighborKey { index: self.index, address }
    }
}

#[derive(Default)]
pub(super) struct Routes {
    /// Each class of traffic has a table.
    by_class: bool,
    /// Marked traffic has been seen, so rules send it to those tables.
    classes_in_use: bool,
    is_exit_node: bool,
    to_tun: BTreeSet<Slot>,
    rules: Vec<RuleMessage>,
    to_nodes: BTreeMap<RouteKey, (NextHop, Option<Mtu>)>,
    /// How many of those lead through each next hop, and its link address.
    users: BTreeMap<NextHop, (usize, LinkAddress)>,
}

impl Host {
    /// Gives each class of traffic a routing table, if the kernel can.
    pub(crate) async fn separate_classes(&mut self) {
        self.routes.by_class = self.netlink.matches_dscp(self.mesh.address.trunc().into()).await;
        if !self.routes.by_class {
            info!(
                "this kernel cannot route by DSCP, as Linux 6.12 can, so all classes of traffic share their routes"
            );
        }
    }

    /// Whether each class of traffic has a routing table.
    pub(crate) fn matches_dscp(&self) -> bool {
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

    async fn set_rules(&mut self) -> Result<()> {
        let mut wanted = Vec::new();
        for mesh in self.mesh.prefixes() {
            if self.routes.is_exit_node {
                wanted.extend(rules::for_tunnel(mesh));
            }
            if self.routes.classes_in_use {
                wanted.extend(rules::for_classes(mesh));
            }
        }
        self.netlink.set_rules(&wanted).await.context("cannot set the routing rules")?;
        self.routes.rules = wanted;
        Ok(())
    }

    /// Routes the mesh's prefixes and those in `reach` to the TUN, and repairs these routes if
    /// another program has changed them.
    pub(crate) async fn route_to_tun(
        &mut self,
        tun: &Device,
        mtu: u32,
        config: &Config,
    ) -> Result<()> {
        let resized = self.netlink.set_mtu(tun.index, mtu).await;
        resized.with_context(|| format!("cannot set the MTU of {TUN_NAME}"))?;
        self.routes.is_exit_node = !config.announce.is_empty();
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
            let removed = self.netlink.remove_route(slot).await;
            removed.with_context(|| format!("cannot remove the route to {}", slot.to))?;
            self.routes.to_tun.remove(&slot);
        }
        Ok(())
    }

    /// Brings the TUN up, with the node's addresses, and says whether it lacked one.
    async fn bring_up(&self, tun: &Device) -> io::Result<bool> {
        let mut lacked = false;
        self.netlink.set_up(tun.index, true).await?;
        for own in self.mesh.of(self.mesh.node()).filter(|&own| !tun.has(own)) {
            lacked |= self.netlink.add_address(tun.index, own).await?;
        }
        Ok(lacked)
    }

    /// Each table must end at the TUN, or its packets would fall through to another's routes. The mesh's
    /// prefix goes in as two halves, which win over the route that the kernel makes when a radio has
    /// been given an address in the same prefix.
    fn slots_for_tun(&self, config: &Config) -> BTreeSet<Slot> {
        let classes = if self.routes.by_class { &Class::ALL[..] } else { &[Class::BEST_EFFORT] };
        let tables = classes.iter().copied().map(rules::table);
        let mut slots = BTreeSet::new();
        for table in tables.chain(self.routes.is_exit_node.then_some(rules::TUNNEL)) {
            let halves = self.mesh.prefixes().flat_map(rules::halves);
            slots.extend(halves.map(|to| Slot { to, table, metric: METRIC }));
        }
        let table = rules::MAIN_TABLE;
        slots.extend(config.reach.iter().map(|&to| Slot { to, table, metric: REACH_METRIC }));
        slots
    }

    pub(crate) fn has_route(&self, to: RouteKey) -> bool {
        self.routes.to_nodes.contains_key(&to)
    }

    /// Makes a next hop's neighbour entries, ahead of a [`set_route`](Self::set_route) through it.
    pub(crate) async fn add_next_hop(&mut self, hop: NextHop, station: LinkAddress) -> Result<()> {
        let known = self.routes.users.get(&hop).copied();
        self.routes.users.insert(hop, (known.map_or(0, |(users, _)| users), station));
        if known.is_some_and(|(_, known)| known == station) {
            return Ok(());
        }
        let installed = self.install_neighbor(hop, station).await;
        installed.with_context(|| format!("cannot add a neighbor entry for {}", hop.node))
    }

    pub(crate) async fn set_route(
        &mut self,
        to: RouteKey,
        via: NextHop,
        mtu: Option<Mtu>,
    ) -> Result<()> {
        debug!("routing {to} via {}", via.node);
        self.routes.users.entry(via).and_modify(|(users, _)| *users += 1);
        let old = self.routes.to_nodes.insert(to, (via, mtu));
        let route = self.install(to, via, mtu).await;
        let left = self.leave(old.map(|(hop, _)| hop)).await;
        self.expect_class(to.class).await?;
        route.and(left).with_context(|| format!("cannot route {to} via {}", via.node))
    }

    async fn install_neighbor(&self, hop: NextHop, station: LinkAddress) -> io::Result<()> {
        for address in self.mesh.of(hop.node) {
            self.netlink.set_neighbor(hop.like(address), station).await?;
        }
        Ok(())
    }

    async fn install(&self, to: RouteKey, via: NextHop, mtu: Option<Mtu>) -> io::Result<()> {
        let mut result = Ok(());
        for (slot, own) in slots(self.mesh, to).zip(self.mesh.of(self.mesh.node())) {
            let route = self.netlink.route_via(slot, via.like(own), own, mtu).await;
            if route.is_err() {
                // The old route would send packets where the table no longer does, which could loop.
                _ = self.netlink.remove_route(slot).await;
            }
            result = result.and(route);
        }
        result
    }

    /// Whether `change` only reports the removal of a route or neighbour entry that manetd no
    /// longer wants.
    pub(crate) fn explains(&self, change: HostChange) -> bool {
        match change {
            HostChange::RouteGone(slot) => {
                let is_for = |node| {
                    Class::ALL.into_iter().any(|class| {
                        rules::table(class) == slot.table
                            && self.routes.to_nodes.contains_key(&RouteKey { node, class })
                    })
                };
                !self.routes.to_tun.contains(&slot)
                    && !self.mesh.node_at(slot.to.addr()).is_some_and(is_for)
            }
            HostChange::NeighborGone(gone) => {
                !self.routes.users.keys().any(|hop| hop.like(gone.address) == gone)
            }
            _ => false,
        }
    }

    /// Puts back the rules, routes to nodes and neighbour entries that the kernel lacks. Says whether it
    /// lacked any of them, or a route to the TUN. To look takes long, so it does only if `changes` give cause.
    pub(crate) async fn put_back_routes(
        &self,
        tun: &Device,
        changes: &[HostChange],
    ) -> io::Result<bool> {
        let gives_cause = |&change: &HostChange| match change {
            HostChange::Other => false,
            HostChange::Lost(index) => index == tun.index,
            _ => !self.explains(change),
        };
        // Routes that outlive the TUN's address have lost their source.
        let readdressed = self.bring_up(tun).await?;
        if !readdressed && tun.up && !changes.iter().any(gives_cause) {
            return Ok(false);
        }
        let mut lacked = self.netlink.set_rules(&self.routes.rules).await?;
        let mut result = Ok(());
        let neighbors = BTreeSet::from_iter(self.netlink.permanent_neighbors().await?);
        for (&hop, &(_, station)) in &self.routes.users {
            if !self.mesh.of(hop.node).all(|address| neighbors.contains(&hop.like(address))) {
                lacked = true;
                result = result.and(self.install_neighbor(hop, station).await);
            }
        }
        let present = BTreeSet::from_iter(self.netlink.own_slots().await?);
        for (&to, &(via, mtu)) in &self.routes.to_nodes {
            if readdressed || !slots(self.mesh, to).all(|slot| present.contains(&slot)) {
                lacked = true;
                result = result.and(self.install(to, via, mtu).await);
            }
        }
        result.map(|()| lacked || !self.routes.to_tun.is_subset(&present))
    }

    pub(crate) async fn remove_route(&mut self, to: RouteKey) -> Result<()> {
        debug!("removing the route to {to}");
        let (old, mut result) = (self.routes.to_nodes.remove(&to).map(|(hop, _)| hop), Ok(()));
        for slot in slots(self.mesh, to) {
            result = result.and(self.netlink.remove_route(slot).await);
        }
        result = result.and(self.leave(old).await);
        result.with_context(|| format!("cannot remove the route to {to}"))
    }

    /// Removes a next hop's neighbour entries with its last route.
    async fn leave(&mut self, hop: Option<NextHop>) -> io::Result<()> {
        let Some(hop) = hop else { return Ok(()) };
        let Some((users, _)) = self.routes.users.get_mut(&hop) else { return Ok(()) };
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

/// The kernel's routes that stand for one route of the node: one for each address family.
fn slots(mesh: Addresses, to: RouteKey) -> impl Iterator<Item = Slot> {
    let table = rules::table(to.class);
    mesh.of(to.node).map(move |address| Slot { to: address.into(), table, metric: METRIC })
}
