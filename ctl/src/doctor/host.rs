//! What on this machine would keep a daemon from routing.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;
use manet_config::{Config, Network, SERVICE_USER, is_unreadable};
use manet_problem::problem;
use manet_proto::control::Finding;
use manet_wifi::{Obstacle, Wireless, rfkill_switch};
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::User;

use super::Report;
use crate::machine::{Device, devices, has_service};
use crate::network_manager;

pub(super) fn examine_key(report: &mut Report, config: &Config, config_path: &Path) {
    let Some(path) = &config.key_file else { return };
    let (shown, service) = (path.display(), User::from_name(SERVICE_USER).ok().flatten());
    if let (Ok(file), Some(service)) = (path.metadata(), service)
        && file.uid() != service.uid.as_raw()
        && has_service(config_path)
    {
        let problem = problem!(
            "{shown}: the service may not read it",
            "Run: sudo chown {SERVICE_USER} {shown}"
        );
        report.problems.push(problem.finding("key"));
    } else if is_unreadable(path) {
        report.unchecked.push("the key file, which needs sudo".into());
    } else if let Err(mistake) = config.keys() {
        report.problems.push(mistake.problem().finding("key"));
    }
}

/// NetworkManager blocks every radio as it starts, also one that it does not manage, if its own switch is off.
pub(super) fn examine_next_boot<'a>(
    report: &mut Report,
    mut interfaces: impl Iterator<Item = &'a str>,
) {
    if interfaces.any(|name| rfkill_switch(name).is_some()) && network_manager::blocks_radios() {
        let problem = problem!(
            "NetworkManager has Wi-Fi turned off, so it blocks the radio at each boot",
            "Run:\nnmcli radio wifi on"
        );
        report.problems.push(problem.finding("rfkill"));
    }
}

/// What stands between `config` and a node that routes.
pub(crate) fn obstacles(config: &Config) -> Result<Vec<Finding>> {
    let (devices, mut findings) = (devices()?, Vec::new());
    if statvfs("/proc/sys/net").is_ok_and(|mount| mount.flags().contains(FsFlags::ST_RDONLY)) {
        let problem = problem!(
            "manetd cannot turn forwarding on, because /proc/sys/net is read-only",
            "In a container, make it writable."
        );
        findings.push(problem.finding("forwarding"));
    }
    if !Path::new("/dev/net/tun").exists() {
        let problem = problem!(
            "/dev/net/tun is missing",
            "Run `sudo modprobe tun`, or give this container that device."
        );
        findings.push(problem.finding("tun"));
    }
    for interface in &config.interfaces {
        let name = &interface.name;
        let obstacles =
            match (devices.iter().find(|device| device.name == *name), &interface.network) {
                (None, _) => vec![Obstacle::Missing],
                (Some(device), Some(network)) => radio_obstacles(device, network, config),
                (Some(device), None) if device.is_blocked() => vec![Obstacle::Blocked],
                (Some(device), None) if !device.up => vec![Obstacle::Down(name.to_string())],
                (Some(_), None) => Vec::new(),
            };
        let bridge = std::fs::read_link(format!("/sys/class/net/{name}/master")).ok();
        let bridge = bridge.and_then(|path| Some(path.file_name()?.to_string_lossy().into_owned()));
        for obstacle in
            obstacles.into_iter().chain(bridge.map(|it| Obstacle::Port(name.clone(), it)))
        {
            findings.push(obstacle.problem().about(name).finding(obstacle.check()));
        }
    }
    Ok(findings)
}

fn radio_obstacles(device: &Device, network: &Network, config: &Config) -> Vec<Obstacle> {
    let blocked = device.is_blocked().then_some(Obstacle::Blocked);
    let wireless = Wireless::open(device.index).map_err(|_| Obstacle::NotWireless);
    let unclaimed = wireless.and_then(|wireless| wireless.may_join(&device.name, network)).err();
    // The rules of a country that manetd has yet to set cannot be read.
    let under_final_rules =
        |wireless: &Wireless| config.country.is_none() || wireless.country().ok() == config.country;
    let wireless = Wireless::open(device.index).ok().filter(under_final_rules);
    let forbidden =
        wireless.and_then(|wireless| wireless.may_send_on(network.channel.frequency).err());
    [blocked, unclaimed, forbidden].into_iter().flatten().collect()
}
