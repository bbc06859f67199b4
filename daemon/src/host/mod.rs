//! Everything that manetd changes on its host, and how each change is undone. It also follows what
//! the host has of its own: interfaces, routes, and the uplinks that lead out of the mesh.

mod devices;
mod journal;
mod netlink;
mod overlaps;
mod routes;
mod rules;
mod sysctl;
mod uplinks;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use manet_config::TUN_NAME;
use manet_problem::problem;
use manet_proto::Addresses;
use manet_wifi::{Wireless, holder};
use tracing::warn;

pub(crate) use self::devices::{Device, HostChange, HostRoute, changes};
use self::journal::{Change, Entry, Journal, RadioState};
pub(crate) use self::netlink::Netlink;
pub(crate) use self::overlaps::Overlaps;
pub(crate) use self::routes::NextHop;
use self::routes::Routes;
use self::sysctl::Setting;
pub(crate) use self::uplinks::Uplinks;

/// In place of an index, these stand for every interface, and for those that are yet to appear.
const ALL: u32 = 0;
const DEFAULT: u32 = u32::MAX;

pub(crate) struct Host {
    netlink: Netlink,
    journal: Journal,
    mesh: Addresses,
    routes: Routes,
    /// The value that each setting must keep, and the name of its interface.
    kept: BTreeMap<(u32, Setting), (String, i32)>,
}

impl Host {
    /// Opens the state file. Nothing on the host is changed yet.
    pub(crate) fn open(netlink: Netlink, mesh: Addresses, state_dir: &Path) -> Self {
        let journal = Journal::open(state_dir);
        Self { netlink, journal, mesh, routes: Routes::default(), kept: BTreeMap::new() }
    }

    pub(crate) async fn devices(&self) -> Result<Vec<Device>> {
        self.netlink.devices().await
    }

    /// The host's routes, without manetd's.
    pub(crate) async fn own_routes(&self) -> Result<Vec<HostRoute>> {
        self.netlink.routes(|route| HostRoute::of(&route)).await.context("cannot list the routes")
    }

    /// Clears what a killed run left behind, and makes the settings that no one interface has.
    pub(crate) async fn prepare(&mut self) -> Result<()> {
        if let Err(error) = self.restore().await {
            warn!("not all that the last run left could be undone: {error:#}");
        }
        let devices = self.devices().await?;
        if Device::named(&devices, "lo").is_some_and(|lo| !lo.up) {
            warn!("lo is down, so this node cannot reach itself: run `ip link set lo up`");
        }
        self.change_settings(ALL, sysctl::ALL, &sysctl::FOR_ALL)?;
        let mut for_tun = [&sysctl::FOR_TUN[..], &self.forwarding()].concat();
        if self.mesh.prefix6.is_some() {
            let problem = problem!(
                "this kernel has no IPv6",
                "Boot it without ipv6.disable=1, or remove `prefix6`."
            );
            ensure!(Setting::DisableIpv6.exists(), problem);
            for_tun.extend(sysctl::FOR_TUN_WITH_IPV6);
            if !Setting::ForceForwarding.exists() {
                self.forward_all_ipv6(&devices)?;
            }
        } else if Setting::DisableIpv6.exists() {
            for_tun.push((Setting::DisableIpv6, 1));
        }
        let tun =
            Device::named(&devices, TUN_NAME).with_context(|| format!("{TUN_NAME} was deleted"))?;
        self.keep(tun.index, TUN_NAME, &for_tun);
        for_tun.iter().try_for_each(|&(setting, value)| setting.write(TUN_NAME, value))
    }

    /// The settings that make one interface forward what it receives.
    fn forwarding(&self) -> Vec<(Setting, i32)> {
        let ipv6 = self.mesh.prefix6.is_some() && Setting::ForceForwarding.exists();
        let mut settings = vec![(Setting::Forwarding, 1)];
        settings.extend(ipv6.then_some((Setting::ForceForwarding, 1)));
        settings
    }

    /// An older kernel forwards IPv6 on every interface or on none. Those that learn their default route
    /// from a router would then lose it, unless they are first told to listen regardless.
    fn forward_all_ipv6(&mut self, devices: &[Device]) -> Result<()> {
        let interfaces = devices
            .iter()
            .filter(|device| device.name != TUN_NAME)
            .map(|device| (device.index, device.name.as_str()));
        for (index, name) in interfaces.chain([(DEFAULT, sysctl::DEFAULT)]) {
            if let [Ok(1), Ok(0)] =
                [Setting::AcceptRa, Setting::Ipv6Forwarding].map(|setting| setting.read(name))
            {
                self.change_settings(index, name, &[(Setting::AcceptRa, 2)])?;
                // The interface is not manetd's, and a network manager may take it over.
                self.kept.remove(&(index, Setting::AcceptRa));
            }
        }
        self.change_settings(ALL, sysctl::ALL, &[(Setting::Ipv6Forwarding, 1)])
    }

    /// Makes an interface relay. It needs the node's address too, or the reverse-path filter drops
    /// what it receives.
    pub(crate) async fn adopt(&mut self, device: &Device) -> Result<()> {
        let mut wanted = [&sysctl::FOR_RADIOS[..], &self.forwarding()].concat();
        wanted.extend(self.mesh.prefix6.map(|_| (Setting::DisableIpv6, 0)));
        self.change_settings(device.index, &device.name, &wanted)?;
        let address = self.mesh.address.addr();
        let added = self.netlink.add_address(device.index, address.into()).await;
        let added = added.context("cannot add the address")?;
        if added {
            self.journal.record(device.index, Change::Address { address });
        }
        Ok(())
    }

    /// Makes an interface that leads to an announced prefix forward.
    pub(crate) fn forward_on(&mut self, device: &Device) -> Result<()> {
        self.change_settings(device.index, &device.name, &self.forwarding())
    }

    /// Undoes [`forward_on`](Self::forward_on) for every interface but these.
    pub(crate) async fn forward_only_on(&mut self, indices: &BTreeSet<u32>) -> Result<()> {
        use Setting::{ForceForwarding, Forwarding};
        let tun = Device::named(&self.devices().await?, TUN_NAME).map(|tun| tun.index);
        self.undo(|Entry { index, change }| {
            let is_needed = indices.contains(index) || Some(*index) == tun;
            !is_needed
                && matches!(change, Change::Setting { setting: Forwarding | ForceForwarding, .. })
        })
        .await
    }

    fn change_settings(&mut self, index: u32, name: &str, wanted: &[(Setting, i32)]) -> Result<()> {
        self.keep(index, name, wanted);
        for &(setting, value) in wanted {
            let was = setting.read(name)?;
            if was != value {
                self.journal.record(index, Change::Setting { setting, was });
                setting.write(name, value)?;
            }
        }
        Ok(())
    }

    fn keep(&mut self, index: u32, name: &str, settings: &[(Setting, i32)]) {
        self.kept.extend(
            settings.iter().map(|&(setting, value)| ((index, setting), (name.into(), value))),
        );
    }

    /// Puts back the settings that another program has changed, and gives their paths. They must be
    /// polled, because the kernel reports no changes to most of them.
    pub(crate) fn put_back_settings(&self) -> Result<Vec<String>> {
        let changed = self.kept.iter().filter(|((_, setting), (name, value))| {
            setting.read(name).is_ok_and(|now| now != *value)
        });
        changed
            .map(|((_, setting), (name, value))| {
                setting.write(name, *value).map(|()| setting.path(name).display().to_string())
            })
            .collect()
    }

    /// Stops keeping the settings of interfaces that have gone. A new one may have the name of an old.
    pub(crate) fn forget_all_but(&mut self, devices: &[Device]) {
        self.kept.retain(|&(index, _), (name, _)| {
            index == ALL || Device::named(devices, name).is_some_and(|device| device.index == index)
        });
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
            let was = RadioState { iftype, up: device.up, saved_power, tx_power_set };
            self.journal.record(device.index, Change::Radio(was));
        }
        Ok(())
    }

    pub(crate) fn note_country(&mut self, was: String) {
        self.journal.record(ALL, Change::Country { was });
    }

    /// Undoes what [`adopt`](Self::adopt) did.
    pub(crate) async fn release(&mut self, index: u32) -> Result<()> {
        self.undo(|entry| {
            entry.index == index
                && matches!(entry.change, Change::Setting { .. } | Change::Address { .. })
        })
        .await
    }

    /// Undoes every change to one interface, its Wi-Fi mode too.
    pub(crate) async fn give_back(&mut self, index: u32) -> Result<()> {
        self.undo(|entry| entry.index == index).await
    }

    /// Undoes every change, by this run or an earlier one.
    pub(crate) async fn restore(&mut self) -> Result<()> {
        let cleared = self.netlink.clear().await.context("cannot remove manetd's routes");
        self.undo(|_| true).await.and(cleared)
    }

    /// Goes on past a failure, so that as little as possible is left. A change that cannot be undone
    /// stays in the journal, to be tried again when the daemon stops or next starts.
    async fn undo(&mut self, chosen: impl Fn(&Entry) -> bool) -> Result<()> {
        self.kept.retain(|&(index, setting), &mut (_, was)| {
            !chosen(&Entry { index, change: Change::Setting { setting, was } })
        });
        let (devices, mut result, mut failed) = (self.devices().await?, Ok(()), Vec::new());
        for entry in self.journal.entries().iter().rev().filter(|entry| chosen(entry)) {
            let device = devices.iter().find(|device| device.index == entry.index);
            // What was changed on an interface has gone with it.
            if (device.is_some() || [ALL, DEFAULT].contains(&entry.index))
                && let Err(error) = self.undo_change(entry, device).await
            {
                failed.push(entry.clone());
                result = result.and(Err(error));
            }
        }
        self.journal.forget(|entry| chosen(entry) && !failed.contains(entry));
        result
    }

    async fn undo_change(&self, entry: &Entry, device: Option<&Device>) -> Result<()> {
        let many = if entry.index == ALL { sysctl::ALL } else { sysctl::DEFAULT };
        let (index, name) = (entry.index, device.map_or(many, |device| &device.name));
        match entry.change {
            // The kernel drops an interface's IPv6 settings when its MTU becomes too small for IPv6.
            Change::Setting { setting, .. } if !setting.path(name).exists() => Ok(()),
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
            Change::Radio(_) if holder(index, name).is_some() => Ok(()),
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
}

#[cfg(test)]
mod tests {
    use nix::sched::{CloneFlags, unshare};

    use super::*;

    #[tokio::test]
    async fn a_change_that_cannot_be_undone_is_kept_for_the_next_try() {
        const LOOPBACK: u32 = 1;
        unshare(CloneFlags::CLONE_NEWNET).expect("`make test` lends the privilege");
        let dir = tempfile::tempdir().unwrap();
        let mesh = Addresses { address: "10.77.0.1/16".parse().unwrap(), prefix6: None };
        let mut host = Host::open(Netlink::connect().unwrap(), mesh, dir.path());
        // The loopback interface has no Wi-Fi mode to go back to.
        let radio = RadioState { iftype: 2, up: true, saved_power: false, tx_power_set: false };
        let setting = Change::Setting { setting: Setting::RpFilter, was: 1 };
        host.journal.record(LOOPBACK, setting);
        host.journal.record(LOOPBACK, Change::Radio(radio));

        assert!(host.restore().await.is_err());

        assert_eq!(Setting::RpFilter.read("lo").unwrap(), 1);
        let left = Entry { index: LOOPBACK, change: Change::Radio(radio) };
        assert_eq!(Journal::open(dir.path()).entries(), [left]);
    }
}
