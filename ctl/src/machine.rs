//! This machine's interfaces and programs, as they can be seen with no daemon.

use std::collections::BTreeMap;
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use ipnet::Ipv4Net;
use manet_wifi::rfkill_switch;
use nix::net::if_::InterfaceFlags;

/// Where Debian keeps an admin's programs, which only root has on its path.
const SYSTEM_PATH: &str = "/usr/sbin:/sbin";

#[derive(Default)]
pub(crate) struct Device {
    pub(crate) name: String,
    pub(crate) index: u32,
    pub(crate) up: bool,
    pub(crate) networks: Vec<Ipv4Net>,
}

impl Device {
    pub(crate) fn is_blocked(&self) -> bool {
        let is_set = |file| fs::read_to_string(file).is_ok_and(|state| state.trim() == "1");
        rfkill_switch(&self.name)
            .is_some_and(|switch| is_set(switch.join("soft")) || is_set(switch.join("hard")))
    }
}

/// This machine's interfaces, sorted by name.
pub(crate) fn devices() -> Result<Vec<Device>> {
    let mut devices = BTreeMap::<String, Device>::new();
    for entry in nix::ifaddrs::getifaddrs().context("cannot list the interfaces")? {
        let device = devices.entry(entry.interface_name.clone()).or_default();
        (device.name, device.up) =
            (entry.interface_name, entry.flags.contains(InterfaceFlags::IFF_UP));
        if let Some(link) = entry.address.as_ref().and_then(|address| address.as_link_addr()) {
            device.index = link.ifindex() as u32;
        }
        let [address, mask]: [Option<Ipv4Addr>; 2] =
            [entry.address, entry.netmask].map(|address| Some(address?.as_sockaddr_in()?.ip()));
        device.networks.extend(
            address.zip(mask).and_then(|(address, mask)| Ipv4Net::with_netmask(address, mask).ok()),
        );
    }
    Ok(devices.into_values().collect())
}

/// Runs a program, and gives its output.
pub(crate) fn run(program: &str, arguments: &[&str]) -> Result<String> {
    let path = format!("{}:{SYSTEM_PATH}", std::env::var("PATH").unwrap_or_default());
    let output = Command::new(program)
        .args(arguments)
        .env("PATH", path)
        .env("LC_ALL", "C")
        .output()
        .with_context(|| format!("cannot run {program}"))?;
    ensure!(
        output.status.success(),
        "`{program} {}` failed: {}",
        arguments.join(" "),
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// Whether systemd runs, and has a unit that reads `config`.
pub(crate) fn has_service(config: &Path) -> bool {
    config == Path::new(manet_config::DEFAULT_PATH)
        && Path::new("/run/systemd/system").exists()
        && run("systemctl", &["cat", "manetd.service"]).is_ok()
}

/// The command that starts the daemon here.
pub(crate) fn start_command(config: &Path) -> String {
    if has_service(config) {
        return "sudo systemctl enable --now manetd".into();
    }
    let beside = std::env::current_exe()
        .map(|this| this.with_file_name("manetd"))
        .ok()
        .filter(|path| path.exists());
    format!("sudo {} --config {}", beside.unwrap_or("manetd".into()).display(), config.display())
}
