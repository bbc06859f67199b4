//! Frees an interface for manetd, and gives it back.

use anyhow::{Context, Result};
use manet_wifi::{NETWORK_MANAGER, rfkill_switch};

use crate::machine::Device;
use crate::page::{Page, Tone};
use crate::{files, network_manager};

pub(crate) fn take(page: &mut Page, device: &Device) -> Result<()> {
    let (name, switch) = (&device.name, rfkill_switch(&device.name));
    if network_manager::is_installed() {
        let text =
            format!("[device-manetd-{name}]\nmatch-device=interface-name:{name}\nmanaged=0\n");
        files::write_public(page, &network_manager::release_note(name), &text)?;
        if network_manager::set_managed(name, false)? {
            page.quote(Tone::Plain, format!("Took {name} from {NETWORK_MANAGER}."));
        }
        // In this order, it has no time to join a network that it knows.
        if switch.is_some() {
            network_manager::unblock_radios()?;
        }
    }
    if let Some(switch) = switch.filter(|_| device.is_blocked()) {
        std::fs::write(switch.join("soft"), "0")
            .with_context(|| format!("{name}: cannot unblock it"))?;
        match device.is_blocked() {
            true => page.quote(Tone::Plain, format!("A switch blocks {name}: turn it on.")),
            false => page.quote(Tone::Plain, format!("Unblocked {name}.")),
        }
    }
    Ok(())
}

/// `is_there` says whether the interface is plugged in.
pub(crate) fn give_back(page: &mut Page, name: &str, is_there: bool) -> Result<()> {
    let note = network_manager::release_note(name);
    if note.exists() {
        files::remove(page, &note)?;
        network_manager::reload()?;
        if is_there && network_manager::set_managed(name, true)? {
            page.quote(Tone::Plain, format!("Gave {name} back to {NETWORK_MANAGER}."));
        }
    }
    Ok(())
}
