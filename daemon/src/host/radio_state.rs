//! How a radio and the host's country were before manetd changed them, and the way back. Every call here
//! may wait for a driver.

use std::io;

use anyhow::{Context, Result};
use manet_wifi::{Wireless, holder};

use super::blocking::set_up;
use super::devices::{Device, name_of};
use super::journal::{ALL, Change, Entry, Journal, RadioState};

impl Journal {
    /// Notes how a radio is, before it first joins a network.
    pub(crate) fn note_radio(
        &self,
        device: &Device,
        wireless: &Wireless,
        tx_power_set: bool,
    ) -> io::Result<()> {
        if !self.entries().iter().any(|entry| is_of_radio(entry, device.index)) {
            let (iftype, saved_power) = (wireless.state()?.iftype, wireless.saves_power());
            let was = RadioState { iftype, up: device.up, saved_power, tx_power_set };
            self.record(device.index, Change::Radio(was));
        }
        Ok(())
    }

    pub(crate) fn note_country(&self, was: String) {
        self.record(ALL, Change::Country { was });
    }

    /// Gives one radio the mode that it was found in.
    pub(crate) fn give_back_radio(&self, index: u32) -> Result<()> {
        let entry = self.entries().into_iter().find(|entry| is_of_radio(entry, index));
        entry.iter().try_for_each(undo).map(|()| self.forget(entry.as_slice()))
    }
}

fn is_of_radio(entry: &Entry, index: u32) -> bool {
    entry.index == index && matches!(entry.change, Change::Radio(_))
}

/// Undoes a change to a radio or to the country.
pub(super) fn undo(&Entry { index, ref change }: &Entry) -> Result<()> {
    match (change, name_of(index)) {
        (Change::Country { was }, _) => {
            let restored = Wireless::of_host().and_then(|wireless| wireless.set_country(was));
            restored.context("cannot restore the country")
        }
        // A program that has taken the radio since has set it up as it wants it.
        (&Change::Radio(was), Some(name)) if holder(index, &name).is_none() => {
            restore(index, was).with_context(|| format!("{name}: cannot restore its Wi-Fi mode"))
        }
        _ => Ok(()),
    }
}

fn restore(index: u32, was: RadioState) -> io::Result<()> {
    let wireless = Wireless::open(index)?;
    wireless.leave();
    if was.tx_power_set {
        // A driver that refused to set it will refuse this too.
        _ = wireless.set_tx_power(None);
    }
    set_up(index, false)?;
    wireless.set_iftype(was.iftype)?;
    // The radio may be blocked by rfkill, or refuse these in its old mode.
    _ = set_up(index, was.up);
    _ = wireless.set_power_saving(was.saved_power);
    Ok(())
}
