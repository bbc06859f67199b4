//! The commands of nl80211 that manetd uses, for one interface.

use std::io;
use std::time::Duration;

use manet_config::{Channel, Mode};
use manet_genl::{Attributes, Family};
use manet_proto::{LinkAddress, Rate, Station};

use crate::Driver;
use crate::numbers::{attr, command};

const TX_POWER_AUTOMATIC: u32 = 0;
const TX_POWER_FIXED: u32 = 2;

/// The kbit/s that a bitrate is counted in. An expected throughput is in kbit/s.
const BITRATE_UNIT: u32 = 100;

/// The most peers that an 802.11s mesh can be told to take, and the seconds for which it keeps a silent one.
/// With Linux's 32 and half an hour, a node that moves soon has no room for the peers around it.
const MAX_PEERS: u16 = 255;
const PEER_TIMEOUT: u32 = 60;

/// Set in the capabilities that an ad hoc cell announces.
const CAPABILITY_IBSS: u16 = 1 << 1;

/// The priorities whose frames Linux aggregates: all but the two for voice.
const AGGREGATED: std::ops::Range<u8> = 0..6;

/// `NL80211_IFTYPE_AP`.
const ACCESS_POINT: u32 = 3;

/// What an interface is, as `NL80211_IFTYPE_*` numbers it.
pub fn iftype(mode: Mode) -> u32 {
    match mode {
        Mode::Ibss => 1,
        Mode::Mesh => 7,
    }
}

/// What an interface is doing.
pub struct State {
    /// As [`iftype`] numbers it.
    pub iftype: u32,
    /// The network that it is in or serves, unless that is a mesh.
    pub ssid: Option<Vec<u8>>,
    /// In MHz, while it is on a channel.
    pub frequency: Option<u32>,
    /// The width of that channel, in MHz.
    pub width: Option<u32>,
    /// In dBm, if the driver tells.
    pub tx_power: Option<f64>,
}

/// What the rules of the host's country demand on one channel.
pub(crate) struct Rules {
    pub(crate) detect_radar: bool,
    pub(crate) do_not_send: bool,
}

/// An ad hoc cell that the radio has heard or is in.
pub struct Cell {
    /// Its address.
    pub bssid: LinkAddress,
    /// Its name.
    pub ssid: Vec<u8>,
    /// In MHz.
    pub frequency: u32,
    /// The time since it was heard.
    pub age: Duration,
    /// Whether the radio is in it.
    pub joined: bool,
}

/// How to join, where a driver may refuse what is optional.
pub(crate) struct Join<'a> {
    /// The kind of network.
    pub(crate) mode: Mode,
    /// Its name.
    pub(crate) ssid: &'a str,
    /// The cell to ask for.
    pub(crate) bssid: LinkAddress,
    /// In MHz.
    pub(crate) frequency: u32,
    /// Without it, the radio uses the plain 20 MHz of 802.11a and g.
    pub(crate) channel: Option<Channel>,
    /// In Mbit/s.
    pub(crate) multicast_rate: Option<f64>,
}

/// Whatever answers nl80211's commands.
pub(crate) trait Nl80211 {
    fn call(&self, command: u8, attributes: Attributes) -> io::Result<Attributes>;
    fn dump(&self, command: u8, attributes: Attributes) -> io::Result<Vec<Attributes>>;
}

impl Nl80211 for Family {
    fn call(&self, command: u8, attributes: Attributes) -> io::Result<Attributes> {
        self.call(command, attributes)
    }

    fn dump(&self, command: u8, attributes: Attributes) -> io::Result<Vec<Attributes>> {
        self.dump(command, attributes)
    }
}

/// One Wi-Fi interface. Any call may wait for its driver.
pub struct Wireless {
    family: Box<dyn Nl80211>,
    index: u32,
}

impl Wireless {
    /// Fails unless the interface with this index is a Wi-Fi interface.
    pub fn open(index: u32) -> io::Result<Self> {
        let wireless = Self::through(Family::open("nl80211")?, index);
        wireless.state().map(|_| wireless)
    }

    pub(crate) fn through(family: impl Nl80211 + 'static, index: u32) -> Self {
        Self { family: Box::new(family), index }
    }

    /// Opens nl80211 without an interface, to read or set the host's country.
    pub fn of_host() -> io::Result<Self> {
        Ok(Self::through(Family::open("nl80211")?, 0))
    }

    /// The interface's index.
    pub fn index(&self) -> u32 {
        self.index
    }

    fn this(&self) -> Attributes {
        Attributes::default().with_number(attr::IFINDEX, self.index)
    }

    fn order(&self, command: u8, attributes: Attributes) -> io::Result<()> {
        self.family.call(command, attributes).map(drop)
    }

    /// What the interface is doing.
    pub fn state(&self) -> io::Result<State> {
        let reply = self.family.call(command::GET_INTERFACE, self.this())?;
        Ok(State {
            iftype: reply.number(attr::IFTYPE).unwrap_or_default(),
            ssid: reply.get(attr::SSID).map(Vec::from),
            frequency: reply.number(attr::WIPHY_FREQ),
            // Widths up to 80 MHz are numbered from 0, and the first is 20 MHz without 802.11n.
            width: reply
                .number(attr::CHANNEL_WIDTH)
                .filter(|&code| code <= 3)
                .map(|code| 10 << code.max(1)),
            tx_power: reply
                .number(attr::WIPHY_TX_POWER_LEVEL)
                .map(|level| f64::from(level.cast_signed()) / 100.0),
        })
    }

    /// Changes the interface's type. It must be down.
    pub fn set_iftype(&self, iftype: u32) -> io::Result<()> {
        self.order(command::SET_INTERFACE, self.this().with_number(attr::IFTYPE, iftype))
    }

    fn radio(&self) -> io::Result<Vec<Attributes>> {
        self.family.dump(command::GET_WIPHY, self.this().with(attr::SPLIT_WIPHY_DUMP, []))
    }

    /// Whether the card has this mode.
    pub fn supports(&self, mode: Mode) -> io::Result<bool> {
        self.has_iftype(iftype(mode))
    }

    /// Whether the card can be an access point.
    pub fn can_be_access_point(&self) -> io::Result<bool> {
        self.has_iftype(ACCESS_POINT)
    }

    fn has_iftype(&self, iftype: u32) -> io::Result<bool> {
        let has = |part: &Attributes| part.nested(attr::SUPPORTED_IFTYPES).has(iftype as u16);
        Ok(self.radio()?.iter().any(has))
    }

    /// `None` if the card has no channel at `frequency`.
    pub(crate) fn rules(&self, frequency: u32) -> io::Result<Option<Rules>> {
        let bands =
            self.radio()?.into_iter().flat_map(|part| part.nested(attr::WIPHY_BANDS).items());
        let mut channels = bands.flat_map(|band| band.nested(attr::BAND_FREQS).items());
        let found = channels.find(|found| found.number(attr::FREQUENCY_FREQ) == Some(frequency));
        Ok(found.map(|channel| Rules {
            detect_radar: channel.has(attr::FREQUENCY_RADAR),
            do_not_send: channel.has(attr::FREQUENCY_DISABLED)
                || channel.has(attr::FREQUENCY_NO_IR),
        }))
    }

    /// The country whose rules the whole host follows. "00" is the world's, and "98" what two
    /// countries' rules have in common.
    pub fn country(&self) -> io::Result<String> {
        let reply = self.family.call(command::GET_REG, Attributes::default())?;
        let code = String::from_utf8_lossy(reply.get(attr::REG_ALPHA2).unwrap_or_default());
        Ok(code.trim_end_matches('\0').into())
    }

    /// Sets the host's country. The kernel applies it a moment later.
    pub fn set_country(&self, country: &str) -> io::Result<()> {
        let code = Attributes::default().with(attr::REG_ALPHA2, format!("{country}\0"));
        self.order(command::REQ_SET_REG, code)
    }

    /// Whether it is in an 802.11s mesh that forwards frames by itself.
    pub fn mesh_forwards(&self) -> bool {
        let forwards = |reply: Attributes| {
            reply.nested(attr::MESH_CONFIG).array(attr::MESHCONF_FORWARDING) == Some([1])
        };
        self.state()
            .is_ok_and(|state| state.iftype == iftype(Mode::Mesh) && state.frequency.is_some())
            && self.family.call(command::GET_MESH_CONFIG, self.this()).is_ok_and(forwards)
    }

    /// Whether it dozes between beacons.
    pub fn saves_power(&self) -> bool {
        self.family
            .call(command::GET_POWER_SAVE, self.this())
            .is_ok_and(|reply| reply.number(attr::PS_STATE) == Some(1))
    }

    /// Lets it doze, or keeps it awake.
    pub fn set_power_saving(&self, on: bool) -> io::Result<()> {
        self.order(command::SET_POWER_SAVE, self.this().with_number(attr::PS_STATE, on.into()))
    }

    /// Sets the transmit power in dBm, or leaves it to the driver.
    pub fn set_tx_power(&self, dbm: Option<u32>) -> io::Result<()> {
        let setting = |setting| self.this().with_number(attr::WIPHY_TX_POWER_SETTING, setting);
        let fixed =
            |dbm| setting(TX_POWER_FIXED).with_number(attr::WIPHY_TX_POWER_LEVEL, dbm * 100);
        self.order(command::SET_WIPHY, dbm.map_or_else(|| setting(TX_POWER_AUTOMATIC), fixed))
    }

    /// Tells the driver to join a network.
    pub(crate) fn join(&self, join: &Join) -> io::Result<()> {
        let mut attributes = self.this().with_number(attr::WIPHY_FREQ, join.frequency);
        if let Some(Channel { width, centre, .. }) = join.channel {
            // Widths of 20, 40 and 80 MHz are numbered 1, 2 and 3.
            attributes = attributes
                .with_number(attr::CHANNEL_WIDTH, (width / 10).ilog2())
                .with_number(attr::CENTER_FREQ1, centre);
        }
        if let Some(megabits) = join.multicast_rate {
            attributes = with_multicast_rate(attributes, megabits);
        }
        match join.mode {
            Mode::Ibss => {
                let fixed = attributes.with(attr::FREQ_FIXED, []).with(attr::MAC, join.bssid.0);
                self.order(command::JOIN_IBSS, fixed.with(attr::SSID, join.ssid))
            }
            // A mesh that forwards makes every node look one hop away. One that learns paths stops
            // sending to a peer after a few failures, and is slow to take it back.
            Mode::Mesh => {
                let own_routing = Attributes::default()
                    .with(attr::MESHCONF_FORWARDING, [0])
                    .with(attr::MESHCONF_NOLEARN, [1])
                    .with(attr::MESHCONF_MAX_PEER_LINKS, MAX_PEERS.to_ne_bytes())
                    .with_number(attr::MESHCONF_PLINK_TIMEOUT, PEER_TIMEOUT);
                let named = attributes.with(attr::MESH_ID, join.ssid);
                self.order(command::JOIN_MESH, named.with_nested(attr::MESH_CONFIG, own_routing))
            }
        }
    }

    /// Sets the rate of broadcasts, in Mbit/s, on an interface that has joined.
    pub(crate) fn set_multicast_rate(&self, megabits: f64) -> io::Result<()> {
        self.order(command::SET_MCAST_RATE, with_multicast_rate(self.this(), megabits))
    }

    /// Leaves whatever cell or mesh the interface is in. It is no error that it is in none.
    pub fn leave(&self) {
        for command in [command::LEAVE_IBSS, command::LEAVE_MESH] {
            _ = self.order(command, self.this());
        }
    }

    /// Tells a station to end every block-ack session in which this one sends, with 802.11's DELBA.
    /// The MAC repeats each until it is acknowledged. An 802.11s mesh has no `cell`.
    pub(crate) fn end_block_acks(
        &self,
        station: LinkAddress,
        cell: Option<LinkAddress>,
    ) -> io::Result<()> {
        const ACTION: [u8; 4] = [0xd0, 0, 0, 0];
        const BLOCK_ACK: u8 = 3;
        const DELBA: u8 = 2;
        const AS_SENDER: u8 = 8;
        const NOT_IN_USE: u8 = 37;
        let interface = self.family.call(command::GET_INTERFACE, self.this())?;
        let own = interface.array(attr::MAC).unwrap_or_default();
        let addresses = [station.0, own, cell.map_or(own, |cell| cell.0)].concat();
        AGGREGATED.into_iter().try_for_each(|priority| {
            // The driver fills in the sequence number, after the addresses.
            let body = [BLOCK_ACK, DELBA, 0, priority << 4 | AS_SENDER, NOT_IN_USE, 0];
            let frame = [&ACTION[..], &addresses, &[0, 0], &body].concat();
            self.order(command::FRAME, self.this().with(attr::FRAME, frame))
        })
    }

    /// Has the radio listen on one frequency. What it hears is in [`cells`](Self::cells) later.
    pub fn scan(&self, frequency: u32) -> io::Result<()> {
        let frequencies = Attributes::default().with_number(1, frequency);
        let attributes = self.this().with_nested(attr::SCAN_FREQUENCIES, frequencies);
        self.order(command::TRIGGER_SCAN, attributes)
    }

    /// The ad hoc cells that it has heard.
    pub fn cells(&self) -> io::Result<Vec<Cell>> {
        let cell = |entry: &Attributes| {
            let bss = entry.nested(attr::BSS);
            bss.array(attr::BSS_CAPABILITY)
                .filter(|&bits| u16::from_ne_bytes(bits) & CAPABILITY_IBSS != 0)?;
            // The first element of a beacon is the name, as type 0.
            let [0, length, rest @ ..] = bss.get(attr::BSS_INFORMATION_ELEMENTS)? else {
                return None;
            };
            Some(Cell {
                bssid: LinkAddress(bss.array(attr::BSS_BSSID)?),
                ssid: rest.get(..usize::from(*length))?.into(),
                frequency: bss.number(attr::BSS_FREQUENCY)?,
                age: Duration::from_millis(bss.number(attr::BSS_SEEN_MS_AGO)?.into()),
                joined: bss.has(attr::BSS_STATUS),
            })
        };
        Ok(self.family.dump(command::GET_SCAN, self.this())?.iter().filter_map(cell).collect())
    }

    /// What the driver knows of each station in range. It fails if the driver keeps no figures for
    /// single stations.
    pub fn stations(&self, driver: &Driver) -> io::Result<Vec<Station>> {
        let believed = |station: Station| Station {
            failures: station.failures.filter(|_| !driver.miscounts_failures()),
            ..station
        };
        let entries = self.family.dump(command::GET_STATION, self.this())?;
        let stations: Option<_> =
            entries.iter().map(|entry| station(entry).map(believed)).collect();
        stations.ok_or(io::ErrorKind::Unsupported.into())
    }
}

fn with_multicast_rate(attributes: Attributes, megabits: f64) -> Attributes {
    attributes.with_number(attr::MCAST_RATE, (megabits * 10.0) as u32)
}

fn station(entry: &Attributes) -> Option<Station> {
    let info = entry.nested(attr::STA_INFO);
    // In ad hoc mode brcmfmac gives the whole radio's figures, and leaves this one out.
    info.get(attr::STA_INFO_INACTIVE_TIME)?;
    // A driver with no reading yet says zero.
    let dbm = |kind| info.array(kind).map(i8::from_ne_bytes).filter(|&dbm| dbm < 0);
    let rate = |kbit| (kbit > 0).then_some(Rate(kbit));
    let bitrate = info.nested(attr::STA_INFO_TX_BITRATE).number(attr::RATE_INFO_BITRATE32);
    Some(Station {
        address: LinkAddress(entry.array(attr::MAC)?),
        signal: dbm(attr::STA_INFO_SIGNAL_AVG).or_else(|| dbm(attr::STA_INFO_SIGNAL)),
        failures: info.number(attr::STA_INFO_TX_FAILED),
        bitrate: bitrate.and_then(|units| rate(units.saturating_mul(BITRATE_UNIT))),
        throughput: info.number(attr::STA_INFO_EXPECTED_THROUGHPUT).and_then(rate),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rates(bitrate: Attributes, throughput: u32) -> [Option<Rate>; 2] {
        let info = Attributes::default()
            .with_number(attr::STA_INFO_INACTIVE_TIME, 10)
            .with_nested(attr::STA_INFO_TX_BITRATE, bitrate)
            .with_number(attr::STA_INFO_EXPECTED_THROUGHPUT, throughput);
        let entry = Attributes::default().with(attr::MAC, [2; 6]).with_nested(attr::STA_INFO, info);
        station(&entry).map(|station| [station.bitrate, station.throughput]).unwrap()
    }

    #[test]
    fn a_stations_rates_are_in_kbit_and_zero_is_no_reading() {
        let bitrate = Attributes::default().with_number(attr::RATE_INFO_BITRATE32, 722);
        assert_eq!(rates(bitrate, 33_750), [Some(Rate(72_200)), Some(Rate(33_750))]);
        assert_eq!(rates(Attributes::default(), 0), [None, None]);
    }
}
