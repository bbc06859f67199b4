//! Makes the kernel's settings what routing needs, keeps them so, and undoes them.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use manet_config::{TUN_NAME, WIREGUARD_NAME};
use manet_problem::problem;

use super::devices::{Device, name_of};
use super::journal::{ALL, Change, DEFAULT, Entry, Journal};
use super::sysctl::{self, Forwarders, Setting};

pub(crate) struct Settings {
    journal: Journal,
    has_ipv6: bool,
    /// The value that each setting must keep, by the index of its interface.
    kept: BTreeMap<(u32, Setting), i32>,
}

impl Settings {
    pub(super) fn new(journal: Journal, has_ipv6: bool) -> Self {
        Self { journal, has_ipv6, kept: BTreeMap::new() }
    }

    /// Makes the settings that no one interface has.
    pub(super) fn prepare_host(&mut self) -> Result<()> {
        self.change(ALL, &sysctl::FOR_ALL)?;
        if self.has_ipv6 {
            let problem = problem!(
                "this kernel has no IPv6",
                "Boot it without ipv6.disable=1, or remove `prefix6`."
            );
            ensure!(Setting::DisableIpv6.exists(), problem);
            if !Setting::ForceForwarding.exists() {
                self.forward_all_ipv6()?;
            }
        }
        Ok(())
    }

    /// An older kernel forwards IPv6 on every interface or on none. Those that learn their default route
    /// from a router would then lose it, unless they are first told to listen regardless.
    fn forward_all_ipv6(&mut self) -> Result<()> {
        let learns_routes = |name: &String| {
            let values = [Setting::AcceptRa, Setting::Ipv6Forwarding].map(|it| it.read(name));
            name != TUN_NAME && matches!(values, [Ok(1), Ok(0)])
        };
        let interfaces = nix::net::if_::if_nameindex()?;
        let indices = interfaces.iter().map(|interface| interface.index()).chain([DEFAULT]);
        let learners: BTreeMap<u32, String> = indices
            .filter_map(|index| Some((index, directory_of(index).filter(learns_routes)?)))
            .collect();
        // These are not kept as they are set: a network manager may take the interfaces over.
        let others = self.other_forwarders();
        let change = Change::Setting { setting: Setting::AcceptRa, was: 1, others };
        let entries = learners.keys().map(|&index| Entry { index, change: change.clone() });
        self.journal.record_all(entries.collect());
        learners.values().try_for_each(|name| Setting::AcceptRa.write(name, 2))?;
        self.change(ALL, &[(Setting::Ipv6Forwarding, 1)])
    }

    /// The settings of the TUN or of WireGuard's device go with it, so the journal needs none of them.
    pub(crate) fn prepare_tun(&mut self, tun: &Device) -> Result<()> {
        let mut wanted = [&sysctl::FOR_TUN[..], &self.forwarding()].concat();
        if self.has_ipv6 {
            wanted.extend(sysctl::FOR_TUN_WITH_IPV6);
        } else if Setting::DisableIpv6.exists() {
            wanted.push((Setting::DisableIpv6, 1));
        }
        self.keep(tun.index, &wanted);
        wanted.iter().try_for_each(|&(setting, value)| setting.write(&tun.name, value))
    }

    pub(super) fn prepare_radio(&mut self, device: &Device) -> Result<()> {
        let mut wanted = [&sysctl::FOR_RADIOS[..], &self.forwarding()].concat();
        wanted.extend(self.has_ipv6.then_some((Setting::DisableIpv6, 0)));
        self.change(device.index, &wanted)
    }

    /// Makes an interface that leads to an announced prefix forward.
    pub(crate) fn forward_on(&mut self, index: u32) -> Result<()> {
        self.change(index, &self.forwarding())
    }

    /// The settings that make one interface forward what it receives.
    fn forwarding(&self) -> Vec<(Setting, i32)> {
        let ipv6 = self.has_ipv6 && Setting::ForceForwarding.exists();
        let mut settings = vec![(Setting::Forwarding, 1)];
        settings.extend(ipv6.then_some((Setting::ForceForwarding, 1)));
        settings
    }

    fn change(&mut self, index: u32, wanted: &[(Setting, i32)]) -> Result<()> {
        let Some(name) = directory_of(index) else { return Ok(()) };
        self.keep(index, wanted);
        for &(setting, value) in wanted {
            let was = setting.read(&name)?;
            if was != value {
                let others = setting.is_for_forwarding().then(|| self.other_forwarders());
                let others = others.unwrap_or_default();
                self.journal.record(index, Change::Setting { setting, was, others });
                setting.write(&name, value)?;
            }
        }
        Ok(())
    }

    /// Who forwards besides manetd.
    pub(super) fn other_forwarders(&self) -> Forwarders {
        let mut entries = self.journal.entries();
        entries.retain(|entry| entry.setting().is_some_and(Setting::makes_forward));
        let own = entries.iter().filter_map(|entry| name_of(entry.index));
        Forwarders::besides(
            &own.chain([TUN_NAME.into(), WIREGUARD_NAME.into()]).collect::<Vec<_>>(),
        )
    }

    fn keep(&mut self, index: u32, settings: &[(Setting, i32)]) {
        self.kept.extend(settings.iter().map(|&(setting, value)| ((index, setting), value)));
    }

    pub(super) fn stop_keeping(&mut self, chosen: impl Fn(u32, Setting) -> bool) {
        self.kept.retain(|&(index, setting), _| !chosen(index, setting));
    }

    /// Puts back the settings that another program has changed, and gives their paths. They must be
    /// polled, because the kernel reports no changes to most of them.
    pub(crate) fn put_back(&mut self) -> Result<Vec<String>> {
        let mut paths = Vec::new();
        for ((index, setting), value) in self.kept.clone() {
            match directory_of(index) {
                Some(name) if setting.read(&name).is_ok_and(|now| now != value) => {
                    setting.write(&name, value)?;
                    paths.push(setting.path(&name).display().to_string());
                }
                Some(_) => {}
                None => _ = self.kept.remove(&(index, setting)),
            }
        }
        Ok(paths)
    }
}

/// Gives a setting the value that it `was`.
pub(super) fn undo(index: u32, setting: Setting, was: i32) -> Result<()> {
    // The kernel drops an interface's IPv6 settings when its MTU becomes too small for IPv6.
    match directory_of(index).filter(|name| setting.path(name).exists()) {
        Some(name) if setting.read(&name).ok() != Some(was) => setting.write(&name, was),
        _ => Ok(()),
    }
}

/// The name under which the kernel has an interface's settings, unless that has gone.
fn directory_of(index: u32) -> Option<String> {
    match index {
        ALL => Some(sysctl::ALL.into()),
        DEFAULT => Some(sysctl::DEFAULT.into()),
        _ => name_of(index),
    }
}
