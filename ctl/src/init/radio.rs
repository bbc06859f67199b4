//! Picks the interface for a new config, and frees it when asked to.

use anyhow::{Context, Result, bail, ensure};
use manet_config::Mode;
use manet_problem::problem;
use manet_wifi::{NETWORK_MANAGER, Obstacle, Wireless, rfkill_switch};

use super::files;
use crate::cli::Init;
use crate::machine::Device;
use crate::network_manager;
use crate::page::{Page, Tone};
use crate::words::list;

/// The interface, and the mode to put it in if it is a radio.
pub(super) fn choose<'a>(
    devices: &'a [Device],
    options: &Init,
) -> Result<(&'a Device, Option<Mode>)> {
    let mode = options.mode.unwrap_or(Mode::Ibss);
    let can_join = |device: &Device| {
        Wireless::open(device.index).and_then(|wireless| wireless.supports(mode)).ok()
    };
    let names = list(devices.iter().map(|device| &device.name).filter(|&name| name != "lo"), ", ");
    if let Some(name) = &options.interface {
        let device = devices
            .iter()
            .find(|device| device.name == *name)
            .with_context(|| problem!("there is no interface {name:?}", "Use one of: {names}."))?;
        ensure!(can_join(device) != Some(false), Obstacle::LacksMode(mode).problem().about(name));
        return Ok((device, can_join(device).map(|_| mode)));
    }
    // A radio that has a network may carry the session that runs this.
    let able = devices.iter().filter(|device| can_join(device) == Some(true));
    match able.min_by_key(|device| device.networks.iter().any(|network| network.prefix_len() < 32))
    {
        Some(device) => Ok((device, Some(mode))),
        None if devices.iter().any(|device| can_join(device).is_some()) => bail!(problem!(
            "no radio here has {mode} mode",
            "`iw list` shows their modes. Try another --mode on every node, or another card."
        )),
        None => bail!(problem!(
            "this machine has no Wi-Fi interface",
            "Plug one in, or name a cable's with --interface. There are: {names}."
        )),
    }
}

pub(super) fn take(page: &mut Page, device: &Device) -> Result<()> {
    let name = &device.name;
    if network_manager::is_installed() {
        let text =
            format!("[device-manetd-{name}]\nmatch-device=interface-name:{name}\nmanaged=0\n");
        files::write_public(page, &network_manager::release_note(name), &text)?;
        if network_manager::release(name)? {
            page.quote(Tone::Plain, format!("Took {name} from {NETWORK_MANAGER}."));
        }
    }
    if let Some(switch) = rfkill_switch(name).filter(|_| device.is_blocked()) {
        std::fs::write(switch.join("soft"), "0")
            .with_context(|| format!("{name}: cannot unblock it"))?;
        match device.is_blocked() {
            true => page.quote(Tone::Plain, format!("A switch blocks {name}: turn it on.")),
            false => page.quote(Tone::Plain, format!("Unblocked {name}.")),
        }
    }
    Ok(())
}
