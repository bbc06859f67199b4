//! This machine's interfaces and programs, as they can be seen with no daemon.

use std::collections::BTreeMap;
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ipnet::Ipv4Net;
use manet_wifi::rfkill_switch;
use nix::net::if_::InterfaceFlags;

/// Where Debian keeps an admin's programs, which only root has on its path.
const SYSTEM_PATH: &str = "/usr/sbin:/sbin";

/// The unit that runs `manetctl host`.
pub(crate) const HOST_SERVICE: &str = "manetd-host";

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

pub(crate) fn command(program: &str) -> Command {
    let path = format!("{}:{SYSTEM_PATH}", std::env::var("PATH").unwrap_or_default());
    let mut command = Command::new(program);
    command.env("PATH", path).env("LC_ALL", "C");
    command
}

/// Runs a program, and gives its output.
pub(crate) fn run(program: &str, arguments: &[&str]) -> Result<String> {
    let output = command(program)
        .args(arguments)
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

/// Waits until something that another program does `is_done`, for as long as there is `patience`.
pub(crate) fn wait_until(patience: Duration, mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + patience;
    while Instant::now() < deadline && !is_done() {
        std::thread::sleep(Duration::from_millis(200));
    }
}

/// A secret from the command line, where "-" stands for a line of standard input.
pub(crate) fn or_from_input(argument: &str) -> Result<String> {
    match argument {
        "-" => Ok(std::io::stdin().lines().next().unwrap_or(Ok(String::new()))?),
        _ => Ok(argument.into()),
    }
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
