//! Keeps the node and the kernel in step with the host, whose interfaces and routes come and go.

use anyhow::{Context, Result};
use manet_config::TUN_NAME;
use manet_problem::problem;
use manet_proto::Input;

use super::Driver;
use crate::host::{Device, HostChange};
use crate::log::Trouble;

/// The host's interfaces, among which is the TUN.
pub(super) struct Devices {
    pub(super) all: Vec<Device>,
    tun: Device,
}

impl Driver<'_> {
    /// Lists the host's interfaces. Routing cannot go on after an error here.
    pub(super) async fn devices(&self) -> Result<Devices> {
        let all = self.host.devices().await?;
        let tun = Device::named(&all, TUN_NAME)
            .with_context(|| problem!("{TUN_NAME} was deleted", "Start manetd again."))?;
        Ok(Devices { tun: tun.clone(), all })
    }

    /// Follows these changes to the host. An error that does not stop routing is only logged.
    pub(super) async fn keep_up(&mut self, changes: &[HostChange]) -> Result<()> {
        if !changes.is_empty() && changes.iter().all(|&change| self.host.explains(change)) {
            return Ok(());
        }
        let followed = self.follow(&self.devices().await?, changes).await;
        followed.unwrap_or_else(|error| self.log.warn(error));
        Ok(())
    }

    /// Brings the radios, routes and uplinks in line with `devices`. If one of them fails, the
    /// others are still done.
    pub(super) async fn follow(&mut self, devices: &Devices, changes: &[HostChange]) -> Result<()> {
        let interfaces = self.follow_interfaces(&devices.all, changes).await;
        if self.interfaces.follow_mtus(&devices.all) {
            self.tell_settings().await;
        }
        self.host.forget_all_but(&devices.all);
        let routes = self.put_back_routes(devices, changes).await;
        let mtu = self.interfaces.smallest_mtu().unwrap_or(devices.tun.mtu);
        self.datapath.set_mtu(mtu);
        let tun = self.host.route_to_tun(&devices.tun, mtu, &self.setup.config).await;
        for overlap in self.overlaps.follow(self.mesh, &self.setup.config, &devices.all) {
            self.log.warn(overlap);
        }
        interfaces.and(routes).and(tun).and(self.follow_uplinks(&devices.all).await)
    }

    async fn put_back_routes(&mut self, devices: &Devices, changes: &[HostChange]) -> Result<()> {
        let lacked = self.host.put_back_routes(&devices.tun, changes).await;
        if lacked.context("cannot check manetd's routes")? {
            let problem = problem!(
                "something removed routes, rules or neighbor entries of manetd's, which has put \
                 them back",
                "Have other programs leave protocol 77 alone: for systemd-networkd, set \
                 ManageForeignRoutes=no."
            );
            self.log.trouble(Trouble::RoutesUndone, problem);
        }
        Ok(())
    }

    /// Checks the Wi-Fi networks and the kernel's settings, for which the kernel reports no
    /// changes.
    pub(super) async fn maintain(&mut self) -> Result<()> {
        if self.interfaces.join_networks()
            && self.interfaces.maintain(&self.host.devices().await?, self.host).await
        {
            self.keep_up(&[]).await?;
        }
        match self.host.put_back_settings().map(|paths| paths.join(", ")) {
            Ok(paths) if paths.is_empty() => {}
            Ok(paths) => self.log.trouble(
                Trouble::SettingsUndone,
                problem!(
                    "something changed what routing needs, and manetd has put it back: {paths}",
                    "Find what sets it: a file in /etc/sysctl.d, a firewall or a network manager."
                ),
            ),
            Err(error) => self.log.warn(error),
        }
        if let Some(name) = self.interfaces.forwarding_mesh() {
            self.log.trouble(
                Trouble::MeshForwards,
                problem!(
                    "{name}: its 802.11s mesh forwards by itself, so every node looks one hop away",
                    "Turn that off: iw dev {name} set mesh_param mesh_fwding 0"
                ),
            );
        } else {
            self.log.resolve(Trouble::MeshForwards);
        }
        Ok(())
    }

    async fn follow_interfaces(
        &mut self,
        devices: &[Device],
        changes: &[HostChange],
    ) -> Result<()> {
        let mut result = Ok(());
        for id in self.interfaces.ids() {
            let lost = self.interfaces.radio(id).is_some_and(|radio| {
                changes.contains(&HostChange::Lost(radio.index))
                    || changes.contains(&HostChange::Missed)
            });
            if lost || self.interfaces.is_stale(id, devices) {
                self.handle(Input::InterfaceDown(id)).await;
                result = result.and(self.interfaces.close(id, self.host).await);
            }
            match self.interfaces.open(id, devices, self.host).await {
                Ok(true) => {
                    self.tell_settings().await;
                    self.handle(Input::InterfaceUp(id)).await;
                }
                other => result = result.and(other.map(drop)),
            }
        }
        result
    }

    async fn follow_uplinks(&mut self, devices: &[Device]) -> Result<()> {
        let mut result = Ok(());
        if !self.setup.config.announce.is_empty() {
            result = self.uplinks.follow(&self.host.own_routes().await?);
            let uplinks = self.uplinks.interfaces();
            for device in devices.iter().filter(|device| uplinks.contains(&device.index)) {
                result = result.and(self.host.forward_on(device));
            }
        }
        self.tell_uplinks().await;
        result
    }

    pub(super) async fn tell_uplinks(&mut self) {
        self.handle(Input::Uplinks(self.uplinks.states())).await;
    }
}
