//! Joins an interface to its Wi-Fi network, and keeps it there.

mod cells;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io;
use std::time::Duration;

use manet_config::{Channel, Mode, Network};
use manet_proto::{Instant, LinkAddress};
use manet_wifi::{Join, Obstacle, Wireless, iftype};
use tracing::{info, warn};

use crate::host::{Device, Host};
use crate::os::clock;

/// How often a network is checked for, and a failed join tried again.
pub(crate) const MAINTENANCE_PERIOD: Duration = Duration::from_secs(2);

/// Between scans for other cells. Each stays on the network's own channel.
const SCAN_PERIOD: Duration = Duration::from_secs(10);

/// How long a radio may take from the order to join until it is on its channel.
const JOIN_TIME: Duration = Duration::from_secs(10);

/// Between tries to move to a cell, once the radio has ignored the first. Each drops its traffic.
const MOVE_PERIOD: Duration = Duration::from_secs(120);

/// How long the kernel is given to load a country's rules, and how often it is asked meanwhile.
const COUNTRY_WAIT: Duration = Duration::from_millis(500);
const COUNTRY_POLL: Duration = Duration::from_millis(20);

/// The most stations whose block-ack sessions are ended after one joining: as many as a node can
/// have neighbours.
const MAX_STATIONS: usize = 512;

/// One interface's place in its network.
pub(crate) struct Membership {
    network: Network,
    country: Option<String>,
    bssid: LinkAddress,
    /// The interface that was last joined.
    joined: Option<Wireless>,
    /// When the radio was last told to join.
    ordered: Instant,
    next_scan: Instant,
    /// The stations that have been heard since it joined.
    met: BTreeSet<LinkAddress>,
    /// The refusals that have been reported.
    refusals: BTreeSet<&'static str>,
}

impl Membership {
    pub(crate) fn new(network: Network, country: Option<String>) -> Self {
        Self {
            bssid: cells::usual_bssid(&network.ssid),
            network,
            country,
            joined: None,
            ordered: Instant::ZERO,
            next_scan: Instant::ZERO,
            met: BTreeSet::new(),
            refusals: BTreeSet::new(),
        }
    }

    /// The network, as messages name it.
    pub(crate) fn title(&self) -> String {
        format!("{} network {:?}", self.network.mode, self.network.ssid)
    }

    pub(crate) fn has_joined(&self, device: &Device) -> bool {
        self.joined.as_ref().is_some_and(|wireless| wireless.index() == device.index)
    }

    /// Sees to it that `device` is in the network, and in the right cell.
    pub(crate) async fn maintain(
        &mut self,
        device: &Device,
        host: &mut Host,
    ) -> Result<(), Obstacle> {
        let last = self.joined.take().filter(|wireless| wireless.index() == device.index);
        let wireless = match last {
            Some(wireless) if device.up && self.is_in_network(&wireless) => wireless,
            last => {
                if last.is_some() {
                    info!(kind = "interface", "{}: dropped out of {}", device.name, self.title());
                }
                self.enter(device, host).await?
            }
        };
        if self.network.mode == Mode::Ibss {
            self.follow_cells(&wireless, &device.name)?;
        }
        self.joined = Some(wireless);
        Ok(())
    }

    /// A radio that joins numbers its frames from zero. A station that knew it before would drop its
    /// data as old until the numbers had caught up, while control frames, in another queue, got through.
    pub(crate) fn on_heard(&mut self, station: LinkAddress) {
        if self.met.len() < MAX_STATIONS
            && let Some(wireless) = &self.joined
            && self.met.insert(station)
        {
            let cell = (self.network.mode == Mode::Ibss).then_some(self.bssid);
            // Firmware that handles the cell itself refuses this.
            _ = wireless.end_block_acks(station, cell);
        }
    }

    fn is_in_network(&self, wireless: &Wireless) -> bool {
        let Network { mode, ssid, channel, .. } = &self.network;
        let Ok(state) = wireless.state() else { return false };
        let in_cell = || wireless.cells().is_ok_and(|cells| cells.iter().any(|cell| cell.joined));
        let on_air = || state.frequency.map_or_else(in_cell, |own| own == channel.frequency);
        state.iftype == iftype(*mode)
            && match mode {
                // The name is set by the order alone, which the driver may fail to carry out.
                Mode::Ibss => {
                    state.ssid.as_deref() == Some(ssid.as_bytes())
                        && (clock::now() - self.ordered < JOIN_TIME || on_air())
                }
                Mode::Mesh => state.frequency == Some(channel.frequency),
            }
    }

    async fn enter(&mut self, device: &Device, host: &mut Host) -> Result<Wireless, Obstacle> {
        let (mode, name) = (self.network.mode, &device.name);
        let wireless = Wireless::claim(device.index, name, &self.network)?;
        let state = wireless.state()?;
        self.check_rules(&wireless, name, host).await?;

        host.note_radio(device, &wireless, self.network.tx_power.is_some())?;
        // Most drivers take this order only before the change of mode, and some only after.
        _ = wireless.set_power_saving(false);
        wireless.leave();
        if state.iftype != iftype(mode) {
            host.set_up(device.index, false).await?;
            wireless.set_iftype(iftype(mode))?;
        }
        host.set_up(device.index, true).await?;
        self.join(&wireless, name)?;
        if wireless.saves_power() {
            self.report(name, "to stop saving power", wireless.set_power_saving(false));
        }
        if self.network.tx_power.is_some() {
            self.report(name, "`tx_power`", wireless.set_tx_power(self.network.tx_power));
        }
        let frequency = self.network.channel.frequency;
        info!(kind = "interface", "{name}: joined {} on {frequency} MHz", self.title());
        Ok(wireless)
    }

    /// Sets the country, and checks that its rules allow the frequency.
    async fn check_rules(
        &mut self,
        wireless: &Wireless,
        name: &str,
        host: &mut Host,
    ) -> Result<(), Obstacle> {
        let present = wireless.country()?;
        if let Some(wanted) = self.country.take_if(|wanted| *wanted != present) {
            host.note_country(present);
            let result = adopt_country(wireless, &wanted).await;
            self.report(name, "`country`", result);
        }
        wireless.may_send_on(self.network.channel.frequency)
    }

    /// Joins with as many of the optional settings as the driver takes.
    fn join(&mut self, wireless: &Wireless, name: &str) -> io::Result<()> {
        let Network { mode, ref ssid, channel, multicast_rate, .. } = self.network;
        let (bssid, frequency) = (self.bssid, channel.frequency);
        let mut widths = vec![Some(channel), Channel::new(frequency, 20), None];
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
        self.ordered = clock::now();
        self.met.clear();
        let Some(refusal) = refusal else { return Ok(()) };
        let Some((width, rate)) = taken else { return Err(refusal) };
        if width != Some(channel) {
            self.report(name, "`channel_width`", Err(&refusal));
        }
        if rate.is_none() {
            self.report(name, "`multicast_rate`", Err(&refusal));
        }
        Ok(())
    }

    fn report(&mut self, name: &str, what: &'static str, result: Result<(), impl Display>) {
        if let Err(error) = result
            && self.refusals.insert(what)
        {
            warn!(
                kind = "interface",
                "{name}: the driver refused {what}, so going on without: {error}"
            );
        }
    }

    fn follow_cells(&mut self, wireless: &Wireless, name: &str) -> io::Result<()> {
        if let Some(better) =
            cells::better_cell(&self.network, &wireless.cells().unwrap_or_default())
        {
            if better == self.bssid && clock::now() - self.ordered < MOVE_PERIOD {
                if clock::now() - self.ordered > JOIN_TIME {
                    self.report(name, "the move to another cell", Err("it stays in its own"));
                }
                return Ok(());
            }
            info!(kind = "interface", "{name}: moving to cell {better} of the same network");
            self.bssid = better;
            wireless.leave();
            self.join(wireless, name)?;
        } else if self.next_scan <= clock::now() {
            self.next_scan = clock::now() + SCAN_PERIOD;
            // A radio that is busy now, or cannot scan, may still hear other cells' beacons.
            _ = wireless.scan(self.network.channel.frequency);
        }
        Ok(())
    }
}

async fn adopt_country(wireless: &Wireless, country: &str) -> io::Result<()> {
    wireless.set_country(country)?;
    let deadline = clock::now() + COUNTRY_WAIT;
    while wireless.country()? != country {
        if clock::now() >= deadline {
            return Err(io::Error::other(
                "the kernel has no rules for it; check the code, and that wireless-regdb is installed",
            ));
        }
        tokio::time::sleep(COUNTRY_POLL).await;
    }
    Ok(())
}
