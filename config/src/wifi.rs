//! An `[[interface]]` section, and the Wi-Fi network that it may name.

use std::fmt;
use std::ops::Range;

use manet_problem::{Problem, problem};
use manet_proto::Cost;
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::{Document, Mistake, checked, values};

/// The name of the network that nodes join unless they are told another.
pub const DEFAULT_SSID: &str = "manetd";

/// Channel 1, which every country allows.
pub const DEFAULT_FREQUENCY: u32 = 2412;

/// Broadcasts then take a twelfth of the default's airtime, and reach about as far as data does.
const DEFAULT_MULTICAST_RATE: f64 = 12.0;

/// Rates in Mbit/s that only the 2.4 GHz band has, and those that every band has.
const DSSS_RATES: [f64; 4] = [1.0, 2.0, 5.5, 11.0];
const OFDM_RATES: [f64; 8] = [6.0, 9.0, 12.0, 18.0, 24.0, 36.0, 48.0, 54.0];

/// The first and last channel, in MHz, of each unbroken run in the 5 GHz band.
const RUNS_AT_5_GHZ: [(u32, u32); 3] = [(5180, 5320), (5500, 5720), (5745, 5885)];

/// Bytes in the longest name of a network.
pub const MAX_SSID: usize = 32;

/// Why a section is refused, and the key that is to blame.
pub(crate) type Refusal = (Option<Range<usize>>, Problem);

/// One `[[interface]]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    /// Its name in the kernel.
    pub name: String,
    /// The network to join. Without one, the interface is used as it is.
    pub network: Option<Network>,
    /// What a good link on it adds to a distance. Without one, its kind decides.
    pub cost: Option<Cost>,
}

/// A Wi-Fi network.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// Its kind.
    pub mode: Mode,
    /// Its name.
    pub ssid: String,
    /// Where it is.
    pub channel: Channel,
    /// The rate of broadcasts, in Mbit/s.
    pub multicast_rate: f64,
    /// In dBm. Without it, the driver decides.
    pub tx_power: Option<u32>,
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} network {:?}", self.mode, self.ssid)
    }
}

/// A kind of Wi-Fi network with no access point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Ad hoc.
    Ibss,
    /// 802.11s.
    Mesh,
}

impl Mode {
    /// Its name in configs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ibss => "ibss",
            Self::Mesh => "mesh",
        }
    }

    /// The mode that `name` stands for, in any case.
    pub fn named(name: &str) -> Result<Self, Problem> {
        match name.to_ascii_lowercase().as_str() {
            "ibss" => Ok(Self::Ibss),
            "mesh" => Ok(Self::Mesh),
            _ => Err(problem!(
                "unknown mode {name:?}",
                "Use \"ibss\" for ad hoc, or \"mesh\" for 802.11s."
            )),
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ibss => "ad hoc",
            Self::Mesh => "802.11s mesh",
        })
    }
}

impl<'de> Deserialize<'de> for Mode {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, Self::named)
    }
}

/// A channel, in MHz.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    /// The middle of its primary 20 MHz.
    pub frequency: u32,
    /// 20, 40 or 80.
    pub width: u32,
    /// The middle of its whole width.
    pub centre: u32,
}

impl Channel {
    /// The channel of this width that the standard puts around `frequency`, if there is one.
    pub fn new(frequency: u32, width: u32) -> Option<Self> {
        let centre = match (frequency, width) {
            (2412..=2472, _) if frequency % 5 != 2 => return None,
            (2412..=2472 | 2484, 20) => frequency,
            (2412..=2442, 40) => frequency + 10,
            (2447..=2472, 40) => frequency - 10,
            (_, 20 | 40 | 80) => {
                let on_grid = |(first, last): &(u32, u32)| {
                    (*first..=*last).contains(&frequency) && (frequency - first).is_multiple_of(20)
                };
                let (first, _) = RUNS_AT_5_GHZ.into_iter().find(on_grid)?;
                first + (frequency - first) / width * width + (width - 20) / 2
            }
            _ => return None,
        };
        Some(Self { frequency, width, centre })
    }
}

/// The section as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Section {
    #[serde(deserialize_with = "values::interface_name")]
    name: String,
    #[serde(default, deserialize_with = "values::cost")]
    cost: Option<Cost>,
    mode: Option<Mode>,
    ssid: Option<Spanned<String>>,
    frequency: Option<Spanned<u32>>,
    channel_width: Option<Spanned<u32>>,
    multicast_rate: Option<Spanned<f64>>,
    tx_power: Option<Spanned<u32>>,
}

impl Section {
    pub(crate) fn check(self, document: &Document) -> Result<Interface, Mistake> {
        let network = match self.mode {
            Some(mode) => self.network(mode).map(Some),
            None => self.ensure_no_radio_keys().map(|()| None),
        };
        let network = network.map_err(|(span, problem)| document.mistake(span, problem))?;
        Ok(Interface { name: self.name, cost: self.cost, network })
    }

    fn ensure_no_radio_keys(&self) -> Result<(), Refusal> {
        let numbers = [&self.frequency, &self.channel_width, &self.tx_power].map(span);
        let others = [span(&self.ssid), span(&self.multicast_rate)];
        let first = numbers.into_iter().chain(others).flatten().min_by_key(|span| span.start);
        let fix = "Add mode = \"ibss\" or mode = \"mesh\" to the section, or remove the key.";
        match first {
            Some(_) => Err((first, Problem::new("this key has no effect without `mode`", fix))),
            None => Ok(()),
        }
    }

    fn network(&self, mode: Mode) -> Result<Network, Refusal> {
        let ssid = check_ssid(&self.ssid, DEFAULT_SSID)?;
        let frequency = check_frequency(&self.frequency, DEFAULT_FREQUENCY)?;
        let width = value_or(&self.channel_width, 20);
        let Some(channel) = Channel::new(frequency, width) else {
            let fix = "Use 20 or 40, or at 5 GHz also 80.";
            let problem = problem!("the channel cannot be {width} MHz wide", "{fix}");
            return Err((span(&self.channel_width), problem));
        };
        let rate = value_or(&self.multicast_rate, DEFAULT_MULTICAST_RATE);
        if !(OFDM_RATES.contains(&rate) || (frequency < 5000 && DSSS_RATES.contains(&rate))) {
            let fix = "Use 6, 9, 12, 18, 24, 36, 48 or 54, or at 2.4 GHz also 1, 2, 5.5 or 11.";
            let problem = problem!("this band has no rate of {rate} Mbit/s", "{fix}");
            return Err((span(&self.multicast_rate), problem));
        }
        let tx_power = self.tx_power.as_ref().map(|power| *power.get_ref());
        if let Some(power @ 37..) = tx_power {
            let fix = "Give it in dBm, from 0 to 36: 100 mW is 20.";
            let problem = problem!("no radio may send at {power} dBm", "{fix}");
            return Err((span(&self.tx_power), problem));
        }
        Ok(Network { mode, ssid, channel, multicast_rate: rate, tx_power })
    }
}

pub(crate) fn check_ssid(
    written: &Option<Spanned<String>>,
    default: &str,
) -> Result<String, Refusal> {
    let ssid = value_or(written, default.into());
    let bytes = ssid.len();
    if !(1..=MAX_SSID).contains(&bytes) {
        let problem = problem!("the name has {bytes} bytes", "Choose one of 1 to 32.");
        return Err((span(written), problem));
    }
    Ok(ssid)
}

pub(crate) fn check_frequency(
    written: &Option<Spanned<u32>>,
    default: u32,
) -> Result<u32, Refusal> {
    let frequency = value_or(written, default);
    if Channel::new(frequency, 20).is_none() {
        let fix =
            "Give it in MHz: channels 1, 6 and 11 are 2412, 2437 and 2462, and channel 36 is 5180.";
        let problem = problem!("no Wi-Fi channel is at {frequency} MHz", "{fix}");
        return Err((span(written), problem));
    }
    Ok(frequency)
}

fn span<T>(value: &Option<Spanned<T>>) -> Option<Range<usize>> {
    value.as_ref().map(Spanned::span)
}

fn value_or<T: Clone>(value: &Option<Spanned<T>>, default: T) -> T {
    value.as_ref().map_or(default, |value| value.get_ref().clone())
}

#[cfg(test)]
mod tests {
    use super::Channel;

    #[test]
    fn wide_channels_have_the_standards_centres() {
        let centre =
            |frequency, width| Channel::new(frequency, width).map(|channel| channel.centre);
        let known = [
            (2412, 40, 2422),
            (2462, 40, 2452),
            (5200, 40, 5190),
            (5240, 80, 5210),
            (5500, 80, 5530),
            (5785, 80, 5775),
        ];
        for (frequency, width, expected) in known {
            assert_eq!(centre(frequency, width), Some(expected));
        }
        for (frequency, width) in [(2412, 80), (2413, 20), (5190, 20), (6, 20)] {
            assert_eq!(centre(frequency, width), None);
        }
    }
}
