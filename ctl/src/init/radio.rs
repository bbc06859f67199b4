//! Picks the interface for a new config.

use anyhow::{Context, Result, bail, ensure};
use manet_config::Mode;
use manet_problem::problem;
use manet_wifi::{Obstacle, Wireless};

use crate::cli::Init;
use crate::machine::Device;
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
