//! Everything that manetd changes on its host, and how each change is undone.

mod journal;
mod netlink;
mod rules;
mod sysctl;

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use ipnet::Ipv4Net;
use manet_config::{Config, TUN_NAME};
use manet_proto::{Class, LinkAddress, RouteKey};
use tracing::{debug, info, warn};

use self::journal::{Change, Entry, Journal, RadioState};
use self::netlink::Netlink;
pub(crate) use self::netlink::{Device, DeviceChange, NextHop, device_changes};
use self::sysctl::Setting;
use crate::wifi::{Wireless, holder};

/// Stands for every interface, in place of an index.
const ALL: u32 = 0;

pub(crate) struct Host {
    netlink: Netlink,
    journal: Journal,
    address: Ipv4Net,

    /// The classes that have routing tables.
    classes: &'static [Class],
    routes: BTreeMap<RouteKey, NextHop>,
    /// How many routes lead through each next hop.
    users: BTreeMap<NextHop, usize>,
}

impl Host {
    /// Changes nothing yet.
    pub(crate) fn open(config: &Config) -> Result<Self> {
        Ok(Self {
            netlink: Netlink::connect().context("cannot open a netlink socket")?,
            journal: Journal::open(&config.state_dir),
            address: config.address,

            classes: &[Class::BEST_EFFORT],
            routes: BTreeMap::new(),
            users: BTreeMap::new(),
        })
    }

    pub(crate) async fn devices(&self) -> Result<Vec<Device>> {
        self.netlink.devices(self.address.addr()).await.context("cannot list the interfaces")
    }

    /// Clears what a killed run left behind, and makes the settings that no one interface has.
    pub(crate) async fn prepare(&mut self) -> Result<()> {
        if let Err(error) = self.restore().await {
            warn!("not all that the last run left could be undone: {error:#}");
        }
        let devices = self.devices().await?;
        if devices.iter().any(|device| device.name == "lo" && !device.up) {
            warn!("lo is down, so this node cannot reach itself: run `ip link set lo up`");
        }
        self.change_settings(ALL, sysctl::ALL, &sysctl::FOR_ALL)?;
        sysctl::disable_ipv6(TUN_NAME);
        sysctl::FOR_TUN.iter().try_for_each(|&(setting, value)| setting.write(TUN_NAME, value))
    }

    /// Gives each class of traffic a routing table, and says whether the kernel can.
    pub(crate) async fn separate_classes(&mut self) -> Result<bool> {
        let separate =
            self.netlink.add_rules(self.address).await.context("cannot add routing rules")?;
        if separate {
            self.classes = &Class::ALL;
        } else {
            info!(
                "this kernel cannot route by DSCP, as Linux 6.12 can, so all classes of traffic share their routes"
            );
        }
        Ok(separate)
    }

    /// Routes the mesh's prefix to the TUN, whatever has been done to that meanwhile.
    pub(crate) async fn route_prefix(&self, tun: &Device, mtu: Option<u32>) -> Result<()> {
        let routed = async {
            self.netlink.set_mtu(tun.index, mtu.unwrap_or(tun.mtu)).await?;
            self.netlink.add_address(tun.index, self.address.addr()).await?;
            self.netlink.set_up(tun.index, true).await?;
            // Each class's table must end here, or its packets would fall through to another's routes.
            for &class in self.classes {
                self.netlink.set_prefix_route(self.address, class, tun.index).await?;
            }
            std::io::Result::Ok(())
        };
        routed.await.with_context(|| format!("cannot route {} to {TUN_NAME}", self.address.trunc()))
    }

    /// Makes an interface relay. It needs the node's address too, or the reverse-path filter drops
    /// what it receives.
    pub(crate) async fn adopt(&mut self, device: &Device) -> Result<()> {
        self.change_settings(device.index, &device.name, &sysctl::FOR_RADIOS)?;
        let address = self.address.addr();
        let added = self
            .netlink
            .add_address(device.index, address)
            .await
            .context("cannot add the address")?;
        self.journal.record(device.index, added.then_some(Change::Address { address }));
        Ok(())
    }

    fn change_settings(&mut self, index: u32, name: &str, wanted: &[(Setting, i32)]) -> Result<()> {
        let mut differing = Vec::new();
        for &(setting, value) in wanted {
            differing.extend(
                Some((setting, setting.read(name)?, value)).filter(|(_, was, value)| was != value),
            );
        }
        self.journal.record(
            index,
            differing.iter().map(|&(setting, was, _)| Change::Setting { setting, was }),
        );
        differing.iter().try_for_each(|&(setting, _, value)| setting.write(name, value))
    }

    pub(crate) async fn set_up(&self, index: u32, up: bool) -> std::io::Result<()> {
        self.netlink.set_up(index, up).await
    }

    /// Notes how a radio is, before it first joins a network.
    pub(crate) fn note_radio(
        &mut self,
        device: &Device,
        wireless: &Wireless,
        tx_power_set: bool,
    ) -> std::io::Result<()> {
        let is_noted =
            |entry: &Entry| entry.index == device.index && matches!(entry.change, Change::Radio(_));
        if !self.journal.entries().iter().any(is_noted) {
            let (iftype, saved_power) = (wireless.state()?.iftype, wireless.saves_power());
            self.journal.record(
                device.index,
                [Change::Radio(RadioState { iftype, up: device.up, saved_power, tx_power_set })],
            );
        }
        Ok(())
    }

    pub(crate) fn note_country(&mut self, was: String) {
        self.journal.record(ALL, [Change::Country { was }]);
    }

    /// Undoes what [`adopt`](Self::adopt) did.
    pub(crate) async fn release(&mut self, index: u32) -> Result<()> {
        self.undo(|entry| {
            entry.index == index
                && matches!(entry.change, Change::Setting { .. } | Change::Address { .. })
        })
        .await
    }

    /// Undoes every change, by this run or an earlier one.
    pub(crate) async fn restore(&mut self) -> Result<()> {
        let cleared = self.netlink.clear().await.context("cannot remove manetd's routes");
        self.undo(|_| true).await.and(cleared)
    }

    /// Goes on past a failure, so that as little as possible is left.
    async fn undo(&mut self, chosen: impl Fn(&Entry) -> bool) -> Result<()> {
        let (devices, mut result) = (self.devices().await?, Ok(()));
        for entry in self.journal.entries().iter().rev().filter(|entry| chosen(entry)) {
            let device = devices.iter().find(|device| device.index == entry.index);
            // What was changed on an interface has gone with it.
            if device.is_some() || entry.index == ALL {
                result = result.and(self.undo_change(entry, device).await);
            }
        }
        self.journal.forget(chosen);
        result
    }

    async fn undo_change(&self, entry: &Entry, device: Option<&Device>) -> Result<()> {
        let (index, name) = (entry.index, device.map_or(sysctl::ALL, |device| &device.name));
        match entry.change {
            Change::Setting { setting, was } if setting.read(name).ok() == Some(was) => Ok(()),
            Change::Setting { setting, was } => setting.write(name, was),
            Change::Address { address } => {
                let removed = self.netlink.remove_address(index, address).await;
                removed.with_context(|| format!("{name}: cannot remove {address}"))
            }
            Change::Country { ref was } => {
                let restored = Wireless::of_host().and_then(|wireless| wireless.set_country(was));
                restored.context("cannot restore the country")
            }
            // A program that has taken the radio since has set it up as it wants it.
            Change::Radio(_) if device.and_then(holder).is_some() => Ok(()),
            Change::Radio(was) => {
                let restored = self.restore_radio(index, was).await;
                restored.with_context(|| format!("{name}: cannot restore its Wi-Fi mode"))
            }
        }
    }

    async fn restore_radio(&self, index: u32, was: RadioState) -> std::io::Result<()> {
        let wireless = Wireless::open(index)?;
        wireless.leave();
        if was.tx_power_set {
            // A driver that refused to set it will refuse this too.
            _ = wireless.set_tx_power(None);
        }
        self.netlink.set_up(index, false).await?;
        wireless.set_iftype(was.iftype)?;
        // The radio may be blocked by rfkill, or refuse these in its old mode.
        _ = self.netlink.set_up(index, was.up).await;
        _ = wireless.set_power_saving(was.saved_power);
        Ok(())
    }

    pub(crate) async fn set_route(
        &mut self,
        to: RouteKey,
        via: NextHop,
        station: LinkAddress,
    ) -> Result<()> {
        debug!("routing {to} via {}", via.address);
        *self.users.entry(via).or_default() += 1;
        let old = self.routes.insert(to, via);
        let neighbor = self.netlink.set_neighbor(via, station).await;
        let route = self.netlink.set_host_route(to, via, self.address.addr()).await;
        if route.is_err() {
            // The old route would send packets where the table no longer does, which could loop.
            _ = self.netlink.remove_host_route(to).await;
        }
        let left = self.leave(old).await;
        route
            .and(neighbor)
            .and(left)
            .with_context(|| format!("cannot route {to} via {}", via.address))
    }

    pub(crate) async fn remove_route(&mut self, to: RouteKey) -> Result<()> {
        debug!("removing the route to {to}");
        let old = self.routes.remove(&to);
        let removed = self.netlink.remove_host_route(to).await;
        removed
            .and(self.leave(old).await)
            .with_context(|| format!("cannot remove the route to {to}"))
    }

    /// Removes a next hop's neighbour entry with its last route.
    async fn leave(&mut self, hop: Option<NextHop>) -> std::io::Result<()> {
        let Some((hop, users)) = hop.and_then(|hop| Some((hop, self.users.get_mut(&hop)?))) else {
            return Ok(());
        };
        *users -= 1;
        if *users > 0 {
            return Ok(());
        }
        self.users.remove(&hop);
        self.netlink.remove_neighbor(hop).await
    }
}
