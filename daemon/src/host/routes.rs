//! manetd's routes: those that lead to the TUN, and one for each destination in use.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, ensure};
use manet_config::{Config, MAIN_TABLE, TUN_NAME};
use manet_problem::problem;
use manet_proto::wire::{Mtu, WIREGUARD_OVERHEAD};
use manet_proto::{Class, Encryption, LinkAddress, NodeId, RouteKey};
use rtnetlink::packet_route::rule::RuleMessage;
use tracing::{debug, info};

use super::netlink::{Existing, NeighborKey, Slot};
use super::rules::{self, Rules, Tables};
use super::{Device, Host, HostChange};

/// The metric of routes to the mesh. It keeps them from replacing an admin's own, which then win.
const METRIC: u32 = 77;

/// The metric of routes to the prefixes in `reach`. It is above any that DHCP clients give to an
/// uplink.
const REACH_METRIC: u32 = 770_000;

/// The metric of the route that refuses packets which are to be encrypted, if the TUN has gone. It outlasts a
/// daemon that is killed, as the routes to nodes do.
const REFUSAL_METRIC: u32 = METRIC + 1;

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
    /// Packets from outside the mesh have a table that leads them to the TUN.
    has_tunnel_table: bool,
    /// The host's own packets take that table too. Those that are relayed from these interfaces do not.
    encrypting: Option<Vec<String>>,
    to_tun: BTreeSet<Slot>,
    rules: Vec<RuleMessage>,
    to_nodes: BTreeMap<RouteKey, (NextHop, Option<Mtu>)>,
    /// How many of those lead through each next hop, and its link address.
    users: BTreeMap<NextHop, (usize, LinkAddress)>,
}

/// The largest packet from `own` that needs no fragments once it is encrypted. IPv6 takes no limit below 1280.
pub(crate) fn encrypted_mtu(mtu: u32, own: IpAddr) -> Mtu {
    let least = if own.is_ipv6() { 1280 } else { 0 };
    let mtu = (mtu as usize).saturating_sub(WIREGUARD_OVERHEAD).max(least);
    Mtu(mtu.try_into().unwrap_or(u16::MAX))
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

    fn tables(&self) -> Tables {
        Tables(self.policy.table)
    }

    /// An exit node must encapsulate what comes from outside. And NAT ends a connection that changes its
    /// interface, so one from a container or a LAN must take the TUN whether its destination has a route or not.
    fn needs_tunnel_table(&self, config: &Config) -> bool {
        !config.announce.is_empty() || self.networks.are_any || config.encryption != Encryption::Off
    }

    /// Whether the routes to the TUN and the rules are those that the host now needs.
    pub(crate) fn has_routes_for(&self, config: &Config) -> bool {
        self.routes.has_tunnel_table == self.needs_tunnel_table(config)
            && self.routes.rules == self.wanted_rules()
    }

    fn wanted_rules(&self) -> Vec<RuleMessage> {
        let first = self.policy.rule_priority.unwrap_or(self.foreign_rules.priority_ahead());
        let families = self.mesh.prefixes().zip(self.mesh.of(self.mesh.node()));
        let mut wanted = Vec::new();
        for (mesh, own) in families.filter(|&(mesh, _)| self.foreign_rules.are_possible(mesh)) {
            let (rules, mut others) = (Rules { mesh, first, tables: self.tables() }, Vec::new());
            if let Some(relayed) = &self.routes.encrypting {
                others.extend(rules.for_encryption(relayed));
            } else if self.routes.has_tunnel_table {
                others.extend(rules.for_outsiders());
            }
            if self.routes.classes_in_use {
                others.extend(rules.for_classes());
            }
            if self.policy.table.is_some() || self.foreign_rules.are_any() {
                others.push(rules.for_the_rest());
            }
            wanted.extend((!others.is_empty()).then(|| rules.for_own_address(own)));
            wanted.extend(others);
        }
        wanted
    }

    /// New rules are in before the old go. Those go from the last, so that none outlasts one that limits it.
    async fn set_rules(&mut self) -> Result<()> {
        let wanted = self.wanted_rules();
        let change = async {
            for rule in wanted.iter().filter(|rule| !self.routes.rules.contains(rule)) {
                self.netlink.add_rule(rule).await?;
            }
            for rule in self.routes.rules.iter().rev().filter(|rule| !wanted.contains(rule)) {
                self.netlink.remove_rule(rule).await?;
            }
            io::Result::Ok(())
        };
        change.await.context("cannot set the routing rules")?;
        self.routes.rules = wanted;
        Ok(())
    }

    /// Routes the mesh's prefixes and those in `reach` and `multicast` to the TUN, and repairs these routes if
    /// another program has changed them. `mtu` is that of the radios.
    pub(crate) async fn route_to_tun(
        &mut self,
        tun: &Device,
        mtu: u32,
        config: &Config,
    ) -> Result<()> {
        let encrypts = config.encryption != Encryption::Off;
        ensure!(
            self.mesh.prefixes().all(|prefix| self.foreign_rules.are_possible(prefix))
                || (config.announce.is_empty() && self.policy.table.is_none() && !encrypts),
            problem!(
                "this kernel has no routing rules, which `announce`, `encrypt` and `table` need",
                "Use one with CONFIG_IP_MULTIPLE_TABLES, and for `prefix6` CONFIG_IPV6_MULTIPLE_TABLES."
            )
        );
        let resized = self.netlink.set_mtu(tun.index, mtu).await;
        resized.with_context(|| format!("cannot set the MTU of {TUN_NAME}"))?;
        self.routes.has_tunnel_table = self.needs_tunnel_table(config);
        let interfaces = config.interfaces.iter().map(|interface| interface.name.clone());
        self.routes.encrypting = encrypts.then(|| interfaces.chain([TUN_NAME.into()]).collect());
        let slots = self.slots_for_tun(config);
        for &slot in &slots {
            if let Some(own) = self.mesh.own_like(slot.to.addr()) {
                let is_encrypted = encrypts && slot.table == self.tables().tunnel();
                let routed = if slot.metric == REFUSAL_METRIC {
                    self.netlink.refuse(slot).await
                } else {
                    let limit = is_encrypted.then(|| encrypted_mtu(mtu, own));
                    self.netlink.route_to_device(slot, tun.index, own, limit).await
                };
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

    /// Brings a device of manetd's own up, with the node's addresses, and says whether it lacked one.
    pub(super) async fn bring_up(&self, tun: &Device) -> io::Result<bool> {
        let mut lacked = false;
        self.netlink.bring_up(tun.index).await?;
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
        let tables = classes.iter().map(|&class| self.tables().of(class));
        let mut slots = BTreeSet::new();
        for table in tables.chain(self.routes.has_tunnel_table.then(|| self.tables().tunnel())) {
            let halves = self.mesh.prefixes().flat_map(rules::halves);
            slots.extend(halves.map(|to| Slot { to, table, metric: METRIC }));
        }
        let (table, metric) = (self.tables().tunnel(), REFUSAL_METRIC);
        let refused = self.mesh.prefixes().filter(|_| self.routes.encrypting.is_some());
        slots.extend(refused.map(|to| Slot { to, table, metric }));
        let table = MAIN_TABLE;
        slots.extend(config.reach.iter().map(|&to| Slot { to, table, metric: REACH_METRIC }));
        for &to in &config.multicast {
            // Each interface has a route for all of IPv6's groups there, and that table comes first.
            let table = if to.addr().is_ipv6() { libc::RT_TABLE_LOCAL.into() } else { table };
            slots.insert(Slot { to, table, metric: METRIC });
        }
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
        let route = self.install(to, via, mtu, Existing::Replace).await.map(drop);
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

    /// Says whether it has added or replaced any of the kernel's routes.
    async fn install(
        &self,
        to: RouteKey,
        via: NextHop,
        mtu: Option<Mtu>,
        existing: Existing,
    ) -> io::Result<bool> {
        let mut result = Ok(false);
        for (slot, own) in self.slots(to).zip(self.mesh.of(self.mesh.node())) {
            let route = self.netlink.route_via(slot, via.like(own), own, mtu, existing).await;
            if route.is_err() {
                // The old route would send packets where the table no longer does, which could loop.
                _ = self.netlink.remove_route(slot).await;
            }
            result = result.and_then(|changed| Ok(route? || changed));
        }
        result
    }

    /// The kernel's routes that stand for one route of the node: one for each address family.
    fn slots(&self, to: RouteKey) -> impl Iterator<Item = Slot> + use<> {
        let table = self.tables().of(to.class);
        self.mesh.of(to.node).map(move |address| Slot { to: address.into(), table, metric: METRIC })
    }

    /// Whether `change` reports the removal of a rule, route or neighbour entry that manetd wants. It
    /// may have removed and added that itself.
    pub(crate) fn misses(&self, change: &HostChange) -> bool {
        match change {
            HostChange::Rule { rule: gone, is_there: false } => {
                self.routes.rules.iter().any(|rule| rules::is_listing_of(gone, rule))
            }
            HostChange::RouteGone(slot) => {
                self.routes.to_tun.contains(slot) || self.route_in(*slot).is_some()
            }
            HostChange::NeighborGone(gone) => {
                self.routes.users.keys().any(|hop| hop.like(gone.address) == *gone)
            }
            _ => false,
        }
    }

    fn route_in(&self, slot: Slot) -> Option<RouteKey> {
        let node = self.mesh.node_at(slot.to.addr())?;
        let mut keys = Class::ALL.into_iter().map(|class| RouteKey { node, class });
        keys.find(|&to| self.has_route(to) && self.slots(to).any(|own| own == slot))
    }

    /// Puts back the rules, routes to nodes and neighbour entries that `changes` put in doubt. Says whether
    /// the kernel lacked any of them, or a route to the TUN.
    pub(crate) async fn put_back_routes(
        &self,
        tun: &Device,
        changes: &[HostChange],
    ) -> io::Result<bool> {
        // Routes that outlive the TUN's address have lost their source.
        let readdressed = self.bring_up(tun).await?;
        let was_cleared = readdressed || !tun.up;
        let doubts_all = was_cleared || changes.contains(&HostChange::Missed);
        let mut lacked = was_cleared && !self.routes.to_tun.is_empty();
        let (mut doubts_rules, mut doubts_neighbors) = (doubts_all, doubts_all);
        let mut doubted: BTreeSet<_> =
            self.routes.to_nodes.keys().copied().take_while(|_| doubts_all).collect();
        for change in changes.iter().filter(|change| self.misses(change)) {
            match *change {
                HostChange::RouteGone(slot) if self.routes.to_tun.contains(&slot) => lacked = true,
                HostChange::RouteGone(slot) => doubted.extend(self.route_in(slot)),
                HostChange::NeighborGone(_) => doubts_neighbors = true,
                _ => doubts_rules = true,
            }
        }
        let mut repairs = Vec::new();
        for rule in self.routes.rules.iter().filter(|_| doubts_rules) {
            repairs.push(self.netlink.add_rule(rule).await);
        }
        for (&hop, &(_, station)) in self.routes.users.iter().filter(|_| doubts_neighbors) {
            repairs.push(self.put_back_neighbor(hop, station).await);
        }
        let existing = if readdressed { Existing::Replace } else { Existing::Keep };
        for (&to, &(via, mtu)) in
            doubted.iter().filter_map(|to| self.routes.to_nodes.get_key_value(to))
        {
            repairs.push(self.install(to, via, mtu, existing).await);
        }
        repairs.into_iter().try_fold(lacked, |lacked, repair| Ok(repair? || lacked))
    }

    async fn put_back_neighbor(&self, hop: NextHop, station: LinkAddress) -> io::Result<bool> {
        for address in self.mesh.of(hop.node) {
            if !self.netlink.has_permanent_entry(hop.like(address)).await? {
                return self.install_neighbor(hop, station).await.map(|()| true);
            }
        }
        Ok(false)
    }

    /// Removes every rule, route and neighbour entry that bears manetd's mark. It goes on past a failure.
    /// Routes go before the rules, which keep plain packets off them.
    pub(super) async fn clear_routes(&self) -> io::Result<()> {
        let mut result = Ok(());
        let mut slots = self.netlink.own_slots().await?;
        slots.sort_by_key(|slot| slot.metric == REFUSAL_METRIC);
        for slot in slots {
            result = result.and(self.netlink.remove_route(slot).await);
        }
        for rule in self.netlink.rules().await?.iter().rev().filter(|rule| rules::is_own(rule)) {
            result = result.and(self.netlink.remove_rule(rule).await);
        }
        result.and(self.netlink.remove_own_neighbors().await)
    }

    pub(crate) async fn remove_route(&mut self, to: RouteKey) -> Result<()> {
        debug!("removing the route to {to}");
        let (old, mut result) = (self.routes.to_nodes.remove(&to).map(|(hop, _)| hop), Ok(()));
        for slot in self.slots(to) {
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
