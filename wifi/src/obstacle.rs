//! What can keep a radio out of its network, and the way round each.

use std::path::PathBuf;
use std::{fs, io};

use manet_config::{Mode, Network};
use manet_problem::{Problem, problem};

use crate::nl80211::Rules;
use crate::{Wireless, iftype};

/// The program that holds the radio on most desktops, and on Raspberry Pi OS.
pub const NETWORK_MANAGER: &str = "NetworkManager";

/// The kernel's code for what the rules of two countries have in common, such as a card's and the host's.
pub(crate) const INTERSECTION: &str = "98";

/// Why an interface cannot be used, or a radio cannot join.
#[derive(Debug)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Obstacle {
    Missing,
    /// The interface of this name is down.
    Down(String),
    /// The first interface is a port of the second, such as a bridge.
    Port(String, String),
    NotWireless,
    LacksMode(Mode),
    NoSuchChannel(u32),
    Forbidden {
        frequency: u32,
        country: String,
    },
    Radar(u32),
    Blocked,
    /// A program, and the interface that it manages.
    HeldBy(&'static str, String),
    /// Some program has put it in this network.
    InNetwork(String),
    Refused(io::Error),
    NoCarrier,
}

impl Wireless {
    /// Checks that the interface can be in `network`, and that no other program uses it.
    pub fn may_join(&self, name: &str, network: &Network) -> Result<(), Obstacle> {
        if !self.supports(network.mode)? {
            return Err(Obstacle::LacksMode(network.mode));
        }
        if let Some(program) = holder(self.index(), name) {
            return Err(Obstacle::HeldBy(program, name.into()));
        }
        let state = self.state()?;
        let is_ours =
            |ssid: &Vec<u8>| state.iftype == iftype(Mode::Ibss) && ssid == network.ssid.as_bytes();
        if let Some(ssid) = state.ssid.as_ref().filter(|ssid| !is_ours(ssid)) {
            let ssid = String::from_utf8_lossy(ssid);
            return Err(Obstacle::InNetwork(format!("network {ssid:?}")));
        }
        // The kernel does not name a mesh, but one on another channel is not this node's.
        match state.frequency {
            Some(frequency)
                if state.iftype == iftype(Mode::Mesh) && frequency != network.channel.frequency =>
            {
                Err(Obstacle::InNetwork(format!("a mesh on {frequency} MHz")))
            }
            _ => Ok(()),
        }
    }

    /// Checks that the card, under the present country's rules, may send on `frequency`.
    pub fn may_send_on(&self, frequency: u32) -> Result<(), Obstacle> {
        match self.rules(frequency)? {
            None => Err(Obstacle::NoSuchChannel(frequency)),
            Some(Rules { detect_radar: true, .. }) => Err(Obstacle::Radar(frequency)),
            Some(Rules { do_not_send: true, .. }) => {
                Err(Obstacle::Forbidden { frequency, country: self.country()? })
            }
            Some(_) => Ok(()),
        }
    }
}

impl Obstacle {
    /// Its kind, as `manetctl doctor` names it.
    pub fn check(&self) -> &'static str {
        match self {
            Self::Blocked => "rfkill",
            Self::Forbidden { .. } | Self::Radar(_) => "country",
            Self::HeldBy(..) | Self::InNetwork(_) => "radio-in-use",
            Self::Port(..) => "bridge",
            Self::Missing
            | Self::NoCarrier
            | Self::Down(_)
            | Self::NotWireless
            | Self::LacksMode(_)
            | Self::NoSuchChannel(_)
            | Self::Refused(_) => "interface",
        }
    }

    /// What it is, and the way round it.
    pub fn problem(&self) -> Problem {
        let as_it_is = "leave out `mode` to use the interface as it is.";
        match self {
            Self::Missing => problem!(
                "there is no such interface",
                "Plug it in, or name one that `ip link` lists."
            ),
            Self::Down(name) => problem!("it is down", "Run `ip link set {name} up`."),
            Self::Port(name, bridge) => problem!(
                "it is a port of {bridge}, which takes its frames",
                "Name {bridge} in the config instead, or run:\nip link set {name} nomaster"
            ),
            Self::NoCarrier => problem!(
                "the driver took the order to join, but has not joined",
                "Look at `dmesg`, and try another `frequency` or `channel_width`."
            ),
            Self::NotWireless => {
                problem!("it is not a Wi-Fi interface", "Name another, or {as_it_is}")
            }
            Self::LacksMode(mode) => {
                let other = if *mode == Mode::Mesh { Mode::Ibss } else { Mode::Mesh }.name();
                problem!(
                    "the card has no {mode} mode",
                    "Try mode = \"{other}\" on every node, or another card. `iw list` shows its \
                     modes."
                )
            }
            Self::NoSuchChannel(frequency) => problem!(
                "the card has no channel at {frequency} MHz",
                "Choose a `frequency` that `iw list` shows."
            ),
            Self::Forbidden { frequency, country } if country == INTERSECTION => problem!(
                "this host follows the rules of two countries at once, and those of one forbid \
                 sending on {frequency} MHz",
                "Choose another `frequency`: 2412 is allowed everywhere. `iw reg get` shows the rules."
            ),
            Self::Forbidden { frequency, country } => problem!(
                "the rules of country {country} forbid sending on {frequency} MHz",
                "Set `country` to where you are, or choose another `frequency`: 2412 is allowed \
                 everywhere. Some cards, such as Intel's, keep stricter rules of their own."
            ),
            Self::Radar(frequency) => problem!(
                "{frequency} MHz may be used only with radar detection",
                "Choose another `frequency`, such as 2412."
            ),
            Self::Blocked => problem!(
                "the radio is blocked by rfkill",
                "Run `rfkill unblock wifi`, and check its switch. A Raspberry Pi needs its Wi-Fi \
                 country set first."
            ),
            Self::HeldBy(program, name) => {
                let command = match *program {
                    NETWORK_MANAGER => format!(" with `nmcli device set {name} managed no`"),
                    "wpa_supplicant" => format!(" with `wpa_cli -i {name} terminate`"),
                    _ => String::new(),
                };
                problem!(
                    "the interface is in use by {program}",
                    "Stop it for this interface{command}, or {as_it_is}"
                )
            }
            Self::InNetwork(network) => problem!(
                "another program has the interface in {network}",
                "Stop that program for this interface, or {as_it_is}"
            ),
            Self::Refused(error) => problem!(
                "the driver refused: {error}",
                "Remove other interfaces of this radio, such as a P2P device, and look at `dmesg`."
            ),
        }
    }

    /// Whether waiting cannot help, as long as it is the same card.
    pub fn is_lasting(&self) -> bool {
        matches!(self, Self::NotWireless | Self::LacksMode(_) | Self::NoSuchChannel(_))
    }
}

impl From<io::Error> for Obstacle {
    fn from(error: io::Error) -> Self {
        if error.raw_os_error() == Some(libc::ERFKILL) {
            Self::Blocked
        } else {
            Self::Refused(error)
        }
    }
}

/// A program that manages an interface, and would undo its mode.
pub fn holder(index: u32, name: &str) -> Option<&'static str> {
    let notes =
        fs::read_to_string(format!("/run/NetworkManager/devices/{index}")).unwrap_or_default();
    // Its notes outlive it, so they count only while it runs.
    if notes.lines().any(|line| line == "managed=true") && is_running(NETWORK_MANAGER) {
        return Some(NETWORK_MANAGER);
    }
    // Only root may connect to their control sockets, but anyone may list them.
    let sockets = fs::read("/proc/self/net/unix").unwrap_or_default();
    let sockets = String::from_utf8_lossy(&sockets);
    ["wpa_supplicant", "hostapd"].into_iter().find(|program| {
        let control = format!("/{program}/{name}");
        sockets.lines().any(|socket| socket.ends_with(&control))
    })
}

/// The directory whose files `soft` and `hard` say whether an interface's radio is blocked.
pub fn rfkill_switch(name: &str) -> Option<PathBuf> {
    let mut entries = fs::read_dir(format!("/sys/class/net/{name}/phy80211")).ok()?.flatten();
    entries
        .find(|entry| entry.file_name().as_encoded_bytes().starts_with(b"rfkill"))
        .map(|entry| entry.path())
}

/// Whether a process has this name.
pub fn is_running(program: &str) -> bool {
    let mut processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    processes.any(|process| {
        fs::read_to_string(process.path().join("comm")).is_ok_and(|name| name.trim_end() == program)
    })
}
