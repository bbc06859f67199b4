//! Keeps the node and the kernel in step with the host, whose interfaces and routes come and go.

use anyhow::{Context, Result};
use manet_config::{TUN_NAME, WIREGUARD_NAME};
use manet_problem::problem;
use manet_proto::{Input, InterfaceId};

use super::Driver;
use crate::datapath::Tun;
use crate::host::{Device, HostChange, Interests, name_of};
use crate::log::Trouble;
use crate::os::clock;
use crate::radios::Report;

/// The TUN, and those of the configured interfaces that are there.
#[derive(Default)]
pub(super) struct Devices {
    pub(super) tun: Device,
    pub(super) configured: Vec<Device>,
}

impl Driver<'_> {
    /// Looks at the interfaces anew, and makes the TUN again if it has been deleted, renamed or moved away.
    /// Routing cannot go on after an error here.
    pub(super) async fn read_devices(&mut self) -> Result<()> {
        self.watch_host()?;
        let mut tun = self.host.netlink.device(TUN_NAME).await?;
        if tun.as_ref().is_none_or(|tun| ![0, tun.index].contains(&self.devices.tun.index)) {
            self.datapath.tun = Tun::create()?;
            tun = self.host.netlink.device(TUN_NAME).await?;
            let problem = problem!(
                "something removed {TUN_NAME}, and manetd has made it again",
                "Have other programs leave that interface alone."
            );
            self.log.trouble(Trouble::RoutesUndone, problem);
        }
        // If it has gone again already, the news of that is on its way.
        if let Some(tun) = tun {
            let is_new =
                std::mem::replace(&mut self.devices.tun, tun).index != self.devices.tun.index;
            if is_new
                && let Err(error) = self.host.settings.prepare_tun(&self.devices.tun)
                && name_of(self.devices.tun.index).is_some()
            {
                return Err(error);
            }
        }
        self.devices.configured.clear();
        for interface in &self.setup.config.interfaces {
            self.devices.configured.extend(self.host.netlink.device(&interface.name).await?);
        }
        self.watch_host()
    }

    fn watch_host(&mut self) -> Result<()> {
        let names = self.setup.config.interfaces.iter().map(|interface| interface.name.as_str());
        let interests = Interests {
            names: names.chain([TUN_NAME, WIREGUARD_NAME]).map(String::from).collect(),
            indices: self.watched_indices().collect(),
            prefixes: self.uplinks.interests(),
        };
        self.changes.watch(interests).context("cannot follow the host's changes")
    }

    fn watched_indices(&self) -> impl Iterator<Item = u32> {
        let own =
            self.devices.configured.iter().chain([&self.devices.tun]).map(|device| device.index);
        own.chain(self.uplinks.interfaces())
    }

    /// Follows these changes to the host. An error that does not stop routing is only logged.
    pub(super) async fn keep_up(&mut self, changes: &[HostChange]) -> Result<()> {
        for change in changes {
            self.host.note(change);
            self.uplinks.note(change);
        }
        if changes.contains(&HostChange::Missed) {
            self.host.survey().await.unwrap_or_else(|error| self.log.warn(error));
            self.uplinks.start_survey();
        }
        let concerns_mesh = |change: &HostChange| match *change {
            HostChange::Lost(_) | HostChange::Link | HostChange::Missed => true,
            HostChange::Address { index, .. } => self.watched_indices().any(|own| own == index),
            _ => self.host.misses(change),
        };
        if changes.iter().any(concerns_mesh) || !self.host.has_routes_for(&self.setup.config) {
            return self.look_again(changes).await;
        }
        let is_own =
            |it: &HostChange| matches!(it, HostChange::RouteGone(_) | HostChange::NeighborGone(_));
        if !changes.iter().all(is_own) {
            self.report_overlaps();
            self.follow_uplinks().await.unwrap_or_else(|error| self.log.warn(error));
        }
        Ok(())
    }

    pub(super) async fn look_again(&mut self, changes: &[HostChange]) -> Result<()> {
        self.read_devices().await?;
        self.follow(changes).await.unwrap_or_else(|error| self.log.warn(error));
        Ok(())
    }

    /// Brings the radios, routes and uplinks in line with the devices. If one of them fails, the
    /// others are still done.
    pub(super) async fn follow(&mut self, changes: &[HostChange]) -> Result<()> {
        let filter = self.set_plain_filter();
        let interfaces = filter.and(self.follow_interfaces(changes).await);
        if self.interfaces.follow_mtus(&self.devices.configured) {
            self.tell_settings().await;
        }
        let routes = self.put_back_routes(changes).await;
        self.datapath.set_mtu(self.data_mtu());
        let tun = self.host.route_to_tun(&self.devices.tun, self.mtu(), &self.setup.config).await;
        self.follow_kernel_wireguard().await.unwrap_or_else(|error| self.log.warn(error));
        self.report_overlaps();
        interfaces.and(routes).and(tun).and(self.follow_uplinks().await)
    }

    /// The largest packet that every interface in use can carry.
    pub(super) fn mtu(&self) -> u32 {
        self.interfaces.smallest_mtu().unwrap_or(self.devices.tun.mtu)
    }

    fn report_overlaps(&mut self) {
        let known = std::mem::replace(&mut self.overlaps, self.host.overlaps(&self.setup.config));
        self.overlaps.difference(&known).for_each(|overlap| self.log.warn(overlap));
    }

    async fn put_back_routes(&mut self, changes: &[HostChange]) -> Result<()> {
        let lacked = self.host.put_back_routes(&self.devices.tun, changes).await;
        if lacked.context("cannot check manetd's routes")? {
            let problem = problem!(
                "something removed routes, rules or neighbor entries of manetd's, which has put \
                 them back",
                "Have other programs leave protocol 77 alone. For systemd-networkd, put these lines \
                 in /etc/systemd/networkd.conf, and restart it:\n[Network]\nManageForeignRoutes=no\n\
                 ManageForeignRoutingPolicyRules=no"
            );
            self.log.trouble(Trouble::RoutesUndone, problem);
        }
        Ok(())
    }

    /// Checks what the kernel reports no changes of: Wi-Fi networks, its settings, and an interface that
    /// is no uplink until it gets a carrier.
    pub(super) async fn maintain(&mut self) {
        self.interfaces.maintain(&self.devices.configured);
        match self.host.settings.put_back().map(|paths| paths.join(", ")) {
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
        if self.uplinks.lacks_a_route() {
            self.follow_uplinks().await.unwrap_or_else(|error| self.log.warn(error));
        }
        if self.datapath.black_hole.on_timer(clock::now()) {
            self.tell_settings().await;
        }
    }

    /// Takes what an interface's driver has answered. At the start, that can show that none will ever work.
    pub(super) async fn on_report(&mut self, id: InterfaceId, report: Report) -> Result<()> {
        let condition = match report {
            Report::Stations(answer) => {
                let stations = self.interfaces.on_stations(id, answer);
                self.handle(Input::Stations(id, &stations)).await;
                return Ok(());
            }
            Report::Condition(condition) => condition,
        };
        let may_change = self.interfaces.on_condition(id, condition);
        if self.is_starting {
            self.interfaces.ensure_any_usable()?;
            self.is_starting = self.interfaces.are_unexamined(&self.devices.configured);
        }
        if may_change {
            self.look_again(&[]).await?;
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

    async fn follow_interfaces(&mut self, changes: &[HostChange]) -> Result<()> {
        let mut result = Ok(());
        for id in self.interfaces.ids() {
            let lost = self
                .interfaces
                .radio(id)
                .is_some_and(|it| changes.contains(&HostChange::Lost(it.index)));
            if lost || self.interfaces.is_stale(id, &self.devices.configured) {
                self.handle(Input::InterfaceDown(id)).await;
                result = result.and(self.interfaces.close(id, self.host).await);
            }
            match self.interfaces.open(id, &self.devices.configured, self.host).await {
                Ok(true) => {
                    self.tell_settings().await;
                    self.handle(Input::InterfaceUp(id)).await;
                }
                other => result = result.and(other.map(drop)),
            }
        }
        result
    }

    /// A check has a new verdict, or a survey of the host's routes has this outcome.
    pub(super) async fn on_uplinks_changed(&mut self, surveyed: Result<()>) {
        surveyed.and(self.follow_uplinks().await).unwrap_or_else(|error| self.log.warn(error));
    }

    async fn follow_uplinks(&mut self) -> Result<()> {
        let priority = self.uplinks.priority(&self.setup.config);
        let mut result = self.uplinks.follow(self.host).await.and(self.watch_host());
        if priority != self.uplinks.priority(&self.setup.config) {
            self.tell_settings().await;
        }
        for index in self.uplinks.interfaces() {
            result = result.and(self.host.settings.forward_on(index));
        }
        self.handle(Input::Uplinks(self.uplinks.states())).await;
        result.and(self.follow_multicast())
    }
}
