//! Joins an interface to its Wi-Fi network, and keeps it there.

mod cells;
#[cfg(test)]
mod fake;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io;
use std::time::Duration;

use manet_config::{Channel, Mode, Network};
use manet_proto::{Instant, LinkAddress};

use crate::nl80211::Join;
use crate::obstacle::INTERSECTION;
use crate::{Driver, Obstacle, Wireless, iftype};

/// Between scans for other cells. Each stays on the network's own channel, but firmware may stall data for
/// it all the same. So they are rare while data flows.
const SCAN_PERIOD: Duration = Duration::from_secs(10);
const BUSY_SCAN_PERIOD: Duration = Duration::from_secs(300);

/// How long a radio may take from the order to join until it is on its channel.
const JOIN_TIME: Duration = Duration::from_secs(10);

/// Between tries to move to a cell, once the radio has ignored the first. Each drops its traffic. A radio
/// that hides its cell also joins anew when it has heard no node for this long.
const MOVE_PERIOD: Duration = Duration::from_secs(120);

/// How long the kernel is given to load a country's rules, and a driver to join at once.
const SHORT_WAIT: Duration = Duration::from_millis(500);
const POLL_PERIOD: Duration = Duration::from_millis(20);

/// The state of an interface, apart from Wi-Fi.
#[derive(Clone, Copy, Default)]
#[expect(missing_docs, reason = "these are the kernel's words")]
pub struct Link {
    pub up: bool,
    pub has_carrier: bool,
}

/// What one interface's [`Membership`] needs besides nl80211.
pub trait Platform {
    /// The interface's name.
    fn name(&self) -> &str;
    /// Its driver.
    fn driver(&self) -> &Driver;
    /// Its state now.
    fn link(&self) -> io::Result<Link>;
    /// Brings it up or down.
    fn set_up(&self, up: bool) -> io::Result<()>;
    /// When a node was last heard on it.
    fn last_heard(&self) -> Instant;
    /// Whether it has carried data lately.
    fn is_busy(&self) -> bool;
    /// The radio is about to be changed.
    fn note_radio(&self, wireless: &Wireless, tx_power_set: bool) -> io::Result<()>;
    /// The host's country is about to be changed from this one.
    fn note_country(&self, was: String);
    /// The time.
    fn now(&self) -> Instant;
    /// Waits.
    fn sleep(&self, time: Duration);
    /// Tells the operator news of the interface.
    fn tell(&self, news: String);
    /// The same for something that they should fix.
    fn warn(&self, warning: String);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Out,
    /// The driver has taken the order to join, which it may fail to carry out.
    Ordered,
    Joined,
}

/// One interface's place in its network.
pub struct Membership {
    network: Network,
    country: Option<String>,
    bssid: LinkAddress,
    stage: Stage,
    /// When the radio was last told to join.
    ordered: Instant,
    /// The multicast rate is yet to be set since. ath10k applies it only once it has its channel.
    awaits_rate: bool,
    last_scan: Option<Instant>,
    /// The refusals that have been reported.
    refusals: BTreeSet<&'static str>,
}

impl Membership {
    /// One that has yet to join.
    pub fn new(network: Network, country: Option<String>) -> Self {
        Self {
            bssid: cells::usual_bssid(&network.ssid),
            network,
            country,
            stage: Stage::Out,
            ordered: Instant::ZERO,
            awaits_rate: false,
            last_scan: None,
            refusals: BTreeSet::new(),
        }
    }

    /// The interface is now another device.
    pub fn start_over(&mut self) {
        self.stage = Stage::Out;
    }

    /// When the radio was last told to join, if it has joined.
    pub fn joined(&self) -> Option<Instant> {
        (self.stage == Stage::Joined).then_some(self.ordered)
    }

    /// Sees to it that the radio is in the network, and in the right cell.
    pub fn maintain(&mut self, wireless: &Wireless, host: &impl Platform) -> Result<(), Obstacle> {
        if self.stage != Stage::Out && !self.is_in_network(wireless, host) {
            let is_up = host.link()?.up;
            match std::mem::replace(&mut self.stage, Stage::Out) {
                Stage::Ordered if is_up => return Err(Obstacle::NoCarrier),
                Stage::Joined => host.tell(format!("dropped out of {}", self.network)),
                _ => {}
            }
        }
        if self.stage == Stage::Out {
            self.enter(wireless, host)?;
        }
        if self.stage == Stage::Ordered && wait_until(host, || Ok(host.link()?.has_carrier))? {
            self.stage = Stage::Joined;
            host.tell(format!("joined {} on {} MHz", self.network, self.network.channel.frequency));
        }
        if self.stage == Stage::Joined && self.awaits_rate && host.link()?.has_carrier {
            self.awaits_rate = false;
            _ = wireless.set_multicast_rate(self.network.multicast_rate);
        }
        if self.stage == Stage::Joined && self.network.mode == Mode::Ibss {
            self.follow_cells(wireless, host).inspect_err(|_| self.stage = Stage::Out)?;
        }
        Ok(())
    }

    /// A radio that joins numbers its frames from zero. A station that knew it before would drop its
    /// data as old until the numbers had caught up, while control frames, in another queue, got through.
    pub fn end_block_acks(&self, wireless: &Wireless, station: LinkAddress) {
        let cell = (self.network.mode == Mode::Ibss).then_some(self.bssid);
        // Firmware that handles the cell itself refuses this.
        _ = wireless.end_block_acks(station, cell);
    }

    fn is_in_network(&self, wireless: &Wireless, host: &impl Platform) -> bool {
        let Network { mode, ssid, channel, .. } = &self.network;
        let (Ok(state), Ok(link)) = (wireless.state(), host.link()) else { return false };
        let in_cell = || wireless.cells().is_ok_and(|cells| cells.iter().any(|cell| cell.joined));
        let on_air = || state.frequency.map_or_else(in_cell, |own| own == channel.frequency);
        link.up
            && state.iftype == iftype(*mode)
            && match mode {
                // The name is set by the order alone, which the driver may fail to carry out.
                Mode::Ibss => {
                    state.ssid.as_deref() == Some(ssid.as_bytes())
                        && (host.now() - self.ordered < JOIN_TIME || (link.has_carrier && on_air()))
                }
                Mode::Mesh => state.frequency == Some(channel.frequency),
            }
    }

    fn enter(&mut self, wireless: &Wireless, host: &impl Platform) -> Result<(), Obstacle> {
        let mode = self.network.mode;
        wireless.may_join(host.name(), &self.network)?;
        let state = wireless.state()?;
        self.check_rules(wireless, host)?;

        host.note_radio(wireless, self.network.tx_power.is_some())?;
        // Most drivers take this order only before the change of mode, and some only after.
        _ = wireless.set_power_saving(false);
        wireless.leave();
        if state.iftype != iftype(mode) {
            host.set_up(false)?;
            wireless.set_iftype(iftype(mode))?;
        }
        host.set_up(true)?;
        self.join(wireless, host)?;
        self.stage = Stage::Ordered;
        if wireless.saves_power() {
            self.report(host, "to stop saving power", wireless.set_power_saving(false));
        }
        if self.network.tx_power.is_some() {
            self.report(host, "`tx_power`", wireless.set_tx_power(self.network.tx_power));
        }
        Ok(())
    }

    /// Sets the country, and checks that its rules allow the frequency.
    fn check_rules(&mut self, wireless: &Wireless, host: &impl Platform) -> Result<(), Obstacle> {
        const WORLD: &str = "00";
        let present = wireless.country()?;
        if let Some(wanted) = self.country.take_if(|wanted| *wanted != present) {
            // The codes with digits are the kernel's own, and only the world's can be asked for. An
            // intersection does not show which country the host had, so there is none to go back to.
            if present != INTERSECTION {
                let is_code = present.bytes().all(|letter| letter.is_ascii_alphabetic());
                host.note_country(if is_code { present } else { WORLD.into() });
            }
            self.report(host, "`country`", adopt_country(wireless, &wanted, host));
        }
        wireless.may_send_on(self.network.channel.frequency)
    }

    /// Joins with as many of the optional settings as the driver takes.
    fn join(&mut self, wireless: &Wireless, host: &impl Platform) -> io::Result<()> {
        let Network { mode, ref ssid, channel, multicast_rate, .. } = self.network;
        let (bssid, frequency) = (self.bssid, channel.frequency);
        let narrow = Channel::new(frequency, 20);
        let mut widths = vec![Some(channel), narrow, None];
        widths.dedup();
        let (mut refusal, mut taken) = (None, None);
        let tries =
            widths.into_iter().flat_map(|width| [(width, Some(multicast_rate)), (width, None)]);
        for (channel, multicast_rate) in tries {
            match wireless.join(&Join { mode, ssid, bssid, frequency, channel, multicast_rate }) {
                Ok(()) => {
                    taken = Some((channel, multicast_rate));
                    break;
                }
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        (self.ordered, self.awaits_rate) = (host.now(), true);
        let Some(refusal) = refusal else { return Ok(()) };
        let Some((width, rate)) = taken else { return Err(refusal) };
        // A channel without 802.11n, which is all that a Pi offers, is 20 MHz wide too.
        if width.or(narrow) != Some(channel) {
            self.report(host, "`channel_width`", Err(&refusal));
        }
        if rate.is_none() {
            self.report(host, "`multicast_rate`", Err(&refusal));
        }
        Ok(())
    }

    fn report(
        &mut self,
        host: &impl Platform,
        what: &'static str,
        result: Result<(), impl Display>,
    ) {
        if let Err(error) = result
            && self.refusals.insert(what)
        {
            host.warn(format!("the driver refused {what}, so going on without: {error}"));
        }
    }

    fn follow_cells(&mut self, wireless: &Wireless, host: &impl Platform) -> io::Result<()> {
        let (now, cells) = (host.now(), wireless.cells().unwrap_or_default());
        let is_alone = now - self.ordered.max(host.last_heard()) >= MOVE_PERIOD;
        if let Some(better) = cells::better_cell(&self.network, &cells) {
            if better == self.bssid && now - self.ordered < MOVE_PERIOD {
                if now - self.ordered > JOIN_TIME {
                    self.report(host, "the move to another cell", Err("it stays in its own"));
                }
                return Ok(());
            }
            host.tell(format!("moving to cell {better} of the same network"));
            self.bssid = better;
        } else if !(is_alone && host.driver().hides_its_cell()) {
            let period = if host.is_busy() { BUSY_SCAN_PERIOD } else { SCAN_PERIOD };
            if self.last_scan.is_none_or(|last| now - last >= period) {
                self.last_scan = Some(now);
                // A radio that is busy now, or cannot scan, may still hear other cells' beacons.
                _ = wireless.scan(self.network.channel.frequency);
            }
            return Ok(());
        }
        wireless.leave();
        self.join(wireless, host)
    }
}

fn adopt_country(wireless: &Wireless, country: &str, host: &impl Platform) -> io::Result<()> {
    wireless.set_country(country)?;
    if wait_until(host, || Ok([country, INTERSECTION].contains(&wireless.country()?.as_str())))? {
        return Ok(());
    }
    Err(io::Error::other(
        "the kernel has no rules for it; check the code, and that wireless-regdb is installed",
    ))
}

/// Says whether it came to hold within a short wait.
fn wait_until(host: &impl Platform, holds: impl Fn() -> io::Result<bool>) -> io::Result<bool> {
    let deadline = host.now() + SHORT_WAIT;
    while !holds()? {
        if host.now() >= deadline {
            return Ok(false);
        }
        host.sleep(POLL_PERIOD);
    }
    Ok(true)
}
