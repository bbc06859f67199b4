//! Serves each shared LAN: its address, DHCP and DNS by dnsmasq, and its access point by wpa_supplicant.

use std::io::Write;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use manet_config::{AccessPoint, Lan};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::resolver::NameServer;
use crate::machine::{self, Device, run};
use crate::passphrase;

/// Short, so that phones soon follow a LAN that has had to take another subnet.
const LEASE_TIME: &str = "1h";

/// The least time between two starts of a program.
const RESTART_PAUSE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Lans(Vec<Served>);

impl Lans {
    /// An interface that is plugged in anew, or a LAN with other settings, starts afresh.
    pub(super) fn serve(&mut self, lans: &[Lan], server: Option<&NameServer>) -> Vec<Result<()>> {
        let devices = match lans {
            [] => Vec::new(),
            _ => machine::devices().unwrap_or_default(),
        };
        let device = |lan: &Lan| devices.iter().find(|device| device.name == lan.name);
        self.0.retain(|served| {
            lans.contains(&served.lan)
                && device(&served.lan).is_some_and(|it| it.index == served.index)
        });
        let serve = |lan: &Lan| {
            let device = device(lan).context("there is no such interface")?;
            let place = self.0.iter().position(|served| served.lan == *lan).unwrap_or_else(|| {
                self.0.push(Served::new(lan.clone(), device.index));
                self.0.len() - 1
            });
            self.0[place].keep_up(device, server)
        };
        let outcomes = lans.iter().zip(lans.iter().map(serve));
        outcomes.map(|(lan, outcome)| outcome.context(lan.name.clone())).collect()
    }
}

/// It all ends when this is dropped.
struct Served {
    lan: Lan,
    index: u32,
    dnsmasq: Program,
    access_point: Program,
}

impl Served {
    fn new(lan: Lan, index: u32) -> Self {
        let (dnsmasq, access_point) = (Program::new("dnsmasq"), Program::new("wpa_supplicant"));
        Self { lan, index, dnsmasq, access_point }
    }

    fn keep_up(&mut self, device: &Device, server: Option<&NameServer>) -> Result<()> {
        let (name, router) = (&self.lan.name, self.lan.router());
        if !device.networks.contains(&router) {
            run("ip", &["address", "replace", &router.to_string(), "broadcast", "+", "dev", name])?;
        }
        if !device.up {
            run("ip", &["link", "set", "dev", name, "up"])?;
        }
        let offered = self.lan.access_point.iter().try_for_each(|network| {
            let arguments = ["-q", "-Dnl80211", "-c/dev/stdin", "-i", name].map(String::from);
            self.access_point.keep_running(arguments.into(), supplicant_config(network)?)
        });
        self.dnsmasq.keep_running(dnsmasq_arguments(&self.lan, server), String::new()).and(offered)
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.access_point.stop();
        self.dnsmasq.stop();
        // The interface may have gone.
        _ = run(
            "ip",
            &["address", "delete", &self.lan.router().to_string(), "dev", &self.lan.name],
        );
    }
}

/// It keeps no file of leases: a host's address follows from its MAC address, and each renewal is granted.
fn dnsmasq_arguments(lan: &Lan, server: Option<&NameServer>) -> Vec<String> {
    let (router, mut hosts) = (lan.router().addr(), lan.subnet.hosts());
    let (first, last) = (hosts.nth(1).unwrap_or(router), hosts.next_back().unwrap_or(router));
    let fixed = "--keep-in-foreground --conf-file=/dev/null --pid-file= --no-hosts --bind-dynamic \
                 --except-interface=lo --dhcp-authoritative --leasefile-ro";
    let mut arguments = Vec::from_iter(fixed.split(' ').map(String::from));
    arguments.push(format!("--interface={}", lan.name));
    arguments.push(format!("--dhcp-range={first},{last},{},{LEASE_TIME}", lan.subnet.netmask()));
    if let Some(NameServer { address, domain, reverse_domains, .. }) = server {
        let domains = reverse_domains.iter().chain([domain]);
        arguments.extend(domains.map(|domain| format!("--server=/{domain}/{address}")));
        for option in ["domain-name", "domain-search"] {
            arguments.push(format!("--dhcp-option=option:{option},{domain}"));
        }
    }
    arguments
}

/// The name is in hexadecimal, so that no character of it can end its line.
fn supplicant_config(network: &AccessPoint) -> Result<String> {
    let AccessPoint { ssid, passphrase_file, frequency } = network;
    let ssid = String::from_iter(ssid.bytes().map(|byte| format!("{byte:02x}")));
    let passphrase = passphrase::read(passphrase_file)?;
    Ok(format!(
        "p2p_disabled=1\nnetwork={{\nmode=2\nssid={ssid}\nfrequency={frequency}\nkey_mgmt=WPA-PSK\n\
         proto=RSN\npairwise=CCMP\ngroup=CCMP\nwps_disabled=1\npsk=\"{passphrase}\"\n}}\n"
    ))
}

/// One of the host's programs, run as a child.
struct Program {
    name: &'static str,
    /// Its arguments and its standard input.
    given: (Vec<String>, String),
    child: Option<(Child, Instant)>,
}

impl Program {
    fn new(name: &'static str) -> Self {
        Self { name, given: Default::default(), child: None }
    }

    /// Starts it if it has ended, or was given anything else.
    fn keep_running(&mut self, arguments: Vec<String>, input: String) -> Result<()> {
        let given = (arguments, input);
        if let Some((child, started)) = self.child.as_mut().filter(|_| self.given == given) {
            match child.try_wait()? {
                None => return Ok(()),
                Some(status) if started.elapsed() < RESTART_PAUSE => {
                    bail!("{} has ended, with {status}", self.name)
                }
                Some(_) => {}
            }
        }
        self.stop();
        let spawned = machine::command(self.name).args(&given.0).stdin(Stdio::piped()).spawn();
        let mut child = spawned.with_context(|| format!("cannot run {}", self.name))?;
        // One that does not read it has ended, which the next turn tells.
        _ = child.stdin.take().map(|mut stdin| stdin.write_all(given.1.as_bytes()));
        (self.given, self.child) = (given, Some((child, Instant::now())));
        Ok(())
    }

    fn stop(&mut self) {
        if let Some((mut child, _)) = self.child.take()
            && matches!(child.try_wait(), Ok(None))
        {
            _ = kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGTERM);
            _ = child.wait();
        }
    }
}
