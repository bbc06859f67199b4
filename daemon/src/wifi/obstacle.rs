//! What can keep a radio out of its network, and the way round each.

use std::os::unix::net::UnixDatagram;
use std::{fmt, fs, io};

use manet_config::Mode;

use crate::host::Device;

#[derive(Debug)]
pub(crate) enum Obstacle {
    NotWireless,
    LacksMode(Mode),
    NoSuchChannel(u32),
    Forbidden {
        frequency: u32,
        country: String,
    },
    Radar(u32),
    Blocked,
    HeldBy(&'static str),
    /// Some program has put it in this network.
    InNetwork(String),
    Refused(io::Error),
}

impl Obstacle {
    /// Whether waiting cannot help, as long as it is the same card.
    pub(crate) fn is_lasting(&self) -> bool {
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

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let as_it_is = "leave out `mode` to use the interface as it is.";
        match self {
            Self::NotWireless => {
                write!(f, "it is not a Wi-Fi interface\n  Name another, or {as_it_is}")
            }
            Self::LacksMode(mode) => {
                let other = if *mode == Mode::Mesh { Mode::Ibss } else { Mode::Mesh }.name();
                write!(
                    f,
                    "the card has no {mode} mode\n  Try mode = \"{other}\" on every node, or another card. `iw list` shows its modes."
                )
            }
            Self::NoSuchChannel(frequency) => {
                write!(
                    f,
                    "the card has no channel at {frequency} MHz\n  Choose a `frequency` that `iw list` shows."
                )
            }
            Self::Forbidden { frequency, country } => write!(
                f,
                "the rules of country {country} forbid sending on {frequency} MHz\n  \
                 Set `country` to where you are, or choose another `frequency`: 2412 is allowed everywhere. \
                 Some cards, such as Intel's, keep stricter rules of their own."
            ),
            Self::Radar(frequency) => write!(
                f,
                "{frequency} MHz may be used only with radar detection\n  Choose another `frequency`, such as 2412."
            ),
            Self::Blocked => write!(
                f,
                "the radio is blocked by rfkill\n  \
                 Run `rfkill unblock wifi`, and check its switch. A Raspberry Pi needs its Wi-Fi country set first."
            ),
            Self::HeldBy(program) => write!(
                f,
                "the interface is in use by {program}\n  Stop it for this interface, or {as_it_is}"
            ),
            Self::InNetwork(network) => write!(
                f,
                "another program has the interface in {network}\n  Stop that program for this interface, or {as_it_is}"
            ),
            Self::Refused(error) => write!(
                f,
                "the driver refused: {error}\n  Remove other interfaces of this radio, such as a P2P device, and look at `dmesg`."
            ),
        }
    }
}

/// A program that manages `device`, and would undo its mode.
pub(crate) fn holder(device: &Device) -> Option<&'static str> {
    let notes = fs::read_to_string(format!("/run/NetworkManager/devices/{}", device.index))
        .unwrap_or_default();
    // Its notes outlive it, so they count only while it runs.
    if notes.lines().any(|line| line == "managed=true") && is_running("NetworkManager") {
        return Some("NetworkManager");
    }
    ["wpa_supplicant", "hostapd"].into_iter().find(|program| {
        let control = format!("/run/{program}/{}", device.name);
        UnixDatagram::unbound().and_then(|socket| socket.connect(control)).is_ok()
    })
}

fn is_running(program: &str) -> bool {
    let mut processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    processes.any(|process| {
        fs::read_to_string(process.path().join("comm")).is_ok_and(|name| name.trim_end() == program)
    })
}
