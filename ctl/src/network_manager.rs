//! NetworkManager, which holds the radio on most desktops and on Raspberry Pi OS.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use manet_wifi::{NETWORK_MANAGER, is_running};

use crate::machine::run;

const CONFIG_DIR: &str = "/etc/NetworkManager";

/// Where it keeps its switch for all radios. Raspberry Pi OS comes with that off.
const STATE: &str = "/var/lib/NetworkManager/NetworkManager.state";
const SWITCHED_OFF: &str = "WirelessEnabled=false";

pub(crate) fn is_installed() -> bool {
    Path::new(CONFIG_DIR).exists()
}

/// The file that tells it to leave an interface alone.
pub(crate) fn release_note(interface: &str) -> PathBuf {
    format!("{CONFIG_DIR}/conf.d/manetd-{interface}.conf").into()
}

pub(crate) fn blocks_radios() -> bool {
    is_running(NETWORK_MANAGER) && state_while_off().is_some()
}

fn state_while_off() -> Option<String> {
    fs::read_to_string(STATE).ok().filter(|state| state.contains(SWITCHED_OFF))
}

/// Has it take an interface now, or let go of it. Says whether it runs.
pub(crate) fn set_managed(interface: &str, is_managed: bool) -> Result<bool> {
    tell(&["device", "set", interface, "managed", if is_managed { "yes" } else { "no" }])
}

/// Has it read its config files again.
pub(crate) fn reload() -> Result<()> {
    tell(&["general", "reload", "conf"]).map(drop)
}

/// Has it leave radios unblocked from now on.
pub(crate) fn unblock_radios() -> Result<()> {
    if !tell(&["radio", "wifi", "on"])?
        && let Some(state) = state_while_off()
    {
        fs::write(STATE, state.replace(SWITCHED_OFF, "WirelessEnabled=true"))
            .with_context(|| format!("{STATE}: cannot turn Wi-Fi on"))?;
    }
    Ok(())
}

/// Says whether it runs.
fn tell(arguments: &[&str]) -> Result<bool> {
    let runs = is_running(NETWORK_MANAGER);
    if runs {
        run("nmcli", arguments)?;
    }
    Ok(runs)
}
