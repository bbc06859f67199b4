//! Makes this node the router of a LAN, which `manetctl host` then serves.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ipnet::{IpNet, Ipv4Net};
use manet_config::{DEFAULT_SSID, Lan, MAX_SSID, lan_pool};
use manet_problem::problem;
use manet_proto::control::{Query, Status};
use manet_proto::overlap;
use manet_wifi::{NETWORK_MANAGER, Wireless, holder};
use serde_json::json;

use super::device_named;
use super::section::ConfigFile;
use crate::cli::ShareLan;
use crate::client::Client;
use crate::doctor::unserved;
use crate::machine::{self, Device, HOST_SERVICE, has_service, wait_until};
use crate::page::{Page, Tone};
use crate::uplinks::announcements;
use crate::{files, passphrase, takeover};

/// The length of a LAN's prefix.
const SUBNET_LENGTH: u8 = 24;

/// Inquiries before a subnet counts as free, since no flood reaches every node.
const INQUIRIES: usize = 3;

/// How long `manetctl host` is given to start a LAN, and to end one.
const START_TIME: Duration = Duration::from_secs(20);
const STOP_TIME: Duration = Duration::from_secs(5);

/// Checks everything before it changes anything. Settings that are not given stay as an earlier run has made them.
pub(super) fn start(
    page: &mut Page,
    client: &Client,
    file: &ConfigFile,
    options: &ShareLan,
) -> Result<()> {
    let device = device_named(&options.interface)?;
    let (name, status) = (&device.name, client.ask::<Status>(Query::Status).ok());
    let old = file.config.lans.iter().find(|lan| lan.name == *name);
    let old_network = old.and_then(|old| old.access_point.as_ref());
    let radio = radio_of(&device, options, old)?;
    let mut keys = vec![
        ("subnet", json!(free_subnet(client, file, status.as_ref(), &device, old)?.to_string())),
        ("nat", json!(old.is_none_or(|old| old.nat))),
    ];
    if radio.is_some() {
        let ssid = options.ssid.clone().or(old_network.map(|old| old.ssid.clone()));
        let path = old_network.map_or(passphrase_path(file, name), |it| it.passphrase_file.clone());
        keys.extend([
            ("ssid", json!(ssid.unwrap_or_else(|| usual_ssid(status.as_ref())))),
            ("passphrase_file", json!(path.to_string_lossy())),
            ("frequency", json!(options.frequency.or(old_network.map(|old| old.frequency)))),
        ]);
    }
    let draft = file.with("lan", name, &keys)?;
    let lan = draft.config.lans.iter().find(|lan| lan.name == *name).context("it has no LAN")?;
    if old.is_none() {
        ensure_free(&device, options.take, radio.is_some())?;
    }
    ensure_installed("dnsmasq", "dnsmasq-base")?;
    let mut passphrase = None;
    if let Some((radio, network)) = radio.zip(lan.access_point.as_ref()) {
        ensure_installed("wpa_supplicant", "wpasupplicant")?;
        radio.may_send_on(network.frequency).map_err(|it| it.problem().about(name))?;
        passphrase = Some(choose_passphrase(options, &network.passphrase_file)?);
    }

    if status.is_some() && has_service(&file.path) {
        machine::run("systemctl", &["start", HOST_SERVICE])?;
    }

    let is_running = draft.apply(client)?;
    if let Some((network, passphrase)) = lan.access_point.as_ref().zip(passphrase.as_ref()) {
        files::write_secret(&network.passphrase_file, passphrase)?;
    }
    takeover::take(page, &device)?;
    if is_running && has_service(&file.path) {
        wait_until(START_TIME, || unserved(lan).is_none());
        if let Some(lack) = unserved(lan) {
            bail!(problem!(
                "the config has the LAN, but {name} {lack}",
                "`journalctl -u {HOST_SERVICE}` says why. To undo it: sudo manetctl share lan {name} --stop"
            ));
        }
    }
    let Lan { subnet, access_point, .. } = lan;
    page.quote(Tone::Good, format!("{name} has the LAN {subnet}, with DHCP and DNS."));
    if let Some((network, passphrase)) = access_point.as_ref().zip(passphrase) {
        page.gap();
        page.facts(&[("  Wi-Fi network", &network.ssid), ("  passphrase", &passphrase)]);
        page.gap();
    }
    page.quote(Tone::Plain, format!("To undo that: sudo manetctl share lan {name} --stop"));
    Ok(())
}

pub(super) fn stop(
    page: &mut Page,
    client: &Client,
    file: &ConfigFile,
    options: &ShareLan,
) -> Result<()> {
    let name = &options.interface;
    file.without("lan", name)?.apply(client)?;
    for lan in file.config.lans.iter().filter(|lan| lan.name == *name) {
        let is_served = || device_named(name).is_ok_and(|it| it.networks.contains(&lan.router()));
        wait_until(STOP_TIME, || !is_served());
    }
    let passphrase = passphrase_path(file, name);
    if passphrase.exists() {
        files::remove(page, &passphrase)?;
    }
    takeover::give_back(page, name, device_named(name).is_ok())?;
    page.quote(Tone::Plain, format!("{name} is no longer shared."));
    Ok(())
}

/// The interface's radio, if it is to be an access point.
fn radio_of(device: &Device, options: &ShareLan, old: Option<&Lan>) -> Result<Option<Wireless>> {
    let name = &device.name;
    let is_asked =
        options.ssid.is_some() || options.passphrase.is_some() || options.frequency.is_some();
    if options.no_access_point || (!is_asked && old.is_some_and(|old| old.access_point.is_none())) {
        return Ok(None);
    }
    let radio = Wireless::open(device.index).and_then(|it| Ok((it.can_be_access_point()?, it)));
    match radio {
        Ok((true, radio)) => Ok(Some(radio)),
        Ok((false, _)) => bail!(problem!(
            "{name} cannot be an access point",
            "`iw list` shows its modes. Use another card, or a cable."
        )),
        Err(_) if is_asked => bail!(problem!(
            "{name} is not a radio",
            "Leave out --ssid, --passphrase and --frequency."
        )),
        Err(_) => Ok(None),
    }
}

/// A DHCP server on another router's network would lead its hosts astray.
fn ensure_free(device: &Device, take: bool, needs_radio: bool) -> Result<()> {
    let name = &device.name;
    let network = device.networks.iter().find(|network| !network.addr().is_link_local());
    if let Some(network) = network.filter(|_| !take).map(Ipv4Net::trunc) {
        bail!(problem!(
            "{name} is in the network {network} already",
            "If that has no other router, add --take. To use its internet instead, run `sudo \
             manetctl share uplink {name}`."
        ));
    }
    if let Some(program) =
        holder(device.index, name).filter(|&it| needs_radio && it != NETWORK_MANAGER)
    {
        bail!(problem!(
            "{name} is in use by {program}",
            "Stop that for this interface. If it runs the access point, add --no-access-point."
        ));
    }
    Ok(())
}

fn ensure_installed(program: &str, package: &str) -> Result<()> {
    ensure!(
        machine::command(program).arg("-v").output().is_ok(),
        problem!("{program} is not installed", "Run: sudo apt install {package}")
    );
    Ok(())
}

/// The `old` subnet unless another node has it. Otherwise the search starts at a place that follows from
/// the node's address, so that nodes which cannot hear each other seldom choose the same.
fn free_subnet(
    client: &Client,
    file: &ConfigFile,
    status: Option<&Status>,
    device: &Device,
    old: Option<&Lan>,
) -> Result<Ipv4Net> {
    let pool = lan_pool(file.config.address);
    let others = machine::devices()?.into_iter().filter(|other| other.index != device.index);
    let lans = file.config.lans.iter().filter(|lan| lan.name != device.name).map(|lan| lan.subnet);
    let mut taken = Vec::from_iter(others.flat_map(|it| it.networks).chain(lans).map(IpNet::from));
    if let Some(status) = status.filter(|status| status.neighbors > 0) {
        let foreign =
            announcements(client, INQUIRIES)?.into_iter().filter(|it| it.gateway != status.address);
        taken.extend(foreign.filter_map(|it| it.prefix.parse::<IpNet>().ok()));
    }
    // Beside the route to a wider network, such as the internet, a LAN's own wins.
    taken.retain(|other| other.prefix_len() >= pool.prefix_len());
    let own = status.map_or(file.config.address.addr(), |status| Ipv4Addr::from(status.address));
    let mut subnets = Vec::from_iter(pool.subnets(SUBNET_LENGTH)?);
    let place =
        own.octets().iter().skip(2).map(|&it| usize::from(it)).sum::<usize>() % subnets.len();
    subnets.rotate_left(place);
    let mut choices = old.map(|old| old.subnet).into_iter().chain(subnets);
    choices.find(|&subnet| !taken.iter().any(|&other| overlap(subnet.into(), other))).with_context(|| {
        problem!(
            "every subnet of {pool} is taken",
            "`manetctl prefixes` and `ip address` show by whom. Write a [[lan]] section with another."
        )
    })
}

fn usual_ssid(status: Option<&Status>) -> String {
    let name = status.and_then(|status| status.name.as_ref()).map_or("lan", |name| name.as_str());
    let ssid = format!("{DEFAULT_SSID}-{name}");
    ssid[..ssid.floor_char_boundary(MAX_SSID)].into()
}

fn passphrase_path(file: &ConfigFile, interface: &str) -> PathBuf {
    file.path.with_file_name(format!("{interface}.passphrase"))
}

fn choose_passphrase(options: &ShareLan, path: &Path) -> Result<String> {
    match options.passphrase.as_deref() {
        None if path.exists() => passphrase::read(path),
        None => passphrase::draw(),
        Some(given) => passphrase::checked(&machine::or_from_input(given)?).context("--passphrase"),
    }
}
