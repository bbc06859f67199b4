//! The `[[uplink]]` and `[[lan]]` sections, which `manetctl share` writes. Each brings all the settings that
//! it needs, so that to remove it undoes them.

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;

use ipnet::{IpNet, Ipv4Net};
use manet_problem::{Problem, problem};
use manet_proto::overlap;
use manet_proto::wire::{ExitPriority, MAX_PREFIXES};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::prefixes::Check;
use crate::wifi::{DEFAULT_FREQUENCY, Refusal, check_frequency, check_ssid};
use crate::{Announced, Config, Document, Mistake, values};

/// The domain of a new mesh, and of a node that shares something and names none.
pub const DEFAULT_DOMAIN: &str = "mesh.internal";

/// The prefix that a shared uplink leads to.
pub const INTERNET: IpNet = IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 0));

/// Where shared LANs get their subnets. The second is for a mesh whose prefix overlaps the first.
const LAN_POOLS: [Ipv4Net; 2] = [
    Ipv4Net::new_assert(Ipv4Addr::new(10, 78, 0, 0), 16),
    Ipv4Net::new_assert(Ipv4Addr::new(172, 29, 0, 0), 16),
];

/// Channel 11, the furthest from channel 1 that every country allows.
const FAR_FREQUENCY: u32 = 2462;

/// The prefix that holds the shared LANs of a `mesh`. Every node and every release must find the same.
pub fn lan_pool(mesh: Ipv4Net) -> Ipv4Net {
    let [usual, other] = LAN_POOLS;
    if overlap(usual.into(), mesh.into()) { other } else { usual }
}

/// What a node must reach to use all that others in its `mesh` share.
pub fn shared_prefixes(mesh: Ipv4Net) -> [IpNet; 2] {
    [INTERNET, lan_pool(mesh).into()]
}

/// An interface whose way to the internet the mesh may use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uplink {
    /// Its name in the kernel.
    pub name: String,
    /// Whether what leaves by it is masqueraded.
    pub nat: bool,
    /// The node's priority among the exit nodes, while its way leads by this interface.
    pub priority: Option<ExitPriority>,
    /// Addresses of which one must answer pings.
    pub checks: Vec<IpAddr>,
}

/// A LAN whose router this node is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lan {
    /// The name of its interface.
    pub name: String,
    /// Its addresses.
    pub subnet: Ipv4Net,
    /// Whether its packets are masqueraded, except those for other shared LANs.
    pub nat: bool,
    /// The Wi-Fi network that the interface offers.
    pub access_point: Option<AccessPoint>,
}

impl Lan {
    /// The node's own address in it, which is the first.
    pub fn router(&self) -> Ipv4Net {
        let first = self.subnet.hosts().next().unwrap_or(self.subnet.addr());
        Ipv4Net::new_assert(first, self.subnet.prefix_len())
    }
}

/// A Wi-Fi network with WPA2.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessPoint {
    /// Its name.
    pub ssid: String,
    /// The file with its passphrase.
    pub passphrase_file: PathBuf,
    /// Its channel, in MHz.
    pub frequency: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct UplinkSection {
    #[serde(deserialize_with = "values::interface_name")]
    name: String,
    #[serde(default)]
    nat: bool,
    #[serde(default, deserialize_with = "priority")]
    priority: Option<ExitPriority>,
    #[serde(default)]
    check: Vec<Spanned<Check>>,
}

fn priority<'de, D: Deserializer<'de>>(from: D) -> Result<Option<ExitPriority>, D::Error> {
    values::priority(from).map(Some)
}

impl UplinkSection {
    fn check(self) -> Result<Uplink, Refusal> {
        if let Some(check) = self.check.iter().find(|check| check.get_ref().0.is_ipv6()) {
            let problem = problem!("a shared uplink carries only IPv4", "Check an IPv4 address.");
            return Err((Some(check.span()), problem));
        }
        let checks = self.check.iter().map(|check| check.get_ref().0).collect();
        Ok(Uplink { name: self.name, nat: self.nat, priority: self.priority, checks })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LanSection {
    #[serde(deserialize_with = "values::interface_name")]
    name: String,
    subnet: Spanned<values::Prefix>,
    #[serde(default)]
    nat: bool,
    ssid: Option<Spanned<String>>,
    #[serde(default, deserialize_with = "values::path")]
    passphrase_file: Option<PathBuf>,
    frequency: Option<Spanned<u32>>,
}

impl LanSection {
    fn check(self, config: &Config) -> Result<Lan, Refusal> {
        let subnet = self.subnet(config).map_err(|problem| (Some(self.subnet.span()), problem))?;
        let access_point = match (&self.ssid, self.passphrase_file) {
            (None, None) if self.frequency.is_none() => None,
            (Some(_), Some(passphrase_file)) => Some(AccessPoint {
                ssid: check_ssid(&self.ssid, "")?,
                passphrase_file,
                frequency: check_frequency(&self.frequency, free_frequency(config))?,
            }),
            _ => {
                let cause = "an access point needs both `ssid` and `passphrase_file`";
                let fix = "Add what is missing, or remove those keys and `frequency`.";
                return Err((None, Problem::new(cause, fix)));
            }
        };
        Ok(Lan { name: self.name, subnet, nat: self.nat, access_point })
    }

    fn subnet(&self, config: &Config) -> Result<Ipv4Net, Problem> {
        let (written, pool) = (self.subnet.get_ref().0, lan_pool(config.address));
        let fix = format!("Use a /24 of {pool} that no other node has.");
        let lans = config.lans.iter().map(|lan| lan.subnet);
        let mut taken = lans.chain([config.address.trunc()]);
        match (written, taken.find(|&other| overlap(other.into(), written))) {
            (_, Some(other)) => Err(Problem::new(format!("{written} overlaps {other}"), fix)),
            (IpNet::V4(subnet), _) if (16..=29).contains(&subnet.prefix_len()) => Ok(subnet),
            _ => Err(Problem::new(format!("{written} is no IPv4 subnet from /16 to /29"), fix)),
        }
    }
}

/// Channel 1 or 11, whichever is further from the mesh's.
fn free_frequency(config: &Config) -> u32 {
    let networks = config.interfaces.iter().filter_map(|interface| interface.network.as_ref());
    let mesh = networks.map(|network| network.channel.frequency).min().unwrap_or(DEFAULT_FREQUENCY);
    std::cmp::max_by_key(DEFAULT_FREQUENCY, FAR_FREQUENCY, |it| it.abs_diff(mesh))
}

impl Config {
    /// Checks the sections, and adds them with all that they imply.
    pub(crate) fn add_shared(
        &mut self,
        uplinks: Vec<Spanned<UplinkSection>>,
        lans: Vec<Spanned<LanSection>>,
        document: &Document,
    ) -> Result<(), Mistake> {
        for section in uplinks {
            let whole = section.span();
            let added = section.into_inner().check().and_then(|uplink| self.add_uplink(uplink));
            added.map_err(|(span, problem)| document.mistake(span.or(Some(whole)), problem))?;
        }
        for section in lans {
            let whole = section.span();
            let added = section.into_inner().check(self).and_then(|lan| self.add_lan(lan));
            added.map_err(|(span, problem)| document.mistake(span.or(Some(whole)), problem))?;
        }
        if !self.uplinks.is_empty() || !self.lans.is_empty() {
            self.domain.get_or_insert(DEFAULT_DOMAIN.into());
            let mut lacking = Vec::from(shared_prefixes(self.address));
            lacking.retain(|prefix| !self.reach.contains(prefix));
            self.reach.extend(lacking);
        }
        Ok(())
    }

    fn add_uplink(&mut self, uplink: Uplink) -> Result<(), Refusal> {
        self.ensure_unused(&uplink.name)?;
        self.add_announced(Announced { only_by: Some(Vec::new()), ..Announced::new(INTERNET) })?;
        for internet in self.announce.iter_mut().filter(|it| it.prefix == INTERNET) {
            internet.checks.extend(&uplink.checks);
            internet.only_by.iter_mut().for_each(|names| names.push(uplink.name.clone()));
        }
        self.uplinks.push(uplink);
        Ok(())
    }

    fn add_lan(&mut self, lan: Lan) -> Result<(), Refusal> {
        self.ensure_unused(&lan.name)?;
        self.add_announced(Announced::new(lan.subnet.into()))?;
        self.lans.push(lan);
        Ok(())
    }

    /// What `announce` lists already stays as it is.
    fn add_announced(&mut self, new: Announced) -> Result<(), Refusal> {
        if self.announce.iter().all(|known| known.prefix != new.prefix) {
            self.announce.push(new);
        }
        if self.announce.len() > MAX_PREFIXES {
            let problem = problem!(
                "with this section, the node announces more than {MAX_PREFIXES} prefixes",
                "Shorten the list in `announce`."
            );
            return Err((None, problem));
        }
        Ok(())
    }

    fn ensure_unused(&self, name: &str) -> Result<(), Refusal> {
        let job = if self.interfaces.iter().any(|it| it.name == name) {
            "carries the mesh"
        } else if self.uplinks.iter().any(|it| it.name == name) {
            "is an uplink"
        } else if self.lans.iter().any(|it| it.name == name) {
            "has a LAN"
        } else {
            return Ok(());
        };
        Err((None, problem!("{name} {job} already", "Give each job an interface of its own.")))
    }
}
