//! Radios of mac80211_hwsim, one in each test host, under Linux's own Wi-Fi stack. Two hear each
//! other when their group masks share a bit, so each link has a bit of its own.

use std::collections::BTreeMap;
use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use manet_genl::{Attributes, Family};
use manet_problem::{Problem, problem};

use super::{Namespace, RADIO};
use crate::Topology;

/// Numbers from the driver's `mac80211_hwsim.h`.
const NEW_RADIO: u8 = 4;
const DESTROY_RADIO_ON_CLOSE: u16 = 16;
const RADIO_NAME: u16 = 17;
const NO_VIF: u16 = 18;
const IFTYPE_SUPPORT: u16 = 23;

/// Numbers from `linux/nl80211.h`.
const GET_WIPHY: u8 = 1;
const NEW_INTERFACE: u8 = 7;
const SET_WIPHY_NETNS: u8 = 49;
const WIPHY: u16 = 1;
const IFNAME: u16 = 4;
const IFTYPE: u16 = 5;
const NETNS_FD: u16 = 219;
const ADHOC: u32 = 1;
const STATION: u32 = 2;

/// Interface types as bits: a client and ad hoc, which is all that many real cards have.
const WITHOUT_MESH: u32 = 1 << STATION | 1 << ADHOC;

const DEBUG_DIR: &str = "/sys/kernel/debug/ieee80211";

/// What a radio sends with by default, in dBm. The driver adds that to the signal that is set.
const TX_POWER: i32 = 20;

/// The signal of every radio until it is set, in dBm.
const STRONG: i32 = -40;

static RADIOS_MADE: AtomicUsize = AtomicUsize::new(0);

/// The radios of one mesh. They hear no others, and end when this is dropped or the process dies.
pub struct Radios {
    /// Both sockets are in a namespace of their own, for staging. Only radios that were made in
    /// one namespace hear each other.
    driver: Family,
    stack: Family,
    names: Vec<String>,
    bits: BTreeMap<(usize, usize), u32>,
    masks: Vec<u64>,
}

impl Radios {
    pub(super) fn new(hosts: &[Namespace]) -> Result<Self> {
        Self::named(RADIO, hosts.iter())
    }

    /// Gives two hosts a radio each, called `interface`. The two hear only each other.
    pub fn pair(interface: &str, hosts: [&Namespace; 2]) -> Result<Self> {
        let mut radios = Self::named(interface, hosts.into_iter())?;
        radios.set_topology(&Topology::chain(2))?;
        Ok(radios)
    }

    fn named<'a>(
        interface: &str,
        hosts: impl ExactSizeIterator<Item = &'a Namespace>,
    ) -> Result<Self> {
        let staging = Namespace::new()?;
        let driver = staging.enter(|| Family::open("MAC80211_HWSIM")).map_err(|error| {
            problem!(
                "this kernel has no mac80211_hwsim: {error}",
                "Load it with `sudo modprobe mac80211_hwsim radios=0`, or use --on hwsim."
            )
        })?;
        let mut radios = Self {
            driver,
            stack: staging.enter(|| Family::open("nl80211"))?,
            names: Vec::new(),
            bits: BTreeMap::new(),
            masks: vec![0; hosts.len()],
        };
        for (node, host) in hosts.enumerate() {
            radios.names.push(radios.install(host, interface, Attributes::default())?);
            set(&radios.names[node], "group", 0)?;
            radios.set_signal(node, STRONG)?;
            host.ip("link set lo up")?;
        }
        Ok(radios)
    }

    /// Gives `host` a radio, with an interface that is down, and returns the radio's name.
    fn install(&self, host: &Namespace, interface: &str, traits: Attributes) -> Result<String> {
        let name =
            format!("lab{}x{}", std::process::id(), RADIOS_MADE.fetch_add(1, Ordering::Relaxed));
        let order = traits.with(RADIO_NAME, format!("{name}\0"));
        let order = order.with(NO_VIF, []).with(DESTROY_RADIO_ON_CLOSE, []);
        self.driver.call(NEW_RADIO, order).context("cannot make a radio")?;
        // Each radio leaves the staging namespace before the next is made, so it is the only one there.
        let listed = self.stack.dump(GET_WIPHY, Attributes::default())?;
        let index = listed.first().and_then(|radio| radio.number(WIPHY));
        let index = index.context("the new radio is not listed")?;
        let this = || Attributes::default().with_number(WIPHY, index);
        let station = this().with(IFNAME, format!("{interface}\0")).with_number(IFTYPE, STATION);
        self.stack.call(NEW_INTERFACE, station)?;
        let namespace = host.descriptor().cast_unsigned();
        self.stack.call(SET_WIPHY_NETNS, this().with_number(NETNS_FD, namespace))?;
        Ok(name)
    }

    /// Gives `host` one more radio, which lacks 802.11s and hears nothing of the mesh.
    pub fn add_plain_card(&self, host: &Namespace, interface: &str) -> Result<()> {
        let traits = Attributes::default().with_number(IFTYPE_SUPPORT, WITHOUT_MESH);
        set(&self.install(host, interface, traits)?, "group", 0)
    }

    /// Sets how strongly all others hear `node`, in dBm. The driver goes no lower than -80.
    pub fn set_signal(&self, node: usize, dbm: i32) -> Result<()> {
        set(&self.names[node], "rx_rssi", (dbm - TX_POWER).cast_unsigned().into())
    }

    pub(super) fn set_topology(&mut self, topology: &Topology) -> Result<()> {
        let refusal = |cause| Problem::new(cause, "Run this with --on netns or --on sim.");
        let mut links = Vec::new();
        for ((from, to), edge) in topology.edges() {
            let is_plain = edge.loss == 0.0 && topology.loss(to, from).is_some();
            ensure!(is_plain, refusal("hwsim has no lossy or one-way links"));
            links.extend((from < to).then_some((from, to)));
        }
        // Old links go before their bits are given out again, so no others appear for a moment.
        self.bits.retain(|link, _| links.contains(link));
        self.write_masks()?;
        for link in links {
            if !self.bits.contains_key(&link) {
                let free = (0..u64::BITS).find(|bit| !self.bits.values().any(|taken| taken == bit));
                let bit = free.ok_or_else(|| refusal("hwsim has at most 64 links at a time"))?;
                self.bits.insert(link, bit);
            }
        }
        self.write_masks()
    }

    fn write_masks(&mut self) -> Result<()> {
        for node in 0..self.masks.len() {
            let own = self.bits.iter().filter(|((a, b), _)| *a == node || *b == node);
            let mask = own.fold(0, |mask, (_, bit)| mask | 1 << bit);
            if std::mem::replace(&mut self.masks[node], mask) != mask {
                set(&self.names[node], "group", mask)?;
            }
        }
        Ok(())
    }
}

/// Changes one of a radio's settings in debugfs.
fn set(radio: &str, setting: &str, value: u64) -> Result<()> {
    let path = format!("{DEBUG_DIR}/{radio}/hwsim/{setting}");
    let problem = |error| problem!("{path}: {error}", "This needs root, and debugfs mounted.");
    Ok(fs::write(&path, value.to_string()).map_err(problem)?)
}
